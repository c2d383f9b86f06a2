"""A plan as tables and in words."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agc_sim.results import files, frequency, prices, reserves
from agc_sim.results.caveats import caveats, schedule_penalties
from agc_sim.results.digits import significant
from agc_sim.results.naming import by_hour_and_id, in_known_hours, with_names
from agc_sim.results.schedule_words import (
    gap_in_words,
    measured_cost_in_words,
    promise_in_words,
    security_cost_in_words,
)
from agc_sim.results.summary import Summary
from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import InputError, counted, suggest
from scenarios.study.model import Study
from scheduler.plan import COSTS, Plan

_MOST_ROWS = 10_000_000  # of a CSV file, unless it is asked for
_MOST_ROWS_WITH_A_LIMIT = 1_000_000
_ROWS_AT_ONCE = 100_000
_IF_MEASURED = {"Forecast wind and solar": "Wind and solar", "Dispatch": "Units"}
_SHOWN_IF_PAID = ("shortages", "extension")


class ScheduleData(Summary):
    """Dispatch, reserves and lookup tables, checked against their guarantee."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.security_cost: pd.DataFrame | None = None  # once it has been asked for

    @property
    def study(self) -> Study:
        return self.plan.study

    @property
    def objective(self) -> float:
        """The total cost over the hours."""
        return self.plan.objective

    @property
    def gap(self) -> float | None:
        return self.plan.gap

    @property
    def timed_out(self) -> bool:
        """Whether this is only the best found within the time limit."""
        return self.plan.timed_out

    @property
    def dispatch(self) -> pd.DataFrame:
        plan = self.plan
        columns = {"p_mw": plan.p_mw, "reserve_up_mw": plan.up_mw, "reserve_down_mw": plan.down_mw}
        columns |= reserves.product_columns(plan)
        return by_hour_and_id(
            self.study, "unit", self.study.system.unit_names, **columns, on=plan.on
        )

    @property
    def requirements(self) -> pd.DataFrame:
        return reserves.requirements_table(self.plan)

    @property
    def bounds(self) -> pd.DataFrame:
        """Each site's bounds on actual minus forecast, as far as that passes its cap."""
        bounds = self.plan.bounds
        sites = self.study.sites
        low, high = np.sort([bounds.low_mw * sites.sign, bounds.high_mw * sites.sign], axis=0) + 0.0
        return by_hour_and_id(self.study, "site", sites.names, low_mw=low, high_mw=high)

    @property
    def caps(self) -> pd.DataFrame:
        """The most that each plant may give. That is its capacity where it has no cap."""
        sites = self.study.sites
        cap_mw = np.minimum(self.plan.bounds.caps_mw, sites.capacity_mw)[:, sites.is_plant]
        return by_hour_and_id(self.study, "site", sites.names[: cap_mw.shape[1]], cap_mw=cap_mw)

    @property
    def storage(self) -> pd.DataFrame:
        """Each store's charge and discharge, and what it holds at the end of the hour."""
        stores = self.study.grid.units.stores
        names = tuple(self.study.system.unit_names[unit] for unit in stores)
        p_mw = self.plan.p_mw[:, stores]
        return by_hour_and_id(
            self.study,
            "store",
            names,
            charge_mw=(-p_mw).clip(min=0) + 0.0,
            discharge_mw=p_mw.clip(min=0),
            stored_mwh=self.plan.stored_mwh[1:].clip(0, self.study.storage.energy_mwh),
        )

    @property
    def links(self) -> pd.DataFrame:
        """What each link sends, positive from its ``from_bus``."""
        sent_mw = self.study.sent_mw(self.plan.p_mw)
        return by_hour_and_id(self.study, "link", self.study.system.link_names, mw=sent_mw)

    @property
    def hours(self) -> pd.DataFrame:
        """By hour: the bounds on the total error, curtailment, costs, and inertia."""
        columns = frequency.hour_columns(self.plan)
        if self.study.measured:  # It lists no contingency, and has no prices.
            columns = {"inertia_mws": columns["inertia_mws"]}
        return in_known_hours(self._costs.assign(**columns), self.study)

    @property
    def _costs(self) -> pd.DataFrame:
        plan = self.plan
        forecast_mw = self.study.sites.forecast_mw
        above_caps_mw = (forecast_mw - plan.bounds.caps_mw).clip(min=0).sum(axis=1)
        by_caps = above_caps_mw / forecast_mw.sum(axis=1).clip(min=1e-300)
        columns = {"hour": np.arange(self.study.hours), "total_low_mw": plan.bounds.total_low_mw}
        columns |= {
            "total_high_mw": plan.bounds.total_high_mw,
            "curtailed_share": 1 - plan.share_not_curtailed + by_caps,
        }
        if day_ahead := plan.bounds.day_ahead:
            columns["day_ahead_low_mw"] = day_ahead.total_low_mw
            columns["day_ahead_high_mw"] = day_ahead.total_high_mw
        costs = {
            f"{name}_cost": cost
            for name, cost in zip(COSTS, plan.costs.T, strict=True)
            if cost.any() or name not in _SHOWN_IF_PAID
        }
        costs["cost"] = plan.costs.sum(axis=1)
        return pd.DataFrame(columns | costs)

    @cached_property
    def governors_alone(self) -> frequency.GovernorsAlone | None:
        return None if self.study.measured else frequency.GovernorsAlone.if_telling(self.plan)

    @property
    def overloads(self) -> pd.DataFrame:
        """Those accepted at ``overload_price``, worst first. The guarantee excludes them."""
        accepted = self.plan.accepted
        names = pd.Series(self._outages).array
        elements = pd.Series(self.study.system.branch_names, dtype=names.dtype).array[
            accepted.branch
        ]
        table = pd.DataFrame(
            {
                "hour": accepted.hour,
                "outage": names[accepted.outage],
                "element": elements,
                "overload_mw": accepted.mw,
            }
        )
        return with_names(table, self.study, "outage", "element")

    @property
    def prices(self) -> pd.DataFrame:
        return prices.bus_prices(self.plan)

    @property
    def reserve_prices(self) -> pd.DataFrame:
        return prices.reserve_prices(self.plan)

    @property
    def binding(self) -> pd.DataFrame:
        return prices.binding(self.plan)

    @property
    def payments(self) -> pd.DataFrame:
        return prices.payments(self.plan)

    @property
    def duals(self) -> dict[str, float | Floats]:
        duals = self.plan.duals.items()
        return {name: dual + 0.0 if dual.ndim else float(dual) + 0.0 for name, dual in duals}

    @property
    def hourly_costs(self) -> dict[str, Floats]:
        """[hour] the cost in parts. That of ``extend`` is there only if there is one."""
        costs = dict(zip(COSTS, self.plan.costs.T, strict=True))
        split = {
            "fuel": costs["energy"],
            "reserves": costs["reserves"],
            "starts": costs["start_up"],
            "penalties": costs["curtailment"] + costs["overloads"] + costs["shortages"],
        }
        return split | ({"your own costs": costs["extension"]} if costs["extension"].any() else {})

    @property
    def cost_split(self) -> dict[str, float]:
        return {kind: float(costs.sum()) for kind, costs in self.hourly_costs.items()}

    @property
    def trace(self) -> pd.DataFrame:
        """The heuristic method's iterations, with the dispatch. Empty for the convex one."""
        units = self.study.system.shown_unit_names
        trace = self.plan.trace
        rows = [(i.hour, i.part, i.iteration, i.objective, *i.p_mw[: len(units)]) for i in trace]
        return pd.DataFrame(rows, columns=["hour", "part", "iteration", "objective", *units])

    def table(self, hour: int) -> pd.DataFrame:
        """One hour's lookup table: outage, unit, shift_mw, offset_mw, d_up and d_down."""
        hour = self._hour(hour)
        return with_names(self._table_in(slice(hour, hour + 1)), self.study, "outage", "unit")

    def _table_in(self, hours: slice) -> pd.DataFrame:
        rows = self.plan.table.rows(hours, slice(None)).of_units(self.study.grid.units.shown)
        numbers = np.arange(self.study.hours)[hours]
        units = self.study.system.shown_unit_names
        return pd.DataFrame(
            {
                "hour": np.repeat(numbers, len(self._outages) * len(units)),
                "outage": np.tile(np.repeat(self._outages, len(units)), len(numbers)),
                "unit": list(units) * rows.shift_mw.size,
                "shift_mw": np.repeat(rows.shift_mw, len(units)),
                "offset_mw": rows.offset_mw.ravel(),
                "d_up": rows.d_up.ravel(),
                "d_down": rows.d_down.ravel(),
            }
        )

    def correction(self, hour: int, outage: str, error_mw: float) -> "pd.Series[float]":
        """MW by unit, for an outage (or "base") and the connected sites' total error."""
        if isinstance(outage, str) and outage not in self._outages:
            with suppress(ValueError):
                outage = self.study.system.names[self.study.system.find(outage)]
        if outage not in self._outages:
            raise InputError.at(
                "", "outage", f"{outage!r} has no row; {suggest(str(outage), self._outages)}"
            )
        if not (isinstance(error_mw, Real) and np.isfinite(error_mw)):
            raise InputError.at("", "error_mw", f"is {error_mw!r}; give a number of MW")
        rows = self.plan.table.rows(self._hour(hour), self._outages.index(outage))
        rows = rows.of_units(self.study.grid.units.shown)
        units = pd.Index(self.study.system.shown_unit_names, name="unit")
        return pd.Series(rows.correction_mw(error_mw) + 0.0, index=units, name="correction_mw")

    @property
    def _huge_tables(self) -> list[str]:
        """Those that would take minutes to write as CSV, or break a time limit."""
        most = _MOST_ROWS_WITH_A_LIMIT if self.study.schedule.time_limit_s else _MOST_ROWS
        rows = {
            "table": self.plan.table.shift_mw.size * int(self._written_units.sum()),
            "overloads": len(self.plan.accepted.mw),
        }
        if self.plan.prices:
            rows["prices"] = self.plan.prices.congestion.size
            rows["reserve_prices"] = self.plan.p_mw.size * len(self.plan.reserves_mw)
        return [name for name, count in rows.items() if count > most]

    @property
    def notes_on_files(self) -> list[str]:
        return [
            f"{name}.csv is left out, for its size. In Python, load_schedule(...).export writes it."
            for name in self._huge_tables
        ]

    def write_tables(self, folder: Path, even_if_huge: bool = False) -> None:
        left_out = [] if even_if_huge else self._huge_tables
        costs = self.hours if self.study.frequency_limits or self.study.measured else self._costs
        tables = {"dispatch": self.dispatch, "bounds": self.bounds, "costs": costs}
        optional = {"trace": self.trace, "storage": self.storage, "requirements": self.requirements}
        optional["links"] = self.links
        priced = ("prices", "reserve_prices", "binding", "payments") if self.plan.prices else ()
        optional |= {
            name: getattr(self, name) for name in ("overloads", *priced) if name not in left_out
        }
        if self.security_cost is not None:
            optional["security_cost"] = self.security_cost
        if self.study.may_curtail:
            optional["caps"] = self.caps
        tables |= {name: table for name, table in optional.items() if len(table)}
        for name, table in tables.items():
            files.write_table(folder / name, table, "csv")
        if "table" not in left_out:
            files.write_table(folder / "table", self._table_parts(), "csv")

    @property
    def _written_units(self) -> Bools:
        """Units that never move are left out: on a large grid they are most of the rows."""
        reserve_mw = (self.plan.up_mw + self.plan.down_mw)[:, self.study.grid.units.shown]
        return np.asarray(reserve_mw.any(axis=0) | (reserve_mw.shape[1] < 50))

    def _table_parts(self) -> Iterator[pd.DataFrame]:
        moves = self._written_units
        hours = max(_ROWS_AT_ONCE // (len(self._outages) * len(moves)), 1)
        for first in range(0, self.study.hours, hours):
            part = self._table_in(slice(first, first + hours))
            yield in_known_hours(part[np.resize(moves, len(part))], self.study)

    @property
    def _outages(self) -> list[str]:
        return [contingency.name for contingency in self.study.security.contingencies]

    def _hour(self, hour: int) -> int:
        first, last = self._known_hours[[0, -1]]
        if not (isinstance(hour, int | np.integer) and first <= hour <= last):
            raise InputError.at("", "hour", f"is {hour!r}; give {first} to {last}")
        return int(hour)

    @property
    def _known_hours(self) -> Ints:
        measured = self.study.measured
        hours = np.arange(self.study.hours)
        return hours[measured.covers(len(hours))] if measured else hours

    def lead(self) -> list[str]:
        study = self.study
        plan = self.plan
        if study.measured:
            return [*caveats(plan), measured_cost_in_words(self.cost_split)]
        *parts, last = (f"{significant(cost)} for {kind}" for kind, cost in self.cost_split.items())
        lead = [
            f"The schedule costs {significant(self.objective)} over {counted(study.hours, 'hour')}:"
            f" {', '.join(parts)} and {last}. {promise_in_words(plan)}",
            *(self.governors_alone.in_words() if self.governors_alone else ()),
            *schedule_penalties(plan),
            *reserves.left_to_dispatch_in_words(plan),
            *prices.prices_in_words(plan),
            *gap_in_words(plan),
        ]
        if self.security_cost is not None:
            lead.append(security_cost_in_words(self.security_cost))
        return lead + caveats(plan)

    def overview(self) -> pd.DataFrame:
        plan = self.plan
        rows = {
            "Load": self.study.load_mw.sum(axis=1),
            "Forecast wind and solar": self.study.sites.forecast_mw.sum(axis=1),
            "Dispatch": plan.p_mw[:, self.study.grid.units.shown].sum(axis=1),
            "Up reserve": plan.up_mw.sum(axis=1),
            "Down reserve": plan.down_mw.sum(axis=1),
            **reserves.product_totals(plan),
        }
        errors = {"Total": plan.bounds}
        if self.study.measured:
            rows = {
                _IF_MEASURED.get(name, name): mw[self._known_hours] for name, mw in rows.items()
            }
            errors = {}
        if plan.bounds.day_ahead:
            errors = {"Short-term": plan.bounds, "Day-ahead": plan.bounds.day_ahead}
        for kind, bounds in errors.items():
            rows[f"{kind} error, low bound"] = bounds.total_low_mw
            rows[f"{kind} error, high bound"] = bounds.total_high_mw
        cells = [
            (name, *(significant(x) for x in np.round([v.min(), v.mean(), v.max()], 2)))
            for name, v in rows.items()
        ]
        return pd.DataFrame(cells, columns=["MW over the hours", "least", "mean", "most"])

    def document(self) -> dict[str, Any]:
        split = self.security_cost
        return ({} if split is None else {"security_cost": files.records(split)}) | {
            "objective": self.objective,
            "costs": self.cost_split,
            "gap": self.gap,
            "timed_out": self.timed_out,
            "accepted_overloads": len(self.plan.accepted.mw),
            "expected_withheld_mwh": self.plan.expected_withheld_mwh,
            "hours": files.records(self.hours),
        }

    def write(self, folder: Path, format: files.Format) -> None:
        self.plan.save(folder / files.SCHEDULE)
        self.write_tables(folder)
