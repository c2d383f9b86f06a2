"""Check the energy in the stores, which follows from their dispatch alone."""

import numpy as np

from scheduler.guarantee.breach import require
from scheduler.plan import Plan


def check_stores(plan: Plan) -> None:
    storage = plan.study.storage
    stores = plan.study.grid.units.stores
    stored_mwh = plan.stored_mwh
    least_mwh = np.minimum(stored_mwh[:-1], stored_mwh[1:])
    room_mwh = storage.energy_mwh - np.maximum(stored_mwh[:-1], stored_mwh[1:])
    drawn_mwh = plan.spinning_mw("up")[:, stores] * storage.sustain_h / storage.efficiency
    added_mwh = plan.spinning_mw("down")[:, stores] * storage.sustain_h * storage.efficiency
    require(drawn_mwh - least_mwh, "a store has too little energy", "MWh")
    require(added_mwh - room_mwh, "a store has too little room", "MWh")
    is_last = np.arange(plan.study.hours)[:, None] == plan.study.hours - 1
    final_mwh = np.where(storage.is_cyclic, stored_mwh[0], storage.final_mwh)
    gained_mwh = (stored_mwh[-1] - stored_mwh[0]) * storage.is_cyclic
    require((final_mwh - stored_mwh[-1]) * is_last, "a store ends too low", "MWh")
    require(gained_mwh * is_last, "a cyclic store ends too high", "MWh")
