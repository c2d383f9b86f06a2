"""How a run with dynamics starts: at rest, with the first error already taken up."""

import numpy as np

from agc_sim.engine.kernels.records import SYSTEM_MOTION, Motion
from agc_sim.engine.model import Model
from agc_sim.engine.recorder import unit_outputs
from agc_sim.engine.script import Script
from agc_sim.engine.snapshots import settle_one
from agc_sim.engine.state import DynamicState, Measured, State
from scenarios.arrays import Floats

WIND_RAMP_S = 600  # unless the wind model's step is shorter


def at_rest(model: Model, state: State) -> DynamicState:
    study = model.study
    settings = study.dynamics
    plan = state.centre.plan
    first_mw = state.script.errors_mw[0] if settings.agc else np.zeros(len(study.sites))
    rest = settle_one(model, plan, state.grid.connections, state.centre.orders, 0, first_mw)
    correction_mw = rest.steps.unit_mw[0, : len(plan.regulating)].copy()
    power_mw = plan.scheduled.p_mw[0, plan.regulating] + correction_mw
    system = np.zeros(1, SYSTEM_MOTION)
    system["integral_mw"] = first_mw @ plan.share_not_curtailed[0]
    system["estimate_mw"] = system["integral_mw"]
    ramp_s = settings.wind_ramp_s or min(study.errors.step_s, WIND_RAMP_S)
    intact = model.connections(())
    return DynamicState(
        motion=Motion(system, power_mw, power_mw.copy(), correction_mw),
        errors_mw=_as_ramps(state.script, ramp_s),
        measured=Measured(
            settings.frequency_hz, 0.0, unit_outputs(model, rest)[0], rest.flows_mw[0]
        ),
        feed_forward_mw=plan.lost_mw(intact),
        unit_is_available=intact.units,
    )


def _as_ramps(script: Script, ramp_s: int) -> Floats:
    """[second + 1, site] the errors' mean over the last ``ramp_s``: each change becomes a ramp."""
    by_second = np.repeat(script.errors_mw, np.diff(script.edges_s), axis=0)
    first_mw = by_second[0]
    running_sum = np.vstack([np.zeros_like(first_mw), (by_second - first_mw).cumsum(axis=0)])
    earlier_sum = running_sum[(np.arange(len(running_sum)) - ramp_s).clip(min=0)]
    return np.asarray(first_mw + (running_sum - earlier_sum) / ramp_s)
