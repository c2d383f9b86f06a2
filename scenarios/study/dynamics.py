"""Resolve the [dynamics] section, and the limits on the frequency, against the grid."""

from dataclasses import replace

import numpy as np

from scenarios.errors import InputError
from scenarios.grid.formats import rts_gmlc
from scenarios.grid.formats.operation import Operation
from scenarios.grid.model import Grid
from scenarios.study.context import Context
from scenarios.study.dynamics_settings import AreaSettings, DynamicsSettings, GovernorSettings
from scenarios.study.frequency_limits import FrequencyLimits, FrequencyLimitsSection
from scenarios.study.governors import governors_of
from scenarios.study.model import Study


def resolve_dynamics(
    context: Context,
    section: DynamicsSettings,
    grid: Grid,
    day: rts_gmlc.Day | None,
    operation: Operation,
    dyr_governors: tuple[GovernorSettings, ...],
) -> DynamicsSettings:
    """With what the grid and a .dyr file bring filled in, where the study says nothing else."""
    filled = _of_rts_gmlc(section, day)
    filled["frequency_hz"] = nominal_hz(section, grid, day, operation)
    filled["tie_buses"] = _tie_buses(context, section, grid)
    filled["area"] = area_tables(context, section, grid)
    if section.dyr and day is None:
        _note_frequency(context, section, grid, operation.frequency_hz)
    brought = _governors_by_type(section, day, dyr_governors) + dyr_governors
    settings = section.model_copy(
        update=filled | {"governor": brought + own_governors(context, section, grid)}
    )
    governors_of(context.source, settings, grid.units, len(brought))
    return settings


def with_frequency_limits(
    context: Context, section: FrequencyLimitsSection | None, study: Study
) -> Study:
    """The interconnection's size is fixed here, since a window or a dispatch has another peak."""
    if section is None:
        return study
    if study.grid.branches.is_gap.any():
        problem = "needs one synchronous grid, and this has AC islands that only links join"
        raise context.error(
            "frequency_limits", f'{problem}; remove it, or set grid.links = "fixed"'
        )
    _require_before_protection(context, section, study)
    if study.has_undamped_areas:
        context.notes.append(
            f"with dynamics.tie_damping = {study.dynamics.tie_damping:g}, the areas may swing"
            " against each other beyond any frequency limit; use about 0.05 for a real grid"
        )
    size_mw = None if study.dynamics.islanded else study.interconnection_mw
    dynamics = study.dynamics.model_copy(update={"interconnection_mw": size_mw})
    limits = FrequencyLimits(**section.model_dump())
    return replace(study, dynamics=dynamics, frequency_limits=limits)


def _require_before_protection(
    context: Context, section: FrequencyLimitsSection, study: Study
) -> None:
    """A limit is of no use if units trip, or the system collapses, within it."""
    governors = governors_of(context.source, study.dynamics, study.grid.units)
    trips_hz = [(each.trip_below_hz, unit) for unit, each in enumerate(governors)]
    first_hz, unit = min(trips_hz)
    what = f"{study.grid.units.names[unit]} trips at its trip_below_hz"
    if study.dynamics.collapse_hz < first_hz:
        first_hz = study.dynamics.collapse_hz
        what = "the system collapses at dynamics.collapse_hz"
    for key in ("deviation_hz", "settled_hz"):
        if (limit_hz := getattr(section, key) or 0.0) >= first_hz:
            problem = f"is {limit_hz:g}, but {what} = {first_hz:g}"
            raise context.error(
                f"frequency_limits.{key}", f"{problem}; give fewer Hz from nominal than that"
            )


def own_governors(
    context: Context, section: DynamicsSettings, grid: Grid
) -> tuple[GovernorSettings, ...]:
    """With ids in place of names. The words gen and storage mean all of that kind."""
    tables = []
    for number, table in enumerate(section.governor, 1):
        kinds = tuple(name for name in table.units if name in ("gen", "storage"))
        names = [name for name in table.units if name not in kinds]
        ids = context.unit_ids(f"dynamics.governor[{number}].units", grid, names)
        tables.append(table.model_copy(update={"units": kinds + ids}))
    return tuple(tables)


