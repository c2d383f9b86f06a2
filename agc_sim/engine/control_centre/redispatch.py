"""Redispatch by an LP: the cheapest outputs, caps and shedding within the lines' ratings.

A source is a unit, a site, or the shedding at a bus. It gives its floor, and any part of its
offers. A line's limits enter the LP once they are found broken.
"""

from typing import NamedTuple

import numpy as np

from agc_sim.engine.control_centre.preview import Preview
from agc_sim.engine.kernels.common.records import VIOLATION_MW
from agc_sim.engine.manual_state import SheddingAndCaps
from agc_sim.engine.model.merit_order import mean_price
from scenarios.arrays import Floats, Ints
from scheduler.errors import SolverFailure, UnsolvedError
from scheduler.lp.expressions import Linear
from scheduler.lp.highs_program import HighsProgram

_NEGLIGIBLE_MW = 1e-6


class Offers(NamedTuple):
    source: Ints
    size_mw: Floats
    price: Floats


class Starts(NamedTuple):
    """Units that are off. Each gives nothing, or from its least to its most."""

    unit: Ints
    least_mw: Floats
    most_mw: Floats
    price: Floats


class Terms(NamedTuple):
    """What may move, and at what price per MWh."""

    least_mw: Floats  # [unit]
    most_mw: Floats
    releases_wind: bool
    down_fee: float  # on every MW that a unit or a site goes down
    lost_load: float
    overload: float
    starts: Starts | None = None
    may_shed_or_curtail: bool = True  # If not, the sites and the loads stay as they are.
    surcharge: Floats | float = 0.0  # [unit] on its own price
    rating_mw: Floats | None = None  # [branch] in place of the grid's


class Relief(NamedTuple):
    output_mw: Floats  # [unit]
    curtailment: SheddingAndCaps  # on top of what the preview assumed


def is_overloaded(preview: Preview) -> bool:
    return bool((np.abs(preview.flows_mw) > preview.connections.rating_mw + VIOLATION_MW).any())


def dearest_price(preview: Preview) -> float:
    """Of any unit's energy or of curtailment, and at least 1."""
    price = np.abs(preview.manual.merit["price"]).max(initial=1.0)
    return float(max(price, preview.model.prices.curtailment))


def find_relief(preview: Preview, terms: Terms) -> Relief:
    study = preview.study
    units = len(study.grid.units)
    first_bus = units + len(study.sites)
    now_mw = np.concatenate([preview.output_mw, preview.site_mw, preview.shed_mw])
    floor_mw: Floats = np.append(terms.least_mw, now_mw[units:])
    parts = [_unit_offers(preview, terms)]
    if terms.may_shed_or_curtail:
        parts.append(_site_offers(preview, terms, first_source=units))
        parts.append(_shedding_offers(preview, terms, first_source=first_bus))
        must_take_mw = preview.site_mw * ~study.sites.is_curtailable
        floor_mw[units:] = np.append(must_take_mw, preview.ordered_shed_mw)
    offers = _joined(parts)
    offers = Offers._make(column[offers.size_mw > 1e-9] for column in offers)
    if starts := terms.starts:  # They come first, where ``_solve`` looks for them.
        offers = _joined([Offers(starts.unit, starts.most_mw, starts.price), offers])
    buses = np.arange(len(study.grid.buses))
    bus = np.concatenate([study.grid.units.bus, study.sites.bus.clip(min=0), buses])

    to_floor_mw = np.bincount(bus, floor_mw - now_mw, len(buses)).astype(float)
    taken_mw = _solve(preview, terms, offers, bus[offers.source], to_floor_mw)
    given_mw = floor_mw + np.bincount(offers.source, taken_mw, len(floor_mw))
    output_mw, site_mw, shed_mw = np.split(given_mw, [units, first_bus])
    over_mw = site_mw - preview.site_allowed_mw
    curtailment = SheddingAndCaps(
        shed_mw=_where(shed_mw - preview.ordered_shed_mw, shed_mw - preview.ordered_shed_mw),
        cap_mw=_where(-over_mw, site_mw),
        released_mw=_where(over_mw, over_mw),
    )
    return Relief(output_mw, curtailment)


def _joined(parts: list[Offers]) -> Offers:
    return Offers._make(np.concatenate(column) for column in zip(*parts, strict=True))


def _where(size_mw: Floats, value_mw: Floats) -> dict[int, float]:
    positions = np.flatnonzero(size_mw > _NEGLIGIBLE_MW).tolist()
    return {position: max(float(value_mw[position]), 0.0) for position in positions}


