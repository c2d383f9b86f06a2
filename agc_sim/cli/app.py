"""The command, and the options that its verbs share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from scenarios.errors import InputError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog=(
        "Exit status: 0 done, 1 a suite's limits were broken, 2 bad input, 3 no schedule was found."
    ),
)
MAIN = "The main job"
LAB = "Strategies and what-ifs"
WIND = "Wind and its bounds"


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"agc-sim {version('agc-sim')}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Schedule N-1 secure reserves under wind uncertainty, and replay outages through the AGC.

    Start with: agc-sim demo
    """


class TableFormat(StrEnum):
    parquet = "parquet"
    csv = "csv"


_OUTPUT = "Output"
_READING = "Reading the history"
STRATEGIES = "lookup, fixed, redispatch, reschedule, relieve, nothing, or file.py:Name"

Source = Annotated[
    str,
    Argument(
        metavar="STUDY",
        help="A study file, a built-in name, a saved schedule, or a folder of output.",
    ),
]
SchedulePath = Annotated[
    Path | None,
    Option(
        "--schedule",
        help="A saved schedule, or its folder. Without it the study is scheduled first.",
    ),
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key of the study, as in schedule.epsilon=0.05.",
    ),
]
Date = Annotated[
    str | None,
    Option(metavar="YYYY-MM-DD", help="The day, for RTS-GMLC. Or a range, as FIRST..LAST."),
]
Runs = Annotated[int, Option(help="How many runs.")]
Seed = Annotated[int, Option(help="Of the random wind and outages.")]
StrategyName = Annotated[str, Option("--strategy", help=f"{STRATEGIES}.")]
SavedStrategy = Annotated[
    str | None,
    Option(
        "--strategy",
        help=f"{STRATEGIES}. By default the folder's, or lookup.",
    ),
]
Dynamics = Annotated[
    bool, Option("--dynamics", help="Simulate frequency and the AGC loop second by second.")
]
Boost = Annotated[
    str,
    Option(
        metavar="FACTOR", help="Importance sampling: draw outages this much more often, or 'auto'."
    ),
]
Workers = Annotated[int, Option(help="Local processes.")]
Cluster = Annotated[
    str | None, Option(metavar="ADDRESS", help="Work on this Dask scheduler's cluster.")
]
Events = Annotated[Path | None, Option(help="An events file.")]
RunNumber = Annotated[int | None, Option("--run", help="This run of the batch.")]
SavedSeed = Annotated[
    int | None, Option("--seed", help="Of the batch. By default the folder's, or 1.")
]
From = Annotated[
    str | None,
    Option("--from", metavar="HH:MM", help="Start at this time, in the steady state."),
]
Until = Annotated[str | None, Option(metavar="HH:MM", help="Stop at this time.")]

Out = Annotated[
    Path | None,
    Option(
        metavar="DIR",
        help="Where to write. By default a new folder under out/.",
        rich_help_panel=_OUTPUT,
    ),
]
Json = Annotated[
    bool, Option("--json", help="Print JSON instead of text.", rich_help_panel=_OUTPUT)
]
Force = Annotated[
    bool, Option("--force", help="Replace what is in the folder.", rich_help_panel=_OUTPUT)
]
Format = Annotated[TableFormat, Option(help="Of the logs.", rich_help_panel=_OUTPUT)]
Resume = Annotated[
    bool, Option("--resume", help="Finish the campaign in --out.", rich_help_panel=_OUTPUT)
]


def _reading(text: str, metavar: str = "NAME") -> object:
    return Option(help=text, metavar=metavar, rich_help_panel=_READING)


History = Annotated[
    list[Path],
    Argument(
        help=(
            "A file of forecast and actual for each site; or RTS-GMLC's folder, or rts-gmlc. Files"
            " that follow each other in time are joined as one site."
        )
    ),
]
Actual = Annotated[
    list[Path] | None, _reading("The actual output, if it has its own file.", "FILE")
]
Capacity = Annotated[
    list[float] | None, _reading("Of each site, if its file does not give it.", "MW")
]
Timezone = Annotated[
    str | None, _reading("Of times that name none, such as Europe/Berlin.", "ZONE")
]
DayFirst = Annotated[
    bool | None,
    Option("--day-first/--month-first", help="How to read 01/02/2024.", rich_help_panel=_READING),
]
Decimal = Annotated[str | None, _reading("The decimal mark.", ".|,")]
Unit = Annotated[
    str | None, _reading("Of columns that name none: kW, MW, GW, kWh, MWh or GWh.", "UNIT")
]
Sheet = Annotated[str | None, _reading("The sheet of a workbook, or the file in a zip.")]
Column = Annotated[str | None, _reading("Its name; 'a + b' joins two.")]
Where = Annotated[
    list[str] | None,
    _reading(
        "Read only these rows, as in Region=North. Repeat it for another column, or to add the"
        " rows of another value.",
        "COLUMN=VALUE",
    ),
]
Plain = Annotated[
    bool, Option("--plain", help="The paper's chain, whose errors do not depend on the forecast.")
]


def where_mapping(pairs: list[str] | None) -> dict[str, list[str]] | None:
    """The values of each column, from the ``--where`` options."""
    where: dict[str, list[str]] = {}
    for pair in pairs or []:
        column, equals, value = pair.partition("=")
        if not equals or not column.strip():
            problem = f"{pair!r} is not COLUMN=VALUE; write it like --where Region=North"
            raise InputError.at("", "--where", problem)
        where.setdefault(column.strip(), []).append(value.strip())
    return where or None
