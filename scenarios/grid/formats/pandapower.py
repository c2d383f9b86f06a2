"""pandapower's JSON."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
from pypower import idx_brch as br
from pypower import idx_bus as bs
from pypower import idx_gen as gn

from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import InputError
from scenarios.grid.formats.parsed import Parsed, parse

# Tables that powerio passes over, though they carry power.
_UNREAD = (
    *("trafo3w", "impedance", "ward", "xward", "motor", "asymmetric_load", "asymmetric_sgen"),
    *("tcsc", "vsc", "line_dc"),
)
_FIX = "write the grid with pandapower's converter to_mpc, as a MATPOWER case"
_FREE = (2, 0, 0, 1, 0)  # the cost row of a polynomial that is 0


def read(path: Path, text: str) -> Parsed:
    parsed = parse(path, io.StringIO(text), "pandapower-json")
    try:
        _complete(path, parsed, json.loads(text)["_object"])
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError.at(
            path, "", "is not laid out as pandapower's to_json writes it; save it again"
        ) from None
    parsed.notes.append(
        "a bus's number is its pandapower index plus 1; lines come before transformers, and units"
        " go gen, ext_grid, sgen"
    )
    return parsed


def _complete(path: Path, parsed: Parsed, net: dict[str, dict[str, str]]) -> None:
    def table(name: str) -> pd.DataFrame:
        content = json.loads(net[name]["_object"]) if name in net else {"data": [], "columns": []}
        return pd.DataFrame(content["data"], columns=content["columns"])

    for name in _UNREAD:
        if len(rows := table(name)) and rows["in_service"].any():
            raise InputError.at(path, name, f"is not read here, and would change the flows; {_FIX}")
    lines = table("line")
    trafos = table("trafo")
    branch = parsed.case.branch
    if len(switches := table("switch")) and (switches["closed"] == (switches["et"] == "b")).any():
        raise InputError.at(
            path, "switch", f"some join buses or open branches, and are not read here; {_FIX}"
        )
    both = pd.concat([lines, trafos]).reindex(columns=["df", "max_loading_percent"]).astype(float)
    branch[:, br.RATE_A] *= (
        both["df"].fillna(1) * both["max_loading_percent"].fillna(100).to_numpy() / 100
    )
    second = trafos.reindex(columns=["tap2_pos", "tap2_neutral"]).astype(float)
    if (second["tap2_pos"] - second["tap2_neutral"].fillna(0)).abs().gt(0).any() or any(
        "taps were ignored" in warning for warning in parsed.warnings
    ):
        raise InputError.at(path, "trafo", f"tabular and second tap changers are not read; {_FIX}")
    parsed.notes += parsed.warnings
    _hold_storage(parsed, table("storage"))
    _hold_units(parsed, table("gen"), table("sgen"))
    _limit_units(parsed, table("gen"), table("sgen"))
    loads = table("load")
    if count := (_flag(loads, "controllable", False) & _flag(loads, "in_service", True)).sum():
        parsed.notes.append(f"{count} controllable load(s) are not dispatched, and draw their p_mw")


def _numbers(table: pd.DataFrame, column: str, default: float = np.nan) -> Floats:
    """pandapower leaves out the columns that no row sets."""
    values = table.reindex(columns=[column])[column].astype(float)
    return np.asarray(values.fillna(default), dtype=np.float64)


def _flag(table: pd.DataFrame, column: str, default: bool) -> Bools:
    return np.asarray(_numbers(table, column, float(default)) != 0)


def _unit_rows(parsed: Parsed, of_gens: Bools, of_sgens: Bools) -> Ints:
    """The case's rows of some gens and sgens. The rows go gen, ext_grid, sgen."""
    first_sgen = len(parsed.case.gen) - len(of_sgens)
    return np.concatenate([np.flatnonzero(of_gens), first_sgen + np.flatnonzero(of_sgens)])


def _hold_units(parsed: Parsed, gens: pd.DataFrame, sgens: pd.DataFrame) -> None:
    """A unit that is not controllable gives its set point in every hour."""
    gen = parsed.case.gen
    fixed = _unit_rows(
        parsed, ~_flag(gens, "controllable", True), ~_flag(sgens, "controllable", False)
    )
    gen[fixed, gn.PMIN] = gen[fixed, gn.PG]
    gen[fixed, gn.PMAX] = gen[fixed, gn.PG]
    parsed.gencost[fixed[np.isnan(parsed.gencost[fixed, 0])], :5] = _FREE
    parsed.operation.must_run = (fixed + 1).tolist()
    if len(fixed):
        parsed.notes.append(
            f"{len(fixed)} generator(s) are not controllable, and keep their output"
        )


def _limit_units(parsed: Parsed, gens: pd.DataFrame, sgens: pd.DataFrame) -> None:
    """A controllable unit with no max_p_mw has no limit. The grid's whole demand stands in."""
    gen = parsed.case.gen
    bus = parsed.case.bus
    unlimited = _unit_rows(
        parsed,
        _flag(gens, "controllable", True) & np.isnan(_numbers(gens, "max_p_mw")),
        _flag(sgens, "controllable", False) & np.isnan(_numbers(sgens, "max_p_mw")),
    )
    in_service = gen[:, gn.GEN_STATUS] > 0
    unlimited = unlimited[in_service[unlimited]]
    if not len(unlimited):
        return
    least_mw = gen[in_service & np.isfinite(gen[:, gn.PMIN]), gn.PMIN]
    demand_mw = bus[:, [bs.PD, bs.GS]].clip(min=0).sum() - least_mw.clip(max=0).sum()
    gen[unlimited, gn.PMAX] = gen[unlimited][:, [gn.PG, gn.PMIN]].max(axis=1).clip(min=demand_mw)
    parsed.notes.append(
        f"{len(unlimited)} generator(s), first gen:{unlimited[0] + 1}, have no max_p_mw, so each"
        f" may supply the case's whole demand of {demand_mw:g} MW; give the true limits in the"
        " file, or as max_mw in [units]"
    )


def _hold_storage(parsed: Parsed, storage: pd.DataFrame) -> None:
    """Storage that is not controllable draws its set point, which no load profile scales."""
    in_service = _flag(storage, "in_service", True)
    controllable = _flag(storage, "controllable", False)
    fixed = in_service & ~controllable
    draw_mw = _numbers(storage, "p_mw") * _numbers(storage, "scaling", 1)
    bus = parsed.case.bus
    for index, mw in zip(_numbers(storage, "bus")[fixed], draw_mw[fixed], strict=True):
        bus[bus[:, bs.BUS_I] == index + 1, bs.GS] += mw
    if fixed.any():
        parsed.notes.append(
            f"{fixed.sum()} storage unit(s) are not controllable, and draw"
            f" {draw_mw[fixed].sum():g} MW in every hour"
        )
    if left_out := (in_service & controllable).sum():
        parsed.notes.append(f"{left_out} controllable storage unit(s) are left out")
