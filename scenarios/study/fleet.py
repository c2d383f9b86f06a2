"""Resolve the sections on units and reserves."""

from dataclasses import replace

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import counted, nearest
from scenarios.grid.formats.operation import Operation
from scenarios.grid.matpower import stated_ramps
from scenarios.grid.minimum_times import short_spells
from scenarios.grid.model import Grid, Units
from scenarios.study.context import Context
from scenarios.study.initial import read_initial_state
from scenarios.study.model import FREE, Fleet, InitialState
from scenarios.study.reserve_settings import ReservesSection
from scenarios.study.schema import StudyFile, UnitsSection


def per_unit(context: Context, place: str, grid: Grid, value: float | tuple[float, ...]) -> Floats:
    """One number for all, or a list by generator row, rows out of service counted."""
    if not isinstance(value, tuple):
        return np.full(len(grid.units), value)
    rows = len(grid.ac.gen) - grid.units.is_terminal.sum()  # Terminals are not in the file.
    if len(value) != rows:
        problem = f"has {len(value)} value(s) but {grid.name} has {rows} generator rows"
        raise context.error(place, f"{problem}; give one number, or one for each row")
    return np.array(value).take(grid.units.number - 1, mode="clip")


def unit_positions(context: Context, place: str, grid: Grid, names: tuple[str, ...]) -> Ints:
    known = {f"gen:{number}": position for position, number in enumerate(grid.units.number)}
    ids = context.unit_ids(place, grid, names)
    for name, id in zip(names, ids, strict=True):
        if id not in known:
            near = id not in grid.names.of_ids and nearest(name, grid.names.of_kinds(["gen"]))
            span = f"gen:{grid.units.number[0]} to gen:{grid.units.number[-1]}"
            fix = f"did you mean {near!r}?" if near else f"use one of {span}"
            raise context.error(place, f"{name!r} is no unit in service; {fix}")
    return np.array([known[id] for id in ids], dtype=np.int64)


def apply_units(context: Context, section: UnitsSection, grid: Grid, stores: list[str]) -> Grid:
    """The grid with the study's figures for its units in place of the case's.

    ``stores`` are the names of those that will be added.
    """

    def given(key: str, default: Floats | Ints) -> Floats:
        value = getattr(section, key)
        if value is None:
            return default.astype(float)
        own = per_unit(context, f"units.{key}", grid, value)
        return np.where(grid.units.is_terminal, default, own)

    units = grid.units
    zeros = np.zeros(len(grid.units))
    units = replace(
        units, min_mw=given("min_mw", units.min_mw), max_mw=given("max_mw", units.max_mw)
    )
    for number in units.number[
        ~(np.isfinite(units.max_mw - units.min_mw) & (units.min_mw <= units.max_mw))
    ][:1]:
        problem = (
            f"gen:{number} has no finite limits in order; give min_mw and max_mw, one a"
            " generator row"
        )
        raise context.error("units", problem)
    if section.cost_per_mwh is not None:
        slopes = given("cost_per_mwh", zeros)[:, None]
        quadratic = given("cost_per_mw2h", zeros)
        units = replace(units, quadratic=quadratic, slopes=slopes, intercepts=zeros[:, None])
    elif section.cost_per_mw2h is not None:
        raise context.error("units.cost_per_mwh", "is needed beside cost_per_mw2h; add it")
    elif np.isnan(units.quadratic).any():
        problem = (
            f"{grid.name} gives gen:{units.number[np.isnan(units.quadratic)][0]} no cost; add costs"
            " here, one number or one a generator row"
        )
        raise context.error("units.cost_per_mwh", problem)
    if section.inertia_s is not None:
        units = replace(units, inertia_mws=given("inertia_s", zeros) * units.max_mw.clip(min=0))
    in_agc = units.in_agc.copy()
    no_agc = context.unit_ids("units.no_agc", grid, section.no_agc)
    generators = tuple(id for id in no_agc if id not in stores)
    in_agc[unit_positions(context, "units.no_agc", grid, generators)] = False
    ramp = given("ramp_mw_per_min", _ramps_of_case(context, section, grid))
    units = replace(
        units,
        ramp_mw_per_min=np.where(ramp == 0, np.inf, ramp),
        startup_cost=given("startup_cost", units.startup_cost),
        shutdown_cost=given("shutdown_cost", units.shutdown_cost),
        min_up_h=np.ceil(given("min_up_h", units.min_up_h)).clip(1, 1e6).astype(np.int64),
        min_down_h=np.ceil(given("min_down_h", units.min_down_h)).clip(1, 1e6).astype(np.int64),
        start_time_min=given("start_time_min", units.start_time_min),
        in_agc=in_agc,
    )
    return replace(grid, units=units)


