"""Choose the commitment: a first schedule soon, then ever slower ways to close the gap."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from scenarios.arrays import Bools
from scheduler.errors import NoSolution, OutOfTime, SolverFailure
from scheduler.methods.benders.branching import Tree
from scheduler.methods.benders.cut_loop import CutLoop
from scheduler.methods.benders.diving import Deadlines
from scheduler.methods.benders.master import Relaxed
from scheduler.time_limit import Deadline

_MOST_DIVES = 3  # in a row, each of which adds to the commitment of the last
_LEEWAY_FOR_CAPS = 2.5  # times the gap, before their choice is worth the whole MILP
_LEEWAY_FOR_FREQUENCY = 10  # times the gap, in a large model: those limits leave its bound weak
# Of the time that is left:
_SHARE_FOR_RELAXATION = 0.3
_SHARE_FOR_CAREFUL_DIVE = 0.5
_SHARE_FOR_BRANCHING = 0.3
_SHARE_FOR_SMALL_MILP = 0.5
_SHARE_FOR_MILP = 0.9


class CommitmentSearch:
    """It also chooses the directions of stores and links, even where the commitment is given."""

    def __init__(self, loop: CutLoop, deadline: Deadline) -> None:
        self._loop = loop
        self._master = loop.master
        self._problem = loop.problem
        self._deadline = deadline
        self._gap = loop.problem.gap
        self._was_rushed = False

    def run(self) -> None:
        """Raises OutOfTime if the deadline leaves the gap open."""
        if self._master.is_hard:
            self._search_by_lps()
        else:
            self._master.relax()
            self._loop.tighten(self._deadline, proves_bound=True)
            self._loop.relaxed = self._master.program.optimum()
        if self._loop.best and self._problem.options.chooses_caps:
            if self._was_rushed and not self._is_within_gap():
                raise OutOfTime
            self._gap *= _LEEWAY_FOR_CAPS
        self._solve_milps()

    def _search_by_lps(self) -> None:
        likely_on = self._problem.options.likely_on
        if likely_on is not None:
            self._start_from(likely_on[self._loop.hours])
        relaxed = self._solve_relaxation()
        if not self._loop.best:
            self._dive()
        if self._master.model.is_lean and self._master.has_cuts_for_frequency:
            self._gap *= _LEEWAY_FOR_FREQUENCY
        if not self._is_within_gap():
            self._branch()
        if self._loop.best and not self._is_within_gap():
            self._improve(relaxed)

    @contextmanager
    def _share_of_time(self, share: float) -> Iterator[Deadline]:
        """For a step that can make the first schedule much worse, if that is too little."""
        deadline = self._deadline.share(share)
        try:
            yield deadline
        finally:
            self._was_rushed |= not deadline.left_s and not self._loop.best

    @property
    def _deadline_for_a_schedule(self) -> Deadline:
        """The first schedule may take time that was meant for later work."""
        return self._deadline if self._loop.best else self._problem.limit.regularising

    def _start_from(self, on: Bools) -> None:
        self._master.hold(on)
        with suppress(NoSolution):
            self._complete(self._deadline_for_a_schedule)
        if not self._loop.best:
            self._dive(kept_on=on)

    def _solve_relaxation(self) -> Relaxed:
        self._master.relax()
        self._tighten(self._deadline_for_a_schedule, proves_bound=True)
        program = self._master.program
        self._loop.relaxed = program.optimum()
        return Relaxed(program.value(self._master.choices), program.objective)

    def _tighten(self, stop: Deadline, proves_bound: bool = False) -> None:
        """One solution is needed by ``stop``. Cuts are added as time allows."""
        self._master.program.solve(stop)
        if proves_bound:
            self._loop.raise_bound(self._master.program.objective)
        with self._share_of_time(_SHARE_FOR_RELAXATION) as deadline, suppress(OutOfTime):
            self._loop.tighten(deadline, proves_bound)

    def _dive(self, kept_on: Bools | None = None) -> None:
        """From the last solution, or with these units on.

        A dive sees only the cuts so far. If new ones make its commitment much dearer, the next
        dive starts more units.
        """
        master = self._master
        stop = self._deadline_for_a_schedule
        for _ in range(_MOST_DIVES):
            try:
                if kept_on is not None:
                    master.keep_on(kept_on)
                    self._tighten(stop)
                with self._share_of_time(_SHARE_FOR_CAREFUL_DIVE) as hurry:
                    kept_on = master.dive(Deadlines(hurry, stop))
            except NoSolution:
                return
            expected_cost = master.program.objective
            if expected_cost >= self._loop.best_cost:
                return
            with suppress(NoSolution, SolverFailure):  # HiGHS may fail to prove that there is none.
                self._complete(stop)
            if self._loop.best_cost - expected_cost <= self._gap / 2 * abs(expected_cost):
                return

    def _complete(self, deadline: Deadline) -> None:
        """Make a schedule of the commitment that is held."""
        if self._problem.chooses_modes:
            self._loop.tighten(deadline, proves_bound=False)
            self._master.choose_directions(deadline)
        self._loop.make_secure(deadline)

    def _branch(self) -> None:
        """Raise the bound. If that leaves a gap, dive from the cheapest branch."""
        tree = Tree(self._master, self._loop.best_cost)
        with suppress(OutOfTime, SolverFailure):
            tree.grow(self._wanted_bound(), self._deadline.share(_SHARE_FOR_BRANCHING))
        self._loop.raise_bound(tree.bound)
        if not self._is_within_gap() and self._problem.options.chooses_caps:
            with suppress(NoSolution):
                tree.hold_cheapest()
                self._tighten(self._deadline_for_a_schedule)
                self._dive()

    def _improve(self, relaxed: Relaxed) -> None:
        good_enough = self._loop.lower_bound + self._allowed_cost()
        deadline = self._deadline.share(_SHARE_FOR_SMALL_MILP)
        with suppress(NoSolution, OutOfTime):
            self._master.improve(self._loop.best_choices, relaxed, deadline, good_enough)
            self._loop.make_secure(self._deadline)

    def _solve_milps(self) -> None:
        """Each is made secure with its units held, which adds cuts for the next."""
        loop = self._loop
        tried: set[bytes] = set()
        share_of_gap = 0.95  # for the MILP: the cuts that its choice brings will add some cost
        while not self._is_within_gap():
            start = loop.best_choices if loop.best else None
            gap = share_of_gap * self._wanted_gap()
            deadline = self._deadline.share(_SHARE_FOR_MILP)
            loop.raise_bound(self._master.commit(deadline, gap, start, loop.raise_bound))
            was_cut_short = self._master.program.timed_out
            chosen = self._master.chosen().tobytes()
            if chosen in tried and not was_cut_short:
                if share_of_gap == 0 and not loop.best:
                    raise SolverFailure("HiGHS kept choosing a commitment that has no dispatch")
                if share_of_gap == 0:
                    return
                share_of_gap = 0
            tried.add(chosen)
            with suppress(NoSolution):
                loop.make_secure(self._deadline)
            if was_cut_short and loop.best and not self._is_within_gap():
                raise OutOfTime

    def _wanted_gap(self) -> float:
        """On the master's cost. That lacks what given caps withhold, and may have penalties."""
        penalty = self._master.model.shortfalls.cost()
        cost = self._loop.lower_bound - penalty
        whole_cost = abs(cost + self._loop.cost_of_caps)
        if not cost and not penalty:
            return self._gap
        return self._gap * whole_cost / (abs(cost) + abs(penalty))

    def _allowed_cost(self) -> float:
        return max(self._wanted_gap(), 1e-8) * abs(self._loop.lower_bound)

    def _wanted_bound(self) -> float:
        return self._loop.best_cost - self._allowed_cost()

    def _is_within_gap(self) -> bool:
        return bool(self._loop.best) and self._loop.lower_bound >= self._wanted_bound()
