import pytest

import twin
from twin.model.view import View
from twin.scenario import load_scenario
from twin_controllers.situation import Situation, Workbench


@pytest.fixture(scope="session")
def first_day():
    """Makes the day-ahead situation of a scenario's first day."""

    def make(scenario, **changes):
        bench = Workbench(View.of(load_scenario(scenario, set=changes)))
        return Situation.of_day(bench, 0, bench.system(()).initial_states())

    return make


@pytest.fixture
def finished(tmp_path, datasets):
    """Runs a scenario, and gives its summary and its datasets."""

    def run(scenario, scheme, **changes):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.h5"
        return twin.run(scenario, scheme=scheme, set=changes, out=path).summary, datasets(path)

    return run
