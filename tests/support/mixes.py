"""Small random studies in which the simulator's features meet. A new feature joins ``FEATURES``."""

from typing import NamedTuple

import numpy as np

import agc_sim
from tests.support.acting import AtRandom
from tests.support.cases import random_case, random_sections, store, study_of

FEATURES = (
    "storage",
    "links",
    "load_errors",
    "actions",
    "operator",
    "ramps",
    "rescheduling",
    "islanding",
    "protection",
    "dynamics",
    "dispatched_links",
    "requirements",
)
FIRST_DISPATCHED = 1000  # Mixes from this seed on have a real-time dispatch, and these features.
BESIDE_DISPATCH = ("areas", "hidden_truth", "misidentification", "long_runs", "load_steps", "caps")
WITH_LIMITS = (*range(500, 530), *range(1500, 1525))  # These have limits on the frequency too.
WITH_AC = (*range(600, 630), *range(1600, 1620))  # These have an AC power flow too.
WITH_ACCOUNTING = (*range(700, 730), *range(1700, 1720))  # Every fifth has AC flows too.
HOURS = 3
PERIOD_S = 240
SPURS = ["branch:12", "branch:13"]  # to the unit at bus 31, and to the load and farm at bus 40
TIE_BUS = 4
CHARGES = (
    *("switching", "fault_closing", "unit_trip", "mileage", "lasting_imbalance"),
    *("unavailable_reserve", "premium", "final_energy"),
)
START_COST = 37  # of gen:5, under a dispatch


class Mix(NamedTuple):
    seed: int
    features: frozenset
    ppc: dict
    sections: dict
    study: agc_sim.Study
    plan: agc_sim.Schedule

    def strategy(self):
        if "actions" not in self.features:
            gives_rows = self.has_dispatch and self.seed % 2
            own = "fixed" if gives_rows else "lookup"
            return "reschedule" if "rescheduling" in self.features else own
        strategy = AtRandom(self.seed, ["wind:1", "wind:2"], 150 if self.has_dynamics else 3)
        strategy.reschedules = "rescheduling" in self.features
        return strategy

    @property
    def has_dynamics(self):
        return "dynamics" in self.features

    @property
    def has_dispatch(self):
        return "dispatch" in self.features

    @property
    def end_s(self):
        """A long run is followed into the second round of its schedule."""
        return 3600 * (HOURS + 2 * ("long_runs" in self.features))

    def options(self):
        """For a replay of its random run."""
        own = {"strategy": self.strategy(), "dynamics": self.has_dynamics, "until": self.end_s}
        return {"seed": self.seed, "run": 0} | own


def features_of(seed):
    random = np.random.default_rng([seed, 3])
    features = {name for name in FEATURES if random.random() < 0.55}
    if seed >= FIRST_DISPATCHED:
        features |= {"dispatch", *(name for name in BESIDE_DISPATCH if random.random() < 0.45)}
    if seed in WITH_LIMITS:
        features.add("frequency_limits")
    if seed in WITH_ACCOUNTING:
        features.add("accounting")
    if seed in WITH_AC or seed in WITH_ACCOUNTING[4::5]:
        features.add("ac")
    return frozenset(features)


def random_mix(folder, seed):
    random = np.random.default_rng([seed, 2])
    features = features_of(seed)
    ppc = random_case(seed, (25, 70), least=2)
    sections = random_sections(seed, sites=2, hours=HOURS)
    del sections["total_error"]
    sections["schedule"] |= {"overload_price": 200}
    sections["load"]["scale"] = random.uniform(0.7, 1.4, HOURS).round(2)
    often = {"rate_per_year": 500, "repair_h": 0.7}
    sections |= {
        "units": {"on": {"gen:5": random.integers(2, size=HOURS)}, "start_time_min": 5},
        "security": {"outages": ["gen:1", "branch:1"] if random.random() < 0.5 else []},
        "outages": {"gen": often, "branch": often | {"rate_per_year": 100}, "wind": often},
        "wind_model": {"chain": "rts-gmlc"},
        "simulation": {"detection_delay_s": int(random.choice([0, 20]))},
    }
    for name, add in _ADD.items():
        if name in features:
            add(random, ppc, sections)
    study = study_of(folder, ppc, **sections)
    return Mix(seed, features, ppc, sections, study, agc_sim.schedule(study))


