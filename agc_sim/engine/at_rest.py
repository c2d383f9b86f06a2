"""How a run starts: at rest, with its first errors and what is out already taken up."""

import numpy as np

from agc_sim.engine import centre
from agc_sim.engine.events import operator
from agc_sim.engine.kernels.records import SYSTEM_MOTION, Motion, Table
from agc_sim.engine.run import Run
from agc_sim.engine.script import Script
from agc_sim.engine.state import DynamicState, Measured
from agc_sim.engine.trials import Trial, as_it_is
from scenarios.arrays import Floats

WIND_RAMP_S = 600  # unless the wind model's step is shorter
_LONG_AGO_S = 10**9


def come_to_rest(run: Run) -> None:
    """A shortage from before the run has long been in the operator's hands."""
    model = run.model
    state = run.state
    has_agc = model.study.dynamics.agc or not model.dynamics
    if model.study.operator and has_agc and _has_a_past(run):
        operator.review(run, before_run=True)
    if model.dynamics:
        state.dynamic = _dynamic_state(run)
        centre.feed_forward(run)
    elif model.control_period_s:
        rest = Trial(run, as_it_is(run)).manual
        run.manual().arrays.units["offset_mw"] = rest.units["offset_mw"]
        for name in ("need_mw", "error_mw"):
            run.manual().status[name] = rest.status[name][0]
        run.manual().status["error_before_mw"] = rest.status["error_mw"][0]
    state.is_new = False


def _has_a_past(run: Run) -> bool:
    return run.model.study.simulation.start == "steady" or run.state.script.starts_disturbed


def _dynamic_state(run: Run) -> DynamicState:
    study = run.model.study
    settings = study.dynamics
    state = run.state
    regulating = state.centre.plan.regulating
    errors_mw = state.script.errors_mw[0] if settings.agc else np.zeros(len(study.sites))
    rest = Trial(run, as_it_is(run), errors_mw)
    correction_mw = rest.correction_mw[regulating]
    power_mw = rest.dispatch_mw[regulating] + correction_mw
    ramp_s = settings.wind_ramp_s or min(study.errors.step_s, WIND_RAMP_S)
    return DynamicState(
        motion=Motion(_system_motion(run, rest), power_mw, power_mw.copy(), correction_mw),
        errors_mw=_as_ramps(state.script, ramp_s),
        measured=Measured(settings.frequency_hz, 0.0, rest.output_mw, rest.flows_mw),
    )


def _system_motion(run: Run, rest: Trial) -> Table:
    """The AGC has found the errors and any load step, and what it cannot cover is shed."""
    connections = rest.connections
    error_mw = rest.plan.errors_at_grid_mw(0, rest.errors_mw) @ connections.sites
    error_mw += rest.step["released_mw"] - connections.load_step_mw @ connections.loads
    system = np.zeros(1, SYSTEM_MOTION)
    system["integral_mw"] = error_mw
    system["estimate_mw"] = error_mw
    is_unbalanced = rest.step["deficit_mw"] or rest.step["curtailment_mw"]
    if is_unbalanced and _has_a_past(run):
        system["beyond_reserves_s"] = _LONG_AGO_S
    return system


def _as_ramps(script: Script, ramp_s: int) -> Floats:
    """[second + 1, site] the errors' mean over the last ``ramp_s``: each change becomes a ramp."""
    by_second = np.repeat(script.errors_mw, np.diff(script.edges_s), axis=0)
    first_mw = by_second[0]
    running_sum = np.vstack([np.zeros_like(first_mw), (by_second - first_mw).cumsum(axis=0)])
    earlier_sum = running_sum[(np.arange(len(running_sum)) - ramp_s).clip(min=0)]
    return np.asarray(first_mw + (running_sum - earlier_sum) / ramp_s)
