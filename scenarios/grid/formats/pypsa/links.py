"""PyPSA's links, as fixed transfers or for the schedule to dispatch."""

from dataclasses import replace

import numpy as np
from pypower import idx_gen as gn

from scenarios.arrays import Floats
from scenarios.grid.costs import POLYNOMIAL
from scenarios.grid.formats.case_file import CaseFile
from scenarios.grid.formats.dc_links import DcLink
from scenarios.grid.formats.pypsa import series
from scenarios.grid.formats.pypsa.files import Export, buses_of, flags, numbers
from scenarios.grid.names import by_id
from scenarios.tables import Table

_Ends = dict[int, tuple[int, int]]  # the buses of some links, by row

_RAMPS = ("ramp_limit_up", "ramp_limit_down")
_FLAGS_NOT_DISPATCHABLE = ("committable", "maintainable")
_COSTS = ("marginal_cost", "marginal_cost_quadratic")


def add_links(
    export: Export, links: Table, number_of: dict[str, int], case_file: CaseFile, dispatches: bool
) -> None:
    """A link to a bus that is left out is never dispatched."""
    sending = buses_of(links, "bus0", number_of)
    receiving = buses_of(links, "bus1", number_of)
    dispatched: _Ends = {}
    fixed: _Ends = {}
    for row in np.flatnonzero(flags(links, "active", True)).tolist():
        buses = (sending[row], receiving[row])
        is_dispatched = dispatches and not any(map(case_file.is_left_out, buses))
        (dispatched if is_dispatched else fixed)[row] = buses
    if dispatched:
        with np.errstate(invalid="ignore"):  # An infinite p_nom is refused later, by name.
            _add_dispatched(export, links, dispatched, case_file)
    if fixed:
        _add_fixed(export, links, fixed, case_file, dispatches)


def _add_dispatched(export: Export, links: Table, ends: _Ends, case_file: CaseFile) -> None:
    """A link keeps its p_set in the hours that have one."""

    def hourly(attribute: str, default: float) -> list[Floats]:
        """By row: one value, or one an hour."""
        static = numbers(links, attribute, default)
        by_row = series.by_row(export, f"links-{attribute}", links, default)
        if by_row:
            case_file.operation.hours = series.hours(export)
        return [by_row.get(row, static[[row]]) for row in range(len(static))]

    nominal_mw = numbers(links, "p_nom", 0)
    least_share = hourly("p_min_pu", 0)
    most_share = hourly("p_max_pu", 1)
    set_mw = hourly("p_set", np.nan)
    efficiency = hourly("efficiency", 1)
    linear, quadratic = (hourly(attribute, 0) for attribute in _COSTS)
    faults = _faults(export, links)
    for row, buses in ends.items():
        is_free = np.isnan(set_mw[row])
        min_mw = np.where(is_free, nominal_mw[row] * least_share[row], set_mw[row])
        max_mw = np.where(is_free, nominal_mw[row] * most_share[row], set_mw[row])
        gains_in_pypsa = ((min_mw < 0) & (efficiency[row] < 1)).any()
        link = DcLink(
            *buses,
            min_mw,
            max_mw,
            efficiency[row],
            cost_per_mwh=linear[row][0],
            cost_per_mw2h=quadratic[row][0],
            name=links.text("name")[row],
            note="has losses in either direction; in PyPSA it gains backwards"
            * int(gains_in_pypsa),
            fault=faults.get(row, ""),
        )
        case_file.operation.links.append(link)


