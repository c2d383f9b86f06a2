"""The HELICS broker and the simulator's federate: python -m agc_sim.control.helics_link PORT

A call to HELICS can block for ever on a peer that has died, and so can leaving. So all of them are
made here, in a process that the simulator can kill. It reads a line of JSON for each AGC cycle, and
answers with one.
"""

import json
import os
import queue
import sys
import threading
import time
from typing import Any, TextIO

import helics as h

ANSWER_S = 0.5  # of simulated time: the answer to a cycle's telemetry is read this much later
_QUIET_LOOPBACK = "--local_interface=127.0.0.1 --loglevel=no_print"
_KINDS = {float: "double", list: "vector", str: "string"}


def serve(port: str, cycles: "queue.Queue[Any]", answers: TextIO) -> None:
    """The first line gives a sample of each topic. The last is null."""
    broker = h.helicsCreateBroker("tcp_ss", "", f"-f 2 --port={port} {_QUIET_LOOPBACK}")
    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreTypeFromString(info, "tcp_ss")
    h.helicsFederateInfoSetCoreInitString(
        info, f"--broker_address=127.0.0.1 --brokerport={port} {_QUIET_LOOPBACK}"
    )
    h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
    h.helicsFederateInfoSetIntegerProperty(
        info, h.HELICS_PROPERTY_INT_LOG_LEVEL, h.HELICS_LOG_LEVEL_NO_PRINT
    )
    federate = h.helicsCreateValueFederate("agc", info)
    topics = {
        name: federate.register_global_publication(f"agc/{name}", _KINDS[type(value)])
        for name, value in cycles.get().items()
    }
    set_points, trip = (
        federate.register_subscription(f"controller/{name}") for name in ("set_points_mw", "trip")
    )
    print('"listening"', file=answers, flush=True)
    federate.enter_executing_mode()
    print('"joined"', file=answers, flush=True)
    while seen := cycles.get():
        if seen["time_s"]:
            federate.request_time(seen["time_s"])
        h.helicsInputGetVector(set_points)  # What was sent between cycles answers none of them.
        for name, value in seen.items():
            topics[name].publish(value)
        federate.request_time(seen["time_s"] + ANSWER_S)
        answer = {
            "set_points_mw": h.helicsInputGetVector(set_points)
            if set_points.is_updated()
            else None,
            "trip": h.helicsInputGetString(trip) if trip.is_updated() else "",
        }
        print(json.dumps(answer), file=answers, flush=True)
    federate.disconnect()
    h.helicsBrokerWaitForDisconnect(broker, 1000)


def _listen(cycles: "queue.Queue[Any]") -> None:
    """Do not outlive the simulator, even while blocked."""
    for line in sys.stdin:
        cycles.put(json.loads(line))
    cycles.put(None)
    time.sleep(2)
    os._exit(0)


if __name__ == "__main__":
    own_output = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # HELICS writes its messages to standard output.
    waiting: "queue.Queue[Any]" = queue.Queue()
    threading.Thread(target=_listen, args=(waiting,), daemon=True).start()
    try:
        serve(sys.argv[1], waiting, own_output)
    except h.HelicsException as error:
        print(json.dumps({"failed": str(error)}), file=own_output, flush=True)
    os._exit(0)
