"""Measured outputs as a run's base points. docs/measured-outputs.md gives the rules."""

import numpy as np

from scenarios.measured import MeasuredOutputs
from scheduler.measured_plan import headrooms_mw
from scheduler.real_time.dispatch import Dispatch, Request, Shortfalls
from scheduler.real_time.dispatcher import Dispatcher, Market
from scheduler.real_time.intervals import MeasuredIntervals


class MeasuredDispatcher(Dispatcher):
    """It reads each dispatch from the table, and solves nothing."""

    def __init__(self, market: Market, measured: MeasuredOutputs) -> None:
        super().__init__(market)
        self.measured = measured
        self.intervals = MeasuredIntervals(market.study, measured)

    def copy(self) -> "Dispatcher":
        return self

    def dispatch(self, request: Request) -> Dispatch:
        study = self._market.study
        measured = self.measured
        start_s = int(request.starts_s[0])
        row = measured.row(start_s)
        p_mw = measured.unit_mw[row]
        up_mw, down_mw = headrooms_mw(study, start_s // 3600, p_mw, measured.on[row])
        request = _unaware(request)._replace(on=measured.on[row][None])
        return Dispatch(
            request=request,
            p_mw=p_mw,
            reserves_mw={("secondary", "up"): up_mw, ("secondary", "down"): down_mw},
            cap_mw=request.cap_mw,
            shed_mw=request.shed_mw,
            bounds=request.bounds,
            rows=None,
            keeps_rows=False,
            prices=np.full(len(study.grid.buses), np.nan),
            reserve_prices={},
            shortfalls=Shortfalls(),
            relief_mw=np.zeros(len(p_mw)),
            cost_per_h=np.nan,
        )


def _unaware(request: Request) -> Request:
    """The table covers the load and the losses. It takes over no outage or error from the AGC."""
    nothing_by_bus = np.zeros(len(request.shed_mw))
    return request._replace(
        out=frozenset(),
        errors_mw=np.zeros(request.errors_mw.shape),
        load_step_mw=nothing_by_bus,
        shed_mw=nothing_by_bus,
        cap_mw=np.full(len(request.cap_mw), np.inf),
    )
