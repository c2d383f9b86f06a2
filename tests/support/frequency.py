"""Small islands with limits on the frequency, and the simulator as their judge."""

from itertools import product

import numpy as np

import agc_sim
from tests.support.cases import case, line, store, study_of, unit

GOVERNORS_ALONE = {"islanded": True, "agc": False, "shed_below_hz": []}
MODELS = (
    {"model": "lag", "governor_s": 2.0},
    {"model": "non-reheat"},
    {"model": "reheat"},
    {"model": "reheat", "opening_per_s": 0.05},
    {"model": "hydro"},
)


def island(folder, gens, load_mw=200.0, **sections):
    """All units at bus 1, and the load at bus 2. Only its units trip, and it holds no reserve."""
    usual = {
        "dynamics": GOVERNORS_ALONE,
        "security": {"outages": ["gen", "storage"]},
        "schedule": {"method": "rule"},
        "reserves": {"up_price": 1.0, "down_price": 0.5, "primary_price": 0.0},
        "outages": {"rate_scale": 0},
    }
    merged = {key: usual.get(key, {}) | v if key in usual else v for key, v in sections.items()}
    return study_of(folder, case({1: 0, 2: load_mw}, gens, [line(1, 2)]), **usual | merged)


def random_island(seed, count=6):
    """The arguments of ``island``, and limits that rule out its cheapest commitment."""
    random = np.random.default_rng([seed, 29])
    sizes = random.uniform(60, 160, count).round()
    units = [
        unit(
            1,
            mw,
            round(random.uniform(10, 40)),
            round(0.15 * mw),
            0,
            round(random.uniform(50, 300)),
        )
        for mw in sizes
    ]
    governors = [
        {"units": [f"gen:{number}"], **MODELS[random.integers(len(MODELS))]}
        for number in range(1, count + 1)
    ]
    sections = {
        "load_mw": round(0.25 * sizes.sum()),
        "units": {"inertia_s": random.uniform(3, 8, count).round(1).tolist()},
        "dynamics": {"governor": governors},
    }
    if seed % 3 == 0:
        sections["storage"] = [store(1, 15, 40)]
    limits = {"rocof_hz_per_s": 1.0, "deviation_hz": 1.5, "settled_hz": 0.7}
    limits = {key: round(limit * random.uniform(0.7, 1.2), 2) for key, limit in limits.items()}
    limits.pop([*limits, ""][seed % 4], None)
    return units, sections, limits


def trips_of(study, plan):
    return agc_sim.assess(study, plan, samples=1, dynamics=True).frequency


def keeps(limits, trips):
    is_within = all(trips[key].max() <= limit * (1 + 1e-6) for key, limit in limits.items())
    return is_within and not trips["collapsed"].any()


def cheapest_that_passes(study, limits, most_cost=np.inf):
    """By enumeration, for a study without limits. Each commitment gets its cheapest dispatch with
    some headroom on every unit, and the highest cap on the outputs at which the simulator passes.
    """
    max_mw = study.fleet.max_mw[0, study.grid.units.is_generator]
    load_mw = study.load_mw.sum()
    best = most_cost
    for on, spare in product(product((1, 0), repeat=len(max_mw)), (0.0, 0.1, 0.2, 0.3)):
        room_mw = (1 - spare) * max_mw * on
        low_mw, high_mw = load_mw / max(sum(on), 1), room_mw.max()
        for step in range(8 if room_mw.sum() > load_mw else 0):
            cap_mw = (low_mw + high_mw) / 2 if step else high_mw
            plan = _dispatched(study, on, np.minimum(room_mw, cap_mw))
            if plan is None or plan.objective >= best:
                low_mw = cap_mw
            elif keeps(limits, trips_of(study, plan)):
                best = plan.objective
                low_mw = cap_mw
            else:
                high_mw = cap_mw
            if high_mw - low_mw < 0.1:
                break
    return best


def _dispatched(study, on, most_mw):
    def held(model):
        for number, (is_on, mw) in enumerate(zip(on, most_mw, strict=True), 1):
            model.add_constraint(f"on {number}", model.on[f"gen:{number}"] == is_on)
            model.add_constraint(f"most {number}", model.output_mw[f"gen:{number}"] <= mw)

    is_possible = most_mw.sum() >= study.load_mw.sum()
    try:
        return agc_sim.schedule(study, extend=held) if is_possible else None
    except agc_sim.InfeasibleError:
        return None
