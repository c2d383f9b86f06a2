"""From records to a wind model, and how well the model matches them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from scenarios.arrays import Floats
from scenarios.wind.chain import Chain
from scenarios.wind.fit import fit_chain, require_history
from scenarios.wind.margin import find_margin
from scenarios.wind.model import WindModel
from scenarios.wind.process import draw_states
from scenarios.wind.record import BAND_EDGES, BAND_NAMES, Record, lagged_correlation


def fit_model(records: Sequence[Record], by_level: bool, credit: str = "") -> WindModel:
    """A chain for each of some aligned records, with margins and the correlation between them."""
    chains = []
    typical = {}
    for position, record in enumerate(records):
        require_history(record)
        chain, states = fit_chain(record, by_level)
        typical[position] = np.where(states >= 0, chain.errors.mean(axis=0)[states], np.nan)
        chains.append(replace(chain, margin=find_margin(record, by_level)))
    correlation = pd.DataFrame(typical).corr().to_numpy().clip(-1, 1)
    return WindModel(records[0].step_s, tuple(chains), correlation, credit)


def imitate(chain: Chain, record: Record, paths: int = 8) -> Floats:
    """[path, step] errors that the chain draws for the record's forecasts, with its gaps."""
    hours = -(-len(record.error) * record.step_s // 3600)
    steps = np.arange(len(record.error))
    level = np.nan_to_num(record.level)
    states = draw_states(chain, record.step_s, paths, hours)[:, steps]
    error = chain.errors_at(level)[steps, states].clip(-level, 1 - level)
    return np.where(record.known, error, np.nan)


def statistics(error: Floats, record: Record) -> dict[str, float]:
    """What a fit is judged by. All but the correlations are in percent of capacity."""
    percent = 100 * error
    per_hour = 3600 // record.step_s
    figures = {"mean": np.nanmean(percent), "std": np.nanstd(percent)}
    figures |= {f"{q}% quantile": np.nanpercentile(percent, q) for q in (1, 5, 95, 99)}
    for band, name in enumerate(BAND_NAMES):
        inside = record.known & (np.digitize(record.level, BAND_EDGES) == band)
        if inside.any():
            figures[f"std, forecast {name}"] = percent[..., inside].std()
    lags = {f"correlation after {h} h": lagged_correlation(error, h * per_hour) for h in (1, 6)}
    return {name: float(value) for name, value in figures.items()} | lags
