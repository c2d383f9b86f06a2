"""The verbs of the main job: from a study to a report."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from agc_sim.cli import app as o
from agc_sim.cli.app import MAIN, TableFormat, app


@app.command(rich_help_panel=MAIN)
def demo(
    runs: o.Runs = 10_000,
    seed: o.Seed = 1,
    out: o.Out = None,
    as_json: o.Json = False,
    force: o.Force = False,
    format: o.Format = TableFormat.parquet,
) -> None:
    """Schedule a day of case30 with wind, simulate 10,000 days, and write a report."""
    from agc_sim.cli.output import new_folder
    from scenarios.study.loading import BUILT_IN

    simulate(
        str(BUILT_IN["demo"]) if Path("demo").exists() else "demo",
        runs=runs,
        seed=seed,
        out=out or new_folder("demo"),
        as_json=as_json,
        force=force,
        format=format,
    )


_EXAMPLES = ("events.csv", "strategy.py", "receding_horizon.py", "policy.py", "controller.py")
_OPERATOR = """
[operator]               # without this table, nothing beyond the reserves is used
delay_s = 900            # from the start of a shortage or surplus
"""


@app.command(rich_help_panel=MAIN)
def init(
    folder: Annotated[Path, Argument(metavar="DIR")],
    like: Annotated[str, Option(help="The built-in study to start from.")] = "demo",
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Write a commented study to edit, with an events file and strategies to try."""
    import shutil

    from agc_sim.cli.output import print_json
    from agc_sim.results.files import staging
    from scenarios.errors import InputError, suggest
    from scenarios.study.loading import BUILT_IN

    if like not in BUILT_IN:
        raise InputError.at(
            "", "--like", f"{like!r} is no built-in study; {suggest(like, BUILT_IN)}"
        )
    with staging(folder, force) as stage:
        text = BUILT_IN[like].read_text(encoding="utf-8")
        text += "" if "\n[operator]" in text else _OPERATOR
        (stage / "study.toml").write_text(text, encoding="utf-8")
        examples = Path(__file__).parents[1] / "examples"
        for name in _EXAMPLES:
            shutil.copyfile(examples / name, stage / name)
        if (own_events := examples / f"{like}.csv").exists():
            shutil.copyfile(own_events, stage / "events.csv")
    study = folder / "study.toml"
    if as_json:
        print_json({"study": str(study)})
    else:
        print(f"Wrote {study}. Edit it, then run: agc-sim simulate {study}")


@app.command(rich_help_panel=MAIN)
def check(
    source: o.Source, settings: o.Settings = None, date: o.Date = None, as_json: o.Json = False
) -> None:
    """Describe a study and its doubtful spots, without solving it."""
    from agc_sim.analyses.study_check import describe, doubts
    from agc_sim.cli.inputs import Inputs
    from agc_sim.cli.output import print_json, show
    from scenarios.errors import printable

    study = Inputs.read(source, None, settings, date).study
    facts = describe(study)
    found = doubts(study)
    if as_json:
        print_json(
            {"study": dict(facts.itertuples(index=False)), "notes": study.notes, "doubts": found}
        )
        return
    show([study.title], facts)
    print("\n".join(printable(f"doubt: {line}") for line in found) or "Nothing looks doubtful.")


