"""How a learning agent acts: one vector from -1 to 1, once a period. See docs/gymnasium.md."""

import math
from typing import Any, NamedTuple

import numpy as np

from agc_sim.control.agent_observations import Observer, layout_of
from agc_sim.engine.control_centre.load_shedding import replace_curtailment
from agc_sim.engine.events import strategy_answers
from agc_sim.engine.kernels.common.agent import hold_within_one, write_offsets
from agc_sim.engine.manual_state import SheddingAndCaps
from agc_sim.engine.model.power_system import Model
from agc_sim.engine.run import Run
from agc_sim.engine.state import Control
from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.study.model import Study


class Options(NamedTuple):
    """What the action holds. ``agc_sim.make_env`` describes each."""

    table: bool = True
    shedding: bool = False
    caps: bool = False
    storage: bool = False
    scale: float = 1.0

    def checked(self) -> "Options":
        for name in ("table", "shedding", "caps", "storage"):
            if not isinstance(flag := getattr(self, name), bool | np.bool_):
                raise InputError.at("", name, f"is {flag!r}; give True or False")
        is_number = isinstance(self.scale, int | float | np.floating)
        if not (is_number and 0 < self.scale <= 1):
            raise InputError.at("", "scale", f"is {self.scale!r}; give a share above 0, up to 1")
        return self


def period_s(study: Study, dynamics: bool) -> int:
    """The control period or the AGC's cycle. With neither, no wind step or dispatch is missed."""
    if dynamics:
        return max(study.dynamics.agc_period_s, 1)
    interval_s = study.intervals.interval_s if study.intervals else 0
    return study.simulation.control_period_s or math.gcd(study.errors.step_s, interval_s)


class Steering:
    """An agent's side of the runs of one model, for the environment and for a ``Policy`` alike."""

    def __init__(self, model: Model, options: Options) -> None:
        study = model.study
        units = study.grid.units
        if model.dynamics and options.table and not study.dynamics.agc:
            problem = "is false, so there is no table to add to; set it, or give table=False"
            raise InputError.at(study.source, "dynamics.agc", problem)
        self._model = model
        self._options = options
        self.observer = Observer(model)
        self.control = Control(
            gives_corrections=True,
            replaces_agc=not options.table,
            period_s=period_s(study, model.dynamics),
            reads_meters=True,
        )

        range_mw = units.max_mw - units.min_mw
        generators = np.flatnonzero(units.in_agc & ~units.is_store & (range_mw > 0))
        stores = units.stores if options.storage else units.stores[:0]
        self._units = np.append(generators, stores)
        self._span_mw = options.scale * range_mw[self._units]
        self._offset_mw = np.zeros(len(units))
        self._load_buses = study.system.load_buses[: None if options.shedding else 0]
        self._plants = np.flatnonzero(study.sites.is_curtailable & options.caps)
        sizes = {"generators": len(generators), "storage": len(stores)}
        sizes |= {"shedding": len(self._load_buses), "caps": len(self._plants)}
        self.layout = layout_of(sizes)
        self.names = (
            *(units.names[unit] for unit in self._units),
            *(f"load:{number}" for number in study.grid.buses.number[self._load_buses]),
            *(study.sites.names[site] for site in self._plants),
        )
        if not self.names:
            problem = "no unit in the AGC can move, so there is no action; give shedding=True"
            raise InputError.at(study.source, "units", problem)

    def checked(self, action: Any) -> Floats:
        """Held within -1 and 1. Raises ValueError with the fault and its fix."""
        try:
            values = np.array(action, dtype=float)
        except (TypeError, ValueError):
            raise ValueError("is not numbers; give an array of floats") from None
        if values.shape != (len(self.names),):
            raise ValueError(f"has shape {values.shape}; give shape ({len(self.names)},)")
        if (position := hold_within_one(values)) >= 0:
            name = self.names[position]
            raise ValueError(f"holds NaN or infinity for {name}; give numbers from -1 to 1")
        return values

    def apply(self, run: Run, action: Floats, name: str) -> None:
        """A checked one. It stands for a period."""
        is_any = write_offsets(action, self._units, self._span_mw, self._offset_mw)
        if len(self.names) > len(self._units):
            self._cut(run, action, name)
        if self._options.table:
            strategy_answers.add_to_rows(run, self._offset_mw if is_any else None)
        else:
            strategy_answers.replace_rows(run, self._offset_mw)

    def _cut(self, run: Run, action: Floats, name: str) -> None:
        """Each value above 0 is the share to cut of a load, or of what a plant has now."""
        study = run.model.study
        nothing = slice(0)
        shed_share = action[self.layout.get("shedding", nothing)]
        cut_share = action[self.layout.get("caps", nothing)]
        load_mw = study.load_mw[run.hour, self._load_buses].clip(min=0)
        forecast_errors_mw = run.state.centre.plan.forecast_errors_mw[run.hour]
        errors_mw = forecast_errors_mw if self._model.hides_truth else run.state.errors_mw
        available_mw = (study.sites.forecast_mw[run.hour] + errors_mw)[self._plants].clip(min=0)
        sheds = zip(self._load_buses.tolist(), (shed_share * load_mw).tolist(), strict=True)
        caps = zip(self._plants.tolist(), cut_share.tolist(), available_mw.tolist(), strict=True)
        curtailment = SheddingAndCaps(
            shed_mw={bus: mw for bus, mw in sheds if mw > 0},
            cap_mw={site: (1 - share) * mw for site, share, mw in caps if share > 0},
            released_mw={},
        )
        if run.state.manual or curtailment.shed_mw or curtailment.cap_mw:
            replace_curtailment(run, "strategy", name, curtailment)
