"""Prices from the duals of a solved model: each row's dual, times its sensitivity to the demand."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.model import Study
from scenarios.study.reserve_model import DIRECTIONS
from scheduler.formulation.frequency_prices import FrequencyPrices, frequency_prices
from scheduler.formulation.model import Model
from scheduler.lp.expressions import columns_of
from scheduler.lp.program import Constraint, Optimum
from scheduler.network.flow_constraints import FlowConstraints
from scheduler.prices import NONE, Binding, MarginalPrices
from scheduler.problem import PROXY_CASE, TOLERANCE_MW, Problem

IDLE_RESERVE_MW = 1e-4  # An interior-point solver may leave so much where none is needed.
_CAP_LEEWAY_MW = 1e-3
_LEAST_SHADOW_PRICE = 1e-5  # Below it lies the rounding of an interior-point solver.

Limit = tuple[str, int, int]  # its label, outage and branch, as in ``Binding``


class SecondStageDuals(NamedTuple):
    """What the flows and the corrections after each outage cost at the margin, in one period."""

    flows: FlowConstraints
    per_rating_mw: Floats  # [one of ``flows``] the saving
    per_lost_mw: Floats  # [outage] the cost of losing one more MW of fixed injection
    per_reserve_mw: Floats  # [direction, unit] the saving
    by_outage: Floats  # [direction, outage] the part of that which is no branch's


class PeriodPrices(NamedTuple):
    """One period of ``MarginalPrices``."""

    energy: float
    congestion: Floats
    reserve: Floats
    of_reserves: dict[str, Floats]
    binding: dict[Limit, float]
    of_stored_energy: Floats
    extension_duals: dict[str, Floats]  # the same in every period
    of_inertia: Floats | None = None


def let_caps_give_way(model: Model) -> bool:
    """Let each plant's output move by a hair, at the curtailment price. False if none has a cap.

    With its cap fixed, a curtailed plant could never set a price, though it is the marginal one.
    The duals then have a range, and this picks the one in it that is nearest to the plant's offer.
    """
    problem = model.problem
    site_mw = model.source_mw[:, problem.unit_count :]
    now_mw = problem.output_limits_mw(model.periods)[1][:, problem.unit_count :]
    is_curtailed = now_mw < -TOLERANCE_MW
    if not is_curtailed.any():
        return False
    leeway_mw = _CAP_LEEWAY_MW * is_curtailed
    least_mw = np.maximum(now_mw - leeway_mw, -model.study.sites.forecast_mw[model.periods])
    model.program.set_bounds(site_mw, least_mw, (now_mw + leeway_mw).clip(max=0))
    price = problem.settings.curtailment_price or 0.0
    model.add_hourly_cost("cap_leeway", price * (now_mw - site_mw))
    return True


def find_prices(
    model: Model, problem: Problem, solved: Optimum, stages: Sequence[SecondStageDuals]
) -> list[PeriodPrices]:
    """``solved`` is of the model's program. ``problem`` numbers the outages of ``stages``."""
    duals = _without_idle_requirements(model, solved)
    balance = duals[model.constraints["power_balance"].rows]
    is_on = model.on.at(solved.values) > 0.5
    of_reserves = _reserve_prices(model, duals, is_on, stages)
    extension_duals = {name: duals[each.rows] for name, each in model.extension.items()}
    stored = model.constraints.get("energy")
    periods = []
    for position, stage in enumerate(stages):
        by_flows, by_losses = _second_stage_parts(problem, stage)
        by_requirements = requirements_part(model, duals, position)
        at_reference = _mean_by_load(by_flows, model.study.load_mw[model.periods[position]])
        binding = _binding(model, problem, duals, position, stage)
        prices = PeriodPrices(
            energy=(balance[position] + at_reference) / model.period_h,
            congestion=(by_flows - at_reference) / model.period_h,
            reserve=(by_losses + by_requirements) / model.period_h,
            of_reserves={name: price[position] for name, price in of_reserves.items()},
            binding={limit: price / model.period_h for limit, price in binding.items()},
            of_stored_energy=-duals[stored.rows[position]] if stored else np.empty(0),
            extension_duals=extension_duals,
        )
        if model.frequency:
            of_limits = frequency_prices(model.frequency.rows, solved, position)
            prices = _with_frequency(prices, of_limits, is_on[position])
        periods.append(prices)
    return periods


