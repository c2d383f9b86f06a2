"""Replay a study with a real-time dispatch, and keep all that each dispatch decided."""

from unittest import mock

import numpy as np
import pandas as pd

import agc_sim
from scheduler.real_time.dispatcher import Dispatcher
from tests.support.cases import study_of, write_events


class Day:
    """A replay, with ``dispatches`` by their start for what has no public name."""

    def __init__(self, study, plan=None, **options):
        self.study = study
        self.plan = plan or agc_sim.schedule(study)
        self.dispatches = {}
        solve = Dispatcher.dispatch

        def solve_and_keep(*arguments):
            dispatch = solve(*arguments)
            self.dispatches[dispatch.start_s] = dispatch
            return dispatch

        with mock.patch.object(Dispatcher, "dispatch", solve_and_keep):
            self.replay = agc_sim.replay(study, self.plan, **options)
        self.totals = self.replay.totals
        end_s = self.replay.steps["duration_s"].sum()
        self.dispatches = {s: each for s, each in self.dispatches.items() if s < end_s}
        shown = study.grid.units.shown
        self.base_points = pd.DataFrame(
            [each.p_mw[shown] for each in self.dispatches.values()],
            list(self.dispatches),
            list(study.system.shown_unit_names),
        )
        self.prices = pd.DataFrame(
            [each.prices for each in self.dispatches.values()],
            list(self.dispatches),
            study.grid.buses.number,
        )

    def at(self, table, time_s):
        """The row of one of the replay's tables that holds at this time."""
        return getattr(self.replay, table).loc[:time_s].iloc[-1]

    def logged(self, action):
        rows = self.replay.events.query("action == @action")
        return list(zip(rows["time_s"], rows["element"], strict=True))


def play(folder, grid, *events, until=None, actual=False, dynamics=False, **sections):
    """By default the dispatch has no lead, and nothing is a contingency."""
    sections = {"security": {"outages": []}} | sections
    sections["dispatch"] = {"lead_min": 0} | sections.get("dispatch", {})
    study = study_of(folder, grid, **sections)
    events = write_events(folder, *events)
    return Day(study, events=events, until=until, actual=actual, dynamics=dynamics)


def assert_close(actual, expected, tolerance=1e-4):
    np.testing.assert_allclose(np.asarray(actual, float), expected, rtol=0, atol=tolerance)
