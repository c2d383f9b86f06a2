"""The verbs on wind models, and on how well bounds hold."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from agc_sim.cli import app as o
from agc_sim.cli.app import WIND, app


def _reading(arguments: dict[str, Any]) -> dict[str, Any]:
    """Of a verb's arguments, those that settle how a file is read."""
    from scenarios.tables import ReadOptions

    arguments = arguments | {"where": o.where_mapping(arguments["where"])}
    return {
        key: arguments[key]
        for key in ReadOptions.__dataclass_fields__
        if arguments.get(key) is not None
    }


@app.command("fit-wind", rich_help_panel=WIND)
def fit_wind(
    history: o.History,
    plain: o.Plain = False,
    start: Annotated[str | None, Option(metavar="YYYY-MM-DD", help="The first day to fit.")] = None,
    end: Annotated[str | None, Option(metavar="YYYY-MM-DD", help="The last day to fit.")] = None,
    credit: Annotated[str, Option(help="Whose data it is. Reports repeat this.")] = "",
    actual: o.Actual = None,
    capacity_mw: o.Capacity = None,
    timezone: o.Timezone = None,
    day_first: o.DayFirst = None,
    decimal: o.Decimal = None,
    unit: o.Unit = None,
    sheet: o.Sheet = None,
    time_column: o.Column = None,
    forecast_column: o.Column = None,
    actual_column: o.Column = None,
    capacity_column: o.Column = None,
    where: o.Where = None,
    out: o.Out = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Fit the forecast error's Markov chain to a history, and show how well it matches."""
    options = _reading(locals())
    from agc_sim.analyses import wind_fit
    from agc_sim.cli.output import Output, progress_bar

    output = Output("fit-wind", out, as_json, force)
    with progress_bar() as progress:
        fit = wind_fit.fit_wind(
            history,
            actual=actual,
            capacity_mw=capacity_mw,
            plain=plain,
            start=start,
            end=end,
            credit=credit,
            progress=progress,
            **options,
        )
    output.write(fit)
    model = output.folder / wind_fit.MODEL_FILE
    output.show(
        fit, f'To use it, give its path as chain under [wind_model]: "{model}"', model=str(model)
    )


@app.command(rich_help_panel=WIND)
def assess(
    source: o.Source,
    schedule: o.SchedulePath = None,
    samples: Annotated[
        int | None, Option(help="How many wind paths: 10,000, or 500 with --dynamics.")
    ] = None,
    seed: o.Seed = 1,
    dynamics: Annotated[
        bool, Option("--dynamics", help="Also play each hour's outages for the frequency.")
    ] = False,
    settings: o.Settings = None,
    date: o.Date = None,
    out: o.Out = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Try fresh wind paths against every hour and every single outage."""
    from agc_sim.analyses import assessing
    from agc_sim.analyses.frequency_screening import WORST_FOLDER
    from agc_sim.cli.inputs import Inputs
    from agc_sim.cli.output import Output, progress_bar

    inputs = Inputs.read(source, schedule, settings, date)
    output = Output("assess", out, as_json, force)
    with progress_bar() as progress:
        assessment = assessing.assess(
            inputs.study,
            inputs.schedule(progress),
            samples=assessing.SAMPLES if samples is None else samples,
            seed=seed,
            dynamics=dynamics,
            progress=progress,
        )
    output.write(assessment)
    command = f"To replay the worst trip: agc-sim replay {output.folder / WORST_FOLDER}"
    output.show(assessment, *[command] * bool(len(assessment.frequency)))


@app.command(rich_help_panel=WIND)
def backtest(
    source: o.Source,
    history: o.History,
    train: Annotated[
        str, Option(metavar="PERIOD", help="To fit on: a year, or 2023-01-01..2023-06-30.")
    ],
    test: Annotated[str, Option(metavar="PERIOD", help="To schedule and replay, day by day.")],
    plain: o.Plain = False,
    adapt: Annotated[
        bool, Option("--adapt", help="Let tight bounds adapt to the misses of the days before.")
    ] = False,
    workers: o.Workers = 1,
    cluster: o.Cluster = None,
    settings: o.Settings = None,
    actual: o.Actual = None,
    capacity_mw: o.Capacity = None,
    timezone: o.Timezone = None,
    day_first: o.DayFirst = None,
    decimal: o.Decimal = None,
    unit: o.Unit = None,
    sheet: o.Sheet = None,
    time_column: o.Column = None,
    forecast_column: o.Column = None,
    actual_column: o.Column = None,
    capacity_column: o.Column = None,
    where: o.Where = None,
    out: o.Out = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Fit on one period, then schedule each day of another against the real wind."""
    options = _reading(locals())
    from agc_sim.analyses import backtesting
    from agc_sim.cli.inputs import Inputs
    from agc_sim.cli.output import Output, progress_bar

    study = Inputs.read(source, None, settings).study
    output = Output("backtest", out, as_json, force)
    with progress_bar() as progress:
        tested = backtesting.backtest(
            study,
            history,
            train=train,
            test=test,
            actual=actual,
            capacity_mw=capacity_mw,
            plain=plain,
            adapt=adapt,
            workers=cluster or workers,
            progress=progress,
            **options,
        )
    output.finish(tested)


@app.command(rich_help_panel=WIND)
def paper(
    source: Annotated[str, Argument(metavar="STUDY", help="A study of 24 hours.")] = "ieee30-paper",
    days: Annotated[int, Option(min=1, max=1000, help="For Fig. 8.")] = 30,
    history: Annotated[
        Path | None, Option(help="Take Fig. 8's days from this wind history.")
    ] = None,
    samples: Annotated[int, Option(min=1, help="How many wind paths.")] = 10_000,
    workers: o.Workers = 1,
    settings: o.Settings = None,
    capacity_mw: o.Capacity = None,
    timezone: o.Timezone = None,
    where: o.Where = None,
    out: o.Out = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Run the paper's two methods with its two kinds of bounds, and draw its figures."""
    options = _reading(locals())
    from agc_sim.analyses.histories import read_records
    from agc_sim.analyses.paper import month_of_days, reproduce
    from agc_sim.cli.inputs import Inputs
    from agc_sim.cli.output import Output, progress_bar

    study = Inputs.read(source, None, settings).study
    output = Output("paper", out, as_json, force)
    month = month_of_days(
        study, days, read_records(history, None, capacity_mw, options) if history else None
    )
    with progress_bar() as progress:
        found = reproduce(study, month, history is not None, samples, workers, progress)
    output.finish(found)
