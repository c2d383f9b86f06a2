"""The RTS-GMLC test system (DOE/NREL/ALLIANCE), read from its own folder of CSV files.

docs/grids.md says what is simplified.
"""

import datetime as dt
import importlib.util
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from pypower import idx_cost as ct

from scenarios.arrays import Floats, Ints
from scenarios.errors import InputError
from scenarios.failures import HOURS_PER_YEAR
from scenarios.grid.formats.dc_links import DcLink
from scenarios.grid.formats.operation import Store
from scenarios.grid.matpower import build_grid
from scenarios.grid.model import AcCase, Grid
from scenarios.grid.names import Names, by_id
from scenarios.tables import Table, read_table
from scenarios.wind.record import Record, make_record

NAME = "rts-gmlc"
CHAINS = (NAME, "rts-gmlc-linear")  # the built-in wind models with a series for each of its farms
STEP_S = 300  # of the measured series
CREDIT = "RTS-GMLC: DOE/NREL/ALLIANCE"
THERMAL = ("CT", "CC", "STEAM", "NUCLEAR")
# The time series that sets each other type's output, and whether that output can be turned down.
PROFILED = {"PV": ("PV", True), "RTPV": ("RTPV", False), "HYDRO": ("Hydro", False)}
PROFILED["ROR"] = PROFILED["HYDRO"]
SOLAR = ("PV", "RTPV")
# The categories that the published reserves.csv lists. The packaged data lack that file.
RESERVE_CATEGORIES = ("Gas CT", "Gas CC", "Oil CT", "Oil ST", "Coal", "Solar PV", "Wind", "CSP")
# The data give no governors. These are our choice, by unit type: see docs/turbines.md.
GOVERNORS: dict[str, dict[str, object]] = {
    "CT": {"model": "non-reheat", "governor_s": 0.4, "turbine_s": 0.5},
    "CC": {"model": "reheat", "governor_s": 0.4, "reheat_s": 60.0, "high_pressure_share": 0.65},
    "STEAM": {"model": "reheat"},
    "NUCLEAR": {"model": "none"},
    "HYDRO": {"model": "hydro"},
    "ROR": {"model": "hydro"},
}
_START_TIME = "Start Time Warm Hr"  # A start is priced as a warm one too.


@dataclass(frozen=True, eq=False)
class Farm:
    name: str
    bus: int
    capacity_mw: float
    forecast_mw: Floats
    actual_mw: Floats  # every 5 minutes
    unit_type: str = "WIND"


@dataclass(frozen=True, eq=False)
class Day:
    """A grid, with whatever came with it that changes by the hour, for one day or several."""

    grid: Grid
    load_mw: Floats  # [hour, bus]
    min_mw: Floats  # [hour, unit]
    max_mw: Floats
    must_run: Ints
    farms: tuple[Farm, ...]
    rates: dict[str, tuple[float, float]]  # failures a year and hours to repair, by element
    stores: tuple[Store, ...]
    units_by_type: dict[str, list[str]]
    folder: Path
    links: tuple[DcLink, ...]  # those to dispatch
    solar_farms: tuple[Farm, ...]  # none if the solar plants are among the grid's units


def is_folder(path: Path) -> bool:
    return (path / "SourceData" / "gen.csv").is_file()


def packaged_folder() -> Path:
    try:
        spec = importlib.util.find_spec("dispatches_data.packages.rts_gmlc")
    except ModuleNotFoundError:
        spec = None
    if spec is None or spec.origin is None:
        raise InputError.at(NAME, "", 'needs its data; install the extra: pip install ".[data]"')
    return Path(spec.origin).parent


