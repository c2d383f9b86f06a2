"""Play every contingency in every hour with the dynamics, from the schedule's steady state."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from agc_sim.analyses.replaying import play
from agc_sim.engine.events.outages import apply as apply_outage
from agc_sim.engine.loop import proceed, start_run
from agc_sim.engine.model.script import scripted
from agc_sim.results import files
from agc_sim.results.control_metrics import frequency_extremes
from agc_sim.results.digits import significant
from agc_sim.results.frequency import limits_in_words, system_in_words
from agc_sim.results.naming import with_names
from agc_sim.results.origin import Origin
from agc_sim.results.recipe import Recipe
from scenarios.arrays import Floats
from scenarios.errors import counted
from scenarios.events import Event
from scenarios.progress import Progress
from scenarios.study.model import Study
from scenarios.study.security_model import Contingency
from scheduler.frequency.excursions import operating_point, settled_deviation_hz
from scheduler.frequency.kernel import LONGEST_S
from scheduler.frequency.responders import running_governors
from scheduler.frequency.trips import Trips
from scheduler.guarantee.frequency import TOLERANCE
from scheduler.plan import Plan

WORST_FOLDER = "worst"
TRIP_S = 1800  # into the hour
_SHORTEST_PLAYED_S = 60
_REPLAYED_S = (-10, LONGEST_S)  # around the trip
_PLAYED = ("nadir_hz", "zenith_hz", "rocof_hz_per_s", "shed_mw", "collapsed")
COLUMNS = (
    *("hour", "outage", "lost_mw", "nadir_hz", "zenith_hz", "rocof_hz_per_s"),
    *("deviation_hz", "settled_hz", "shed_mw", "collapsed"),
)


@dataclass(frozen=True, eq=False)
class FrequencyScreening:
    table: pd.DataFrame
    origin: Origin

    @property
    def breaks_limits(self) -> "pd.Series[bool]":
        """By row."""
        limits = self.origin.study.frequency_limits
        given = pd.Series(limits.given if limits else {}, dtype=float)
        return (self.table[given.index] > given * (1 + TOLERANCE)).any(axis=1)

    @property
    def worst_first(self) -> pd.DataFrame:
        """Those that shed load, by their nadir; then those beyond a limit, and the others."""
        table = self.table
        sheds = table["shed_mw"] > 0
        size_hz = table["deviation_hz"].mask(sheds, -table["nadir_hz"])
        harms = [self.breaks_limits & ~sheds, sheds, table["collapsed"]]
        order = np.lexsort([table["rocof_hz_per_s"], size_hz, *harms])
        return table.iloc[order[::-1]]

    def lead(self) -> list[str]:
        table = self.table
        study = self.origin.study
        if table.empty:
            return ["The study lists no outage, so the dynamics had none to play."]
        worst = self.worst_first.iloc[0]
        return [
            f"Of {counted(len(table), 'trip')} played with the dynamics, one for each hour and"
            f" listed outage, {self._counts()}. The worst is"
            f" {study.grid.names.beside(worst['outage'])} in hour {worst['hour']}.",
            f"The frequency ranged from {table['nadir_hz'].min():.3f} to"
            f" {table['zenith_hz'].max():.3f} Hz, and changed by up to"
            f" {significant(table['rocof_hz_per_s'].max())} Hz/s.",
            system_in_words(study),
        ]

    def _counts(self) -> str:
        counts = [f"{(self.table['shed_mw'] > 0).sum():,} shed load"]
        if collapses := self.table["collapsed"].sum():
            counts.append(f"{collapses:,} collapse the system")
        if limits := self.origin.study.frequency_limits:
            counts.append(
                f"{self.breaks_limits.sum():,} go beyond {limits_in_words(limits.given, 'or')}"
            )
        return ", and ".join(counts)

    def write(self, folder: Path, format: files.Format) -> None:
        """The worst case, as a saved replay."""
        if self.table.empty:
            return
        worst = self.worst_first.iloc[0]
        study = self.origin.study
        outage = next(c for c in study.security.contingencies if c.name == worst["outage"])
        trip_s = 3600 * int(worst["hour"]) + TRIP_S
        start_s, until_s = (trip_s + offset_s for offset_s in _REPLAYED_S)
        recipe = Recipe.of_events(self.origin, _trips(outage, trip_s))
        play(replace(recipe, start_s=start_s, until_s=until_s)).save(folder / WORST_FOLDER, format)


def screen(study: Study, plan: Plan, progress: Progress) -> FrequencyScreening:
    """In DC, and with no real-time dispatch, whose base points would take the schedule's place."""
    study = replace(study.as_dc(), dispatch=None)
    origin = Origin(study, plan, "lookup", "lookup", dynamics=True, seed=1)
    trips = Trips(origin.study)
    rows = []
    for hour in range(study.hours):
        progress("Playing each trip", hour, study.hours)
        rows.append(_of_hour(origin, trips, hour))
    progress("Playing each trip", study.hours, study.hours)
    table = pd.concat(rows, ignore_index=True)[list(COLUMNS)].astype({"collapsed": bool})
    return FrequencyScreening(with_names(table, study, "outage"), origin)


