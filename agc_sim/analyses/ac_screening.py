"""The lookup table under an AC power flow: each hour and listed outage, at the table's knots."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from agc_sim.analyses.outage_sequences import errors_with_total
from agc_sim.engine.control_centre.preview import steady_state
from agc_sim.engine.model.power_flow import PowerFlow
from agc_sim.engine.recording.recorder import Stretch
from agc_sim.engine.run import Simulator
from agc_sim.results.digits import significant
from agc_sim.results.naming import with_names
from scenarios.arrays import Floats
from scenarios.errors import counted
from scenarios.progress import Progress
from scenarios.study.model import Study
from scenarios.study.security_model import Contingency
from scheduler.plan import Plan

COLUMNS = (
    *("hour", "outage", "error_mw", "holds_in_dc", "holds", "solved", "losses_mw", "deficit_mw"),
    *("dc_loading", "loading", "element", "lowest_pu", "lowest_bus", "beyond_pu", "beyond_bus"),
)


@dataclass(frozen=True, eq=False)
class AcScreening:
    """A state ``holds`` if it has a solution, and no deficit, surplus or overload."""

    table: pd.DataFrame
    study: Study

    @property
    def worst_first(self) -> pd.DataFrame:
        order = ["holds", "solved", "loading", "deficit_mw"]
        return self.table.sort_values(order, ascending=[True, True, False, False], kind="stable")

    def lead(self) -> list[str]:
        promised = self.table[self.table["holds_in_dc"]]
        solved = promised[promised["solved"]]
        if promised.empty:
            return ["No state at the table's knots holds in DC, so AC has nothing to confirm."]
        named = self.study.grid.names.added_to
        lead = [
            f"Of {counted(len(promised), 'state')} at the table's knots that hold in DC,"
            f" {_share(~promised['holds'], len(promised))} fail in AC."
        ]
        if (count := len(promised) - len(solved)) > 0:
            lead.append(f"{count:,} of them have no AC solution.")
        if (is_short := solved["deficit_mw"] > 0).any():
            lead.append(
                f"The losses leave a deficit in {_share(is_short, len(promised))}, of up to"
                f" {significant(solved['deficit_mw'].max())} MW."
            )
        if (is_over := solved["loading"] > 1 + 1e-4).any():
            worst = solved.iloc[int(solved["loading"].argmax())]
            lead.append(
                f"A branch is overloaded in {_share(is_over, len(promised))}. The worst is"
                f" {named(worst['element'])} at {worst['loading']:.0%}, {self._where(worst)}."
            )
        if (is_beyond := solved["beyond_pu"] > 0).any():
            worst = solved.iloc[int(solved["lowest_pu"].argmin())]
            lead.append(
                f"A voltage is beyond its limits in {_share(is_beyond, len(promised))}, which the"
                f" schedule does not consider. The lowest is {worst['lowest_pu']:.3f} per unit, at"
                f" bus {worst['lowest_bus']} {self._where(worst)}."
            )
        return lead

    def _where(self, state: "pd.Series[Any]") -> str:
        outage = self.study.grid.names.added_to(state["outage"])
        return f"in hour {state['hour']}" + f" without {outage}" * (outage != "base")


def _share(is_counted: "pd.Series[bool]", of: int) -> str:
    return f"{is_counted.sum():,} ({100 * is_counted.sum() / of:.3g}%)"


def screen_in_ac(study: Study, plan: Plan, progress: Progress) -> AcScreening:
    """An outage of units that are off is left out."""
    simulator = Simulator(study, plan, dynamics=False)
    assert simulator.model.ac
    is_off = ~(plan.on | simulator.model.ac.is_condenser)
    rows = []
    for hour in range(study.hours):
        progress("Solving AC power flows", hour, study.hours)
        off = set((study.system.first_unit + np.flatnonzero(is_off[hour])).tolist())
        intact = PowerFlow(simulator.model.ac)
        for row, outage in enumerate(plan.study.security.contingencies):
            if row and off.issuperset(outage.elements):
                continue
            flow = intact.copy() if row else intact
            for total_mw in _knots_mw(plan, hour, row):
                errors_mw = errors_with_total(plan, hour, total_mw)
                state = {"hour": hour, "outage": outage.name, "error_mw": total_mw}
                rows.append(state | _try(simulator, hour, outage, errors_mw, flow))
    progress("Solving AC power flows", study.hours, study.hours)
    table = pd.DataFrame(rows, columns=list(COLUMNS))
    table = table.astype({"lowest_bus": "Int64", "beyond_bus": "Int64"})
    return AcScreening(with_names(table, study, "outage", "element"), study)


def _knots_mw(plan: Plan, hour: int, row: int) -> list[float]:
    """The lowest total error, the one at which the row's correction bends, and the highest."""
    low_mw = plan.bounds.total_low_mw[hour]
    high_mw = plan.bounds.total_high_mw[hour]
    kink_mw = np.clip(-plan.table.shift_mw[hour, row], low_mw, high_mw) + 0.0
    return sorted({low_mw, kink_mw, high_mw})


def _try(
    simulator: Simulator, hour: int, outage: Contingency, errors_mw: Floats, flow: PowerFlow
) -> dict[str, Any]:
    model = simulator.model
    plan = simulator.plan
    connections = model.connections(outage.elements)
    state = (model, plan, connections, plan.lookup.set_points(outage.elements), hour, errors_mw)
    in_dc = steady_state(*state)
    flow.connect(connections, plan.scheduled.on[hour])
    in_ac = steady_state(*state, power_flow=flow)
    found = {
        "holds_in_dc": _holds(in_dc),
        "holds": flow.is_solved and _holds(in_ac),
        "solved": flow.is_solved,
        "dc_loading": _loading(in_dc).max(initial=0),
    }
    if not flow.is_solved:
        return found | {"element": ""}
    loading = _loading(in_ac)
    buses = flow.arrays.buses
    numbers = model.study.grid.buses.number
    beyond_pu = buses["beyond_pu"]
    return found | {
        "losses_mw": flow.losses_mw,
        "deficit_mw": in_ac.steps.table[0]["deficit_mw"],
        "loading": loading.max(initial=0),
        "element": model.study.system.branch_names[loading.argmax()] if loading.any() else "",
        "lowest_pu": np.nanmin(buses["voltage_pu"]),
        "lowest_bus": numbers[np.nanargmin(buses["voltage_pu"])],
        "beyond_pu": beyond_pu.max(),
        "beyond_bus": numbers[beyond_pu.argmax()] if beyond_pu.any() else None,
    }


def _holds(state: Stretch) -> bool:
    harms = ("deficit_mw", "curtailment_mw", "overgeneration_mw", "overload_mw")
    return not any(state.steps.table[0][name] for name in harms)


def _loading(state: Stretch) -> Floats:
    return np.asarray(np.abs(state.flows_mw[0]) / state.rating_mw)