def _unit_offers(preview: Preview, terms: Terms) -> Offers:
    """Each piece of the merit order, below the unit's present output and above it."""
    merit = preview.manual.merit
    now_mw = preview.output_mw.clip(terms.least_mw, terms.most_mw)
    unit = np.tile(merit["unit"], 2)
    is_below = np.arange(len(unit)) < len(merit)
    low_mw = np.where(is_below, terms.least_mw[unit], now_mw[unit])
    high_mw = np.where(is_below, now_mw[unit], terms.most_mw[unit])
    from_mw = np.tile(merit["from_mw"], 2).clip(low_mw, high_mw)
    to_mw = np.tile(merit["to_mw"], 2).clip(low_mw, high_mw)
    price = mean_price(preview.study.grid.units, unit, from_mw, to_mw)
    price += np.broadcast_to(terms.surcharge, now_mw.shape)[unit]
    return Offers(unit, to_mw - from_mw, price - terms.down_fee * is_below)


def _site_offers(preview: Preview, terms: Terms, first_source: int) -> Offers:
    """What the schedule allows, and what it withholds."""
    allowed_mw = preview.site_allowed_mw * preview.study.sites.is_curtailable
    withheld_mw = (preview.site_available_mw - preview.site_allowed_mw) * terms.releases_wind
    source = first_source + np.arange(len(allowed_mw))
    prices = [-preview.model.prices.curtailment - terms.down_fee, 0.0]
    return Offers(
        np.tile(source, 2), np.append(allowed_mw, withheld_mw), np.repeat(prices, len(source))
    )


def _shedding_offers(preview: Preview, terms: Terms, first_source: int) -> Offers:
    load_mw = preview.load_mw - preview.ordered_shed_mw
    source = first_source + np.arange(len(load_mw))
    return Offers(source, load_mw, np.full(len(source), terms.lost_load))


def _solve(
    preview: Preview, terms: Terms, offers: Offers, bus: Ints, to_floor_mw: Floats
) -> Floats:
    """[offer] the MW taken. With none taken, ``to_floor_mw[bus]`` is the change."""
    network = preview.study.system.network
    topology = preview.connections.topology
    rating_mw = preview.flow_limits_mw if terms.rating_mw is None else terms.rating_mw

    scale = dearest_price(preview)
    program = HighsProgram()
    taken = program.add_columns(offers.size_mw)
    program.add_cost(offers.price / scale * taken)
    if terms.starts:
        _keep_minimum_outputs(program, taken, terms.starts)
    need_mw = min(max(-to_floor_mw.sum(), 0), offers.size_mw.sum())  # Ramps may forbid a balance.
    program.add_rows(taken.sum().between(need_mw, need_mw), are_distinct=True)
    is_limited = np.zeros(len(rating_mw), dtype=bool)
    while len(bus):
        _run(program, is_milp=terms.starts is not None)
        taken_mw = program.value(taken)
        change_mw = to_floor_mw + np.bincount(bus, taken_mw, len(to_floor_mw))
        flows_mw = preview.flows_mw + topology.reroute(network.transfer(change_mw))
        broken = np.flatnonzero((np.abs(flows_mw) > rating_mw + _NEGLIGIBLE_MW) & ~is_limited)
        if not len(broken):
            return taken_mw
        is_limited[broken] = True
        factors = network.ptdf_columns_in(topology, broken)
        floor_flows_mw = preview.flows_mw[broken] + to_floor_mw @ factors
        flows = factors[bus].T @ taken + floor_flows_mw
        _limit_lines(program, flows, rating_mw[broken], terms.overload / scale)
    return np.zeros(0)


def _keep_minimum_outputs(program: HighsProgram, taken: Linear, starts: Starts) -> None:
    """HiGHS's own semi-continuous columns fail on an answer that is within its tolerances."""
    offer = np.flatnonzero(starts.least_mw > 0)
    if not len(offer):
        return
    runs = program.add_columns(np.ones(len(offer)))
    program.set_integer(runs, True)
    ends_mw = np.column_stack([starts.least_mw, starts.most_mw])[offer]
    above_ends = taken[offer, None] - ends_mw * runs[:, None]
    is_between = above_ends.between(np.array([0, -np.inf]), np.array([np.inf, 0]))
    program.add_rows(is_between, are_distinct=True)


def _limit_lines(program: HighsProgram, flows: Linear, rating_mw: Floats, price: float) -> None:
    """Each may be overloaded either way, at the price."""
    overloads = program.add_columns(np.full((len(rating_mw), 2), np.inf))
    program.add_cost(price * overloads)
    within_mw = flows + overloads @ np.array([1.0, -1.0])
    program.add_rows(within_mw.between(-rating_mw, rating_mw), are_distinct=True)


def _run(program: HighsProgram, is_milp: bool) -> None:
    try:
        program.solve_simple(is_milp)
    except SolverFailure as error:
        raise UnsolvedError(
            f"The solver failed to redispatch during a run ({error})."
            " Look for prices, reactances or limits of extreme size."
        ) from None
