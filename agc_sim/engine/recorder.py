"""Keeps every step of a replay."""

from typing import NamedTuple

import numpy as np

from agc_sim.engine import layout as at
from agc_sim.engine.layout import Steps
from agc_sim.engine.plant import Plant, State
from scenarios.arrays import Bools, Floats, Ints


class Recording(NamedTuple):
    """A row for each step."""

    time_s: Ints
    amounts_mw: Floats
    load_mw: Floats  # what loads and shunts ask for, unless an outage has cut them off
    error_mw: Floats  # of the connected sites, after any curtailment is added back
    flows_mw: Floats
    ratings_mw: Floats
    units_mw: Floats
    sites_mw: Floats
    set_points_mw: Floats


def outputs(plant: Plant, state: State, steps: Steps, dynamic: bool) -> tuple[Floats, Floats]:
    """[step, unit] and [step, site]. An area's is its load's error, as an injection."""
    hours, movers = steps.edges_s[:-1] // 3600 % len(plant.p_mw), len(plant.movers)
    units = plant.p_mw[hours] * state.live.units
    units[:, plant.movers] += steps.weights[:, :movers]
    if not dynamic:
        shapes = steps.weights[:, -len(at.SHAPES) :]
        units *= 1 + np.where(units > 0, shapes[:, at.FEEDERS, None], -shapes[:, at.TAKERS, None])
    return units, plant.wind_mw[hours] * state.live.sites + steps.weights[
        :, movers : -len(at.SHAPES)
    ]


class Recorder:
    def __init__(self, every_s: int = 1) -> None:
        """With dynamics, a row is kept every ``every_s``, and at the start of each span."""
        self._every_s = every_s
        self.parts: list[Recording] = []

    def add(
        self,
        plant: Plant,
        state: State,
        steps: Steps,
        flows_mw: Floats,
        set_points_mw: Floats | None,
        charged_mw: Floats | None,
        reached_s: int,
    ) -> None:
        """``charged_mw`` is the part of the amounts that the strategy's openings cause."""
        time_s, schedule, live = steps.edges_s[:-1], plant.schedule, state.live
        units, sites = outputs(plant, state, steps, set_points_mw is not None)
        hours, is_plant = time_s // 3600 % len(plant.p_mw), plant.study.sites.is_plant
        by_hour = (schedule.load_mw + live.stepped_mw) @ live.loads + schedule.shunt_mw @ live.buses
        load_mw = by_hour[hours] - sites[:, ~is_plant].sum(axis=1)
        error_mw = (sites - plant.wind_mw[hours] * live.sites).sum(axis=1) + steps.amounts_mw[
            :, at.CURTAILMENT
        ]
        if charged_mw is not None:
            load_mw += charged_mw[:, at.DEFICIT]
            error_mw -= charged_mw[:, at.CURTAILMENT]
        targets = np.zeros((len(time_s), units.shape[1] if set_points_mw is not None else 0))
        keep = time_s < reached_s
        if set_points_mw is not None:
            targets[:, plant.movers] = set_points_mw
            last_hour = steps.weights[:, at.LAST_HOUR - len(at.SHAPES)]
            before = (time_s // 3600 - 1).clip(min=0) % len(plant.p_mw)
            load_mw += last_hour * (by_hour[before] - by_hour[hours])
            error_mw -= last_hour * ((plant.wind_mw[before] - plant.wind_mw[hours]) @ live.sites)
            keep &= (time_s % self._every_s == 0) | (time_s == time_s[0])
        ratings = np.broadcast_to(state.lines.rating_mw, flows_mw.shape)
        rows = (
            time_s,
            steps.amounts_mw + 0.0,  # no -0.0
            load_mw,
            error_mw,
            flows_mw,
            ratings,
            units,
            sites[:, is_plant],
            targets,
        )
        if keep.any():
            self.parts.append(_rows(Recording(*rows), keep))

    def recording(self) -> Recording:
        width = max(part.set_points_mw.shape[1] for part in self.parts)
        parts = [
            part
            if part.set_points_mw.shape[1] == width
            else part._replace(set_points_mw=0 * part.units_mw)
            for part in self.parts
        ]
        return Recording(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _rows(recording: Recording, keep: Bools) -> Recording:
    return recording if keep.all() else Recording._make(column[keep] for column in recording)
