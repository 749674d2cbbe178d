"""Fitting a scenario's grids to recorded measurements, with the estimator that `mpc` uses."""

import copy
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from twin.errors import InputError, InputWarning
from twin.model.clock import moments_of
from twin.model.forecast import Array
from twin.model.reach import reach
from twin.model.setpoint import Setpoint
from twin.model.view import View
from twin.network import System
from twin.network.correction import Correction
from twin.network.estimation import Estimator, Fit, Readings
from twin.planning.measurements import Measurements
from twin.scenario import Scenario

_ROUNDS = 6
_MOST_FITTED_VALUES = 12_000
_LEAST_STEPS = 8
_STRETCHES = 37
"""A prime, so that the steps that are held out do not fall in the same hours of each day."""
_UNDETERMINED = 0.98
"""A factor whose variance the readings leave above this share of its prior keeps
the file's value."""


@dataclass(frozen=True)
class Calibration:
    """One network as fitted."""

    net: Any
    """The corrected pandapower net."""
    meters: pd.DataFrame
    """Each voltage meter's errors on the steps that were held out, and whether it is suspect."""
    factors: pd.DataFrame
    """What each line, load and the substation's voltage is multiplied by."""


def calibrate_networks(scenario: Scenario, measured: Measurements) -> dict[str, Calibration]:
    """A fit for each network that has a voltage meter."""
    view = View.of(scenario)
    system = System(view)
    series = {}
    for name, one in scenario.series.items():
        series[name] = (one.forecast.day_ahead if one.actual is None else one.actual)[None]
    injections = _injections(scenario, system, series, measured)
    return {
        name: _calibrate(scenario, system, name, series, injections[:, system.span[name]], measured)
        for name in measured.voltages
    }


def _injections(
    scenario: Scenario, system: System, series: dict[str, Array], measured: Measurements
) -> Array:
    """(step, injection): what was recorded, and otherwise what the devices' physics
    makes of that."""
    clock = scenario.plant_clock
    moments = [moment for day in range(clock.days) for moment in moments_of(clock, day)]
    asked = {}
    for name, device in scenario.devices.items():
        read = {key[1:]: values for key, values in measured.devices.items() if key[0] == name}
        if read:
            asked[name] = [_setpoint(read, len(device.terminals), k) for k in range(clock.steps)]
        elif np.ptp(
            reach(device, device.initial_state(), moments[0]._replace(series=1.0)), axis=1
        ).any():
            warnings.warn(
                f"devices.{name}: has no measured column, so it is taken to have been left alone. "
                f"If it was not, add {name}:p_mw and {name}:q_mvar.",
                InputWarning,
                stacklevel=2,
            )
    injections = system.replay(moments, series, system.initial_states(), asked)[0]
    for (name, terminal, quantity), values in measured.devices.items():
        own = [k for k in system.injections_of[name] if system.injections[k].terminal == terminal]
        if quantity == "step":
            injections[:, own] = _at_positions(system, name, moments[0], values)[:, own]
            continue
        for k in own:
            if system.injections[k].quantity == quantity:
                injections[:, k] = values
            elif (system.injections[k].quantity, quantity) == ("shunt_mvar", "q_mvar"):
                injections[:, k] = 0.0
    return injections


def _setpoint(recorded: dict[Any, Array], terminals: int, step: int) -> Setpoint:
    powers = [
        tuple(
            float(np.nan_to_num(recorded[k, key][step])) if (k, key) in recorded else 0.0
            for k in range(terminals)
        )
        for key in ("p_mw", "q_mvar")
    ]
    given = [any(key == one for _, one in recorded) for key in ("p_mw", "q_mvar")]
    p_mw, q_mvar = (
        (p if terminals > 1 else p[0]) if has else None
        for p, has in zip(powers, given, strict=True)
    )
    return Setpoint(p_mw, q_mvar)


def _at_positions(system: System, name: str, moment: Any, positions: Array) -> Array:
    """(step, injection), whatever the device's budget of moves says.

    A run's first position is free.
    """
    series = {key: np.ones((1, 1)) for key in system.view.forecasts}
    found = np.full((len(positions), len(system.injections)), np.nan)
    for position in np.unique(positions[np.isfinite(positions)].round()):
        asked = {name: [Setpoint(step=int(position))]}
        found[positions.round() == position] = system.replay(
            [moment], series, system.initial_states(), asked
        )[0, 0]
    return found


