"""How fast RTS-GMLC runs with a real-time dispatch every 5 minutes.

To save the minutes that scheduling takes: python -m benchmarks.dispatch SCHEDULE
"""

import sys
import tempfile
import time
from pathlib import Path

import agc_sim
from benchmarks.common import REPEATS, process, say, spread

TARGETS_S = {"branches": 0.5, "table": 30}
_WITH_DYNAMICS = """
import sys, agc_sim
dispatch = {"security": "branches", "shape": "linear"}
overrides = {"dispatch": dispatch, "simulation.days": int(sys.argv[2])}
study = agc_sim.load_study("rts-gmlc", overrides)
print(agc_sim.simulate(study, agc_sim.load_schedule(sys.argv[1]), runs=1, dynamics=True))
"""


def day_and_week(schedule=None):
    with tempfile.TemporaryDirectory() as folder:
        if schedule is None:
            schedule = Path(folder, "schedule.zip")
            agc_sim.schedule(_study("table")).save(schedule)
        for security, target_s in TARGETS_S.items():
            _days(agc_sim.load_schedule(schedule), security, target_s)
        _week(schedule)


def _study(security):
    return agc_sim.load_study("rts-gmlc", {"dispatch": {"security": security, "shape": "linear"}})


def _days(plan, security, target_s):
    """Each is a replay, with all its tables. The first hour compiles what is needed."""
    study = _study(security)
    agc_sim.replay(study, plan, run=0, until="01:00")
    random_s = [_cpu_s(study, plan, run=run) for run in range(REPEATS)]
    say(f'"{security}": CPU seconds for a random day (target {target_s})', spread(random_s))
    say("  for the day with the measured wind", f"{_cpu_s(study, plan, actual=True):.3g}")


def _cpu_s(study, plan, **options):
    began = time.process_time()
    agc_sim.replay(study, plan, **options)
    return time.process_time() - began


def _week(schedule):
    """In a process of its own, for its peak memory."""
    process(sys.executable, "-c", _WITH_DYNAMICS, schedule, 1)  # This one compiles.
    seconds, peak_mb, _ = process(sys.executable, "-c", _WITH_DYNAMICS, schedule, 7)
    say("A week with dynamics (targets 60 s, 1 GB)", f"{seconds:.0f} s, {peak_mb:,.0f} MB")


if __name__ == "__main__":
    day_and_week(*sys.argv[1:2])
