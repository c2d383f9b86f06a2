"""The operator, who covers a shortage or a surplus beyond the reserves.

The kernel does that by merit order, and calls for a review here if a line would be overloaded or a
unit could be started. With dynamics it always calls. docs/actions.md gives the rules.
"""

import math

import numpy as np

from agc_sim.engine.events import commitment
from agc_sim.engine.events.cuts import replace_cuts
from agc_sim.engine.manual import NO_CUTS, Cuts
from agc_sim.engine.orders import constant_orders
from agc_sim.engine.relief import Offers, Terms, dearest_price, find_relief, is_overloaded
from agc_sim.engine.run import Run
from agc_sim.engine.trials import Assumptions, Trial
from scenarios.arrays import Floats, Ints

DYNAMIC_REVIEW_S = 60
HARM_FIRST = 1000  # Shedding and overloads weigh this many times their price against fuel.


def keep_watch(run: Run) -> float:
    """Review a spell that it follows, if that is due. Returns when the next review is."""
    status = run.manual().status
    if status["is_engaged"] and run.state.time_s >= status["reviewed_until_s"]:
        review(run)
    return float(status["reviewed_until_s"]) if status["is_engaged"] else math.inf


def review(run: Run, before_run: bool = False) -> None:
    """Decide afresh what is needed. So whatever is no longer needed is unwound."""
    manual = run.manual()
    unaided = Trial(run, _without_operator(run))
    need_mw = unaided.beyond_reserves_mw
    wanted = _units_wanted(run, unaided) if need_mw > 0 else set()
    _start_and_stop(run, wanted, before_run)

    manual.operator_orders = None
    manual.status["ordered_mw"] = 0.0
    cuts = _give_orders(run) if need_mw or _own_units(run) else NO_CUTS
    replace_cuts(run, "operator", "operator", cuts)

    may_start = need_mw > 0 and run.state.centre.plan.arrays.hours["has_units_off"][run.hour]
    manual.status["is_engaged"] = bool(manual.operator_orders or _own_units(run) or may_start)
    manual.status["direction"] = np.sign(need_mw)
    manual.status["since_s"] = -np.inf  # Its delay is over for this spell.
    manual.status["reviewed_until_s"] = _next_review_s(run)


def _next_review_s(run: Run) -> int:
    state = run.state
    if run.model.dynamics:
        return state.time_s + DYNAMIC_REVIEW_S
    return state.script.next_edge_s(state.time_s)


def _own_units(run: Run) -> list[int]:
    return [unit for unit, start in run.manual().starts.items() if start.actor == "operator"]


def _without_operator(run: Run) -> Assumptions:
    state = run.state
    manual = run.manual()
    is_started = manual.arrays.is_started.copy()
    is_started[_own_units(run)] = False
    return Assumptions(
        out=state.grid.out,
        load_step_mw=state.grid.load_step_mw,
        orders=state.centre.correction or state.centre.orders,
        reach=state.centre.reach,
        cuts=[cuts for actor, cuts in manual.cuts.items() if actor != "operator"],
        is_started=is_started,
    )


def _give_orders(run: Run) -> Cuts:
    """Unless the kernel's merit order will do. Returns the cuts that go with them."""
    manual = run.manual()
    assumed = _without_operator(run)._replace(is_started=None)
    by_merit = Trial(run, assumed._replace(with_operator=True))
    if is_overloaded(by_merit):
        unaided = Trial(run, assumed)
        output_mw, cuts = find_relief(unaided, _terms(unaided))
        correction_mw = output_mw - unaided.dispatch_mw
    elif run.model.dynamics:
        released_mw = (by_merit.site_mw - by_merit.site_allowed_mw).tolist()
        cuts = Cuts({}, {}, {site: mw for site, mw in enumerate(released_mw) if mw > 1e-9})
        correction_mw = by_merit.correction_mw
    else:
        return NO_CUTS
    manual.operator_orders = constant_orders(correction_mw)
    beyond_mw = by_merit.beyond_reserves_mw
    covered_mw = beyond_mw - sum(cuts.shed_mw.values()) if cuts.shed_mw else None
    manual.status["ordered_mw"] = by_merit.step["operator_mw"] if covered_mw is None else covered_mw
    return cuts


def _terms(trial: Trial) -> Terms:
    """No move down pays for a move up, so nothing moves only to save fuel."""
    prices = trial.model.prices
    dearest = dearest_price(trial)
    least_mw, most_mw = trial.unit_range_mw()
    return Terms(
        least_mw=least_mw,
        most_mw=most_mw,
        releases_wind=True,
        down_fee=2 * dearest + 1,
        lost_load=HARM_FIRST * max(prices.lost_load, dearest),
        overload=HARM_FIRST * max(prices.overload, dearest / 10),
    )


def _units_wanted(run: Run, unaided: Trial) -> set[int]:
    """For each time at which some unit could be ready, the cheapest cover of those that are."""
    units = _candidates(run, unaided)
    ready_s = np.array([commitment.ready_s(run, unit) for unit in units]).clip(min=run.state.time_s)
    price = _start_prices(run, units, unaided.beyond_reserves_mw)
    most_mw = run.model.study.fleet.max_mw[run.hour, units]
    is_worth_it = price < run.model.prices.lost_load
    wanted = set()
    for time_s in np.unique(ready_s[is_worth_it]):
        is_ready = is_worth_it & (ready_s <= time_s)
        starts = Offers(units[is_ready], most_mw[is_ready], price[is_ready])
        relief = find_relief(unaided, _terms(unaided)._replace(starts=starts))
        wanted |= set(units[relief.output_mw[units] > 1e-6].tolist())
    return wanted


def _candidates(run: Run, unaided: Trial) -> Ints:
    is_off = ~(unaided.plan.scheduled.on[run.hour] | unaided.manual.is_started)
    has_capacity = run.model.study.fleet.max_mw[run.hour] > 0
    units = np.flatnonzero(is_off & has_capacity & ~run.manual().is_held).tolist()
    return np.array([unit for unit in units if not commitment.why_not_start(run, unit)], dtype=int)


def _start_prices(run: Run, candidates: Ints, need_mw: float) -> Floats:
    """Per MWh of the need that each would cover, with its start spread over its minimum up time."""
    study = run.model.study
    units = study.grid.units
    output_mw = np.clip(need_mw, study.fleet.min_mw[run.hour], study.fleet.max_mw[run.hour])
    cost_per_h = units.cost(output_mw, np.ones(len(units), dtype=bool))
    cost_per_h += units.startup_cost / units.min_up_h * ~run.manual().arrays.is_started
    return np.asarray(cost_per_h[candidates] / np.minimum(output_mw[candidates], need_mw))


def _start_and_stop(run: Run, wanted: set[int], before_run: bool) -> None:
    for unit in _own_units(run):
        if unit not in wanted and not commitment.why_not_stop(run, unit):
            commitment.stop(run, unit, "operator")
    for unit in sorted(wanted):
        commitment.start(run, unit, "operator", "operator", at_once=before_run)