def _with_frequency(prices: PeriodPrices, of_limits: FrequencyPrices, is_on: Bools) -> PeriodPrices:
    of_reserves = dict(prices.of_reserves)
    for direction, price in of_limits.of_primary.items():
        if (name := f"primary {direction}") in of_reserves:
            of_reserves[name] = of_reserves[name] + price * is_on
    binding = {
        (f"frequency_limits.{key}", outage, NONE): price
        for (key, outage), price in of_limits.binding.items()
        if price > _LEAST_SHADOW_PRICE
    }
    return prices._replace(
        reserve=prices.reserve + of_limits.of_demand,
        of_reserves=of_reserves,
        binding=prices.binding | binding,
        of_inertia=of_limits.of_inertia,
    )


def with_inertia_priced(
    periods: list[PeriodPrices], model: Model, relaxed: Optimum | None
) -> list[PeriodPrices]:
    """By a solution in which units may be partly on. With them held, more is seldom of use."""
    if model.frequency is None:
        return periods
    rows = model.frequency.rows
    return [
        period._replace(of_inertia=relaxed and frequency_prices(rows, relaxed, at).of_inertia)
        for at, period in enumerate(periods)
    ]


def _without_idle_requirements(model: Model, solved: Optimum) -> Floats:
    """[row] the duals. One that asks for nothing may have any up to the cheapest offer: take 0."""
    duals = solved.duals.copy()
    rows = _rows_of(each.constraint for each in model.requirements if each.label)
    rows = rows[duals[rows] != 0]
    duals[rows[_is_idle(model, rows, solved.values)]] = 0
    # A row that adds reserves up passes on to them what their total is worth.
    worth = duals[rows] @ model.program.coefficients(rows)
    sums = _rows_of(each.constraint for each in model.requirements if not each.label)
    # It passes on less where only a part of a unit's reserve counts.
    duals[sums] = np.minimum(duals[sums], -model.program.coefficients(sums).minimum(0) @ worth)
    return duals


def _is_idle(model: Model, rows: Ints, values: Floats) -> Bools:
    """[one of ``rows``] It gets no reserve, and has no unit to keep at 0 MW for want of some."""
    coefficients = model.program.coefficients(rows)
    reserves_mw = values.copy()
    reserves_mw[columns_of(model.source_mw)] = 0
    is_output = np.zeros(len(values))
    is_output[columns_of(model.output_mw[:, model.study.grid.units.shown])] = 1
    has_reserve = coefficients.maximum(0) @ reserves_mw >= IDLE_RESERVE_MW
    limits_output = coefficients.minimum(0) @ is_output < 0
    return np.asarray(~has_reserve & ~limits_output)


def _rows_of(constraints: Iterable[Constraint]) -> Ints:
    return np.sort(np.concatenate([np.arange(0), *(each.rows.ravel() for each in constraints)]))


def _mean_by_load(values: Floats, load_mw: Floats) -> float:
    weights = load_mw.clip(min=0)
    return float(np.average(values, weights=weights if weights.any() else None))


def _second_stage_parts(problem: Problem, stage: SecondStageDuals) -> tuple[Floats, Floats]:
    """[bus] the cost of a MW's flows if no outage cut it off; and what its being cut off adds."""
    network = problem.study.system.network
    by_flows, by_losses = np.zeros((2, len(problem.study.grid.buses)))
    for outage in np.union1d(stage.flows.outage, np.flatnonzero(stage.per_lost_mw)):
        topology = problem.grid_after(outage).topology
        is_own = stage.flows.outage == outage
        branches = stage.flows.branch[is_own]
        per_flow_mw = (stage.per_rating_mw * stage.flows.sign)[is_own]
        own_flows = -network.ptdf_columns_in(topology, branches) @ per_flow_mw
        by_flows += own_flows
        by_losses -= problem.loses_demand(outage) * (own_flows + stage.per_lost_mw[outage])
    return by_flows, by_losses


