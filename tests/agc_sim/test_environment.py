"""The Gymnasium environment, and policies as strategies."""

import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import agc_sim
from tests.support.cases import case, line, store, study_of, unit, wind, write_events

HARSH = {
    "load.scale": [0.9, 1.0],
    "wind.1.forecast_mw": [22, 18],
    "outages.rate_scale": 20,
    "simulation.detection_delay_s": 40,
    "storage": [store(22, 10, 8)],
}
PERIOD = {"simulation.control_period_s": 300, "units.ramp_mw_per_min": 5}
MODES = {
    "plain": ({}, False),
    "ramps": (PERIOD, False),
    "operator": (PERIOD | {"operator.delay_s": 200, "protection.delay_s": 120}, False),
    "dynamics": ({"dynamics.agc_period_s": 10, "dynamics.load_noise": 0.01}, True),
    "dispatch": (PERIOD | {"dispatch.interval_min": 15, "dispatch.security": "branches"}, False),
}
EVERYTHING = {"shedding": True, "caps": True, "storage": True}


@pytest.fixture(scope="module", params=MODES)
def mode(request):
    overrides, dynamics = MODES[request.param]
    study = agc_sim.load_study("congested", HARSH | overrides)
    return study, agc_sim.schedule(study), dynamics


def episode(env, decide, seed=3, run=None):
    """Its observations, its rewards, and all that the last step gave."""
    observation, _ = env.reset(seed=seed, options=None if run is None else {"run": run})
    observations = [observation]
    rewards = []
    while True:
        observation, reward, terminated, truncated, info = env.step(decide(observation))
        observations.append(observation)
        rewards.append(reward)
        if terminated or truncated:
            return np.array(observations), rewards, (terminated, truncated, info)


def always(env, value=0.0):
    return lambda _: np.full(env.action_space.shape, value)


def test_check_env_has_no_warning(mode):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(agc_sim.make_env(*mode, **EVERYTHING))


