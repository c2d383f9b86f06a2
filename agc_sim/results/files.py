"""Folders of output. Files appear whole or not at all, and none is replaced unasked."""

import filecmp
import io
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any, Literal, NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from scenarios.archive import fingerprint, unwritable
from scenarios.errors import InputError
from scenarios.interrupts import delaying_interrupt
from scheduler.plan import Plan, load_plan

Format = Literal["parquet", "csv"]
MANIFEST = "result.json"
SCHEDULE = "schedule.zip"
STUDY = "study.zip"

# CSV has no types. Columns that are neither of these hold floats.
_TEXTS = (
    *("element", "element_name", "unit", "unit_name"),
    *("action", "cause", "detail", "outages", "status"),
)
_WHOLE = (
    *("run", "hour", "outages", "failed_reschedules", "unserved_events"),
    *("failed_dispatches", "bus"),
    *("time_s", "start_s", "end_s", "duration_s"),
)


def require_room(
    folder: Path, names: Iterable[str | Path], is_same: Callable[[Path], bool] = lambda _: False
) -> None:
    """Refuse to write these files if any is there, unless it already holds the same."""
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not nearest.is_dir():
        problem = "is not a folder, or lies inside a file; choose another --out"
        raise InputError.at(folder, "", problem)
    for name in names:
        if (folder / name).exists() and not is_same(folder / name):
            problem = "already exists; choose another folder, or replace it with --force"
            raise InputError.at(folder / name, "", problem)


def holds_plan(path: Path, plan: Plan) -> bool:
    """A schedule that an earlier release saved has other bytes when it is saved again."""
    try:
        return fingerprint(load_plan(path)) == fingerprint(plan)
    except InputError:
        return False


@contextmanager
def staging(folder: Path, force: bool = False) -> Iterator[Path]:
    """A scratch folder whose files move into ``folder`` once all are written, the manifest last."""
    created = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".part-", dir=folder) as name:
            yield Path(name)
            _move(Path(name), folder, force)
    except OSError as error:
        raise unwritable(folder, error) from None
    finally:
        for parent in created:
            with suppress(OSError):
                parent.rmdir()  # only while it is empty


@delaying_interrupt()
def _move(stage: Path, folder: Path, force: bool) -> None:
    def is_same(old: Path) -> bool:
        new = stage / old.relative_to(folder)
        if filecmp.cmp(new, old, shallow=False):
            return True
        return new.name == SCHEDULE and holds_plan(old, load_plan(new))

    names = [path.relative_to(stage) for path in stage.rglob("*") if path.is_file()]
    names.sort(key=lambda name: name.name == MANIFEST)
    if not force:
        require_room(folder, names, is_same)
    if (stage / MANIFEST).exists():  # Until the new one is there, no mix of old and new will open.
        (folder / MANIFEST).unlink(missing_ok=True)
    elif Path(SCHEDULE) in names and (folder / SCHEDULE).exists() and is_same(folder / SCHEDULE):
        names.remove(Path(SCHEDULE))  # A result there may have the checksum of its old bytes.
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with (stage / name).open("rb+") as written:
            os.fsync(written.fileno())
        shutil.move(stage / name, folder / name)


def check_format(format: str) -> None:
    if format not in ("parquet", "csv"):
        raise InputError.at("", "format", f"is {format!r}; use 'parquet' or 'csv'")


class Written(NamedTuple):
    path: Path
    rows: int


def write_table(
    stem: Path, parts: pd.DataFrame | Iterable[pd.DataFrame], format: Format
) -> Written:
    """Parts are written one at a time, so the table need never be in memory whole."""
    check_format(format)
    parts = iter([parts] if isinstance(parts, pd.DataFrame) else parts)
    path = Path(f"{stem}.{format}")
    first = next(parts)
    rows = 0
    if format == "csv":
        with path.open("w", encoding="utf-8", newline="") as file:
            for position, part in enumerate(chain([first], parts)):
                _as_text(part).to_csv(file, index=False, header=not position, lineterminator="\n")
                rows += len(part)
        return Written(path, rows)
    schema = _schema(first)
    with pq.ParquetWriter(path, schema, compression="zstd") as writer:
        for part in chain([first], parts):
            writer.write_table(pa.Table.from_pandas(part, schema, preserve_index=False))
            rows += len(part)
    return Written(path, rows)


def _schema(frame: pd.DataFrame) -> pa.Schema:
    """Before pandas 3, a column of text has no type of its own while it is empty."""
    schema = pa.Schema.from_pandas(frame, preserve_index=False)
    fields = [f.with_type(pa.string()) if pa.types.is_null(f.type) else f for f in schema]
    return pa.schema(fields, schema.metadata)


def _as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """A leading apostrophe keeps a spreadsheet from running a cell as a formula."""
    texts = [name for name in frame if pd.api.types.is_string_dtype(frame[name].dtype)]
    return frame.assign(
        **{str(n): frame[n].str.replace(r"^(['=+\-@\t\r])", r"'\1", regex=True) for n in texts}
    )


def parse_table(path: Path, content: bytes) -> pd.DataFrame:
    """From the content of the file at ``path``."""
    try:
        if path.suffix == ".parquet":
            return pd.read_parquet(pa.BufferReader(content))
        names = io.BytesIO(content).readline().decode().rstrip("\r\n").split(",")
        texts = [name for name in names if name in _TEXTS and path.stem != "runs"]
        whole = ("area",) if path.stem == "areas" else _WHOLE  # Its times can be parts of a second.
        types = {name: pa.int64() if name in whole else pa.float64() for name in names}
        options = csv.ConvertOptions(column_types=types | dict.fromkeys(texts, pa.string()))
        frame: pd.DataFrame = csv.read_csv(
            pa.BufferReader(content), None, csv.ParseOptions(newlines_in_values=True), options
        ).to_pandas()
        return frame.assign(**{name: frame[name].str.removeprefix("'") for name in texts})
    except (OSError, ValueError, LookupError, pa.ArrowException):
        raise unreadable(path) from None


def unreadable(path: Path) -> InputError:
    return InputError.at(path, "", "is missing or damaged; run the simulation again")


def write_json(path: Path, document: dict[str, Any]) -> None:
    path.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows for JSON, which has no NaN or infinity."""
    finite = frame.replace([float("inf"), -float("inf")], float("nan")).astype(object)
    return [
        {str(k): v for k, v in row.items()}
        for row in finite.where(finite.notna(), None).to_dict("records")
    ]
