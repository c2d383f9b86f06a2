"""What a study with no schedule is told would help, followed as it is written."""

import json
import re

import pytest

import agc_sim
from tests.support.cases import case, line, study_of, unit, wind

ONLY_BRANCHES = {"outages": ["branch"]}


def remedies(study):
    with pytest.raises(agc_sim.InfeasibleError) as error:
        agc_sim.schedule(study)
    return [row.strip() for row in str(error.value).split("What would help:\n")[1].splitlines()]


def twin_lines(**ratings):
    """One of two lines cannot carry the load alone."""
    lines = [line(1, 2, rating=60, **ratings), line(1, 2, rating=60, **ratings)]
    return case({1: 0, 2: 80}, [unit(1, 200)], lines)


def test_a_feeder_is_told_every_outage_that_cuts_off_its_supply(tmp_path):
    lines = [line(1, 2), line(2, 3), line(3, 4)]
    feeder = case({1: 0, 2: 0, 3: 30, 4: 5}, [unit(1, 99), unit(3, 9)], lines)
    sections = {"wind": [wind(4, 1, [0.5])]}
    with pytest.raises(agc_sim.InfeasibleError, match=r"branch:2 .* out \(it cuts off gen:1\)"):
        agc_sim.schedule(study_of(tmp_path, feeder, **sections))
    more_units, leaving_out = remedies(study_of(tmp_path, feeder, **sections))
    assert more_units == "more units in service, or in the AGC"
    named = json.loads("[" + re.search(r"add (.*) to security.exclude", leaving_out)[1] + "]")
    assert sorted(named) == ["branch:1", "branch:2", "gen:1"]
    assert agc_sim.schedule(study_of(tmp_path, feeder, security={"exclude": named}, **sections))


def test_a_rating_is_offered_only_if_the_branch_has_a_higher_one(tmp_path):
    grid = twin_lines(c_rating=90)
    offered = remedies(study_of(tmp_path, grid, security=ONLY_BRANCHES))
    assert [remedy for remedy in offered if "rating" in remedy] == ['security.rating = "C"']
    assert agc_sim.schedule(study_of(tmp_path, grid, security=ONLY_BRANCHES | {"rating": "C"}))
    grid["branch"][:, 6:8] = 0
    assert not any(
        "rating" in r for r in remedies(study_of(tmp_path, grid, security=ONLY_BRANCHES))
    )


def test_what_is_set_already_is_not_offered(tmp_path):
    sections = {"wind": [wind(2, 60, [10])], "load": {"scale": [1.0]}}
    usual = remedies(study_of(tmp_path, twin_lines(), security=ONLY_BRANCHES, **sections))
    assert "security.redispatch = true" in usual
    security = ONLY_BRANCHES | {"redispatch": True}
    tight = study_of(
        tmp_path, twin_lines(), security=security, schedule={"bounds": "tight"}, **sections
    )
    assert not any("redispatch" in remedy or "tight" in remedy for remedy in remedies(tight))


def test_a_group_is_not_offered_for_the_list_of_exclusions(tmp_path):
    security = {"outages": [], "groups": {"station": ["gen:1", "gen:2"]}}
    grid = case({1: 80}, [unit(1, 60), unit(1, 60), unit(1, 60)], [])
    offered = remedies(study_of(tmp_path, grid, security=security))
    assert offered[-1] == "removing station from security.groups"
    assert not any("exclude" in remedy for remedy in offered)


def test_a_longer_activation_is_offered_where_ramps_limit_the_reserve(tmp_path):
    grid = case({1: 50}, [unit(1, 60), unit(1, 60)], [])
    sections = {"units": {"ramp_mw_per_min": 1}, "security": {"outages": ["gen"]}}
    slow = study_of(tmp_path, grid, reserves={"activation_min": 5}, **sections)
    assert "a longer reserves.activation_min" in remedies(slow)
    longer = study_of(tmp_path, grid, reserves={"activation_min": 30}, **sections)
    assert agc_sim.schedule(longer).objective == pytest.approx(50 * 10 + 50 * 1)
    assert any("up costs 1 and down 0.5" in note for note in longer.notes)


def test_commitment_is_offered_where_minimum_outputs_are_in_the_way(tmp_path):
    grid = case({1: 15}, [unit(1, 60, least=10), unit(1, 60, least=10)], [])
    sections = {"security": {"outages": []}}
    assert 'schedule.commitment = "optimised"' in remedies(study_of(tmp_path, grid, **sections))
    optimised = study_of(tmp_path, grid, schedule={"commitment": "optimised"}, **sections)
    assert agc_sim.schedule(optimised).objective == pytest.approx(150)
