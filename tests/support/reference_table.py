"""A dispatch's own lookup table, tried after each contingency with PYPOWER's PTDF.

It uses none of agc-sim's code, and solves nothing.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from pypower.idx_bus import GS

from tests.support.oracle import unit_data
from tests.support.reference_solver import Contingency

STEPS = np.linspace(0, 1, 9)[:, None, None]


@dataclass
class Decided:
    """Arrays are by unit, unless they say otherwise."""

    base_mw: np.ndarray
    up_mw: np.ndarray
    down_mw: np.ndarray
    cap_mw: np.ndarray  # by farm
    sent_mw: np.ndarray  # by link
    rows: dict  # by contingency: d_up, d_down, offset and shift


def breaches_mw(model, decided):
    """The worst of each kind, but for overloads: of those, the sum that a dispatch pays for.

    ``model`` is the reference's, for its inputs.
    """
    study = model.study
    worst = Counter(limit=beyond_limits_mw(model, decided))
    overloads_mw = np.zeros((2, len(study.ppc["branch"])))  # now, and after a contingency
    for name in study.contingencies():
        contingency = Contingency(study, name)
        wind_mw, error_mw = wind_and_total_error_mw(study, decided, contingency)
        correction_mw = corrections_mw(decided.rows[name], error_mw) * contingency.has_unit
        injection_mw = injections_mw(model, decided, contingency, wind_mw, correction_mw)
        worst |= Counter(
            balance=np.abs(injection_mw.sum(axis=1)).max(),
            reserve=np.maximum(
                correction_mw - decided.up_mw, -correction_mw - decided.down_mw
            ).max(),
        )
        flow_mw = injection_mw[:, contingency.has_bus] @ contingency.ptdf.T
        over_mw = np.abs(flow_mw + contingency.shifter_flow_mw).max(axis=0) - contingency.rating_mw
        np.maximum.at(overloads_mw[int(name != "base")], contingency.branches, over_mw)
    worst["overload"] = overloads_mw.sum()
    return worst


def beyond_limits_mw(model, decided):
    study = model.study
    _, min_mw, max_mw = np.transpose([unit_data(study.ppc, study.sections, u) for u in study.units])
    for number, store in enumerate(study.stores, len(study.generators)):
        min_mw[number] = -store.get("charge_mw", store["power_mw"])
    is_on = np.append(model.on.value[0], np.ones(len(study.stores))) * model.is_connected
    above_mw = decided.base_mw + decided.up_mw - max_mw * is_on
    below_mw = min_mw * is_on - decided.base_mw + decided.down_mw
    return max(*above_mw, *below_mw)


def wind_and_total_error_mw(study, decided, contingency):
    """A row for each point. Caps and rows have kinks, so points between the corners count too."""
    farms = np.flatnonzero(contingency.has_farm)
    corners_mw = study.error_vertices(0, contingency.has_farm)
    pairs = np.triu_indices(len(corners_mw))
    between_mw = STEPS * corners_mw[pairs[0]] + (1 - STEPS) * corners_mw[pairs[1]]
    errors_mw = np.concatenate(between_mw)
    expected_mw = np.array([study.farms[farm]["forecast_mw"][0] for farm in farms])
    wind_mw = np.minimum(expected_mw + errors_mw, decided.cap_mw[farms])
    return wind_mw, (wind_mw - np.minimum(expected_mw, decided.cap_mw[farms])).sum(axis=1)


def corrections_mw(row, error_mw):
    d_up, d_down, offset_mw, shift_mw = row
    mismatch_mw = (error_mw + shift_mw)[:, None]
    return offset_mw + d_up * np.maximum(-mismatch_mw, 0) - d_down * np.maximum(mismatch_mw, 0)


def injections_mw(model, decided, contingency, wind_mw, correction_mw):
    """By point and bus."""
    study = model.study
    output_mw = (decided.base_mw + correction_mw) * contingency.has_unit
    farms_at_buses = study.at_buses([farm["bus"] for farm in study.farms])[contingency.has_farm]
    injection_mw = output_mw @ study.at_buses(study.unit_buses) + wind_mw @ farms_at_buses
    injection_mw -= contingency.has_load * study.demand_mw[0]
    injection_mw -= contingency.has_bus * study.ppc["bus"][:, GS]
    for link in model.links_left(contingency):
        sent_mw = decided.sent_mw[link]
        injection_mw += model.link_mw(link, max(sent_mw, 0), max(-sent_mw, 0))
    return injection_mw
