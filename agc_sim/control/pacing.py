"""Hold a run to the wall clock."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from agc_sim.engine.events import strategy_answers
from agc_sim.engine.run import Run
from scenarios.interrupts import on_ctrl_c

TICK_WALL_S = 0.1


@dataclass
class Timing:
    """A deadline is missed when a tick is later than the next one was due."""

    ticks: int = 0
    missed: int = 0
    worst_late_s: float = 0.0
    interrupted: bool = False


Show = Callable[[Run, Timing], None]


def pace(
    run: Run, advance: Callable[[int], None], speed: float, from_s: int, show: Show | None
) -> Timing:
    """Run flat out until ``from_s``, and then at ``speed`` simulated seconds a second.

    Ticks come about ten times a second. With no fixed period, each asks for a new correction.
    """
    timing = Timing()
    tick_s = max(round(speed * TICK_WALL_S), 1)
    # One step goes first, so that compiling the kernels is not counted as lateness.
    first_s = max(from_s, run.state.time_s + 1)
    with _stop_on_interrupt(timing):
        advance(first_s)
        began = time.monotonic()

        def wait_for_the_clock() -> float:
            """Returns how late it then is."""
            due = began + (run.state.time_s - first_s) / speed
            time.sleep(max(due - time.monotonic(), 0))
            return time.monotonic() - due

        while run.state.time_s < run.end_s:
            now_s = run.state.time_s
            late_s = wait_for_the_clock()
            timing.ticks += 1
            timing.missed += late_s > tick_s / speed
            timing.worst_late_s = max(timing.worst_late_s, late_s)
            if show:
                show(run, timing)
            if timing.interrupted:
                run.end_s = now_s + 1
            strategy_answers.end_step(run)
            advance(now_s - now_s % tick_s + tick_s)
        if not timing.interrupted:
            wait_for_the_clock()
    return timing


@contextmanager
def _stop_on_interrupt(timing: Timing) -> Iterator[None]:
    """Ctrl-C ends the run at the next tick, with its logs whole. A second one aborts."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    before = signal.getsignal(signal.SIGINT)

    def stop(*_: object) -> None:
        timing.interrupted = True
        signal.signal(signal.SIGINT, before)

    with on_ctrl_c(stop):
        yield
