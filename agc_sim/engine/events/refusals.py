"""Say why a correction, load shedding or a transfer is refused, in whole or in part.

The kernels enforce these limits. This only tells of them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agc_sim.engine.control_centre import commitment
from agc_sim.engine.control_centre.preview import present_outputs_mw, ramps_mw_per_s
from agc_sim.engine.control_centre.transfers import ordered_mw
from agc_sim.engine.kernels.common.records import VIOLATION_MW
from agc_sim.engine.manual_state import Actor
from agc_sim.engine.model.stored_energy import within_energy_mw
from agc_sim.engine.run import Run
from scenarios.arrays import Floats

DYNAMIC_RAMP_S = 60  # With dynamics, a request that takes longer than this is remarked on.


class Remark(NamedTuple):
    """A line for the events log. It is not logged again while its ``topic`` stands."""

    action: str
    element: int
    topic: str
    detail: str

    @classmethod
    def refusal(cls, element: int, what: str, why: str, topic: str = "") -> "Remark":
        return cls("refused", element, topic or f"{what}: {why}", f"{what}: {why}")


def of_shedding(run: Run, shed_mw: dict[int, float]) -> Iterator[Remark]:
    study = run.model.study
    if not shed_mw:
        return
    connections = run.state.grid.connections.with_errors(run.hour, run.state.errors_mw)
    loads_mw = connections.load_mw(run.hour)
    for bus, mw in shed_mw.items():
        element = study.system.load_at(bus)
        load_mw = loads_mw[bus]
        what = f"shed {mw:,.1f} MW"
        if not connections.loads[bus]:
            yield Remark.refusal(element, what, "it is not connected", "out")
        elif mw > load_mw + VIOLATION_MW:
            yield Remark.refusal(element, what, f"its load is only {load_mw:,.1f} MW", "size")


def of_transfers(run: Run, sent_mw: dict[int, float], actor: Actor) -> Iterator[Remark]:
    """An order stands all the same, and is followed as far as it can be."""
    study = run.model.study
    for link, mw in sent_mw.items():
        element = study.system.link_elements[link]
        least_mw = study.links.min_mw[run.hour, link]
        most_mw = study.links.max_mw[run.hour, link]
        what = f"transfer {mw:,.1f} MW"
        if not run.state.grid.connections.units[element - study.system.first_unit]:
            yield Remark.refusal(element, what, "it is out of service", "out")
        elif actor != "script" and link in ordered_mw(run, "script"):
            yield Remark.refusal(element, what, "the script holds it", "held")
        elif not least_mw - VIOLATION_MW <= mw <= most_mw + VIOLATION_MW:
            why = f"it can send {least_mw:,.1f} to {most_mw:,.1f} MW"
            yield Remark.refusal(element, what, why, "limit")


def of_offline_units(run: Run, asked_mw: Floats) -> Iterator[Remark]:
    is_connected = run.state.grid.connections.units
    is_offline = ~commitment.on_line(run)
    for unit in np.flatnonzero(is_offline & (np.abs(asked_mw) > VIOLATION_MW)).tolist():
        why = "it is off" if is_connected[unit] else "it is out of service"
        yield _refusal(run, unit, asked_mw, why, topic=why)


def of_correction(run: Run, asked_mw: Floats) -> Iterator[Remark]:
    """Of one that may go beyond the reserves. A unit that is not asked has NaN."""
    fleet = run.model.study.fleet
    plan = run.state.centre.plan.scheduled
    hour = run.hour
    yield from of_offline_units(run, asked_mw)
    is_online = commitment.on_line(run)
    is_asked = is_online & (np.abs(asked_mw) > VIOLATION_MW)
    wanted_mw = plan.p_mw[hour] + asked_mw
    allowed_mw = wanted_mw.clip(fleet.min_mw[hour], fleet.max_mw[hour])
    possible_mw = within_energy_mw(run.state.stores, allowed_mw)
    is_held = run.manual().is_held

    for unit in np.flatnonzero(is_asked & is_held).tolist():
        yield _refusal(run, unit, asked_mw, "the script holds it", "held")
    is_free = is_asked & ~is_held
    for unit in np.flatnonzero(is_free & (np.abs(allowed_mw - wanted_mw) > VIOLATION_MW)).tolist():
        limit = "maximum" if wanted_mw[unit] > allowed_mw[unit] else "minimum"
        yield _refusal(run, unit, asked_mw, f"its {limit} is {allowed_mw[unit]:,.1f} MW", limit)
    for unit in np.flatnonzero(
        is_free & (np.abs(possible_mw - allowed_mw) > VIOLATION_MW)
    ).tolist():
        why = "it is empty" if allowed_mw[unit] > 0 else "it is full"
        yield _refusal(run, unit, asked_mw, why, topic=why)
    yield from _of_ramps(run, asked_mw, np.where(is_online & ~is_held, allowed_mw, np.nan))

    beyond_mw = np.maximum(asked_mw - plan.up_mw[hour], -asked_mw - plan.down_mw[hour])
    for unit in np.flatnonzero(is_free & (beyond_mw > VIOLATION_MW)).tolist():
        detail = f"{asked_mw[unit]:+,.1f} MW, beyond its reserve"
        yield Remark(
            "correction", _element(run, unit), "up" if asked_mw[unit] > 0 else "down", detail
        )


def _of_ramps(run: Run, asked_mw: Floats, target_mw: Floats) -> Iterator[Remark]:
    within_s = DYNAMIC_RAMP_S if run.model.dynamics else run.model.control_period_s
    if not within_s:
        return
    rate_mw_per_s = ramps_mw_per_s(run)
    takes_s = np.abs(target_mw - present_outputs_mw(run)) / rate_mw_per_s
    for unit in np.flatnonzero(takes_s > within_s + 1).tolist():
        why = (
            f"at its ramp of {60 * rate_mw_per_s[unit]:g} MW/min that takes {takes_s[unit]:,.0f} s"
        )
        yield _refusal(run, unit, asked_mw, why, "ramp")


def _refusal(run: Run, unit: int, asked_mw: Floats, why: str, topic: str) -> Remark:
    return Remark.refusal(_element(run, unit), f"correction {asked_mw[unit]:+,.1f} MW", why, topic)


def _element(run: Run, unit: int) -> int:
    return run.model.study.system.first_unit + unit
