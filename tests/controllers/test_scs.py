"""SCS's shortcuts over many steps leave the answer where Clarabel has it."""

import numpy as np
import pytest
import scs

import twin
from twin_controllers.conic.assembly import Assembly, Rows
from twin_controllers.conic.solvers import Solver


def test_mpc_needs_few_iterations_a_solve_and_agrees_with_clarabel(tmp_path, monkeypatch):
    iterations = []

    class Counting(scs.SCS):
        def solve(self, **start):
            solution = super().solve(**start)
            iterations.append(solution["info"]["iter"])
            return solution

    monkeypatch.setattr(scs, "SCS", Counting)
    summary = {}
    for solver in ("clarabel", "scs"):
        changes = {"time.step_minutes": 15, "control.solver": solver}
        run = twin.run("case1", scheme="mpc", set=changes, out=tmp_path / f"{solver}.h5")
        summary[solver] = run.summary
    assert summary["scs"]["fallback_steps"] == 0
    assert summary["scs"]["objective"] == pytest.approx(summary["clarabel"]["objective"], rel=1e-5)
    assert np.mean(iterations) < 800  # about what five of Clarabel's solves cost


@pytest.mark.parametrize(("worth", "bought"), [(1, 0), (20, 0), (80, 1)])
def test_a_slack_is_bought_only_if_it_is_worth_its_whole_penalty(worth, bought):
    """Each of 200 slacks costs 50, and lets a variable between 0 and 1 earn `worth`."""
    assembly = Assembly()
    each = np.arange(200)
    slacks = assembly.slacks(np.full(200, 50.0))
    x = assembly.slacks(np.full(200, -float(worth)))
    assembly.add_rows("nonnegative", Rows(each, x, -np.ones(200), np.ones(200)))
    columns = np.concatenate([slacks, x])
    signs = np.repeat([1.0, -1.0], 200)
    assembly.add_rows("nonnegative", Rows(np.tile(each, 2), columns, signs, np.zeros(200)))
    answer = Solver("scs", 10.0).solve(assembly.matrices(), 1e-8)
    assert answer.x == pytest.approx(bought, abs=1e-4)
