"""Resolve [measured]: check the table against the equipment, and fit the study to it."""

from dataclasses import replace

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.errors import InputError, counted
from scenarios.events import clock
from scenarios.measured import MeasuredOutputs
from scenarios.study.context import Context
from scenarios.study.measured_balance import (
    balanced_load_mw,
    left_for_loads_mw,
    stored_at_edges_mwh,
)
from scenarios.study.measured_rows import Rows, means_mw, read_rows
from scenarios.study.model import Study
from scenarios.study.reserve_model import Reserves
from scenarios.study.schema import StudyFile
from scenarios.study.settings import ScheduleSettings
from scenarios.tables.series.regular import Grid

USUAL_HOURS = 24  # of a study that gives nothing by hour
_BEYOND_LIMITS = 0.1  # of its size: the most by which a unit may pass a limit
_METER_NOISE = 0.005  # of its capacity: a generator that shows less is off
_DOUBTFUL_DIFFERENCE = 0.1  # of the study's load
_SAME_LOAD_MW = 0.05
_MOST_LOAD_RATIO = 3.0  # either way
_ROUNDING = 1e-6
_MOST_NAMED = 4
_KEPT = "is outside its limits, and is kept"


def with_measured(context: Context, file: StudyFile, study: Study) -> Study:
    section = file.measured
    if section is None:
        return study
    if file.dispatch:
        problem = "would replace the measured outputs by its own; remove [dispatch] or [measured]"
        raise context.error("dispatch", problem)
    resolver = _Resolver(context, study, read_rows(context, file, section, study))
    measured = resolver.outputs(are_missing_off=section.missing_units == "off")
    resolver.check_load(measured)
    resolver.check_stored_energy(measured)
    resolver.check_ramps(measured)
    _note_unused(context, file, study)
    return _following(study, measured)


