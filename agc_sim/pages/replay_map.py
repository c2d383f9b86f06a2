"""The data of a replay's map, frame by frame. assets/replay_map.js draws it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from agc_sim.engine.kernels.common.records import VIOLATION_MW
from agc_sim.pages.grid_map import grid_map
from agc_sim.results.replayed import ReplayData
from scenarios.ac import AcNetwork
from scenarios.arrays import Ints
from scenarios.events import clock
from scenarios.system import PostContingencyGrid

MAX_FRAMES = 300
MAX_EVENTS = 300
_OUT = -1  # in place of a loading


def replay_map(replays: Mapping[str, ReplayData]) -> dict[str, Any]:
    """The grid is the last one's, which has any link that a fork adds."""
    runs = list(replays.values())
    study = runs[-1].study
    times = _frames(runs)
    worst_s = runs[-1].steps.index[int(_harm(runs[-1]).argmax())]
    data = grid_map(study) | {
        "times": [clock(time_s) for time_s in times],
        "start": int(np.searchsorted(times, worst_s)),
        "runs": [_run(name, replay, times) for name, replay in replays.items()],
        "dispatchedLinks": len(study.links),
    }
    if study.is_ac:
        network = AcNetwork(study.grid, study.sites)
        data["voltageLimits"] = np.column_stack(
            [network.min_pu, network.max_pu.clip(max=9)]
        ).tolist()
    return data


def _harm(replay: ReplayData) -> "pd.Series[float]":
    steps = replay.steps
    harm = steps["deficit_mw"] + steps["overload_mw"] + steps["disconnected_mw"]
    return harm + steps["load_mw"] * _is_unsolved(replay) + replay.loading.max(axis=1).fillna(0)


def _is_unsolved(replay: ReplayData) -> "pd.Series[bool]":
    has_none = replay.voltages.isna().all(axis=1) & replay.study.is_ac
    return has_none & (replay.generation.sum(axis=1) > VIOLATION_MW)


def _frames(replays: list[ReplayData]) -> Ints:
    """Every row's time; or, of very many, the events, the worst moments, and an even spread."""
    times = np.unique(np.concatenate([replay.steps.index for replay in replays]))
    if len(times) <= MAX_FRAMES:
        return times
    events = np.concatenate([replay.events["time_s"][:MAX_EVENTS] for replay in replays])
    after = np.add.outer(events[:12], [2, 5, 10, 20, 40, 80, 160]).ravel()
    wanted = np.r_[
        events, after, [_harm(r).idxmax() for r in replays], times[:: len(times) // MAX_FRAMES + 1]
    ]
    return np.unique(times[np.searchsorted(times, wanted, "right") - 1])


def _run(name: str, replay: ReplayData, times: Ints) -> dict[str, Any]:
    system = replay.study.system
    rows = replay.steps.index.searchsorted(times, "right") - 1
    outs = [[system.find(element) for element in replay.out_at(time_s)] for time_s in times]
    lefts = [system.without(out) for out in outs]
    return {
        "name": name,
        "loading": _percent(replay, rows, lefts).tolist(),
        "states": [_state(replay, int(row), out) for row, out in zip(rows, outs, strict=True)],
        "hit": [_hit(replay, out, left) for out, left in zip(outs, lefts, strict=True)],
        "sent": _sent_mw(replay, rows, lefts),
        "voltages": _or_none(replay.voltages.to_numpy()[rows].round(3)),
        "unsolved": _is_unsolved(replay).to_numpy()[rows].tolist(),
        "events": _events(replay, times),
    }


def _or_none(values: Any) -> Any:
    """As lists, with None for NaN."""
    return np.where(np.isnan(values), np.array(None), values).tolist()


def _percent(replay: ReplayData, rows: Ints, lefts: list[PostContingencyGrid]) -> Ints:
    """[frame, branch] Rounding never hides an overload, nor shows one."""
    loading = replay.loading.to_numpy()[rows]
    is_over = loading > 1 + VIOLATION_MW / replay.tables["ratings"].to_numpy()[rows]
    percent = (100 * loading).round().astype(int)
    percent = np.where(is_over, percent.clip(min=101), percent.clip(max=100))
    return np.where([left.topology.live_branches for left in lefts], percent, _OUT)


def _sent_mw(replay: ReplayData, rows: Ints, lefts: list[PostContingencyGrid]) -> Any:
    """[frame, link]"""
    first_ends = replay.study.grid.units.link_ends[:, 0]
    is_live = [left.units[first_ends] for left in lefts]
    return _or_none(np.where(is_live, replay.links.to_numpy()[rows].round(1) + 0.0, np.nan))


def _hit(replay: ReplayData, out: list[int], left: PostContingencyGrid) -> list[int]:
    """The buses that are cut off, or at which something is out."""
    system = replay.study.system
    others = [bus for e in out if e >= system.first_unit for bus in system.buses_of(e)]
    return [int(bus) for bus in (*others, *np.flatnonzero(~left.topology.live_buses))]


def _state(replay: ReplayData, row: int, out: list[int]) -> str:
    system = replay.study.system
    step = replay.steps.iloc[row]
    listed = ", ".join(system.grid.names.beside(system.names[element]) for element in out)
    words = [f"Out: {listed or 'nothing'}", f"error {step['error_mw']:+,.1f} MW"]
    for kind in ("deficit", "curtailment", "overload", "disconnected"):
        if mw := step[f"{kind}_mw"]:
            words.append(f"{kind} {mw:,.1f} MW")
    if "frequency_hz" in step:
        words.append(f"{step['frequency_hz']:.3f} Hz")
    if len(voltages := replay.voltages.iloc[row].dropna()):
        words.append(f"{voltages.min():.3f} to {voltages.max():.3f} per unit")
    return " · ".join(words)


def _events(replay: ReplayData, times: Ints) -> list[dict[str, Any]]:
    events = []
    for event in replay.events.head(MAX_EVENTS).to_dict("records"):
        words = (
            clock(event["time_s"]),
            event["action"].replace("_", " "),
            replay.study.grid.names.beside(event["element"]),
            event["cause"] and f"({event['cause']})",
            event["detail"],
        )
        frame = int(np.searchsorted(times, event["time_s"], "right") - 1)
        events.append({"frame": frame, "text": " ".join(filter(None, words))})
    return events