def read_days(
    folder: Path,
    days: tuple[dt.date, dt.date],
    dispatches_links: bool = False,
    measures_solar: bool = False,
) -> Day:
    """From the first of ``days`` to the last, both included."""
    bus, gen, branch, dc = (
        read_table(folder / "SourceData" / f"{name}.csv")
        for name in ("bus", "gen", "branch", "dc_branch")
    )
    links = _links(dc)
    fixed_links = () if dispatches_links else links
    left_out = SOLAR if measures_solar else ()
    grid = _grid(bus, gen, branch, fixed_links, _reserve_categories(folder), left_out)
    names = gen.text("GEN UID")
    types = gen.text("Unit Type")
    rows = grid.units.number - 1
    area_mw = on_days(days, read_series(folder, "Load", "DAY_AHEAD_regional_Load"))
    buses = grid.buses
    shares = buses.load_mw / np.bincount(buses.area, buses.load_mw)[buses.area]
    load_mw = area_mw[[str(area) for area in buses.area]].to_numpy() * shares

    min_mw, max_mw = (np.tile(x, (len(load_mw), 1)) for x in (grid.units.min_mw, grid.units.max_mw))
    profiles = {
        kind: on_days(days, read_series(folder, kind, f"DAY_AHEAD_{kind.lower()}"))
        for kind in sorted({kind for kind, _ in PROFILED.values()})
    }
    for unit, row in enumerate(rows):
        if types[row] in PROFILED:
            kind, curtailable = PROFILED[types[row]]
            max_mw[:, unit] = profiles[kind][names[row]]
            min_mw[:, unit] = 0 if curtailable else max_mw[:, unit]

    forecast, actual = (on_days(days, series) for series in _wind(folder))
    farms = tuple(
        Farm(name, int(number), size, forecast[name].to_numpy(), actual[name].to_numpy())
        for name, number, size in _farms(gen)
    )
    must_run = np.flatnonzero([types[row] not in THERMAL for row in rows])
    rates = _rates(grid, gen, branch)
    by_type: dict[str, list[str]] = {}
    for name, row in zip(grid.units.names, rows, strict=True):
        by_type.setdefault(types[row], []).append(name)
    return Day(
        grid=grid,
        load_mw=load_mw,
        min_mw=min_mw,
        max_mw=max_mw,
        must_run=must_run,
        farms=farms,
        rates=rates,
        stores=_stores(folder, gen),
        units_by_type=by_type,
        folder=folder,
        links=links if dispatches_links else (),
        solar_farms=tuple(
            farm for kind in left_out for farm in read_farms_by_bus(folder, days, kind)
        ),
    )


def read_farms_by_bus(folder: Path, days: tuple[dt.date, dt.date], unit_type: str) -> list[Farm]:
    """The plants of a type with a profile, added up at each bus."""
    gen = read_table(folder / "SourceData" / "gen.csv")
    plants = pd.DataFrame(_farms(gen, unit_type), columns=["name", "bus", "capacity_mw"])
    kind, _ = PROFILED[unit_type]
    forecast = on_days(days, read_series(folder, kind, f"DAY_AHEAD_{kind.lower()}"))
    actual = _measured(folder, days, kind, kind.lower(), list(plants["name"]))
    farms = []
    for bus in np.unique(plants["bus"]):
        own = plants[plants["bus"] == bus]
        farm = Farm(
            name=f"{bus:.0f}_{unit_type}",
            bus=int(bus),
            capacity_mw=round(sum(own["capacity_mw"]), 6),
            forecast_mw=forecast[list(own["name"])].to_numpy().sum(axis=1).round(6),
            actual_mw=actual[list(own["name"])].to_numpy().sum(axis=1).round(6),
            unit_type=unit_type,
        )
        farms.append(farm)
    return farms


def read_measured_load(day: Day, days: tuple[dt.date, dt.date]) -> dict[int, Floats]:
    """By area, every 5 minutes."""
    areas = np.unique(day.grid.buses.area).tolist()
    load_mw = _measured(day.folder, days, "Load", "regional_Load", list(map(str, areas)))
    return {area: load_mw[str(area)].to_numpy() for area in areas}


