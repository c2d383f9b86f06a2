"""Scheduled curtailment: in each hour, every wind and solar plant withholds the same share."""

import numpy as np

from scenarios.study.model import Study
from scheduler.rules.algebra import Expression, Hours, Program, multiply


def curtailment_limits(
    program: Program, study: Study, hours: Hours, share: Expression, output: Expression
) -> None:
    """``share`` is [hour]. In ``output`` [hour, source], a site's MW withheld count as negative."""
    is_allowed = study.schedule.curtailment_price is not None
    program.limit(share, 1.0 if is_allowed else 0.0)
    if len(study.sites):
        site_output = output[:, len(study.grid.units) :]
        share_by_site = share[np.indices(site_output.shape)[0]]
        program.require(site_output == -multiply(study.sites.forecast_mw[hours], share_by_site))


def error_scale(study: Study, share: Expression) -> Expression:
    """The share of a forecast error that reaches the grid."""
    shrinks_by = 1.0 if study.errors_shrink else 0.0
    return 1 - shrinks_by * share


def curtailment_cost(study: Study, hours: Hours, share: Expression) -> Expression:
    """[hour] the price of the energy that is expected to be withheld."""
    price = study.schedule.curtailment_price or 0.0
    return multiply(study.sites.expected_mw[hours].sum(axis=1), price * share)
