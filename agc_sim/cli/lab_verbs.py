"""The verbs that try strategies and ask what if."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from agc_sim.cli import app as o
from agc_sim.cli.app import LAB, TableFormat, app

Strategies = Annotated[
    list[str] | None,
    Option(
        "--strategy",
        help=f"{o.STRATEGIES}. Repeat it, or use commas.",
    ),
]


def _split(values: list[str] | None) -> list[str]:
    return [part for value in values or [] for part in value.split(",") if part]


@app.command(rich_help_panel=LAB)
def compare(
    source: Annotated[
        str | None,
        Argument(
            metavar="[STUDY]",
            help="A study file, a built-in name, a saved schedule, or a folder of output."
            " Without it, or if a --schedule does not fit it, each runs on its own study.",
        ),
    ] = None,
    strategies: Strategies = None,
    schedules: Annotated[
        list[Path] | None,
        Option("--schedule", help="A saved schedule. Give several to compare them."),
    ] = None,
    labels: Annotated[
        list[str] | None,
        Option("--label", help="A name for each --schedule, in their order. By default its path."),
    ] = None,
    runs: Annotated[
        int | None, Option(help="How many runs: 1,000, or with --precision at most 1,000,000.")
    ] = None,
    precision: Annotated[
        float | None, Option(help="Go on until each difference in --metric is known to this share.")
    ] = None,
    metric: Annotated[str, Option(help="For --precision.")] = "overload_mwh",
    seed: o.Seed = 1,
    dynamics: o.Dynamics = False,
    boost: o.Boost = "1",
    workers: o.Workers = 1,
    cluster: o.Cluster = None,
    settings: o.Settings = None,
    date: o.Date = None,
    out: o.Out = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Play strategies, or schedules, on the same random days, and give their differences."""
    from agc_sim.analyses import comparing
    from agc_sim.cli.inputs import Inputs, labelled_plans, value_of
    from agc_sim.cli.output import Output, progress_bar
    from agc_sim.control.finding import find_strategy
    from scenarios.errors import InputError

    if source is None and not schedules:
        raise InputError.at("", "STUDY", "is missing; give a study, or --schedule several times")
    if source is None and (settings or date):
        problem = "needs a study to change; give one, or make the schedules with this setting"
        raise InputError.at("", "--set" if settings else "--date", problem)
    inputs = None if source is None else Inputs.read(source, None, settings, date)
    output = Output("compare", out, as_json, force)
    for strategy in (named := _split(strategies)):
        find_strategy(strategy)
    plans = labelled_plans(schedules or [], labels or [])
    with progress_bar() as progress:
        if inputs and not plans:
            plans = {"": inputs.schedule(progress)}
        comparison = comparing.compare(
            inputs.study if inputs else None,
            plans,
            strategies=named,
            runs=(1_000_000 if precision else 1000) if runs is None else runs,
            seed=seed,
            workers=cluster or workers,
            dynamics=dynamics,
            boost=value_of(boost),
            precision=precision,
            metric=metric,
            progress=progress,
        )
    output.finish(comparison)


