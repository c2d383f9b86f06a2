"""A controller in another process, reached over HELICS. docs/cosimulation.md lists the topics.

To the engine it is a strategy like any other. The controller's latest set points stay in force.
Where there are none that can be used, the table takes over.
"""

import importlib.util
import json
from pathlib import Path
from typing import Any

import numpy as np

from agc_sim.control.federation import Federation
from agc_sim.control.helics_processes import Late, Lost, Processes, free_port
from agc_sim.control.situation import Situation
from agc_sim.control.strategy import Strategy
from agc_sim.engine.control_centre.telemetry import AreaReadings
from scenarios.arrays import Floats
from scenarios.errors import InputError

EXAMPLE = Path(__file__).parents[1] / "examples" / "controller.py"
JOIN_S = 30.0  # or the time-out, if that is longer


def telemetry(now: Situation) -> dict[str, Any]:
    """What is published in each AGC cycle."""
    areas = now.areas
    if now.measured is None or areas is None:
        raise InputError.at("strategy helics", "", "needs dynamics; turn them on")
    return {
        "time_s": float(now.time_s),
        "frequency_hz": float(now.measured.frequency_hz),
        "ace_mw": float(now.measured.ace_mw),
        "flows_mw": now.measured.flows_mw.tolist(),
        "output_mw": now.measured.output_mw.tolist(),
        "schedule_mw": now.scheduled_mw.tolist(),
        "reserve_up_mw": now.reserve_up_mw[now.hour].tolist(),
        "reserve_down_mw": now.reserve_down_mw[now.hour].tolist(),
        "outages": json.dumps(now.outages),
        "units": json.dumps(now.units),
        "branches": json.dumps(now.branches),
        **_area_telemetry(areas),
    }


def _area_telemetry(areas: AreaReadings) -> dict[str, Any]:
    return {
        "area_frequency_hz": areas.frequency_hz.tolist(),
        "area_ace_mw": areas.ace_mw.tolist(),
        "area_interchange_mw": areas.interchange_mw.tolist(),
        "area_scheduled_mw": areas.scheduled_mw.tolist(),
        "areas": json.dumps(areas.number.tolist()),
        "unit_areas": json.dumps(areas.of_units.tolist()),
    }


class _Fallback(Exception):
    """Why there are no set points."""


