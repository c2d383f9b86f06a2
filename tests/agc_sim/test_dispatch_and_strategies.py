"""What strategies read, with and without a real-time dispatch, and how they act on top of one."""

import numpy as np
import pandas as pd
import pytest

import agc_sim
from agc_sim.control.built_in import BUILT_IN
from agc_sim.control.federate import EXAMPLE, Federate, telemetry
from agc_sim.examples.controller import Controller
from agc_sim.examples.receding_horizon import RecedingHorizon
from tests.support.acting import at, planned, replay
from tests.support.cases import case, line, unit, wind

LOAD_MW = np.array([90.0, 120.0, 105.0])
WIND_MW = np.array([20.0, 32.0, 14.0])
LULL = "00:12,wind_error,wind:1,-6"  # The dispatch of 00:20 is the first to know of it.
TRIP = "01:02,trip,gen:2,"  # Likewise that of 01:10.
DISPATCH = {"security": "branches"}


def two_buses(folder, dispatch=DISPATCH, **sections):
    """The line from the cheapest unit is full in hour 1."""
    stepped = [1, 0, 0, 3, 0, 50, 40, 1250, 80, 2850]  # 30 a MWh up to 40 MW, and then 40
    units = [unit(1, 150, 10, quadratic=0.02, fixed=7), unit(2, 80, cost=stepped), unit(2, 90, 50)]
    usual = {
        "load": {"scale": LOAD_MW / 100},
        "wind": [wind(2, 40, WIND_MW, [-8] * 3, [8] * 3)],
        "schedule": {"bounds": "given"},
        "security": {"outages": ["gen:2"]},
        "wind_model": {"chain": "rts-gmlc"},
        "dispatch": dispatch,
    }
    return planned(folder, case({1: 0, 2: 100}, units, [line(1, 2, rating=80)]), **usual | sections)


@pytest.fixture(scope="module")
def dispatched(tmp_path_factory):
    return two_buses(tmp_path_factory.mktemp("dispatched"))


@pytest.fixture(scope="module")
def hourly(tmp_path_factory):
    return two_buses(tmp_path_factory.mktemp("hourly"), None)


class Reading(agc_sim.Strategy):
    """Follows the table, and keeps what ``read`` gives each time that it is asked for rows."""

    def __init__(self, read):
        self.read = read
        self.seen = {}

    def rows(self, now):
        self.seen[now.time_s] = self.read(now)
        return now.table()


class ReadingAlways(Reading):
    rows = agc_sim.Strategy.rows

    def correction(self, now):
        self.seen[now.time_s] = self.read(now)


def read(folder, study_and_plan, what, *events, by=Reading, **options):
    """The replay, and by time what a strategy read."""
    strategy = by(what)
    return replay(folder, study_and_plan, *events, strategy=strategy, **options), strategy.seen


def everything(now):
    names = [name for name in dir(now) if not name.startswith("_")]
    seen = {name: getattr(now, name) for name in names if not callable(getattr(now, name))}
    return seen | {"table": now.table(), "preview": now.preview(), "relief": vars(now.relief())}


