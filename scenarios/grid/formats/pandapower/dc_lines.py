"""What a dispatched dcline needs beyond what powerio reads: its name, cost and least transfer."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scenarios.grid.formats.case_file import CaseFile
from scenarios.grid.formats.pandapower.net import Net, cells, numbers


class Extras(NamedTuple):
    """Of one dcline, as the file has it."""

    is_reversed: bool
    min_mw: float  # NaN where it is not given
    changes: dict[str, Any]  # to its ``DcLink``


def take_extras(net: Net) -> list[Extras]:
    """For each dcline in service. Call it before any is turned. It removes their costs."""
    lines = net.in_service("dcline")
    is_reversed = (numbers(lines, "p_mw") <= 0).tolist()
    min_mw = numbers(lines, "min_p_mw")
    extras = []
    for row, (index, name) in enumerate(cells(lines, "name").items()):
        changes = _cost(net, index, is_reversed[row]) | {
            "name": name if isinstance(name, str) else ""
        }
        extras.append(Extras(is_reversed[row], min_mw[row], changes))
    for table in (net["poly_cost"], net["pwl_cost"]):
        table.drop(index=table.index[cells(table, "et") == "dcline"], inplace=True)
    return extras


def _cost(net: Net, index: object, is_reversed: bool) -> dict[str, Any]:
    poly, piecewise = (
        table[(cells(table, "et") == "dcline") & (cells(table, "element") == index)]
        for table in (net["poly_cost"], net["pwl_cost"])
    )
    if len(piecewise) or numbers(poly, "cp0_eur", 0).any():
        return {"fault": "its cost has pieces or a constant part; give a price per MWh alone"}
    if len(poly) and is_reversed:
        return {"fault": "it has a cost and runs backwards; turn it, with a p_mw above 0"}
    return {
        "cost_per_mwh": numbers(poly, "cp1_eur_per_mw", 0).sum(),
        "cost_per_mw2h": numbers(poly, "cp2_eur_per_mw2", 0).sum(),
    }


def add_extras(case_file: CaseFile, extras: list[Extras]) -> None:
    for position, (is_reversed, min_mw, changes) in enumerate(extras):
        link = replace(case_file.dc_links[position], **changes)
        if not np.isnan(min_mw):
            link = replace(link, min_mw=min_mw)
            if is_reversed:
                link = replace(link, min_mw=-link.max_mw, max_mw=-min_mw)
        case_file.dc_links[position] = link
