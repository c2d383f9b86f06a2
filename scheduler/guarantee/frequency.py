"""Check the limits on the frequency, with each running unit's own governor and headroom."""

import numpy as np

from scenarios.arrays import Bools
from scheduler.frequency.excursions import excursions, operating_point
from scheduler.frequency.trips import Trips
from scheduler.guarantee.breach import BrokenGuarantee
from scheduler.plan import Plan
from scheduler.time_limit import TimeLimit

TOLERANCE = 1e-5  # of a limit


def check_frequency(plan: Plan, is_promised: Bools, time_limit: TimeLimit) -> None:
    study = plan.study
    limits = study.frequency_limits
    if limits is None or limits.shortage_price is not None:
        return
    trips = Trips(study)
    for hour in np.flatnonzero(is_promised).tolist():
        time_limit.check()
        found = excursions(trips, operating_point(plan, hour))
        for key, limit in limits.given.items():
            values = getattr(found, key)
            if values.max(initial=0) > limit * (1 + TOLERANCE):
                outage = study.security.contingencies[found.outage[values.argmax()]].name
                problem = f"after {outage}, {key} is {values.max():.6g}, above {limit:g}"
                raise BrokenGuarantee(f"hour {hour}: {problem}")
