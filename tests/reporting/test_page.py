"""The report, as a reader meets it."""

import html
import re
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pandapower as pp
import pytest
from typer.testing import CliRunner

import twin
from twin.cli import app
from twin.plugins import Plugins
from twin.scenario import load_scenario
from twin.simulation.running import record_run

UNDRAWN = """() => [...document.querySelectorAll('.panel')].filter((panel) => {
    const canvas = panel.querySelector('canvas');
    if (!panel.clientWidth) return false;
    if (!canvas) return !panel.querySelector('.role-mark path[d], .role-mark line');
    const {data} = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height / 2);
    return !data.some((red, k) => k % 4 == 0 && Math.abs(red - data[k + 2]) > 20);
}).map((panel) => panel.closest('figure').dataset.name)"""


def figures_in(page):
    assert page.evaluate(UNDRAWN) == []
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    return set(page.locator("figure:visible").evaluate_all("all => all.map(f => f.dataset.name)"))


def choose(page, label):
    page.locator("#detail .tabs button", has_text=label).click()
    page.wait_for_selector("body[data-state=drawn]")


def summary_of(report):
    """The first table's cells, by the row's name and the figure's."""
    table = report.read_text("utf-8").partition('id="totals"')[2].partition("</table>")[0]
    cell = r'data-figure="(\w+)"><span>(.*?)</span>(?:<small>(.*?)</small>)?'
    return {
        re.search("<span>(.*?)</span>", row)[1]: {k: rest for k, *rest in re.findall(cell, row)}
        for row in table.split("<tr>")[2:]
    }


def assert_shows(text, value):
    """To the last digit that is shown."""
    digits = re.sub(r"[,+%\s]", "", text).replace("−", "-")
    half = 0.50001 * 10.0 ** -len(digits.partition(".")[2])
    assert float(digits) == pytest.approx(value * (100 if "%" in text else 1), abs=half)


def test_every_figure_is_drawn_and_the_controls_work(visit, comparison_report):
    page = visit(comparison_report)
    choose(page, "Scheme 4")
    assert figures_in(page) >= {
        *("totals", "differences", "savings", "voltage_range", "loading", "imports", "transfers"),
        *("storage", "positions", "network", "voltages", "operating_ranges", "ranges_by_error"),
        *("device_power", "solver", "predictions", "forecasts", "prices"),
        *("by_network", "voltage_profile", "losses", "reactive_power", "converter_circle"),
        *("device_day", "asked", "predicted_voltages"),
    }
    for name in ("network", "ranges_by_error"):
        panel, pictures = page.locator(f"[data-name={name}]:visible .panel").first, []
        for step, time in ((2, "Mon 08 Jan 2024, 02:00"), (39, "Tue 09 Jan 2024, 15:00")):
            panel.locator("input[type=range]").fill(str(step))
            panel.get_by_text(time).wait_for()
            pictures.append(
                panel.locator(".mark-symbol.role-mark").evaluate_all("a => a.map(g => g.innerHTML)")
            )
        assert pictures[0] != pictures[1]

    lines = page.locator("[data-name=storage] .mark-line path:visible")
    before = lines.count()
    page.locator("[data-name=storage] .legend button", has_text="Scheme 4").click()
    assert lines.count() == before - 1

    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("[...document.querySelectorAll('svg')].every(s => s.clientWidth < 390)")
    page.wait_for_selector("body[data-state=drawn]")
    assert "network" in figures_in(page)
    assert "Tue 09 Jan 2024, 15:00" in page.inner_text("[data-name=network]:visible")


def test_the_summary_equals_a_recomputation(comparison_report, compared, recomputed):
    raw = {path.stem: recomputed(path) for path in compared.glob("*.h5")}
    gains = {k: raw["none"]["objective_adjusted"] - v["objective_adjusted"] for k, v in raw.items()}
    shown = summary_of(comparison_report)
    assert [*shown] == ["none", "Scheme 1", "Scheme 2", "Scheme 4", "oracle (yardstick)"]
    for scheme, cells in zip(("none", "1", "2", "4", "oracle"), shown.values(), strict=True):
        expected = raw[scheme] | {"share": gains[scheme] / gains["oracle"]}
        assert {"cost", "share", "objective_adjusted", "loss_mwh"} < cells.keys()
        assert bool(cells["cost"][1]) == (scheme != "none")
        for key, (text, change) in cells.items():
            assert_shows(text, expected[key])
            if change:
                assert_shows(change, expected[key] / raw["none"][key] - 1)


def test_it_opens_with_the_answer(comparison_report, compared):
    text = html.unescape(comparison_report.read_text("utf-8").partition("</header>")[0])
    assert f"<h1>{twin.open_study(compared).verdict[0]}</h1>" in text
    assert "oracle is not ranked" in comparison_report.read_text("utf-8")
    assert text.count("<li>") <= 2


