"""Wind histories with known statistics."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter


def ar1(random, count, correlation):
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], random.normal(size=count))


def history(days=400, seed=0, step="h", shared=0.0):
    """100 MW. The error's std is 1 MW at no wind and 5 MW at full; its hourly correlation 0.9."""
    times = pd.date_range(
        "2022-01-01",
        periods=days * (pd.Timedelta("1D") // pd.Timedelta(f"1{step}" if step == "h" else step)),
        freq=step,
        tz="UTC",
    )
    per_hour, random = len(times) // (24 * days), np.random.default_rng([seed, 7])
    level = np.repeat(0.45 + 0.38 * np.tanh(ar1(random, 24 * days, 0.98)), per_hour)
    own, common = (
        ar1(r, len(times), 0.9 ** (1 / per_hour)) for r in (random, np.random.default_rng(99))
    )
    error = (0.01 + 0.04 * level) * (np.sqrt(1 - shared) * own + np.sqrt(shared) * common)
    columns = {"forecast_mw": 100 * level, "actual_mw": 100 * (level + error), "capacity_mw": 100.0}
    return pd.DataFrame(columns, index=times.rename("time_utc")).round(4)


def write_history(path, frame=None, **options):
    (history(**options) if frame is None else frame).to_csv(path)
    return path


def with_error(frame, change):
    """The same forecast, and ``change(error_mw)`` as its error."""
    error_mw = change(frame["actual_mw"] - frame["forecast_mw"])
    return frame.assign(actual_mw=(frame["forecast_mw"] + error_mw).clip(0, frame["capacity_mw"]))
