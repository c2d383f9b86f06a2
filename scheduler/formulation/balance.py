"""The power balance, equation (5) of the paper."""

from scenarios.arrays import Floats
from scheduler.formulation.model import Model, RightSides


def add_to(model: Model) -> None:
    missing_mw = model.shortfalls.add(model.periods, "energy").sum()
    surplus_mw = model.shortfalls.add(model.periods, "surplus").sum()
    supply_mw = model.source_mw.sum() + missing_mw - surplus_mw
    model.add_constraint("power_balance", supply_mw == _demand_mw(model))


def right_sides(model: Model) -> RightSides:
    yield "power_balance", _demand_mw(model)


def _demand_mw(model: Model) -> Floats:
    demand_mw: Floats = -model.problem.fixed_mw[model.periods].sum(axis=1)
    return demand_mw
