"""The AC power flow of a run, by lightsim2grid. Most start from the last solution."""

import copy
import importlib.util
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from agc_sim.engine.kernels.common.ac_records import AC_BRANCH, AC_BUS, AC_STATUS, AcArrays
from agc_sim.engine.kernels.network import ac_solution
from agc_sim.engine.model.topology import Connections
from scenarios.ac import AcNetwork, Circuit
from scenarios.arrays import Bools, Floats
from scenarios.errors import InputError
from scenarios.study.model import Study

_TOLERANCE_PU = 1e-9
_MOST_ITERATIONS = 30
_MOST_SOLVES = 40  # for one step. It then counts as having no solution.
_TRUSTED_PU = 0.8  # If a warm start ends with a lower voltage, it is solved again from scratch.
_NO_BUSES = np.zeros(0, dtype=np.int32)


def require_solver(study: Study) -> None:
    if study.is_ac and importlib.util.find_spec("lightsim2grid") is None:
        problem = 'is "ac", which needs lightsim2grid; install the extra: pip install ".[ac]"'
        raise InputError.at(study.source, "simulation.network", problem)


class AcModel:
    """What the power flows of all runs share."""

    def __init__(self, study: Study) -> None:
        require_solver(study)
        self.network = network = AcNetwork(study.grid, study.sites)
        self.is_condenser = network.is_condenser
        self.circuit: Callable[[bytes], Circuit] = lru_cache(256)(self._circuit)
        self.buses = np.zeros(len(study.grid.buses), AC_BUS)
        for name in ("min_pu", "max_pu", "shunt_pu", "mvar_per_mw"):
            self.buses[name] = getattr(network, name)
        self.branches = np.zeros(len(study.grid.branches), AC_BRANCH)
        self.branches["from_bus"] = study.grid.branches.from_bus
        self.branches["to_bus"] = study.grid.branches.to_bus
        for name, column in zip(("y_ff", "y_ft", "y_tf", "y_tt"), network.admittances, strict=True):
            self.branches[name] = column

    def _circuit(self, live_branches: bytes) -> Circuit:
        return Circuit(self.network, np.frombuffer(live_branches, dtype=bool))

    @cached_property
    def solvers(self) -> tuple[Any, Any]:
        """A fast one, which factorises once, and a sure one. They keep nothing between calls."""
        from lightsim2grid.algorithm import NR_KLU, RefactorPolicyType

        fast = NR_KLU()
        fast.set_refactor_policy(RefactorPolicyType.Chord)
        return fast, NR_KLU()


