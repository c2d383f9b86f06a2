"""Small systems and strategies for the tests of actions."""

import numpy as np

import agc_sim
from tests.support.cases import case, line, study_of, unit, write_events

NO_RESERVES = {"outages": []}


def planned(folder, ppc, hours=2, **sections):
    """With a flat load and, unless the sections say otherwise, no reserves."""
    usual = {"load": {"scale": [1.0] * hours}, "security": NO_RESERVES}
    study = study_of(folder, ppc, **usual | sections)
    return study, agc_sim.schedule(study)


def two_buses(*units, load=100, rating=0):
    """Twin lines from bus 1 to the load at bus 2."""
    return case({1: 0, 2: load}, list(units), [line(1, 2, rating=rating)] * 2)


def three_units(**more):
    """The cheapest carries all 100 MW."""
    return two_buses(unit(1, 120, 10), unit(2, 60, 30), unit(2, 80, 50, least=0), **more)


def replay(folder, study_and_plan, *rows, **options):
    return agc_sim.replay(*study_and_plan, events=write_events(folder, *rows), **options)


def at(table, time_s):
    """The row that holds then."""
    return table.loc[:time_s].iloc[-1]


def logged(day, action):
    own = day.events[day.events["action"] == action]
    return own[["time_s", "element", "detail"]].to_numpy().tolist()


class Scripted(agc_sim.Strategy):
    """Gives each action at its time, and nothing new otherwise."""

    def __init__(self, by_time_s):
        self.by_time_s = by_time_s

    def act(self, now):
        return self.by_time_s.get(now.time_s)


class AtRandom(agc_sim.Strategy):
    """Asks for anything, sensible or not, at about one in ``rarity`` of the times it is asked."""

    def __init__(self, seed, sites=(), rarity=1):
        self.seed = seed
        self.sites = sites
        self.rarity = rarity

    def start(self):
        self.random = np.random.default_rng(self.seed)

    def act(self, now):
        random = self.random
        if random.integers(self.rarity):
            return None

        def some(names, chance):
            return [name for name in names if random.random() < chance]

        opened = some(now.branches, 0.02)
        started = some(now.units, 0.2)
        return agc_sim.Action(
            correction_mw=random.normal(0, 25, len(now.units)) if random.random() < 0.7 else None,
            shed_mw={name: random.uniform(0, 30) for name in some(now.loads, 0.15)},
            cap_mw={name: random.uniform(0, 20) for name in some(self.sites, 0.4)},
            start=started,
            stop=[name for name in some(now.units, 0.3) if name not in started],
            open=opened,
            close=[name for name in some(now.branches, 0.3) if name not in opened],
            link_mw={name: random.normal(0, 12) for name in some(now.link_mw, 0.5)},
        )
