"""The model that the parts add to, and the variables that they share."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.model import FREE
from scenarios.study.reserve_model import DIRECTIONS
from scheduler.lp.expressions import Comparison, Linear, columns_of
from scheduler.lp.program import Constraint, Program
from scheduler.lp.tangents import Tangents
from scheduler.problem import TOLERANCE_MW, Hours, Problem

if TYPE_CHECKING:
    from scheduler.formulation.frequency_cuts import FrequencyCuts

BALANCE_KINDS = ("energy", "surplus")
_FEW_UNIT_PERIODS = 2000

RightSides = Iterator[tuple[str, Floats]]  # each a constraint's name, and all its constant terms

_T = TypeVar("_T")


class Requirement(NamedTuple):
    """Rows [period, row] that ask for reserve, as ``held_mw >= needed_mw``. They set its price."""

    constraint: Constraint
    label: str | None  # among the binding constraints; None for rows that only add reserves up
    per_load_mw: Floats | None = None  # [period, bus] the need's rise per MW of demand there
    outages: Ints | None = None  # [period, row] the outage that each row is for
    per_lost_mw: float = 0.0  # the need's rise per MW of fixed injection that this outage loses


class Model:
    """Variables are [period, unit], for the rows of the study in ``periods``.

    ``source_mw`` is [period, source]: ``output_mw``, and then minus each site's curtailment.
    """

    def __init__(
        self,
        problem: Problem,
        periods: Hours,
        program: Program,
        tangent_count: int,
        has_reserves: bool,
    ) -> None:
        self.problem = problem
        self.study = problem.study
        self.periods = periods
        self.period_h = problem.options.period_h
        self.program = program
        self.variables: dict[str, Linear] = {}
        self.constraints: dict[str, Constraint] = {}
        self.costs: dict[str, Linear] = {}
        self.requirements: list[Requirement] = []
        self.least_error_mw: Linear | None = None  # [period] the total, while caps are chosen
        self.extension: dict[str, Constraint] = {}  # a user's own, by the names that they gave
        self.binaries: list[Linear] = []  # The method makes each of these 0 or 1.
        self.shortfalls = Shortfalls(program, problem)
        self.tangent_count = tangent_count  # for each quadratic cost, to begin with
        self.tangents: Tangents | None = None
        self.frequency: FrequencyCuts | None = None  # The method calls its ``refine``.
        self.bound_shares: tuple[Linear, ...] = ()  # as ``BoundShares``, while caps are chosen

        is_large = len(periods) * problem.unit_count > _FEW_UNIT_PERIODS
        self.is_lean = is_large and not problem.options.is_real_time

        fleet = self.study.fleet
        units = np.s_[:, : problem.unit_count]
        status = fleet.status[periods]
        range_mw = fleet.max_mw[periods] - fleet.min_mw[periods]
        may_hold = (range_mw > 0) & (status != 0) & has_reserves
        self.has_limit_rows = self.rows_for(may_hold | (status == FREE))
        least_mw, most_mw = problem.output_limits_mw(periods)
        least_mw[units] = self._bound_mw(least_mw[units], on_or_off_mw=least_mw[units].clip(max=0))
        most_mw[units] = self._bound_mw(most_mw[units], on_or_off_mw=most_mw[units].clip(min=0))
        self.source_mw = self.add_variables("source_mw", most_mw, least_mw)
        self.output_mw = self.source_mw[units]
        self.on = self.add_variables("on", most=status != 0, least=status == 1)
        most_reserve_mw = np.minimum(range_mw, fleet.reserve_limit_mw) * self.has_limit_rows
        self.reserve_up_mw = self.add_variables("reserve_up_mw", most_reserve_mw)
        self.reserve_down_mw = self.add_variables("reserve_down_mw", most_reserve_mw)
        self.reserves_mw = {  # by product and direction
            ("secondary", "up"): self.reserve_up_mw,
            ("secondary", "down"): self.reserve_down_mw,
        }
        # By direction: the sum of all products, as far as running units hold them.
        self.spinning_mw = {"up": self.reserve_up_mw, "down": self.reserve_down_mw}

    def _bound_mw(self, limit_mw: Floats, on_or_off_mw: Floats) -> Floats:
        """On a unit's output. Where it has no rows for its limits, the bound takes their place."""
        is_on = self.study.fleet.status[self.periods] == 1
        return np.where(self.has_limit_rows, on_or_off_mw, limit_mw * is_on)

    def rows_for(self, is_needed: Bools) -> Bools:
        """A lean model has only the rows that can bind. Any other has them all.

        Such rows still decide among schedules of equal cost, and a small study should get the
        same one from every release. In real time, the next dispatch may need them.
        """
        return np.asarray(is_needed | (not self.is_lean))

    def add_variables(self, name: str, most: ArrayLike, least: ArrayLike = 0.0) -> Linear:
        """In the shape that the two bounds broadcast to."""
        return _register(self.variables, name, self.program.add_columns(most, least))

    def add_constraint(self, name: str, comparison: Comparison) -> Constraint:
        """A row for each element. After a solve, the result has their ``dual``."""
        return _register(self.constraints, name, self.program.add_rows(comparison))

    def while_on(self, limit_mw: Floats) -> Linear | Floats:
        """[period, unit] 0 for a unit that is off. In real time that is known."""
        if self.problem.options.is_real_time:
            return np.asarray(limit_mw * (self.study.fleet.status == 1))
        return limit_mw * self.on

    def other_reserves_mw(self, position: int) -> dict[tuple[str, str], Floats]:
        """[unit] the primary and tertiary reserves in one period of the last solution."""
        return {
            (product, direction): self.program.value(reserve_mw[position])
            for (product, direction), reserve_mw in self.reserves_mw.items()
            if product != "secondary"
        }

    def add_cost(self, name: str, cost: Linear) -> None:
        """The sum of all elements, paid once."""
        self.program.add_cost(_register(self.costs, name, cost))

    def add_hourly_cost(self, name: str, cost_per_h: Linear) -> None:
        """Each element is paid for ``period_h``. So is that of a first period that is cut short."""
        self.add_cost(name, self.period_h * cost_per_h)


