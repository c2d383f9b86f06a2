"""The reports in headless Chromium, with the network off."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import agc_sim
from agc_sim.pages.grid_layout import positions
from tests.support.cases import case, line, study_of, unit, write_events

NASTY = '=1+1 </script><img src=x onerror="window.hit=1"> [red] \x1b[31m'


@pytest.fixture(scope="module")
def browser():
    path = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if path is None:
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def opened(browser, tmp_path):
    page, trouble = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: trouble.append(error))
    page.on(
        "request",
        lambda request: request.url.startswith(("file:", "data:")) or trouble.append(request.url),
    )

    def open_report(view):
        page.goto(agc_sim.report(view, tmp_path / "page.html").as_uri())
        page.wait_for_function(
            "[...document.querySelectorAll('.figure')].every(f => f.querySelector('.main-svg'))"
        )
        return page

    yield open_report
    page.close()
    assert not trouble


def test_the_report_opens_with_the_answer_and_draws_every_figure(demo, opened):
    result = agc_sim.simulate(*demo, runs=3000)
    page = opened(result)
    assert (
        f"The reserves fell short on {100 * (result.runs['deficit_mwh'] > 0).mean():.1f}% ("
        in page.inner_text(".lead")
    )
    assert page.locator("h2").all_inner_texts()[:6] == [
        "Dispatch and reserves",
        "Wind and its bounds",
        "The lookup table",
        "Risk by hour",
        "The worst lines and outages",
        "The worst run",
    ]
    assert page.locator(".js-plotly-plot").count() == 6
    assert page.inner_text("pre") == f"agc-sim replay demo --run {result.worst_run} --seed 1"
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("document.documentElement.scrollWidth <= 390")


@pytest.mark.long
def test_strategies_that_never_differed_get_words_and_no_bars(demo, opened):
    page = opened(agc_sim.compare(*demo, strategies=["lookup"] * 2, runs=20))
    assert "never differed from lookup" in page.inner_text(".lead")
    assert page.locator(".textpoint").all_text_contents() == ["never differed"] * 9
    assert page.locator(".errorbar").count() == 0


@pytest.mark.long
def test_the_replay_page_moves_both_grids_with_one_slider(demo, opened, tmp_path):
    day = agc_sim.replay(*demo, events=write_events(tmp_path, "14:10,trip,gen:1,"))
    what_if = day.fork("14:00", add="14:40,trip,branch:36")
    page = opened(what_if)

    def counts(selector):
        return [panel.locator(selector).count() for panel in page.locator(".panel").all()]

    page.locator(".controls input").fill("0")
    assert (page.inner_text("output"), counts("path"), counts("path[stroke='#d50000']")) == (
        "00:00",
        [41, 41],
        [0, 0],
    )
    page.get_by_role("button", name="14:40 trip branch:36").click()
    overloaded = (what_if.fork.loading.loc[52_800] > 1.0001).sum()
    assert overloaded
    assert (page.inner_text("output"), counts("path[stroke='#d50000']")) == (
        "14:40",
        [0, overloaded],
    )
    assert counts("path:not([stroke-dasharray='none'])") == [0, 1]
    page.get_by_role("button", name="Play").click()
    page.wait_for_function("document.querySelector('output').textContent > '15:00'")


@pytest.mark.long
def test_the_price_map_follows_the_hour(opened, tmp_path):
    """Either line alone carries 50 MW. Only the second hour needs the dear unit at the load."""
    lines = [line(1, 2, rating=50), line(1, 2, rating=70)]
    grid = case({1: 0, 2: 80}, [unit(1, 100, 10), unit(2, 100, 30)], lines)
    sections = {"load": {"scale": [0.5, 1]}, "security": {"outages": ["branch"]}}
    sections["reserves"] = {"up_price": 100, "down_price": 100}
    page = opened(agc_sim.schedule(study_of(tmp_path, grid, **sections)))

    def shown(selector, attribute):
        return [each.get_attribute(attribute) for each in page.locator(selector).all()]

    assert page.inner_text("output") == "hour 1"
    assert page.locator(".scale b").all_inner_texts() == ["10.00", "30.00"]
    assert shown(".panel circle", "fill") == ["#2166ac", "#b2182b"]
    assert shown(".panel path", "stroke") == ["#5d3a9b", "#1c2530"]
    assert page.inner_text(".panel ol") == (
        "branch:1 (bus 1 to 2), with branch:2 out: shadow price 20"
    )
    page.locator(".panel circle").last.click()
    assert page.inner_text(".state").startswith("30.00 per MWh at bus 2")
    page.locator(".controls input").fill("0")
    assert page.inner_text(".state") == "The price is 10.00 per MWh at every bus."
    assert len(set(shown(".panel circle", "fill"))) == len(set(shown(".panel path", "stroke"))) == 1
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("document.documentElement.scrollWidth <= 390")


@pytest.mark.long
def test_a_link_between_islands_is_on_the_map_and_marked_when_full(opened, tmp_path):
    units = [unit(1, 100, 10), unit(3, 100, 30)]
    grid = case({1: 0, 2: 0, 3: 0, 4: 80}, units, [line(1, 2), line(3, 4)])
    link = {"from_bus": 2, "to_bus": 3, "max_mw": 50}
    sections = {"load": {"scale": [0.5, 1]}, "security": {"outages": []}, "link": [link]}
    page = opened(agc_sim.schedule(study_of(tmp_path, grid, **sections)))
    paths = page.locator(".panel path")
    assert paths.count() == 3
    for hour, mw, colour in (("1", 50, "rgb(93, 58, 155)"), ("0", 40, "rgb(0, 158, 115)")):
        page.locator(".controls input").fill(hour)
        assert paths.last.text_content() == f"link:1 (bus 2 to 3): {mw} MW"
        assert paths.last.evaluate("path => path.style.stroke") == colour


@pytest.mark.long
def test_a_replays_map_shows_what_a_link_sends_and_when_it_is_out(opened, tmp_path):
    grid = case({1: 0, 2: 80}, [unit(1, 100, 10), unit(2, 100, 30)], [line(1, 2, rating=60)])
    link = {"from_bus": 1, "to_bus": 2, "max_mw": 15}
    study = study_of(tmp_path, grid, load={"scale": [1]}, security={"outages": []}, link=[link])
    events = write_events(tmp_path, "00:10,transfer,link:1,-5", "00:20,trip,link:1,")
    page = opened(agc_sim.replay(study, agc_sim.schedule(study), events=events))
    path = page.locator(".panel path").last
    for frame, words in enumerate(["15 MW", "-5 MW", "out"]):
        page.locator(".controls input").fill(str(frame))
        assert path.text_content() == f"link:1 (bus 1 to 2): {words}"
    assert path.evaluate("path => path.style.stroke") == "rgb(28, 37, 48)"


@pytest.mark.long
def test_a_what_if_in_ac_shows_voltages_an_added_link_and_the_change_in_frequency(opened, tmp_path):
    grid = case({1: 0, 2: 100}, [unit(1, 200)], [line(1, 2, 0.35)] * 2)
    sections = {"security": {"outages": []}, "simulation": {"network": "ac"}}
    study = study_of(tmp_path, grid, **sections)
    events = write_events(tmp_path, "00:01,trip,branch:1,")
    day = agc_sim.replay(study, agc_sim.schedule(study), events=events, dynamics=True, until=120)
    link = {"from_bus": 1, "to_bus": 2, "max_mw": 60}
    what_if = day.fork(30, overrides={"link": [link]}, add=["00:00:30,transfer,link:1,60"])
    page = opened(what_if)
    page.locator(".controls input").fill("119")
    for run, panel in zip((day, what_if.fork), page.locator(".panel").all(), strict=True):
        pu = run.voltages.loc[119, 2]
        assert panel.locator("circle").last.text_content().endswith(f"{pu:.3f} per unit")
        assert (panel.locator("circle").nth(1).get_attribute("fill") == "#b2182b") == (pu < 0.9)
        assert panel.locator("path").count() == 2 + (run is not day)
    assert day.voltages.loc[119, 2] < 0.9 < what_if.fork.voltages.loc[119, 2]
    difference = page.locator("section", has=page.get_by_role("heading", name="Their difference"))
    assert difference.locator(".annotation").all_text_contents()[1:] == ["Frequency, Hz", "ACE, MW"]


def test_the_map_keeps_a_cases_coordinates_to_scale(demo):
    grid = demo[0].grid
    places = np.column_stack(np.divmod(np.arange(30.0), 6)) * 1000
    places[29] = np.nan
    drawn = positions(replace(grid, buses=replace(grid.buses, position=places)))
    is_free = ~np.isin(np.arange(30), [26, 28, 29])  # Bus 30 is drawn beside a neighbour.
    from_first = (drawn - drawn[0])[is_free]
    assert from_first == pytest.approx(places[is_free] * [1, -1] * 620 / 5000, abs=0.2)
    assert 30 < np.linalg.norm(drawn[[26, 28]] - drawn[29], axis=1).min() < 40


@pytest.mark.long
@pytest.mark.parametrize("dynamics", [False, True])
def test_a_dispatchs_page_shows_each_units_course_and_its_settlement(opened, tmp_path, dynamics):
    """Without gen:1, the reserve is 30 MW short, and the price is 1,030."""
    grid = case({1: 0, 2: 70}, [unit(1, 100, 10), unit(2, 80, 30)], [line(1, 2)])
    sections = {
        "load": {"scale": [1, 1]},
        "security": {"outages": []},
        "units": {"ramp_mw_per_min": 100},
        "reserves": {"up_price": 0, "down_price": 0, "requirement": [{"mw": 40}]},
        "dispatch": {"interval_min": 15, "lead_min": 0, "security": "none"},
    }
    study = study_of(tmp_path, grid, **sections)
    events = write_events(tmp_path, "01:30,trip,gen:1,")
    day = agc_sim.replay(study, agc_sim.schedule(study), events=events, dynamics=dynamics)
    page = opened(day)
    section = page.locator("section", has=page.get_by_role("heading", name="Real-time dispatch"))

    def last_values():
        traces = section.locator(".figure").evaluate("figure => figure.data")
        return {t["name"]: (t.get("customdata") or t["y"])[-1] for t in traces if t["visible"]}

    assert section.locator("td").all_inner_texts() == [
        "01:30",
        "02:00",
        "short",
        "0",
        "30",
        "0",
        "0",
    ]
    assert section.locator(".shapelayer path").count() == 1
    assert ("AGC set point" in last_values()) == dynamics
    assert last_values()["schedule"] == 70

    section.locator("select").select_option("gen:2")
    section.get_by_text("dearest bus").wait_for(state="detached")
    shown = last_values()
    names = ("schedule", "base point", "output", "day-ahead price", "real-time price")
    assert [shown[name] for name in names] == pytest.approx([0, 70, 70, 10, 1030], abs=0.5)
    row = page.locator("section", has=page.get_by_role("heading", name="Settlement")).locator("tr")
    assert row.nth(2).locator("td").all_inner_texts()[:4] == ["gen:1", "140", "-35", "1,400"]


@pytest.mark.long
def test_with_dynamics_there_is_a_close_up_of_each_event(demo, opened, tmp_path):
    page = opened(
        agc_sim.replay(
            *demo, events=write_events(tmp_path, "00:10,trip,gen:1,"), dynamics=True, until="00:30"
        )
    )
    close_up = page.locator("section", has=page.get_by_role("heading", name="00:10: trip gen:1"))
    assert close_up.locator(".annotation").all_text_contents()[:3] == [
        "Frequency, Hz, with the interconnection",
        "ACE, MW",
        "Set points and output, MW",
    ]


@pytest.mark.long
def test_the_score_page_has_a_chart_and_each_tasks_baselines(opened):
    page = opened(agc_sim.score("fixed", tasks="storm-v1"))
    assert page.locator("h2").all_inner_texts() == ["Cost beside the baselines", "storm-v1"]
    assert "lower bound" in page.inner_text(".js-plotly-plot")


@pytest.mark.long
def test_a_users_text_stays_text(opened, cli, tmp_path):
    group = NASTY.replace(":", "")
    common = [{"name": NASTY, "elements": ["gen:1", "gen:2"], "rate_per_year": 900, "repair_h": 1}]
    overrides = {
        "title": NASTY,
        "credit": NASTY,
        "security.groups": {group: ["branch:1", "branch:2"]},
        "outages.common": common,
        "grid.rating_scale": 0.9,
    }
    study = agc_sim.load_study("congested", overrides)
    plan = agc_sim.schedule(study)
    result = agc_sim.simulate(study, plan, runs=5)
    for view in (plan, result, result.replay(result.worst_run)):
        page = opened(view)
        assert "</script><img" in page.inner_text("h1")
        assert "guarantee excludes" in page.inner_text(".lead")
        assert page.evaluate("[window.hit, document.images.length]") == [None, 0]
        assert "<img" not in view._repr_html_()
    plan.export(tmp_path / "csv")
    assert "'" + group in set(pd.read_csv(tmp_path / "csv/table.csv")["outage"])
    result.save(tmp_path / "saved", format="csv")
    out = cli("report", tmp_path / "saved")[1]
    assert "[red] \\x1b[31m" in out
    assert "\x1b" not in out


def test_everything_shows_in_a_notebook(demo):
    result = agc_sim.simulate(*demo, runs=20)
    for view in (
        demo[1],
        result,
        result.replay(0),
        agc_sim.assess(*demo, samples=50),
        agc_sim.compare(*demo, runs=20),
    ):
        assert "<table>" in view._repr_html_()
        assert view.plot().data


COVERED_BY_THE_TOOLBAR = """figure => {
    const buttons = [...figure.querySelectorAll(".modebar-group")];
    const labels = figure.querySelectorAll(".annotation, .legend, .updatemenu-header, .colorbar");
    const overlap = (a, b) =>
        a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
    return [...labels]
        .filter(label => buttons.some(
            button => overlap(button.getBoundingClientRect(), label.getBoundingClientRect())
        ))
        .map(label => label.textContent);
}"""


def what_if_with_dynamics(study, plan):
    day = agc_sim.replay(study, plan, run=0, dynamics=True, until="00:10")
    return day.fork("00:01", add="00:02,trip,gen:1")


@pytest.mark.long
@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda _, plan: plan, id="schedule"),
        pytest.param(lambda *demo: agc_sim.simulate(*demo, runs=500), id="result"),
        pytest.param(lambda *demo: agc_sim.compare(*demo, runs=100), id="comparison"),
        pytest.param(lambda *demo: agc_sim.assess(*demo, samples=100), id="assessment"),
        pytest.param(what_if_with_dynamics, id="what-if"),
    ],
)
def test_the_toolbar_covers_no_title_or_legend(demo, opened, make):
    page = opened(make(*demo))
    for width in (1280, 700, 320):
        page.set_viewport_size({"width": width, "height": 800})
        page.reload()
        for figure in page.locator(".figure").all():
            figure.hover()
            assert figure.locator(".modebar-btn").first.is_visible()
            assert figure.evaluate(COVERED_BY_THE_TOOLBAR) == [], width


@pytest.mark.long
@pytest.mark.parametrize(
    ("until", "unit", "trip", "end"),
    [("00:03", "second", 60, 180), ("00:30", "minute", 1, 30), ("03:00", "hour", 1 / 60, 3)],
)
def test_a_timeline_is_in_a_unit_that_fits_the_run(demo, tmp_path, until, unit, trip, end):
    events = write_events(tmp_path, "00:01,trip,gen:1,", "00:01,shed,load:8,2")
    figure = agc_sim.replay(*demo, events=events, dynamics=True, until=until).plot()
    assert [axis.title.text for axis in figure.select_xaxes() if axis.title.text] == [unit]
    (mark,) = [trace for trace in figure.data if trace.name == "shed"]
    assert [*mark.x, figure.layout.shapes[-1].x0] == pytest.approx([trip, trip])
    for trace in figure.data:
        if trace is not mark:
            assert max(trace.x) == pytest.approx(end, rel=0.01), trace.name
