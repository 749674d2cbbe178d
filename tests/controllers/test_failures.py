"""A solver that fails, lies or is interrupted."""

import os
import signal
import threading

import numpy as np
import pytest
import scs

import twin
from twin_controllers.conic.assembly import Assembly
from twin_controllers.conic.solvers import SolveError, Solver

OK, LIMITS_UNMET, RETRIED, SAFE = range(4)


def failing(*arguments):
    raise SolveError("it broke")


@pytest.mark.parametrize("scheme", ["1", "mpc"])
def test_the_other_solver_stands_in(finished, tiny_scenario, monkeypatch, scheme):
    sound, _ = finished(tiny_scenario(), scheme)
    monkeypatch.setattr(Solver, "_clarabel", failing)
    summary, data = finished(tiny_scenario(), scheme)
    assert summary["fallback_steps"] == 24
    assert (data["control/status"] == RETRIED).all()
    assert summary["objective"] == pytest.approx(sound["objective"], rel=1e-3)


@pytest.mark.parametrize("scheme", ["4", "mpc"])
@pytest.mark.parametrize("trouble", ["time", "nonsense"])
def test_with_no_solver_left_the_devices_rest(
    finished, tiny_scenario, monkeypatch, scheme, trouble
):
    def nonsense(self, problem, *settings):
        return np.linspace(0.3, 0.9, len(problem.q)), np.zeros(len(problem.b))

    if trouble == "nonsense":
        monkeypatch.setattr(Solver, "_clarabel", nonsense)
        monkeypatch.setattr(Solver, "_scs", nonsense)
    limit = {"control.time_limit_s": 1e-9} if trouble == "time" else {"control.admm_rounds": 5}
    summary, data = finished(tiny_scenario(), scheme, **limit)
    assert (data["control/status"] == SAFE).all()
    assert summary["fallback_steps"] == 24
    assert not data["devices/SOP/p_mw"].any()


def test_admm_that_does_not_converge_gives_way_to_the_central_solve(finished, tiny_scenario):
    summary, data = finished(tiny_scenario(), "1", **{"control.admm_rounds": 1})
    central, _ = finished(tiny_scenario(), "1", **{"control.intraday": "central"})
    assert summary["fallback_steps"] == 24
    assert b"ADMM" in data["control/note"][0]
    assert summary["cost"] == pytest.approx(central["cost"], rel=1e-9)


def test_a_limit_that_cannot_be_met_is_named(finished, tiny_scenario):
    summary, data = finished(tiny_scenario(load=np.repeat([1.0, 5.0, 1.0], [5, 1, 18])), "4")
    assert np.flatnonzero(data["control/status"]).tolist() == [5]
    assert data["control/status"][5] == LIMITS_UNMET
    assert b"B:3 falls to 0.8" in data["control/note"][5]
    assert summary["fallback_steps"] == 0


@pytest.mark.parametrize("scheme", ["3", "4", "mpc"])
def test_a_step_that_the_grid_cannot_carry_spoils_no_other(finished, tiny_scenario, scheme):
    _, data = finished(tiny_scenario(load=np.repeat([1.0, 30.0, 1.0], [5, 1, 18])), scheme)
    assert np.flatnonzero(data["control/status"]).tolist() == [5]
    assert b"no power flow" in data["control/note"][5]


@pytest.mark.parametrize("scheme", ["4", "mpc"])
def test_control_goes_on_through_faults(finished, tiny_scenario, event, scheme):
    events = [
        event("trip", 2, 5, device="ESS"),
        event("stick", 3, 6, device="SOP"),
        event("link_down", 8, 12),
        event("open", 14, 17, branch="B:line:2"),
        event("measurements_lost", 19, 21),
    ]
    summary, data = finished(tiny_scenario(events=events), scheme)
    assert summary["fallback_steps"] == 0
    assert not data["devices/SOP/p_mw"][8:12, 0].any()
    # One step after each change, the controller's picture is right again.
    known = [9, 10, 11, 15, 16, 22]
    predicted = data["control/predicted_import_mw"][known, 1]
    assert predicted == pytest.approx(data["networks/B/import_mw"][known], abs=1e-4)


def test_an_inaccurate_scs_answer_is_refused(monkeypatch):
    class Tired:
        def __init__(self, *arguments, **settings):
            pass

        def solve(self):
            info = {"status_val": scs.SOLVED_INACCURATE, "status": "solved (inaccurate)"}
            return {"x": np.zeros(1), "y": np.zeros(1), "info": info}

    assembly = Assembly()
    assembly.slacks(np.ones(1))
    monkeypatch.setattr(scs, "SCS", Tired)
    with pytest.raises(SolveError, match="inaccurate"):
        Solver("scs", 1.0).solve(assembly.matrices(), 1e-8)


@pytest.mark.skipif(os.name == "nt", reason="os.kill would end pytest itself")
def test_ctrl_c_inside_scs_stops_the_run(tiny_scenario, tmp_path, monkeypatch):
    real = scs.SCS

    def endless(data, cones, **settings):
        never = {"eps_abs": 0.0, "eps_rel": 0.0, "eps_infeas": 0.0, "max_iters": 10**9}
        solver = real(data, cones, **settings | never)
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        return solver

    monkeypatch.setattr(scs, "SCS", endless)
    with pytest.raises(KeyboardInterrupt):
        twin.run(tiny_scenario(), scheme="1", set={"control.solver": "scs"}, out=tmp_path / "a.h5")
    assert twin.open_run(tmp_path / "a.h5").summary["status"] == "interrupted"