def _add_storage(random, _, sections):
    sections["storage"] = [
        store(
            bus,
            round(random.uniform(8, 20)),
            energy,
            initial_mwh=energy * random.choice([0, 0.5, 1]),
            efficiency=random.choice([0.85, 0.97, 1]),
            up_price=random.uniform(0.1, 3),
            down_price=random.uniform(0.1, 3),
        )
        for bus, energy in ((40, round(random.uniform(4, 15))), (10, round(random.uniform(4, 15))))
    ]
    sections["outages"]["storage"] = sections["outages"]["gen"]


def _add_links(random, ppc, _):
    """One at each spur, in either direction, with losses."""
    ends = [random.permutation(pair) for pair in ([31, 7], [40, 3])]
    ppc["dcline"] = np.array([[*pair, 1, random.uniform(3, 12), *[0] * 12, 0.03] for pair in ends])


def _add_load_errors(_, __, sections):
    bounds = {"error_low_mw": [-3] * HOURS, "error_high_mw": [3] * HOURS}
    sections["load_error"] = [{"area": area, "error_std": 0.15} | bounds for area in (1, 2)]
    sections["outages"]["load"] = sections["outages"]["gen"]


def _add_operator(random, _, sections):
    sections["operator"] = {"delay_s": int(random.choice([0, 200]))}


def _add_ramps(random, _, sections):
    sections["units"]["ramp_mw_per_min"] = random.uniform(1.5, 6, 6).round(1)
    sections["simulation"]["control_period_s"] = PERIOD_S


def _add_islanding(_, __, sections):
    sections["security"]["outages"] += SPURS
    sections["outages"] |= {name: {"rate_per_year": 5000, "repair_h": 0.5} for name in SPURS}


def _add_protection(_, __, sections):
    sections["protection"] = {"delay_s": 300, "reclose_after_s": 500}


def _add_dynamics(random, _, sections):
    sections["dynamics"] = {"steps_per_s": 4, "operator_delay_s": 120, "tie_buses": [TIE_BUS]}
    if random.random() < 0.3:
        sections["dynamics"] = {"islanded": True, "agc_integral_s": 200}


def _add_dispatched_links(random, _, sections):
    """One to the spur with the unit, and one across the ring. Actions also move them."""
    sections["link"] = [
        {"from_bus": a, "to_bus": b, "max_mw": round(random.uniform(5, 15)), "loss": loss}
        for (a, b), loss in zip(([7, 31], [15, 3]), random.permutation([0, 0.04]), strict=True)
    ]
    sections["security"]["outages"] += ["link:2"] * random.integers(2)
    sections["outages"]["link"] = {"rate_per_year": 4000, "repair_h": 0.4}


def _add_requirements(random, _, sections):
    """Of each product. Outages may take the units that one names, or leave it short."""
    requirements = [
        {"product": "primary", "mw": random.uniform(1, 4)},
        {"product": "primary", "direction": "down", "load_share": 0.01, "shortage_price": 30},
        {"area": 2, "wind_share": 0.1, "load_share": 0.03, "shortage_price": 40},
        {"units": ["gen:1", "gen:3"], "direction": "down", "mw": 1, "shortage_price": 20},
        {"product": "tertiary", "largest_unit": random.uniform(0.1, 0.6), "shortage_price": 50},
    ]
    own = {"requirement": requirements, "primary_price": 2, "tertiary_price": 0.2}
    sections["reserves"] = sections.get("reserves", {}) | own


