"""Resolve the sections on wind, solar and load error."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import suggest
from scenarios.grid.model import Grid
from scenarios.study.context import Context
from scenarios.study.plants import Planned
from scenarios.study.schema import LoadErrorSection, OwnError, Plant, StudyFile, WindSection
from scenarios.study.security_model import Bounds
from scenarios.system import Sites
from scenarios.wind.chain import Chain, nearest_state, normal_chain
from scenarios.wind.model import BUILT_IN, WindModel, built_in_model, read_model
from scenarios.wind.process import ErrorProcess, find_coupling, side_by_side


@dataclass(frozen=True)
class Site:
    place: str
    name: str
    section: Plant | LoadErrorSection
    bus: int
    capacity_mw: float
    forecast_mw: Floats  # a plant's output, or an area's load

    @property
    def sign(self) -> float:
        return 1.0 if self.bus >= 0 else -1.0


def read_plants(context: Context, grid: Grid, plants: list[Planned], snapshots: int) -> list[Site]:
    """The study's own forecasts are read first, as they may set the hours."""
    buses = [_bus(context, grid, plant) for plant in plants]
    own = [_own_forecast(context, plant) for plant in plants]
    hours = context.horizon(snapshots)
    sites = []
    for plant, bus, forecast_mw in zip(plants, buses, own, strict=True):
        if forecast_mw is None:
            forecast_mw = np.resize(plant.available_mw, hours)
        for hour in np.flatnonzero((forecast_mw > plant.capacity_mw) | (forecast_mw < 0))[:1]:
            problem = f"is {forecast_mw[hour]:g} MW in hour {hour}"
            fix = f"keep it within 0 and capacity_mw ({plant.capacity_mw:g})"
            raise context.error(_forecast_key(plant), f"{problem}; {fix}")
        sites.append(
            Site(plant.place, plant.id, plant.section, bus, plant.capacity_mw, forecast_mw)
        )
    return sites


def _bus(context: Context, grid: Grid, plant: Planned) -> int:
    if plant.section.is_from_grid:
        return grid.position_of(int(plant.bus))
    return context.bus(f"{plant.place}.bus", grid, plant.bus)


def _forecast_key(plant: Planned) -> str:
    return f"{plant.place}.{'forecast_mw' if plant.section.file is None else 'file'}"


def _own_forecast(context: Context, plant: Planned) -> Floats | None:
    section = plant.section
    key = _forecast_key(plant)
    if section.file is None:
        return None if section.forecast_mw is None else context.hourly(key, section.forecast_mw)
    profile = context.profile(plant.place, section, "forecast")
    if profile.unit is None and 0 < profile.values.max() <= 1 < plant.capacity_mw:
        problem = "holds no value above 1, in no stated unit"
        raise context.error(key, f'{problem}; set {plant.place}.unit to "MW" or "factor"')
    scale = plant.capacity_mw if profile.unit == "factor" else 1
    return context.hourly(key, profile.values * scale)


def read_areas(context: Context, file: StudyFile, grid: Grid, load_mw: Floats) -> list[Site]:
    sites: list[Site] = []
    loaded = grid.buses.load_mw > 0
    for number, section in enumerate(file.load_error, 1):
        place = f"load_error[{number}]"
        name = f"area:{section.area}"
        inside = loaded & (grid.buses.area == section.area)
        if not inside.any():
            areas = ", ".join(map(str, np.unique(grid.buses.area[loaded])))
            raise context.error(f"{place}.area", f"{section.area} has no load; use one of {areas}")
        if name in [site.name for site in sites]:
            raise context.error(f"{place}.area", f"{section.area} is listed twice; remove one")
        expected = load_mw[:, inside].sum(axis=1)
        sites.append(Site(place, name, section, -1, max(expected.max(), 1e-9), expected))
    return sites


def _by_hour(hours: int, columns: list[Floats]) -> Floats:
    return np.ascontiguousarray(np.array(columns, dtype=float).reshape(len(columns), hours).T)


