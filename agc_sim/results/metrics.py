"""The metrics of a batch of runs: what each is, and its term for each run."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from agc_sim.engine.kernels.common.quantities import SUMMED
from agc_sim.results import estimates
from agc_sim.results.control_metrics import BY_AREA, area_column
from agc_sim.results.digits import for_unit
from agc_sim.results.estimates import Estimate, Figure
from agc_sim.results.roughness import Sampling, carrying_runs
from scenarios.arrays import Floats
from scenarios.failures import HOURS_PER_YEAR
from scenarios.study.model import Study


class Metric(NamedTuple):
    column: str
    label: str
    unit: str = ""
    kind: str = "mean"  # or "chance" that the column is above 0, its "tail", or a "signed" mean
    is_yearly: bool = False  # The column is scaled from a run to a year.

    @property
    def title(self) -> str:
        return f"{self.label}, {self.unit}" if self.unit else self.label

    def text(self, figure: Figure) -> str:
        if self.kind == "chance":
            return figure.text(100, "%")
        if figure.estimate.mean == figure.estimate.low == 0:
            return "none seen" + figure.mark
        return figure.text(1, f" {self.unit}".rstrip())

    def number(self, total: float) -> str:
        """One run's total, without its unit. A count is exact."""
        is_count = self.column.endswith(_COUNTS)  # An area's own has a prefix.
        return f"{total:z,.0f}" if is_count else for_unit(total, self.unit)

    def total_text(self, total: float) -> str:
        return f"{self.number(total)} {self.unit}".rstrip()


_COUNTS = (
    *("outages", "failed_reschedules", "failed_dispatches", "unserved_events", "not_restored"),
    *("baal_violations", "bal002_events", "bal002_missed"),
)

_TOTALS = {each.total: Metric(each.total, each.label, "MWh") for each in SUMMED}

DISPATCHED = {  # only with a real-time dispatch
    "insecure_h": Metric("insecure_h", "Time with an insecure dispatch", "h"),
    "failed_dispatches": Metric("failed_dispatches", "Failed dispatches"),
}
AC = {
    "losses_mwh": Metric("losses_mwh", "Losses", "MWh"),
    "voltage_h": Metric("voltage_h", "Time with a voltage violation", "h"),
    "unsolved_h": Metric("unsolved_h", "Time with no AC solution", "h"),
}
METRICS = {  # in the order in which they are shown. Any other total follows them.
    "operating_cost": Metric("operating_cost", "Operating cost", "", "signed"),
    "charges": Metric("charges", "Charges in that cost"),
    "unserved_mwh": Metric("unserved_mwh", "Unserved energy", "MWh"),
    "deficit_mwh": _TOTALS["deficit_mwh"],
    "loss_of_load_h": Metric("loss_of_load_h", "Time with a deficit", "h"),
    "p_deficit": Metric("deficit_mwh", "Runs with a deficit", kind="chance"),
    "curtailment_mwh": _TOTALS["curtailment_mwh"],
    "p_curtailment": Metric("curtailment_mwh", "Runs with curtailment", kind="chance"),
    "withheld_mwh": _TOTALS["withheld_mwh"],
    "overload_mwh": _TOTALS["overload_mwh"],
    "overload_h": Metric("overload_h", "Time overloaded", "h"),
    "p_overload": Metric("overload_mwh", "Runs with an overload", kind="chance"),
    "disconnected_mwh": _TOTALS["disconnected_mwh"],
    "overgeneration_mwh": _TOTALS["overgeneration_mwh"],
    "reserve_used_mwh": _TOTALS["reserve_used_mwh"],
    "off_table_h": Metric("off_table_h", "Time off-table", "h"),
    "outages": Metric("outages", "Outages"),
    "failed_reschedules": Metric("failed_reschedules", "Failed reschedules"),
    **DISPATCHED,
    **AC,
    "unsolved_mwh": Metric("unsolved_mwh", "Load in states with no AC solution", "MWh"),
    "lole_h_per_year": Metric("unserved_h", "LOLE", "h a year", is_yearly=True),
    "eens_mwh_per_year": Metric("unserved_mwh", "EENS", "MWh a year", is_yearly=True),
    "lolf_per_year": Metric("unserved_events", "LOLF", "a year", is_yearly=True),
    "deficit_tail_mwh": Metric("deficit_mwh", "Deficit, worst 1% of runs", "MWh", "tail"),
    "loss_of_load_tail_h": Metric("loss_of_load_h", "Time with a deficit, worst 1%", "h", "tail"),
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
    "not_restored": Metric("not_restored", "Events not restored by the end"),
    "p_not_restored": Metric("not_restored", "Runs that end before restoration", kind="chance"),
    "outside_50mhz_s": Metric("outside_50mhz_s", "Time outside ±50 mHz", "s"),
    "outside_band_s": Metric("outside_band_s", "Time outside the normal band", "s"),
    "ace_std_mw": Metric("ace_std_mw", "ACE, standard deviation", "MW"),
    "ace_energy_mwh": Metric("ace_energy_mwh", "ACE, absolute energy", "MWh"),
    "cps1_percent": Metric("cps1_percent", "CPS1", "%", "signed"),
    "cps2_percent": Metric("cps2_percent", "CPS2 (no longer in force)", "%", "signed"),
    "baal_minutes": Metric("baal_minutes", "Time beyond BAAL", "min"),
    "baal_violations": Metric("baal_violations", "BAAL violations"),
    "blackout_s": Metric("blackout_s", "Time blacked out", "s"),
    "bal002_events": Metric("bal002_events", "Losses judged after BAL-002"),
    "bal002_missed": Metric("bal002_missed", "Losses not recovered in 15 minutes"),
    "frce_level1_percent": Metric("frce_level1_percent", "FRCE outside level 1", "%"),
    "frce_level2_percent": Metric("frce_level2_percent", "FRCE outside level 2", "%"),
    "itae": Metric("itae", "ITAE"),
    "iae": Metric("iae", "IAE"),
    "overshoot_hz": Metric("overshoot_hz", "Overshoot", "Hz"),
    "settling_time_s": Metric("settling_time_s", "Settling time", "s"),
    "mileage_mw": Metric("mileage_mw", "Regulation mileage", "MW"),
    "p_collapse": Metric("collapsed", "Runs that collapse", kind="chance"),
}
METRICS |= _TOTALS | DYNAMIC

