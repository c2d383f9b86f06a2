"""What every map of the grid draws. assets/player.js reads it."""

from typing import Any

from agc_sim.pages.grid_layout import positions
from scenarios.study.model import Study


def grid_map(study: Study) -> dict[str, Any]:
    branches = study.grid.branches
    ends = zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True)
    return {
        "height": 700,
        "buses": _buses(study),
        "branches": [
            {"name": study.system.label(branch), "from": from_bus, "to": to_bus}
            for branch, (from_bus, to_bus) in enumerate(ends)
            if not branches.is_gap[branch]  # Gaps come last, so the others keep their positions.
        ],
        "links": _links(study),
    }


def _links(study: Study) -> list[dict[str, Any]]:
    """The dispatched ones, and then the fixed ones."""
    system = study.system
    number = study.grid.buses.number
    links = [(system.label(link), system.buses_of(link)) for link in system.link_elements]
    for a, b in system.link_buses.tolist():
        links.append((f"a fixed link (bus {number[a]} to {number[b]})", (a, b)))
    return [{"name": name, "from": int(a), "to": int(b)} for name, (a, b) in links]


def _buses(study: Study) -> list[dict[str, Any]]:
    system = study.system
    held = [list[str]() for _ in range(len(study.grid.buses))]
    for element in range(system.first_unit, len(system.names)):
        for bus in () if element in system.auxiliary else system.buses_of(element):
            held[bus].append(study.grid.names.beside(system.names[element]))
    is_unit = (study.grid.units.max_mw > 0) & ~study.grid.units.is_link_end
    units = set(study.grid.units.bus[is_unit].tolist())
    for bus, number in enumerate(study.grid.buses.number):
        if name := study.grid.names.name_of(f"bus:{number}"):
            held[bus].insert(0, f'"{name}"')
    plants = set(study.sites.bus.tolist())
    return [
        {"name": str(study.grid.buses.number[bus]), "x": x, "y": y, "holds": ", ".join(held[bus])}
        | {"unit": bus in units, "plant": bus in plants}
        for bus, (x, y) in enumerate(positions(study.grid).round(1).tolist())
    ]
