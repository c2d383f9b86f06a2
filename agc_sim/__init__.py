"""Schedule N-1 secure reserves under wind uncertainty, and replay outages through the AGC.

The names in ``__all__`` are the public interface. They load on first use, so that the command line
starts at once.
"""

import importlib
from typing import TYPE_CHECKING

from agc_sim._hiding import require_own_packages

if TYPE_CHECKING:
    from agc_sim.analyses.assessing import assess
    from agc_sim.analyses.backtesting import backtest
    from agc_sim.analyses.comparing import compare
    from agc_sim.analyses.replaying import replay
    from agc_sim.analyses.stressing import stress
    from agc_sim.analyses.sweeping import sweep
    from agc_sim.analyses.wind_fit import fit_wind
    from agc_sim.api import load_result, load_schedule, read_wind, report, schedule
    from agc_sim.campaigns.simulating import simulate
    from agc_sim.control.strategy import Situation, Strategy, StrategyError
    from agc_sim.results.replayed import Replay
    from agc_sim.results.scheduled import Schedule
    from agc_sim.results.simulated import Result
    from scenarios.errors import InputError
    from scenarios.study.loading import load_study
    from scenarios.study.model import Study
    from scheduler.errors import InfeasibleError, UnsolvedError
    from scheduler.table import Rows

__all__ = [
    "InfeasibleError",
    "InputError",
    "Replay",
    "Result",
    "Rows",
    "Schedule",
    "Situation",
    "Strategy",
    "StrategyError",
    "Study",
    "UnsolvedError",
    "assess",
    "backtest",
    "compare",
    "fit_wind",
    "load_result",
    "load_schedule",
    "load_study",
    "read_wind",
    "replay",
    "report",
    "schedule",
    "simulate",
    "stress",
    "sweep",
]

require_own_packages()

_HOMES = {
    "agc_sim.analyses.assessing": ["assess"],
    "agc_sim.analyses.backtesting": ["backtest"],
    "agc_sim.analyses.comparing": ["compare"],
    "agc_sim.analyses.replaying": ["replay"],
    "agc_sim.analyses.stressing": ["stress"],
    "agc_sim.analyses.sweeping": ["sweep"],
    "agc_sim.analyses.wind_fit": ["fit_wind"],
    "agc_sim.api": ["load_result", "load_schedule", "read_wind", "report", "schedule"],
    "agc_sim.campaigns.simulating": ["simulate"],
    "agc_sim.control.strategy": ["Situation", "Strategy", "StrategyError"],
    "agc_sim.results.replayed": ["Replay"],
    "agc_sim.results.scheduled": ["Schedule"],
    "agc_sim.results.simulated": ["Result"],
    "scenarios.errors": ["InputError"],
    "scenarios.study.loading": ["load_study"],
    "scenarios.study.model": ["Study"],
    "scheduler.errors": ["InfeasibleError", "UnsolvedError"],
    "scheduler.table": ["Rows"],
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'agc_sim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
