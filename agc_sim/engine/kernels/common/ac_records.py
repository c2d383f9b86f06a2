"""What the arrays of the AC power flow hold. All are empty in a DC run."""

from typing import NamedTuple

import numpy as np

from scenarios.records import Table, fields

AC_STATUS = fields(
    is_solved=bool,  # The latest power flow has a solution.
    is_current=bool,  # That was of the grid as it now is.
    losses_mw=float,  # of the latest solution
    lowest_pu=float,  # likewise
    probe_mw=float,  # added to them, while a step is balanced to see who would cover more
    solves=np.int64,  # for the step at hand
    due_s=np.int64,  # of the next power flow, with dynamics
)
AC_BUS = fields(
    # The grid
    is_live=bool,
    min_pu=float,
    max_pu=float,
    shunt_mw=float,  # at 1 per unit, as the DC model has it
    shunt_pu=complex,
    mvar_per_mw=float,  # of its load
    constant_mvar=float,
    error_share=float,  # of its area's load error
    set_point_pu=float,  # NaN where no unit holds the voltage
    min_mvar=float,  # of its units together
    max_mvar=float,
    # The step at hand
    net_mw=float,  # its injection
    load_mw=float,  # as far as it is served
    # What the latest power flow was asked for
    asked_mw=float,
    asked_load_mw=float,
    loss_share=float,  # how much it injects of one more MW of losses
    # The solution
    solved_mw=float,  # its injection, with its share of the new losses
    limit=np.int8,  # 1 or -1 while its units are at their upper or lower reactive limit
    releases=np.int8,  # how often they have left it in this power flow
    voltage_pu=float,  # NaN where there is none
    beyond_pu=float,  # its limits
    loss_mw=float,  # half of those of its branches, and what its shunt takes beyond ``shunt_mw``
)
AC_BRANCH = fields(
    is_live=bool,
    from_bus=np.int64,
    to_bus=np.int64,
    y_ff=complex,
    y_ft=complex,
    y_tf=complex,
    y_tt=complex,
    sent_mw=float,  # into its from end
    flow_mva=float,  # at its more loaded end, with the sign of its MW
    flow_mvar=float,  # at that end
)


class AcArrays(NamedTuple):
    status: Table  # [1] AC_STATUS
    buses: Table  # [bus] AC_BUS
    branches: Table  # [branch] AC_BRANCH


NO_AC = AcArrays(np.zeros(0, AC_STATUS), np.zeros(0, AC_BUS), np.zeros(0, AC_BRANCH))
