"""Hosting capacity and siting, against pandapower and brute force."""

import copy
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import brentq, minimize

import twin


def solved(net, load, *injections):
    net = copy.deepcopy(net)
    net.load["scaling"] = load
    for bus, p_mw, q_mvar in injections:
        pp.create_sgen(net, bus, p_mw, q_mvar)
    pp.runpp(net, numba=False)
    return net


def test_capacity_is_where_pandapower_first_breaks_a_limit(study, feeder):
    described = study()
    found = {row["bus"]: row for row in twin.hosting(described, series="sun")}
    table = described["series"]["sun"]["file"].query("sun > 0.6")
    net = feeder()

    def excess(size):
        flows = (solved(net, row.load, (18, size * row.sun, 0)) for row in table.itertuples())
        return max(flow.res_bus.vm_pu.max() for flow in flows) - 1.05

    capacity = found["N:18"]["capacity_mw"]
    assert excess(0.998 * capacity) < 0 < excess(1.002 * capacity)
    assert found["N:18"]["binding"].startswith("overvoltage at N:bus:18 on 2024-06-0")
    assert (found["N:1"]["capacity_mw"], found["N:1"]["binding"]) == (None, "nothing")
    assert len(found) == 33 and Path("results/scenario-hosting/hosting.html").exists()


def test_a_load_meets_the_import_limit_and_broken_limits_are_named(study, feeder):
    (near,) = twin.hosting(study(1, load=0.5, import_limit_mw=2.5), series="load", buses="2")
    net = feeder()

    def over(size):
        return solved(net, 0.5, (2, -0.5 * size, 0)).res_ext_grid.p_mw.sum() - 2.5

    assert near["capacity_mw"] == pytest.approx(brentq(over, 0, 3, xtol=1e-4), rel=1e-3)
    assert near["element"] == "N:substation"
    (far,) = twin.hosting(study(1, load=1.0), series="load", buses="N:18")
    assert far["steps_already_broken"] == 24
    assert any("already broken" in sentence for sentence in far["answer"])


def test_under_a_scheme_the_capacity_holds_and_five_percent_more_does_not(tiny_scenario):
    described = tiny_scenario(devices={"SVC": {"type": "svc", "bus": "A:3", "rated_mvar": 1.0}})
    del described["networks"]["B"]
    described["series"]["wind"] = {"values": {"00:00": 0.3, "10:00": 1.0, "12:00": 0.6}}
    described["control"]["cost_weight"] = 1
    options = {"series": "wind", "buses": "A:3", "scheme": "1", "curtailment": 0.05, "workers": 1}
    (found,) = twin.hosting(described, **options)

    def share(size):
        plant = {"type": "wind", "bus": "A:3", "series": "wind", "curtailable": True}
        changes = {"devices.W": plant | {"rated_mw": size}}
        summary = twin.run(described, scheme="1", set=changes, out="a.h5", force=True).summary
        assert summary["voltage_violations"] == summary["overloads"] == 0
        return summary["curtailed_mwh"] / (size * (10 * 0.3 + 2 + 12 * 0.6))

    assert share(found["capacity_mw"]) <= 0.05 < share(1.05 * found["capacity_mw"])
    assert found["capacity_mw"] > 1.2 * found["uncontrolled_mw"]
    written = {path: path.stat().st_mtime_ns for path in Path("results").rglob("*.h5")}
    assert twin.hosting(described, **options) == [found]
    assert written == {path: path.stat().st_mtime_ns for path in written}


def test_the_best_tie_and_size_are_an_independent_optimisers(study, feeder):
    described = study(1, load=1.0, v_min_pu=0.85)
    sites = twin.site(described, device="sop", annual_cost=10_000, out="site", workers=1)
    best = sites[0]
    assert len(sites) == 5 and best["confirmed"]
    first, second = (int(bus.removeprefix("N:")) for bus in best["buses"])
    net = feeder()
    before = solved(net, 1.0).res_ext_grid.p_mw.sum()

    def loss(powers):
        p, q, other_q = powers
        other_p = brentq(lambda x: x + p + 0.02 * (np.hypot(p, q) + np.hypot(x, other_q)), -9, 9)
        after = solved(net, 1.0, (first, p, q), (second, other_p, other_q)).res_ext_grid.p_mw.sum()
        size = max(np.hypot(p, q), np.hypot(other_p, other_q))
        return (after - before) * 100 * 8760 + 10_000 * size

    run = twin.run("site/scenario.toml", out="winner.h5")
    given = run.data["devices/New"]
    start = [given.p_mw[0, 0].item(), *given.q_mvar[0].values]
    polished = minimize(loss, start, method="Nelder-Mead", options={"maxfev": 40})
    assert best["annual_net"] == pytest.approx(-polished.fun, rel=0.01)
    assert [site["annual_net"] for site in sites] == sorted(s["annual_net"] for s in sites)[::-1]
    assert any("too short" in sentence for sentence in best["answer"])

    tie = max(sites, key=lambda site: site["tie_saving"])
    for line, closed in ((tie["tie"], True), (tie["tie_opened"], False)):
        net.line.loc[int(line.removeprefix("line:")), "in_service"] = closed
    saved = (before - solved(net, 1.0).res_ext_grid.p_mw.sum()) * 100 * 8760
    assert tie["tie_saving"] == pytest.approx(saved, rel=1e-5)


def test_avoided_curtailment_counts_in_the_size_and_in_closing_the_tie(study, feeder):
    described = study(1)
    plant = {"type": "pv", "bus": "N:18", "rated_mw": 3.0, "series": "sun", "curtailable": True}
    described["devices"] = {"PV": plant}
    described["control"]["scheme"] = "oracle"
    options = {"device": "sop", "annual_cost": 10_000, "candidates": "18+33", "workers": 1}
    (site,) = twin.site(described, **options)
    assert site["annual_saving"] == pytest.approx(site["estimated_saving"], rel=0.02)

    as_it_is = twin.run(described, out="as-it-is.h5").summary
    assert as_it_is["curtailed_mwh"] > 1
    described["networks"]["N"]["grid"] = net = feeder()
    for line, closed in ((site["tie"], True), (site["tie_opened"], False)):
        net.line.loc[int(line.removeprefix("line:")), "in_service"] = closed
    switched = twin.run(described, out="switched.h5").summary
    assert site["tie_saving"] == pytest.approx(365 * (as_it_is["cost"] - switched["cost"]))
    assert site["tie_confirmed"]


def test_plain_answers_where_nothing_pays_or_there_is_no_tie(study, tiny_scenario):
    sites = twin.site(study(1), device="ess", annual_cost=1e6, out="dear")
    assert sites[0]["answer"][0].startswith("Nothing pays")
    assert {site["size"] for site in sites} == {0} and not Path("dear/scenario.toml").exists()
    with pytest.warns(twin.InputWarning, match="no open tie.*--candidates"):
        assert twin.site(tiny_scenario(), device="sop", annual_cost=1) == []
