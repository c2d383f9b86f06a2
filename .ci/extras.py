"""Use the extras briefly. With dask and gym, the costs must be those of a plain simulation."""

import numpy as np
from distributed import Client, LocalCluster

import agc_sim


def main() -> None:
    study = agc_sim.load_study("demo")
    plan = agc_sim.schedule(study)
    expected = agc_sim.simulate(study, plan, runs=20, seed=1).runs

    in_ac = agc_sim.replay(agc_sim.load_study("demo", {"simulation.network": "ac"}), plan)
    assert in_ac.totals["losses_mwh"] > 0
    assert in_ac.totals["unsolved_h"] == 0

    cluster = LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        assert agc_sim.simulate(study, plan, runs=20, seed=1, workers=client).runs.equals(expected)

    env = agc_sim.make_env(study, plan)
    env.reset(seed=1)
    has_ended = False
    while not has_ended:
        _, _, terminated, truncated, info = env.step(np.zeros(env.action_space.shape))
        has_ended = terminated or truncated
    assert np.isclose(info["totals"]["operating_cost"], expected["operating_cost"][0])


if __name__ == "__main__":  # Dask's worker imports this file.
    main()
