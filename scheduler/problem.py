"""The scheduling problem's data: its outages and errors, and the flows that follow from them.

The decisions are the output of *sources*: the units, and then each site's scheduled curtailment as
a negative output. All other injections are *fixed*. The caps are given, and the bounds are on the
errors that pass them. Only the model that chooses caps may curtail more, and narrow the bounds.
"""

import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.model import FREE, Study
from scenarios.study.security_model import Bounds
from scenarios.study.settings import ScheduleSettings
from scenarios.system import PostContingencyGrid
from scheduler.decision import WHOLE_BOUNDS, BoundShares, Decision
from scheduler.extension import Extension
from scheduler.frequency.tangents import Tangent
from scheduler.frequency.trips import Trips
from scheduler.least_total import least_total_slopes_mw
from scheduler.network import worst_flows
from scheduler.network.flow_constraints import NO_CONSTRAINTS, FlowConstraints
from scheduler.network.outage_effects import FixedLosses, outage_arrays, steady_infeed_mw
from scheduler.network.worst_flows import HIGH, KINK, KNOTS, LOW
from scheduler.time_limit import NO_LIMIT, TimeLimit

TOLERANCE_MW = 1e-6
LONG_HORIZON_H = 168  # Beyond it, hours are not set up and solved one by one.
PROXY_CASE = 1  # on a shortlist of outages: the intact grid, with the ratings for after an outage
_BATCH_VALUES = 500_000  # Outages are screened in batches, so memory never grows with all of them.

Hours = range | list[int]  # those of the study that are solved together


class LinearFlows(NamedTuple):
    """Flow constraints' MW over the rating, as an affine function of output and correction."""

    ptdf: Floats  # [constraint, source] in its direction, as if the outage lost no source
    constant_mw: Floats
    errors_mw: Floats  # what the worst errors with this total add
    per_total_error: Floats  # the slope of that in the total
    site_ptdf: Floats  # [constraint, site] in its direction; 0 for a site that is lost


@dataclass(frozen=True, eq=False)
class Options:
    """How a problem is posed, beyond what its study says."""

    period_h: float = 1.0  # the length of each of the study's "hours" in the formulation
    shortfall_price: float | None = None  # a MW. With one, reserves and energy may fall short.
    chooses_caps: bool = False
    one_sided: Bounds | None = None  # then: the bounds with every upward error cut off
    chooses_modes: bool = False  # of stores and links, even where the commitment is given
    is_approximate: bool = False  # If so, the last few cuts may be left out.
    is_relaxed: bool = False  # If so, a unit may be partly on.
    likely_on: Bools | None = None  # [hour, unit] a commitment to start from
    has_hasty_caps: bool = False  # The time ran out as they were chosen.
    expected_overload_mw: float = np.inf  # over all hours, by the model that chose the caps
    is_window: bool = False
    first_hour: int = 0  # of a window, in the whole horizon
    extension: Extension | None = None
    with_prices: bool = False
    is_real_time: bool = False  # One model then serves many problems: see ``formulation.update``.

    def __post_init__(self) -> None:
        if not 0 < self.period_h < np.inf:
            raise ValueError(f"period_h must be above 0 and finite, not {self.period_h}")


DEFAULT_OPTIONS = Options()


