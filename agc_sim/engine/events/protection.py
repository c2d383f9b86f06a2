"""What follows when a kernel's relays find that a line must trip."""

from agc_sim.engine.events import outages
from agc_sim.engine.run import Run


def trip_overloaded(run: Run, branch: int, loading: float) -> None:
    outages.trip(run, branch, "protection", "protection", f"loaded to {loading:.0%}")
    after_s = run.model.study.protection.reclose_after_s
    if after_s:
        run.at(run.state.time_s + after_s, outages.release, branch, "protection", "reclosed")