def _add_dispatch(random, ppc, sections):
    ppc["gencost"][4, 1] = START_COST
    sections["load"]["scale"] = sections["load"]["scale"].clip(min=0.8)  # for the down reserve
    interval_min = int(random.choice([5, 10, 15]))
    sections["dispatch"] = {
        "interval_min": interval_min,
        "lead_min": int(random.choice([0, 2, interval_min, interval_min + 7])),
        "look_ahead_min": interval_min * int(random.choice([0, 0, 2])),
        "security": str(random.choice(["table", "branches", "none"])),
        "forecast": str(random.choice(["persistence", "model", "perfect"])),
        "shape": str(random.choice(["steps", "linear"])),
    }


def _add_areas(random, _, sections):
    if "dynamics" in sections:
        sections["dynamics"].pop("steps_per_s", None)  # The swings between areas need more.
        sections["dynamics"] |= {
            "areas": "grid",
            "control": str(random.choice(["joint", "by-area"])),
            "feed_forward": bool(random.integers(2)),
        }


def _add_hidden_truth(_, __, sections):
    if "dynamics" in sections:
        sections["dynamics"]["telemetry"] = {"hide_truth": True, "delay_s": 2}


def _add_misidentification(_, __, sections):
    sections["simulation"]["misidentification"] = 0.4


def _add_long_runs(_, __, sections):
    sections["simulation"]["days"] = 1


def _add_load_steps(random, _, sections):
    step = {"element": "load:3", "size_mw": round(random.uniform(5, 25)), "duration_h": 0.6}
    sections["outages"]["load_step"] = [step | {"rate_per_year": 5000}]


def _add_caps(_, __, sections):
    sections["schedule"]["curtailment_price"] = 0


def _add_frequency_limits(random, _, sections):
    """They bind in many mixes, and after outages the units that are left may not keep them."""
    dynamics = sections.get("dynamics", {})
    limits = {"rocof_hz_per_s": 0.03, "deviation_hz": 0.07, "settled_hz": 0.045}
    if dynamics.get("islanded"):
        limits = {"rocof_hz_per_s": 0.8, "deviation_hz": 1.2, "settled_hz": 0.5}
    if dynamics.get("areas"):
        limits["rocof_hz_per_s"] = 2.0
        limits["deviation_hz"] = max(limits["deviation_hz"], 0.3)
    sections["frequency_limits"] = {k: v * random.uniform(1, 1.3) for k, v in limits.items()}
    sections["security"]["outages"] = sorted({*sections["security"]["outages"], "gen:1"})


def _add_ac(random, ppc, sections):
    """Some units reach their reactive limits, and some states have no solution."""
    ppc["branch"][:, 2] = (
        random.uniform(0.1, 0.3, len(ppc["branch"])) * ppc["branch"][:, 3]
    ).round(4)
    ppc["branch"][:, 4] = 0.02
    ppc["gen"][:, 3] = random.uniform(8, 30, len(ppc["gen"])).round()
    ppc["gen"][:, 4] = -10
    ppc["bus"][:, 12] = 0.97
    sections["load"]["scale"] = sections["load"]["scale"].clip(min=0.85)  # for the down reserve
    sections["simulation"] |= {"network": "ac", "ac_interval_s": 30}


def _add_accounting(random, _, sections):
    rules = {"order_delay_s": int(random.choice([0, 130, 480])), "min_shed_s": 333, "reset_s": 400}
    sections["simulation"] |= rules
    sections["prices"] = dict.fromkeys(CHARGES, 3.0)
    if "protection" in sections:
        sections["protection"]["lockout"] = True


_ADD = {
    "storage": _add_storage,
    "links": _add_links,
    "load_errors": _add_load_errors,
    "operator": _add_operator,
    "ramps": _add_ramps,
    "islanding": _add_islanding,
    "protection": _add_protection,
    "dynamics": _add_dynamics,
    "dispatched_links": _add_dispatched_links,
    "requirements": _add_requirements,
    "dispatch": _add_dispatch,
    "areas": _add_areas,
    "hidden_truth": _add_hidden_truth,
    "misidentification": _add_misidentification,
    "long_runs": _add_long_runs,
    "load_steps": _add_load_steps,
    "caps": _add_caps,
    "frequency_limits": _add_frequency_limits,
    "ac": _add_ac,
    "accounting": _add_accounting,
}