class Problem:
    """Outages are numbered as the study's contingencies are, so 0 is the base case.

    A *group* is the outages whose rows of the table share their participation factors.
    """

    def __init__(
        self,
        study: Study,
        bounds: Bounds,
        limit: TimeLimit = NO_LIMIT,
        options: Options = DEFAULT_OPTIONS,
    ) -> None:
        system = study.system
        self.study = study
        self.bounds = bounds
        self.limit = limit
        self.settings = study.schedule
        self.unit_count = len(study.grid.units)
        self.source_count = self.unit_count + len(study.sites)
        self.outage_count = len(study.security.contingencies)
        self.listed_from: Problem | None = None  # the whole problem, if this has a shortlist
        self.listed = np.arange(self.outage_count)  # [outage] its number in ``whole``
        self.options = options
        self.is_long = study.hours > LONG_HORIZON_H
        self.optimises_commitment = bool((study.fleet.status == FREE).any())

        # What is left after each outage, and what is lost.
        grids_left = []
        for outage in study.security.contingencies:
            limit.check()
            grids_left.append(system.without(outage.elements))
        self._losses = FixedLosses(study, grids_left, areas_have_forecasts=options.is_real_time)
        self.live_sources = np.array([np.append(left.units, left.sites) for left in grids_left])
        self.live_sources |= ~self.live_sources[0]  # What the base case lacks cannot be lost.
        self.loses_source: Bools = np.asarray(~self.live_sources.all(axis=1))  # [outage]
        self.loses_power: Bools = self.loses_source | (self._losses.counts > 0)
        self.outages = outage_arrays(study, grids_left, self._losses, self.live_sources)

        self.trips = Trips(study) if study.frequency_limits else None
        self.frequency_tangents: dict[bytes, list[Tangent]] = {}  # so far, by their responders

        self._steady_mw = steady_infeed_mw(study, grids_left[0])
        self._site_shares = system.site_shares(grids_left[0].loads)
        self._find_fixed_injections()

        # The form of each outage's row in the table.
        self.has_offset = self._rows_with_offset()
        self._form_groups()
        # A rule secures only the outages that leave every injection as it is.
        self.is_secured: Bools = ~self.loses_power | (not self.settings.is_by_rule)  # [outage]

    def _find_fixed_injections(self) -> None:
        """[hour, bus], with their flows, and what each outage loses of them."""
        study = self.study
        self.fixed_mw = self._steady_mw - study.load_mw
        self.fixed_mw += study.sites.forecast_mw @ self._site_shares
        self._fixed_flows_mw = study.system.network.flows(self.fixed_mw)
        self._lost_at_buses_mw = self._losses.at_buses_mw(study)
        self.lost_fixed_mw = self._losses.by_outage_mw(self._lost_at_buses_mw)

    @property
    def whole(self) -> "Problem":
        return self.listed_from or self

    @property
    def chooses_modes(self) -> bool:
        """Whether stores and lossy links must each choose a direction, which takes a MILP."""
        is_wanted = self.optimises_commitment or self.options.chooses_modes
        return is_wanted and (len(self.study.storage) > 0 or bool(self.study.links.can_waste.any()))

    @property
    def period_lengths_h(self) -> Floats:
        """[hour] The first is shorter in a plan that begins within it."""
        lengths_h = self.study.hour_lengths_h
        period_h = self.options.period_h
        return np.where(lengths_h < 1, np.minimum(lengths_h, period_h), period_h)

    @property
    def withstood(self) -> Bounds:
        """The errors for which the flows must be within their ratings."""
        return self.bounds.with_no_error() if self.settings.is_by_rule else self.bounds

    @property
    def has_corrections(self) -> bool:
        """Whether the table may ever call on reserves."""
        has_errors = (self.bounds.high_mw > self.bounds.low_mw).any()
        return bool(has_errors or self.loses_power.any() or self.has_offset.any())

    @property
    def has_integers(self) -> bool:
        return (self.optimises_commitment or self.chooses_modes) and not self.options.is_relaxed

    @property
    def gap(self) -> float:
        """For the MILP. One that only chooses the stores' modes is easy to solve closely."""
        return self.settings.gap if self.optimises_commitment else min(self.settings.gap, 1e-5)

    def with_options(self, options: Options) -> "Problem":
        """This copy and the next four share the outages' data, which take long to calculate."""
        other = copy.copy(self)
        other.options = options
        return other

    def with_bounds(self, bounds: Bounds, likely_on: Bools | None) -> "Problem":
        other = self.with_options(replace(self.options, likely_on=likely_on))
        other.bounds = bounds
        return other

    def with_conditions(self, study: Study, bounds: Bounds) -> "Problem":
        """``study`` may have other loads, forecasts, limits and a given commitment."""
        other = copy.copy(self)
        other.study = study
        other.bounds = bounds
        Problem._find_fixed_injections(other)
        return other

    def with_settings(self, settings: ScheduleSettings) -> "Problem":
        """They must give the table's rows the same form."""
        other = copy.copy(self)
        other.settings = settings
        return other

    def with_extra_rating(self, extra_mw: Floats) -> "Problem":
        """[branch] after any outage."""
        normal_mw, after_outage_mw = self.outages.ratings_mw
        ratings_mw = np.array([normal_mw, after_outage_mw + extra_mw])
        other = copy.copy(self)
        other.outages = self.outages._replace(ratings_mw=ratings_mw)
        return other

    def of_outages(self, outages: Ints, extra_rating_mw: Floats) -> "Problem":
        """With only the base case, the proxy case, and these outages with the extra rating."""
        normal_mw, after_outage_mw = self.outages.ratings_mw
        ratings_mw = np.array([normal_mw, after_outage_mw, after_outage_mw + extra_rating_mw])
        by_outage = {name: getattr(self.outages, name) for name in worst_flows.BY_OUTAGE}
        listed = np.append([0, 0], outages).astype(np.int64)
        part = copy.copy(self)
        part.listed_from = self
        part.listed = listed
        part.outage_count = len(listed)
        part.live_sources = self.live_sources[listed]
        part.loses_source = self.loses_source[listed]
        part.loses_power = self.loses_power[listed]
        part.is_secured = self.is_secured[listed]
        part.has_offset = self.has_offset[listed]
        part.lost_fixed_mw = self.lost_fixed_mw[:, listed]
        part.outages = self.outages._replace(
            ratings_mw=ratings_mw, **{name: values[listed] for name, values in by_outage.items()}
        )
        Problem._form_groups(part)
        return part

    def grid_after(self, outage: int) -> PostContingencyGrid:
        contingency = self.study.security.contingencies[self.listed[outage]]
        return self.study.system.without(contingency.elements)

    def loses_demand(self, outage: int) -> Bools:
        """[bus] Where an outage cuts off only empty buses, its row has no way to lose demand."""
        return np.asarray(~self.grid_after(outage).loads & self.loses_power[outage])

    def extra_rating_mw(self, outage: Ints, branch: Ints) -> Floats:
        """What ``of_outages`` added, for each outage and branch."""
        ratings_mw = self.outages.ratings_mw[:, branch]
        return np.where(outage > PROXY_CASE, ratings_mw[-1] - ratings_mw[PROXY_CASE], 0.0)

    def _rows_with_offset(self) -> Bools:
        """[outage] True where the optimisation chooses the offset. Elsewhere it is 0."""
        has_offset: Bools = self.loses_source & (self.settings.method == "convex")
        if self.settings.rows_are_free:
            has_offset |= self.loses_power
            has_offset[1:] |= self.study.security.redispatch
        return has_offset

    def _form_groups(self) -> None:
        """The outages with no factors of their own join the base case in group 0."""
        has_own_factors = self.loses_source | (not self.settings.shares_vectors)
        has_own_factors[0] = False
        self.group: Ints = np.where(has_own_factors, np.cumsum(has_own_factors), 0)  # [outage]
        self.first_of_group = np.unique(self.group, return_index=True)[1]
        self.group_count = len(self.first_of_group)

    def output_limits_mw(self, hours: int | Hours) -> tuple[Floats, Floats]:
        """[..., source] the least and the most output of each source while it runs."""
        fleet = self.study.fleet
        forecast_mw = self.study.sites.forecast_mw[hours]
        curtailed_mw = (forecast_mw - self.bounds.caps_mw[hours]).clip(min=0)
        most_curtailed_mw = forecast_mw if self.options.chooses_caps else curtailed_mw
        least_mw = np.hstack([fleet.min_mw[hours], -most_curtailed_mw])
        most_mw = np.hstack([fleet.max_mw[hours], -curtailed_mw])
        return least_mw, most_mw

    def cost_of_caps(self, hours: Hours) -> float:
        """Of what the given caps are expected to withhold. No decision changes it."""
        withheld_mw = self.study.withheld_mw(self.bounds.caps_mw[hours], hours)
        return float((self.settings.curtailment_price or 0.0) * withheld_mw.sum())

    def lost_mw(self, hour: int, output_mw: Floats | None = None) -> Floats:
        """[outage] the net injection lost: the fixed part, and the sources' if these are given."""
        lost_mw: Floats = self.lost_fixed_mw[hour]
        if output_mw is None:
            return lost_mw
        return np.asarray(lost_mw + ~self.live_sources @ output_mw)

    def shift_mw(self, hour: int, output_mw: Floats) -> Floats:
        """(3): a row with no offset takes what it loses as part of the mismatch."""
        return np.where(self.has_offset, 0.0, -self.lost_mw(hour, output_mw))

    def knots_mw(
        self, hour: int, shift_mw: Floats | float = 0.0, bound_shares: BoundShares | None = None
    ) -> Floats:
        """[outage, knot] the connected sites' total error: lowest, at the kink, and highest."""
        knots = np.empty((self.outage_count, len(KNOTS)))
        for knot in (LOW, HIGH):
            if bound_shares:
                per_low_mw, per_high_mw = self.knot_slopes_mw(hour, knot, bound_shares)
                knots[:, knot] = per_low_mw @ bound_shares.low + per_high_mw @ bound_shares.high
            else:
                knots[:, knot] = self._extreme_mw(self.withstood, hour, knot)
        knots[:, KINK] = np.clip(-shift_mw, knots[:, LOW], knots[:, HIGH])
        return knots

    def _extreme_mw(self, bounds: Bounds, hour: int, knot: int) -> Floats:
        """[outage] the LOW or the HIGH knot."""
        live = self.live_sources[:, self.unit_count :]
        low_mw = bounds.low_mw[hour]
        high_mw = bounds.high_mw[hour]
        if knot == LOW:
            return np.asarray(
                np.maximum(live @ low_mw, bounds.total_low_mw[hour] - ~live @ high_mw)
            )
        return np.asarray(np.minimum(live @ high_mw, bounds.total_high_mw[hour] - ~live @ low_mw))

    def knot_slopes_mw(
        self, hour: int, knot: int, near: BoundShares = WHOLE_BOUNDS
    ) -> tuple[Floats, Floats]:
        """[outage, site] how the LOW or HIGH knot goes with the low and the high bound shares.

        Where lower caps only narrow the bounds, the LOW knot is exact at ``near``. Otherwise the
        sites share a knot in proportion to their bounds. That is the approximation.
        """
        bounds = self.withstood
        live = self.live_sources[:, self.unit_count :]
        one_sided = self.options.one_sided
        if knot == LOW and one_sided is None:
            return least_total_slopes_mw(bounds, hour, live, near)
        size_mw = live * np.abs((bounds.low_mw if knot == LOW else bounds.high_mw)[hour])
        shares = size_mw / size_mw.sum(axis=1, keepdims=True).clip(min=1e-300)
        parts_mw = self._extreme_mw(bounds, hour, knot)[:, None] * shares
        if knot == HIGH or one_sided is None:
            return np.zeros(parts_mw.shape), parts_mw
        # An upward error that is cut off no longer offsets the other sites' downward ones.
        wider_mw = self._extreme_mw(one_sided, hour, LOW)[:, None] * shares
        wider_mw = wider_mw.clip(-size_mw, parts_mw)
        return wider_mw, parts_mw - wider_mw

    def overloads(
        self,
        hour: int,
        decision: Decision,
        outages: Ints,
        knots_mw: Floats,
        regulating: Ints,
        corrections_mw: Floats,
    ) -> FlowConstraints:
        """The violated constraints, given corrections [outage, knot, regulating unit]."""
        conditions = self._conditions(hour, decision.bound_shares)
        flows_mw = conditions.fixed_flows_mw + decision.output_mw @ self.outages.source_ptdf
        regulating_ptdf = self.outages.source_ptdf[regulating]
        batch_size = max(_BATCH_VALUES // max(len(KNOTS) * len(flows_mw), 1), 1)
        found = []
        secured = np.flatnonzero(self.is_secured[outages])
        for start in range(0, len(secured), batch_size):
            self.limit.check()
            batch = secured[start : start + batch_size]
            rows = worst_flows.overloads(
                self.outages,
                conditions,
                flows_mw,
                decision.output_mw,
                outages[batch],
                knots_mw[batch],
                _flows_mw(corrections_mw[batch], regulating_ptdf),
                TOLERANCE_MW,
            )
            found.append(rows)
        return FlowConstraints.from_rows(np.concatenate(found)) if found else NO_CONSTRAINTS

    def is_within_ratings(self, hour: int, output_mw: Floats) -> bool:
        """With no error and no correction, after each outage that loses no power."""
        flows_mw = self._fixed_flows_mw[hour] + output_mw @ self.outages.source_ptdf
        return worst_flows.are_within(self.outages, self.loses_power, flows_mw, TOLERANCE_MW)

    def linearise(
        self, hour: int, constraints: FlowConstraints, bound_shares: BoundShares | None = None
    ) -> LinearFlows:
        conditions = self._conditions(hour, bound_shares)
        parts = worst_flows.linearise(
            self.outages,
            conditions,
            constraints.outage,
            constraints.branch,
            constraints.sign,
            constraints.total_mw,
        )
        return LinearFlows(*parts)

    def _conditions(self, hour: int, bound_shares: BoundShares | None) -> worst_flows.Conditions:
        bounds = self.withstood
        return worst_flows.Conditions(
            fixed_flows_mw=self._fixed_flows_mw[hour],
            lost_mw=np.ascontiguousarray(self._lost_at_buses_mw[hour]),
            low_mw=bounds.low_mw[hour] * (bound_shares.low if bound_shares else 1.0),
            high_mw=bounds.high_mw[hour] * (bound_shares.high if bound_shares else 1.0),
        )


def _flows_mw(corrections_mw: Floats, ptdf: Floats) -> Floats:
    """[outage, knot, branch]. One large product of matrices is faster than one for each outage."""
    outages, knots, units = corrections_mw.shape
    flows_mw = corrections_mw.reshape(outages * knots, units) @ ptdf
    return flows_mw.reshape(outages, knots, ptdf.shape[1])
