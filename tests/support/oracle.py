"""Flows from PYPOWER, and the guarantee checked with them."""

import copy
from functools import cache
from itertools import product

import numpy as np
from pypower.api import ppoption, rundcpf

QUIET = ppoption(VERBOSE=0, OUT_ALL=0)


def number(name):
    return int(name.split(":")[1])


def energised(ppc, out):
    """The bus numbers of the part with the most load."""
    links = [
        (a, b)
        for row, (a, b, on) in enumerate(ppc["branch"][:, [0, 1, 10]].tolist(), 1)
        if on and f"branch:{row}" not in out
    ]
    load = dict(ppc["bus"][:, [0, 2]].tolist())
    parts = connected_parts(tuple(load), tuple(links))
    return set(max(parts, key=lambda part: sum(max(load[bus], 0) for bus in part)))


@cache
def connected_parts(buses, links):
    parts = [{bus} for bus in buses]
    for a, b in links:
        joined = set().union(*(part for part in parts if a in part or b in part))
        parts = [part for part in parts if not part & joined] + [joined]
    return parts


def dc_flows(ppc, out, injections):
    """{branch name: MW} for {bus: MW injected}, and what the slack bus adds. Shunts draw too."""
    ppc, live = copy.deepcopy(ppc), energised(ppc, out)
    bus = ppc["bus"]
    bus[:, 1] = [1 if n in live else 4 for n in bus[:, 0]]
    bus[:, 2] = [-injections.get(n, 0.0) for n in bus[:, 0]]
    slack = np.flatnonzero(bus[:, 1] == 1)[-1]
    bus[slack, 1] = 3
    ppc["gen"] = np.array(
        [[bus[slack, 0], 0, 0, 0, 0, 1, 100, 1, 1e4, -1e4, *[0] * 11]], dtype=float
    )
    ppc.pop("gencost", None)
    ppc.pop("areas", None)
    for name in out:
        if name.startswith("branch"):
            ppc["branch"][number(name) - 1, 10] = 0
    solved, success = rundcpf(ppc, QUIET)
    assert success
    return {f"branch:{row}": mw for row, mw in enumerate(solved["branch"][:, 13], 1)}, solved[
        "gen"
    ][0, 1]


def loads(ppc, out, scale):
    live = energised(ppc, out)
    return {
        n: mw * scale for n, mw in ppc["bus"][:, [0, 2]] if n in live and f"load:{n:.0f}" not in out
    }


def corners(low, high, least, most, kink):
    """Every vertex of the box cut by the total, on each side of the kink."""
    points = []
    for corner in map(np.array, product(*zip(low, high, strict=True))):
        points.append(corner)
        for site, total in product(range(len(low)), (least, most, *kink)):
            moved = corner.copy()
            moved[site] += total - corner.sum()
            points.append(moved)
    inside = [
        p
        for p in points
        if (p >= low - 1e-9).all()
        and (p <= high + 1e-9).all()
        and least - 1e-9 <= p.sum() <= most + 1e-9
    ]
    return np.unique(np.round(inside, 10), axis=0) if len(low) else np.zeros((1, 0))


def unit_data(ppc, sections, name):
    """Its bus, and its least and most MW."""
    if name.startswith("gen"):
        return ppc["gen"][number(name) - 1, [0, 9, 8]]
    store = sections["storage"][number(name) - 1]
    return store["bus"], -store["power_mw"], store["power_mw"]


