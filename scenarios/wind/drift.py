"""Whether a history's bias or spread changes with time, beyond what its forecasts explain."""

from typing import Any

import numpy as np
import pandas as pd

from scenarios.wind.chain import Chain
from scenarios.wind.record import Record

PERIOD_DAYS = 91
LEAST_PERIODS = 4
# A drift must be too large for chance, and large enough to matter.
STANDARD_ERRORS = 4.0
LEAST_BIAS_CHANGE = 0.4  # of the error's standard deviation
LEAST_SPREAD_RATIO = 1.3
COLUMNS = ["first", "last", "bias", "bias_se", "spread", "spread_se"]


def by_period(chain: Chain, record: Record) -> pd.DataFrame:
    """The history in equal periods, each against the chain at the same forecasts.

    ``bias`` is the mean error less the chain's, in the chain's standard deviations. ``spread`` is
    the mean distance from that bias, as a multiple of the same figure over all periods. Their
    standard errors come from the scatter between days.
    """
    score = _scores(chain, record)
    dates = score.index.unique()
    count = min(max(len(dates) // PERIOD_DAYS, LEAST_PERIODS), len(dates))
    period = dates.get_indexer(score.index) * count // len(dates)
    distance = (score - score.groupby(period).transform("mean")).abs()
    steps = pd.DataFrame({"bias": score, "spread": distance / distance.mean(), "period": period})
    days = steps.groupby(level=0).mean()
    rows = [
        (str(own.index[0]), str(own.index[-1]), *_mean(own["bias"]), *_mean(own["spread"]))
        for _, own in days.groupby("period")
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def find_drifts(periods: pd.DataFrame) -> list[str]:
    """In words, from the table of ``by_period``."""
    found = []
    low, high = _extremes(periods, "bias")
    change = high["bias"] - low["bias"]
    if change > LEAST_BIAS_CHANGE and _is_beyond_chance(low, high, "bias"):
        found.append(
            f"the bias drifts: the mean error is {change:.1f} standard deviations higher"
            f" {_when(high)} than {_when(low)}"
        )
    low, high = _extremes(periods, "spread")
    ratio = high["spread"] / max(low["spread"], 1e-9)
    if ratio > LEAST_SPREAD_RATIO and _is_beyond_chance(low, high, "spread"):
        found.append(
            f"the spread drifts: it is {ratio:.1f} times as wide {_when(high)} as {_when(low)}"
        )
    return found


def _scores(chain: Chain, record: Record) -> "pd.Series[float]":
    """Each known error by its date, in the chain's standard deviations from the chain's mean."""
    known = record.known
    errors = chain.errors_at(record.level[known])
    mean = errors @ chain.stationary
    std = np.sqrt((errors - mean[:, None]) ** 2 @ chain.stationary)
    # Where the error hardly varies, as for solar at night, a tiny one would count as huge.
    std = std.clip(min=0.1 * std.mean())
    return pd.Series((record.error[known] - mean) / std, record.times.date[known])


def _mean(days: "pd.Series[float]") -> tuple[float, float]:
    """And its standard error, which is larger where each day is like the one before."""
    deviation = days.to_numpy() - days.mean()
    correlation = deviation[1:] @ deviation[:-1] / max(deviation @ deviation, 1e-18)
    correlation = np.clip(correlation, 0, 0.8)
    return days.mean(), days.sem() * np.sqrt((1 + correlation) / (1 - correlation))


def _extremes(periods: pd.DataFrame, column: str) -> tuple["pd.Series[Any]", "pd.Series[Any]"]:
    rising = periods.sort_values(column)
    return rising.iloc[0], rising.iloc[-1]


def _is_beyond_chance(low: "pd.Series[Any]", high: "pd.Series[Any]", column: str) -> bool:
    standard_error = np.hypot(low[f"{column}_se"], high[f"{column}_se"])
    return bool(high[column] - low[column] > STANDARD_ERRORS * standard_error)


def _when(period: "pd.Series[Any]") -> str:
    return f"from {period['first']} to {period['last']}"
