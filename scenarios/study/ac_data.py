"""What a study adds to its grid for an AC power flow, and whether the data will do."""

from collections.abc import Mapping
from dataclasses import replace

from scenarios.ac import AcNetwork
from scenarios.study.context import Context
from scenarios.study.model import Study
from scenarios.study.schema import VoltageSection


def with_voltage_control(
    context: Context, study: Study, sections: Mapping[str, VoltageSection]
) -> Study:
    """On top of any that it has."""
    if not sections:
        return study
    by_id = dict(study.grid.voltage_control)
    for name, section in sections.items():
        with context.at(f"grid.voltage_control.{name}"):
            element = study.system.find_among(name, "wind", "solar", "storage")
        by_id[study.system.names[element]] = (section.voltage_pu, section.reactive_mvar)
    return replace(study, grid=replace(study.grid, voltage_control=by_id))


def check_ac_data(context: Context, study: Study) -> None:
    if study.grid.branches.is_gap.any():  # It cannot be simulated at all, and a run says so.
        return
    network = AcNetwork(study.grid, study.sites)
    if problem := network.why_unfit():
        raise context.error("simulation.network", f'is "ac", but {problem}, or use "dc"')
    context.notes += [
        f"{study.grid.name} has no {what}, so its AC results may be too kind"
        for what in network.lacks()
    ]
