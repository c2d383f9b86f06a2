"""Choose the step of the integration, and refuse a model that it cannot follow."""

import math
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.dynamics.machines import Equipment, Ties, find_ties
from scenarios.errors import InputError

FEWEST_STEPS_PER_S = 10
FEWEST_IF_CONTINUOUS = 40
MOST_STEPS_PER_S = 5000
UNSTABLE_FROM = 2.0  # a rate times the step


class Pace(NamedTuple):
    """The fastest motion of one kind. The last two fields are its rate times the step."""

    what: str
    per_s: float
    accurate_to: float
    allowed_below: float

    def steps_for(self, per_step: float) -> int:
        return math.ceil(self.per_s / per_step - 1e-9)


def steps_per_s(equipment: Equipment, on: Bools) -> int:
    """The study's own, or enough for the fastest motion in any hour. Raises ``InputError``."""
    settings = equipment.study.dynamics
    inertia = require_inertia(equipment, on)
    paces = [_lags(equipment), _frequency(equipment, on, inertia), _swings(equipment, on)]
    if settings.steps_per_s:
        for pace in paces:
            if pace.per_s >= pace.allowed_below * settings.steps_per_s:
                raise _too_few_steps(equipment, settings.steps_per_s, pace)
        return settings.steps_per_s

    fastest = max(paces, key=lambda pace: pace.steps_for(pace.accurate_to))
    fewest = FEWEST_IF_CONTINUOUS if settings.is_continuous else FEWEST_STEPS_PER_S
    steps = max(fewest, fastest.steps_for(fastest.accurate_to))
    if steps > MOST_STEPS_PER_S:
        problem = f"{fastest.what} needs over {MOST_STEPS_PER_S:,} steps a second; check its data"
        raise InputError.at(equipment.study.source, "dynamics", problem)
    return settings.samples_per_s * math.ceil(steps / settings.samples_per_s)


def longest_step_s(equipment: Equipment, rad_per_s: float) -> float:
    """For the turbines, and for this oscillation between the areas; or the study's own."""
    if given := equipment.study.dynamics.steps_per_s:
        return 1 / given
    paces = (_lags(equipment), _swing_at(equipment, rad_per_s))
    return 1 / max(FEWEST_STEPS_PER_S, *(pace.per_s / pace.accurate_to for pace in paces))


def require_stable_swings(equipment: Equipment, ties: Ties, steps: int) -> None:
    """During a run, which may have lost much of an area's inertia."""
    pace = _swing_at(equipment, ties.fastest_rad_per_s)
    if pace.per_s >= 1.8 * pace.allowed_below * steps:
        raise _too_few_steps(equipment, steps, pace)


def _too_few_steps(equipment: Equipment, steps: int, pace: Pace) -> InputError:
    needed = pace.steps_for(pace.accurate_to)
    is_given = equipment.study.dynamics.steps_per_s is not None
    fix = f"give {needed:,}" + ", or remove it to have it chosen" * is_given
    problem = f"{steps} steps a second are too long for {pace.what}; {fix}"
    return InputError.at(equipment.study.source, "dynamics.steps_per_s", problem)


def _swing_at(equipment: Equipment, rad_per_s: float) -> Pace:
    """The less it is damped, the longer an error in its phase adds up.

    Half the stable step is allowed, since the oscillation gets faster when units trip.
    """
    damping = equipment.study.dynamics.tie_damping
    return Pace(
        what=f"the oscillation between areas, at {rad_per_s / (2 * np.pi):.2g} Hz",
        per_s=rad_per_s,
        accurate_to=min(max(math.sqrt(damping), 0.05), 0.3),
        allowed_below=UNSTABLE_FROM / (1 + damping) / 2,
    )


def require_inertia(equipment: Equipment, on: Bools) -> Floats:
    """Every area needs some. Returns it [hour, area], with these units on."""
    areas = equipment.areas
    inertia = areas.add_up(on * equipment.inertia, areas.of_unit)
    outside_mw = areas.add_up(equipment.outside_mw(equipment.is_tie), areas.of_bus)
    inertia += equipment.outside_inertia * outside_mw
    for hour, area in np.argwhere(inertia <= 0)[:1]:
        problem = f"area {areas.numbers[area]} has no inertia in hour {hour}, and so no frequency"
        fix = "keep a unit with units.inertia_s above 0 running there"
        other_fix = ', or set areas = "one"' if len(areas) > 1 else ", or set islanded = false"
        raise InputError.at(equipment.study.source, "dynamics", f"{problem}; {fix}{other_fix}")
    return inertia


def _lags(equipment: Equipment) -> Pace:
    study = equipment.study
    stages = ("dashpot_per_s", "valve_per_s", "chest_per_s", "turbine_per_s")
    per_s = np.max([equipment.governors[stage] for stage in stages], axis=0)
    name = study.system.unit_names[per_s.argmax()]
    fastest = float(per_s.max())
    if equipment.is_tie.any() and 1 / study.dynamics.lag_s > fastest:
        name = "the interconnection"
        fastest = 1 / study.dynamics.lag_s
    what = f"the time constant of {1 / fastest:.3g} s in {name}"
    return Pace(what, fastest, accurate_to=0.5, allowed_below=UNSTABLE_FROM)


def _frequency(equipment: Equipment, on: Bools, inertia: Floats) -> Pace:
    """How fast the load's damping, or the valves, can act on an area's inertia."""
    areas = equipment.areas
    governors = equipment.governors
    prompt_share = np.abs(governors["dashpot_share"] * governors["turbine_share"])
    valves = equipment.response_mw_per_hz * governors["valve_per_s"] * prompt_share
    by_governors = np.sqrt(areas.add_up(on * valves, areas.of_unit) / inertia)
    per_s = np.maximum(by_governors, equipment.damping_mw_per_hz() / inertia).max(axis=0)
    what = f"the frequency of area {areas.numbers[per_s.argmax()]}, with its low inertia"
    return Pace(what, float(per_s.max()), accurate_to=0.5, allowed_below=UNSTABLE_FROM)


def _swings(equipment: Equipment, on: Bools) -> Pace:
    if len(equipment.areas) == 1:
        return _swing_at(equipment, 0.0)
    topology = equipment.study.system.without(()).topology
    by_commitment = (
        find_ties(equipment, topology, equipment.inertia_by_bus(is_on, topology.live_buses))
        for is_on in np.unique(on, axis=0)
    )
    return _swing_at(equipment, max(ties.fastest_rad_per_s for ties in by_commitment))