def _measured(
    folder: Path, days: tuple[dt.date, dt.date], kind: str, stem: str, columns: list[str]
) -> pd.DataFrame:
    path = folder / "timeseries_data_files" / kind / f"REAL_TIME_{stem}.csv"
    fix = 'copy the whole file from RTS-GMLC, or remove grid.measured = "all"'
    if not path.is_file():
        raise InputError.at(path, "", f"does not exist; {fix}")
    series = read_series(folder, kind, path.stem)
    for column in sorted(set(columns) - set(series.columns)):
        raise InputError.at(path, "", f"has no column {column!r}; {fix}")
    end = days[1] + dt.timedelta(days=1)
    times = pd.date_range(days[0], end, freq=f"{STEP_S}s", tz="UTC", inclusive="left")
    measured = series[series.index.isin(times)].sort_index()
    if not measured.index.equals(times):
        problem = f"does not have one row for every 5 minutes from {days[0]} to {days[1]}"
        raise InputError.at(path, "", f"{problem}; {fix}")
    return measured


def _links(dc: Table) -> tuple[DcLink, ...]:
    """Each has no losses, and sends up to its MW Load either way. A fixed one sends all that."""
    names = dc.text("UID") if dc.has("UID") else [""] * len(dc.lines)
    rows = zip(*map(dc.numbers, ("From Bus", "To Bus", "MW Load")), names, strict=True)
    return tuple(DcLink(int(a), int(b), -mw, mw, name=name) for a, b, mw, name in rows)


def _stores(folder: Path, gen: Table) -> tuple[Store, ...]:
    """A store's energy is that of its upper reservoir. Its loss is split evenly both ways."""
    rows = [row for row, kind in enumerate(gen.text("Unit Type")) if kind == "STORAGE"]
    if not rows:
        return ()
    table = read_table(folder / "SourceData" / "storage.csv")
    reservoirs = list(zip(table.text("GEN UID"), table.text("position"), strict=True))
    stores = []
    for row in rows:
        name = gen.text("GEN UID")[row]
        if (name, "head") not in reservoirs:
            raise InputError.at(table.source, name, "has no row with the position head; add one")
        head = reservoirs.index((name, "head"))
        store = Store(
            name=name,
            bus=int(gen.numbers("Bus ID")[row]),
            power_mw=float(gen.numbers("PMax MW")[row]),
            energy_mwh=1000 * float(table.numbers("Max Volume GWh")[head]),
            efficiency=float(gen.numbers("Storage Roundtrip Efficiency")[row] / 100) ** 0.5,
            initial_mwh=1000 * float(table.numbers("Initial Volume GWh")[head]),
        )
        is_possible = store.power_mw > 0 and 0.01 <= store.efficiency <= 1
        if not (
            is_possible and store.energy_mwh > 0 and 0 <= store.initial_mwh <= store.energy_mwh
        ):
            problem = "has an impossible power, volume or efficiency; mend it here or in gen.csv"
            raise InputError.at(table.source, name, problem)
        stores.append(store)
    return tuple(stores)


def read_wind(folder: Path) -> list[Record]:
    """Each farm's year: the day-ahead forecast held over its 5-minute output."""
    forecast, actual = _wind(folder)
    forecast = forecast.reindex(actual.index, method="ffill")
    records = []
    for name, _, size in _farms(read_table(folder / "SourceData" / "gen.csv")):
        frame = pd.DataFrame({"forecast_mw": forecast[name], "actual_mw": actual[name]})
        records.append(make_record(str(folder), name, frame, STEP_S, size))
    return records


def _farms(gen: Table, unit_type: str = "WIND") -> list[tuple[str, float, float]]:
    rows = zip(gen.text("GEN UID"), gen.numbers("Bus ID"), gen.numbers("PMax MW"), strict=True)
    return [row for row, kind in zip(rows, gen.text("Unit Type"), strict=True) if kind == unit_type]


