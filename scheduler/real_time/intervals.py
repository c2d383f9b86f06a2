"""A study's hourly data, as they hold in the intervals of the real-time dispatch."""

from dataclasses import replace

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.measured import MeasuredOutputs
from scenarios.study.measured_balance import balanced_load_mw
from scenarios.study.model import Study


class Intervals:
    """Times are those of a run. One outside the run stands for the nearest within it."""

    def __init__(self, study: Study) -> None:
        settings = study.intervals
        assert settings
        self.length_s = settings.interval_s
        self.is_hourly = settings.shape == "steps"  # Its data then change only on the hour.
        self._study = study
        middles_h = (np.arange(0, 3600 * study.run_hours, self.length_s) + self.length_s / 2) / 3600
        run_hours = middles_h.astype(np.int64)
        from_middle_h = middles_h - run_hours - 0.5
        neighbours = (run_hours + np.sign(from_middle_h).astype(np.int64)).clip(0, run_hours[-1])
        # By interval. An hour's value holds at its middle, and a linear shape joins those points.
        self._hours = study.hour_of[run_hours]
        self._neighbours = study.hour_of[neighbours]
        self._weights = np.abs(from_middle_h)[:, None] * (settings.shape == "linear")
        is_area = ~study.sites.is_plant
        has_load = study.grid.buses.area[:, None] == study.sites.area
        self._levels_mw = study.sites.forecast_mw - study.load_mw @ (has_load & is_area)
        fleet = study.fleet
        data_mw = [study.load_mw, study.sites.forecast_mw, fleet.min_mw, fleet.max_mw]
        self._data_mw = np.hstack(data_mw)  # [hour, column] so that all are shaped in one step
        ends = np.cumsum([each.shape[1] for each in data_mw])
        self._columns = list(map(slice, [0, *ends], ends))
        self._is_shaped = np.ones(ends[-1], dtype=bool)
        for limits in self._columns[2:]:  # A link keeps its hourly limits.
            self._is_shaped[limits] = ~study.grid.units.is_link_end

    def hours(self, times_s: Ints) -> Ints:
        """Of the schedule."""
        return self._hours[self._numbers(times_s)]

    def levels_mw(self, times_s: Ints) -> Floats:
        """[time, site] what each injects with no error. An area's is its load, below 0."""
        return self._shaped(self._levels_mw, self._numbers(times_s))

    def hourly_levels_mw(self, times_s: Ints) -> Floats:
        return np.asarray(self._levels_mw[self.hours(times_s)])

    def within_limits(self, times_s: Ints, errors_mw: Floats) -> Floats:
        """[time, site] A plant gives from 0 to its capacity."""
        sites = self._study.sites
        levels_mw = self.levels_mw(times_s)
        held_mw = errors_mw.clip(-levels_mw, sites.capacity_mw - levels_mw)
        return np.where(sites.is_plant, held_mw, errors_mw)

    def commitment(self, on: Bools, starts_s: Ints) -> Bools:
        """[2, unit] before the last of these times and from it, for a schedule's ``on``."""
        return np.asarray(on[self.hours(starts_s[-1] + np.array([-1, 0]))])

    def study_at(self, times_s: Ints, loss_mw: Floats | float = 0.0) -> Study:
        """With an "hour" for each time. Only measured loads depend on the AC losses [time]."""
        study = self._study
        numbers = self._numbers(times_s)
        data_mw = self._shaped(self._data_mw, numbers, self._is_shaped)
        load_mw, forecast_mw, min_mw, max_mw = (data_mw[:, own].copy() for own in self._columns)
        return study.on_same_grid(
            load_mw=load_mw,
            sites=replace(study.sites, forecast_mw=forecast_mw),
            fleet=replace(study.fleet, min_mw=min_mw, max_mw=max_mw),
            links=study.links.part(self._hours[numbers]),
        )

    def _numbers(self, times_s: Ints) -> Ints:
        return np.minimum(np.maximum(times_s // self.length_s, 0), len(self._hours) - 1)

    def _shaped(self, by_hour: Floats, numbers: Ints, is_shaped: Bools | bool = True) -> Floats:
        own = by_hour[self._hours[numbers]]
        change = by_hour[self._neighbours[numbers]] - own
        return np.asarray(own + self._weights[numbers] * is_shaped * change)


class MeasuredIntervals(Intervals):
    """The plants and the commitment are as measured, and the loads take what the losses leave."""

    def __init__(self, study: Study, measured: MeasuredOutputs) -> None:
        super().__init__(study)
        self.is_hourly = False
        self._measured = measured

    def levels_mw(self, times_s: Ints) -> Floats:
        return np.asarray(self._measured.site_mw[self._measured.rows(times_s)])

    def hourly_levels_mw(self, times_s: Ints) -> Floats:
        """Errors count from the measured outputs."""
        return self.levels_mw(times_s)

    def commitment(self, on: Bools, starts_s: Ints) -> Bools:
        return np.asarray(self._measured.on[self._measured.rows(starts_s)])

    def study_at(self, times_s: Ints, loss_mw: Floats | float = 0.0) -> Study:
        """The limits of a running unit are widened to its output."""
        study = self._study
        hours = self.hours(times_s)
        rows = self._measured.rows(times_s)
        unit_mw = self._measured.unit_mw[rows]
        site_mw = self._measured.site_mw[rows]
        running_mw = np.where(self._measured.on[rows], unit_mw, np.nan)
        min_mw = np.fmin(study.fleet.min_mw[hours], running_mw)
        max_mw = np.fmax(study.fleet.max_mw[hours], running_mw)
        return study.on_same_grid(
            load_mw=balanced_load_mw(study, hours, unit_mw, site_mw, loss_mw),
            sites=replace(study.sites, forecast_mw=site_mw),
            fleet=replace(study.fleet, min_mw=min_mw, max_mw=max_mw),
            links=study.links.part(hours),
        )
