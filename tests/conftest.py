"""Fixtures for every test: the public sample data, and a scenario that runs in a moment."""

import copy
import itertools
import shutil
import signal
from collections import defaultdict
from pathlib import Path

import h5py
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import twin
from twin.model.grid import Terminal
from twin_simulators.plant.feeder import Layout, Loading

_TIMINGS = ("seconds", "control/solve_s", "plans/seconds")


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_works():
    """A shell starts its background jobs with Ctrl-C ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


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
def plant_flow():
    """One step of a plant's feeder. Each injection is (bus, MVA) or (bus, MVA, shunt Mvar)."""

    def solve(feeder, *injections, series=(), opened=(), taps=()):
        taps = tuple((at if isinstance(at, str) else f"trafo:{at}", tap) for at, tap in taps)
        loading = Loading(
            Layout(tuple(opened), taps),
            {name: np.array([value]) for name, value in dict(series).items()},
            [Terminal("", "bus", one[0]) for one in injections],
            np.array([[one[1] for one in injections]], dtype=complex),
            np.array([[sum(one[2:]) for one in injections]], dtype=float),
        )
        return {key: rows[0].tolist() for key, rows in feeder.solve(loading).columns.items()}

    return solve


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


@pytest.fixture(scope="session")
def eventful(tmp_path_factory, tiny_scenario, tiny_net, restless, event):
    """A run file with one of each thing that a summary counts, and text that could do harm.

    It has two days of half hours around Berlin's autumn clock change.
    """

    class Troubled(restless):
        """Falls back at times, and leaves the wind turbine no room at others."""

        def decide(self, observation):
            setpoints = dict(super().decide(observation).setpoints)
            setpoints["WT"] = twin.Setpoint(p_mw=0.1) if observation.step < 4 else twin.Setpoint()
            status = {3: "retried", 5: "safe", 7: "limits_unmet"}.get(observation.step, "ok")
            note = "</script><script>alert(2)</script>" * (status != "ok")
            return twin.Decision(setpoints, status, note, error_outside=observation.step == 9)

    net = tiny_net()
    net.bus["name"] = ["a/b", "=1+1", "<script>alert(1)</script>", "#N/A\x07"]
    net.line["max_i_ka"] = [0.07, 0.3, 0.3]
    scenario = tiny_scenario(wind=np.full(24, 1.0), load=np.linspace(0.1, 1.2, 24))
    scenario["time"] = {"start": "2024-10-26", "days": 2, "step_minutes": 30}
    scenario["time"]["timezone"] = "Europe/Berlin"
    scenario["series"]["sold"] = scenario["series"]["price"] | {"scale": 0.5}
    scenario["networks"]["A"] |= {"grid": net, "export_price": "sold"}
    scenario["networks"]["A"] |= {"v_min_pu": 0.985, "v_max_pu": 1.005}
    scenario["devices"]["WT"]["curtailable"] = True
    span = {"start": "2024-10-26T10:00", "end": "2024-10-26T12:00"}
    scenario["events"] = [event("open", 0, 1, branch="B:line:2") | span]
    path = tmp_path_factory.mktemp("eventful") / "=2+2 <img src=x onerror=alert(3)>.h5"
    twin.run(scenario, scheme=Troubled, out=path)
    return path


@pytest.fixture(scope="session")
def recomputed():
    """A run's summary from h5py and numpy alone, step by step, for all or some of its steps."""

    def recompute(path, steps=None):
        with h5py.File(path) as file:
            steps = range(file["steps_done"][()]) if steps is None else steps
            return _recompute(file, list(steps), file.attrs["step_minutes"] / 60)

    return recompute


def _recompute(file, steps, hours):
    found, lowest, highest = defaultdict(float), [], []
    for place, (name, net) in enumerate(file["networks"].items()):
        weights = file["control/cost_weight"][steps, place]
        for step, weight in zip(steps, weights, strict=True):
            if not net["converged"][step]:
                continue
            vm, bought = net["vm_pu"][step], net["import_mw"][step]
            vm = vm[~np.isnan(vm)]
            cost = bought * hours * net["price" if bought >= 0 else "export_price"][step]
            deviation = np.abs(vm**2 - 1).sum() * hours
            found["cost"] += cost
            found["voltage_deviation"] += deviation
            found["objective"] += weight * cost
            found["objective"] += file["control/deviation_weight"][step, place] * deviation
            found["loss_mwh"] += net["loss_mw"][step] * hours
            found["unserved_mwh"] += net["unserved_mw"][step] * hours
            found["voltage_violations"] += (net.attrs["v_min_pu"] - vm > 1e-4).sum()
            found["voltage_violations"] += (vm - net.attrs["v_max_pu"] > 1e-4).sum()
            found["overloads"] += (net["loading_percent"][step] > 100.01).sum()
            lowest.append(vm.min())
            highest.append(vm.max())
        for device in file["devices"].values():
            if device["terminal_network"][0].decode() != name:
                continue
            found["curtailed_mwh"] += device["curtailed_mw"][steps].sum() * hours
            if device.attrs["links"]:
                found["loss_mwh"] -= device["p_mw"][steps].sum() * hours
            if device.attrs["stores_energy"]:
                soc = [device["soc"].attrs["initial"], *device["soc"]]
                change = (soc[steps[-1] + 1] - soc[steps[0]]) * device.attrs["capacity_mwh"]
                found["stored_energy_change_mwh"] += change
                found["cost_adjusted"] -= change * net["price"][steps].mean()
                found["objective_adjusted"] -= change * net["price"][steps].mean() * weights.mean()
    found["cost_adjusted"] += found["cost"]
    found["objective_adjusted"] += found["objective"]
    status = file["control/status"][steps]
    found["fallback_steps"], found["limits_unmet_steps"] = (status >= 2).sum(), (status == 1).sum()
    found["error_outside_steps"] = file["control/error_outside"][steps].sum()
    return dict(found, v_min_pu=min(lowest), v_max_pu=max(highest))


@pytest.fixture
def cut_short(tmp_path):
    """Makes a copy of a run file that was killed after some steps, with later rows left in it."""

    def cut(path, steps):
        copied = shutil.copy(path, tmp_path / f"cut-{steps}.h5")
        with h5py.File(copied, "r+") as file:
            file["steps_done"][()] = steps
            file.attrs.modify("status", "running")
        return copied

    return cut