class PowerFlow:
    """A kernel writes what a step asks for into ``arrays``, and reads the solution there."""

    def __init__(self, model: AcModel) -> None:
        self.model = model
        self.arrays = AcArrays(np.zeros(1, AC_STATUS), model.buses.copy(), model.branches.copy())
        self.is_solved = False
        self.was_solved = True  # in the last step that was played
        self._basis = b""
        self._is_warm = False  # The last solution is of this grid, and a good start.
        self._voltages = np.ones(len(model.buses), dtype=complex)
        self._power_pu = np.empty(len(model.buses), dtype=complex)  # scratch space, as is the next
        self._slack = np.empty(len(model.buses))

    def copy(self) -> "PowerFlow":
        other = copy.copy(self)
        other.arrays = AcArrays(*(table.copy() for table in self.arrays))
        other._voltages = self._voltages.copy()  # noqa: SLF001
        return other

    def carry_over(self, model: AcModel) -> None:
        """To a changed system with the same buses and branches."""
        if model.network.grid is not self.model.network.grid:
            self._basis = b""
        self.model = model

    @property
    def losses_mw(self) -> float:
        return float(self.arrays.status["losses_mw"][0])

    def connect(self, connections: Connections, is_running: Bools) -> None:
        """Take up the grid and the units that run. If they have changed, a power flow is due."""
        left = connections.left
        is_running = (is_running | self.model.is_condenser) & left.units
        parts = (left.topology.live_branches, is_running, left.sites, left.loads)
        basis = b"".join([part.data for part in (*parts, connections.load_step_mw)])
        if basis == self._basis:
            return
        self._basis = basis
        self._is_warm = False
        network = self.model.network
        status, buses, branches = self.arrays
        control = network.voltage_control(is_running, left.sites)
        is_area = ~connections.study.sites.is_plant
        status["is_current"] = False
        status["due_s"] = 0
        branches["is_live"] = left.topology.live_branches
        buses["is_live"] = connections.buses
        buses["shunt_mw"] = network.grid.buses.shunt_mw * connections.buses
        buses["constant_mvar"] = network.constant_mvar * left.loads
        buses["error_share"] = connections.study.system.site_shares(left.loads)[is_area].sum(axis=0)
        buses["set_point_pu"], buses["min_mvar"], buses["max_mvar"] = control
        self._circuit = self.model.circuit(left.topology.live_branches.tobytes())

    def solve(self) -> None:
        """With no solution, there are no losses either."""
        status = self.arrays.status[0]
        status["solves"] += 1
        status["is_current"] = True
        self.is_solved = status["solves"] <= _MOST_SOLVES and self._finds_solution()
        self._is_warm = self.is_solved
        if not self.is_solved:
            self._give_up()
        status["is_solved"] = self.is_solved

    def solve_once(self, loss_shares: Floats, next_s: int) -> None:
        """With dynamics: these buses take up new losses, and the solution holds for a while.

        With none, the losses stay, or their end would move the frequency.
        """
        status, buses, _ = self.arrays
        losses_mw = self.losses_mw
        by_bus_mw = buses["loss_mw"].copy()
        buses["loss_share"] = loss_shares
        self.solve()
        if not self.is_solved:
            buses["loss_mw"] = by_bus_mw * buses["is_live"]
            status["losses_mw"] = losses_mw - by_bus_mw @ ~buses["is_live"]
        status["solves"] = 0
        status["due_s"] = next_s

    def _finds_solution(self) -> bool:
        """Near a collapse there is a second, lower solution, which a warm start may find.

        So a low voltage is confirmed from scratch, once in a step.
        """
        fast, sure = self.model.solvers
        status = self.arrays.status[0]
        is_confirmed = status["solves"] > 1 and status["lowest_pu"] < _TRUSTED_PU
        is_found = self._is_warm and self._within_limits(fast, sure)
        if is_found and (is_confirmed or status["lowest_pu"] >= _TRUSTED_PU):
            return True
        return any(self._from_scratch(sure, one_by_one) for one_by_one in (False, True))

    def _from_scratch(self, solver: Any, one_by_one: bool) -> bool:
        buses = self.arrays.buses
        buses["limit"] = 0
        buses["solved_mw"] = buses["asked_mw"]
        self._sort_buses()
        self._voltages = self._circuit.first_guess(buses["asked_mw"])
        return self._within_limits(solver, one_by_one=one_by_one)

    def _within_limits(self, *solvers: Any, one_by_one: bool = False) -> bool:
        """Solve, and switch the buses at their reactive limits, until none has to switch."""
        base_mva = self.model.network.base_mva
        has_switched = False
        while len(self._holding) and any(map(self._converges, solvers)):
            verdict = ac_solution.read_solution(*self.arrays, base_mva, self._voltages, one_by_one)
            if verdict != ac_solution.SWITCHED:
                if has_switched:
                    self.arrays.buses["releases"] = 0
                return verdict == ac_solution.SETTLED
            has_switched = True
            self._sort_buses()
        self.arrays.buses["releases"] = 0
        return False

    def _converges(self, solver: Any) -> bool:
        voltages = self._voltages
        base_mva = self.model.network.base_mva
        ac_solution.write_problem(
            self.arrays.buses, base_mva, self._power_pu, voltages, self._slack
        )
        buses = (self._holding, self._slack, _NO_BUSES, self._others)
        limits = (_MOST_ITERATIONS, _TOLERANCE_PU)
        if not solver.compute_pf(self._circuit.matrix, voltages, self._power_pu, *buses, *limits):
            solver.reset()
            return False
        voltages[:] = solver.get_V()
        return True

    def _sort_buses(self) -> None:
        """Into those that hold their voltage, and the other live ones."""
        buses = self.arrays.buses
        holds = buses["is_live"] & (buses["limit"] == 0) & ~np.isnan(buses["set_point_pu"])
        self._holding = np.flatnonzero(holds).astype(np.int32)
        self._others = np.flatnonzero(buses["is_live"] & ~holds).astype(np.int32)

    def _give_up(self) -> None:
        """A grid on which nothing is generated or served is dead, and needs no solution."""
        status, buses, branches = self.arrays
        status["losses_mw"] = 0.0
        buses[["loss_mw", "beyond_pu"]] = 0.0
        buses["solved_mw"] = buses["asked_mw"]
        buses["voltage_pu"] = np.nan
        branches[["sent_mw", "flow_mva", "flow_mvar"]] = 0.0
        self.is_solved = bool(np.abs([buses["asked_mw"], buses["asked_load_mw"]]).max() < 1e-6)
