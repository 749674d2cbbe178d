import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from twin_controllers.state import ModelCache, SystemState
from twin_scenarios.paper import accuracy
from twin_scenarios.paper.day_ahead import DayAhead


@pytest.fixture(scope="module")
def day():
    return DayAhead.of("case1", 1)


def by_pandapower(opf, injections, name):
    """(step, bus) voltages and (step, line) currents in per unit on 1 MVA, every fourth step."""
    system, results = opf.problem.system, []
    net = copy.deepcopy(system.view.networks[name].net)
    own = system.networks[name].injections
    rows = [pp.create_sgen(net, injection.at, 0.0) for injection in own]
    for step in range(0, 24, 4):
        net.load["scaling"] = opf.conditions.series["load_1"][0, step]
        for row, injection, value in zip(
            rows, own, injections[0, step, system.span[name]], strict=True
        ):
            net.sgen.loc[row, "p_mw" if injection.quantity == "p_mw" else "q_mvar"] = value
        pp.runpp(net, numba=False, tolerance_mva=1e-10)
        current = net.res_line.i_ka[net.line.in_service] * np.sqrt(3) * 12.66
        results.append((net.res_bus.vm_pu.to_numpy().copy(), current.to_numpy()))
    return map(np.array, zip(*results, strict=True))


def test_the_errors_are_those_against_pandapower(day):
    (opf,) = accuracy._linearised_once(day)
    start, move = opf.conditions.injections, opf.injections - opf.conditions.injections
    idle, nudged, real = (
        next(by_pandapower(opf, start + share * move, "N1")) ** 2 for share in (0, 1e-3, 1)
    )
    errors = abs(np.sqrt(idle + (nudged - idle) / 1e-3) - np.sqrt(real))
    checks = accuracy._checked([opf])
    assert checks["voltage"]["N1"].average_error == pytest.approx(errors.mean(), rel=0.25)
    assert errors.max() * 0.99 <= checks["voltage"]["N1"].maximum_error <= errors.max() * 1.5
    _, currents = by_pandapower(opf, opf.injections, "N1")
    amperes = np.where(np.arange(32) < 5, 400, 200)
    loading = currents / (np.sqrt(3) * 12.66e-3 * amperes)
    assert checks["current"]["N1"].highest == pytest.approx(loading.max(), rel=0.1)


def test_model_n_breaks_a_limit_that_binds_and_model_a_keeps_it(day):
    view = day.state.system.view
    tight = {name: replace(network, v_min_pu=0.953) for name, network in view.networks.items()}
    cache = ModelCache(replace(view, networks=tight))
    day = replace(day, state=SystemState.of_day(cache, 0, day.state.states))
    kept, broken = (
        accuracy._checked(accuracy._as_planned(day, keeps))["voltage"] for keeps in (True, False)
    )
    assert [check.violated_percent for check in kept.values()] == [0, 0]
    assert [check.violated_percent for check in broken.values()] == [100, 0]
    assert broken["N1"].clearance == pytest.approx(broken["N1"].lowest - 0.953)


def test_linearising_again_shrinks_the_error(findings):
    found = findings.case1.accuracy
    for quantity, networks in found.once.items():
        for name, once in networks.items():
            assert 0 < found.relinearised[quantity][name].maximum_error < once.maximum_error / 10


def test_the_timed_models_solve_the_same_problem(findings):
    efforts = findings.case1.efforts["P1"]
    for key in ("detailed", "admm"):
        assert efforts[key].import_mwh == pytest.approx(efforts["equivalent"].import_mwh, rel=1e-5)
        assert efforts[key].detailed_share == 1
    assert efforts["equivalent"].detailed_share == 0
    assert efforts["detailed"].variables > 24 * 2 * 32 * 4 > efforts["equivalent"].variables
