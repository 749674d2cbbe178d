"""Fixtures for every test: the public sample data, and a scenario that runs in a moment."""

import copy
import itertools
from pathlib import Path

import h5py
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import twin

_TIMINGS = ("seconds", "control/solve_s", "plans/seconds")


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the sample data in ../shared is absent")
    return folder


@pytest.fixture(scope="session")
def tiny_net():
    """Makes a 10 kV feeder 0 - 1 - 2 - 3, with 0.5 MW at each bus but the slack."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, vn_kv=10.0)
    pp.create_ext_grid(net, 0)
    for bus in (1, 2, 3):
        pp.create_line_from_parameters(net, bus - 1, bus, 1.0, 0.6, 0.4, 10.0, max_i_ka=0.3)
        pp.create_load(net, bus, p_mw=0.5, q_mvar=0.2)
    return lambda: copy.deepcopy(net)


@pytest.fixture(scope="session")
def tiny_scenario(tiny_net):
    """Makes a scenario dict: feeders A and B for a day, with one of each common device.

    Each keyword replaces a table, except that those named `load`, `price`, `wind` (the forecast)
    and `wind_actual` replace the 24 hourly values of that series.
    """

    def make(**changes):
        hours = np.arange(24)
        usual = {
            "load": 0.8 + 0.3 * np.sin((hours - 9) * np.pi / 12),
            "price": np.where((hours >= 8) & (hours < 20), 120.0, 50.0),
            "wind": 0.5 + 0.2 * np.cos(hours * np.pi / 12),
            "wind_actual": 0.5 + 0.2 * np.cos(hours * np.pi / 12) + 0.08 * np.sin(hours),
        }
        values = {name: changes.pop(name, series) for name, series in usual.items()}
        table = pd.DataFrame({"time": [f"{hour:02}:00" for hour in hours], **values})
        error = {"model": "uniform", "range": 0.2}
        return {
            "time": {"start": "2024-01-08", "days": 1, "step_minutes": 60},
            "series": {
                "load": {"file": table, "column": "load"},
                "price": {"file": table, "column": "price"},
                "wind": {
                    "file": table,
                    "day_ahead": "wind",
                    "actual": "wind_actual",
                    "error": error,
                },
            },
            "networks": {n: {"grid": tiny_net(), "load": "load", "price": "price"} for n in "AB"},
            "devices": {
                "WT": {"type": "wind", "bus": "A:2", "rated_mw": 1.0, "series": "wind"},
                "SOP": {"type": "sop", "buses": ["A:3", "B:3"], "rated_mva": 1.0},
                "ESS": {"type": "ess", "bus": "B:2", "capacity_mwh": 2.0, "rated_mw": 0.3},
                "SVC": {"type": "svc", "bus": "B:1", "rated_mvar": 0.3},
                "SCB": {
                    "type": "scb",
                    "bus": "A:1",
                    "step_mvar": 0.1,
                    "steps": 4,
                    "switchings_per_day": 4,
                },
            },
            "control": {"scheme": "none", "scenarios": 20, "typical_days": 2, "bins": 3},
        } | changes

    return make


@pytest.fixture(scope="session")
def datasets():
    """Reads a run file's results with plain h5py, by path, leaving out what depends on speed."""

    def read(path):
        found = {}

        def note(name, item):
            skipped = name in _TIMINGS or name.startswith(("state/", "inputs/"))
            if isinstance(item, h5py.Dataset) and not skipped:
                found[name] = item[()]

        with h5py.File(path) as file:
            file.visititems(note)
        return found

    return read


@pytest.fixture(scope="session")
def simulated(tmp_path_factory, datasets):
    """Runs a scenario as `twin.run` does, and gives its datasets."""
    folder, numbers = tmp_path_factory.mktemp("runs"), itertools.count()

    def simulate(scenario, **options):
        path = folder / f"{next(numbers)}.h5"
        twin.run(scenario, out=path, **options)
        return datasets(path)

    return simulate


@pytest.fixture(scope="session")
def restless():
    """A controller for `tiny_scenario` that moves everything, and remembers all it has seen."""

    class Restless(twin.Controller):
        """Set-points that depend on every reading so far."""

        total = 0.0

        def decide(self, observation):
            self.total += observation.age + sum(observation.intraday.values()) / 100
            self.total += sum(10 * n.vm_pu[1] + n.import_mw for n in observation.networks.values())
            self.total += sum(sum(d.q_mvar) for d in observation.devices.values())
            wave = float(np.sin(self.total))
            return twin.Decision(
                {
                    "SOP": twin.Setpoint(p_mw=0.4 * wave, q_mvar=(0.1, -0.2 * wave)),
                    "ESS": twin.Setpoint(p_mw=0.4 * wave),
                    "SVC": twin.Setpoint(q_mvar=0.5 * wave),
                    "SCB": twin.Setpoint(step=1 + observation.step // 3 % 2),
                }
            )

        def save_state(self):
            return self.total

        def restore_state(self, state):
            self.total = state

    return Restless


@pytest.fixture(scope="session")
def event():
    """Makes an event that holds from hour `first` of `tiny_scenario` to before hour `end`."""

    def make(kind, first, end, **keys):
        start, stop = (pd.Timestamp("2024-01-08") + pd.Timedelta(hours=h) for h in (first, end))
        return {"type": kind, "start": start.isoformat(), "end": stop.isoformat(), **keys}

    return make
