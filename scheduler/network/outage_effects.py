"""What each outage loses, and what it does to the flows, as the kernels read that."""

import numpy as np
from scipy import sparse

from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.model import Study
from scenarios.system import PostContingencyGrid
from scheduler.network import worst_flows


class FixedLosses:
    """The fixed injections that each outage loses, beyond those that the base case has lost.

    Each is at one bus, and is a multiple of a load, of a site's forecast, or of 1 MW.
    """

    def __init__(
        self, study: Study, grids_left: list[PostContingencyGrid], areas_have_forecasts: bool
    ) -> None:
        base = grids_left[0]
        by_outage = [_lost(study, base, left, areas_have_forecasts) for left in grids_left]
        self.counts = np.array([len(buses) for buses, _, _ in by_outage])  # [outage]
        self.buses, self._column, self._factor = map(np.concatenate, zip(*by_outage, strict=True))
        count = len(self.buses)
        arrays = (np.ones(count), np.arange(count), np.append(0, self.counts.cumsum()))
        self._summing = sparse.csr_array(arrays, shape=(len(grids_left), count))

    def at_buses_mw(self, study: Study) -> Floats:
        """[hour, one of ``buses``]"""
        values_mw = np.hstack([study.load_mw, study.sites.forecast_mw, np.ones((study.hours, 1))])
        return np.asarray(values_mw[:, self._column] * self._factor)

    def by_outage_mw(self, at_buses_mw: Floats) -> Floats:
        """[hour, outage]"""
        return np.asarray((self._summing @ at_buses_mw.T).T)


def _lost(
    study: Study, base: PostContingencyGrid, left: PostContingencyGrid, areas_have_forecasts: bool
) -> tuple[Ints, Ints, Floats]:
    """Loads; then shunts and the transfers of DC lines; then the sites' forecasts."""
    buses = study.grid.buses
    steady_mw = steady_infeed_mw(study, base) - steady_infeed_mw(study, left)
    loads = np.flatnonzero(base.loads & ~left.loads & (buses.load_mw != 0))
    steady = np.flatnonzero(steady_mw)
    sites = np.flatnonzero(base.sites & ~left.sites & study.sites.is_plant)
    site_buses = study.sites.bus[sites]
    shares = np.ones(len(sites))
    if areas_have_forecasts and len(loads):  # An area's moves to the loads that are left.
        moved = study.system.site_shares(base.loads) - study.system.site_shares(left.loads)
        areas, area_buses = np.nonzero(moved)
        sites = np.append(sites, areas)
        site_buses = np.append(site_buses, area_buses)
        shares = np.append(shares, moved[areas, area_buses])
    return (
        np.concatenate([loads, steady, site_buses]),
        np.concatenate([loads, np.full(len(steady), -1), len(buses) + sites]),
        np.concatenate([np.full(len(loads), -1.0), steady_mw[steady], shares]),
    )


def steady_infeed_mw(study: Study, left: PostContingencyGrid) -> Floats:
    """[bus] of DC lines, less what shunts draw."""
    return np.asarray(left.transfer_mw - study.grid.buses.shunt_mw * left.topology.live_buses)


def outage_arrays(
    study: Study,
    grids_left: list[PostContingencyGrid],
    losses: FixedLosses,
    live_sources: Bools,
) -> worst_flows.Outages:
    topologies = [left.topology for left in grids_left]
    site_ptdf, variant = _site_ptdf_variants(study, grids_left)
    network = study.system.network
    source_buses = np.concatenate([study.grid.units.bus, study.sites.bus.clip(min=0)])
    distinct_buses, lost_bus = np.unique(losses.buses, return_inverse=True)
    return worst_flows.Outages(
        source_ptdf=network.ptdf_rows(source_buses),
        live_sources=live_sources,
        live_branches=np.array([topology.live_branches for topology in topologies]),
        ratings_mw=study.security.ratings_mw,
        opened_span=_spans([len(topology.opened) for topology in topologies]),
        opened=np.concatenate([topology.opened for topology in topologies]),
        lodf=np.concatenate([topology.lodf for topology in topologies]),
        lost_span=_spans(losses.counts.tolist()),
        lost_bus=lost_bus,
        lost_ptdf=network.ptdf_rows(distinct_buses),
        site_ptdf=site_ptdf,
        variant=variant,
    )


def _spans(lengths: list[int]) -> Ints:
    ends = np.cumsum(lengths)
    return np.column_stack([ends - lengths, ends])


def _site_ptdf_variants(study: Study, grids_left: list[PostContingencyGrid]) -> tuple[Floats, Ints]:
    """The sites' PTDF [variant, site, branch], and each outage's variant.

    Only an area's error changes its way into the grid when loads are lost.
    """
    system = study.system
    has_areas = not study.sites.is_plant.all()
    variant_of_loads: dict[bytes, int] = {}
    site_ptdf: list[Floats] = []
    variant = []
    for left in grids_left:
        loads = left.loads.tobytes() if has_areas else b""
        if loads not in variant_of_loads:
            variant_of_loads[loads] = len(site_ptdf)
            site_ptdf.append(system.network.transfer(system.site_shares(left.loads)))
        variant.append(variant_of_loads[loads])
    return np.array(site_ptdf), np.array(variant)
