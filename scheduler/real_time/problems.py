"""The scheduling problem that each dispatch solves: a few intervals, on the grid as it is."""

from dataclasses import replace

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.links import Links
from scenarios.study.model import FREE, Study
from scenarios.study.reserve_model import DIRECTIONS, Reserves
from scenarios.study.security_model import Bounds, Contingency, Security
from scheduler.frequency.trips import loses_more
from scheduler.problem import Options, Problem
from scheduler.real_time.dispatch import Request
from scheduler.real_time.forecast import ShortTermModel
from scheduler.real_time.intervals import Intervals
from scheduler.uncertainty.caps import with_lower_caps


def kept_directions(study: Study) -> tuple[str, ...]:
    """Those in which the units keep the schedule's secondary reserve."""
    if study.dispatch_security == "table":
        return ()
    required = {each.direction for each in study.requirements if each.product == "secondary"}
    return tuple(direction for direction in DIRECTIONS if direction not in required)


def no_bounds(periods: int, sites: int) -> Bounds:
    by_site = np.zeros((periods, sites))
    return Bounds(by_site, by_site, np.zeros(periods), np.zeros(periods))


class Problems:
    """For one set of elements that are out. They keep their numbers, and have no power."""

    def __init__(
        self, study: Study, intervals: Intervals, errors: ShortTermModel, out: frozenset[int]
    ) -> None:
        assert study.dispatch
        self._intervals = intervals
        self._errors = errors
        self._reserves = _reserves(study)
        self.left = study.system.without(out)
        hours = np.zeros(study.dispatch.periods, dtype=np.int64)
        template = study.on_same_grid(
            load_mw=study.load_mw[hours] * self.left.loads,
            sites=replace(study.sites, forecast_mw=study.sites.forecast_mw[hours]),
            fleet=replace(
                study.fleet,
                min_mw=np.tile(study.fleet.min_mw.min(axis=0), (len(hours), 1)),
                max_mw=np.tile(study.fleet.max_mw.max(axis=0), (len(hours), 1)),
                status=np.full((len(hours), len(study.grid.units)), FREE),
                initially_on=None,
                initial=None,
            ),
            storage=replace(study.storage, final_mwh=np.zeros(len(study.storage))),
            links=_widest(study.links, hours),
            reserves=self._reserves.in_hours(hours),
            security=_security(study, out),
            schedule=study.schedule.model_copy(update=_settings(study)),
            dispatch=None,
        )
        options = Options(period_h=intervals.length_s / 3600, is_real_time=True)
        # It has the widest limits of any hour. Its model serves every interval.
        self.template = Problem(template, no_bounds(len(hours), len(study.sites)), options=options)

    def with_efficiency(self, efficiency: Floats) -> Problem:
        """The template, for links with this one [period, link]. It is no bound, but in the rows."""
        study = self.template.study
        links = replace(study.links, efficiency=efficiency)
        return self.template.with_conditions(study.on_same_grid(links=links), self.template.bounds)

    def of_request(self, request: Request) -> Problem:
        """The expected errors are part of its forecasts, also those of the areas."""
        template = self.template.study
        ahead = self._intervals.study_at(request.starts_s)
        forecast_mw = np.minimum(ahead.sites.forecast_mw + request.errors_mw, request.cap_mw)
        load_mw = ahead.load_mw + request.load_step_mw
        load_mw -= np.minimum(request.shed_mw, np.maximum(load_mw, 0))
        study = template.on_same_grid(
            load_mw=(load_mw + request.loss_mw) * self.left.loads,
            sites=replace(ahead.sites, forecast_mw=forecast_mw * self.left.sites),
            fleet=replace(ahead.fleet, status=request.on.astype(np.int64)),
            storage=replace(template.storage, initial_mwh=request.stored_mwh),
            links=ahead.links,
            reserves=self._reserves.in_hours(self._intervals.hours(request.starts_s)),
        )
        bounds = self.template.bounds
        if request.bounds.low_mw.any() or request.bounds.high_mw.any():
            bounds = _of_sites(request.bounds, self.left.sites, len(request.starts_s))
        return self.template.with_conditions(study, bounds)

    def with_caps(self, uncapped: Problem, request: Request, room_mw: Floats) -> Problem:
        """With caps ``room_mw`` [period, site] above the forecast, and the errors that pass them.

        Its bounds hold for any lower cap too, so the program may still choose one.
        """
        study = uncapped.study
        bounds = with_lower_caps(study, uncapped.bounds, study.sites.forecast_mw + room_mw)
        most_absorbed_mw = -(uncapped.bounds.low_mw * np.isfinite(room_mw)).sum(axis=1)
        total_high_mw = uncapped.bounds.total_high_mw + most_absorbed_mw
        asked = (request.known, int(request.starts_s[0]), request.errors_mw[0])
        of_live_mw = np.where(self.left.sites, room_mw, -np.inf)
        least_mw = [self._errors.least_total_mw(*asked, own_mw) for own_mw in of_live_mw]
        bounds = replace(
            bounds,
            total_low_mw=np.maximum(bounds.total_low_mw, least_mw),
            total_high_mw=np.minimum(total_high_mw, bounds.high_mw.sum(axis=1)),
        )
        return uncapped.with_bounds(bounds, None)