@app.command(rich_help_panel=LAB)
def score(
    strategy: Annotated[str, Argument(help=f"{o.STRATEGIES}.")],
    tasks: Annotated[
        list[str] | None, Option("--task", help="Only this task. Repeat it, or use commas.")
    ] = None,
    workers: Annotated[
        int | None, Option(help="Local processes. By default one a core, up to 10.")
    ] = None,
    out: o.Out = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Play a strategy on the fixed tasks, and set it beside the baselines."""
    from joblib import cpu_count

    from agc_sim.analyses import scoring
    from agc_sim.cli.output import Output, progress_bar

    output = Output("score", out, as_json, force)
    processes = min(cpu_count(), scoring.PARTS) if workers is None else workers
    with progress_bar() as progress:
        scores = scoring.score(strategy, _split(tasks) if tasks else None, processes, progress)
    output.finish(scores)


@app.command("what-if", rich_help_panel=LAB)
def what_if(
    source: o.Source,
    at: Annotated[
        str | None, Option(metavar="HH:MM", help="When to fork. By default at the start.")
    ] = None,
    add: Annotated[
        list[str] | None, Option(metavar="ROW", help="An event, as in 14:00,trip,gen:2.")
    ] = None,
    drop: Annotated[
        list[str] | None,
        Option(metavar="EVENT", help="As in trip,gen:2: the first such from the fork on."),
    ] = None,
    move: Annotated[
        list[str] | None, Option(metavar="EVENT,TIME", help="As in trip,gen:2,15:30.")
    ] = None,
    switch_to: Annotated[
        str | None, Option(metavar="STRATEGY", help="The strategy from the fork on.")
    ] = None,
    wind_error_mw: Annotated[
        float | None, Option(help="Hold the total wind error here from the fork on.")
    ] = None,
    change: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help="Change the system from the fork on, as in protection.delay_s=60.",
        ),
    ] = None,
    schedule: o.SchedulePath = None,
    events: o.Events = None,
    run: o.RunNumber = None,
    seed: o.SavedSeed = None,
    strategy: o.SavedStrategy = None,
    dynamics: o.Dynamics = False,
    start: o.From = None,
    until: o.Until = None,
    settings: o.Settings = None,
    date: o.Date = None,
    out: o.Out = None,
    as_json: o.Json = False,
    force: o.Force = False,
    format: o.Format = TableFormat.parquet,
) -> None:
    """Fork a run, change what follows, and show both timelines."""
    from agc_sim.analyses.replaying import play
    from agc_sim.analyses.what_if import Changes, fork
    from agc_sim.cli.inputs import Inputs, changes_of
    from agc_sim.cli.output import Output, progress_bar

    inputs = Inputs.read(source, schedule, settings, date)
    output = Output("what-if", out, as_json, force)
    keys = changes_of(change)
    with progress_bar() as progress:
        recipe = inputs.recipe(
            progress, events, run, seed, strategy, dynamics, start=start, until=until
        )
        base = play(recipe)
    changes = Changes(add or (), drop or (), move or (), switch_to, wind_error_mw, keys)
    output.finish(fork(base, at or 0, changes), format.value)


@app.command(rich_help_panel=LAB)
def stress(
    source: o.Source,
    depth: Annotated[
        int, Option(help="Outages in a sequence. All pairs are tried; deeper ones by beam search.")
    ] = 2,
    beam: Annotated[int, Option(help="How many sequences to extend at each depth.")] = 50,
    hours: Annotated[
        list[int] | None, Option("--hour", help="Look at this hour. By default the hardest few.")
    ] = None,
    top: Annotated[
        int, Option(help="How many to write as events files, by harm and by risk.")
    ] = 20,
    schedule: o.SchedulePath = None,
    strategy: o.StrategyName = "lookup",
    dynamics: o.Dynamics = False,
    workers: o.Workers = 1,
    cluster: o.Cluster = None,
    settings: o.Settings = None,
    date: o.Date = None,
    out: o.Out = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Search for the outage sequences that do the most harm."""
    from agc_sim.analyses import stressing
    from agc_sim.cli.inputs import Inputs
    from agc_sim.cli.output import Output, progress_bar

    inputs = Inputs.read(source, schedule, settings, date)
    output = Output("stress", out, as_json, force)
    with progress_bar() as progress:
        found = stressing.stress(
            inputs.study,
            inputs.schedule(progress),
            strategy=strategy,
            depth=depth,
            beam=beam,
            hours=hours,
            top=top,
            dynamics=dynamics,
            workers=cluster or workers,
            progress=progress,
        )
    output.finish(found)


@app.command(rich_help_panel=LAB)
def suite(
    source: o.Source,
    folder: Annotated[Path, Argument(help="Events files, and optionally limits.toml.")],
    schedule: o.SchedulePath = None,
    strategy: o.SavedStrategy = None,
    dynamics: o.Dynamics = False,
    settings: o.Settings = None,
    date: o.Date = None,
    out: o.Out = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Replay a folder of events files against limits. Exits with 1 if any is broken."""
    from agc_sim.analyses.regression import run_suite
    from agc_sim.cli.inputs import Inputs
    from agc_sim.cli.output import Output, progress_bar

    inputs = Inputs.read(source, schedule, settings, date)
    output = Output("suite", out, as_json, force)
    with progress_bar() as progress:
        checked = run_suite(inputs.origin_for(progress, strategy, dynamics), folder, progress)
    output.write(checked)
    output.show(checked, passed=checked.passed)
    if not checked.passed:
        raise typer.Exit(1)


@app.command(rich_help_panel=LAB)
def sweep(
    studies: Annotated[list[str], Argument(help="Study files, or built-in names.")],
    epsilon: Annotated[
        str | None, Option(metavar="LIST", help="Values of schedule.epsilon, as in 0.02,0.1,0.3.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=LIST", help="Values of a key, as in outages.rate_scale=1,10."),
    ] = None,
    rules: Annotated[
        bool, Option("--rules", help="Add the schedules of the three reserve rules.")
    ] = False,
    strategies: Strategies = None,
    runs: o.Runs = 1000,
    seed: o.Seed = 1,
    workers: o.Workers = 1,
    cluster: o.Cluster = None,
    settings: o.Settings = None,
    out: o.Out = None,
    as_json: o.Json = False,
    force: o.Force = False,
    resume: o.Resume = False,
) -> None:
    """Run every combination of studies, parameters and strategies, and draw cost against risk."""
    from agc_sim.analyses import sweeping
    from agc_sim.campaigns.store import Store, unfinished
    from agc_sim.cli.inputs import overrides, split_setting, value_of
    from agc_sim.cli.output import Output, progress_bar
    from scenarios.errors import InputError

    if resume and out is None:
        raise InputError.at("", "--resume", "needs the sweep's folder; give it as --out")
    varied = {}
    for setting in [f"schedule.epsilon={epsilon}"] * bool(epsilon) + (vary or []):
        key, text = split_setting("--vary", setting)
        values = value_of(f"[{text}]")
        varied[key] = (
            values if isinstance(values, list) else [value_of(part) for part in text.split(",")]
        )
    output = Output("sweep", out, as_json, force)
    store = Store(output.folder, {})
    if force:
        store.remove()
    elif store.exists and not resume:
        raise unfinished(output.folder)
    with progress_bar() as progress:
        swept = sweeping.sweep(
            studies,
            varied,
            strategies=_split(strategies) or ["lookup"],
            overrides=overrides(settings),
            rules=rules,
            runs=runs,
            seed=seed,
            workers=cluster or workers,
            checkpoint=output.folder,
            progress=progress,
        )
    output.write(swept)
    store.remove()
    output.show(swept)


@app.command(rich_help_panel=LAB)
def cosim(
    source: o.Source,
    controller: Annotated[
        Path | None,
        Option(
            help="A Python file to start as the controller. By default the example,"
            " or none with --broker or --config."
        ),
    ] = None,
    port: Annotated[
        int | None, Option(help="Start no controller, and wait for one at this port on loopback.")
    ] = None,
    broker: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Start no broker, and join the one at HOST or HOST:PORT."),
    ] = None,
    core_type: Annotated[
        str | None,
        Option(metavar="TYPE", help="That broker's: zmq (by default), zmq_ss, tcp, tcp_ss or udp."),
    ] = None,
    config: Annotated[
        Path | None,
        Option(metavar="FILE.json", help="Start no broker, and join as this HELICS file says."),
    ] = None,
    timeout: Annotated[
        float,
        Option(
            metavar="SECONDS",
            help="How long to wait for each answer, before falling back on the table.",
        ),
    ] = 2.0,
    schedule: o.SchedulePath = None,
    events: o.Events = None,
    run: o.RunNumber = None,
    seed: o.SavedSeed = None,
    until: o.Until = None,
    realtime: Annotated[
        float | None,
        Option(
            metavar="FACTOR", help="Keep to the clock, at this many simulated seconds a second."
        ),
    ] = None,
    settings: o.Settings = None,
    date: o.Date = None,
    out: o.Out = None,
    as_json: o.Json = False,
    force: o.Force = False,
    format: o.Format = TableFormat.parquet,
) -> None:
    """Replay with dynamics as a HELICS federate, with a controller in another process."""
    from agc_sim.analyses.replaying import play
    from agc_sim.cli.inputs import Inputs
    from agc_sim.cli.output import Output, progress_bar
    from agc_sim.control.federate import Federate

    inputs = Inputs.read(source, schedule, settings, date)
    output = Output("cosim", out, as_json, force)
    strategy = Federate(
        controller, port=port, timeout_s=timeout, broker=broker, core_type=core_type, config=config
    )
    with progress_bar() as progress:
        recipe = inputs.recipe(progress, events, run, seed, strategy, True, until=until)
    day = play(recipe, realtime)
    output.write(day, format.value)
    fallbacks = day.events.query("action == 'fallback'")["detail"].tolist()
    output.show(
        day, *(f"Fell back on the table: {why}" for why in fallbacks[:5]), fallbacks=fallbacks
    )