class _Resolver:
    def __init__(self, context: Context, study: Study, rows: Rows) -> None:
        self._context = context
        self._study = study
        self._rows = rows
        self._hours = rows.edges_s[:-1] // 3600  # [row]

    def outputs(self, are_missing_off: bool) -> MeasuredOutputs:
        study = self._study
        units = study.grid.units
        edges_s = self._rows.edges_s
        unit_mw = np.hstack([self._units_mw(are_missing_off), self._link_ends_mw()])
        is_condenser = ~study.fleet.has_capacity.any(axis=0) & (units.max_mw == 0)
        return MeasuredOutputs(
            name=self._rows.name,
            start_s=int(edges_s[0]),
            interval_s=int(edges_s[1] - edges_s[0]),
            unit_mw=unit_mw + 0.0,
            site_mw=self._sites_mw(),
            stays_on=~units.is_generator | units.is_terminal | is_condenser,
        )

    def _units_mw(self, are_missing_off: bool) -> Floats:
        """[row, generator or store]"""
        study = self._study
        units = study.grid.units
        ids = study.system.shown_unit_names
        min_mw = study.fleet.min_mw[:, units.shown]
        max_mw = study.fleet.max_mw[:, units.shown]
        is_store = units.is_store[units.shown]
        is_missing = self._are_missing(ids)
        is_fixed = (min_mw == max_mw).all(axis=0)
        is_unknown = is_missing & ~is_fixed & ~is_store
        if is_unknown.any() and not are_missing_off:
            fix = 'add it, or set measured.missing_units = "off" if such units did not run'
            raise self._error("", f"has no output for {self._named(ids, is_unknown)}; {fix}")
        self._note_missing(ids, is_unknown, "off")
        self._note_missing(ids, is_missing & is_store, "idle, but for the AGC")
        self._note_missing(ids, is_missing & is_fixed & max_mw.any(axis=0), "at its fixed output")

        output_mw = self._columns(ids, max_mw[self._hours] * is_fixed)
        rated_mw = np.maximum(units.max_mw[units.shown], max_mw.max(axis=0)) * max_mw.any(axis=0)
        least_mw = min_mw.min(axis=0).clip(max=0)
        self._require_near_limits(ids, output_mw, least_mw, rated_mw.clip(min=0))
        is_off = (least_mw == 0) & ~is_store & (output_mw < _METER_NOISE * max_mw[self._hours])
        self._note_cells(ids, output_mw, is_off & (output_mw != 0), "is near or below 0, and off")
        output_mw[is_off] = 0.0
        is_beyond = _is_outside(output_mw, min_mw[self._hours], max_mw[self._hours])
        self._note_cells(ids, output_mw, is_beyond & ~is_off & (output_mw != 0), _KEPT)
        return output_mw

    def _link_ends_mw(self) -> Floats:
        """[row, end]"""
        ids = self._study.system.link_names
        if not ids:
            return np.empty((len(self._hours), 0))
        links = self._study.links.part(self._hours)
        self._note_missing(ids, self._are_missing(ids), "as near to 0 as its limits allow")
        sent_mw = self._columns(ids, np.clip(0.0, links.min_mw, links.max_mw))
        least_mw = links.min_mw.min(axis=0).clip(max=0)
        self._require_near_limits(ids, sent_mw, least_mw, links.max_mw.max(axis=0).clip(min=0))
        self._note_cells(ids, sent_mw, _is_outside(sent_mw, links.min_mw, links.max_mw), _KEPT)
        return links.ends_mw(sent_mw).reshape(len(sent_mw), -1)

    def _sites_mw(self) -> Floats:
        """[row, site] With no column, a plant gives its ``actual_mw``, or else its forecast."""
        study = self._study
        sites = study.sites
        usual_mw = sites.forecast_mw[self._hours]
        has_actual = np.zeros(len(sites), dtype=bool)
        if study.actual_error_mw is not None:
            errors = Grid(0, study.errors.step_s, study.actual_error_mw)
            usual_mw = usual_mw + means_mw(errors, self._rows.edges_s) * sites.is_plant
            has_actual = np.asarray(study.actual_error_mw.any(axis=0))
        is_missing = self._are_missing(sites.names) & sites.is_plant
        self._note_missing(sites.names, is_missing & has_actual, "at its actual_mw")
        self._note_missing(sites.names, is_missing & ~has_actual, "at its forecast")
        if (is_unused := has_actual & ~sites.is_plant).any():
            areas = self._named(sites.names, is_unused)
            self._note(f"it sets the load, so actual_mw of {areas} is not used")

        output_mw = self._columns(sites.names, usual_mw)
        zeros_mw = np.zeros(len(sites))
        self._require_near_limits(sites.names, output_mw, zeros_mw, sites.capacity_mw)
        is_beyond = _is_outside(output_mw, zeros_mw, sites.capacity_mw)
        self._note_cells(sites.names, output_mw, is_beyond, "is held to 0 or to its capacity")
        return np.asarray(output_mw.clip(0, sites.capacity_mw))

    def check_load(self, measured: MeasuredOutputs) -> None:
        study = self._study
        own_mw = study.load_mw[self._hours].clip(min=0).sum(axis=1)
        left_mw = left_for_loads_mw(study, self._hours, measured.unit_mw, measured.site_mw)
        fix = "check measured.unit, the units with no column, and [load]"
        for row in np.flatnonzero((left_mw <= 0) | (own_mw <= 0))[:1]:
            problem = f"leaves {left_mw[row]:,.1f} MW for loads of {own_mw[row]:,.1f} MW"
            raise self._error(clock(measured.times_s[row]), f"{problem}; {fix}")
        ratio = left_mw.sum() / own_mw.sum()
        if not 1 / _MOST_LOAD_RATIO <= ratio <= _MOST_LOAD_RATIO:
            problem = f"gives the loads {left_mw.mean():,.1f} MW on average"
            raise self._error("", f"{problem}, but the study has {own_mw.mean():,.1f} MW; {fix}")
        difference_mw = left_mw - own_mw
        row = np.abs(difference_mw).argmax()
        if abs(difference_mw[row]) < _SAME_LOAD_MW:
            return
        doubt = f"; that is much, so {fix}" if abs(ratio - 1) > _DOUBTFUL_DIFFERENCE else ""
        self._note(
            f"the loads are scaled to these outputs: by {difference_mw.mean():+,.1f} MW"
            f" ({ratio - 1:+.1%}) on average, and at most by {difference_mw[row]:+,.1f} MW, at"
            f" {clock(measured.times_s[row])}{doubt}"
        )

    def check_stored_energy(self, measured: MeasuredOutputs) -> None:
        study = self._study
        stored_mwh = stored_at_edges_mwh(study, measured)
        is_beyond = _is_outside(stored_mwh, np.zeros(1), study.storage.energy_mwh)
        for store in np.flatnonzero(is_beyond.any(axis=0)).tolist():
            edge = is_beyond[:, store].argmax()
            state = "empty" if stored_mwh[edge, store] < 0 else "full"
            self._note(
                f"storage:{store + 1} is {state} before {clock(self._rows.edges_s[edge])}, and"
                " cannot follow from there; check its initial_mwh, energy_mwh and efficiency"
            )

    def check_ramps(self, measured: MeasuredOutputs) -> None:
        ramp_mw = self._study.grid.units.ramp_mw_per_min * measured.interval_s / 60
        is_faster = np.abs(np.diff(measured.unit_mw, axis=0)) > ramp_mw + _ROUNDING
        is_faster &= measured.on[1:] & measured.on[:-1]
        if is_faster.any():
            units = self._named(self._study.system.unit_names, np.asarray(is_faster.any(axis=0)))
            self._note(
                f"it passes the ramp limit of {units}; with dynamics or a control period, such a"
                " unit lags behind the table"
            )

    def _are_missing(self, ids: tuple[str, ...]) -> Bools:
        return np.array([id not in self._rows.mw for id in ids], dtype=bool)

    def _columns(self, ids: tuple[str, ...], usual_mw: Floats) -> Floats:
        """[row, id] from the table, or else as in ``usual_mw``."""
        output_mw = usual_mw.astype(float)
        for column, id in enumerate(ids):
            output_mw[:, column] = self._rows.mw.get(id, usual_mw[:, column])
        return output_mw

    def _require_near_limits(
        self, ids: tuple[str, ...], output_mw: Floats, least_mw: Floats, most_mw: Floats
    ) -> None:
        margin_mw = _BEYOND_LIMITS * np.maximum(most_mw, -least_mw)
        is_far = _is_outside(output_mw, least_mw - margin_mw, most_mw + margin_mw)
        for row, column in np.argwhere(is_far & ~self._are_missing(ids))[:1].tolist():
            problem = (
                f"is {output_mw[row, column]:,.6g} MW, but {ids[column]} gives"
                f" {least_mw[column] + 0.0:,.6g} to {most_mw[column]:,.6g} MW; correct the value,"
                " measured.unit, or the limit in the study"
            )
            raise self._error(self._rows.place(ids[column], row), problem)

    def _note_cells(self, ids: tuple[str, ...], output_mw: Floats, cells: Bools, what: str) -> None:
        cells = cells & ~self._are_missing(ids)
        for row, column in np.argwhere(cells)[:1].tolist():
            first = f"{self._rows.place(ids[column], row)} ({output_mw[row, column]:,.6g} MW)"
            others = int(cells.sum()) - 1
            units = self._named(ids, np.asarray(cells.any(axis=0)))
            more = f"; the same goes for {counted(others, 'more value')}, of {units}"
            self._note(f"{first} {what}{more if others else ''}")

    def _note_missing(self, ids: tuple[str, ...], which: Bools, outcome: str) -> None:
        if which.any():
            self._note(f"it has no output for {self._named(ids, which)}; each is {outcome}")

    def _named(self, ids: tuple[str, ...], which: Bools) -> str:
        chosen = [id for id, is_chosen in zip(ids, which, strict=True) if is_chosen]
        text = ", ".join(map(self._study.grid.names.beside, chosen[:_MOST_NAMED]))
        more = len(chosen) - _MOST_NAMED
        return f"{text} and {more:,} more" if more > 0 else text

    def _note(self, text: str) -> None:
        self._context.notes.append(f"{self._rows.name}: {text}")

    def _error(self, place: str, problem: str) -> InputError:
        fault = InputError.at(self._rows.name, place, problem)
        return self._context.error("measured.file", str(fault))


