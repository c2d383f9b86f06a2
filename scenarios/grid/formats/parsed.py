"""What powerio parsed, as MATPOWER's tables.

Its own ``to_ppc`` counts loads that are out of service, and leaves out DC lines, three-winding
transformers, and all costs if one is missing. Those are put right here.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import powerio
from pypower import idx_brch as br
from pypower import idx_bus as bs

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.grid.formats.case_file import CaseFile
from scenarios.grid.formats.dc_links import DcLink, completed
from scenarios.grid.model import AcCase


@dataclass(kw_only=True)
class Parsed(CaseFile):
    warnings: list[str]  # powerio's, for the format's own module to judge
    network: powerio.BalancedNetwork  # all that powerio read


def parse(path: object, source: Any, format: str) -> Parsed:
    """``source`` is what powerio reads; errors name ``path``."""
    try:
        module = powerio.parse(source, format=format)
        network = module.value
        if not isinstance(network, powerio.BalancedNetwork):
            raise ValueError("it holds no single transmission grid")
        ppc = network.to_ppc()
    except (powerio.PowerIOError, OSError, ValueError) as error:
        cause = str(error).removeprefix("PARSE.SOURCE.MALFORMED: ")
        raise InputError.at(
            path, "", f"cannot be read: {cause}; mend it, or save it as a MATPOWER case"
        ) from None
    bus = ppc["bus"]
    notes = []
    _sum_demands(bus, network)
    bus, branch = _with_stars(
        bus, ppc["branch"], [t for t in network.transformers_3w if t["in_service"]]
    )
    if added := len(bus) - len(ppc["bus"]):
        notes.append(
            f"{added} three-winding transformer(s) became stars: new buses, and branches from"
            f" branch:{len(ppc['branch']) + 1} on"
        )
    hvdc = [line for line in network.hvdc if line["in_service"]]
    return Parsed(
        case=AcCase(float(ppc["baseMVA"]), bus, ppc["gen"], branch),
        gencost=_costs(network.generators),
        dc_lines=[(d["from"], d["to"], d["pf"], _delivered(d, format)) for d in hvdc],
        dc_links={position: _dc_link(line, format) for position, line in enumerate(hvdc)},
        notes=notes,
        warnings=[diagnostic.message for diagnostic in module.diagnostics],
        network=network,
    )


def _delivered(line: Any, format: str) -> float:
    """MATPOWER takes no notice of its PT column, and works it out from the losses."""
    after_losses = line["pf"] - line["loss0"] - line["loss1"] * line["pf"]
    return float(after_losses if format == "matpower" else line["pt"])


def _dc_link(line: Any, format: str) -> DcLink:
    """PSS/E states no losses, so they keep the share that they have at the line's transfer."""
    efficiency = 1 - float(line["loss1"])
    if format == "psse" and line["pf"]:
        efficiency = line["pt"] / line["pf"]
    limits_mw = float(line["pmin"]), float(line["pmax"])
    link = DcLink(line["from"], line["to"], *limits_mw, efficiency, float(line["loss0"]))
    return completed(link, line["pf"], _costs([line])[0] if line["cost"] else None)


def _sum_demands(bus: Floats, network: Any) -> None:
    row = {
        int(number): position
        for position, number in enumerate(bus[:, bs.BUS_I])
        if np.isfinite(number)
    }
    bus[:, [bs.PD, bs.QD, bs.GS, bs.BS]] = 0
    for elements, keys, columns in (
        (network.loads, "pq", [bs.PD, bs.QD]),
        (network.shunts, "gb", [bs.GS, bs.BS]),
    ):
        for element in elements:
            if element["in_service"] and element["bus"] in row:
                bus[row[element["bus"]], columns] += [element[key] for key in keys]


def _costs(units: list[Any]) -> Floats:
    rows = [
        (
            [c["model"], c["startup"], c["shutdown"], c["ncost"], *c["coeffs"]]
            if (c := unit["cost"])
            else []
        )
        for unit in units
    ]
    table = np.full((len(rows), max([7, *map(len, rows)])), np.nan)
    for position, row in enumerate(rows):
        table[position, : len(row)] = row
    return table


def _with_stars(bus: Floats, branch: Floats, transformers: list[Any]) -> tuple[Floats, Floats]:
    for transformer in transformers:
        star = bus[:1].copy()
        star[0, :6] = bus[:, bs.BUS_I].max() + 1, bs.PQ, 0, 0, 0, 0
        legs = np.zeros((3, branch.shape[1]))
        for key, column in (("r", br.BR_R), ("x", br.BR_X)):
            pairs = np.array([z[key] for z in transformer["z"]])  # 1-2, 2-3 and 3-1
            legs[:, column] = pairs.sum() / 2 - np.roll(pairs, -1)
        legs[np.abs(legs[:, br.BR_X]) < 1e-9, br.BR_X] = 1e-6  # A leg can come out as exactly 0.
        for leg, winding in zip(legs, transformer["windings"], strict=True):
            columns = [br.F_BUS, br.RATE_A, br.RATE_B, br.RATE_C, br.TAP, br.SHIFT]
            leg[columns] = [
                winding[key] for key in ("bus", "rate_a", "rate_b", "rate_c", "tap", "shift")
            ]
        legs[:, br.T_BUS] = star[0, bs.BUS_I]
        legs[:, br.BR_STATUS] = transformer["extras"].get("winding_in_service", True)
        bus = np.vstack([bus, star])
        branch = np.vstack([branch, legs])
    return bus, branch