def test_zeros_play_lookup_and_rewards_add_up_to_its_cost(mode):
    study, plan, dynamics = mode
    runs = agc_sim.simulate(study, plan, runs=4, seed=3, dynamics=dynamics).runs
    env = agc_sim.make_env(*mode, **EVERYTHING)
    assert runs["outages"].sum() > 4
    for run, row in runs.iterrows():
        observations, rewards, (terminated, truncated, info) = episode(env, always(env), run=run)
        assert info["totals"] == pytest.approx(row.to_dict(), rel=1e-9, abs=1e-9)
        assert sum(rewards) == pytest.approx(-row["operating_cost"], rel=1e-9)
        assert (len(rewards), terminated, truncated) == (7200 // env.period_s, False, True)
        assert all(map(env.observation_space.contains, observations))


@pytest.mark.parametrize("options", [EVERYTHING | {"scale": 0.1}, {"table": False, "scale": 0.2}])
def test_a_policy_plays_as_it_did_in_the_environment(mode, options):
    study, plan, dynamics = mode
    env = agc_sim.make_env(*mode, **options)
    shape = env.action_space.shape + env.observation_space.shape
    weights = np.random.default_rng(0).normal(size=shape) / 50
    policy = agc_sim.Policy(lambda seen: weights @ seen, **options)
    row = agc_sim.simulate(
        study, plan, runs=2, seed=3, strategy=policy, dynamics=dynamics
    ).runs.iloc[1]
    assert episode(env, policy.decide, run=1)[2][2]["totals"] == row.to_dict()
    assert (
        row["operating_cost"] != episode(env, always(env), run=1)[2][2]["totals"]["operating_cost"]
    )


def test_compare_stress_and_what_if_take_a_policy():
    study = agc_sim.load_study("congested", HARSH)
    plan = agc_sim.schedule(study)
    idle = agc_sim.Policy(lambda _: np.zeros(6), name="idle")
    eager = agc_sim.Policy(lambda _: np.ones(6), name="eager")
    comparison = agc_sim.compare(study, plan, strategies=["lookup", idle, eager], runs=20)
    change = comparison.differences.set_index(["strategy", "metric"])["mean"]
    assert change["idle", "operating_cost"] == 0
    assert change["eager", "deficit_mwh"] < 0
    found = [agc_sim.stress(study, plan, strategy=s, depth=1, hours=[1]) for s in ("lookup", idle)]
    assert found[0].tried == found[1].tried > 40
    day = agc_sim.replay(study, plan)
    fork = day.fork("01:00", strategy=eager).fork
    assert fork.generation.loc[:3599].equals(day.generation.loc[:3599])
    assert not np.allclose(fork.generation.loc[3600], day.generation.loc[3600])


@pytest.fixture(scope="module")
def spur(tmp_path_factory):
    """A cheap unit sends 80 MW over a line of 100 MW, to a load of 100 MW with wind and a store."""
    folder = tmp_path_factory.mktemp("spur")
    ppc = case({1: 0, 2: 100}, [unit(1, 200, 10), unit(2, 100, 30)], [line(1, 2, rating=100)])
    study = study_of(
        folder,
        ppc,
        wind=[wind(2, 50, [20], [0], [0])],
        wind_model={"error_scale": 0},
        storage=[store(2, 10, 100, efficiency=1)],
        schedule={"bounds": "given"},
        security={"outages": []},
        outages={"rate_scale": 0},
        simulation={"control_period_s": 1800},
    )
    return study, agc_sim.schedule(study)


@pytest.mark.parametrize(
    ("action", "cost_per_h"),
    [
        ([0, 0, 0, 0, 0], 800),
        ([-0.1, 0.2, 0, -1, -1], 60 * 10 + 20 * 30),
        ([-0.05, 0, 0.5, 0, 0], 70 * 10),
        ([-0.05, 0, 0, 0.1, 0], 70 * 10 + 10 * 10_000),
        ([0, 0.05, 0, 0, 0.25], 80 * 10 + 5 * 30),
        ([-0.4, 7, 0, 0, 0], 80 * 30),
    ],
)
def test_what_each_part_of_the_action_does(spur, action, cost_per_h):
    env = agc_sim.make_env(*spur, **EVERYTHING)
    env.reset(seed=0)
    assert env.action_names == ("gen:1", "gen:2", "storage:1", "load:2", "wind:1")
    assert env.step(np.array(action))[1] == pytest.approx(-cost_per_h / 2)
    assert env.step(np.zeros(5))[1] == pytest.approx(-800 / 2)


def test_the_observation_has_its_documented_layout(spur):
    env = agc_sim.make_env(*spur, storage=True)
    env.reset(seed=0)
    observation, *_ = env.step(np.array([-0.15, 0.2, 0.5]))
    parts = {name: len(observation[where]) for name, where in env.observation_layout.items()}
    expected = {
        "time": [0.5],
        "imbalance": [0],
        "error": [0],
        "output": [50 / 200, 20 / 100, 1],
        "loading": [0.5],
        "stored": [0.45],
        "load": [1, 1],
        "forecast": [0.4],
        "lost": [0],
        "dispatch": [0.4, 0, 0],
        "reserve_up": [0, 0, 0],
        "reserve_down": [0, 0, 0],
        "running": [1, 1, 1],
        "in_service": [1],
    }
    assert list(parts.items()) == [(name, len(values)) for name, values in expected.items()]
    assert observation.tolist() == pytest.approx(np.hstack(list(expected.values())), abs=1e-6)


def test_an_outage_shows_in_the_statuses_only_once_it_is_detected(demo, tmp_path):
    study = agc_sim.load_study(
        "demo", {"simulation.detection_delay_s": 500} | {"simulation.control_period_s": 300}
    )
    layout = agc_sim.make_env(study, demo[1]).observation_layout
    seen = []
    policy = agc_sim.Policy(lambda observation: seen.append(observation) or np.zeros(6))
    events = write_events(tmp_path, "00:01,trip,gen:2,", "00:01,trip,branch:5,")
    agc_sim.replay(study, demo[1], events=events, strategy=policy, until=900)
    assert [each[layout["running"]][1] for each in seen] == [1, 1, 0]
    assert [each[layout["in_service"]][4] for each in seen] == [1, 1, 0]
    assert [each[layout["lost"]][0] > 1e-6 for each in seen] == [False, False, True]


def test_with_dynamics_an_action_adds_power_until_the_integral_undoes_it(tmp_path):
    study = agc_sim.load_study(
        "two-area", {"dynamics.agc_period_s": 1, "dynamics.agc_integral_s": 8}
    )
    policy = agc_sim.Policy(lambda _: [0.02, 0])
    day = agc_sim.replay(study, agc_sim.schedule(study), dynamics=True, strategy=policy, until=90)
    assert day.set_points.iloc[0].tolist() == pytest.approx([520, 500], abs=0.01)
    assert day.set_points.iloc[-1].tolist() == pytest.approx([500, 500], abs=0.01)


def test_a_collapse_terminates_and_pays_for_the_blackout():
    study = agc_sim.load_study("two-area")
    env = agc_sim.make_env(study, agc_sim.schedule(study), dynamics=True, table=False)
    _, rewards, (terminated, truncated, info) = episode(env, always(env, -1))
    assert (terminated, truncated, info["totals"]["collapsed"]) == (True, False, 1)
    assert len(rewards) < 10
    assert sum(rewards) == pytest.approx(-info["totals"]["operating_cost"])
    assert sum(rewards) == pytest.approx(-1000 * 10_000, rel=0.01)


def test_a_deep_copy_goes_on_as_the_original_does():
    env = agc_sim.make_env("storm-v1")
    env.reset(seed=1)
    action = np.full(6, 0.02)
    env.step(action)
    other = copy.deepcopy(env)
    rewards = [env.step(action)[1] for _ in range(40)]
    assert [other.step(action)[1] for _ in range(40)] == rewards


def test_it_can_be_pickled_outside_an_episode(mode):
    def first_rewards(env):
        start = env.reset()[1]
        return start, [env.step(np.full(env.action_space.shape, 0.02))[1] for _ in range(2)]

    env = agc_sim.make_env(*mode, scale=0.5, **EVERYTHING)
    other = pickle.loads(pickle.dumps(env))
    for each in (env, other):
        episode(each, lambda _: np.zeros(env.action_space.shape))
    later = pickle.loads(pickle.dumps(env))
    assert first_rewards(env) == first_rewards(other) == first_rewards(later)
    env.reset()
    with pytest.raises(pickle.PicklingError, match="episode that has started"):
        pickle.dumps(env)


def test_a_task_can_be_pickled_with_its_wrappers():
    for env in (agc_sim.make_env("storm-v1"), gymnasium.make("agc_sim.envs:agc-sim/storm-v1")):
        other = pickle.loads(pickle.dumps(env))
        assert other.spec.id == env.spec.id
        assert np.array_equal(other.reset(seed=1)[0], env.reset(seed=1)[0])


def test_a_campaign_is_not_resumed_with_other_weights(demo, tmp_path):
    def play(value, **options):
        policy = agc_sim.Policy(lambda _: np.full(6, value))
        return agc_sim.simulate(*demo, runs=2, strategy=policy, out=tmp_path, **options)

    assert play(0.1).runs.equals(play(0.1, resume=True).runs)
    with pytest.raises(agc_sim.InputError, match="was made from another study, schedule, strategy"):
        play(0.2, resume=True)


def test_resets_go_through_the_runs_of_a_seed(demo):
    env = agc_sim.make_env(*demo)
    picks = [{"seed": 5}, {}, {"options": {"run": 17}}, {}, {"seed": 6}]
    infos = [env.reset(**pick)[1] for pick in picks]
    assert [(each["seed"], each["run"]) for each in infos] == [
        (5, 0),
        (5, 1),
        (5, 17),
        (5, 18),
        (6, 0),
    ]


@pytest.mark.parametrize("kind", ["sync", "async"])
def test_vector_environments(kind):
    envs = gymnasium.make_vec("agc_sim.envs:agc-sim/congestion-v1", 2, kind)
    plan = agc_sim.load_schedule("congestion-v1")
    envs.reset(seed=7)
    steps = [envs.step(np.zeros((2, 6))) for _ in range(72 + 2)]
    envs.close()
    expected = [agc_sim.simulate(plan.study, plan, runs=1, seed=seed).runs for seed in (7, 8)]
    assert steps[71][3].all()
    assert steps[71][4]["totals"]["operating_cost"].tolist() == pytest.approx(
        [runs["operating_cost"][0] for runs in expected]
    )
    assert steps[72][4]["run"].tolist() == [1, 1]


@pytest.mark.long
def test_gymnasium_makes_any_study_in_a_new_process():
    code = """if True:
        import agc_sim, gymnasium
        plan = agc_sim.load_schedule("storage-v1")
        name = "agc_sim.envs:agc-sim/study-v1"
        env = gymnasium.make(name, study=plan.study, plan=plan, caps=True)
        print(env.action_space.shape)
    """
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "(7,)\n"


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([0, np.nan, 0, 0, 0, 0], "holds NaN or infinity for gen:2"),
        (np.zeros((1, 6)), r"has shape \(1, 6\); give shape \(6,\)"),
        ("up", "is not numbers"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(demo, action, message):
    env = agc_sim.make_env(*demo)
    expected = episode(env, always(env))[1][0]
    env.reset(seed=3)
    with pytest.raises(agc_sim.InputError, match=f"action: {message}"):
        env.step(action)
    assert env.step(np.zeros(6))[1] == expected
    with pytest.raises(agc_sim.StrategyError, match=f"run 0, at 00:00: its action {message}"):
        agc_sim.simulate(*demo, runs=1, strategy=agc_sim.Policy(lambda _: action))


def test_other_mistakes_are_refused(demo):
    env = agc_sim.make_env(*demo)
    with pytest.raises(agc_sim.InputError, match="call reset"):
        env.step(np.zeros(6))
    episode(env, always(env))
    with pytest.raises(agc_sim.InputError, match="it has ended; call reset"):
        env.step(np.zeros(6))
    with pytest.raises(agc_sim.InputError, match="has no key 'runs'"):
        env.reset(options={"runs": 1})
    with pytest.raises(agc_sim.InputError, match="'congestion' is unknown.*congestion-v1"):
        agc_sim.make_env("congestion")
    with pytest.raises(agc_sim.InputError, match="plan: is a NoneType; get one from schedule"):
        agc_sim.make_env(demo[0])
    with pytest.raises(agc_sim.InputError, match="caps: is 2; give True or False"):
        agc_sim.make_env(*demo, caps=2)
    with pytest.raises(agc_sim.InputError, match="scale: is 0; give a share"):
        agc_sim.make_env(*demo, scale=0)
    with pytest.raises(agc_sim.InputError, match="dynamics.agc: is false.*table=False"):
        agc_sim.make_env(agc_sim.load_study("demo", {"dynamics.agc": False}), demo[1], True)
