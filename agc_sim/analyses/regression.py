"""A folder of events files as a test suite, with limits that each replay must keep."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from agc_sim.analyses.replaying import make_recipe, play
from agc_sim.results import control_metrics
from agc_sim.results.caveats import caveats
from agc_sim.results.logs import TOTAL_NAMES, own_totals
from agc_sim.results.metrics import of_areas
from agc_sim.results.origin import Origin
from agc_sim.results.summary import Tabulated
from scenarios.errors import InputError, counted, suggest
from scenarios.progress import Progress
from scenarios.tables import read_text

LIMITS_FILE = "limits.toml"
DEFAULT_LIMITS = {"deficit_mwh": 0.0, "curtailment_mwh": 0.0, "overload_mwh": 0.0}
AT_LEAST = ("nadir_hz", "cps1_percent", "cps2_percent")  # All other limits are the most allowed.
_TOTALS = (*TOTAL_NAMES, "unserved_h", "unserved_events", "outages", "off_table_h")


@dataclass(frozen=True, eq=False, repr=False)
class Suite(Tabulated):
    checks: pd.DataFrame  # file, metric, value, limit, passed
    origin: Origin

    @property
    def passed(self) -> bool:
        return bool(self.checks["passed"].all())

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"checks": self.checks}

    def lead(self) -> list[str]:
        passed = self.checks.groupby("file")["passed"].all()
        lead = (
            f"{passed.sum()} of {counted(len(passed), 'events file')} kept their limits with the"
            f" {self.origin.strategy_name} strategy."
        )
        return [lead, *self.origin.on_frequency(), *caveats(self.origin.plan)]

    def overview(self) -> pd.DataFrame:
        rows = []
        for file, own in self.checks.groupby("file", sort=False):
            broken = [
                f"{c.metric} is {c.value:.6g}, limit {c.limit:g}"
                for c in own.itertuples()
                if not c.passed
            ]
            rows.append((file, "FAIL" if broken else "pass", "; ".join(broken)))
        return pd.DataFrame(rows, columns=["File", "Result", "Why"])


def run_suite(origin: Origin, folder: Path, progress: Progress) -> Suite:
    paths = sorted(p for p in folder.glob("*") if p.suffix.lower() in (".csv", ".xlsx", ".xls"))
    if not paths:
        raise InputError.at(folder, "", "holds no events files; give a folder of .csv files")
    limits = _limits(folder / LIMITS_FILE, [path.name for path in paths], origin)
    recipes = [make_recipe(origin, path) for path in paths]
    rows = []
    for done, (path, recipe) in enumerate(zip(paths, recipes, strict=True)):
        progress("Replaying", done, len(paths))
        totals = play(recipe).totals
        for metric, limit in limits[path.name].items():
            excess = (totals[metric] - limit) * (-1 if metric.endswith(AT_LEAST) else 1)
            rows.append((path.name, metric, totals[metric], limit, excess <= 1e-9))
    return Suite(pd.DataFrame(rows, columns=["file", "metric", "value", "limit", "passed"]), origin)


def _limits(path: Path, names: list[str], origin: Origin) -> dict[str, dict[str, float]]:
    """Keys at the top hold for every file, and a table named for a file overrides them."""
    try:
        document = tomllib.loads(read_text(path)) if path.exists() else {}
    except tomllib.TOMLDecodeError as error:
        raise InputError.at(path, "", f"is not valid TOML: {error}; mend it there") from None
    own = {name: document.pop(name) for name in names if isinstance(document.get(name), dict)}
    of_dynamics = (*control_metrics.NAMES, *of_areas(origin.study))
    is_ac = origin.study.is_ac
    known = [*_TOTALS, *own_totals(origin.study), *of_dynamics * origin.dynamics]
    for table in (document, *own.values()):
        for key, limit in table.items():
            if isinstance(limit, dict):
                raise InputError.at(
                    path, key, f'is no file here; write ["name.csv"], and {suggest(key, names)}'
                )
            if key not in known:
                fix = "add --dynamics" if key in of_dynamics else suggest(key, known)
                raise InputError.at(path, key, f"is no total of this replay; {fix}")
            if isinstance(limit, bool) or not isinstance(limit, int | float) or limit != limit:
                raise InputError.at(path, key, f"is {limit!r}; write a number")
    defaults = DEFAULT_LIMITS | ({"unsolved_h": 0.0} if is_ac else {})
    return {name: defaults | document | own.get(name, {}) for name in names}
