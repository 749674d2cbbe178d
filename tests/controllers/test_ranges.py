"""P1 and P2, and the ranges made from them."""

import json
from dataclasses import replace

import numpy as np
import pytest

from twin_controllers.stages import ranges
from twin_controllers.stages.ranges import Balancer, bin_of, binned
from twin_controllers.stages.scenarios import monte_carlo


def least_loss_kw(first_day, tiny_scenario, tie, rating, coefficient, model):
    network = {"grid": "ieee33", "price": "price", "v_min_pu": 0.5, "v_max_pu": 1.5}
    link = {"buses": [f"A:{b}" for b in tie], "rated_mva": rating, "loss_coefficient": coefficient}
    scenario = tiny_scenario(networks={"A": network}, devices={"SOP": {"type": "sop", **link}})
    day = first_day(scenario, **{"control.model": model})
    balancer = Balancer(day, {}, day.cache.method)
    spatial, _ = balancer.solve(balancer.conditions(day.system.forecast(0)))
    return 1e3 * (spatial.flows["A"].import_mw[0] - 3.715)


@pytest.mark.parametrize("model", ["sensitivity", "distflow"])
def test_a_converter_across_a_tie_gives_the_least_loss(first_day, tiny_scenario, model):
    found = least_loss_kw(first_day, tiny_scenario, (25, 29), 1, 0.02, model)
    assert found == pytest.approx(162.47, abs=0.1)


def test_every_tie_gives_its_known_least_loss(first_day, tiny_scenario, shared):
    for row in json.loads((shared / "data/expected.json").read_text())["sop_on_ieee33"]:
        arguments = row["tie"], row["rating_mva"], row["loss_coefficient"], "sensitivity"
        found = least_loss_kw(first_day, tiny_scenario, *arguments)
        assert found == pytest.approx(row["total_loss_kw"], abs=0.1)


def test_the_fast_path_matches_the_detailed_model_on_sampled_scenarios(first_day):
    day = first_day("case1", **{"control.scenarios": 2})
    scenarios = monte_carlo(day.system.view, 0)
    fast = Balancer(day, {}, day.cache.method)
    like = fast.solve(fast.conditions(day.system.forecast(0)))
    detailed = Balancer(day, {}, replace(day.cache.method, formulation="distflow"))
    answers = (
        fast.solve(fast.conditions(scenarios), like),
        detailed.solve(fast.conditions(scenarios)),
    )
    for ours, theirs in zip(*answers, strict=True):
        assert ours.objective() == pytest.approx(theirs.objective(), rel=1e-3)
        assert min(abs(flow.voltage).min() for flow in ours.flows.values()) > 0.93 - 1e-4


def test_storage_moves_energy_from_the_valley_to_the_peak(first_day, tiny_scenario):
    scenario = tiny_scenario(load=np.repeat([0.3, 1.0, 0.6], [1, 1, 22]))
    scenario["devices"] = {"ESS": scenario["devices"]["ESS"]}
    day = first_day(scenario)
    balancer = Balancer(day, {}, day.cache.method)
    _, temporal = balancer.solve(balancer.conditions(day.system.forecast(0)))
    assert temporal.values("ESS", 0, "p_mw")[0, :2] == pytest.approx([-0.3, 0.3], abs=1e-3)
    assert temporal.values("ESS", 0, "soc")[0, -1] == pytest.approx(0.5, abs=1e-5)


def test_results_do_not_depend_on_the_threads(first_day, tiny_scenario, monkeypatch):
    monkeypatch.setattr(ranges, "_CHUNK_VALUES", 600)

    def samples(threads):
        day = first_day(tiny_scenario(), **{"control.threads": threads})
        return Balancer(day, {}, day.cache.method).samples(monte_carlo(day.system.view, 0))[1]

    one, three = samples(1), samples(3)
    assert set(one) == {"SOP", "ESS"}
    assert all((one[name] == three[name]).all() for name in one)


def test_an_empty_bin_borrows_from_the_nearest_and_an_outlier_takes_the_edge():
    errors, span = np.array([[-9.0], [-0.9], [0.7]]), np.array([[-1.0, 1.0]])
    found = binned(np.array([1.0, 2.0, 5.0]).reshape(3, 1, 1), bin_of(errors, span, 6), 6)
    assert found.low.ravel().tolist() == [1, 1, 1, 5, 5, 5]
    assert found.high.ravel().tolist() == [2, 2, 2, 5, 5, 5]
