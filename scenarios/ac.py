"""The grid as an AC power flow sees it: admittances, reactive loads and voltage control."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pypower import idx_brch as br
from pypower import idx_bus as bs
from pypower import idx_gen as gn
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from scenarios.arrays import Bools, Floats
from scenarios.grid.model import Grid
from scenarios.system import Sites

Phasors = NDArray[np.complex128]  # per unit


class VoltageControl(NamedTuple):
    """[bus] what the units and plants that run there do together."""

    set_point_pu: Floats  # NaN where none holds the voltage
    min_mvar: Floats  # There, both limits are the output.
    max_mvar: Floats

    @property
    def holds_voltage(self) -> Bools:
        return ~np.isnan(self.set_point_pu)


class AcNetwork:
    """Arrays are by the positions of the grid's buses and branches."""

    def __init__(self, grid: Grid, sites: Sites) -> None:
        case = grid.ac
        row = {int(number): row for row, number in enumerate(case.bus[:, bs.BUS_I])}
        self.grid = grid
        self.base_mva = case.base_mva
        self._sites = sites
        self._bus = case.bus[[row[number] for number in grid.buses.number.tolist()]]
        self._gen = case.gen[grid.units.number[grid.units.is_generator] - 1]
        self._branch = case.branch[grid.branches.number - 1]
        names = (*grid.units.names, *sites.names)
        buses = np.append(grid.units.bus, sites.bus)
        self._converters = [  # that hold a voltage, each by its place among the units and sites
            (names.index(name), buses[names.index(name)], control)
            for name, control in grid.voltage_control.items()
        ]
        self.is_reference = self._bus[:, bs.BUS_TYPE] == bs.REF
        self.min_pu = np.nan_to_num(self._bus[:, bs.VMIN])
        self.max_pu = np.where(self._bus[:, bs.VMAX] > 0, self._bus[:, bs.VMAX], np.inf)
        self.shunt_pu = self._bus[:, [bs.GS, bs.BS]] @ np.array([1, 1j]) / self.base_mva

        # A load keeps its power factor. One with no active part is constant.
        has_load = grid.buses.load_mw != 0
        self.mvar_per_mw = (
            self._bus[:, bs.QD] * has_load / np.where(has_load, grid.buses.load_mw, 1)
        )
        self.constant_mvar = self._bus[:, bs.QD] * ~has_load

    @cached_property
    def admittances(self) -> Phasors:
        """[4, branch] of the pi model with its tap at the from end: ff, ft, tf and tt."""
        branch = self._branch
        series = 1 / (branch[:, br.BR_R] + 1j * branch[:, br.BR_X])
        ratio = np.where(branch[:, br.TAP] == 0, 1.0, branch[:, br.TAP])
        tap = ratio * np.exp(1j * np.deg2rad(branch[:, br.SHIFT]))
        own = series + 0.5j * branch[:, br.BR_B]
        return np.array([own / ratio**2, -series / tap.conj(), -series / tap, own])

    def voltage_control(self, is_running: Bools, sites: Bools) -> VoltageControl:
        """For these units and connected sites. The last generator at a bus gives its set point."""
        gen = self._gen
        unit_bus = self.grid.units.bus[: len(gen)]
        runs = is_running[: len(gen)]
        has_range = gen[:, gn.QMAX] > gen[:, gn.QMIN]
        has_range |= not has_range.any()  # The case gives no limits at all.
        holds = runs & has_range & (self._bus[unit_bus, bs.BUS_TYPE] != bs.PQ)
        fixed_mvar = np.clip(gen[:, gn.QG], gen[:, gn.QMIN], gen[:, gn.QMAX])
        limits_mvar = np.where(holds[:, None], gen[:, [gn.QMIN, gn.QMAX]], fixed_mvar[:, None])

        set_point_pu = np.full(len(self._bus), np.nan)
        by_bus_mvar = np.zeros((len(self._bus), 2))
        is_connected = np.append(is_running, sites)
        for source, bus, (voltage_pu, mvar) in self._converters:
            if is_connected[source]:
                set_point_pu[bus] = voltage_pu
                by_bus_mvar[bus] += (-mvar, mvar)
        set_point_pu[unit_bus[holds]] = gen[holds, gn.VG]
        np.add.at(by_bus_mvar, unit_bus[runs], limits_mvar[runs])
        return VoltageControl(set_point_pu, *by_bus_mvar.T)

    @property
    def is_condenser(self) -> Bools:
        """[unit] It has no active power to commit, so it runs whatever the schedule says."""
        units = self.grid.units
        return np.asarray(units.is_generator & (units.max_mw == 0) & (units.min_mw == 0))

    def branch_power_mva(self, voltages: Phasors) -> Phasors:
        """[from or to, branch] what enters it at each end, were it in service."""
        ends = voltages[np.array([self.grid.branches.from_bus, self.grid.branches.to_bus])]
        currents = (self.admittances.reshape(2, 2, -1) * ends).sum(axis=1)
        return np.asarray(self.base_mva * ends * currents.conj())

    def lacks(self) -> list[str]:
        """Kinds of AC data that the whole case has none of."""
        is_given = {
            "branch resistances": self._branch[:, br.BR_R].any(),
            "reactive loads": self._bus[:, bs.QD].any(),
            "reactive limits of units": np.isfinite(self._gen[:, [gn.QMIN, gn.QMAX]]).any(),
        }
        return [what for what, given in is_given.items() if not given]

    def why_unfit(self) -> str:
        """What is missing for an AC power flow, and the fix. Empty if nothing is."""
        grid = self.grid
        units = grid.units.number[grid.units.is_generator]
        for kind, numbers, what, column in (
            ("branch:", grid.branches.number, "resistance", self._branch[:, br.BR_R]),
            ("branch:", grid.branches.number, "charging", self._branch[:, br.BR_B]),
            ("bus ", grid.buses.number, "reactive load", self._bus[:, bs.QD]),
            ("bus ", grid.buses.number, "shunt susceptance", self._bus[:, bs.BS]),
            ("gen:", units, "reactive output", self._gen[:, gn.QG]),
            ("gen:", units, "Qmax", self._gen[:, gn.QMAX].clip(max=0)),
            ("gen:", units, "Qmin", self._gen[:, gn.QMIN].clip(min=0)),
        ):
            if len(faulty := numbers[~np.isfinite(column)]):
                return f"{kind}{faulty[0]} has no valid {what}; give it in {grid.name}"
        all_running = np.ones(len(grid.units), dtype=bool)
        control = self.voltage_control(all_running, self._sites.is_plant)
        if len(faulty := grid.buses.number[control.set_point_pu <= 0]):
            return f"the unit at bus {faulty[0]} has no voltage set point; give it in {grid.name}"
        lacking = self.lacks()
        if not (control.max_mvar > control.min_mvar).any():
            lacking.append("unit that holds a voltage (at a PV bus, with Qmax above Qmin)")
        elif len(lacking) < 2:  # A real grid may lack one, but a case made for DC lacks more.
            return ""
        return f"{grid.name} has no {' and no '.join(lacking)}; add those to it"