def gather(context: Context, sites: list[Site], errors: ErrorProcess) -> Sites:
    is_plant = np.array([site.bus >= 0 for site in sites])
    forecast_mw = _by_hour(context.hours, [site.forecast_mw for site in sites]) * is_plant
    areas = [s.section.area if isinstance(s.section, LoadErrorSection) else -1 for s in sites]
    plants = {site.name: site.section for site in sites if isinstance(site.section, Plant)}
    return Sites(
        names=tuple(site.name for site in sites),
        bus=np.array([site.bus for site in sites], dtype=np.int64),
        area=np.array(areas, dtype=np.int64),
        capacity_mw=np.array([site.capacity_mw for site in sites], dtype=float),
        forecast_mw=forecast_mw,
        expected_mw=forecast_mw + errors.mean_mw * is_plant,
        must_take=tuple(name for name, plant in plants.items() if not plant.curtailable),
    )


def read_wind_model(context: Context, place: str, chain: str) -> WindModel:
    if chain in BUILT_IN:
        return built_in_model(chain)
    if not (context.folder / chain).exists():
        problem = f"{chain!r} is no file from fit-wind and no built-in chain"
        raise context.error(place, f"{problem}; {suggest(chain, BUILT_IN)}")
    with context.at(place):
        return read_model(context.folder / chain)


def error_process(
    context: Context, file: StudyFile, sites: list[Site], model: WindModel
) -> ErrorProcess:
    chains = tuple(_chain(context, site, model) for site in sites)
    errors_mw = []
    starts = []
    for site, chain in zip(sites, chains, strict=True):
        factor = file.wind_model.error_scale if isinstance(site.section, WindSection) else 1.0
        own_mw = factor * site.capacity_mw * chain.errors_at(site.forecast_mw / site.capacity_mw)
        last = site.section.last_error_mw
        if last is not None and abs(last) > site.capacity_mw:
            raise context.error(
                f"{site.place}.last_error_mw", "exceeds the capacity; give it in MW"
            )
        starts.append(-1 if last is None else nearest_state(own_mw[0], last))
        errors_mw.append(site.sign * own_mw)
    floor_mw = _by_hour(context.hours, [-s.forecast_mw for s in sites])
    ceilings = [s.capacity_mw - s.forecast_mw if s.bus >= 0 else s.forecast_mw for s in sites]
    ceiling_mw = _by_hour(context.hours, ceilings)
    correlation = _correlation(file, sites, chains, model)
    return ErrorProcess(
        step_s=model.step_s,
        chains=chains,
        levels_mw=side_by_side(context.hours, errors_mw).clip(
            floor_mw[..., None], ceiling_mw[..., None]
        ),
        floor_mw=floor_mw,
        ceiling_mw=ceiling_mw,
        start=np.array(starts, dtype=np.int64),
        correlation=correlation,
        coupling=find_coupling(chains, correlation, model.step_s),
    )


def _chain(context: Context, site: Site, model: WindModel) -> Chain:
    section = site.section
    if isinstance(section, OwnError):
        if section.chain is None:
            return normal_chain(section.error_std or 0, section.error_autocorrelation, model.step_s)
        own = read_wind_model(context, f"{site.place}.chain", section.chain)
        if own.step_s != model.step_s:
            problem = f"has a step of {own.step_s} s and the wind model {model.step_s} s"
            raise context.error(f"{site.place}.chain", f"{problem}; fit both at one step")
        return own.chains[0]
    named = {chain.name: chain for chain in model.chains}
    series = getattr(section, "series", None)
    if series is not None and series not in named:
        problem = f"{series!r} is not in the wind model; {suggest(series, named)}"
        raise context.error(f"{site.place}.series", problem)
    return model.chains[0] if series is None else named[series]


