"""PyPSA's tables and attributes: which are read, which are harmless, and which get a note.

The names and defaults are those of PyPSA 1.4. Whatever is in none of these lists gets a note too.
"""

from math import inf, nan
from typing import NamedTuple

from scenarios.tables.spelling.names import vocabulary

_OF_BRANCHES = "name bus0 bus1 active type r x b g s_nom s_max_pu num_parallel v_ang_max"

READ = {
    "snapshots": vocabulary("name snapshot period timestep weightings objective generators stores"),
    "buses": vocabulary("name v_nom carrier x y"),
    "lines": vocabulary(f"{_OF_BRANCHES} length"),
    "transformers": vocabulary(f"{_OF_BRANCHES} tap_ratio tap_position phase_shift"),
    "line_types": vocabulary("name f_nom r_per_length x_per_length c_per_length"),
    "transformer_types": vocabulary("name s_nom vsc vscr phase_shift tap_neutral tap_step"),
    "generators": vocabulary(
        "name bus active sign carrier p_nom p_min_pu p_max_pu marginal_cost"
        " marginal_cost_quadratic committable maintainable maintenance_pu"
    ),
    "loads": vocabulary("name bus active sign p_set"),
    "shunt_impedances": vocabulary("name bus active sign g b"),
    "links": vocabulary("name bus0 bus1 active efficiency p_set delay"),
    "storage_units": vocabulary(
        "name bus active sign p_nom p_min_pu p_max_pu max_hours marginal_cost efficiency_store"
        " efficiency_dispatch state_of_charge_initial cyclic_state_of_charge"
    ),
}
READ_BY_HOUR = vocabulary(
    "loads-p_set generators-p_min_pu generators-p_max_pu generators-maintenance links-p_set"
    " links-p0 links-efficiency"
)
COST_CURVES = "generators-marginal_cost-pw"
# For the note on a series or a curve of an attribute of which only one value is read.
DEFAULTS = {
    "links-efficiency": 1,
    "storage_units-efficiency_store": 1,
    "storage_units-efficiency_dispatch": 1,
    "storage_units-p_min_pu": -1,
    "storage_units-p_max_pu": 1,
    "storage_units-marginal_cost": 0,
}

HARMLESS_TABLES = vocabulary("network carriers shapes sub_networks investment_periods")
_LABELS = vocabulary("type carrier unit location country geometry weight length terrain_factor")
_OF_AC_FLOWS = vocabulary("control q_set v_mag_pu_set v_mag_pu_min v_mag_pu_max")
# They count only for extendable elements, or with investment periods. Both get a note.
_OF_INVESTMENT = vocabulary(
    "p_nom_min p_nom_max p_nom_mod p_nom_set s_nom_min s_nom_max s_nom_mod s_nom_set capital_cost"
    " overnight_cost fom_cost discount_rate build_year lifetime state_of_charge_initial_per_period"
    " cyclic_state_of_charge_per_period"
)
_DERIVED = vocabulary("v_nom sub_network generator x_pu r_pu g_pu b_pu x_pu_eff r_pu_eff")
_OF_SCIGRID = vocabulary(
    "wkt_srid_4326 voltage ref typ osm_name operator frequency from_relation cables wires r_ohmkm"
    " x_ohmkm c_nfkm length_m i_th_max_a"
)
HARMLESS = _LABELS | _OF_AC_FLOWS | _OF_INVESTMENT | _DERIVED | _OF_SCIGRID
RESULTS_BY_HOUR = vocabulary(
    "p q p0 p1 q0 q1 loss v_ang v_mag_pu marginal_price status start_up shut_down maintenance"
    " maintenance_start p_dispatch p_store state_of_charge spill"
)
RESULT_PATTERN = r"mu_\w+|\w+_opt"  # dual values and optimised values
PORT_PATTERN = r"(bus|efficiency|p|delay|cyclic_delay)\d+"  # of links; those in use are refused

_OF_SWITCHING = {
    **dict.fromkeys(("ramp_limit_up", "ramp_limit_down", "p_init"), nan),
    **dict.fromkeys(("ramp_limit_start_up", "ramp_limit_shut_down"), nan),
    **dict.fromkeys(("start_up_cost", "shut_down_cost", "min_up_time", "min_down_time"), 0.0),
    "up_time_before": 1.0,
    "down_time_before": 0.0,
}
HARMLESS_IN = {
    "lines": vocabulary("v_ang_min"),
    "transformers": vocabulary("v_ang_min model tap_side"),
    "line_types": vocabulary("i_nom mounting cross_section references"),
    "transformer_types": vocabulary(
        "f_nom v_nom_0 v_nom_1 pfe i0 tap_side tap_min tap_max references"
    ),
    # Efficiency counts only in global constraints. Maintenance is read from its result.
    "generators": vocabulary("efficiency maintenance_duration maintenance_events"),
    # A fixed link has no limits or costs. A dispatched one reads these, or is refused for them.
    "links": frozenset(_OF_SWITCHING)
    | vocabulary(
        "p_nom p_min_pu p_max_pu marginal_cost marginal_cost_quadratic stand_by_cost committable"
        " maintainable maintenance_duration maintenance_pu maintenance_events cyclic_delay"
    ),
}

LEFT_OUT_TABLES = ("stores", "processes", "global_constraints")


class Unread(NamedTuple):
    table: str
    defaults: dict[str, float]  # by attribute; NaN for an empty cell
    instead: str


_NOMINAL = "the nominal size is used, not the optimised one"
UNREAD = (
    Unread("generators", _OF_SWITCHING, "give them in [units]"),
    Unread("generators", {"stand_by_cost": 0}, "it is left out of the costs"),
    Unread("generators", {"e_sum_min": -inf, "e_sum_max": inf}, "the energy has no limit"),
    Unread(
        "generators",
        {"p_set": nan},
        "generators are scheduled anew; to hold one, give it equal p_min_pu and p_max_pu",
    ),
    Unread(
        "transformers",
        {"phase_shift_min": 0, "phase_shift_max": 0},
        "the shift is not optimised, and stays at phase_shift, or at 0 without one",
    ),
    Unread(
        "storage_units",
        dict.fromkeys(("inflow", "standing_loss", "spill_cost"), 0)
        | dict.fromkeys(("marginal_cost_quadratic", "marginal_cost_storage"), 0),
        "they are taken as 0",
    ),
    Unread(
        "storage_units",
        dict.fromkeys(("p_set", "p_dispatch_set", "p_store_set", "state_of_charge_set"), nan),
        "storage units are scheduled anew",
    ),
    *(Unread(name, {"s_nom_extendable": 0}, _NOMINAL) for name in ("lines", "transformers")),
    *(
        Unread(name, {"p_nom_extendable": 0}, _NOMINAL)
        for name in ("generators", "storage_units", "links")
    ),
)


def unread_in(table: str) -> frozenset[str]:
    return frozenset(name for each in UNREAD if each.table == table for name in each.defaults)