def _settings(study: Study) -> dict[str, object]:
    """A rule is among the requirements. With no table, the flows are secured as a rule's are."""
    method = "convex" if study.dispatch_security == "table" else "rule"
    return {"method": method, "rule": None, "vectors": "per-outage", "reserve_cost": "procured"}


def _reserves(study: Study) -> Reserves:
    """The guarantee takes the place of a rule."""
    has_table = study.dispatch_security == "table"
    requirements = tuple(each for each in study.requirements if not (has_table and each.rule))
    kinds = {each.kind for each in requirements}
    if study.frequency_limits and study.frequency_limits.widest_hz:
        kinds |= {("primary", direction) for direction in DIRECTIONS}
    products = tuple(each for each in study.reserves.products if each.kind in kinds)
    return Reserves(requirements, products)


def _security(study: Study, out: frozenset[int]) -> Security:
    """Each contingency comes on top of what is out. Then the ratings after an outage hold."""
    security = study.security
    base, *others = security.contingencies
    contingencies = [base, *(each for each in others if _is_withstood(study, out, each))]
    return Security(
        contingencies=tuple(Contingency(c.name, (*out.union(c.elements),)) for c in contingencies),
        ratings_mw=np.array([security.rating_mw(len(out)), security.outage_rating_mw]),
        redispatch=security.redispatch,
    )


def _is_withstood(study: Study, out: frozenset[int], contingency: Contingency) -> bool:
    """With no table, the flows after one that loses power are left out; its frequency is not."""
    is_of_branches = max(contingency.elements, default=0) < study.system.first_unit
    if study.dispatch_security == "table":
        return True
    if study.dispatch_security == "branches" and is_of_branches:
        return True
    without = study.system.without
    return bool(study.frequency_limits) and loses_more(
        without(out.union(contingency.elements)), without(out)
    )


def _widest(links: Links, hours: Ints) -> Links:
    if not len(links):
        return links
    min_mw = np.tile(links.min_mw.min(axis=0), (len(hours), 1))
    max_mw = np.tile(links.max_mw.max(axis=0), (len(hours), 1))
    return replace(links.part(hours), min_mw=min_mw, max_mw=max_mw)


def _of_sites(bounds: Bounds, is_live: Bools, periods: int) -> Bounds:
    """One row, for every period. The total's widen by what the lost sites could have offset."""
    low_mw = bounds.low_mw * is_live
    high_mw = bounds.high_mw * is_live
    total_low_mw = np.maximum(bounds.total_low_mw - bounds.high_mw @ ~is_live, low_mw.sum())
    total_high_mw = np.minimum(bounds.total_high_mw - bounds.low_mw @ ~is_live, high_mw.sum())
    rows = (low_mw, high_mw, total_low_mw, total_high_mw)
    low_mw, high_mw, total_low_mw, total_high_mw = (each.repeat(periods, axis=0) for each in rows)
    return Bounds(low_mw, high_mw, total_low_mw, total_high_mw)