def _register(known: dict[str, _T], name: str, item: _T) -> _T:
    if name in known:
        raise ValueError(f"the model has {name!r} already; choose another name")
    known[name] = item
    return item


class Shortfall(NamedTuple):
    """What is missing in one hour."""

    hour: int
    kind: str  # "energy", "surplus", "up", "down", or the name of a requirement or a limit
    outages: Ints
    mw: Linear  # one for each of ``outages``


class Shortfalls:
    """Variables for the energy and the reserves that are lacking. They are 0 until allowed."""

    def __init__(self, program: Program, problem: Problem) -> None:
        self.all: list[Shortfall] = []
        self.priced: list[Linear] = []  # the costs of shortages that have a price of their own
        self._program = program
        self._outage_count = problem.outage_count
        self._counts_only_the_worst = problem.options.is_real_time
        self._price: float | None = None

    def add(self, hours: Hours, kind: str, outages: Ints | None = None) -> Linear:
        """One variable for each of ``outages`` [hour, row]. By default that is the base case."""
        outages = np.zeros((len(hours), 1), dtype=np.int64) if outages is None else outages
        outages = outages[:, :1] if self._counts_only_the_worst else outages
        mw = self._program.add_columns(most=np.zeros(outages.shape))
        for position, hour in enumerate(hours):
            self.all.append(Shortfall(hour, kind, outages[position], mw[position]))
        return mw

    def of_kind(self, kind: str) -> Linear:
        """[hour] for a kind with one variable in each."""
        columns = [columns_of(each.mw)[0] for each in self.all if each.kind == kind]
        return Linear.of_columns(np.array(columns))

    def allow(self, reserve_price: float) -> None:
        self._price = reserve_price
        for shortfall in self.all:
            self._program.set_bounds(shortfall.mw, 0.0, np.inf)
            self._program.add_cost(reserve_price * self._weight(shortfall) * shortfall.mw)

    def _weight(self, shortfall: Shortfall) -> float:
        """Missing energy would also replace every outage's reserve, so it must cost more.

        A study's own requirement gives way first.
        """
        if shortfall.kind in BALANCE_KINDS:
            return 10.0 * self._outage_count
        return 1.0 if shortfall.kind in DIRECTIONS else 0.1

    def cost(self) -> float:
        """In the last solution."""
        value = self._program.value
        priced = float(sum(value(cost).sum() for cost in self.priced))
        if self._price is None:
            return priced
        weighted_mw = sum(self._weight(each) * value(each.mw).sum() for each in self.all)
        return priced + float(self._price * weighted_mw)

    def any_in(self, hour: int) -> bool:
        if self._price is None:
            return False
        own = (each.mw for each in self.all if each.hour == hour)
        return any(self._program.value(mw).max() > TOLERANCE_MW for mw in own)