class TestWhatStrategiesRead:
    def test_costs_and_ramps_are_those_of_the_case(self, tmp_path):
        system = two_buses(tmp_path, None, units={"ramp_mw_per_min": [3, 2, 5]})
        outputs_mw = [[50, 20, 10], [100, 40, 0]]

        def costs(now):
            return now.cost_per_h(outputs_mw), now.marginal_cost(outputs_mw), now.ramp_mw_per_min

        per_h, marginal, ramp_mw_per_min = read(tmp_path, system, costs)[1][0]
        assert per_h == pytest.approx(np.array([[557, 650, 500], [1207, 1250, 0]]))
        assert marginal == pytest.approx(np.array([[12, 30, 50], [14, 40, 50]]))
        assert ramp_mw_per_min.tolist() == pytest.approx([3, 2, 5])

    def test_without_a_dispatch_they_read_the_schedule(self, tmp_path, hourly):
        _, plan = hourly
        now = read(tmp_path, hourly, everything, LULL, by=ReadingAlways)[1][3600]
        assert now["plants"] == ("wind:1",)
        assert now["plant_forecast_mw"][:, 0] == pytest.approx(WIND_MW)
        assert now["plant_output_mw"] == pytest.approx([32 - 6])
        assert now["load_forecast_mw"][:, 0] == pytest.approx(LOAD_MW)
        assert now["base_points_mw"] == pytest.approx(plan.dispatch.query("hour == 1")["p_mw"])
        prices = plan.prices.pivot(index="hour", columns="bus", values="price")
        assert prices.loc[1, 1] < prices.loc[1, 2]
        buses = {"gen:1": 1, "gen:2": 2, "gen:3": 2, "load:2": 2, "wind:1": 2}
        np.testing.assert_equal(now["prices"], {id: prices[bus] for id, bus in buses.items()})

    def test_the_present_hour_holds_the_dispatch(self, tmp_path, dispatched):
        _, plan = dispatched
        day, seen = read(tmp_path, dispatched, everything, LULL, TRIP)
        assert list(seen) == sorted([*range(0, 3 * 3600, 300), 3720])
        scheduled_mw = plan.dispatch.pivot(index="hour", columns="unit", values="p_mw").to_numpy()
        day_ahead = plan.prices.query("bus == 2")["price"].to_numpy()
        real_time = day.prices.query("bus == 2").set_index("time_s")["price"]
        for time_s, now in seen.items():
            hour = time_s // 3600
            others = np.arange(3) != hour
            base_points_mw = at(day.base_points, time_s).to_numpy() * now["connected"]
            assert now["base_points_mw"] == pytest.approx(base_points_mw)
            assert now["p_mw"][hour] == pytest.approx(base_points_mw)
            assert now["p_mw"][others] == pytest.approx((scheduled_mw * now["connected"])[others])
            assert now["prices"]["load:2"][hour] == at(real_time, time_s)
            assert now["prices"]["load:2"][others] == pytest.approx(day_ahead[others])
            expected_mw = WIND_MW - 6 * (time_s >= 1200) * ~others
            assert now["plant_forecast_mw"][:, 0] == pytest.approx(expected_mw)

    def test_error_and_loss_are_what_the_base_points_leave(self, tmp_path, dispatched):
        def left_mw(now):
            return now.error_mw, now.lost_mw[now.hour]

        day, seen = read(tmp_path, dispatched, left_mw, LULL, TRIP)
        lost_mw = day.base_points.loc[3600, "gen:2"]
        assert lost_mw > 1
        wanted = {900: (-6, 0), 1200: (0, 0), 3720: (0, lost_mw), 3900: (0, lost_mw), 4200: (0, 0)}
        for time_s, wanted_mw in wanted.items():
            assert seen[time_s] == pytest.approx(wanted_mw, abs=1e-6)

    def test_the_load_forecast_has_the_steps_that_the_dispatch_knows(self, tmp_path, dispatched):
        step = "00:12,load_step,load:2,5"
        _, seen = read(tmp_path, dispatched, lambda now: now.load_forecast_mw[:, 0], step)
        assert seen[900] == pytest.approx(LOAD_MW)
        assert seen[1200] == pytest.approx([95, 120, 105])

    @pytest.mark.parametrize("system", ["hourly", "dispatched"])
    def test_with_dynamics_plants_are_metered_in_a_batch_too(self, tmp_path, request, system):
        study, plan = request.getfixturevalue(system)
        in_batch = Reading(
            lambda now: now.measured and [*now.measured.output_mw, *now.plant_output_mw]
        )
        study = agc_sim.load_study(study.source, {"outages.gen.rate_per_year": 5000})
        agc_sim.simulate(study, plan, runs=1, dynamics=True, strategy=in_batch)
        day = agc_sim.replay(study, plan, run=0, dynamics=True, strategy=Reading(lambda _: 0))
        assert len(in_batch.seen) > 1
        for time_s in in_batch.seen.keys() - {0}:
            assert in_batch.seen[time_s] == pytest.approx(day.generation.loc[time_s - 1].tolist())