def sweep(ppc, sections, plan, groups=None, rating_column=5, extra_points=0):
    """The worst breach of each kind, in MW, and each overload, over every outage and corner."""
    farms, worst, overloads = sections.get("wind", []), {"balance": 0, "reserve": 0, "limit": 0}, {}
    for hour, scale in enumerate(sections["load"]["scale"]):
        units = plan.dispatch.query("hour == @hour").set_index("unit")
        bounds, totals, table = (
            plan.bounds.query("hour == @hour"),
            plan.hours.iloc[hour],
            plan.table(hour),
        )
        low, high = bounds["low_mw"].to_numpy(), bounds["high_mw"].to_numpy()
        caps = plan.caps.query("hour == @hour")["cap_mw"]
        buses, min_mw, max_mw = np.array([unit_data(ppc, sections, name) for name in units.index]).T
        for outage, shift in table.groupby("outage", sort=False)["shift_mw"].first().items():
            out = (groups or {}).get(outage, [outage])
            live = energised(ppc, out)
            sites = np.array(
                [farm["bus"] in live and f"wind:{i}" not in out for i, farm in enumerate(farms, 1)],
                dtype=bool,
            )
            running = np.array(
                [
                    bus in live and name not in out
                    for bus, name in zip(buses, units.index, strict=True)
                ]
            )
            # With a site lost, the kink is at the others' total, whatever that site's error was.
            kinks = {
                -shift + sum(ends) for ends in product(*zip(low[~sites], high[~sites], strict=True))
            }
            points = corners(low, high, totals["total_low_mw"], totals["total_high_mw"], kinks)
            for errors in [*points, *np.linspace(points[0], points[-1], extra_points)]:
                correction = plan.correction(hour, outage, errors[sites].sum()).to_numpy()
                output = (units["p_mw"].to_numpy() + correction) * running
                injections = {bus: -mw for bus, mw in loads(ppc, out, scale).items()}
                for bus, mw in zip(buses, output, strict=True):
                    injections[bus] = injections.get(bus, 0) + mw
                for farm, cap, error, connected in zip(farms, caps, errors, sites, strict=True):
                    mw = min(farm["forecast_mw"][hour], cap) + error
                    injections[farm["bus"]] = injections.get(farm["bus"], 0) + connected * mw
                flows, slack = dc_flows(ppc, out, injections)
                least, most = (mw * units["on"].to_numpy() * running for mw in (min_mw, max_mw))
                beyond = np.maximum(
                    correction - units["reserve_up_mw"].to_numpy() * running,
                    -correction - units["reserve_down_mw"].to_numpy() * running,
                )
                worst["balance"] = max(worst["balance"], abs(slack))
                worst["reserve"] = max(worst["reserve"], beyond.max())
                worst["limit"] = max(worst["limit"], (output - most).max(), (least - output).max())
                ratings = ppc["branch"][:, 5 if outage == "base" else rating_column]
                for (name, mw), rating in zip(flows.items(), ratings, strict=True):
                    if rating and abs(mw) - rating > overloads.get((hour, outage, name), 1e-5):
                        overloads[hour, outage, name] = abs(mw) - rating
    return worst, overloads


def assert_secure(ppc, sections, plan, **options):
    worst, overloads = sweep(ppc, sections, plan, **options)
    assert max(worst.values()) < 1e-5, worst
    assert not overloads


def plain_step(ppc, farms, plan, hour, scale, out, errors, ask):
    """One step of the design's five, in plain loops. ``ask(total error)`` gives MW by unit."""
    live, units = energised(ppc, out), plan.dispatch.query("hour == @hour").set_index("unit")
    demand = loads(ppc, out, scale)
    shunts = sum(mw for n, mw in ppc["bus"][:, [0, 4]] if n in live)
    wind = {
        i: min(max(farm["forecast_mw"][hour] + errors[i], 0), farm["capacity_mw"])
        for i, farm in enumerate(farms)
        if farm["bus"] in live and f"wind:{i + 1}" not in out
    }
    asked = ask(sum(mw - farms[i]["forecast_mw"][hour] for i, mw in wind.items()))
    units = units[
        [name not in out and ppc["gen"][number(name) - 1, 0] in live for name in units.index]
    ]
    output = units["p_mw"] + asked[units.index].clip(
        -units["reserve_down_mw"], units["reserve_up_mw"]
    )
    short = sum(demand.values()) + shunts - sum(wind.values()) - output.sum()
    room = (
        units["p_mw"]
        + (units["reserve_up_mw"] if short > 0 else -units["reserve_down_mw"])
        - output
    )
    if room.sum():
        output += room * min(short / room.sum(), 1)
    short = sum(demand.values()) + shunts - sum(wind.values()) - output.sum()
    deficit, curtailment = max(short, 0), min(max(-short, 0), sum(wind.values()))
    positive = sum(max(mw, 0) for mw in demand.values())
    injections = {
        bus: -mw * (1 - deficit / positive if mw > 0 else 1) for bus, mw in demand.items()
    }
    for name, mw in output.items():
        bus = ppc["gen"][number(name) - 1, 0]
        injections[bus] = injections.get(bus, 0) + mw
    for i, mw in wind.items():
        injections[farms[i]["bus"]] = injections.get(farms[i]["bus"], 0) + mw * (
            1 - curtailment / (sum(wind.values()) or 1)
        )
    flows, slack = dc_flows(ppc, out, injections)
    over = {
        name: abs(mw) - r
        for (name, mw), r in zip(flows.items(), ppc["branch"][:, 5], strict=True)
        if r and abs(mw) - r > 1e-3
    }
    return {
        "deficit": deficit,
        "surplus": max(-short, 0),
        "curtailment": curtailment,
        "output": output,
        "flows": flows,
        "over": over,
        "slack": slack,
    }


def lookup(plan, hour, out):
    """The table for outages in this order: offsets and shifts added, the latest one's vectors."""
    table = plan.table(hour).set_index(["outage", "unit"])
    rows = [table.loc[name] for name in out if name in table.index] or [table.loc["base"]]
    offset, shift = (
        sum(row["offset_mw"] for row in rows),
        sum(row["shift_mw"].iloc[0] for row in rows),
    )
    return lambda e: (
        offset + rows[-1]["d_up"] * max(-e - shift, 0) - rows[-1]["d_down"] * max(e + shift, 0)
    )
