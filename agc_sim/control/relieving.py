"""The cheapest mix of redispatch, caps and shedding that clears overloads."""

import numpy as np

from agc_sim.control.action import Action
from agc_sim.engine.control_centre.preview import Preview
from agc_sim.engine.control_centre.redispatch import (
    Terms,
    dearest_price,
    find_relief,
    is_overloaded,
)
from scenarios.arrays import Floats

MOST_SHED_PER_MW = 100  # An overload stays if each MW of it would take more shedding than this.
_TIE_BREAK = 1e-3  # Of equally cheap answers, take the one that moves least.


def relieve(preview: Preview, present_mw: Floats | None) -> Action:
    """With the units' present outputs, each moves no further than it can in a control period."""
    if not is_overloaded(preview):
        return Action()
    least_mw, most_mw = preview.unit_range_mw()
    if present_mw is not None:
        ramp_mw = preview.model.arrays.units["ramp_mw_per_s"] * preview.model.control_period_s
        reach_mw = np.array([present_mw - ramp_mw, present_mw + ramp_mw])
        least_mw, most_mw = reach_mw.clip(least_mw, most_mw)
    lost_load = preview.model.prices.lost_load
    terms = Terms(
        least_mw=least_mw,
        most_mw=most_mw,
        releases_wind=False,
        down_fee=_TIE_BREAK,
        lost_load=lost_load,
        overload=MOST_SHED_PER_MW * max(lost_load, dearest_price(preview)),
    )
    output_mw, curtailment = find_relief(preview, terms)
    system = preview.study.system
    steering_mw = 0.0 if preview.manual.status["is_refilling"][0] else preview.steering_mw
    # A shedding order adds to the script's, and the lower of two caps holds.
    return Action(
        correction_mw=(output_mw - preview.dispatch_mw - steering_mw)[system.grid.units.shown],
        shed_mw={system.names[system.load_at(bus)]: mw for bus, mw in curtailment.shed_mw.items()},
        cap_mw={preview.study.sites.names[site]: mw for site, mw in curtailment.cap_mw.items()},
    )
