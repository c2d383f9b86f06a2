"""A controller in another process, reached over HELICS. docs/cosimulation.md lists the topics.

To the engine it is a strategy like any other. Where the controller gives no usable answer in time,
the table takes over.
"""

import importlib.util
import json
import queue
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from agc_sim.control.strategy import Situation, Strategy
from scenarios.arrays import Floats
from scenarios.errors import InputError

EXAMPLE = Path(__file__).parents[1] / "examples" / "controller.py"
JOIN_S = 30.0  # or the time-out, if that is longer


def telemetry(now: Situation) -> dict[str, Any]:
    """What is published in each AGC cycle."""
    if now.measured is None:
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
    }


class _Fallback(Exception):
    """Why there are no set points."""


class Federate(Strategy):
    name = "helics"
    replaces_agc = True

    def __init__(
        self, controller: Path | None = None, *, port: int | None = None, timeout_s: float = 2.0
    ) -> None:
        """Starts ``controller``, a Python file; or waits at ``port`` for another."""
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
        self._script = controller or (None if port else EXAMPLE)
        self._port = port
        self._timeout_s = timeout_s

    def start(self) -> None:
        self._link: subprocess.Popen[str] | None = None
        self._controller: subprocess.Popen[bytes] | None = None
        self._answers: queue.Queue[Any] = queue.Queue()
        self._fault = ""
        self._gone = False
        self._late = False

    def correction(self, now: Situation) -> Floats | None:
        if self._gone:
            return None
        correction = None
        fault = ""
        try:
            correction = self._set_points(now) - now.scheduled_mw
        except _Fallback as why:
            fault = str(why)
        if fault != self._fault:
            now.log("fallback" if fault else "controller_back", fault)
            self._fault = fault
        return correction

    def _set_points(self, now: Situation) -> Floats:
        seen = telemetry(now)
        if self._link is None:
            self._connect(seen)
        if self._late:  # A late controller costs its time-out only once. Its set points are stale.
            self._trip(now, self._receive(0, self._fault))
        self._send(seen)
        answer = self._receive(self._timeout_s, f"the controller took over {self._timeout_s:g} s")
        self._trip(now, answer)
        if answer["set_points_mw"] is None:
            raise _Fallback("the controller sent no set points")
        set_points = np.array(answer["set_points_mw"], dtype=float)
        if len(set_points) != len(now.units):
            raise _Fallback(
                f"the controller sent {len(set_points)} set points for {len(now.units)} units"
            )
        if not (np.abs(set_points) < 1e15).all():
            raise _Fallback("the controller sent NaN or infinity")
        return set_points

    def _trip(self, now: Situation, answer: dict[str, Any]) -> None:
        for element in filter(None, answer["trip"].split(",")):
            try:
                now.trip(element)
            except ValueError as error:
                now.log("trip_refused", str(error))

    def _connect(self, sample: dict[str, Any]) -> None:
        """In sessions of their own, so that Ctrl-C reaches the simulator alone."""
        port = str(_free_port(self._port))
        pipe = subprocess.PIPE
        command = [sys.executable, "-m", "agc_sim.control.helics_link", port]
        self._link = link = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, text=True, start_new_session=True
        )
        threading.Thread(target=_forward, args=(link, self._answers), daemon=True).start()
        self._send(sample)
        self._gone = True
        patience_s = max(JOIN_S, self._timeout_s)
        self._receive(patience_s, "the broker did not start")
        if self._script:
            self._controller = subprocess.Popen(
                [sys.executable, self._script, port], stdout=2, start_new_session=True
            )
        self._receive(patience_s, "the controller did not join")
        self._gone = False

    def _send(self, message: object) -> None:
        assert self._link is not None
        with suppress(OSError):  # The answer that never comes will say so.
            print(json.dumps(message), file=self._link.stdin, flush=True)

    def _receive(self, seconds: float, otherwise: str) -> Any:
        end = time.monotonic() + seconds
        self._late = True
        while True:
            with suppress(queue.Empty):
                answer = self._answers.get(timeout=min(seconds, 0.02))
                if isinstance(answer, dict) and "failed" in answer:
                    self._gone = True
                    raise _Fallback(f"HELICS failed: {answer['failed']}")
                self._late = False
                return answer
            if self._controller and (status := self._controller.poll()) is not None:
                self._gone = True
                raise _Fallback(f"the controller ended with status {status}")
            if time.monotonic() >= end:
                raise _Fallback(otherwise)

    def stop(self) -> None:
        if self._link:
            self._send(None)
        processes: list[subprocess.Popen[Any] | None] = [self._link, self._controller]
        for process in filter(None, processes):
            with suppress(subprocess.TimeoutExpired):
                process.wait(0 if self._late else 2)
            process.kill()
            process.wait()
        if self._link and self._link.stdin:
            with suppress(OSError):
                self._link.stdin.close()


def _forward(link: "subprocess.Popen[str]", answers: "queue.Queue[Any]") -> None:
    assert link.stdout is not None
    with link.stdout:
        for line in link.stdout:
            answers.put(json.loads(line))
    answers.put({"failed": "its process ended"})


def _free_port(wanted: int | None) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", wanted or 0))
        except OSError as error:
            raise InputError.at(
                "", "port", f"{wanted} cannot be used ({error.strerror}); choose another"
            ) from None
        return int(probe.getsockname()[1])
