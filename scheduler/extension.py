"""A user's own linear constraints and costs: ``schedule(study, extend=function)``.

The function runs once, on variables of its own. A model then puts its columns in their place, and a
plan its values.
"""

import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.study.model import Study
from scheduler.lp.expressions import Comparison, Linear

VARIABLES = ("output_mw", "on", "reserve_up_mw", "reserve_down_mw")

_EXAMPLE = 'model.output_mw["gen:1"].sum() <= 500'
_HOW_TO = (
    "An expression is a vector by hour. Index it, add it to another of the same length, multiply it"
    " by numbers or take its .sum(); then compare it by <=, >= or =="
)


@dataclass(frozen=True, eq=False)
class Extension:
    """Its columns count through an array [one of ``VARIABLES``, hour, unit]."""

    constraints: dict[str, Comparison]
    costs: dict[str, Linear]
    shape: tuple[int, int, int]
    is_elastic: bool = False  # Then it costs only what it misses, to show why it cannot be met.

    @property
    def uses_reserves(self) -> bool:
        expressions = [*self.costs.values(), *(c.difference for c in self.constraints.values())]
        first_column = VARIABLES.index("reserve_up_mw") * self.shape[1] * self.shape[2]
        return any((each.columns >= first_column).any() for each in expressions)

    def hourly_costs(self, values: Floats) -> Floats:
        """[hour] Each term counts in the hour of its variable. Constants are spread evenly."""
        hours = self.shape[1]
        costs = np.zeros(hours)
        for cost in self.costs.values():
            _, hour, _ = np.unravel_index(cost.columns.ravel(), self.shape)
            terms = cost.coefficients * values.flat[cost.columns]
            costs += np.bincount(hour, terms.ravel(), hours) + cost.constant.sum() / hours
        return costs

    def misses(self, values: Floats) -> Iterator[tuple[str, float]]:
        """Each constraint that these values break by more than rounding, and by how much."""
        for name, (difference, lower, upper) in self.constraints.items():
            value = difference.at(values.ravel())
            miss = np.maximum(lower - value, value - upper)
            if (miss > 1e-5 * np.abs(difference.coefficients).sum(axis=-1).clip(min=1)).any():
                yield name, float(miss.max())


class ExtensionModel:
    """What the user's function gets. Its variables go by a unit's id, and are vectors by hour."""

    def __init__(self, study: Study, extension: Extension) -> None:
        self._extension = extension
        columns = Linear.of_columns(np.arange(np.prod(extension.shape)).reshape(extension.shape))
        self.output_mw = _ByUnit(study, columns[VARIABLES.index("output_mw")])
        self.on = _ByUnit(study, columns[VARIABLES.index("on")])
        self.reserve_up_mw = _ByUnit(study, columns[VARIABLES.index("reserve_up_mw")])
        self.reserve_down_mw = _ByUnit(study, columns[VARIABLES.index("reserve_down_mw")])

    def add_constraint(self, name: str, constraint: Comparison) -> None:
        """One row, or a vector of rows. The schedule's ``duals[name]`` has the same shape."""
        if not isinstance(constraint, Comparison):
            kind = type(constraint).__name__
            raise _Refusal(f"{name!r} compares no variables (it is {kind}); write as {_EXAMPLE}")
        difference, lower, upper = constraint
        _check(name, difference, self._extension.constraints)
        if not np.broadcast_to(np.less_equal(lower, upper), difference.shape).all():
            raise _Refusal(f"{name!r} has nothing between its bounds; give the lower one first")
        self._extension.constraints[name] = constraint

    def add_cost(self, name: str, cost: Linear) -> None:
        """The sum of its elements joins the objective."""
        if not isinstance(cost, Linear):
            example = '5 * model.output_mw["gen:1"]'
            raise _Refusal(f"the cost {name!r} is no expression of variables; write as {example}")
        _check(name, cost, self._extension.costs)
        self._extension.costs[name] = cost


class _ByUnit(Mapping[str, Linear]):
    def __init__(self, study: Study, variables: Linear) -> None:
        self._system = study.system
        self._variables = variables

    def __getitem__(self, name: str) -> Linear:
        try:
            element = self._system.find_among(str(name), "gen", "storage")
        except ValueError as error:
            raise _UnknownUnit(str(error)) from None
        return self._variables[:, element - self._system.first_unit]

    def __iter__(self) -> Iterator[str]:
        return iter(self._system.shown_unit_names)

    def __len__(self) -> int:
        return len(self._system.shown_unit_names)


class _Refusal(Exception):
    """Its message names the fix."""


class _UnknownUnit(_Refusal, KeyError):
    pass


def _check(name: object, expression: Linear, known: Mapping[str, object]) -> None:
    if not isinstance(name, str) or name in known:
        raise _Refusal(f"the name {name!r} is taken, or is no text; give each a name of its own")
    if len(expression.shape) > 1:
        raise _Refusal(
            f"{name!r} has the shape {expression.shape}; give its numbers as a flat list, one for"
            " each hour"
        )
    numbers = np.append(expression.coefficients, expression.constant)
    if not (np.abs(numbers) <= 1e12).all():
        raise _Refusal(f"{name!r} has a number that is missing or beyond 1e12; give finite ones")


Extend = Callable[[ExtensionModel], object]


def record(study: Study, extend: Extend) -> Extension:
    """Run the function. A mistake in it raises InputError, with its file and line."""
    if not callable(extend):
        raise InputError.at("", "extend", f"is {extend!r}; give a function that takes the model")
    extension = Extension({}, {}, (len(VARIABLES), study.hours, len(study.grid.units)))
    try:
        returned = extend(ExtensionModel(study, extension))
    except _Refusal as error:
        raise _error_in(error, error.args[0]) from None
    except (TypeError, ValueError, IndexError, AttributeError) as error:
        problem = f"{str(error).strip()}. {_HOW_TO}. The study has {study.hours} hour(s)"
        raise _error_in(error, problem) from error
    if _has_expressions(returned):
        problem = "returns what it should add; pass that to model.add_constraint or model.add_cost"
        raise InputError.at("", "extend", problem)
    return extension


def _has_expressions(value: object) -> bool:
    """A generator counts, since its code has not run."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):  # A comparison is a tuple.
        return any(map(_has_expressions, value))
    return isinstance(value, Linear | Iterator)


def _error_in(error: Exception, problem: str) -> InputError:
    """At the last line that ran in the function's own file."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    if not own:
        return InputError.at("", "extend", f"{error}; give a function that takes the model")
    return InputError.at(own[-1].filename, f"extend, line {own[-1].lineno}", problem)
