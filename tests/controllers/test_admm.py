from dataclasses import replace

import numpy as np
import pytest

from twin.model.controller import OperatingRange
from twin_controllers.algorithms.admm import exchange
from twin_controllers.algorithms.opf import OptimalPowerFlow, setpoints_of
from twin_controllers.problems.dispatch import Dispatch
from twin_controllers.roles import is_discrete


@pytest.mark.parametrize("case", ["case1", "case2"])
@pytest.mark.parametrize("ranged", [False, True])
def test_admm_agrees_with_the_central_solve_in_every_step(first_day, case, ranged):
    day = first_day(case)
    system, cache, rounds = day.system, day.cache, []
    free = day.responsive(lambda device: not is_discrete(device))
    link = next(name for name, device in system.view.devices.items() if len(device.terminals) > 1)
    ranges = {link: OperatingRange(np.full(3, -0.1), np.full(3, 0.15))} if ranged else {}
    for step in range(24):
        now = replace(day, window=day.window[step : step + 1])
        series = {name: values[:, [step]] for name, values in system.forecast(0).items()}
        conditions = now.weighted(now.conditions(series, {}))

        def opf(networks, coupling, conditions=conditions):
            scope = {"ranged": tuple(ranges), "networks": networks, "coupling": coupling}
            problem = cache.problem(Dispatch, system, free, 1, **scope)
            bounded = replace(conditions, parameters=problem.bounded_by(ranges))
            return OptimalPowerFlow(problem, bounded, cache.method)

        areas = [opf((name,), "open") for name in system.networks]
        assert all(len(area.flows) == 1 for area in areas)
        rounds.append(exchange(areas, 200).rounds)
        central = setpoints_of(link, [opf(None, "joint").run()])[0]
        assert setpoints_of(link, areas)[0].p_mw == pytest.approx(central.p_mw, abs=1e-3)
    assert np.mean(rounds) <= 25