def _ramps_of_case(context: Context, section: UnitsSection, grid: Grid) -> Floats:
    """MATPOWER's ramp columns count only on request: cases fill them in differing units."""
    units = grid.units
    stated = stated_ramps(grid)
    has_ramp = (stated != 0) & (stated != np.inf)
    if section.case_ramps:
        for number in units.number[~(stated >= 0)][:1]:
            problem = f"gen:{number} has a negative or NaN ramp in {grid.name}; mend it there"
            raise context.error("units.case_ramps", problem)
        if not has_ramp.any() and np.isinf(units.ramp_mw_per_min).all():
            problem = f"{grid.name} states no ramps; give ramp_mw_per_min instead"
            raise context.error("units.case_ramps", problem)
        return np.where(has_ramp, stated, units.ramp_mw_per_min)
    if has_ramp.any() and section.case_ramps is None and section.ramp_mw_per_min is None:
        context.notes.append(
            f"{grid.name} states ramps for {counted(has_ramp.sum(), 'unit')}, which are not used;"
            " set units.case_ramps to true to use them, or to false to drop this note"
        )
    return units.ramp_mw_per_min


def read_fleet(
    context: Context,
    file: StudyFile,
    grid: Grid,
    operation: Operation,
    min_mw: Floats,
    max_mw: Floats,
    must_run: Ints,
) -> Fleet:
    """From the units' limits [hour, unit], and the positions of those that are never switched."""
    units = grid.units
    reserves = file.reserves or ReservesSection()
    _check_prices(context, reserves)
    status = np.full(min_mw.shape, FREE if file.schedule.commitment == "optimised" else 1)
    status[:, must_run] = 1
    status[:, (units.min_mw == 0) & (units.max_mw == 0)] = 1
    status[operation.off_hours(grid, len(status))] = 0
    for name, on in file.units.on.items():
        unit = unit_positions(context, "units.on", grid, (name,))[0]
        status[:, unit] = context.hourly(f'units.on."{name}"', on)
    _note_units_held_on(context, file, grid, operation)
    initially_on, initial = _initial_state(context, file.units, grid)
    _note_short_spells(context, units, status, initially_on, initial)
    return Fleet(
        min_mw=min_mw,
        max_mw=max_mw,
        status=status,
        initially_on=initially_on,
        up_price=per_unit(context, "reserves.up_price", grid, reserves.up_price),
        down_price=per_unit(context, "reserves.down_price", grid, reserves.down_price),
        reserve_limit_mw=np.where(units.in_agc, units.ramp_mw_per_min * reserves.activation_min, 0),
        initial=initial,
    )


def _note_units_held_on(
    context: Context, file: StudyFile, grid: Grid, operation: Operation
) -> None:
    is_held = np.isin(grid.units.number, operation.committable)
    is_held[unit_positions(context, "units.on", grid, tuple(file.units.on))] = False
    if is_held.any() and file.schedule.commitment != "optimised":
        context.notes.append(
            f"{grid.name} has {counted(is_held.sum(), 'committable generator')}, held on in every"
            " hour that the limits allow; to let the schedule choose, set schedule.commitment to"
            ' "optimised"'
        )


def _initial_state(
    context: Context, section: UnitsSection, grid: Grid
) -> tuple[Bools | None, InitialState | None]:
    is_off = None
    if section.initially_off is not None:
        positions = unit_positions(context, "units.initially_off", grid, section.initially_off)
        is_off = np.isin(np.arange(len(grid.units)), positions)
    output_mw, state_h = (
        None if value is None else per_unit(context, f"units.{key}", grid, value)
        for key, value in (("initial_mw", section.initial_mw), ("initial_h", section.initial_h))
    )
    return read_initial_state(context, grid.units, is_off, output_mw, state_h)


def _note_short_spells(
    context: Context,
    units: Units,
    status: Ints,
    initially_on: Bools | None,
    initial: InitialState | None,
) -> None:
    """A commitment that the study gives is kept, even where it breaks minimum times."""
    on = status == 1
    state_h = initial.state_h if initial else None
    for unit in np.flatnonzero((status != FREE).all(axis=0)).tolist():
        if spells := list(short_spells(units, unit, on, initially_on, state_h)):
            given = "units.on" if spells[0].start_h >= 0 else "the commitment"
            more = f" (and {len(spells) - 1} more)" if len(spells) > 1 else ""
            context.notes.append(
                f"{given} breaks a minimum time, and is kept as given: {spells[0]}{more}"
            )


def _check_prices(context: Context, reserves: ReservesSection) -> None:
    """The two defaults go together."""
    missing = [key for key in ("up_price", "down_price") if key not in reserves.model_fields_set]
    if len(missing) == 1:
        raise context.error(f"reserves.{missing[0]}", "is missing; add it")
    if missing:
        context.notes.append(
            "[reserves] gives no prices, so up costs 1 and down 0.5 per MW and hour"
        )
