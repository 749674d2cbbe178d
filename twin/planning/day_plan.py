"""One day's plan from forecasts alone, with what it is expected to cost and where it is at risk."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pkgutil import resolve_name
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from twin.analysis.reading import bin_edges
from twin.errors import InputError, choices
from twin.model.clock import moments_of
from twin.model.controller import Controller, Decision, Plan
from twin.model.device import StorageDevice
from twin.model.forecast import draw_days
from twin.model.setpoint import Setpoint, State
from twin.model.tariff import LIMIT_TOLERANCE
from twin.model.view import View
from twin.network import System
from twin.process.progress import progress_bar
from twin.scenario import Scenario
from twin.scenario.events import PlantSettings

_LEAST_CHANCE = 0.01
_MOST_DAYS = 300
_RISK_COLUMNS = ("time", "network", "element", "kind", "chance", "worst")


@dataclass(frozen=True)
class DayPlan:
    """What a dispatcher is handed."""

    schedules: pd.DataFrame
    ranges: pd.DataFrame
    risks: pd.DataFrame
    forecast_cost: float
    """If the forecast comes true, without any demand charge."""
    cost_interval: tuple[float, float, float]
    """The 5th percentile, the mean and the 95th over the drawn days, with the set-points held."""


def plan_day(
    scenario: Scenario, controller: type[Controller], day: int, soc: Mapping[str, float]
) -> DayPlan:
    """Let the controller run the day on its forecast, and try its set-points on drawn days."""
    expected = {
        name: replace(one, intraday=one.forecast.day_ahead, actual=one.forecast.day_ahead)
        for name, one in scenario.series.items()
    }
    scenario = replace(scenario, series=expected, events=(), plant=PlantSettings.model_validate({}))
    simulation = resolve_name("twin_simulators.simulation:Simulation")(scenario, controller)
    view = simulation.view
    states = _first_states(view, soc)
    simulation.reset(day, states=states)
    deciding = controller(view)
    decisions = []
    records = []
    steps = view.clock.steps_of(day)
    with progress_bar("Plan", len(steps)) as advance, threadpool_limits(1):
        for _ in steps:
            decisions.append(deciding.decide(simulation.observation))
            records.append(simulation.step(decisions[-1]))
            advance()
    times = pd.DatetimeIndex([view.clock.local(step) for step in steps])
    plan = decisions[0].plan or Plan()
    forecast_cost, device_costs = _costs(view, records)
    costs, risks = _tried_on_drawn_days(view, day, states, decisions, times)
    low, high = np.nanquantile(costs, [0.05, 0.95]) + device_costs
    return DayPlan(
        pd.DataFrame(_schedules(view, plan, records, times)),
        _ranges(view, plan, times),
        risks,
        forecast_cost,
        (float(low), float(np.nanmean(costs) + device_costs), float(high)),
    )


def _first_states(view: View, soc: Mapping[str, float]) -> dict[str, State]:
    states = {name: device.initial_state() for name, device in view.devices.items()}
    stores = [name for name, device in view.devices.items() if isinstance(device, StorageDevice)]
    for name, share in soc.items():
        if name not in stores:
            raise InputError(f"--soc {name}: there is no such store. {choices(name, stores)}")
        if not 0 <= share <= 1:
            raise InputError(f"--soc {name}={share:g}: give a share from 0 to 1, not a percentage.")
        states[name] = {**states[name], "soc": float(share)}
    return states


def _costs(view: View, records: Sequence[Any]) -> tuple[float, float]:
    """The day's cost on the forecast, and the devices' part of it."""
    energy = devices = 0.0
    for record in records:
        for name, columns in record["results"]["networks"].items():
            energy += view.tariff(name, record["actual"]).cost(columns["import_mw"]).mean()
        for columns in record["results"]["devices"].values():
            devices += np.mean(columns["cost_per_h"])
            devices += view.control.carbon_price * np.mean(columns["carbon_t_per_h"])
    return float((energy + devices) * view.clock.step_h), float(devices * view.clock.step_h)


def _schedules(
    view: View, plan: Plan, records: Sequence[Any], times: pd.DatetimeIndex
) -> Iterator[dict[str, Any]]:
    for name, terminals in view.terminals.items():
        for time, record in zip(times, records, strict=True):
            given = record["results"]["devices"][name]
            state = given["state"][-1]
            for k, terminal in enumerate(terminals):
                yield {
                    "time": time,
                    "device": name,
                    "terminal": str(terminal),
                    "fixed_ahead": name in plan.schedules,
                    "p_mw": float(given["p_mw"][:, k].mean()),
                    "q_mvar": float(given["q_mvar"][:, k].mean()),
                    "step": float(state.get("step", np.nan)),
                    "soc": float(state.get("soc", np.nan)),
                }


def _ranges(view: View, plan: Plan, times: pd.DatetimeIndex) -> pd.DataFrame:
    rows = []
    for name, bounds in plan.ranges.items():
        assert plan.error_span_mw is not None
        edges = bin_edges(plan.error_span_mw, bounds.low.shape[1])
        quantity = "soc" if isinstance(view.devices[name], StorageDevice) else "p_mw"
        for step, which, k in np.ndindex(bounds.low.shape):
            place = times[step], name, quantity, str(view.terminals[name][k])
            rows.append(
                (
                    *place,
                    *edges[step, which : which + 2],
                    bounds.low[step, which, k],
                    bounds.high[step, which, k],
                )
            )
    labels = ["time", "device", "quantity", "terminal"]
    return pd.DataFrame(rows, columns=[*labels, "error_low_mw", "error_high_mw", "low", "high"])


def _tried_on_drawn_days(
    view: View,
    day: int,
    states: Mapping[str, State],
    decisions: Sequence[Decision],
    times: pd.DatetimeIndex,
) -> tuple[np.ndarray, pd.DataFrame]:
    """Each drawn day's cost of energy, and the limits that break on some, with
    nothing corrected."""
    system = System(view)
    uncertain = any(forecast.error is not None for forecast in view.forecasts.values())
    count = min(view.control.scenarios, _MOST_DAYS) if uncertain else 1
    series = draw_days(view.forecasts, view.clock, day, count, view.seed, "controller")
    held = {
        name: [one.setpoints.get(name, Setpoint()) for one in decisions] for name in view.devices
    }
    injections = system.replay(moments_of(view.clock, day), series, states, held)
    costs = np.zeros(count)
    rows = []
    for name, flow in system.flows(series, injections).items():
        model = system.networks[name]
        tariff = view.tariff(name, series)
        costs += tariff.cost(flow.import_mw).reshape(count, -1).sum(axis=1) * view.clock.step_h
        buses, nodes = model.bus_nodes.T
        low_pu, high_pu = (limit[nodes] for limit in system.voltage_band(name))
        vm_pu = abs(flow.voltage[:, nodes])
        at_buses = [f"bus:{bus}" for bus in buses]
        is_branch = np.array([kind == "overload" for kind in model.loading_kinds], dtype=bool)
        shares = abs(flow.loading)
        import_mw = flow.import_mw[:, None]
        for kind, elements, values, excess in (
            ("undervoltage", at_buses, vm_pu, low_pu - vm_pu),
            ("overvoltage", at_buses, vm_pu, vm_pu - high_pu),
            *(
                (
                    kind,
                    list(compress(model.loading_names, own)),
                    unit * shares[:, own],
                    shares[:, own] - 1,
                )
                for kind, own, unit in (
                    ("overload", is_branch, 100),
                    ("unbalance", ~is_branch, view.networks[name].unbalance_max_percent or 1),
                )
            ),
            (
                "substation limit",
                ["substation"],
                import_mw,
                tariff.excess_mw(flow.import_mw)[:, None],
            ),
            ("no power flow", ["network"], import_mw, np.isnan(import_mw) * 1.0),
        ):
            excess = np.nan_to_num(excess, neginf=0).reshape(count, len(times), len(elements))
            chances = (excess > LIMIT_TOLERANCE).mean(axis=0)
            worst = np.take_along_axis(
                values.reshape(excess.shape), excess.argmax(axis=0)[None], 0
            )[0]
            for step, k in np.argwhere(chances >= _LEAST_CHANCE):
                rows.append(
                    (times[step], name, elements[k], kind, chances[step, k], worst[step, k])
                )
    risks = pd.DataFrame(rows, columns=_RISK_COLUMNS).sort_values(
        "chance", ascending=False, kind="stable"
    )
    return costs, risks.drop_duplicates(list(_RISK_COLUMNS[:4])).reset_index(drop=True)