# Every kind of harm is in a verdict, so that no strategy looks better by trading one for another.
HARMS = {
    "deficit_mwh": "deficit",
    "disconnected_mwh": "disconnected load",
    "overload_mwh": "overload",
    "unsolved_mwh": "load in states with no AC solution",
    "curtailment_mwh": "curtailment",
    "overgeneration_mwh": "overgeneration",
    "ace_energy_mwh": "imbalance (ACE)",
}


def named(name: str) -> Metric:
    """One of ``METRICS``, or an area's own, such as area_2_cps1_percent."""
    if name in METRICS:
        return METRICS[name]
    _, number, of_area = name.split("_", 2)
    metric = METRICS[of_area]
    return metric._replace(column=name, label=f"{metric.label}, area {number}")


def of_areas(study: Study) -> list[str]:
    """The names of the areas' own metrics. A lone area has none."""
    numbers = study.area_numbers.tolist() if len(study.area_numbers) > 1 else []
    return [area_column(number, name) for number in numbers for name in BY_AREA]


def runs_a_year(study: Study) -> float:
    """A run of 52 weeks to 366 days is one year, as in the published figures for such a year."""
    hours = study.run_hours
    return 1.0 if 52 * 168 <= hours <= 366 * 24 else HOURS_PER_YEAR / hours


def terms(study: Study, runs: pd.DataFrame) -> Iterator[tuple[str, Floats]]:
    """For each metric, a value for each run whose plain mean is the metric.

    Tails are left out until the worst 1% holds a whole run: until then they have no interval.
    """
    weights = runs["weight"].to_numpy()
    for name in (*METRICS, *of_areas(study)):
        metric = named(name)
        if metric.column in runs:
            values = runs[metric.column].to_numpy(dtype=float)
            if metric.is_yearly:
                values = values * runs_a_year(study)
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
    hours = study.run_hours * (runs_a_year(study) if metric.is_yearly else 1)
    if metric.kind == "chance":
        return 1.0
    if metric.column == "failed_dispatches" and study.dispatch:
        return 3600 * hours / study.dispatch.interval_s
    load_mw = max(study.peak_load_mw, study.sites.capacity_mw.sum())
    by_unit = {"MWh": load_mw * hours, "h": hours, "s": 3600 * hours, "min": 60 * hours, "%": 100}
    most = float(by_unit.get(metric.unit.removesuffix(" a year"), hours))
    return most / estimates.TAIL if metric.kind == "tail" else most


def carrying(metric: Metric, terms: Floats, runs: pd.DataFrame, sampling: Sampling) -> float:
    """How many runs carry the mean of these terms. Where all are 0, the bound needs none."""
    if not terms.any():
        return math.inf
    if metric.kind == "tail":
        return min(carrying_runs(terms), len(terms) * estimates.TAIL)
    if metric.kind == "chance" and sampling.boost != 1 and len(sampling.study.sites):
        # One outage with the wind beyond its bounds can do harm too. Such runs weigh far more than
        # those with several outages, so allow for one that has not come up yet.
        heaviest = runs["weight"][runs["outages"] > 0].to_numpy().max(initial=0)
        return carrying_runs(np.append(terms, heaviest))
    return carrying_runs(terms)


