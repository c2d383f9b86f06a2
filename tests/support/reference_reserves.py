"""The reference solver's reserve products and requirements, from docs/reserve-rules.md.

Every governor is a single lag, in a 50 Hz system with the default dead band.
"""

import cvxpy as cp
import numpy as np
from pypower.idx_bus import BUS_AREA
from pypower.idx_gen import PMAX, PMIN

DEAD_BAND_HZ = 0.02
NOMINAL_HZ = 50


def add_to(model):
    study = model.study
    for unit in range(len(study.units)):
        for direction in ("up", "down"):
            add_primary(model, unit, direction)
            add_tertiary(model, unit, direction)
        add_off_line(model, unit)
    for number, table in enumerate(study.requirements, 1):
        for hour in range(study.hours):
            add_requirement(model, table, hour, key=(hour, number))


def store_of(study, unit):
    """None for a generator."""
    return study.stores[unit - len(study.generators)] if unit >= len(study.generators) else None


def price(study, unit, product, direction):
    store = store_of(study, unit)
    generators = range(len(study.generators))
    if study.setting("reserves", f"{product}_price") is not None:
        given = [study.of_generator(each, "reserves", f"{product}_price", 0) for each in generators]
        return np.median(given) if store else given[unit]
    if store:
        return store[f"{direction}_price"]
    return study.of_generator(unit, "reserves", f"{direction}_price", None)


def add_primary(model, unit, direction):
    study = model.study
    if store := store_of(study, unit):
        rating_mw = store["power_mw"]
        droop = 0.01
        lag_s = 0.3
    else:
        rating_mw = study.ppc["gen"][study.gen_rows[unit], PMAX]
        droop = study.setting("dynamics", "droop", 0.05)
        lag_s = study.setting("dynamics", "lag_s", 5)
    step_hz = study.setting("reserves", "primary_hz", 0.5) - DEAD_BAND_HZ
    risen = 1 - np.exp(-study.setting("reserves", "primary_s", 10) / lag_s)
    reserve_mw = model.reserves_mw["primary", direction][:, unit]
    limit_mw = rating_mw / droop * step_hz / NOMINAL_HZ * risen
    model.add("governor", (unit, direction), reserve_mw <= limit_mw)
    model.costs.append(price(study, unit, "primary", direction) * reserve_mw)


def ramp_mw_per_min(study, unit):
    """0 is no limit."""
    return 0 if store_of(study, unit) else study.of_generator(unit, "units", "ramp_mw_per_min", 0)


def add_tertiary(model, unit, direction):
    study = model.study
    reserve_mw = model.reserves_mw["tertiary", direction][:, unit]
    model.costs.append(price(study, unit, "tertiary", direction) * reserve_mw)
    if ramp := ramp_mw_per_min(study, unit):
        time_min = study.setting("reserves", "tertiary_min", 15)
        longer_min = max(time_min, study.setting("reserves", "activation_min", 15))
        both_mw = reserve_mw + model.reserves_mw["secondary", direction][:, unit]
        model.add("tertiary_ramp", (unit, direction), reserve_mw <= ramp * time_min)
        model.add("shared_ramp", (unit, direction), both_mw <= ramp * longer_min)


def add_off_line(model, unit):
    study = model.study
    reserve_mw = model.reserves_mw["off line", "up"][:, unit]
    model.costs.append(price(study, unit, "tertiary", "up") * reserve_mw)
    left_min = -1
    if not store_of(study, unit):
        left_min = study.setting("reserves", "tertiary_min", 15)
        left_min -= study.of_generator(unit, "units", "start_time_min", 0)
    if left_min < 0:
        model.add("no_start", unit, reserve_mw <= 0)
        return
    min_mw, limit_mw = study.ppc["gen"][study.gen_rows[unit], [PMIN, PMAX]]
    if ramp := ramp_mw_per_min(study, unit):
        limit_mw = min(limit_mw, min_mw + ramp * left_min)
    model.add("off_line", unit, reserve_mw <= limit_mw * (1 - model.on[:, unit]))
    min_down_h = study.of_generator(unit, "units", "min_down_h", 0)
    was_on = model.was_on(unit)
    for hour in range(study.hours if min_down_h > 1 else 0):
        since = was_on[max(hour - min_down_h + 1, 0) : hour + 1]
        model.add("off_line_rest", (hour, unit), reserve_mw[hour] <= limit_mw * (1 - since))


def add_requirement(model, table, hour, key):
    study = model.study
    kind = (table["product"], table["direction"])
    reserve_mw = model.reserves_mw[kind][hour]
    if kind == ("tertiary", "up"):
        reserve_mw = reserve_mw + model.reserves_mw["off line", "up"][hour]
    if kind in study.free_reserve_mw:
        reserve_mw = reserve_mw + study.free_reserve_mw[kind][hour]
    areas = study.ppc["bus"][:, BUS_AREA]
    buses = study.buses[areas == table["area"]] if "area" in table else study.buses
    in_zone = np.isin(study.unit_buses, buses)
    counts = np.isin(study.units, table["units"]) if "units" in table else in_zone

    held_mw = counts.astype(float) @ reserve_mw
    if "shortage_price" in table:
        shortage_mw = cp.Variable(nonneg=True)
        model.costs.append(table["shortage_price"] * shortage_mw)
        held_mw = held_mw + shortage_mw

    is_load = np.isin(study.buses, buses) & (study.demand_mw[hour] >= 0)
    loads_mw = model.demand_mw[hour, np.flatnonzero(is_load)]
    farms = [number for number, farm in enumerate(study.farms) if farm["bus"] in buses]
    wind_mw = sum(model.wind_mw(hour, farm) for farm in farms)
    losses_mw = loads_mw
    if table["direction"] == "up":
        losses_mw = (model.output_mw[hour] + reserve_mw)[np.flatnonzero(in_zone)]
    needed_mw = (
        np.broadcast_to(table.get("mw", 0), study.hours)[hour]
        + table.get("largest_unit", 0) * cp.pos(cp.max(losses_mw))
        + table.get("load_share", 0) * cp.sum(loads_mw)
        + table.get("wind_share", 0) * wind_mw
    )
    model.add("requirement", key, held_mw >= needed_mw)
