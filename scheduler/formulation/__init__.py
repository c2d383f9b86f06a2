"""The first stage of the optimisation: dispatch, commitment and reserves, as a list of parts.

A part is a file of this folder. Its ``add_to(model)`` adds named variables, constraints and costs.
If these tie one period to another, it also has ``links_periods(problem)``. If they ask for reserves
that the table need not use, it has ``holds_reserves(problem)``. Every method builds from this list,
and adds the flows after each contingency in its own way.

The real-time dispatch keeps one model, and gives it new loads, forecasts and limits every few
minutes. A part whose rows have those on their right-hand side also has ``right_sides(model)``.

``guarantee`` checks schedules against its own statement of the limits, and may not import these.
"""

from importlib import import_module
from types import ModuleType

from scheduler.formulation.model import Model
from scheduler.lp.highs_program import RepeatedProgram
from scheduler.lp.program import Program
from scheduler.problem import Hours, Problem

# Where several schedules cost the same, this order decides among them.
PARTS = [
    "energy_cost",
    "curtailment",
    "reserve_products",
    "reserves",
    "merit_order",
    "balance",
    "reserve_requirements",
    "commitment",
    "storage",
    "links",
    "frequency",
    "extension",
]


def build(problem: Problem, periods: Hours, program: Program, tangent_count: int) -> Model:
    """With a ``tangent_count`` of 0, the program gets the quadratic costs as they are."""
    is_asked = holds_reserves(problem) or bool(problem.study.reserves.products)
    model = Model(problem, periods, program, tangent_count, is_asked or problem.has_corrections)
    for part in _parts():
        part.add_to(model)
    if problem.options.shortfall_price is not None:
        model.shortfalls.allow(problem.options.shortfall_price * model.period_h)
    return model


def update(model: Model, problem: Problem, program: RepeatedProgram) -> None:
    """Have a real-time model state this problem. Its variables' bounds are left to the caller."""
    model.problem = problem
    model.study = problem.study
    for part in _parts():
        for name, values in part.right_sides(model) if hasattr(part, "right_sides") else ():
            program.set_right_side(model.constraints[name], values)


def linked_spans(problem: Problem) -> list[range]:
    """The spans of periods that must be solved together."""
    count = problem.study.hours
    if _any_part("links_periods", problem):
        return [range(count)]
    return [range(period, period + 1) for period in range(count)]


def holds_reserves(problem: Problem) -> bool:
    """Whether a plan must keep all the reserves of the first stage."""
    return _any_part("holds_reserves", problem)


def places_reserves(problem: Problem) -> bool:
    """Whether a part other than the requirements holds reserves. They must then stay in place."""
    return _any_part("holds_reserves", problem, other_than="reserve_requirements")


def _any_part(question: str, problem: Problem, other_than: str = "") -> bool:
    parts = [part for name, part in zip(PARTS, _parts(), strict=True) if name != other_than]
    return any(getattr(part, question)(problem) for part in parts if hasattr(part, question))


def _parts() -> list[ModuleType]:
    return [import_module(f"{__name__}.{name}") for name in PARTS]
