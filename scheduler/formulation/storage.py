"""Storage units: the energy that they hold, and the reserves which that energy allows.

Their power limits are those of any unit. Expressions here are [period, store].
"""

import numpy as np

from scheduler.formulation.model import Model, RightSides
from scheduler.lp.expressions import Linear
from scheduler.problem import Problem

# On each MWh that passes, so that a store does not charge and discharge at once for no gain.
_TIE_BREAK = 1e-5


def links_periods(problem: Problem) -> bool:
    return len(problem.study.storage) > 0


def add_to(model: Model) -> None:
    if not len(model.study.storage):
        return
    charge_mw, discharge_mw = _add_power(model)
    stored_mwh = _add_energy(model, charge_mw, discharge_mw)
    _sustain_reserves(model, "start", stored_mwh[:-1])
    _sustain_reserves(model, "end", stored_mwh[1:])


def right_sides(model: Model) -> RightSides:
    if len(model.study.storage):
        yield "initial_energy", model.study.storage.initial_mwh


def _add_power(model: Model) -> tuple[Linear, Linear]:
    """The MW of charging, and of discharging."""
    units = model.study.grid.units
    output_mw = model.output_mw[:, units.stores]
    ones = np.ones(output_mw.shape)
    most_charge_mw = -units.min_mw[units.stores] * ones
    most_discharge_mw = units.max_mw[units.stores] * ones
    charges = model.add_variables("charges", ones)
    if model.problem.chooses_modes:
        model.binaries.append(charges)
    charge_mw = model.add_variables("charge_mw", most_charge_mw)
    discharge_mw = model.add_variables("discharge_mw", most_discharge_mw)
    model.add_constraint("net_output", output_mw == discharge_mw - charge_mw)
    model.add_constraint("charging", charge_mw <= most_charge_mw * charges)
    model.add_constraint("discharging", discharge_mw <= most_discharge_mw * (1 - charges))
    price = units.slopes[units.stores].max(axis=1)
    model.add_hourly_cost("storage", _TIE_BREAK * charge_mw + (_TIE_BREAK + price) * discharge_mw)
    return charge_mw, discharge_mw


def _add_energy(model: Model, charge_mw: Linear, discharge_mw: Linear) -> Linear:
    """[period + 1, store] the MWh held, from the start of the first to the end of the last."""
    storage = model.study.storage
    capacity_mwh = np.tile(storage.energy_mwh, (len(model.periods) + 1, 1))
    stored_mwh = model.add_variables("stored_mwh", capacity_mwh)
    length_h = model.problem.period_lengths_h[:, None]
    gained_mwh = length_h * storage.efficiency * charge_mw
    lost_mwh = length_h / storage.efficiency * discharge_mw
    is_cyclic = storage.is_cyclic
    initial_mwh = np.where(is_cyclic, 0.0, storage.initial_mwh) + is_cyclic * stored_mwh[-1]
    final_mwh = np.where(is_cyclic, 0.0, storage.final_mwh)
    model.add_constraint("initial_energy", stored_mwh[0] == initial_mwh)
    model.add_constraint("energy", stored_mwh[1:] == stored_mwh[:-1] + gained_mwh - lost_mwh)
    model.add_constraint("final_energy", stored_mwh[-1] >= final_mwh)
    return stored_mwh


def _sustain_reserves(model: Model, moment: str, stored_mwh: Linear) -> None:
    """At this end of each period, a store can give all its reserves for ``sustain_h``."""
    storage = model.study.storage
    stores = model.study.grid.units.stores
    drawn_mwh = storage.sustain_h / storage.efficiency * model.spinning_mw["up"][:, stores]
    added_mwh = storage.sustain_h * storage.efficiency * model.spinning_mw["down"][:, stores]
    model.add_constraint(f"energy_for_up_at_{moment}", drawn_mwh <= stored_mwh)
    model.add_constraint(f"room_for_down_at_{moment}", added_mwh + stored_mwh <= storage.energy_mwh)
