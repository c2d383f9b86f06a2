"""The charges that run with time. docs/accounting.md describes them."""

from scenarios.arrays import inner
from scenarios.records import Table

_LASTING_S = 300  # the time constant of the mean ACE


@inner
def lasting_imbalance_mw(samples: Table, watches: Table, is_by_area: bool) -> float:
    """Follow each area's mean ACE for one second. Under joint control, the areas' means cancel."""
    net_mw = 0.0
    gross_mw = 0.0
    for area, watch in enumerate(watches):
        watch.mean_ace_mw += (samples[area].ace_mw - watch.mean_ace_mw) / _LASTING_S
        net_mw += watch.mean_ace_mw
        gross_mw += abs(watch.mean_ace_mw)
    return gross_mw if is_by_area else abs(net_mw)