def test_trouble_is_shown_and_text_stays_text(visit, eventful, recomputed, tmp_path):
    copied = shutil.copy(eventful, tmp_path)
    with h5py.File(copied, "r+") as file:
        file.attrs["name"] = "</title><b>`x`{{7*7}}"
    report = twin.report(copied)
    (cells,), expected = summary_of(report).values(), recomputed(eventful)
    assert len(cells) == 12
    for key, (text, _) in cells.items():
        assert_shows(text, expected[key])

    page = visit(report, width=390)
    assert {"incidents", "curtailment"} < figures_in(page)
    assert page.title().startswith("</title><b>`x`{{7*7}}")
    assert "limits were broken" in page.inner_text("h1")
    text = page.inner_text("body")
    for words in ("<script>alert(1)</script>", "</script><script>alert(2)</script>", "=1+1"):
        assert words in text
    for words in (eventful.name, "fell back in 2 steps", "Event: open B:line:2", "load cut off"):
        assert words in text
    page.locator("[data-name=network] .mark-symbol.role-mark path[fill^=rgb]").nth(2).hover(
        force=True
    )
    assert "<script>alert(1)</script>" in page.inner_text("#vg-tooltip-element")


def test_a_long_run_on_a_map_with_a_plugin(visit, tiny_scenario, tmp_path):
    class Kettle(twin.Device):
        """Warms up, and draws a spike once."""

        bus: str

        def initial_state(self):
            return {"degrees": 0.0}

        def simulate(self, setpoint, state, moment):
            spike = -3.0 if state["degrees"] == 309 else -0.01
            return twin.Delivery(p_mw=spike, state={"degrees": state["degrees"] + 1})

        def model(self, horizon):
            return [twin.Block()]

    net = pp.create_empty_network()
    pp.create_buses(net, 60, 10.0, geodata=[(np.cos(k / 10), np.sin(k / 10)) for k in range(60)])
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, range(59), range(1, 60), 0.1, "NA2XS2Y 1x95 RM/25 6/10 kV")
    pp.create_loads(net, range(1, 60), 0.01)
    scenario = tiny_scenario(
        time={"start": "2024-01-08", "days": 5, "step_minutes": 15},
        networks={"Ring": {"grid": net, "load": "load", "price": "price"}},
        devices={"Tea": {"type": "kettle", "bus": "Ring:59"}},
    )
    del scenario["series"]["wind"]
    page = visit(twin.report(twin.run(scenario, plugin=Kettle, out=tmp_path / "run.h5")))
    assert {"other_states", "device_power", "network"} < figures_in(page)
    assert "Tea: degrees" in page.inner_text("[data-name=other_states]")
    assert "Thinned" in page.inner_text("[data-name=voltages]")
    assert page.locator("[data-name=network] [data-to-scale]").count() == 1
    assert "Thu 11 Jan 2024, 05:15" in page.inner_text("[data-name=network]"), "step 309"


def test_a_sweep_over_draws(visit, tiny_scenario, recomputed, tmp_path):
    for size in (0.5, 1.0):
        scenario = load_scenario(tiny_scenario(), set={"devices.WT.rated_mw": size})
        for draw in (1, 2):
            drawn = {"wind": replace(scenario.series["wind"], actual=None)}
            drawn = replace(scenario, draw=draw, series=scenario.series | drawn)
            record_run(drawn, Plugins().controller("none"), tmp_path / f"{size}-{draw}.h5")
    report = twin.report(tmp_path)
    assert {"sweep", "totals"} < figures_in(visit(report))
    first = summary_of(report)["WT rated 0.5 MW"]
    draws = [recomputed(path)["cost"] for path in tmp_path.glob("0.5-*.h5")]
    assert draws[0] != draws[1]
    assert_shows(first["cost"][0], np.mean(draws))


@pytest.mark.parametrize("steps", [0, 1])
def test_a_run_that_has_barely_begun(visit, compared, cut_short, steps, tmp_path):
    path = cut_short(compared / "4.h5", steps)
    page = visit(
        twin.report([path, compared / "none.h5"] if steps else path, out=tmp_path / "r.html")
    )
    assert f"cover {steps} of 48 steps" in page.inner_text("#summary" if steps else "header")
    assert "totals incomplete" in page.inner_text("#totals")
    assert bool(figures_in(page)) == bool(steps)


def test_nothing_is_replaced_unasked(compared, cut_short, tmp_path):
    path, out = cut_short(compared / "none.h5", 0), tmp_path / "mine.html"
    out.write_text("mine")
    words = ["report", str(path), "--out", str(out)]
    assert CliRunner().invoke(app, words).exit_code == 2
    assert out.read_text() == "mine"
    assert CliRunner().invoke(app, [*words, "--force"]).stdout == f"Report: {out}\n"
    assert "no step has finished" in out.read_text("utf-8")
    with pytest.raises(twin.InputError, match=r"must end in \.html"):
        twin.report(path, out=path, force=True)
