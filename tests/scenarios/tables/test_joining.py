"""Files that follow each other in time are one site, and files of the same time are several."""

import numpy as np
import pandas as pd
import pytest

import agc_sim
from agc_sim.analyses.histories import read_records

HOURS = pd.date_range("2021-12-12", periods=960, freq="h")
FORECAST = 100 + np.arange(960) % 50
ACTUAL = FORECAST + np.random.default_rng(1).integers(-20, 20, 960)


@pytest.fixture
def part(write):
    def save(name, rows, area="Z", offset=0):
        values = {"Area": area, "Day-ahead (MW)": FORECAST, "Actual (MW)": ACTUAL + offset}
        return write(pd.DataFrame(values, HOURS.rename("MTU (CET/CEST)"))[rows].to_csv(), name)

    return save


@pytest.mark.parametrize("capacity_mw", [200, [200, 200]])
@pytest.mark.parametrize("end", [480, 504], ids=["end to end", "a day in both"])
def test_a_file_for_each_year_is_one_site(part, capacity_mw, end, caplog):
    years = [part("2022.csv", slice(480, None)), part("2021.csv", slice(end))]
    (record,) = read_records(years, None, capacity_mw, {})
    assert record.error == pytest.approx((ACTUAL - FORECAST) / 200)
    assert "joined as one site" in caplog.text


def test_the_fit_is_that_of_the_whole_history(part):
    years = [part("2021.csv", slice(480)), part("2022.csv", slice(480, None))]
    fits = [
        agc_sim.fit_wind(files, capacity_mw=200) for files in (years, part("all.csv", slice(None)))
    ]
    pd.testing.assert_frame_equal(*(fit.match.drop(columns="series") for fit in fits))


def test_time_between_files_is_a_gap_and_capacity_may_grow(part):
    years = [part("2021.csv", slice(400)), part("2022.csv", slice(480, None))]
    (record,) = read_records(years, None, [200, 400], {})
    assert np.flatnonzero(~record.known).tolist() == list(range(400, 480))
    assert record.level[[0, -1]] == pytest.approx([FORECAST[0] / 200, FORECAST[-1] / 400])


def test_two_sites_of_two_years_each(part):
    halves = (slice(480), slice(480, None))
    files = [part(f"{a}{n}.csv", rows, a) for n, rows in enumerate(halves) for a in "NS"]
    records = read_records(files, None, [200, 300], {})
    assert [(r.name, r.known.sum(), r.capacity_mw[-1]) for r in records] == [
        ("total", 960, 500),
        ("N0", 960, 200),
        ("S0", 960, 300),
    ]


def test_other_areas_are_not_joined(part):
    files = [part("a.csv", slice(480), "N"), part("b.csv", slice(480, None), "S")]
    with pytest.raises(agc_sim.InputError, match="shares no period"):
        read_records(files, None, [200, 200], {})


def test_files_that_differ_at_the_same_times_are_two_sites(part, caplog):
    files = [part("a.csv", slice(900)), part("b.csv", slice(60, None), offset=1)]
    assert [r.name for r in read_records(files, None, [200, 200], {})] == ["total", "a", "b"]
    assert "only the 840 of its 900 steps that all sites share" in caplog.text


@pytest.mark.parametrize("rows", [slice(100, 800), slice(800), slice(100, None)])
def test_a_file_within_another_is_no_second_site(part, rows):
    files = [part("some.csv", rows), part("all.csv", slice(None))]
    (record,) = read_records(files, None, [200, 200], {})
    assert record.error == pytest.approx((ACTUAL - FORECAST) / 200)


def test_a_file_may_fill_the_gap_in_another(part):
    is_missing = (np.arange(960) // 100) == 3
    files = [part("most.csv", ~is_missing), part("rest.csv", is_missing)]
    assert agc_sim.read_wind(files)["actual_mw"].tolist() == ACTUAL.tolist()


def test_a_revised_value_makes_no_second_site(part):
    later = part("later.csv", slice(60, None), offset=np.arange(960) == 70)
    with pytest.raises(agc_sim.InputError, match="not at 2021-12-14 21:00 UTC; remove the shared"):
        read_records([part("earlier.csv", slice(900)), later], None, [200, 200], {})
    (record,) = read_records([part("earlier.csv", slice(60)), later], None, [200, 200], {})
    assert record.known.all()