def played_s(study: Study) -> int:
    return LONGEST_S if study.has_undamped_areas else _SHORTEST_PLAYED_S


def _of_hour(origin: Origin, trips: Trips, hour: int) -> pd.DataFrame:
    study = origin.study
    outages = study.security.contingencies
    point = operating_point(origin.plan, hour)._replace(study=study)
    responders, response = running_governors(trips.equipment, point)
    aftermath = trips.aftermath(point, response)
    lost_mw, settled_hz = np.zeros((2, len(outages)))
    lost_mw[trips.outages] = aftermath.lost_mw.sum(axis=1)
    settled_hz[trips.outages] = np.abs(settled_deviation_hz(trips.equipment, responders, aftermath))

    # A branch that cuts nothing off moves no power, unless relays or the table answer it.
    is_felt = np.full(len(outages), study.security.redispatch or study.protection.enabled)
    is_felt[trips.outages] |= aftermath.lost_mw.any(axis=1) | (trips.lost_units @ point.on > 0)
    is_felt[0] = True
    played = np.empty((len(outages), len(_PLAYED)))
    played[is_felt] = _play(origin, hour, [outages[each] for each in np.flatnonzero(is_felt)])
    played[~is_felt] = played[0]

    table = pd.DataFrame(played, columns=list(_PLAYED))
    extremes_hz = table[["nadir_hz", "zenith_hz"]] - study.dynamics.frequency_hz
    table["deviation_hz"] = extremes_hz.abs().max(axis=1)
    names = [each.name for each in outages]
    return table.assign(hour=hour, outage=names, lost_mw=lost_mw, settled_hz=settled_hz)[1:]


def _play(origin: Origin, hour: int, outages: list[Contingency]) -> Floats:
    """[outage, one of _PLAYED]"""
    trip_s = 3600 * hour + TRIP_S
    simulator = origin.simulator(trip_s)
    calm = start_run(simulator, scripted(origin.study, ()), end_s=trip_s + played_s(origin.study))
    proceed(calm, trip_s)
    settings = origin.study.dynamics
    areas = simulator.model.equipment.areas
    stage_mw = settings.shed_share * areas.load_mw()[hour]
    rows = []
    for outage in outages:
        run = calm.copy()
        for event in _trips(outage, trip_s):
            run.at(trip_s, apply_outage, event)
        proceed(run, run.end_s)
        assert run.state.dynamic
        figures = frequency_extremes(run)
        shed_mw = run.state.dynamic.state.watches["stage"] @ stage_mw
        rows.append(
            [*(figures[name] for name in _PLAYED[:3]), shed_mw, run.state.dynamic.has_collapsed]
        )
    return np.array(rows, dtype=float)


def _trips(outage: Contingency, time_s: int) -> list[Event]:
    return [Event(time_s, "trip", element) for element in outage.elements]