class Circuit:
    """The network with only these branches in service, which must all be connected."""

    def __init__(self, network: AcNetwork, live_branches: Bools) -> None:
        self._branches = branches = network.grid.branches.take(live_branches)
        self._count = len(network.shunt_pu)
        self.matrix = self._by_bus(network.admittances[:, live_branches], network.shunt_pu)
        self._buses = np.union1d(branches.from_bus, branches.to_bus)

    def _by_bus(self, of_branches: NDArray[Any], diagonal: NDArray[Any]) -> sparse.csc_matrix:
        """From each branch's four entries."""
        from_bus = self._branches.from_bus
        to_bus = self._branches.to_bus
        buses = np.arange(self._count)
        rows = np.concatenate([from_bus, from_bus, to_bus, to_bus, buses])
        columns = np.concatenate([from_bus, to_bus, from_bus, to_bus, buses])
        return sparse.csc_matrix((np.append(of_branches, diagonal), (rows, columns)))

    @cached_property
    def _dc_factors(self) -> "SuperLU[np.float64]":
        """The first bus, and each that is cut off, is tied to the angle 0."""
        is_tied = ~np.isin(np.arange(self._count), self._buses[1:])
        return splu(self._by_bus(np.outer([1, -1, -1, 1], self._branches.susceptance_mw), is_tied))

    def first_guess(self, net_mw: Floats) -> Phasors:
        """1 per unit, at the angles of a DC power flow. All buses share the losses."""
        branches = self._branches
        balanced_mw = np.zeros(self._count)
        balanced_mw[self._buses] = net_mw[self._buses] - net_mw.sum() / max(len(self._buses), 1)
        shifted_mw = branches.susceptance_mw * branches.shift_rad
        np.add.at(balanced_mw, branches.from_bus, shifted_mw)
        np.subtract.at(balanced_mw, branches.to_bus, shifted_mw)
        return np.asarray(np.exp(1j * self._dc_factors.solve(balanced_mw)))
