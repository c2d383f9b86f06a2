"""A study moved to a day of measured history: that day's forecast, and what the wind really did."""

from dataclasses import replace

import numpy as np

from scenarios.errors import InputError
from scenarios.study.model import Study
from scenarios.wind.days import Day, Farms
from scenarios.wind.model import WindModel
from scheduler.horizon.reduced_study import study_in_hours


def require_movable(study: Study, sites: int) -> None:
    """Refuse a study that cannot be moved to the days of a history of so many sites."""
    is_all_wind = all(name.startswith("wind:") for name in study.sites.names)
    if len(study.sites) != sites or not is_all_wind:
        problem = (
            f"has {len(study.sites)} site(s) and the history {sites}; give a history for each"
            ' [[wind]], and no [[solar]], [[load_error]] or grid.measured = "all"'
        )
        raise InputError.at(study.source, "wind", problem)
    if study.hours != 24 or study.given_bounds:
        raise InputError.at(
            study.source, "", "must have 24 hours and drawn bounds, to be moved from day to day"
        )
    if study.schedule.recent_history:
        problem = (
            "belongs to one day, and here the study is moved to many; remove it."
            " In a backtest, --adapt (adapt=True) takes its place"
        )
        raise InputError.at(study.source, "schedule.recent_history", problem)


class Calendar:
    """Makes a study of each day. The load profile and all else stay the study's own."""

    def __init__(self, study: Study, sites: int, model: WindModel | None) -> None:
        """Without a ``model``, the study's own chains are kept."""
        require_movable(study, sites)
        self.study = study
        capacity_mw = study.sites.capacity_mw
        if model:
            self.farms = Farms.of_model(model, slice(-sites, None), capacity_mw)
        else:
            self.farms = Farms.of_process(study.errors, capacity_mw)

    def on(self, day: Day) -> Study:
        study = self.study
        capacity_mw = self.study.sites.capacity_mw
        hours = day.clock_hours
        forecast_mw = day.level * capacity_mw
        process = self.farms.process_on(day, study.error_scale)
        held = np.repeat(day.level, len(day.error) // len(day.level), axis=0)
        epsilon = study.schedule.epsilon
        changes = {"seed": day.seed(study.schedule.seed)}
        by_hour = (
            {"epsilon": tuple(epsilon[h] for h in hours)} if isinstance(epsilon, tuple) else {}
        )
        return replace(
            study_in_hours(study, np.array(hours)),
            title=f"{study.title}, {day.date}",
            sites=replace(
                study.sites, forecast_mw=forecast_mw, expected_mw=forecast_mw + process.mean_mw
            ),
            errors=process,
            actual_error_mw=(study.error_scale * day.error).clip(-held, 1 - held) * capacity_mw,
            schedule=study.schedule.model_copy(update=changes | by_hour),
            simulation=study.simulation.model_copy(update={"days": None}),
        )