def nominal_hz(
    section: DynamicsSettings, grid: Grid, day: rts_gmlc.Day | None, operation: Operation
) -> float:
    """The study's, or else RTS-GMLC's. With a .dyr file, the one that the grid's file states."""
    if "frequency_hz" in section.model_fields_set:
        return section.frequency_hz
    if day is not None:
        return 60.0
    stated_hz = operation.frequency_hz
    if not section.dyr or not stated_hz:
        return section.frequency_hz
    if not 10 <= stated_hz <= 1000:
        problem = f"BASFRQ is {stated_hz:g}; give the frequency in Hz, such as 60"
        raise InputError.at(grid.name, "line 1", problem)
    return stated_hz


def _note_frequency(
    context: Context, section: DynamicsSettings, grid: Grid, stated_hz: float | None
) -> None:
    is_given = "frequency_hz" in section.model_fields_set
    used = f"{section.frequency_hz:g} Hz"
    if is_given and stated_hz and stated_hz != section.frequency_hz:
        context.notes.append(
            f"{grid.name} states {stated_hz:g} Hz, but the {used} of dynamics.frequency_hz is used"
        )
    if not is_given and not stated_hz:
        context.notes.append(
            f"{grid.name} states no frequency, so {used} is used; set dynamics.frequency_hz"
        )


def _tie_buses(context: Context, section: DynamicsSettings, grid: Grid) -> tuple[int, ...]:
    """The case's reference bus, unless the study places them."""
    if section.tie_buses or section.islanded:
        positions = [context.bus("dynamics.tie_buses", grid, bus) for bus in section.tie_buses]
        return tuple(grid.buses.number[positions].tolist())
    references = np.intersect1d(grid.ac.bus[grid.ac.bus[:, 1] == 3, 0], grid.buses.number)
    return (int([*references, grid.buses.number[grid.units.bus[0]]][0]),)


def area_tables(
    context: Context, section: DynamicsSettings, grid: Grid
) -> tuple[AreaSettings, ...]:
    """Those that apply."""
    numbers = np.unique(grid.buses.area).tolist()
    listed = [area.number for area in section.area]
    for position, number in enumerate(listed):
        place = f"dynamics.area[{position + 1}].number"
        if number in listed[:position]:
            raise context.error(place, f"area {number} is listed twice; join the two tables")
        if number not in numbers:
            known = ", ".join(map(str, numbers))
            raise context.error(place, f"{grid.name} has no area {number}; use one of {known}")
    if listed and len(section.area_numbers(grid.buses.area)) < len(numbers):
        context.notes.append('[[dynamics.area]] is not used with areas = "one"')
        return ()
    has_gains = any(area.agc_gain is not None or area.agc_integral_s for area in section.area)
    if has_gains and section.control == "joint":
        context.notes.append('an area\'s own gains are not used with control = "joint"')
    return section.area


def _of_rts_gmlc(section: DynamicsSettings, day: rts_gmlc.Day | None) -> dict[str, object]:
    if day is None or "tie_damping" in section.model_fields_set:
        return {}
    return {"tie_damping": 0.05}


def _governors_by_type(
    section: DynamicsSettings, day: rts_gmlc.Day | None, dyr_governors: tuple[GovernorSettings, ...]
) -> tuple[GovernorSettings, ...]:
    """Of RTS-GMLC's units, but for those that a .dyr file describes."""
    has_one_lag = "lag_s" in section.model_fields_set
    if day is None or has_one_lag:
        return ()
    described = {name for table in dyr_governors for name in table.units}
    tables = []
    for kind, names in day.units_by_type.items():
        others = [name for name in names if name not in described]
        if others and kind in rts_gmlc.GOVERNORS:
            keys = {"units": others} | rts_gmlc.GOVERNORS[kind]
            tables.append(GovernorSettings.model_validate(keys))
    return tuple(tables)
