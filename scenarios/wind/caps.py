"""A cap on a plant's output: it gives the least of the cap and what is available."""

import numpy as np

from scenarios.arrays import Floats


def through_cap(error_mw: Floats, forecast_mw: Floats, cap_mw: Floats) -> Floats:
    """The part of an error that changes the output. An infinite cap leaves it as it is.

    With a forecast of 50 MW and a cap of 40, errors of +5, -5 and -15 become 0, 0 and -5.
    """
    above_cap_mw = np.maximum(forecast_mw - cap_mw, 0)
    below_cap_mw = np.maximum(cap_mw - forecast_mw, 0)
    return np.asarray(np.minimum(error_mw + above_cap_mw, below_cap_mw))
