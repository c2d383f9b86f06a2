"""A run's state with dynamics, between calls of the second-by-second kernel."""

import copy

import numpy as np

from agc_sim.engine import balance
from agc_sim.engine.layout import DEFICIT, Steps
from agc_sim.engine.machines import ACE, FREQUENCY, SERIES, STAGE, Context, Control, Motion
from agc_sim.engine.monitor import all_flows
from agc_sim.engine.plant import Plant, State
from agc_sim.engine.recorder import outputs
from agc_sim.engine.script import Script
from agc_sim.engine.strategy import Measured
from scenarios.arrays import Floats
from scheduler.table import Rows

WIND_RAMP_S = 600  # unless the wind model's step is shorter


class Transient:
    def __init__(self, plant: Plant, state: State, rows: Rows, script: Script) -> None:
        """Start at rest, with everything in service and the first error already taken up."""
        study = self._study = plant.study
        self._settings = settings = study.dynamics
        self.errors_mw = _smoothed(
            script, settings.wind_ramp_s or min(study.errors.step_s, WIND_RAMP_S)
        )
        first = script.errors_mw[:1] * settings.agc
        rest = balance.settled(plant.schedule, state.live, rows, np.arange(2), first)
        correction_mw = rest.weights[0, : len(plant.movers)]
        self.motion = Motion.at_rest(
            plant.p_mw[0, plant.movers] + correction_mw, correction_mw, first[0] @ plant.taken[0]
        )
        self.series = np.zeros((int(script.edges_s[-1]), SERIES))
        self.shed = np.ones(len(self.series), dtype=bool)  # It stays so from a collapse on.
        self.length_s, self.collapsed = 0, False
        self.held: Rows | None = None  # what a strategy asked for at the last AGC cycle
        self.disturbances: list[tuple[int, float]] = []  # time, and MW lost
        units = outputs(plant, state, rest, dynamic=False)[0][0]
        flows = all_flows(plant.flows, state.lines, rest)[0]
        self.measured = Measured(settings.frequency_hz, 0.0, units, flows)
        self._short_term_until_s, self._control = 0, (plant, state, state.lost_mw(plant.schedule))
        short_term = study.grid.branches.ratings_mw[:, "ABC".index(settings.short_term_rating)]
        self._short_term_mw = np.where(np.isfinite(short_term), short_term, 0.0)

    def disturb(self, plant: Plant, before: State, after: State, now_s: int) -> int:
        """Note a change to the grid. Returns when its short-term ratings run out."""
        hour = now_s // 3600 % self._study.hours
        lost_mw = after.lost_mw(plant.schedule)[hour] - before.lost_mw(plant.schedule)[hour]
        if len(after.out) >= len(before.out):
            self.disturbances.append((now_s, float(lost_mw)))
        self._short_term_until_s = now_s + self._settings.short_term_s
        return self._short_term_until_s

    def rated(self, state: State, now_s: int) -> State:
        """The state with the ratings now in force."""
        if now_s >= self._short_term_until_s:
            return state
        eased = copy.copy(state)
        eased.lines = state.lines._replace(
            rating_mw=np.maximum(state.lines.rating_mw, self._short_term_mw)
        )
        return eased

    def advance(
        self,
        plant: Plant,
        state: State,
        believed: State,
        rows: Rows,
        replaces_agc: bool,
        start_s: int,
        end_s: int,
    ) -> tuple[Steps, Floats]:
        if self._control[:2] != (plant, believed):
            self._control = plant, believed, believed.lost_mw(plant.schedule)
        control, errors_mw = (
            Control(
                self._control[2],
                believed.live.units,
                direct=replaces_agc and self.held is not None,
                has_operator=replaces_agc or self._settings.agc,
            ),
            self.errors_mw[start_s : end_s + 1],
        )
        context = Context.of(
            plant.machines, state.live.units[plant.movers], state.live.buses, start_s // 3600
        )
        steps, series, set_points = balance.transient(
            plant.schedule,
            state.live,
            rows,
            control,
            plant.machines,
            context,
            self.motion,
            start_s,
            errors_mw,
        )
        self.series[start_s : start_s + len(series)] = series
        return steps, set_points

    def accept(self, steps: Steps, end_s: int) -> list[tuple[int, str, str]]:
        """Take these steps as final, up to ``end_s``. Returns when relays shed or restored load."""
        start_s = int(steps.edges_s[0])
        self.length_s = end_s
        self.shed[start_s:end_s] = steps.amounts_mw[: end_s - start_s, DEFICIT] > 0
        stage = self.series[max(start_s - 1, 0) : end_s, STAGE]
        if not stage.any():
            return []
        change = np.diff(stage) if start_s else np.diff(stage, prepend=0)
        return [
            (
                start_s + int(i),
                "load_shed" if change[i] > 0 else "load_restored",
                f"now at stage {stage[i - len(change)]:.0f}",
            )
            for i in np.flatnonzero(change)
        ]

    def measure(
        self, plant: Plant, state: State, steps: Steps, flows_mw: Floats, now_s: int
    ) -> None:
        if (last := now_s - 1 - steps.edges_s[0]) >= 0 and not self.collapsed:
            hz, ace = self.series[now_s - 1, [FREQUENCY, ACE]]
            units = outputs(plant, state, steps, dynamic=True)[0][last]
            self.measured = Measured(self._settings.frequency_hz + hz, ace, units, flows_mw[last])


def _smoothed(script: Script, ramp_s: int) -> Floats:
    """[second, site] the errors' mean over the last ``ramp_s``: each change becomes a ramp."""
    by_second = np.repeat(script.errors_mw, np.diff(script.edges_s), axis=0)
    running = np.vstack([0 * by_second[:1], (by_second - by_second[0]).cumsum(axis=0)])
    earlier = running[(np.arange(len(running)) - ramp_s).clip(min=0)]
    return np.asarray(by_second[0] + (running - earlier) / ramp_s)