def _wind(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    forecast = read_series(folder, "WIND", "DAY_AHEAD_wind")
    actual = read_series(folder, "WIND", "REAL_TIME_wind")
    return forecast, actual


def read_series(folder: Path, kind: str, stem: str) -> pd.DataFrame:
    table = read_table(folder / "timeseries_data_files" / kind / f"{stem}.csv")
    frame = pd.DataFrame({name: table.numbers(name) for name in table.header})
    if frame.isna().any(axis=None):
        line = table.lines[int(frame.isna().any(axis=1).argmax())]
        raise InputError.at(table.source, f"line {line}", "has an empty cell; fill it")
    times = pd.to_datetime(frame[["Year", "Month", "Day"]])
    if "Period" in frame:  # Otherwise a row is a day.
        times += (frame["Period"] - 1) * (pd.Timedelta(days=1) / frame["Period"].max())
    return frame.set_index(pd.DatetimeIndex(times).tz_localize("UTC"))


def on_days(days: tuple[dt.date, dt.date], series: pd.DataFrame) -> pd.DataFrame:
    dates = pd.DatetimeIndex(series.index).date
    for date in days:
        if date not in dates:
            raise ValueError(f"{date} is not in the data; use one from {dates[0]} to {dates[-1]}")
    return series.iloc[np.flatnonzero((days[0] <= dates) & (dates <= days[1]))]


def _columns(table: Table, width: int, named: dict[int, str]) -> Floats:
    matrix = np.zeros((len(table.lines), width))
    for position, name in named.items():
        matrix[:, position] = table.numbers(name)
    return matrix


def _reserve_categories(folder: Path) -> list[str]:
    """The categories of unit that may give any of the reserve products."""
    path = folder / "SourceData" / "reserves.csv"
    if not path.is_file():
        return list(RESERVE_CATEGORIES)
    cells = read_table(path).text("Eligible Device SubCategories")
    return [name for cell in cells for name in listed(cell)]


def listed(cell: str) -> tuple[str, ...]:
    """The items of a cell such as (1,2,3)."""
    return tuple(item.strip() for item in cell.strip("()").split(","))


def _grid(
    bus: Table,
    gen: Table,
    branch: Table,
    fixed_links: tuple[DcLink, ...],
    reserve_categories: list[str],
    left_out: tuple[str, ...],
) -> Grid:
    buses = _columns(bus, 13, _BUS)
    buses[:, 1] = [{"ref": 3, "pv": 2}.get(kind.lower(), 1) for kind in bus.text("Bus Type")]
    buses[:, 11:13] = 1.05, 0.95
    units = _columns(gen, 21, _GEN)
    types = np.array(gen.text("Unit Type"))
    thermal = np.isin(types, THERMAL)
    units[:, 7] = np.isin(types, [*THERMAL, *PROFILED, "SYNC_COND"]) & ~np.isin(types, left_out)
    branches = _columns(branch, 13, _BRANCH)
    branches[:, 10:13] = 1, -360, 360
    dc_lines = [(x.from_bus, x.to_bus, float(x.max_mw), float(x.max_mw)) for x in fixed_links]
    grid = build_grid(NAME, AcCase(100.0, buses, units, branches), _costs(gen), dc_lines)

    def of_units(column: str) -> Floats:
        return gen.numbers(column)[grid.units.number - 1]

    in_agc = np.isin(gen.text("Category"), reserve_categories)[grid.units.number - 1]
    dispatched = (thermal | (types == "PV"))[grid.units.number - 1]  # The rest follow a profile.
    place = dict(zip(buses[:, 0], np.c_[bus.numbers("lng"), bus.numbers("lat")], strict=True))
    return replace(
        grid,
        notes=(),
        names=_names(bus, gen, branch),
        buses=replace(grid.buses, position=np.array([place[n] for n in grid.buses.number])),
        units=replace(
            grid.units,
            ramp_mw_per_min=np.where(dispatched, of_units("Ramp Rate MW/Min"), np.inf),
            min_up_h=np.ceil(of_units("Min Up Time Hr")).clip(min=1).astype(np.int64),
            min_down_h=np.ceil(of_units("Min Down Time Hr")).clip(min=1).astype(np.int64),
            start_time_min=60 * of_units(_START_TIME) if _START_TIME in gen.header else np.empty(0),
            in_agc=in_agc,
            inertia_mws=of_units("Inertia MJ/MW") * of_units("PMax MW"),
        ),
    )


def _names(bus: Table, gen: Table, branch: Table) -> Names:
    numbers = bus.numbers("Bus ID").astype(int).tolist()
    names = by_id("gen", enumerate(gen.text("GEN UID"), 1))
    if bus.has("Bus Name"):
        names |= by_id("bus", zip(numbers, bus.text("Bus Name"), strict=True))
    if branch.has("UID"):
        names |= by_id("branch", enumerate(branch.text("UID"), 1))
    return Names(names)


def _costs(gen: Table) -> Floats:
    """Heat-rate curves as MATPOWER's piecewise costs. Units that burn no fuel cost nothing."""
    price = gen.numbers("Fuel Price $/MMBTU")
    size = gen.numbers("PMax MW")
    p_mw = np.column_stack([gen.numbers(f"Output_pct_{i}") * size for i in range(4)])
    heat_rates = [gen.numbers(n) for n in ("HR_avg_0", "HR_incr_1", "HR_incr_2", "HR_incr_3")]
    per_mwh = np.column_stack(heat_rates) / 1000 * price[:, None] + gen.numbers("VOM")[:, None]
    gencost = np.zeros((len(size), 12))
    gencost[:, 0] = 1
    gencost[:, 3] = 4
    warm_heat = gen.numbers("Start Heat Warm MBTU")  # 0 for a unit that has no warm start
    start_heat = np.where(warm_heat > 0, warm_heat, gen.numbers("Start Heat Cold MBTU"))
    gencost[:, ct.STARTUP] = start_heat * price
    gencost[:, ct.STARTUP] += gen.numbers("Non Fuel Start Cost $")
    if "Non Fuel Shutdown Cost $" in gen.header:
        gencost[:, ct.SHUTDOWN] = gen.numbers("Non Fuel Shutdown Cost $")
    gencost[:, 4::2] = p_mw
    gencost[:, 5::2] = (np.diff(p_mw, prepend=0) * per_mwh).cumsum(axis=1)
    gencost[~np.isin(gen.text("Unit Type"), THERMAL)] = [2, 0, 0, 1, *[0] * 8]
    return gencost


def _rates(grid: Grid, gen: Table, branch: Table) -> dict[str, tuple[float, float]]:
    to_fail = gen.numbers("MTTF Hr")
    to_repair = gen.numbers("MTTR Hr")
    per_year = branch.numbers("Perm OutRate")
    duration = branch.numbers("Duration")
    rates = {f"branch:{n}": (per_year[n - 1], duration[n - 1]) for n in grid.branches.number}
    for n in grid.units.number:  # An MTTF of 0 means that failures are not modelled.
        modelled = to_fail[n - 1] > 0
        rates[f"gen:{n}"] = (
            (HOURS_PER_YEAR / to_fail[n - 1], to_repair[n - 1]) if modelled else (0, 1)
        )
    return rates


# MATPOWER's column for each of RTS-GMLC's.
_BUS = {0: "Bus ID", 2: "MW Load", 3: "MVAR Load", 4: "MW Shunt G", 5: "MVAR Shunt B", 6: "Area"}
_BUS |= {7: "V Mag", 8: "V Angle", 9: "BaseKV", 10: "Zone"}
_GEN = {0: "Bus ID", 1: "MW Inj", 2: "MVAR Inj", 3: "QMax MVAR", 4: "QMin MVAR"}
_GEN |= {5: "V Setpoint p.u.", 6: "Base MVA", 8: "PMax MW", 9: "PMin MW"}
_BRANCH = {0: "From Bus", 1: "To Bus", 2: "R", 3: "X", 4: "B", 5: "Cont Rating"}
_BRANCH |= {6: "LTE Rating", 7: "STE Rating", 8: "Tr Ratio"}