@pytest.mark.parametrize(
    ("dispatch", "dynamics"),
    [
        (None, None),
        ({"look_ahead_min": 30, "lead_min": 0, "forecast": "model"}, None),
        ({"shape": "linear", "lead_min": 0}, {"agc_period_s": 30}),
        ({"lead_min": 0}, {"agc_period_s": 30, "telemetry": {"hide_truth": True}}),
        ({"lead_min": 0, "forecast": "perfect"}, None),
    ],
)
def test_only_a_perfect_forecast_shows_the_future(tmp_path, dispatch, dynamics):
    system = two_buses(tmp_path, dispatch, dynamics=dynamics)
    later = ["00:30:01,wind_error,wind:1,7", "00:30:01,trip,gen:1,", "00:30:01,load_step,load:2,9"]
    options = {"by": ReadingAlways, "dynamics": bool(dynamics), "until": "00:40"}
    _, calm = read(tmp_path, system, everything, LULL, **options)
    _, eventful = read(tmp_path, system, everything, LULL, *later, **options)
    is_perfect = dispatch and dispatch.get("forecast") == "perfect"
    for time_s in [time_s for time_s in calm if time_s < 1801 - bool(is_perfect)]:
        np.testing.assert_equal(eventful[time_s], calm[time_s])
    assert eventful[max(eventful)]["outages"] == ("gen:1",)
    if is_perfect:
        assert eventful[1800]["plant_forecast_mw"][0] == pytest.approx(20 + 7 - 13 / 300)


class TestActingOnTop:
    @pytest.mark.parametrize("dynamics", [False, True])
    def test_rows_that_are_the_table_play_lookup(self, tmp_path, dynamics):
        system = two_buses(tmp_path, {"security": "table"})
        options = {"dynamics": dynamics, "until": "01:30"}
        own, _ = read(tmp_path, system, lambda _: None, LULL, TRIP, **options)
        table = replay(tmp_path, system, LULL, TRIP, **options)
        assert (own.generation - table.generation).abs().max(axis=None) < 1e-6

    @pytest.mark.parametrize("strategy", [*BUILT_IN, RecedingHorizon])
    def test_each_strategy_covers_the_gap_until_the_dispatch_does(
        self, tmp_path, dispatched, strategy
    ):
        day = replay(tmp_path, dispatched, LULL, TRIP, strategy=strategy)
        correction_mw = day.generation.filter(like="gen").sum(axis=1)
        correction_mw -= day.base_points.sum(axis=1).reindex(day.steps.index, method="ffill")
        assert at(correction_mw, 900) == pytest.approx(6)
        assert day.totals["deficit_mwh"] == pytest.approx(0, abs=1e-6)
        for time_s in (1200, 4200, 7200):
            outputs_mw = at(day.generation, time_s).filter(like="gen").tolist()
            assert outputs_mw == pytest.approx(day.base_points.loc[time_s].tolist(), abs=1e-6)

    def test_remembered_answers_expire_with_their_dispatch(self, tmp_path):
        class Levelling(agc_sim.Strategy):
            """It depends on the base points."""

            def start(self):
                self.calls = 0

            def correction(self, now):
                self.calls += 1
                return (now.base_points_mw.mean() - now.base_points_mw) / 20

        system = two_buses(
            tmp_path, DISPATCH | {"shape": "linear"}, simulation={"control_period_s": 60}
        )
        remembered = Levelling()
        remembered.memoryless = True
        asked = Levelling()
        days = [replay(tmp_path, system, strategy=each) for each in (remembered, asked)]
        pd.testing.assert_frame_equal(days[0].generation, days[1].generation)
        assert (remembered.calls, asked.calls) == (36, 180)


