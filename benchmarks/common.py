"""Timing, the studies, and the peers' environments."""

import io
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
import zipfile
from pathlib import Path

import numpy as np

import agc_sim

ROOT = Path(__file__).parents[1]
CASE118 = ROOT / "benchmarks" / "studies" / "case118.toml"
PEGASE = {
    "grid": {"case": "pglib_opf_case1354_pegase"},
    "wind.1.bus": 4231,
    "schedule.overload_price": 1000,
}
REPEATS = 5
STEPS_A_DAY = 288
RELEASE = "2ad142b"

# PyPSA and pandapower need different versions of pandas.
PEERS = {
    "pypsa": ["pypsa>=1.4,<1.5", "highspy"],
    "grid2op": ["grid2op>=1.12,<1.13", "lightsim2grid>=1.2,<1.3", "numba"],
    "adequacy": ["gen-adequacy>=0.5,<0.6", "numba"],
    "prescient": ["gridx-prescient==2.2.3"],
    "andes": ["andes>=2.0,<2.1"],  # GPL, so it is only ever run as a process of its own.
}


def case118(sites=1, rate_scale=1, **more):
    """The farm is split evenly among ``sites`` buses."""
    farm = tomllib.loads(CASE118.read_text())["wind"][0]
    part = {"capacity_mw": 600 / sites, "forecast_mw": [mw / sites for mw in farm["forecast_mw"]]}
    farms = [{"bus": bus} | part for bus in (69, 12, 25, 32, 49, 59, 80, 89, 100, 110)[:sites]]
    return agc_sim.load_study(CASE118, {"wind": farms, "outages.rate_scale": rate_scale} | more)


def timed(function, *arguments, **options):
    start = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - start


def spread(values, form=",.3g"):
    """The median, and the range."""
    values = list(values)
    shown = ",.0f" if min(values) >= 100 else form
    return f"{statistics.median(values):{shown}} ({min(values):{shown}} to {max(values):{shown}})"


def say(what, figure):
    print(f"{what:<66}{figure}", flush=True)


# A child's peak memory starts at its parent's, so a small process stands between.
_MEASURE = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)
print(file=sys.stderr)
print(time.perf_counter() - start, usage.ru_maxrss, file=sys.stderr)
sys.exit(bool(status))
"""


def process(*command, may_fail=False, **options):
    """Seconds, peak MB and output of a process of its own. If it may fail, that is its error."""
    words = [sys.executable, "-c", _MEASURE, *map(str, command)]
    done = subprocess.run(words, capture_output=True, text=True, **options)
    if done.returncode and not may_fail:
        raise RuntimeError(f"{command} failed:\n{done.stderr[-3000:]}")
    seconds, peak = map(float, done.stderr.splitlines()[-1].split())
    output = done.stderr.rsplit("\n", 2)[0] if done.returncode else done.stdout
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10), output


def command(*words, **options):
    """agc-sim, in a scratch folder."""
    with tempfile.TemporaryDirectory() as folder:
        return process(sys.executable, "-m", "agc_sim", *words, cwd=folder, **options)


def peer(environment, script, task, **arrays):
    """Run a peer's script on some arrays. Gives its figures and peak memory, and its arrays."""
    venv = ROOT / f".venv-{environment}"
    if not (venv / ".ready").exists():
        subprocess.run([sys.executable, "-m", "venv", venv], check=True)
        subprocess.run(
            [venv / "bin/python", "-m", "pip", "install", "--quiet", *PEERS[environment]],
            check=True,
        )
        (venv / ".ready").touch()
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/in.npz", **arrays)
        _, peak_mb, out = process(
            venv / "bin/python", ROOT / "benchmarks/peers" / script, task, cwd=folder
        )
        answer = dict(np.load(path)) if (path := Path(folder, "out.npz")).exists() else {}
    return json.loads(out.splitlines()[-1]) | {"peak_mb": peak_mb}, answer


def timer(script, source):
    """A process in which ``script`` times the agc-sim in the folder ``source``, line by line."""
    return subprocess.Popen(
        [sys.executable, ROOT / "benchmarks" / script],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONPATH": str(source)},
    )


def release_folder():
    """The released source, from this checkout's history."""
    folder = ROOT / f".venv-release-{RELEASE}"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", "--format=zip", RELEASE], cwd=ROOT)
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    return folder


def bridges(study):
    system = study.system
    return [
        b for b in range(system.first_unit) if not system.without([b]).topology.live_buses.all()
    ]
