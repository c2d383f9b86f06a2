"""The metrics of a batch of runs: what each is, and its term for each run."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from agc_sim.results import estimates
from agc_sim.results.estimates import Estimate
from scenarios.arrays import Floats
from scenarios.study.model import Study


class Metric(NamedTuple):
    column: str
    label: str
    unit: str = ""
    kind: str = "mean"  # or "chance" that the column is above 0, its "tail", or a "signed" mean

    def text(self, estimate: Estimate) -> str:
        if self.kind == "chance":
            return estimate.text(100, "%")
        return (
            "none seen"
            if estimate.mean == estimate.low == 0
            else estimate.text(1, f" {self.unit}".rstrip())
        )


METRICS = {
    "deficit_mwh": Metric("deficit_mwh", "Deficit", "MWh"),
    "loss_of_load_h": Metric("loss_of_load_h", "Loss of load", "h"),
    "p_deficit": Metric("deficit_mwh", "Runs with a deficit", kind="chance"),
    "curtailment_mwh": Metric("curtailment_mwh", "Curtailment", "MWh"),
    "p_curtailment": Metric("curtailment_mwh", "Runs with curtailment", kind="chance"),
    "withheld_mwh": Metric("withheld_mwh", "Curtailed by the schedule", "MWh"),
    "overload_mwh": Metric("overload_mwh", "Overload", "MWh"),
    "overload_h": Metric("overload_h", "Time overloaded", "h"),
    "p_overload": Metric("overload_mwh", "Runs with an overload", kind="chance"),
    "disconnected_mwh": Metric("disconnected_mwh", "Load disconnected", "MWh"),
    "overgeneration_mwh": Metric("overgeneration_mwh", "Overgeneration", "MWh"),
    "reserve_used_mwh": Metric("reserve_used_mwh", "Reserve energy used", "MWh"),
    "off_table_h": Metric("off_table_h", "Time off-table", "h"),
    "outages": Metric("outages", "Outages"),
    "failed_reschedules": Metric("failed_reschedules", "Failed reschedules"),
    "deficit_tail_mwh": Metric("deficit_mwh", "Deficit, worst 1% of runs", "MWh", "tail"),
    "loss_of_load_tail_h": Metric("loss_of_load_h", "Loss of load, worst 1%", "h", "tail"),
    "curtailment_tail_mwh": Metric("curtailment_mwh", "Curtailment, worst 1%", "MWh", "tail"),
    "overload_tail_mwh": Metric("overload_mwh", "Overload, worst 1%", "MWh", "tail"),
    "reserve_used_tail_mwh": Metric("reserve_used_mwh", "Reserve used, worst 1%", "MWh", "tail"),
    "off_table_tail_h": Metric("off_table_h", "Time off-table, worst 1%", "h", "tail"),
}
DYNAMIC = {
    "nadir_hz": Metric("nadir_hz", "Lowest frequency", "Hz", "signed"),
    "zenith_hz": Metric("zenith_hz", "Highest frequency", "Hz", "signed"),
    "rocof_hz_per_s": Metric("rocof_hz_per_s", "Rate of change of frequency", "Hz/s"),
    "time_to_restore_s": Metric("time_to_restore_s", "Time to restore the ACE", "s"),
    "outside_50mhz_s": Metric("outside_50mhz_s", "Time outside ±50 mHz", "s"),
    "outside_band_s": Metric("outside_band_s", "Time outside the normal band", "s"),
    "ace_std_mw": Metric("ace_std_mw", "ACE, standard deviation", "MW"),
    "ace_energy_mwh": Metric("ace_energy_mwh", "ACE, absolute energy", "MWh"),
    "cps1_percent": Metric("cps1_percent", "CPS1", "%", "signed"),
    "cps2_percent": Metric("cps2_percent", "CPS2", "%", "signed"),
    "baal_minutes": Metric("baal_minutes", "Time beyond BAAL", "min"),
    "baal_violations": Metric("baal_violations", "BAAL violations"),
    "mileage_mw": Metric("mileage_mw", "Regulation mileage", "MW"),
    "p_collapse": Metric("collapsed", "Runs that collapse", kind="chance"),
}
METRICS |= DYNAMIC


def terms(runs: pd.DataFrame) -> Iterator[tuple[str, Floats]]:
    """For each metric, a value for each run whose plain mean is the metric.

    Tails are left out until the worst 1% holds a whole run: until then they have no interval.
    """
    weights = runs["weight"].to_numpy()
    for name, metric in METRICS.items():
        if metric.column in runs:
            values = runs[metric.column].to_numpy(dtype=float)
            if metric.kind == "tail":
                if len(values) * estimates.TAIL >= 1:
                    yield name, estimates.tail_terms(values, weights)
            elif metric.kind == "signed":  # Weights must not add noise to a level such as 50 Hz.
                level = np.average(values, weights=weights)
                yield name, level + weights * (values - level)
            else:
                yield name, weights * np.where(metric.kind == "chance", values > 0, values)


def ceiling(study: Study, metric: Metric) -> float:
    """The most that one run can give, to bound what was never seen. Energies: all the load."""
    hours = study.run_hours
    if metric.kind == "chance":
        return 1.0
    load_mw = max(study.load_mw.clip(min=0).sum(axis=1).max(), study.sites.capacity_mw.sum())
    by_unit = {"MWh": load_mw * hours, "h": hours, "s": 3600 * hours, "min": 60 * hours}
    return float(by_unit.get(metric.unit, hours)) / (estimates.TAIL if metric.kind == "tail" else 1)


def summarise(study: Study, runs: pd.DataFrame) -> pd.DataFrame:
    rows, heaviest = [], float(runs["weight"].max())
    weighted = bool((runs["weight"] != 1).any())
    for name, values in terms(runs):
        metric, count = METRICS[name], len(values)
        if metric.kind == "signed":
            estimate = estimates.signed_mean(values)
        elif metric.kind == "chance" and not weighted:
            estimate = estimates.proportion(values.sum(), count)
        else:
            sums = float(values.sum()), float((values**2).sum())
            estimate = estimates.from_sums(
                *sums, count, ceiling(study, metric) * heaviest, np.ptp(values)
            )
        rows.append((name, *estimate))
    return pd.DataFrame(rows, columns=["metric", "mean", "low", "high"])


def as_text(summary: pd.DataFrame) -> dict[str, str]:
    """Each metric's estimate in words. What was never seen gets the bound on its chance."""
    rows = {str(name): Estimate(*row) for name, row in summary.set_index("metric").iterrows()}
    return {name: METRICS[name].text(estimate) for name, estimate in rows.items()}