class TestAgents:
    @pytest.mark.parametrize("dynamics", [False, True])
    def test_observations_hold_the_dispatch(self, tmp_path, dynamics):
        system = two_buses(tmp_path, DISPATCH, dynamics={"agc_period_s": 10})
        layout = agc_sim.make_env(*system, dynamics).observation_layout
        seen = {}

        def decide(observation):
            parts = {name: observation[where] for name, where in layout.items()}
            seen[round(3 * 3600 * parts["time"][0])] = parts
            return np.zeros(3)

        day = replay(
            tmp_path, system, LULL, TRIP, strategy=agc_sim.Policy(decide), dynamics=dynamics
        )
        for time_s, hour, next_hour in ((2700, 0, 1), (6000, 1, 2), (9000, 2, 0)):
            parts = seen[time_s]
            base_points_mw = day.base_points.loc[time_s].tolist()
            assert parts["dispatch"] * [150, 80, 90] == pytest.approx(base_points_mw, abs=1e-4)
            assert parts["load"] * 120 == pytest.approx(LOAD_MW[[hour, next_hour]])
            assert parts["forecast"] * 40 == pytest.approx([WIND_MW[hour] - 6])
            assert [*parts["error"], *parts["lost"]] == pytest.approx([0, 0], abs=1e-6)
            assert parts.get("estimate", 0) == pytest.approx(0, abs=0.01)
        assert seen[3900]["lost"] * 120 == pytest.approx([day.base_points.loc[3600, "gen:2"]])

    def test_shares_to_cut_are_of_the_present_load_and_wind(self, tmp_path, dispatched):
        cutting = agc_sim.Policy(lambda _: [0, 0, 0, 0.1, 0.25], shedding=True, caps=True)
        day = replay(tmp_path, dispatched, strategy=cutting)
        for hour in range(3):
            step = at(day.steps, 3600 * hour + 1800)
            assert step["deficit_mw"] == pytest.approx(0.1 * LOAD_MW[hour])
            assert at(day.generation, 3600 * hour + 1800)["wind:1"] <= 0.75 * WIND_MW[hour] + 1e-6

    def test_an_agent_is_asked_at_each_dispatch(self, tmp_path):
        system = two_buses(tmp_path, DISPATCH, wind_model={"chain": "germany"})
        assert agc_sim.make_env(*system).period_s == 300


class ExampleInProcess(agc_sim.Strategy):
    replaces_agc = True

    def start(self):
        self.controller = Controller()

    def correction(self, now):
        return np.array(self.controller.set_points(telemetry(now))) - now.scheduled_mw


class TestOutsideControllers:
    def test_the_published_schedule_ramps_to_each_base_point(self, tmp_path, dispatched):
        options = {"by": ReadingAlways, "dynamics": True, "until": "00:45"}
        day, seen = read(tmp_path, dispatched, telemetry, LULL, **options)
        published_mw = np.array([each["schedule_mw"][0] for each in seen.values()])
        base_points_mw = day.base_points["gen:1"]
        assert np.ptp(base_points_mw) > 5
        reached_s = base_points_mw.index + 299
        assert published_mw == pytest.approx(np.interp(list(seen), reached_s, base_points_mw))

    @pytest.mark.long
    def test_over_helics_as_in_one_process(self, tmp_path, dispatched):
        apart, together = (
            replay(tmp_path, dispatched, LULL, dynamics=True, until="00:45", strategy=strategy)
            for strategy in (Federate(EXAMPLE, timeout_s=20), ExampleInProcess)
        )
        assert "fallback" not in set(apart.events["action"])
        assert apart.generation.equals(together.generation)
        settled_mw = apart.generation.iloc[-1].filter(like="gen").tolist()
        assert settled_mw == pytest.approx(apart.base_points.iloc[-1].tolist(), abs=0.05)

    @pytest.mark.parametrize("dynamics", [False, True])
    def test_pacing_changes_nothing(self, tmp_path, dispatched, dynamics):
        free, paced = (
            replay(tmp_path, dispatched, LULL, dynamics=dynamics, until="00:30", realtime=speed)
            for speed in (None, 7000)
        )
        assert paced.timing["ticks"] == 3
        assert paced.base_points.equals(free.base_points)
        assert paced.flows.equals(free.flows.reindex(paced.flows.index, method="ffill"))
