"""Solve the extensive form, and add its flow constraints as they are found violated."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from scenarios.errors import InputError, printable
from scheduler import formulation
from scheduler.errors import NoSolution, OutOfTime, SolverFailure, UnsuitableSolver
from scheduler.formulation.frequency_rows import Cut
from scheduler.formulation.model import Model
from scheduler.lp.cvxpy_program import CvxpyProgram
from scheduler.methods.extensive_form.second_stage import FixedValues, SecondStage
from scheduler.network.flow_constraints import NO_CONSTRAINTS, FlowConstraints
from scheduler.pricing import PeriodPrices, find_prices, let_caps_give_way, with_inertia_priced
from scheduler.problem import Problem
from scheduler.time_limit import Deadline

# No open solver takes whole numbers with a quadratic cost. So many tangents take its place.
TANGENTS = 400


class ExtensiveForm:
    """Keeps the flow constraints found so far, since they tend to matter in the next solve."""

    program: CvxpyProgram  # of the last solve
    model: Model

    def __init__(self, problem: Problem, deadline: Deadline, priced: Model | None = None) -> None:
        """With ``priced``, it solves that model again for its duals, with its choices held."""
        self._priced = priced
        self.problem = problem
        self.deadline = deadline
        self.constraints: dict[int, FlowConstraints] = {}  # by hour
        self.frequency_cuts: list[Cut] = []  # of the hours last solved
        self.notes: set[str] = set()

    def solve(self, hours: range, fixed: Sequence[FixedValues] = ()) -> list[SecondStage]:
        """Solve, add the flow constraints that the solution breaks, and repeat until none is."""
        inherited = self.constraints.get(hours[0] - 1, NO_CONSTRAINTS)
        for hour in hours:
            self.constraints.setdefault(hour, inherited)
        most_per_branch = 4
        while True:
            stages = self._build(hours, fixed)
            self._run()
            found = [
                each.violated_constraints().worst_per_branch(most_per_branch) for each in stages
            ]
            if not (self._cut_for_frequency() or any(len(new) for new in found)):
                return stages
            for stage, new in zip(stages, found, strict=True):
                self.constraints[stage.hour] = stage.constraints + new
            most_per_branch *= 4

    def _cut_for_frequency(self) -> bool:
        """False if the last solution keeps those limits, or there are none."""
        frequency = self.model.frequency
        if frequency is None or not frequency.refine(not self.problem.options.is_relaxed):
            return False
        self.frequency_cuts = [cut for cut, _ in frequency.rows.added]
        return True

    def prices(self, solved: list[SecondStage]) -> list[PeriodPrices]:
        """By hour, for what ``solve`` returned. None if they are not asked for, or not found."""
        problem = self.problem
        if not problem.options.with_prices:
            return []
        prices = self._prices_with_choices_held(solved)
        if not (prices and problem.trips and problem.optimises_commitment):
            return prices
        relaxed = problem.with_options(replace(problem.options, is_relaxed=True))
        again = self._again(relaxed, solved, solver=None, priced=None)
        with suppress(NoSolution, OutOfTime, SolverFailure):
            again.solve(range(solved[0].hour, solved[-1].hour + 1))
            return with_inertia_priced(prices, again.model, again.program.optimum())
        return with_inertia_priced(prices, solved[0].model, None)

    def _again(
        self, problem: Problem, solved: list[SecondStage], solver: str | None, priced: Model | None
    ) -> "ExtensiveForm":
        """For prices, with the constraints that are known."""
        settings = problem.settings.model_copy(update={"solver": solver})
        again = ExtensiveForm(problem.with_settings(settings), problem.limit.regularising, priced)
        again.notes = self.notes
        again.constraints = {stage.hour: stage.constraints for stage in solved}
        again.frequency_cuts = self.frequency_cuts
        return again

    def _prices_with_choices_held(self, solved: list[SecondStage]) -> list[PeriodPrices]:
        model = solved[0].model
        if model.program.duals() is not None and self.problem.bounds.cap_mw is None:
            return _prices_of(solved)
        hours = range(solved[0].hour, solved[-1].hour + 1)
        fixed = [stage.fixed for stage in solved if stage.fixed]
        # Some solvers give no duals at all.
        for solver in dict.fromkeys([self.problem.settings.solver, None]):
            again = self._again(self.problem, solved, solver, priced=model)
            with suppress(NoSolution, OutOfTime, SolverFailure):
                if prices := _prices_of(again.solve(hours, fixed)):
                    return prices
        return []

    def _build(self, hours: range, fixed: Sequence[FixedValues]) -> list[SecondStage]:
        problem = self.problem
        is_milp = problem.has_integers and not self._priced
        tangent_count = TANGENTS if is_milp and not problem.settings.solver else 0
        self.program = CvxpyProgram()
        self.model = formulation.build(problem, hours, self.program, tangent_count)
        for variables in self.model.binaries:
            self.program.set_integer(variables, not problem.options.is_relaxed)
        for cut in self.frequency_cuts:
            if self.model.frequency and cut.period in hours:
                self.model.frequency.rows.add(cut)
        if self._priced:
            for variables, before in zip(self.model.binaries, self._priced.binaries, strict=True):
                chosen = self._priced.program.value(before).round()
                self.program.set_bounds(variables, chosen, chosen)
            let_caps_give_way(self.model)
        return [
            SecondStage(self.model, at, self.constraints[hour], fixed[at] if fixed else None)
            for at, hour in enumerate(hours)
        ]

    def _run(self) -> None:
        problem = self.problem
        solver = problem.settings.solver and problem.settings.solver.upper()
        try:
            self.program.solve(self.deadline, problem.gap, solver, self._note_once)
        except UnsuitableSolver as error:
            why = ", as commitment or a store needs whole numbers" * problem.has_integers
            message = f"{error}{why}; remove it, or use one of {', '.join(error.others)}"
            raise InputError.at(problem.study.source, "schedule.solver", message) from None

    def _note_once(self, note: str) -> None:
        if note not in self.notes:
            self.notes.add(note)
            text = printable(f"{self.problem.study.source}: {note}")
            logging.getLogger("agc_sim").warning("%s", text)


def _prices_of(solved: list[SecondStage]) -> list[PeriodPrices]:
    model = solved[0].model
    optimum = model.program.optimum()
    if optimum is None:
        return []
    return find_prices(model, model.problem, optimum, [stage.duals() for stage in solved])
