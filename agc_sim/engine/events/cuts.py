"""Shedding loads and capping sites. Each actor's cuts hold until it replaces them."""

import math

from agc_sim.engine.events import outages
from agc_sim.engine.manual import NO_CUTS, Actor, Cuts, site_limits, total_shed_mw
from agc_sim.engine.run import Run


def replace_cuts(run: Run, actor: Actor, name: str, cuts: Cuts) -> None:
    manual = run.manual()
    before = manual.cuts.get(actor, NO_CUTS)
    if cuts == before:
        return
    if cuts == NO_CUTS:
        del manual.cuts[actor]
    else:
        manual.cuts[actor] = cuts
    if actor == "strategy" and not (cuts.shed_mw and before.shed_mw):
        manual.shedding_since_s = run.state.time_s if cuts.shed_mw else math.inf
    _note_changes(run, name, before, cuts)
    manual.arrays.sites[:] = site_limits(len(manual.arrays.sites), manual.cuts.values())
    if cuts.shed_mw != before.shed_mw:
        buses = len(run.model.study.grid.buses)
        run.state.grid.shed_mw = total_shed_mw(buses, manual.cuts.values())
        outages.reconnect(run)
        manual.status["sudden_s"] = run.state.time_s
        run.state.centre.has_new_cuts = True


def _note_changes(run: Run, name: str, before: Cuts, after: Cuts) -> None:
    system = run.model.study.system
    for bus, text in _changes(before.shed_mw, after.shed_mw):
        run.note("shed", system.load_at(bus), name, text)
    for site, text in _changes(before.cap_mw, after.cap_mw):
        run.note("cap", system.first_plant + site, name, text)


def _changes(before_mw: dict[int, float], after_mw: dict[int, float]) -> list[tuple[int, str]]:
    """Those that show in a tenth of a MW."""
    old = {key: f"{mw:,.1f} MW" for key, mw in before_mw.items()}
    new = dict.fromkeys(old, "lifted") | {key: f"{mw:,.1f} MW" for key, mw in after_mw.items()}
    return [(key, text) for key, text in sorted(new.items()) if text != old.get(key)]
