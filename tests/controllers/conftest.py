import pytest

import twin
from twin.model.view import View
from twin.scenario import load_scenario
from twin_controllers.state import ModelCache, SystemState


@pytest.fixture(scope="session")
def first_day():
    """Makes the day-ahead state of a scenario's first day."""

    def make(scenario, **changes):
        cache = ModelCache(View.of(load_scenario(scenario, set=changes)))
        return SystemState.of_day(cache, 0, cache.system(()).initial_states())

    return make


@pytest.fixture
def finished(tmp_path, datasets):
    """Runs a scenario, and gives its summary and its datasets."""

    def run(scenario, scheme, **changes):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.h5"
        return twin.run(scenario, scheme=scheme, set=changes, out=path).summary, datasets(path)

    return run
