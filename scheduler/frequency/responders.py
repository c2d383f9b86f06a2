"""The governors that answer a trip: each unit's own, or those that a schedule can buy."""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.dynamics.kernels.records import GOVERNOR
from scenarios.dynamics.machines import Equipment
from scenarios.records import Table
from scheduler.frequency.kernel import RESPONDER
from scheduler.frequency.trips import OperatingPoint


class Offers(NamedTuple):
    """Each unit's governor, with the headroom to follow the frequency to one of some levels.

    A schedule may mix a unit's levels. The unit then gives at least as much as the mix does.
    """

    unit: Ints  # [offering unit]
    headroom_hz: Floats  # [offering unit, level] the MW of reserve for each MW/Hz of response
    responder: Ints  # [offering unit, direction, level] Equal ones in an area are one.
    responders: Table  # RESPONDER

    def by_responder(self, response_mw_per_hz: Floats, unit_count: int) -> Floats:
        """[unit, responder] from an array in the shape of ``responder``."""
        by_responder = np.zeros((unit_count, len(self.responders)))
        by_responder[self.unit[:, None, None], self.responder] = response_mw_per_hz
        return by_responder


def offers(equipment: Equipment, units: Ints, headroom_hz: Floats) -> Offers:
    levels = headroom_hz.shape[1]
    each = np.tile(_of_units(equipment, units)[:, None, None], (1, 2, levels))
    each["up_hz"][:, 0] = headroom_hz
    each["down_hz"][:, 1] = headroom_hz
    place = np.arange(2 * levels).reshape(2, -1) + np.zeros(each.shape)
    traits = [each["area"], place, *(each[name] for name in RESPONDER.names or ())]
    rows = np.stack(traits, axis=-1).reshape(each.size, len(traits)).round(9)
    _, first, responder = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return Offers(units, headroom_hz, responder.reshape(each.shape), each.ravel()[first])


def running_governors(equipment: Equipment, point: OperatingPoint) -> tuple[Table, Floats]:
    """With all the headroom that their units have. Returns them, and [unit, responder] in MW/Hz."""
    response_mw_per_hz = equipment.response_mw_per_hz * point.on
    up_mw, down_mw = _headroom_mw(point)
    units = np.flatnonzero((response_mw_per_hz > 1e-9) & (up_mw + down_mw > 1e-9))
    units = units[equipment.areas.of_unit[units].argsort(kind="stable")]
    responders = _of_units(equipment, units)
    responders["up_hz"] = up_mw[units] / response_mw_per_hz[units]
    responders["down_hz"] = down_mw[units] / response_mw_per_hz[units]
    by_responder = np.zeros((len(point.on), len(units)))
    by_responder[units, np.arange(len(units))] = response_mw_per_hz[units]
    return responders, by_responder


def _headroom_mw(point: OperatingPoint) -> tuple[Floats, Floats]:
    """[unit] up and down. A store's is what its energy sustains."""
    study = point.study
    storage = study.storage
    stores = study.grid.units.stores
    up_mw = study.fleet.max_mw[point.period] * point.on - point.p_mw
    down_mw = point.p_mw - study.fleet.min_mw[point.period] * point.on
    to_give_mwh = point.stored_mwh.min(axis=0) * storage.efficiency
    to_take_mwh = (storage.energy_mwh - point.stored_mwh.max(axis=0)) / storage.efficiency
    up_mw[stores] = np.minimum(up_mw[stores], to_give_mwh / storage.sustain_h)
    down_mw[stores] = np.minimum(down_mw[stores], to_take_mwh / storage.sustain_h)
    return up_mw.clip(min=0), down_mw.clip(min=0)


def _of_units(equipment: Equipment, units: Ints) -> Table:
    """With no headroom yet."""
    governors = equipment.governors[units]
    response_mw_per_hz = equipment.response_mw_per_hz[units]
    responders = np.zeros(len(units), RESPONDER)
    for name in GOVERNOR.names or ():
        if not name.endswith("mw_per_s"):  # Those go with the size.
            responders[name] = governors[name]
    responders["area"] = equipment.areas.of_unit[units]
    responders["opening_hz_per_s"] = governors["opening_mw_per_s"] / response_mw_per_hz
    responders["closing_hz_per_s"] = governors["closing_mw_per_s"] / response_mw_per_hz
    return responders
