"""From records to a wind model, and how well the model matches them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from scenarios.arrays import Floats
from scenarios.progress import Progress, silent
from scenarios.wind.chain import Chain
from scenarios.wind.days import Farms
from scenarios.wind.fit import fit_chain, require_history
from scenarios.wind.joint_margin import find_joint_margin
from scenarios.wind.margin import find_margin
from scenarios.wind.model import WindModel
from scenarios.wind.process import draw_states
from scenarios.wind.promise import Guarantee
from scenarios.wind.record import BAND_EDGES, BAND_NAMES, Record, lagged_correlation

FIRST = slice(1)  # among the chains: that of the only site, or of the total of several
ALL_SITES = slice(1, None)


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


def joint_promises(series: int) -> list[tuple[slice, Guarantee]]:
    """The chains that a study is likely to use together, and the guarantees that need a margin.

    The first chain for one hour is not among them: its own margin is for that.
    """
    if series == 1:
        return [(FIRST, "day")]
    return [(FIRST, "day"), (ALL_SITES, "hour"), (ALL_SITES, "day")]


def with_joint_margins(
    model: WindModel,
    records: Sequence[Record],
    by_level: bool,
    promises: Sequence[tuple[slice, Guarantee]],
    progress: Progress = silent,
) -> WindModel:
    """The model of these records, with a margin for each of the ``promises``."""
    found = []
    for done, (positions, guarantee) in enumerate(promises):
        progress("Choosing margins", done, len(promises))
        sites = records[positions]
        capacity_mw = np.array([site.capacity_mw.mean() for site in sites])
        farms = Farms.of_model(model, positions, capacity_mw)
        led_by_total = records if len(sites) > 1 else sites
        if joint := find_joint_margin(led_by_total, farms, guarantee, by_level):
            found.append(joint)
    progress("Choosing margins", len(promises), len(promises))
    chains = tuple(
        replace(chain, joint_margins=tuple(each for each in found if chain.name in each.series))
        for chain in model.chains
    )
    return replace(model, chains=chains)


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