def _is_outside(values: Floats, least: Floats, most: Floats) -> Bools:
    return np.asarray((values < least - _ROUNDING) | (values > most + _ROUNDING))


def _note_unused(context: Context, file: StudyFile, study: Study) -> None:
    given = {
        "[schedule]": file.schedule.model_fields_set - {"curtailment_price"},
        "the contingencies of [security]": file.security.model_fields_set - {"rating"},
        "the reserve requirements": study.reserves.requirements,
        "[frequency_limits]": file.frequency_limits,
        "units.on": file.units.on,
    }
    if unused := [name for name, value in given.items() if value]:
        context.notes.append(f"nothing is optimised, so these are not used: {', '.join(unused)}")


def _following(study: Study, measured: MeasuredOutputs) -> Study:
    """Its hourly data are the table's means. It secures nothing, and pays for no reserve."""
    hours = np.arange(study.hours)
    is_covered = measured.covers(study.hours)[:, None]
    unit_mw = measured.hourly_means(measured.unit_mw, study.hours)
    site_mw = measured.hourly_means(measured.site_mw, study.hours)
    load_mw = balanced_load_mw(study, hours, unit_mw, site_mw)
    forecast_mw = np.where(is_covered, site_mw, study.sites.forecast_mw)
    is_on = measured.hourly_means(measured.on.astype(float), study.hours) > 0
    no_price = np.zeros(len(study.grid.units))
    fleet = replace(
        study.fleet,
        status=is_on.astype(np.int64),
        initially_on=None,
        initial=None,
        up_price=no_price,
        down_price=no_price,
    )
    return replace(
        study,
        measured=measured,
        load_mw=np.where(is_covered, load_mw, study.load_mw),
        sites=replace(study.sites, forecast_mw=forecast_mw),
        fleet=fleet,
        given_bounds=None,
        actual_error_mw=np.zeros((study.hours * study.errors.steps_per_hour, len(study.sites))),
        security=replace(study.security, contingencies=study.security.contingencies[:1]),
        schedule=ScheduleSettings(
            method="rule", curtailment_price=study.schedule.curtailment_price
        ),
        adaptation=None,
        reserves=Reserves(tertiary_min=study.reserves.tertiary_min),
        frequency_limits=None,
    )
