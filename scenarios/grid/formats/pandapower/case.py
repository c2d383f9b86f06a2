"""A pandapower net as a case. powerio converts the common tables, and the others are added here."""

import io
import json

import numpy as np
import pandas as pd

from scenarios.errors import InputError
from scenarios.grid.formats.case_file import CaseFile
from scenarios.grid.formats.pandapower import branches, columns, dc_lines, demands, units
from scenarios.grid.formats.pandapower.net import Net, bus_numbers, cells, flags, numbers
from scenarios.grid.formats.parsed import parse
from scenarios.grid.names import by_id

_FOR_POWERIO = (
    *("bus", "load", "shunt", "gen", "ext_grid", "sgen", "line", "trafo", "dcline"),
    *("poly_cost", "pwl_cost"),
)
_AS_MATPOWER = (
    "write the grid as a .mat file, with to_mpc(net, 'grid.mat', init='flat') from"
    " pandapower.converter.matpower; first give each branch a max_loading_percent and each"
    " generator its limits and cost, because to_mpc makes up those that are missing"
)


def read(source: object, text: str, dispatches_links: bool = False) -> CaseFile:
    try:
        with np.errstate(all="ignore"):  # The grid's own checks name each NaN that matters.
            return _converted(source, Net(text), dispatches_links)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        problem = "is not laid out as pandapower's to_json writes it; save it again"
        raise InputError.at(source, "", problem) from None


def _converted(source: object, net: Net, dispatches_links: bool) -> CaseFile:
    notes = columns.notes(net) + branches.drop_incomplete_taps(net)
    _refuse_unread(source, net)
    branches.split_three_windings(net)
    branches.open_switches(net)
    demands.add_as_loads(net)
    demands.look_up_shunt_steps(source, net)
    extras = dc_lines.take_extras(net) if dispatches_links else []
    demands.turn_reversed_dc_lines(net)
    parsed = parse(source, io.StringIO(net.as_json(_FOR_POWERIO)), "pandapower-json")
    if any("taps were ignored" in warning for warning in parsed.warnings):
        raise _unread_tap(source, "trafo")
    parsed.notes += parsed.warnings + notes
    branches.complete(parsed, net)
    dc_lines.add_extras(parsed, extras)
    demands.add_fixed_draws(parsed, net)
    demands.add_converters(source, parsed, net)
    units.complete(parsed, net)
    _name_buses_and_loads(parsed, net)
    _place_buses(parsed, net["bus"])
    if len(net.in_service("controller")):
        parsed.notes.append("its controllers are not run: taps and set points stay as they are")
    parsed.notes.append(
        "a bus's number is its pandapower index plus 1; lines come before transformers, and units"
        " go gen, ext_grid, sgen"
    )
    return parsed


def _refuse_unread(source: object, net: Net) -> None:
    for name in columns.REFUSED_TABLES:
        if len(net.in_service(name)):
            problem = "is not read here, and would change the flows"
            fix = "take it out of service, or write it as an impedance, a dcline or a load"
            raise InputError.at(source, name, f"{problem}; {fix}")
    for name in ("trafo", "trafo3w"):
        table = net[name]
        is_moved = numbers(table, "tap_pos", 0) != numbers(table, "tap_neutral", 0)
        second_steps = numbers(table, "tap2_pos") - numbers(table, "tap2_neutral", 0)
        is_unread = np.abs(second_steps) > 0
        is_unread |= is_moved & flags(table, "tap_at_star_point", False)
        is_unread |= flags(table, "tap_dependency_table", False)
        if is_unread.any():
            raise _unread_tap(source, name)


def _unread_tap(source: object, table: str) -> InputError:
    problem = "tabular and second tap changers, and those at a star point, are not read"
    return InputError.at(source, table, f"{problem}; {_AS_MATPOWER}")


def _name_buses_and_loads(case_file: CaseFile, net: Net) -> None:
    """Cases that came from MATPOWER have their old bus numbers as names."""
    names = [str(name) if isinstance(name, int) else name for name in cells(net["bus"], "name")]
    case_file.names |= by_id("bus", zip(net["bus"].index + 1, names, strict=True))
    loads = net.in_service("load")
    case_file.names |= by_id("load", zip(bus_numbers(loads), cells(loads, "name"), strict=True))


def _place_buses(case_file: CaseFile, buses: pd.DataFrame) -> None:
    """Only the map needs this, so a bus whose place is no GeoJSON point has none."""
    for index, place in zip(buses.index, cells(buses, "geo"), strict=True):
        try:
            east, north = map(float, json.loads(place)["coordinates"])
        except (ValueError, LookupError, TypeError):
            continue
        case_file.positions[index + 1] = (east, north)
