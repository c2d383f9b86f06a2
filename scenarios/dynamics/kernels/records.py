"""What the swing equation and the turbines read and write.

Frequencies are deviations from nominal.
"""

from typing import Protocol

import numpy as np

from scenarios.arrays import Floats
from scenarios.records import Table, fields

SWING_SETTINGS = fields(
    has_followers=bool,  # Some area has a leader other than itself.
    has_tie_damping=bool,
    collapse_hz=float,
    # The interconnection, per MW of its size
    damping_per_hz=float,
    response_per_hz=float,
    dead_band_hz=float,
    governors_per_s=float,  # 1 over their lag
)
SWINGING_AREA = fields(
    leader=np.int64,  # the area whose frequency it has: itself, unless it has lost all inertia
    outside_mw=float,  # its share of the interconnection's size, which swings with it
    per_inertia=float,  # Hz per MW·s, with that share's inertia; 0 if there is none
)
GOVERNOR = fields(  # A stage that is left out has a rate of 0, and a share of 1.
    dead_band_hz=float,
    dashpot_per_s=float,  # 1 over the stage's time constant
    dashpot_share=float,  # of a step at its input, which passes at once
    valve_per_s=float,
    opening_mw_per_s=float,
    closing_mw_per_s=float,
    chest_per_s=float,
    chest_share=float,
    turbine_per_s=float,
    turbine_share=float,
)
SWING = fields(
    deviation_hz=float,
    tie_mw=float,  # its export to the other areas, before the ties' damping
    outside_response=float,  # of the interconnection's governors, per MW of its size
    turbines_mw=float,
)
BALANCE = fields(  # of one area
    # At the start of this second, and how much each rises in it
    infeed_mw=float,  # of all but its units
    infeed_rise_mw=float,
    damping_mw_per_hz=float,
    damping_rise_mw_per_hz=float,
    outside_noise_mw=float,
    outside_noise_rise_mw=float,
    # Its turbines
    first_bundle=np.int64,
    last_bundle=np.int64,
    resting_mw=float,
    # At the start of this step
    surplus_mw=float,
    hz_per_s=float,
    outside_per_s=float,
    # Predicted for this step
    ahead_hz=float,
    mean_hz=float,
)


class TiedAreas(Protocol):
    """Their tables may have more fields than these."""

    @property
    def settings(self) -> Table:
        """[1] SWING_SETTINGS"""

    @property
    def areas(self) -> Table:
        """[area] SWINGING_AREA"""

    @property
    def synchronising(self) -> Floats:
        """[area, area] MW/s of export, per Hz"""

    @property
    def tie_damping(self) -> Floats:
        """[area, area] MW of export, per Hz"""
