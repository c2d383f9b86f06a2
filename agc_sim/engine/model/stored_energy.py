"""The energy in each store, and the outputs that it allows."""

import numpy as np

from agc_sim.engine.kernels.common.records import STORE
from scenarios.arrays import Floats
from scenarios.records import Table, table
from scenarios.study.model import Study

NO_STORES = np.zeros(0, STORE)


def new_stores(study: Study, stored_mwh: Floats) -> Table:
    storage = study.storage
    return table(
        STORE,
        unit=study.grid.units.stores,
        energy_mwh=storage.energy_mwh,
        efficiency=storage.efficiency,
        stored_mwh=stored_mwh,
        free_from_mwh=0.0,
        free_to_mwh=storage.energy_mwh,
        has_news=False,
        reported_mwh=np.nan,
    )


def within_energy_mw(stores: Table, output_mw: Floats) -> Floats:
    """[..., unit] these outputs, held to what the stores can give or take in the next second."""
    if not len(stores):
        return output_mw
    room_mwh = stores["energy_mwh"] - stores["stored_mwh"]
    least_mw = -3600 * room_mwh / stores["efficiency"]
    most_mw = 3600 * stores["stored_mwh"] * stores["efficiency"]
    held_mw = output_mw.copy()
    held_mw[..., stores["unit"]] = output_mw[..., stores["unit"]].clip(least_mw, most_mw)
    return held_mw
