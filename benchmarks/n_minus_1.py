"""Strategies that look now and then whether the grid would withstand one more outage.

A dispatch's own ``insecure_h`` goes by its own criterion, and a run with no dispatch has none. This
is one measure for every schedule. It reads the true state, so it assumes instant detection.
"""

# ruff: noqa: SLF001  A Situation has no public way to assume an outage.

import copy

import numpy as np

import agc_sim
from agc_sim.control.built_in import Fixed

ACTION = "n-1"
SECURE = "secure"
LOOKS_A_DAY = 6
_EVERY_S = 86_400 // LOOKS_A_DAY
_STEP_S = 300
_HARM_MW = 1.0


class WatchedTable(agc_sim.Strategy):
    """As ``lookup``. Each look logs the first outage found to do harm, or else ``SECURE``."""

    name = "lookup"

    def start(self):
        self._next_look_s = None

    def correction(self, now):
        if self._next_look_s is None:
            self._next_look_s = _first_look_s(now)
        if now.time_s >= self._next_look_s:
            self._next_look_s += _EVERY_S
            now.log(ACTION, next(self.harmful_outages(now), SECURE))

    def harmful_outages(self, now):
        """Those that would leave a deficit or an overload, once the AGC has acted."""
        for outage in now._study.security.contingencies:
            then = copy.copy(now)
            then._out = (*now._out, *(each for each in outage.elements if each not in now._out))
            preview = then._preview(self._request_mw(now))
            if max(preview.step["deficit_mw"], preview.step["overload_mw"]) > _HARM_MW:
                yield outage.name

    def _request_mw(self, now):
        return None


class WatchedShares(WatchedTable):
    """As ``fixed``."""

    name = "fixed"
    rows = Fixed.rows

    def _request_mw(self, now):
        """With no request, the mismatch falls on the reserves in proportion."""
        return np.zeros(len(now.units))


def _first_look_s(now):
    """Each run looks one step later than the last, so that all times of day count alike."""
    return _STEP_S * (now._run.state.script.number or 0) % _EVERY_S
