"""Solve all the hours of a problem: together, apart, in blocks of equal hours or in windows."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenarios.archive import digest
from scenarios.arrays import Ints
from scenarios.progress import Progress, silent
from scheduler.errors import NoSolution, OutOfTime, SolverFailure
from scheduler.formulation import linked_spans, reserve_products
from scheduler.formulation.links import sends_both_ways
from scheduler.horizon.rolling import solve_windows
from scheduler.methods.benders.decomposition import COLD_START, Benders
from scheduler.methods.solution import Solution
from scheduler.methods.subproblem import Subproblem
from scheduler.problem import TOLERANCE_MW, Hours, Problem
from scheduler.time_limit import Deadline

_SOURCES_PER_BLOCK = 800


@dataclass
class HorizonFailure(Exception):
    """Where solving stopped, and why."""

    cause: NoSolution | OutOfTime | SolverFailure
    problem: Problem
    unsolved: list[range]  # the spans that are left, from the one at fault
    doubt: str = ""  # why a schedule may exist even so


def solve_horizon(
    problem: Problem, deadline: Deadline, progress: Progress = silent
) -> Iterator[Solution]:
    """Solutions that together stand for every hour. Raises HorizonFailure."""
    spans = linked_spans(problem)  # in the order in which they are solved
    is_solved = np.zeros(problem.study.hours, dtype=bool)
    progress("Scheduling", 0, len(is_solved))
    try:
        if has_windows(problem):
            solutions = solve_windows(problem, deadline, _solve_window)
        elif problem.is_long and len(spans) > 1:
            blocks = _blocks_of_equal_hours(problem, _block_size(problem))
            spans = [spans[hour] for block in blocks for hour in block.flat]
            solutions = _solve_blocks(problem, blocks, deadline)
        else:
            solutions = solve_spans(problem, spans, deadline, progress)
        for solution in solutions:
            yield solution
            is_solved[solution.stands_for] = True
            progress("Scheduling", int(is_solved.sum()), len(is_solved))
    except (NoSolution, OutOfTime, SolverFailure) as cause:
        unsolved = [span for span in spans if not is_solved[span.start]]
        raise HorizonFailure(cause, problem, unsolved) from cause


def has_windows(problem: Problem) -> bool:
    return len(linked_spans(problem)[0]) > (problem.settings.window_h or problem.study.hours)


def _solve_window(window: Problem, deadline: Deadline) -> list[Solution]:
    spans = [range(window.study.hours)]
    try:
        return list(solve_spans(window, spans, deadline))
    except (NoSolution, OutOfTime, SolverFailure) as cause:
        doubt = (
            f"This is the window from hour {window.options.first_hour}. It begins as the one before"
            " it ended, and must leave each store at its final_mwh or more. A schedule may yet"
            " exist: raise schedule.look_ahead_h or window_h."
        )
        raise HorizonFailure(cause, window, spans, doubt) from cause


def solve_spans(
    problem: Problem, spans: Sequence[Hours], deadline: Deadline, progress: Progress = silent
) -> Iterator[Solution]:
    """A solution for each of these spans of hours, in turn."""
    if problem.settings.uses_benders:
        solutions = _solve_by_benders(problem, spans, deadline, progress)
    else:
        solutions = _solve_extensive_form(problem, spans, deadline)
    for hours, solution in zip(spans, solutions, strict=True):
        if not problem.chooses_modes and _wastes_energy(solution):
            problem.limit.has_schedule = False
            with_modes = problem.with_options(replace(problem.options, chooses_modes=True))
            yield from solve_spans(with_modes, [hours], deadline, progress)
        else:
            yield solution


def _wastes_energy(solution: Solution) -> bool:
    """A linear program can do that, by running a store or a link both ways at once."""
    if any(sends_both_ways(x.problem, x.hour, x.decision.output_mw) for x in solution.hours):
        return True
    return len(solution.hours[0].problem.study.storage) > 0 and _overfills(solution)


def _overfills(solution: Solution) -> bool:
    problem = solution.hours[0].problem
    study = problem.study
    storage = study.storage
    stores = study.grid.units.stores
    decisions = [subproblem.decision for subproblem in solution.hours]
    output_mw = np.array([each.output_mw for each in decisions])
    up_mw = np.array([each.total_reserve_mw("up") for each in decisions])
    down_mw = np.array([each.total_reserve_mw("down") for each in decisions])
    stretch = problem.period_lengths_h / study.hour_lengths_h  # The study counts in hours.
    stored_mwh = study.stored_mwh(output_mw * stretch[:, None], up_mw, down_mw)
    fullest_mwh = np.maximum(stored_mwh[:-1], stored_mwh[1:])
    fullest_mwh += down_mw[:, stores] * storage.sustain_h * storage.efficiency
    ends_fuller = storage.is_cyclic & (stored_mwh[-1] > stored_mwh[0] + TOLERANCE_MW)
    return bool((fullest_mwh > storage.energy_mwh + TOLERANCE_MW).any() or ends_fuller.any())


def _block_size(problem: Problem) -> int:
    """How many distinct hours share one master problem, and so the cost of setting it up."""
    return (
        max(_SOURCES_PER_BLOCK // problem.source_count, 1) if problem.settings.uses_benders else 1
    )


def _solve_blocks(problem: Problem, blocks: list[Ints], deadline: Deadline) -> Iterator[Solution]:
    """A solution for each block of equal hours, in turn."""
    solved = 0
    try:
        for solution in _solve_first_copies(problem, blocks, deadline):
            yield replace(solution, copies=blocks[solved])
            solved += 1
    except (NoSolution, SolverFailure):
        if len(blocks[solved]) == 1:
            raise
        # Hour by hour, to stop at the one that is at fault.
        yield from _solve_blocks(problem, list(blocks[solved][:, None]), deadline)
        yield from _solve_blocks(problem, blocks[solved + 1 :], deadline)


def _solve_first_copies(
    problem: Problem, blocks: list[Ints], deadline: Deadline
) -> Iterator[Solution]:
    distinct = [block[:, 0].tolist() for block in blocks]
    return solve_spans(problem, distinct, deadline)


def _solve_by_benders(
    problem: Problem, spans: Sequence[Hours], deadline: Deadline, progress: Progress
) -> Iterator[Solution]:
    warm_start = COLD_START
    for done, hours in enumerate(spans):
        span_deadline = deadline
        if problem.settings.overload_price is not None:  # Any point will do, so share the time.
            span_deadline = deadline.share(1 / (len(spans) - done))
        search = Benders(problem, hours, span_deadline, warm_start, progress)
        solution = search.solve()
        warm_start = search.warm_start()
        yield replace(solution, prices=search.prices()) if problem.options.with_prices else solution


def _solve_extensive_form(
    problem: Problem, spans: Sequence[Hours], deadline: Deadline
) -> Iterator[Solution]:
    # CVXPY takes a second to import, and Benders decomposition has no need of it.
    from scheduler.methods.extensive_form.constraint_generation import ExtensiveForm
    from scheduler.methods.heuristic import Heuristic

    solver = ExtensiveForm(problem, deadline)
    for span in spans:
        hours = range(span[0], span[-1] + 1)  # A block has one hour here.
        if problem.settings.method == "heuristic":
            yield Heuristic(solver, hours).solve()
        else:
            solved = solver.solve(hours)
            subproblems = [Subproblem(problem, stage.hour, stage.decision()) for stage in solved]
            program = solver.program
            yield Solution(
                subproblems, program.bound, program.timed_out, prices=solver.prices(solved)
            )


def _blocks_of_equal_hours(problem: Problem, size: int) -> list[Ints]:
    """All hours, in blocks [distinct hour, copy] of at most ``size`` rows.

    The hours of a row are equal. All rows of a block have as many copies, so the cost of its first
    column, times their number, is the cost of the block.
    """
    by_copies = defaultdict(list)
    for hours in _equal_hours(problem):
        by_copies[len(hours)].append(hours)
    return [
        np.array(rows[first : first + size])
        for rows in by_copies.values()
        for first in range(0, len(rows), size)
    ]


def _equal_hours(problem: Problem) -> list[list[int]]:
    study = problem.study
    bounds = problem.bounds
    hourly = (
        study.load_mw,
        study.fleet.min_mw,
        study.fleet.max_mw,
        study.fleet.status,
        study.sites.forecast_mw,
        study.sites.expected_mw,
        bounds.caps_mw,
        bounds.low_mw,
        bounds.high_mw,
        bounds.total_low_mw,
        bounds.total_high_mw,
        *reserve_products.hourly_inputs(problem),
    )
    groups = defaultdict(list)
    for hour, inputs in enumerate(np.column_stack(hourly)):
        groups[digest(inputs)].append(hour)
    return list(groups.values())
