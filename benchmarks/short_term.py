"""How often the wind leaves the short-term bounds of RTS-GMLC's real-time dispatch."""

import numpy as np

import agc_sim
from benchmarks.common import say
from scenarios.grid.formats import rts_gmlc
from scenarios.wind.process import Purpose
from scheduler.real_time.forecast import ShortTermModel

RANDOM_DAYS = 200
YEAR = "2020-01-01..2020-12-31"


def misses():
    for chain in rts_gmlc.CHAINS:
        overrides = {"dispatch": {}, "wind_model.chain": chain}
        day = agc_sim.load_study("rts-gmlc", overrides)
        model = ShortTermModel(day)
        paths_mw = day.errors.sample(2, range(RANDOM_DAYS), Purpose.SIMULATION)
        missed = [is_missed(model, day, path_mw) for path_mw in paths_mw]
        say(f"{chain}: share of simulated hours with a miss", f"{np.mean(missed):.1%}")
        say("  1 in 500 of the 5-minute changes is below, MW", f"{_fall_mw(paths_mw):.0f}")
        year = agc_sim.load_study("rts-gmlc", overrides | {"grid.date": YEAR})
        missed = is_missed(ShortTermModel(year), year, year.actual_error_mw, persists_output=True)
        say("  share of the measured hours of 2020 with a miss", f"{missed.mean():.1%}")
    output_mw = year.actual_error_mw + year.sites.forecast_mw.repeat(12, axis=0)
    say("Measured output: 1 in 500 of the changes is below, MW", f"{_fall_mw(output_mw):.0f}")


def _fall_mw(series_mw):
    """Of the total of [..., step, site]."""
    return np.quantile(np.diff(series_mw.sum(axis=-1)), 0.002)


def is_missed(model, study, errors_mw, persists_output=False):
    """[hour] of one path [step, site], with a persistence forecast."""
    settings = study.dispatch
    step_s = study.errors.step_s
    forecast_mw = study.sites.forecast_mw
    missed = np.zeros(study.hours, dtype=bool)
    for start_s in range(0, 3600 * study.hours, settings.interval_s):
        known_s = max(start_s - settings.lead_s, 0)
        known_mw = errors_mw[known_s // step_s]
        if persists_output:
            known_mw = known_mw + forecast_mw[known_s // 3600] - forecast_mw[start_s // 3600]
        bounds = model.bounds(known_s, known_mw, start_s, known_mw)
        steps = slice(start_s // step_s, (start_s + settings.interval_s - 1) // step_s + 1)
        distances_mw = errors_mw[steps] - known_mw
        rows = np.zeros(len(distances_mw), dtype=int)
        missed[start_s // 3600] |= not bounds.contain(rows, distances_mw).all()
    return missed
