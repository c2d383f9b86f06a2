"""Reports on a horizon of many days."""

import numpy as np
import pandas as pd
import pytest

import agc_sim
from agc_sim.pages.charts import MOST_HOURS
from tests.support.cases import case, line, study_of, unit, wind

HOURS = MOST_HOURS + 30


@pytest.fixture(scope="module")
def long(tmp_path_factory):
    ppc = case({1: 0, 2: 100}, [unit(1, 200, 10), unit(2, 200, 30)], [line(1, 2)])
    study = study_of(
        tmp_path_factory.mktemp("long"),
        ppc,
        load={"scale": np.resize([0.5, 1.0], HOURS)},
        wind=[wind(2, 20, *np.full((3, HOURS), [[10], [-5], [5]]))],
        security={"outages": []},
        schedule={"bounds": "given"},
        outages={"gen": {"rate_per_year": 200}},
    )
    return study, agc_sim.schedule(study)


def test_the_dispatch_is_drawn_as_daily_means(long):
    (load,) = [trace for trace in long[1].plot().data if trace.name == "load"]
    assert list(load.x) == list(range(0, HOURS, 24))
    assert load.y == pytest.approx(75)


def test_the_risk_is_drawn_for_the_worst_hour_of_each_day(long):
    result = agc_sim.simulate(*long, runs=10)
    (deficit,) = [trace for trace in result.plot().data if trace.name == "deficit"]
    chances = result.hours.query("metric == 'p_deficit'")["mean"].to_numpy()
    assert deficit.y == pytest.approx(100 * np.maximum.reduceat(chances, range(0, HOURS, 24)))


def test_the_exported_table_has_each_hours_rows(long, tmp_path):
    long[1].export(tmp_path / "tables")
    table = pd.read_csv(tmp_path / "tables" / "table.csv")
    assert table["hour"].tolist() == np.repeat(range(HOURS), 2).tolist()
    assert table["d_up"].tail(2).tolist() == pytest.approx(
        long[1].table(HOURS - 1)["d_up"].tolist()
    )
