"""Short-term forecasts of the errors, and bounds around them, given the last known errors.

*Steps* are those of the wind model, counted from the start of the run. A known error need not be
the level of a state. Its chain then starts from the nearest level, and the distance persists.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scenarios.arrays import Floats, Ints
from scenarios.study.model import Study
from scenarios.study.reserve_model import RULE_TAIL
from scenarios.study.security_model import Bounds
from scenarios.wind.caps import through_cap
from scenarios.wind.scenario_discarding import discards
from scenarios.wind.walks import Walks
from scheduler.real_time.intervals import Intervals

_PATHS_IN_A_TAIL = 64  # of the total
_DOUBT = 0.1  # the chance that the paths drawn make one bound too narrow
_MOST_PATHS = 65_536
_SAME_LEVEL_MW = 1e-9


class Known(NamedTuple):
    """The errors [site] in one second. To persist an output, they count from a later forecast."""

    time_s: int
    errors_mw: Floats


class _Start(NamedTuple):
    """What a known error says of the chains."""

    is_possible: NDArray[np.bool_]  # [site, state] At 0 or at capacity, several states look alike.
    offset_mw: Floats  # [site] from their level to the known error


class ShortTermModel:
    """Times are those of a run. ``known_mw`` [site] are the errors in the second ``known_s``.

    No answer depends on an earlier call.
    """

    def __init__(self, study: Study) -> None:
        assert study.intervals
        self._study = study
        self._settings = study.intervals
        self.intervals = Intervals(study)
        self._process = study.errors
        self._are_given = bool(study.given_bounds) and not study.schedule.is_by_rule
        self._powers: dict[int, Floats] = {}

    def mean_errors_mw(self, known_s: int, known_mw: Floats, starts_s: Ints) -> Floats:
        """[interval, site] the mean over each of the intervals that start at these times."""
        step_s = self._process.step_s
        start = self._start(known_s, known_mw)
        shares = self._stationary * start.is_possible
        shares /= shares.sum(axis=1, keepdims=True)
        means_mw = np.tile(np.asarray(known_mw, dtype=float), (len(starts_s), 1))
        for mean_mw, start_s in zip(means_mw, starts_s, strict=True):
            end_s = start_s + self._settings.interval_s
            levels_mw = self._levels_mw(start_s, start)
            for ahead in self._steps_ahead(known_s, start_s):
                if ahead > 0:
                    begins_s = (known_s // step_s + ahead) * step_s
                    lasts_s = min(begins_s + step_s, end_s) - max(begins_s, start_s)
                    later = np.einsum("sa,sab->sb", shares, self._transitions(ahead))
                    change_mw = (later * levels_mw).sum(axis=1) - known_mw
                    mean_mw += change_mw * lasts_s / self._settings.interval_s
        return means_mw

    def bounds(self, known_s: int, known_mw: Floats, start_s: int, expected_mw: Floats) -> Bounds:
        """One row: how far the errors get from ``expected_mw`` [site] within this interval.

        The chance that any interval of an hour leaves its bounds is at most the study's epsilon.
        To persist an output, give as ``known_mw`` its distance from the *interval's* forecast.
        """
        if self._are_given:
            return self._given_bounds(start_s, expected_mw)
        steps = self._steps_ahead(known_s, start_s)
        if steps[-1] == 0 or not len(known_mw):
            return _one_row(np.zeros_like(known_mw), np.zeros_like(known_mw), 0.0, 0.0)
        start = self._start(known_s, known_mw)
        distances_mw = self._levels_mw(start_s, start) - expected_mw[:, None]
        site_rank, total_rank = self._ranks[self._hour(start_s)]
        ends_mw = np.empty((2, len(known_mw)))
        for site, own_mw in enumerate(distances_mw):
            walked = self._walks.walked(site, start.is_possible[site], steps)
            ends_mw[:, site] = own_mw[walked.extreme_states(site_rank)]
        totals_mw = self._totals_mw(distances_mw, start, steps)
        total_low_mw = np.partition(totals_mw.min(axis=0), total_rank)[total_rank]
        total_high_mw = -np.partition(-totals_mw.max(axis=0), total_rank)[total_rank]
        least_low_mw, least_high_mw = self._flicker_mw(start_s, expected_mw)
        return _one_row(
            np.minimum(ends_mw.min(axis=0), least_low_mw),
            np.maximum(ends_mw.max(axis=0), least_high_mw),
            min(total_low_mw, least_low_mw.min()),
            max(total_high_mw, least_high_mw.max()),
        )

    def least_total_mw(
        self, known: Known, start_s: int, expected_mw: Floats, room_mw: Floats
    ) -> float:
        """The total's low bound, for what passes caps ``room_mw`` [site] above the expected output.

        It holds for lower caps too. Given bounds have no paths to tell it, so it is minus infinity.
        """
        steps = self._steps_ahead(known.time_s, start_s)
        if self._are_given or steps[-1] == 0:
            return -np.inf
        start = self._start(*known)
        distances_mw = self._levels_mw(start_s, start) - expected_mw[:, None]
        passed_mw = through_cap(distances_mw, np.zeros(1), room_mw[:, None])
        totals_mw = self._totals_mw(passed_mw, start, steps)
        _, rank = self._ranks[self._hour(start_s)]
        least_low_mw, _ = self._flicker_mw(start_s, expected_mw)
        flicker_mw = through_cap(least_low_mw, np.zeros(1), room_mw).min()
        return float(min(np.partition(totals_mw.min(axis=0), rank)[rank], flicker_mw, 0.0))

    def _totals_mw(self, by_state_mw: Floats, start: _Start, steps: range) -> Floats:
        """[step, path] the sum of these values [site, state] along the walks."""
        totals_mw = np.zeros((len(steps), self._walks.count))
        for site, own_mw in enumerate(by_state_mw):
            walked = self._walks.walked(site, start.is_possible[site], steps)
            totals_mw += own_mw.take(walked.states)
        return totals_mw

    def _flicker_mw(self, start_s: int, expected_mw: Floats) -> tuple[Floats, Floats]:
        """[site] down and up. Real wind also moves by less than the mean gap between two states."""
        gap_mw = self._gaps_mw[self._hour(start_s)]
        floor_mw, ceiling_mw = self._limits_mw(start_s)
        low_mw = np.maximum(-gap_mw, floor_mw - expected_mw)
        high_mw = np.minimum(gap_mw, ceiling_mw - expected_mw)
        return low_mw, high_mw

    def _given_bounds(self, start_s: int, expected_mw: Floats) -> Bounds:
        """They move with the forecast, but no further beyond a plant's limits than they were."""
        given = self._study.given_bounds
        assert given
        hour = self._hour(start_s)
        low_mw = given.low_mw[hour]
        high_mw = given.high_mw[hour]
        floor_mw = self._process.floor_mw[hour]
        ceiling_mw = self._process.ceiling_mw[hour]
        moved_mw = expected_mw + self._above_hourly_mw(start_s)
        return _one_row(
            np.maximum(low_mw, np.minimum(floor_mw, low_mw) - moved_mw),
            np.minimum(high_mw, np.maximum(ceiling_mw, high_mw) - moved_mw),
            given.total_low_mw[hour],
            given.total_high_mw[hour],
        )

    def _hour(self, time_s: int) -> int:
        return int(max(time_s, 0) // 3600 % self._study.hours)

    def _steps_ahead(self, known_s: int, start_s: int) -> range:
        """Those of the interval, counted from the known one."""
        step_s = self._process.step_s
        known = known_s // step_s
        last = (start_s + self._settings.interval_s - 1) // step_s
        return range(max(start_s // step_s - known, 0), max(last - known, 0) + 1)

    def _start(self, known_s: int, known_mw: Floats) -> _Start:
        offsets_mw = known_mw[:, None] - self._process.levels_mw[self._hour(known_s)]
        distances_mw = np.where(self._stationary > 0, np.abs(offsets_mw), np.inf)
        nearest = distances_mw.argmin(axis=1)
        offset_mw = offsets_mw[np.arange(len(nearest)), nearest]
        is_as_near = np.abs(offsets_mw - offset_mw[:, None]) <= _SAME_LEVEL_MW
        return _Start(is_as_near & (self._stationary > 0), offset_mw)

    def _levels_mw(self, start_s: int, start: _Start) -> Floats:
        """[site, state] the error that each state stands for in this interval."""
        floor_mw, ceiling_mw = self._limits_mw(start_s)
        levels_mw = self._process.levels_mw[self._hour(start_s)] + start.offset_mw[:, None]
        return np.asarray(levels_mw.clip(floor_mw[:, None], ceiling_mw[:, None]))

    def _limits_mw(self, start_s: int) -> tuple[Floats, Floats]:
        """[site] the errors at which the output is 0, and at capacity."""
        hour = self._hour(start_s)
        above_mw = self._above_hourly_mw(start_s)
        return self._process.floor_mw[hour] - above_mw, self._process.ceiling_mw[hour] - above_mw

    def _above_hourly_mw(self, start_s: int) -> Floats | float:
        """[site] how far the shape lifts a plant's forecast in this interval."""
        if self._settings.shape == "steps":
            return 0.0
        times_s = np.array([start_s])
        above_mw = self.intervals.levels_mw(times_s) - self.intervals.hourly_levels_mw(times_s)
        return np.asarray(above_mw[0] * self._study.sites.is_plant)

    @cached_property
    def _stationary(self) -> Floats:
        """[site, state] Only the states that pad a small chain have 0."""
        shares = np.zeros(self._process.levels_mw.shape[1:])
        for own, chain in zip(shares, self._process.chains, strict=True):
            own[: len(chain.stationary)] = chain.stationary.clip(min=1e-12)
        return shares

    @cached_property
    def _gaps_mw(self) -> Floats:
        """[hour, site] the mean distance between neighbouring states."""
        sizes = np.array([len(chain.transitions) for chain in self._process.chains])
        return np.asarray(np.ptp(self._process.levels_mw, axis=2) / sizes)

    def _transitions(self, steps: int) -> Floats:
        """[site, from, to] over so many steps."""
        if steps not in self._powers:
            sites, states = self._stationary.shape
            powers = np.zeros((sites, states, states))
            for own, chain in zip(powers, self._process.chains, strict=True):
                size = len(chain.transitions)
                own[:size, :size] = np.linalg.matrix_power(chain.transitions, steps)
            self._powers[steps] = powers
        return self._powers[steps]

    @cached_property
    def _tails(self) -> Floats:
        """[hour, of a site or of the total] the chance of passing one bound in one interval.

        The total sets the reserves, so it gets as much of the risk as all the sites together.
        """
        study = self._study
        if study.schedule.is_by_rule:
            return np.full((study.hours, 2), RULE_TAIL)
        risk = study.epsilon / (study.promise.span_h * self._chances_an_hour())
        sites = len(study.sites)
        return np.outer(risk / 2, [0.5 / sites, 0.5] if sites > 1 else [1.0, 1.0])

    @cached_property
    def _ranks(self) -> Ints:
        """As ``_tails``: how many paths may pass the bound. A rule promises no confidence."""
        doubt = 0.5 if self._study.schedule.is_by_rule else _DOUBT
        used = [[discards(self._walks.count, tail, doubt) for tail in own] for own in self._tails]
        return np.asarray((np.array(used) - 1).clip(min=0))

    def _chances_an_hour(self) -> int:
        """To miss. Intervals that know the same step, and hold the same steps, miss together."""
        lead_s = self._study.short_term_errors.lead_s
        chances = set()
        for start_s in range(0, 3600, self._settings.interval_s):
            steps = self._steps_ahead(start_s - lead_s, start_s)
            if steps[-1]:
                chances.add(((start_s - lead_s) // self._process.step_s, steps))
        return max(len(chances), 1)

    @cached_property
    def _walks(self) -> Walks:
        count = min(_PATHS_IN_A_TAIL / self._tails[:, 1].min(), _MOST_PATHS)
        return Walks(self._process, self._study.schedule.seed, int(count))


def _one_row(low_mw: Floats, high_mw: Floats, total_low_mw: float, total_high_mw: float) -> Bounds:
    """Widened to include 0. The total is held to what the box can reach."""
    low_mw = low_mw.clip(max=0)
    high_mw = high_mw.clip(min=0)
    return Bounds(
        low_mw=low_mw[None],
        high_mw=high_mw[None],
        total_low_mw=np.array([max(min(total_low_mw, 0.0), low_mw.sum())]),
        total_high_mw=np.array([min(max(total_high_mw, 0.0), high_mw.sum())]),
    )
