"""RTS-GMLC's own wind farms, solar plants and area loads, as tables of the study file."""

from dataclasses import replace
from typing import Any

from scenarios.arrays import Floats
from scenarios.grid.formats import rts_gmlc
from scenarios.grid.formats.rts_gmlc import Day, Farm
from scenarios.grid.model import Grid
from scenarios.grid.names import by_id
from scenarios.study.context import Context
from scenarios.study.schema import LoadErrorSection, SolarSection, StudyFile, WindSection
from scenarios.study.sites import read_wind_model

_ERROR_MODEL = {"chain", "error_std", "error_autocorrelation"}


def with_farms(context: Context, file: StudyFile, grid: Grid, day: Day) -> tuple[StudyFile, Grid]:
    """The grid's own come first. Where the study gives the bounds, theirs are 0."""
    if file.schedule.bounds == "given":
        context.notes.append("with bounds given, those of RTS-GMLC's own farms are 0")
    file = _with_wind_farms(file, day)
    if file.grid.measured == "all":
        _require_fitting_step(context, file)
        file = _with_solar_farms(context, file, day)
    names = by_id("wind", enumerate((farm.name for farm in day.farms), 1))
    names |= by_id("solar", enumerate((farm.name for farm in day.solar_farms), 1))
    return file, replace(grid, names=grid.names.with_more(names))


def with_measured_load(file: StudyFile, day: Day, scale: Floats) -> StudyFile:
    """Each area gets its measured load, times ``scale`` [hour, 1], unless the study gives one."""
    assert file.grid.date
    sections = list(file.load_error)
    for area, load_mw in rts_gmlc.read_measured_load(day, file.grid.date).items():
        actual_mw = tuple((load_mw.reshape(len(scale), -1) * scale).ravel().tolist())
        if area not in [section.area for section in sections]:
            sections.append(LoadErrorSection(area=area, actual_mw=actual_mw, **_bounds(file, day)))
        for place, section in enumerate(sections):
            if section.area == area and section.actual_mw is None:
                sections[place] = section.model_copy(update={"actual_mw": actual_mw})
    return file.model_copy(update={"load_error": tuple(sections)})


def _with_wind_farms(file: StudyFile, day: Day) -> StudyFile:
    """Each has its own chain, unless the study names a model."""
    model = file.wind_model
    if "chain" not in model.model_fields_set:
        day_ahead, short_term = rts_gmlc.CHAINS
        model = model.model_copy(update={"chain": short_term if file.dispatch else day_ahead})
    has_own_chain = model.chain in rts_gmlc.CHAINS
    is_measured = has_own_chain or file.grid.measured == "all"
    farms = tuple(
        WindSection(
            actual_mw=tuple(farm.actual_mw.tolist()) if is_measured else None,
            series=farm.name if has_own_chain else None,
            **_place_and_forecast(farm),
            **_bounds(file, day),
        )
        for farm in day.farms
    )
    return file.model_copy(update={"wind": farms + file.wind, "wind_model": model})


def _with_solar_farms(context: Context, file: StudyFile, day: Day) -> StudyFile:
    models = _solar_error_models(context, file)
    farms = tuple(
        SolarSection(
            actual_mw=tuple(farm.actual_mw.tolist()),
            curtailable=rts_gmlc.PROFILED[farm.unit_type][1],
            **_place_and_forecast(farm),
            **_bounds(file, day),
            **models.get(farm.unit_type, {}),
        )
        for farm in day.solar_farms
    )
    own = tuple(section for section in file.solar if not section.is_from_grid)
    return file.model_copy(update={"solar": farms + own})


def _solar_error_models(context: Context, file: StudyFile) -> dict[str, dict[str, Any]]:
    """By unit type, from each [[solar]] that names it as its carrier."""
    models: dict[str, dict[str, Any]] = {}
    for number, section in enumerate(file.solar, 1):
        if not section.is_from_grid:
            continue
        for key in sorted(section.model_fields_set - _ERROR_MODEL - {"carrier"}):
            fix = "give only carrier and an error model, or add a plant with bus and capacity_mw"
            raise context.error(f"solar[{number}].{key}", f"comes from RTS-GMLC; {fix}")
        for carrier in map(str.upper, section.carrier):
            if carrier not in rts_gmlc.SOLAR or carrier in models:
                problem = f'has {carrier!r}; name "PV" or "RTPV", each at most once'
                raise context.error(f"solar[{number}].carrier", problem)
            models[carrier] = section.model_dump(include=_ERROR_MODEL)
    return models


def _require_fitting_step(context: Context, file: StudyFile) -> None:
    step_s = read_wind_model(context, "wind_model.chain", file.wind_model.chain).step_s
    if rts_gmlc.STEP_S % step_s:
        problem = f"needs a step of {rts_gmlc.STEP_S} s, and wind_model.chain has {step_s} s"
        raise context.error("grid.measured", f"{problem}; remove one of the two keys")


def _place_and_forecast(farm: Farm) -> dict[str, Any]:
    return {
        "bus": farm.bus,
        "capacity_mw": float(farm.capacity_mw),
        "forecast_mw": tuple(farm.forecast_mw.tolist()),
    }


def _bounds(file: StudyFile, day: Day) -> dict[str, Any]:
    no_error = (0.0,) * len(day.load_mw) if file.schedule.bounds == "given" else None
    return {"error_low_mw": no_error, "error_high_mw": no_error}
