"""A case that is held as arrays: a PYPOWER dict, or the struct in a MATPOWER .mat file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pypower import idx_dcline

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.grid.formats.case_file import CaseFile
from scenarios.grid.formats.dc_links import DcLink, completed
from scenarios.grid.model import AcCase
from scenarios.grid.names import by_id

_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 5, "dcline": 17}
_KEPT_COLUMNS = {"bus": 13, "gen": 21, "branch": 13}  # Further ones hold results, or extensions.
_DC = idx_dcline.c
# Tables of other programs' extensions, which carry power.
_UNREAD = ("convdc", "dcconv", "switch", "vsc", "tcsc")
_NAME_FIELDS = {"bus": "bus_name", "gen": "gen_name", "branch": "branch_name"}
TEXT_FIELDS = (*_NAME_FIELDS.values(), "genfuel")


def read(source: object, fields: Mapping[str, Any]) -> CaseFile:
    for field in ("baseMVA", "bus", "gen", "branch"):
        if field not in fields:
            raise InputError.at(source, field, "is missing; give a MATPOWER case of format 2")
    for field in _UNREAD:
        if np.size(fields.get(field, ())):
            problem = "is not read here, and would change the flows; write it as dcline or branch"
            raise InputError.at(source, field, f"{problem} rows")
    base_mva = _numbers(source, "baseMVA", fields["baseMVA"])
    if base_mva.size != 1:
        raise InputError.at(source, "baseMVA", "must be a positive number, such as 100")
    bus = _table(source, fields, "bus")
    gen = _table(source, fields, "gen")
    case_file = CaseFile(
        case=AcCase(base_mva.item(), bus, gen, _table(source, fields, "branch")),
        gencost=_costs(source, _table(source, fields, "gencost"), len(gen)),
    )
    _add_dc_lines(case_file, _table(source, fields, "dcline"), fields.get("dclinecost"))
    add_names(case_file, {field: _texts(fields.get(field)) for field in TEXT_FIELDS})
    return case_file


def add_names(case_file: CaseFile, texts: Mapping[str, list[str]]) -> None:
    """``texts`` are those of the ``TEXT_FIELDS`` that the case has, each with one for a row."""
    case = case_file.case
    numbers = {
        "bus": np.nan_to_num(case.bus[:, 0]).clip(-1e15, 1e15).astype(np.int64).tolist(),
        "gen": list(range(1, len(case.gen) + 1)),
        "branch": list(range(1, len(case.branch) + 1)),
    }
    for kind, field in (*_NAME_FIELDS.items(), ("gen", "genfuel")):
        own = texts.get(field, [])
        if len(own) not in (0, len(numbers[kind])):
            case_file.notes.append(f"{field} is not used, as it has no entry for each {kind} row")
        elif field == "genfuel":
            case_file.operation.carriers = dict(enumerate(own, 1))
        else:
            case_file.names |= by_id(kind, zip(numbers[kind], own, strict=False))


def _numbers(source: object, field: str, value: Any) -> Floats:
    """pandapower writes branches as complex numbers."""
    try:
        return np.array(np.asarray(value, dtype=complex).real)
    except (TypeError, ValueError):
        raise InputError.at(source, field, "is no table of numbers; mend it") from None


def _table(source: object, fields: Mapping[str, Any], field: str) -> Floats:
    least = _LEAST_COLUMNS[field]
    table = np.atleast_2d(_numbers(source, field, fields.get(field, ())))
    if not table.size:
        table = np.empty((0, least))
    if table.ndim != 2 or table.shape[1] < least:
        problem = f"has the shape {table.shape}; give rows of at least {least} columns"
        raise InputError.at(source, field, problem)
    if field not in _KEPT_COLUMNS:
        return table
    width = _KEPT_COLUMNS[field]
    return np.pad(table, ((0, 0), (0, width)))[:, :width].copy()


def _costs(source: object, gencost: Floats, units: int) -> Floats:
    if not len(gencost):
        return np.full((units, gencost.shape[1]), np.nan)
    if len(gencost) < units:
        problem = f"has {len(gencost)} row(s) for {units} generators; give a row for each"
        raise InputError.at(source, "gencost", problem)
    return gencost


def _add_dc_lines(case_file: CaseFile, table: Floats, cost_table: Any) -> None:
    """MATPOWER works out what a line delivers from its losses."""
    cost_rows = dict(enumerate(np.atleast_2d(cost_table))) if np.size(cost_table) > 1 else {}
    for position in np.flatnonzero(table[:, _DC["BR_STATUS"]] > 0).tolist():
        row = table[position].tolist()
        from_bus = row[_DC["F_BUS"]]
        to_bus = row[_DC["T_BUS"]]
        taken_mw = row[_DC["PF"]]
        loss_mw = row[_DC["LOSS0"]] + row[_DC["LOSS1"]] * taken_mw
        link = DcLink(
            from_bus,
            to_bus,
            min_mw=row[_DC["PMIN"]],
            max_mw=row[_DC["PMAX"]],
            efficiency=1 - row[_DC["LOSS1"]],
            fixed_loss_mw=row[_DC["LOSS0"]],
        )
        link = completed(link, taken_mw, cost_rows.get(position))
        case_file.dc_links[len(case_file.dc_lines)] = link
        case_file.dc_lines.append((from_bus, to_bus, taken_mw, taken_mw - loss_mw))


def _texts(value: Any) -> list[str]:
    """Of a table, such as RTS-GMLC's gen_name, the first column."""
    if value is None:
        return []
    cells = np.atleast_1d(np.asarray(value, dtype=object))
    firsts = cells[:, 0] if cells.ndim == 2 and cells.size else cells.ravel()
    return [cell if isinstance(cell, str) else "" for cell in firsts]
