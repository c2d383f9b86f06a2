"""With dynamics: what watches each area's frequency. Relays shed its load, and trip its units."""

from agc_sim.engine.kernels.common.records import ROUNDING_MW
from scenarios.arrays import Floats, inner
from scenarios.records import Record, Table

CALM_HZ = 0.1  # Shed load comes back only while the frequency is this close to nominal.


@inner
def has_collapsed(settings: Record, swings: Table) -> bool:
    stands = settings.has_inertia
    for swing in swings:
        stands &= abs(swing.deviation_hz) < settings.collapse_hz
    return not stands


@inner
def note_extremes(deviation_hz: float, hz_per_s: float, watch: Record) -> None:
    watch.lowest_hz = min(watch.lowest_hz, deviation_hz)
    watch.highest_hz = max(watch.highest_hz, deviation_hz)
    watch.dip_hz = min(watch.dip_hz, deviation_hz)
    watch.rocof_hz_per_s = max(watch.rocof_hz_per_s, abs(hz_per_s))


@inner
def sheds_a_stage(
    settings: Record, shed_below_hz: Floats, deviation_hz: float, dt: float, watch: Record
) -> bool:
    """Run an area's relays for a step."""
    if watch.stage >= len(shed_below_hz) or deviation_hz >= -shed_below_hz[watch.stage]:
        watch.below_stage_s = 0.0
        return False
    watch.below_stage_s += dt
    if watch.below_stage_s <= settings.shed_delay_s - 1e-9:
        return False
    watch.stage += 1
    watch.below_stage_s = 0.0
    return True


@inner
def restore_load(
    settings: Record, swings: Table, hourly: Table, up_margin_mw: float, watches: Table
) -> None:
    """A stage at a time, once the frequency has long been calm and the reserves can carry it."""
    for number, watch in enumerate(watches):
        watch.calm_s = watch.calm_s + 1 if abs(swings[number].deviation_hz) < CALM_HZ else 0
        is_due = watch.stage > 0 and watch.calm_s >= settings.restore_after_s
        if is_due and up_margin_mw >= hourly[number].stage_mw - ROUNDING_MW:
            up_margin_mw -= hourly[number].stage_mw
            watch.stage -= 1
            watch.calm_s = 0


@inner
def trips_a_unit(areas: Table, watches: Table) -> bool:
    trips = False
    for number, area in enumerate(areas):
        trips |= watches[number].dip_hz < -area.trip_below_hz
    return trips
