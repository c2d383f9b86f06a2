"""A recorded run as tables by time."""

import numpy as np
import pandas as pd

from agc_sim.engine.kernels.common.quantities import SUMMED
from agc_sim.engine.recording.recorder import Recording
from agc_sim.engine.run import Run
from agc_sim.results.dispatches import dispatch_tables
from agc_sim.results.logs import Tables
from agc_sim.results.settlement import settlement
from scenarios.arrays import Floats, Ints

_AMOUNTS = [quantity.field for quantity in SUMMED]
_BY_AREA = ("ace_mw", "interchange_mw", "scheduled_mw", "measured_ace_mw", "turbines_mw")


def timelines(run: Run) -> Tables:
    assert run.log.recorder is not None
    study = run.model.study
    system = study.system
    shown = study.grid.units.shown
    recording = run.log.recorder.recording()
    start_s = _times_to_show(run, recording)
    step_at_start = recording.steps["start_s"].searchsorted(start_s, "right") - 1
    rows = Recording._make(column[step_at_start] for column in recording)
    index = pd.Index(start_s, name="time_s")
    sources = [*system.shown_unit_names, *system.names[system.first_plant :]]
    stores = [system.unit_names[unit] for unit in study.grid.units.stores]
    controlled = list(system.shown_unit_names) if run.model.dynamics else []
    generation_mw = np.hstack([rows.units_mw[:, shown], rows.plants_mw])
    dispatched = dispatch_tables(study, run.log.dispatches)
    if study.dispatch:
        dispatched["settlement"] = settlement(run)
    branches = list(system.branch_names)
    flows = {"flows": pd.DataFrame(rows.flows_mw, index, branches)}
    if study.is_ac:
        flows = {
            "flows": pd.DataFrame(rows.sent_mw, index, branches),
            "apparent": flows["flows"].abs(),
            "voltages": pd.DataFrame(rows.voltages_pu, index, study.grid.buses.number),
        }
    return (
        dispatched
        | flows
        | {
            "steps": pd.DataFrame(_step_columns(run, start_s, rows), index),
            "ratings": pd.DataFrame(rows.ratings_mw, index, branches),
            "generation": pd.DataFrame(generation_mw, index, sources),
            "links": pd.DataFrame(study.sent_mw(rows.units_mw), index, list(system.link_names)),
            "set_points": pd.DataFrame(rows.set_points_mw[:, shown], index, controlled),
            "storage": pd.DataFrame(_stored_mwh(run, start_s, rows), index, stores),
            "areas": _areas(run, start_s) if run.model.dynamics else no_areas(),
        }
    )


def no_areas() -> pd.DataFrame:
    return pd.DataFrame(columns=["time_s", "area", "frequency_hz", *_BY_AREA], dtype=float)


def _areas(run: Run, start_s: Ints) -> pd.DataFrame:
    """At the steps' times, or more often. All is 0 in an area that is blacked out."""
    study = run.model.study
    per_s = study.dynamics.samples_per_s
    first_s = run.log.first_s
    shown = np.arange((run.state.time_s - first_s) * per_s) if per_s > 1 else start_s - first_s
    samples = run.log.samples[shown].ravel()
    is_live = samples["is_live"] & (shown < run.log.seconds_played * per_s).repeat(
        len(study.area_numbers)
    )
    frequency_hz = study.dynamics.frequency_hz + samples["deviation_hz"]
    columns = {
        "time_s": (first_s + shown / per_s).repeat(len(study.area_numbers)),
        "area": np.tile(study.area_numbers, len(shown)),
        "frequency_hz": np.where(is_live, frequency_hz, 0.0),
    }
    return pd.DataFrame(
        columns | {name: np.where(is_live, samples[name], 0.0) for name in _BY_AREA}
    )


def _stored_mwh(run: Run, time_s: Ints, rows: Recording) -> Floats:
    """A time may lie within its row's step."""
    study = run.model.study
    drain_mw = study.storage.drain_mw(rows.units_mw[:, study.grid.units.stores])
    stored_mwh = rows.stored_mwh - drain_mw * (time_s - rows.steps["start_s"])[:, None] / 3600
    most_mwh = np.maximum(study.storage.energy_mwh, rows.stored_mwh)  # A fork may have lowered it.
    return np.asarray(stored_mwh.clip(0, most_mwh))  # against rounding


def _times_to_show(run: Run, recording: Recording) -> Ints:
    """A run also stops for its caller, but such a stop starts no row unless something changes."""
    script = run.state.script
    start_s = recording.steps["start_s"]
    scripted_s = [event.time_s for event in script.events]
    logged_s = [entry.time_s for entry in run.log.entries]
    keep = np.isin(start_s, [*scripted_s, *logged_s])
    wind_steps_s = script.edges_s[script.edges_s < run.state.time_s]
    if run.model.dynamics:
        keep |= start_s % run.model.study.dynamics.row_s == 0
        keep |= start_s % 3600 == 0
        wind_steps_s = wind_steps_s[wind_steps_s >= _collapsed_s(run)]
    else:
        amounts_mw = [recording.steps[name] for name in _AMOUNTS]
        values = np.column_stack([recording.flows_mw, recording.units_mw, *amounts_mw])
        values = np.hstack([values, np.nan_to_num(recording.voltages_pu)])
        keep[1:] |= (np.abs(np.diff(values, axis=0)) > 1e-9).any(axis=1)
        if period_s := run.model.control_period_s:
            wind_steps_s = np.union1d(wind_steps_s, np.arange(0, run.state.time_s, period_s))
    keep[0] = True
    return np.union1d(start_s[keep], wind_steps_s[wind_steps_s > start_s[0]])


def _collapsed_s(run: Run) -> int:
    """With dynamics. It is the end of a run that did not collapse."""
    return run.log.first_s + run.log.seconds_played


def _step_columns(run: Run, start_s: Ints, rows: Recording) -> dict[str, Floats]:
    columns = {"duration_s": np.diff(start_s, append=run.state.time_s)}
    for name in _AMOUNTS:
        columns[name] = rows.steps[name] + 0.0  # no -0.0
    columns["unserved_mw"] = columns["deficit_mw"] + columns["disconnected_mw"]
    if run.model.study.operator:
        columns["operator_mw"] = rows.steps["operator_mw"] + 0.0
    if run.model.study.is_ac:
        columns["losses_mw"] = rows.steps["losses_mw"]
    columns["load_mw"] = rows.load_mw
    columns["error_mw"] = rows.error_mw
    if run.model.dynamics:  # All three are 0 after a collapse.
        seconds = run.log.seconds[start_s - run.log.first_s]
        is_standing = start_s < _collapsed_s(run)
        frequency_hz = run.model.study.dynamics.frequency_hz + seconds["deviation_hz"]
        columns["load_mw"] = rows.load_mw + np.where(is_standing, seconds["noise_mw"], 0.0)
        columns["frequency_hz"] = np.where(is_standing, frequency_hz, 0.0)
        columns["ace_mw"] = np.where(is_standing, seconds["ace_mw"], 0.0)
        columns["interchange_mw"] = np.where(is_standing, seconds["interchange_mw"], 0.0)
    return columns