def _calibrate(
    scenario: Scenario,
    system: System,
    name: str,
    series: dict[str, Array],
    injections: Array,
    measured: Measurements,
) -> Calibration:
    flow = system.networks[name]
    meters = measured.voltages[name]
    if dead := [column for column, (bus, _) in meters.items() if bus not in flow.tables.node_of]:
        raise InputError(
            f"column {dead[0]!r}: that bus has no supply in the grid's file. Leave it out."
        )
    nothing = np.full(len(injections), np.nan)
    imports = [measured.imports.get((name, key), nothing) for key in ("import_mw", "import_mvar")]
    values = np.column_stack([*(vm_pu for _, vm_pu in meters.values()), *imports])
    readings = Readings(system.drivers(name, series), injections, values)
    usable = np.isfinite(injections).all(axis=1) & np.isfinite(values[:, :-2]).any(axis=1)
    if usable.sum() < _LEAST_STEPS:
        raise InputError(
            f"networks.{name}: only {usable.sum()} steps have a voltage and every device's power. "
            f"Give at least {_LEAST_STEPS}, within the scenario's period."
        )
    steps = np.flatnonzero(usable)
    # Every fourth stretch is held out: neighbouring steps are too alike to test a fit.
    held_out = np.arange(len(steps)) * min(_STRETCHES, len(steps)) // len(steps) % 4 == 3
    fitted = steps[~held_out]
    fitted = fitted[:: len(fitted) * values.shape[1] // _MOST_FITTED_VALUES + 1]
    estimator = Estimator(flow, np.array([flow.tables.node_of[bus] for bus, _ in meters.values()]))
    fit, determined = _fit(estimator, readings.at(fitted))
    test = readings.at(steps[held_out])
    before, after = (
        estimator.residuals(model, test)[0][:, :-2] for model in (flow, estimator.model(fit))
    )
    table = pd.DataFrame({"network": name, "column": list(meters), "suspect": fit.suspect})
    counts = np.isfinite(after).sum(axis=0)
    table["steps"] = counts
    for key, values in (
        ("rms_before_pu", before**2),
        ("rms_after_pu", after**2),
        ("offset_pu", after),
    ):
        mean = np.nansum(values, axis=0) / np.where(counts, counts, np.nan)
        table[key] = mean if key == "offset_pu" else np.sqrt(mean)
    correction = estimator.parameters.correction(fit.theta)
    net = _corrected(scenario.networks[name].net, flow.tables.node_of, correction)
    return Calibration(net, table, _factors(name, estimator, correction, determined))


def _fit(estimator: Estimator, readings: Readings) -> tuple[Fit, Array]:
    """Fit all, and then again with what the readings cannot determine held at the file's value."""
    parameters = estimator.parameters
    fit = estimator.fit(readings, estimator.unfitted(), _ROUNDS)
    assert fit.covariance is not None
    determined = fit.covariance.diagonal() < _UNDETERMINED * estimator.priors**2
    estimator.priors = estimator.priors * determined
    parameters.scaled_together = np.isin(
        parameters.all_lines, parameters.lines[determined[parameters.of_lines]]
    )
    return estimator.fit(
        readings, fit._replace(theta=fit.theta * determined), _ROUNDS // 2
    ), determined


def _factors(
    name: str, estimator: Estimator, correction: Correction, determined: Array
) -> pd.DataFrame:
    parameters = estimator.parameters
    fitted_lines = parameters.scaled_together.tolist()
    rows = [("substation voltage", "", correction.substation, determined[1])]
    for (line, factor), known in zip(correction.impedances.items(), fitted_lines, strict=True):
        rows.append(("line impedance", line, factor, known))
    for (bus, factor), known in zip(
        correction.loads.items(), determined[parameters.of_loads], strict=True
    ):
        rows.append(("load", f"bus:{bus}", factor, known))
    table = pd.DataFrame(rows, columns=["kind", "element", "factor", "determined"])
    return table.assign(network=name)[["network", *table]].astype({"determined": bool})


def _corrected(filed: Any, node_of: dict[int, int], correction: Correction) -> Any:
    net = copy.deepcopy(filed)
    lines = [correction.impedances.get(f"line:{index}", 1.0) for index in net.line.index]
    by_node = {node_of[bus]: factor for bus, factor in correction.loads.items()}
    loads = [by_node.get(node_of.get(bus, -1), 1.0) for bus in net.load.bus]
    for table, column, factors in (
        ("line", "r_ohm_per_km", lines),
        ("line", "x_ohm_per_km", lines),
        ("load", "p_mw", loads),
        ("load", "q_mvar", loads),
        ("ext_grid", "vm_pu", correction.substation),
    ):
        net[table][column] = net[table][column] * factors
    return net