def requirements_part(model: Model, duals: Floats, position: int) -> Floats:
    """[bus] A MW of demand raises the requirements that go with load, or cover its own loss."""
    part = np.zeros(len(model.study.grid.buses))
    for requirement in model.requirements:
        own = duals[requirement.constraint.rows[position]]
        if requirement.per_load_mw is not None:
            part += own.sum() * requirement.per_load_mw[position]
        if requirement.outages is not None:
            for row in np.flatnonzero(own):
                is_lost = model.problem.loses_demand(requirement.outages[position, row])
                part -= own[row] * requirement.per_lost_mw * is_lost
    return part


def _reserve_prices(
    model: Model, duals: Floats, is_on: Bools, stages: Sequence[SecondStageDuals]
) -> dict[str, Floats]:
    """[period, unit] what a free MW would save, in all rows but those of the unit's own limits."""
    rows = _rows_of([*(each.constraint for each in model.requirements), *model.extension.values()])
    rows = rows[duals[rows] != 0]
    worth = duals[rows] @ model.program.coefficients(rows)
    starts = {each.kind: each.after_start_mw > -np.inf for each in model.study.reserves.products}
    prices = {}
    for (product, direction), reserve_mw in model.reserves_mw.items():
        price = worth[columns_of(reserve_mw)]
        if product == "secondary":
            price += [stage.per_reserve_mw[DIRECTIONS.index(direction)] for stage in stages]
        can_hold = model.program.upper_bounds(reserve_mw) > 0
        can_hold &= is_on | starts.get((product, direction), False)
        prices[f"{product} {direction}"] = np.where(can_hold, price, 0.0) / model.period_h
    return prices


def _binding(
    model: Model, problem: Problem, duals: Floats, position: int, stage: SecondStageDuals
) -> dict[Limit, float]:
    shadow_prices: dict[Limit, float] = defaultdict(float)
    outages = problem.listed[stage.flows.outage]
    if problem.listed_from:
        outages[stage.flows.outage == PROXY_CASE] = NONE
    for outage, branch, price in zip(outages, stage.flows.branch, stage.per_rating_mw, strict=True):
        shadow_prices["flow", outage, branch] += price
    for label, outages, prices in _reserve_rows(model, duals, position, stage):
        for row in np.flatnonzero(prices):
            shadow_prices[label, outages[row], NONE] += prices[row]
    return {limit: price for limit, price in shadow_prices.items() if price > _LEAST_SHADOW_PRICE}


def _reserve_rows(
    model: Model, duals: Floats, position: int, stage: SecondStageDuals
) -> Iterator[tuple[str, Ints, Floats]]:
    """Labels, outages and shadow prices. An outage that loses no power counts as the base case."""
    problem = model.problem
    as_listed = np.arange(problem.outage_count) * problem.loses_power
    for direction, prices in zip(DIRECTIONS, stage.by_outage, strict=True):
        yield f"{direction} reserve", as_listed, prices
    for each in model.requirements:
        if each.label:
            prices = duals[each.constraint.rows[position]]
            outages = np.full(len(prices), NONE)
            if each.outages is not None:
                outages = as_listed[each.outages[position]]
            yield each.label, outages, prices


def of_all_hours(study: Study, priced: Iterable[tuple[Ints, PeriodPrices]]) -> MarginalPrices:
    """From the periods that were priced, each with the hours of the study that it stands for."""
    energy = np.full(study.hours, np.nan)
    congestion, reserve = np.full((2, *study.load_mw.shape), np.nan)
    of_reserves: dict[str, Floats] = defaultdict(lambda: np.full(study.fleet.status.shape, np.nan))
    of_stored_energy = np.full((study.hours, len(study.storage)), np.nan)
    of_inertia = np.full((study.hours, len(study.area_numbers)), np.nan)
    binding = []
    for hours, period in priced:
        energy[hours] = period.energy
        congestion[hours] = period.congestion
        reserve[hours] = period.reserve
        of_stored_energy[hours] = period.of_stored_energy
        if period.of_inertia is not None:
            of_inertia[hours] = period.of_inertia
        for name, prices in period.of_reserves.items():
            of_reserves[name][hours] = prices
        binding += [(h, *limit, price) for h in hours for limit, price in period.binding.items()]
    return MarginalPrices(
        energy=energy,
        congestion=congestion,
        reserve=reserve,
        of_reserves=dict(of_reserves),
        binding=Binding.of(binding),
        of_stored_energy=of_stored_energy,
        of_inertia=of_inertia if study.frequency_limits else None,
    )