def _correlation(
    file: StudyFile, sites: list[Site], chains: tuple[Chain, ...], model: WindModel
) -> Floats:
    """Fitted between two named series, the study's figure between other wind sites, or else 0."""
    series = [site.section.series for site in sites if isinstance(site.section, WindSection)]
    correlation = np.eye(len(sites))
    for a, b in zip(*np.triu_indices(len(series), 1), strict=True):
        value = file.wind_model.correlation
        if series[a] and series[b] and chains[a] is not chains[b]:
            value = model.correlation[model.chains.index(chains[a]), model.chains.index(chains[b])]
        correlation[a, b] = correlation[b, a] = value
    return correlation


def given_bounds(context: Context, file: StudyFile, sites: list[Site]) -> Bounds | None:
    given = file.schedule.bounds == "given"
    lows = []
    highs = []
    for site in sites:
        pair = site.section.error_low_mw, site.section.error_high_mw
        for key, values in zip(("error_low_mw", "error_high_mw"), pair, strict=True):
            if given and values is None:
                raise context.error(f"{site.place}.{key}", 'is needed for bounds = "given"; add it')
            if not given and values is not None:
                raise context.error(f"{site.place}.{key}", _ONLY_GIVEN)
        if given:
            low, high = _interval(context, f"{site.place}.error_", *pair)
            lows.append(low if site.bus >= 0 else -high)
            highs.append(high if site.bus >= 0 else -low)
    if not given:
        if file.total_error:
            raise context.error("total_error", _ONLY_GIVEN)
        return None
    low = _by_hour(context.hours, lows)
    high = _by_hour(context.hours, highs)
    if total := file.total_error:
        total_low, total_high = _interval(context, "total_error.", total.low_mw, total.high_mw)
        factor = file.wind_model.capacity_scale  # It is 1 here, unless every site is wind.
        return Bounds(low, high, factor * total_low, factor * total_high)
    return Bounds(low, high, low.clip(max=0).sum(axis=1), high.clip(min=0).sum(axis=1))


_ONLY_GIVEN = 'counts only with schedule.bounds = "given"; set that, or remove this'


def _interval(
    context: Context, stem: str, lows: tuple[float, ...] | None, highs: tuple[float, ...] | None
) -> tuple[Floats, Floats]:
    low = context.hourly(f"{stem}low_mw", lows or ())
    high = context.hourly(f"{stem}high_mw", highs or ())
    for hour in np.flatnonzero(low > high)[:1]:
        raise context.error(f"{stem}low_mw", f"is above the high bound in hour {hour}; swap them")
    return low, high


def actual_errors(context: Context, sites: list[Site], per_hour: int) -> Floats | None:
    """[step, site] from the sites' ``actual_mw``. A site without it keeps to its forecast."""
    if not any(site.section.actual_mw for site in sites):
        return None
    return np.column_stack([_actual_error_mw(context, site, per_hour) for site in sites])


def _actual_error_mw(context: Context, site: Site, per_hour: int) -> Floats:
    place = f"{site.place}.actual_mw"
    forecast_mw = np.repeat(site.forecast_mw, per_hour)
    steps = len(forecast_mw)
    given_mw = site.section.actual_mw
    if given_mw is None:
        return np.zeros(steps)
    if len(given_mw) % context.hours or steps % len(given_mw):
        counts = " or ".join(map(str, sorted({context.hours, steps})))
        problem = f"has {len(given_mw)} values; give {counts}, one an hour or a wind step"
        raise context.error(place, problem)
    actual_mw = np.repeat(given_mw, steps // len(given_mw))
    if site.bus >= 0:
        return np.asarray(actual_mw.clip(max=site.capacity_mw) - forecast_mw)
    for step in np.flatnonzero(actual_mw > 2 * forecast_mw)[:1]:
        problem = f"is {actual_mw[step]:g} MW in hour {step // per_hour}"
        fix = f"give the area's own load, up to twice its forecast of {forecast_mw[step]:g} MW"
        raise context.error(place, f"{problem}; {fix}")
    return np.asarray(forecast_mw - actual_mw)