def _faults(export: Export, links: Table) -> dict[int, str]:
    """By row, what keeps a link from being dispatched, and the fix."""
    faults = {}
    for attribute in _FLAGS_NOT_DISPATCHABLE:
        for row in np.flatnonzero(flags(links, attribute, False)).tolist():
            faults[row] = f"is {attribute}, which a dispatched link cannot be; unset that"
    for attribute in _RAMPS:
        by_hour = series.by_row(export, f"links-{attribute}", links, np.nan)
        for row, limit in enumerate(numbers(links, attribute, np.nan)):
            if not np.isnan(by_hour.get(row, limit)).all():
                faults[row] = f"has a {attribute}, which a dispatched link cannot keep; unset it"
    for attribute in _COSTS:
        for row, cost in series.by_row(export, f"links-{attribute}", links).items():
            if np.ptp(cost):
                faults[row] = f"its {attribute} changes by hour; give it one value"
    for name in export.names():
        if name.startswith("links-") and name.endswith("-pw") and (curves := export.table(name)):
            for row, link in enumerate(links.text("name")):
                if any(link in line for line in (curves.header, *curves.cells)):
                    faults[row] = f"has a curve in {export.label(name)}; give it one value"
    return faults


def _add_fixed(
    export: Export, links: Table, ends: _Ends, case_file: CaseFile, dispatches: bool
) -> None:
    """A link takes its p_set, or else its flow p0 in a network that PyPSA has solved."""
    set_mw = series.by_row(export, "links-p_set", links)
    solved_mw = series.by_row(export, "links-p0", links)
    efficiencies = series.by_row(export, "links-efficiency", links)
    static_mw = numbers(links, "p_set", np.nan)
    static_efficiency = numbers(links, "efficiency", 1)
    idle = 0
    for row, (sending, receiving) in ends.items():
        taken_mw = set_mw.get(row, static_mw[[row]])
        if np.isnan(taken_mw).all():
            idle += row not in solved_mw
            taken_mw = solved_mw.get(row, np.zeros(1))
        delivered_mw = taken_mw * efficiencies.get(row, static_efficiency[row])
        if np.ptp(taken_mw) or np.ptp(delivered_mw):
            case_file.operation.hours = series.hours(export)
            name = links.text("name")[row]
            first = _add_terminal(case_file, f"{name} bus0", sending, -taken_mw)
            second = _add_terminal(case_file, f"{name} bus1", receiving, delivered_mw)
            if first and second:
                case_file.terminal_pairs.append((first, second))
        elif taken_mw[0]:
            case_file.dc_lines.append((sending, receiving, taken_mw[0], delivered_mw[0]))
    if case_file.terminals or case_file.dc_lines:
        which = "the other links" if case_file.operation.links else "links"
        case_file.notes.append(
            f"{which} keep their flows, at no cost; a link to a bus that is left out still gives or"
            " takes its power at the other end"
        )
    if case_file.terminals:
        case_file.notes.append(
            "the ends of links whose flow changes by hour are units that keep to that flow, from"
            f" gen:{case_file.terminals[0]} on"
        )
    if idle:
        case_file.notes.append(
            f"{idle} link(s) have no p_set and no solved flow, and carry nothing; give them a"
            " p_set, or optimise the network in PyPSA before you export it"
            + ', or set grid.links = "dispatched"'
            * (not dispatches)
        )


def _add_terminal(case_file: CaseFile, name: str, bus: int, infeed_mw: Floats) -> int | None:
    """Returns the new unit's number. A bus that is left out gets none."""
    case = case_file.case
    if case_file.is_left_out(bus):
        return None
    infeed_mw = np.broadcast_to(infeed_mw, case_file.operation.hours)
    unit = np.zeros(case.gen.shape[1])
    unit[[gn.GEN_BUS, gn.GEN_STATUS, gn.VG, gn.MBASE]] = bus, 1, 1, case.base_mva
    unit[[gn.PMIN, gn.PMAX]] = infeed_mw.min(), infeed_mw.max()
    no_cost = np.zeros(case_file.gencost.shape[1])
    no_cost[:4] = POLYNOMIAL, 0, 0, 1
    case_file.case = replace(case, gen=np.vstack([case.gen, unit]))
    case_file.gencost = np.vstack([case_file.gencost, no_cost])
    number = len(case_file.case.gen)
    case_file.terminals.append(number)
    case_file.names |= by_id("gen", [(number, name)])
    case_file.operation.must_run.append(number)
    case_file.operation.min_mw[number] = infeed_mw
    case_file.operation.max_mw[number] = infeed_mw
    return number