@app.command(rich_help_panel=MAIN)
def schedule(
    source: o.Source,
    security_cost: Annotated[
        bool, Option("--security-cost", help="Split the cost: dispatch, N-1, errors, frequency.")
    ] = False,
    settings: o.Settings = None,
    date: o.Date = None,
    out: o.Out = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Find the cheapest secure dispatch, reserves and lookup tables."""
    from agc_sim.analyses.security_cost import require_split, split_cost
    from agc_sim.cli.inputs import Inputs
    from agc_sim.cli.output import Output, progress_bar
    from agc_sim.results.scheduled import ScheduleData
    from scheduler.solve import make_plan

    study = Inputs.read(source, None, settings, date).study
    output = Output("schedule", out, as_json, force, "schedule.html")
    if security_cost:
        require_split(study)
    notes = []
    with progress_bar() as progress:
        plan = ScheduleData(make_plan(study, progress, keeps_best_on_ctrl_c=True))
        if security_cost and plan.plan.was_interrupted:
            notes.append("--security-cost was left out, because of the interruption.")
        elif security_cost:
            plan.security_cost = split_cost(plan.plan, progress)
    output.write(plan)
    output.show(plan, f"Schedule: {output.folder / 'schedule.zip'}", *notes, *plan.notes_on_files)


@app.command(rich_help_panel=MAIN)
def simulate(
    source: o.Source,
    schedule: o.SchedulePath = None,
    runs: o.Runs = 1000,
    seed: o.Seed = 1,
    strategy: o.StrategyName = "lookup",
    dynamics: o.Dynamics = False,
    boost: o.Boost = "1",
    workers: o.Workers = 1,
    cluster: o.Cluster = None,
    settings: o.Settings = None,
    date: o.Date = None,
    out: o.Out = None,
    as_json: o.Json = False,
    force: o.Force = False,
    format: o.Format = TableFormat.parquet,
    resume: o.Resume = False,
) -> None:
    """Play random days of wind error and outages, and the real wind if the study has it."""
    from agc_sim.analyses.replaying import make_recipe, play
    from agc_sim.campaigns import simulating
    from agc_sim.campaigns.store import is_begun
    from agc_sim.cli.inputs import Inputs, boost_of
    from agc_sim.cli.output import Output, progress_bar
    from agc_sim.control.finding import find_strategy
    from agc_sim.results.files import staging
    from agc_sim.results.origin import whole
    from agc_sim.results.scheduled import ScheduleData
    from scenarios.errors import InputError
    from scenarios.limits import MAX_RUNS

    if resume and out is None:
        raise InputError.at("", "--resume", "needs the campaign's folder; give it as --out")
    begun = resume and out is not None and is_begun(out)
    inputs = Inputs.read(source, schedule, settings, date)
    output = Output("simulate", out, as_json, force or begun)
    study = inputs.study
    folder = output.folder
    factor = boost_of(inputs.study, boost)
    whole("runs", runs, 1, MAX_RUNS)
    find_strategy(strategy)
    with progress_bar() as progress:
        started = simulating.unfinished_schedule(folder, study) if resume else None
        plan = inputs.saved or started or inputs.schedule(progress)
        result = simulating.simulate(
            study,
            plan,
            runs=runs,
            seed=seed,
            strategy=strategy,
            workers=cluster or workers,
            dynamics=dynamics,
            boost=factor,
            out=folder,
            format=format.value,
            resume=resume,
            force=force,
            progress=progress,
        )
    with staging(folder, output.force) as stage:
        ScheduleData(plan).write_tables(stage)
    output.write(result, tables=False)
    notes = [f"Schedule and logs: {folder}", *ScheduleData(plan).notes_on_files]
    more = {}
    if study.actual_error_mw is not None:
        real = play(make_recipe(result.origin, actual=True))
        Output("", folder / "actual", as_json, output.force).write(real, format.value)
        is_all_wind = all(name.startswith("wind:") for name in study.sites.names)
        measured = "wind that really blew" if is_all_wind else "measured series"
        notes += [f"With the {measured}: {real.outcome()}. See {folder / 'actual' / output.report}"]
        more = {"actual": real.totals.to_dict()}
    output.show(result, *notes, **more)


@app.command(rich_help_panel=MAIN)
def replay(
    source: o.Source,
    schedule: o.SchedulePath = None,
    events: o.Events = None,
    run: o.RunNumber = None,
    seed: o.SavedSeed = None,
    actual: Annotated[bool, Option("--actual", help="With measured wind, solar and load.")] = False,
    strategy: o.SavedStrategy = None,
    switch_to: Annotated[
        list[str] | None,
        Option(metavar="STRATEGY", help="For a saved fork: your own strategy that takes over."),
    ] = None,
    dynamics: o.Dynamics = False,
    boost: Annotated[
        str | None, Option(metavar="FACTOR", help="Of the batch, if it used importance sampling.")
    ] = None,
    start: o.From = None,
    until: o.Until = None,
    realtime: Annotated[
        float | None,
        Option(
            metavar="FACTOR", help="Keep to the clock, at this many simulated seconds a second."
        ),
    ] = None,
    pace_from: Annotated[
        str, Option(metavar="HH:MM", help="With --realtime, run flat out until this time.")
    ] = "00:00",
    ac_check: Annotated[
        int,
        Option(
            metavar="N", min=0, max=10_000, help="Run an AC power flow at the N most loaded steps."
        ),
    ] = 0,
    ac_at: Annotated[
        list[str] | None, Option(metavar="HH:MM", help="Run an AC power flow at this time.")
    ] = None,
    settings: o.Settings = None,
    date: o.Date = None,
    out: o.Out = None,
    as_json: o.Json = False,
    force: o.Force = False,
    format: o.Format = TableFormat.parquet,
) -> None:
    """Play an events file, or one run of a batch, and record every step."""
    from agc_sim.analyses import ac
    from agc_sim.analyses.replaying import play, seconds
    from agc_sim.cli.inputs import Inputs
    from agc_sim.cli.live import live_view
    from agc_sim.cli.output import Output, progress_bar

    inputs = Inputs.read(source, schedule, settings, date)
    output = Output("replay", out, as_json, force)
    end_s = 3600 * inputs.study.run_hours
    end_s = seconds(inputs.study, "--until", until, 1, end_s) if until else end_s
    start_s = seconds(inputs.study, "--from", start or 0, most=end_s - 1)
    for time in ac_at or []:
        seconds(inputs.study, "--ac-at", time, start_s, end_s - 1)
    with progress_bar() as progress:
        recipe = inputs.recipe(
            progress, events, run, seed, strategy, dynamics, boost, actual, start, until
        )
    recipe = recipe.with_own(switch_to or [])
    with nullcontext() if realtime is None else live_view() as show:
        day = play(recipe, realtime, seconds(inputs.study, "--pace-from", pace_from), show)
    if (ac_check or ac_at) and not (day.timing and day.timing["interrupted"]):
        day.ac = ac.ac_check(day, ac_at, ac_check or None)
    output.write(day, format.value)
    output.show(day, f"To replay it exactly: agc-sim replay {output.folder}")


@app.command(rich_help_panel=MAIN)
def report(
    source: Annotated[
        Path, Argument(metavar="DIR", help="A folder from simulate or replay, or a saved schedule.")
    ],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write. By default beside the source.")
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Write the HTML report of saved output again."""
    from agc_sim.cli.output import REPORT, Output
    from agc_sim.results.files import MANIFEST, SCHEDULE
    from agc_sim.results.opening import open_plan, open_result
    from agc_sim.results.scheduled import ScheduleData

    is_schedule = not (source / MANIFEST).exists() and (
        source.suffix == ".zip" or (source / SCHEDULE).exists()
    )
    view = ScheduleData(open_plan(source)) if is_schedule else open_result(source)
    folder = out or (source if source.is_dir() else source.parent)
    output = Output("report", folder, as_json, True, "schedule.html" if is_schedule else REPORT)
    output.write(view, tables=False)
    output.show(view)