def summarise(runs: pd.DataFrame, sampling: Sampling) -> dict[str, Figure]:
    figures = {}
    heaviest = float(runs["weight"].max())
    weighted = bool((runs["weight"] != 1).any())
    for name, values in terms(sampling.study, runs):
        metric = named(name)
        count = len(values)
        if metric.kind == "chance" and not weighted:  # This interval is exact for any count.
            figures[name] = Figure(estimates.proportion(values.sum(), count))
            continue
        if metric.kind == "signed":
            estimate = estimates.signed_mean(values)
        else:
            sums = float(values.sum()), float((values**2).sum())
            most = ceiling(sampling.study, metric) * heaviest
            estimate = estimates.from_sums(*sums, count, most, np.ptp(values))
        carried = carrying(metric, values, runs, sampling)
        if name == "operating_cost" and _may_hide_harm(runs["unserved_mwh"], sampling.study):
            carried = 1.0
        figures[name] = Figure(estimate, sampling.remedy(carried))
    return _with_rough_cost(figures, sampling.study)


def _may_hide_harm(harm_mwh: "pd.Series[float] | pd.DataFrame", study: Study) -> bool:
    """Whether no run shows it yet. One that does can outweigh the spread of all the costs."""
    return study.failures.expected_outages > 0 and not (np.abs(harm_mwh.to_numpy()) > 1e-9).any()


def differences(runs: pd.DataFrame, base: pd.DataFrame, sampling: Sampling) -> dict[str, Figure]:
    """Paired, run by run: ``runs`` minus ``base``. Where no run differs, it is exactly 0.

    A metric that only one of them has is left out.
    """
    if "failed_reschedules" in {*runs, *base}:  # A strategy that never tries never fails.
        runs = runs.assign(failed_reschedules=runs.get("failed_reschedules", 0))
        base = base.assign(failed_reschedules=base.get("failed_reschedules", 0))
    base_terms = dict(terms(sampling.study, base))
    figures = {}
    carried = dict[str, float]()
    differs = dict[str, bool]()
    for name, values in terms(sampling.study, runs):
        if name not in base_terms:
            continue
        metric = named(name)
        most = float(abs(values).max()) or ceiling(sampling.study, metric)
        change = values - base_terms[name]
        change[abs(change) < 1e-9 * most] = 0
        differs[name] = bool(change.any())
        estimate = estimates.signed_mean(change, most) if differs[name] else Estimate(0.0, 0.0, 0.0)
        carried[name] = carrying(metric, change, runs, sampling)
        if name == "operating_cost" and differs[name]:
            priced = ["unserved_mwh", "overload_mwh"]
            if _may_hide_harm(runs[priced] - base[priced], sampling.study):
                carried[name] = 1.0
        if metric.kind == "tail" and (differs[name] or differs[metric.column]):
            # The run that differs most may by chance lie outside the tail. Allow for one inside.
            by_run = (runs[metric.column] - base[metric.column]) * runs["weight"]
            outlier = float(by_run.abs().max()) / estimates.TAIL
            estimate = estimate.widened(outlier / len(runs))
            with_outlier = np.append(change, np.median(change) + outlier)
            parts = (change, with_outlier, values, base_terms[name])
            counts = [carrying(metric, part, runs, sampling) for part in parts]
            carried[name] = min(*counts, carried[metric.column])
        figures[name] = Figure(estimate, sampling.remedy(carried[name]))
    return _with_rough_cost(figures, sampling.study)


def _with_rough_cost(figures: dict[str, Figure], study: Study) -> dict[str, Figure]:
    """The cost is as rough as a harm whose price makes up a tenth of its interval.

    Its own count can miss that, since every run has a cost of its own.
    """
    cost = figures.get("operating_cost")
    if cost is None or cost.is_rough:
        return figures
    width = cost.estimate.high - cost.estimate.low
    prices = {"unserved_mwh": study.prices.lost_load, "overload_mwh": study.prices.overload}
    for name, price in prices.items():
        harm = figures[name]
        if harm.is_rough and price * (harm.estimate.high - harm.estimate.low) > width / 10:
            return figures | {"operating_cost": cost._replace(remedy=harm.remedy)}
    return figures


def as_table(figures: dict[str, Figure]) -> pd.DataFrame:
    rows = [(name, *figure.estimate, figure.is_rough) for name, figure in figures.items()]
    return pd.DataFrame(rows, columns=["metric", "mean", "low", "high", "rough"])


def remedies(figures: dict[str, Figure]) -> dict[str, str]:
    return {name: figure.remedy for name, figure in figures.items() if figure.is_rough}
