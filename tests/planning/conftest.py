"""Baran and Wu's feeder under a daily load curve, for the planning commands."""

import numpy as np
import pandas as pd
import pytest

from twin.readers.grids.named import ieee33


@pytest.fixture(scope="session")
def feeder():
    return ieee33


@pytest.fixture(scope="session")
def study():
    def make(days=2, minutes=60, load=None, **network):
        times = pd.date_range("2024-06-03", periods=days * 1440 // minutes, freq=f"{minutes}min")
        hours = times.hour.to_numpy() + times.minute.to_numpy() / 60
        random = np.random.default_rng(0)
        usual = 0.4 + 0.15 * np.sin((hours - 12) * np.pi / 12) + 0.05 * random.random(len(times))
        sun = np.sin((hours - 6) * np.pi / 12).clip(0) * random.uniform(0.6, 1, len(times))
        table = pd.DataFrame({"time": times, "load": usual if load is None else load, "sun": sun})
        return {
            "time": {"start": "2024-06-03", "days": days, "step_minutes": minutes},
            "series": {name: {"file": table, "column": name} for name in ("load", "sun")},
            "networks": {"N": {"grid": "ieee33", "load": "load", "price": 100, **network}},
            "control": {"cost_weight": 1},
        }

    return make


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