class Federate(Strategy):
    name = "helics"
    replaces_agc = True

    def __init__(
        self,
        controller: Path | None = None,
        *,
        port: int | None = None,
        timeout_s: float = 2.0,
        broker: str | None = None,
        core_type: str | None = None,
        config: Path | None = None,
    ) -> None:
        """Starts ``controller``, a Python file; or waits at ``port`` for another.

        With ``broker`` or ``config``, it joins that federation and starts no broker.
        """
        if importlib.util.find_spec("helics") is None:
            raise InputError.at(
                "", "cosim", 'needs HELICS; install the extra: pip install ".[helics]"'
            )
        if controller is not None and not controller.is_file():
            raise InputError.at(controller, "", "no such file; give the controller's Python file")
        if not 0 < timeout_s < 1e6:
            raise InputError.at("", "timeout", f"is {timeout_s}; give some seconds, such as 2")
        if port is not None and not 1024 <= port <= 65535:
            raise InputError.at("", "port", f"is {port}; give one from 1024 to 65535")
        self._federation = None
        if broker is not None or config is not None:
            self._federation = Federation.of(broker, core_type, config)
            if port is not None:
                problem = "is for the simulator's own broker; to join one, give --broker HOST:PORT"
                raise InputError.at("", "--port", problem)
            if controller is not None and not self._federation.address:
                problem = "is needed to start --controller; add it, or give --broker"
                raise InputError.at(config, "broker", problem)
        elif core_type is not None:
            problem = "is for joining a federation; add --broker or --config, or leave it out"
            raise InputError.at("", "--core-type", problem)
        self._script = controller or (None if port or self._federation else EXAMPLE)
        self._config = config
        self._port = port
        self._timeout_s = timeout_s

    def start(self) -> None:
        self._processes: Processes | None = None
        self._held_mw: list[float] | None = None  # the latest set points
        self._departure = ""  # how the controller left, once it has
        self._fault = ""
        self._is_lost = False

    def correction(self, now: Situation) -> Floats | None:
        if self._is_lost:
            return None
        correction = None
        fault = ""
        try:
            self._exchange(now)
            correction = self._set_points(len(now.units)) - now.scheduled_mw
        except _Fallback as why:
            fault = str(why)
        except Late:
            fault = f"the controller took over {self._timeout_s:g} s"
        except Lost as why:
            fault = str(why)
            self._is_lost = True
            self.stop()  # The other federates must not wait for the rest of the run.
        if fault != self._fault:
            now.log("fallback" if fault else "controller_back", fault)
            self._fault = fault
        return correction

    def stop(self) -> None:
        if self._processes:
            self._processes.stop()

    def _exchange(self, now: Situation) -> None:
        seen = telemetry(now)
        if self._processes is None:
            self._processes = Processes()
            self._join(now, self._processes)
        processes = self._processes
        if processes.is_waiting:  # A late controller costs its time-out only once.
            self._take(now, processes, processes.receive(0))
        processes.send(seen)
        self._take(now, processes, processes.receive(self._timeout_s))

    def _join(self, now: Situation, processes: Processes) -> None:
        federation = self._federation
        if federation:
            setup: dict[str, Any] = {"config": federation.config}
            arguments = federation.controller_arguments()
        else:
            setup = {"port": free_port(self._port)}
            arguments = [str(setup["port"])]
        processes.send({**setup, "sample": telemetry(now)})
        self._await(processes, "the broker did not start", "it did not answer")
        if self._script:
            processes.start_controller(self._script, arguments)
        joined = self._await(
            processes, "the controller did not join", "the other federates were not ready"
        )
        if joined["is_open_loop"]:
            detail = "the controller reads no topic of the simulator, so its last set points hold"
            now.log("open_loop", f"{detail} even after it leaves")

    def _await(self, processes: Processes, with_own_broker: str, in_federation: str) -> Any:
        """A step of joining. Its failure is an error only if the user named the federation."""
        patience_s = max(JOIN_S, self._timeout_s)
        try:
            return processes.receive(patience_s)
        except Late:
            if self._federation:
                raise self._federation.refusal(f"{in_federation} in {patience_s:g} s") from None
            raise Lost(with_own_broker) from None
        except Lost as why:
            if self._federation:
                raise self._federation.refusal(str(why)) from None
            raise

    def _take(self, now: Situation, processes: Processes, answer: dict[str, Any]) -> None:
        if "granted_s" in answer:
            problem = (
                f"HELICS granted {answer['granted_s']:g} s for the AGC cycle at"
                f" {answer['cycle_s']:g} s; give a period that divides the cycle, and no offset"
            )
            raise InputError.at(self._config or "", "period", problem)
        for element in filter(None, answer["trip"].split(",")):
            try:
                now.trip(element)
            except ValueError as error:
                now.log("trip_refused", str(error))
        has_left = answer["has_left"] or processes.controller_has_failed()
        if answer["set_points_mw"] is not None:
            self._held_mw = answer["set_points_mw"]
        elif has_left and not self._departure:
            self._held_mw = None
            ending = processes.release_controller(self._timeout_s)
            self._departure = ending or "the controller left the federation"

    def _set_points(self, units: int) -> Floats:
        if self._held_mw is None:
            raise _Fallback(self._departure or "the controller sent no set points")
        set_points = np.array(self._held_mw, dtype=float)
        if len(set_points) != units:
            raise _Fallback(f"the controller sent {len(set_points)} set points for {units} units")
        if not (np.abs(set_points) < 1e15).all():
            raise _Fallback("the controller sent NaN or infinity")
        return set_points
