"""From a checked study file to the study."""

from dataclasses import replace

import numpy as np

from scenarios.arrays import Floats
from scenarios.grid.formats import rts_79, rts_gmlc, sources
from scenarios.grid.formats.dc_links import LinkRequest
from scenarios.grid.formats.operation import Operation
from scenarios.grid.model import Grid
from scenarios.study import capacity_scale, fleet, links, outages, sites, sites_of_grid, storage
from scenarios.study.ac_data import check_ac_data, with_voltage_control
from scenarios.study.context import Context
from scenarios.study.dynamics import nominal_hz, resolve_dynamics, with_frequency_limits
from scenarios.study.dyr_units import apply_dyr
from scenarios.study.measured import USUAL_HOURS, with_measured
from scenarios.study.model import Study
from scenarios.study.plants import plan_plants
from scenarios.study.ratings import apply_ratings
from scenarios.study.recent_history import adapt_to_recent_history
from scenarios.study.reserves import with_reserves
from scenarios.study.schema import (
    GridSection,
    LoadSection,
    OutagesSection,
    StudyFile,
)
from scenarios.system import System


def resolve(context: Context, file: StudyFile, title: str) -> Study:
    for place, wanted in (
        ("security.redispatch", file.security.redispatch),
        ("schedule.curtailment_price", file.schedule.curtailment_price is not None),
    ):
        if wanted and not (file.schedule.rows_are_free or file.schedule.is_by_rule):
            problem = 'needs method = "convex" and vectors = "per-outage"; set them, or remove it'
            raise context.error(place, problem)
    grid, day, operation = _read_grid(context, file.grid, links.request_of(file))
    if operation.hours:
        context.hourly("grid.case", np.zeros(operation.hours))
    if day:
        context.hourly("grid.date", day.load_mw[:, 0])
        file, grid = sites_of_grid.with_farms(context, file, grid, day)
    stores_of_grid = day.stores if day else operation.stores
    file, grid = storage.with_stores_of_grid(context, file, grid, stores_of_grid)
    grid, planned, small_wind = plan_plants(context, file, grid, None if day else operation)
    grid, operation = capacity_scale.scale_generators(context, file, grid, operation, small_wind)
    if day and (file.units.min_mw is not None or file.units.max_mw is not None):
        raise context.error(
            "units",
            "min_mw and max_mw do not apply to RTS-GMLC, whose limits go by hour; remove them",
        )
    grid = fleet.apply_units(context, file.units, grid, storage.store_names(file))
    frequency_hz = nominal_hz(file.dynamics, grid, day, operation)
    grid, dyr_governors = apply_dyr(context, file, grid, operation, frequency_hz)
    grid = operation.with_fixed_units_out_of_agc(grid)
    case_load_mw = day.load_mw if day else operation.loads(grid)
    scale = _load_scale(context, file.load, grid, case_load_mw) if file.load else None
    usual_hours = operation.snapshots or (USUAL_HOURS if file.measured else 0)
    plants = sites.read_plants(context, grid, planned, usual_hours)
    ones = np.ones((context.horizon(usual_hours), 1))
    load_mw = case_load_mw * (ones if scale is None else scale)
    if day and file.grid.measured == "all":
        file = sites_of_grid.with_measured_load(file, day, ones if scale is None else scale)
    listed = capacity_scale.scale_sites(context, file, plants)
    listed = listed + sites.read_areas(context, file, grid, load_mw)
    if isinstance(file.schedule.epsilon, tuple):
        context.hourly("schedule.epsilon", file.schedule.epsilon)

    min_mw, max_mw = operation.limits(grid, context.hours)
    must_run = operation.must_run_positions(grid)
    limits = (day.min_mw, day.max_mw, day.must_run) if day else (min_mw, max_mw, must_run)
    model = sites.read_wind_model(context, "wind_model.chain", file.wind_model.chain)
    errors = sites.error_process(context, file, listed, model)
    generators = fleet.read_fleet(context, file, grid, operation, *limits)
    grid, all_units, stores = storage.add_stores(context, file, grid, generators)
    storage.note_if_slow(context, file, grid, len(listed))
    links_of_grid = day.links if day else operation.links
    grid, all_units, dispatched = links.add_links(context, file, grid, all_units, links_of_grid)
    system = System(grid, sites.gather(context, listed, errors))
    run_hours = file.simulation.run_hours(context.hours)
    starts_steady = file.simulation.start == "steady"
    own_rates = day.rates if day else operation.rates
    grid_credit = rts_gmlc.CREDIT if day else operation.credit
    credits = (file.credit, grid_credit, model.credit if file.wind else "")
    study = Study(
        source=context.source,
        title=file.title or title,
        credit="; ".join(dict.fromkeys(filter(None, credits))),
        notes=(),
        grid=grid,
        load_mw=load_mw,
        fleet=all_units,
        sites=system.sites,
        errors=errors,
        error_scale=file.wind_model.error_scale,
        given_bounds=sites.given_bounds(context, file, listed),
        actual_error_mw=sites.actual_errors(context, listed, 3600 // model.step_s),
        security=outages.read_security(context, file.security, system),
        failures=outages.read_failures(
            context, _random_outages(file), system, own_rates, run_hours, starts_steady
        ),
        schedule=file.schedule,
        simulation=file.simulation,
        protection=file.protection,
        dynamics=resolve_dynamics(context, file.dynamics, grid, day, operation, dyr_governors),
        dispatch=file.dispatch,
        operator=file.operator,
        prices=file.prices,
        storage=stores,
        links=dispatched,
        replay=file.replay,
    )
    if study.prices.premium and study.simulation.order_delay_s is None:
        problem = "is paid on orders; add simulation.order_delay_s, which may be 0"
        raise context.error("prices.premium", problem)
    study = with_voltage_control(context, study, file.grid.voltage_control)
    if study.is_ac:
        check_ac_data(context, study)
    study = with_frequency_limits(context, file.frequency_limits, study)
    study = with_reserves(context, file, study, day)
    study = adapt_to_recent_history(context, file, study, plants)
    study = with_measured(context, file, study)
    if file.grid.date:
        days = " to ".join(map(str, dict.fromkeys(file.grid.date)))
        study = replace(study, title=f"{study.title}, {days}")
    return replace(study, notes=(*(f"{grid.name}: {n}" for n in grid.notes), *context.notes))


def _read_grid(
    context: Context, section: GridSection, request: LinkRequest
) -> tuple[Grid, rts_gmlc.Day | None, Operation]:
    operation = Operation()
    name = section.case if isinstance(section.case, str) else None
    path = None if name is None else sources.find_case(name, context.folder)
    day = None
    if name == rts_gmlc.NAME and not (path and rts_gmlc.is_folder(path)):
        path = rts_gmlc.packaged_folder()
    if path and rts_gmlc.is_folder(path):
        if section.date is None:
            raise context.error("grid.date", "is needed for RTS-GMLC; add date = 2020-07-15")
        measures_solar = section.measured == "all"
        with context.at("grid.date"):
            day = rts_gmlc.read_days(path, section.date, request.dispatches_own, measures_solar)
        grid = day.grid
    elif section.date is not None:
        raise context.error("grid.date", "applies only to RTS-GMLC; remove it")
    elif section.measured == "all":
        fix = "remove it, and give actual_mw in each [[solar]] and [[load_error]]"
        raise context.error("grid.measured", f"applies only to RTS-GMLC; {fix}")
    elif name is None:
        grid, operation = sources.read_object(context.source, section.case, request)
    elif name == rts_79.NAME:
        grid, operation = rts_79.read()
    elif name in sources.PYPOWER_CASES:
        grid = sources.pypower_grid(name)
    elif path:
        grid, operation = sources.read_case(path, request)
    else:
        raise context.error("grid.case", sources.missing_case(name, context.folder))
    return apply_ratings(context, section, grid), day, operation


def _random_outages(file: StudyFile) -> OutagesSection:
    """On a copper plate, branches fail only at rates that the study itself gives."""
    branch = file.outages.branch
    if not file.grid.copper_plate or branch.rate_per_year is not None:
        return file.outages
    never = branch.model_copy(update={"rate_per_year": 0.0})
    return file.outages.model_copy(update={"branch": never})


def _load_scale(context: Context, section: LoadSection, grid: Grid, case_load_mw: Floats) -> Floats:
    """[hour, 1] the factor on every load."""
    if section.scale is not None:
        return context.hourly("load.scale", section.scale)[:, None]
    profile = context.profile("load", section, "load")
    values = context.hourly("load.file", profile.values)
    unit = profile.unit
    if unit is None and values.max() > 3:
        problem = f"holds values up to {values.max():g} in no stated unit"
        raise context.error("load.file", f'{problem}; set load.unit to "MW" or "factor"')
    for hour in np.flatnonzero(values < 0)[:1]:
        raise context.error("load.file", f"is negative in hour {hour}; give the total demand")
    if unit == "mw":
        total_mw = case_load_mw.sum(axis=-1)
        if np.min(total_mw) <= 0:
            raise context.error("load.file", f"is in MW, but {grid.name} has no load to scale")
        values = values / total_mw
    return values[:, None]
