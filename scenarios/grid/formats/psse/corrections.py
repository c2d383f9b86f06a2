"""Impedance correction tables: a winding's impedance varies with its ratio or its phase shift."""

import numpy as np

from scenarios.grid.formats.psse.lines import Line, is_number
from scenarios.grid.formats.psse.sections import RawFile, Record

PHASE_CONTROLS = (3, 5)  # of COD

_WINDING_BUSES = ("I", "J", "K")


def winding_factors(raw: RawFile) -> list[list[complex]]:
    """For each transformer, the factor on its impedance, or on each of its three windings'."""
    tables = {int(table[0].number("I")): table for table in raw.records["impedance correction"]}
    base_kv = {line.bus("I"): line.number("BASKV") for line in raw.first_lines("bus")}
    factors = []
    for first, _, *windings in raw.records["transformer"]:
        own = [1 + 0j] * (3 if first.bus("K") else 1)
        for position, winding in enumerate(windings[: len(own)]):
            number = int(winding.number("TAB"))
            if not number or not first.number("STAT", 1):
                continue
            if number not in tables:
                raw.notes.append(
                    f"line {winding.place}: impedance correction table {number} is not in the file,"
                    " so the impedance is not corrected"
                )
                continue
            if first.bus("K") and first.number("ZCOD"):
                raise first.error(
                    "impedance correction between buses (ZCOD = 1) is not read here; correct the"
                    " impedances in this record, and set each winding's TAB to 0"
                )
            ratio = _ratio(first, winding, base_kv[first.bus(_WINDING_BUSES[position])])
            own[position] = _factor(_points(tables[number], raw.version), winding, ratio)
        factors.append(own)
    return factors


def _ratio(transformer: Line, winding: Line, base_kv: float) -> float:
    """The winding's turns ratio, per unit of its bus's base voltage."""
    code = transformer.number("CW", 1)
    if code == 1 or (code == 3 and not winding.number("NOMV")):
        return winding.number("WINDV", 1)
    if base_kv <= 0:
        raise winding.error("this winding's voltage is in kV, but its bus has no BASKV; give it")
    if code == 2:
        return winding.number("WINDV", base_kv) / base_kv
    return winding.number("WINDV", 1) * winding.number("NOMV") / base_kv


def _points(table: Record, version: int) -> dict[float, complex]:
    """The factor at each ratio or angle. It is a complex number from version 34."""
    fields = [field or "0" for line in table for field in line.fields][1:]
    width = 3 if version >= 34 else 2
    if len(fields) % width == 0 and all(map(is_number, fields)):
        rows = np.array([float(field) for field in fields]).reshape(-1, width)
        points = [(float(at), complex(*factor)) for at, *factor in rows if at or any(factor)]
        is_rising = (np.diff([at for at, _ in points]) > 0).all()
        if points and is_rising and all(factor.real > 0 for _, factor in points):
            return dict(points)
    raise table[0].error(
        f"an impedance correction table needs points of {width} numbers, in rising order and with"
        " factors above 0; mend it"
    )


def _factor(points: dict[float, complex], winding: Line, ratio: float) -> complex:
    """Linear between the points, and constant beyond them.

    A table's range shows whether it goes by angle, and so does the winding's control mode. Where
    the two disagree and it matters, neither is trusted.
    """

    def at(by_angle: bool) -> complex:
        position = winding.number("ANG") if by_angle else ratio
        return complex(np.interp(position, list(points), list(points.values())))

    by_range = at(min(points) < 0.5 or max(points) > 1.5)
    by_control = at(abs(winding.number("COD")) in PHASE_CONTROLS)
    if abs(by_range - by_control) > 1e-9:
        raise winding.error(
            f"impedance correction table {winding.number('TAB'):g} and COD disagree on whether it"
            " goes by angle or by ratio; set COD to -3 for a table of angles, or 0 for ratios"
        )
    return by_range
