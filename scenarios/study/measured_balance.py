"""What measured outputs leave for the loads, and in the stores."""

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.measured import MeasuredOutputs
from scenarios.study.model import Study


def left_for_loads_mw(study: Study, hours: Ints, unit_mw: Floats, site_mw: Floats) -> Floats:
    """[time] for the positive loads and the losses. Shunts and all other infeeds are as given."""
    buses = study.grid.buses
    infeed_mw = (buses.transfer_mw - buses.shunt_mw).sum()
    infeed_mw -= study.load_mw[hours].clip(max=0).sum(axis=1)
    return np.asarray(unit_mw.sum(axis=1) + site_mw.sum(axis=1) + infeed_mw)


def balanced_load_mw(
    study: Study, hours: Ints, unit_mw: Floats, site_mw: Floats, loss_mw: Floats | float = 0.0
) -> Floats:
    """[time, bus] One factor scales the positive loads, so that they take what is left."""
    load_mw = study.load_mw[hours]
    left_mw = left_for_loads_mw(study, hours, unit_mw, site_mw) - loss_mw
    own_mw = load_mw.clip(min=0).sum(axis=1)
    factor = left_mw / np.where(own_mw > 0, own_mw, np.inf)
    return np.where(load_mw > 0, load_mw * factor[:, None], load_mw)


def stored_at_edges_mwh(study: Study, measured: MeasuredOutputs) -> Floats:
    """[row + 1, store] with no limit. A cyclic store starts with what its rows need."""
    storage = study.storage
    drain_mw = storage.drain_mw(measured.unit_mw[:, study.grid.units.stores])
    drained_mwh = np.vstack([np.zeros(len(storage)), drain_mw]).cumsum(axis=0)
    drained_mwh *= measured.interval_s / 3600
    fitting_mwh = storage.initial_mwh.clip(max=storage.energy_mwh + drained_mwh.min(axis=0))
    fitting_mwh = fitting_mwh.clip(min=drained_mwh.max(axis=0)).clip(0, storage.energy_mwh)
    return np.asarray(np.where(storage.is_cyclic, fitting_mwh, storage.initial_mwh) - drained_mwh)


def stored_mwh(study: Study, measured: MeasuredOutputs, times_s: Ints) -> Floats:
    """[time, store] A store that is empty or full waits there, until its rows turn round."""
    energy_mwh = study.storage.energy_mwh
    unlimited_mwh = stored_at_edges_mwh(study, measured)
    changes_mwh = np.diff(unlimited_mwh, axis=0)
    at_edges_mwh = unlimited_mwh.copy()
    for row, change_mwh in enumerate(changes_mwh if len(energy_mwh) else ()):
        at_edges_mwh[row + 1] = (at_edges_mwh[row] + change_mwh).clip(0, energy_mwh)
    rows = measured.rows(times_s)
    done = ((times_s - measured.times_s[rows]) / measured.interval_s).clip(0, 1)
    return np.asarray((at_edges_mwh[rows] + done[:, None] * changes_mwh[rows]).clip(0, energy_mwh))
