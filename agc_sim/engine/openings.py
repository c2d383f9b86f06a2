"""What a strategy cuts off by opening elements: load counts as deficit, and wind as curtailment.

The yardstick is the same grid with only the outages that the strategy did not cause.
"""

import numpy as np

from agc_sim.engine import layout as at
from agc_sim.engine.layout import Live, Steps
from agc_sim.engine.plant import Plant
from scenarios.arrays import Floats


def charge_openings(
    plant: Plant, live: Live, unopened: Live, steps: Steps, errors_mw: Floats, dynamic: bool
) -> Floats:
    """Add to the steps' amounts what is connected in ``unopened`` but not in ``live``.

    Returns what was added, as [step, amount].
    """
    schedule, sites = plant.schedule, plant.study.sites
    clock_hours = steps.edges_s[:-1] // 3600
    hours = clock_hours % plant.study.hours

    def by_step(by_hour: Floats) -> Floats:
        """With dynamics, each hour's value is ramped in from the last one's."""
        if not dynamic:
            return by_hour[hours]
        before = (clock_hours - 1).clip(min=0) % plant.study.hours
        share_before = steps.weights[:, at.LAST_HOUR - len(at.SHAPES), None]
        return np.asarray(by_hour[hours] + share_before * (by_hour[before] - by_hour[hours]))

    cut_buses = unopened.buses & ~live.buses
    cut_sites = unopened.sites & ~live.sites
    cut_farms = cut_sites & sites.is_plant
    demand_mw = (schedule.load_mw + live.stepped_mw).clip(min=0)
    shunt_mw = schedule.shunt_mw.clip(min=0)
    export_mw = (-schedule.transfer_mw).clip(min=0)
    pumping_mw = (-schedule.p_mw).clip(min=0)

    load_mw = by_step(demand_mw) @ (unopened.loads & ~live.loads)
    load_mw -= errors_mw @ (cut_sites & ~sites.is_plant)  # of areas that have no load left
    other_mw = (shunt_mw + export_mw) @ cut_buses
    other_mw += by_step(pumping_mw) @ (unopened.units & ~live.units)
    available_mw = (by_step(schedule.forecast_mw) + errors_mw).clip(0, sites.capacity_mw)
    share_not_withheld = by_step(schedule.taken)

    charged = np.zeros_like(steps.amounts_mw)
    charged[:, at.DEFICIT] = load_mw.clip(min=0) + other_mw
    charged[:, at.CURTAILMENT] = (share_not_withheld * available_mw) @ cut_farms
    charged[:, at.WITHHELD] = ((1 - share_not_withheld) * available_mw) @ cut_farms
    steps.amounts_mw[:] += charged
    dead_by_outage = ~unopened.buses & ~live.buses
    steps.amounts_mw[:, at.DISCONNECTED] = (demand_mw[hours] + shunt_mw) @ dead_by_outage
    return charged
