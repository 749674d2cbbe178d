"""A network's model, kept true to its meters. twin/network/estimation.py has the mathematics."""

from typing import Any

import numpy as np

from twin.model.controller import Learned, Measurement, Observation
from twin.network import PowerFlow, System
from twin.network.correction import Correction
from twin.network.estimation import Estimator, Fit, Readings

from ..conic.assembly import Array

_EXACT_PU = 1e-6
"""While the model is this close to every meter, there is nothing to learn."""
_KEPT_NUMBERS = 2500
_MOST_MOMENTS = 168
_LEAST_GAP_MINUTES = 30
_LOAD_PERSISTENCE = 0.7
"""The share of a load's straying that is expected to last an hour."""
_DEVIATIONS = 3.0


class GridLearner:
    """Fits one network's model to its recent readings, and estimates its present state."""

    def __init__(self, system: System, name: str) -> None:
        view = system.view
        self._system = system
        self._name = name
        self._flow = flow = system.filed.networks[name]
        terminals = [at for own in view.terminals.values() for at in own if at.network == name]
        network = view.networks[name]
        metered = network.net.bus.index[network.has_meter(terminals)].tolist()
        self._buses = [bus for bus in metered if bus in flow.tables.node_of]
        nodes = np.array([flow.tables.node_of[bus] for bus in self._buses], dtype=np.intp)
        self._estimator = Estimator(flow, nodes)
        self.restore_state(None)

    def save_state(self) -> Any:
        """The readings that it keeps, and what it has made of them."""
        return self._state

    def restore_state(self, state: Any) -> None:
        """Take up a saved state, or with None that of a run's start."""
        self._state: dict[str, Any] = state or {"rows": [], "taken": 0, "last": None, "fit": None}
        self._take_fit()

    def observe(self, observation: Observation) -> None:
        """Learn from the newest measurement, if one has arrived."""
        latest = observation.recent[-1] if observation.recent else None
        row = None if latest is None else self._row(latest)
        if latest is None or row is None:
            return
        state = self._state = dict(self._state)
        readings = self._readings([row])
        if state["fit"] is None:
            residual = self._estimator.residuals(self._flow, readings)[0][:, :-2]
            if not (abs(residual) > _EXACT_PU).any():
                return
        minutes = latest.plant_step * self._system.view.plant_step_minutes
        if state["last"] is None or minutes - state["last"] >= _LEAST_GAP_MINUTES:
            kept = int(np.clip(_KEPT_NUMBERS // len(row), 12, _MOST_MOMENTS))
            state |= {"rows": [*state["rows"], row][-kept:], "last": minutes}
            state["taken"] += 1
            if state["taken"] <= 8 or state["taken"] % 4 == 0:
                self._refit()
        strays, variance, explained = self._estimator.present_state(
            self._model, self._fit, readings
        )
        lasting = _LOAD_PERSISTENCE**self._system.view.clock.step_h
        unforeseen = np.maximum(variance - lasting**2 * explained, 0) + state["fit"]["variance"]
        state["strays"] = (lasting * strays).clip(-0.5, 0.5).round(6).tolist()
        state["margins"] = (_DEVIATIONS * np.sqrt(unforeseen)).round(6).tolist()

    def model(self, filed: PowerFlow) -> PowerFlow:
        """The network in some switching state, as corrected."""
        if self._state["fit"] is None:
            return filed
        parameters = self._estimator.parameters
        fitted = self._model
        if filed is not self._flow:
            fitted = parameters.correction(self._fit.theta).applied_to(filed)
        factors = (1 + stray for stray in self._state["strays"])
        return Correction(loads=dict(zip(parameters.load_buses, factors, strict=True))).applied_to(
            fitted
        )

    def margins_pu(self, flow: PowerFlow) -> Array:
        """By node of `flow`: how far the real voltage may lie from the corrected model's."""
        margins = np.zeros(flow.tables.nodes)
        if self._state["fit"] is not None:
            for bus, node in self._flow.tables.node_of.items():
                if bus in flow.tables.node_of:
                    margins[flow.tables.node_of[bus]] = self._state["margins"][node]
        return margins

    def learned(self) -> Learned:
        """For the record."""
        fit = self._state["fit"] or {"impedance_factor": 1.0, "residual_pu": 0.0}
        suspects = tuple(np.compress(self._fit.suspect, self._buses).tolist())
        return Learned(fit["impedance_factor"], fit["residual_pu"], suspects)

    def _refit(self) -> None:
        estimator = self._estimator
        readings = self._readings(self._state["rows"])
        fit = estimator.fit(readings, self._fit, rounds=2)
        model = estimator.model(fit)
        residual, voltage = estimator.residuals(model, readings)
        every = np.arange(model.tables.nodes)
        slopes = np.nan_to_num(
            estimator.parameters.slopes(model, readings.series[-1:], voltage[-1:], every)[0]
        )
        lines = estimator.parameters.all_lines
        start, end = model.tables.ends[lines].T
        impedance = model.tables.branches.impedance[lines]
        squares = np.nansum(abs((voltage[:, start] - voltage[:, end]) / impedance) ** 2, axis=0)
        filed_losses = squares @ abs(self._flow.tables.branches.impedance[lines])
        believed = np.nan_to_num(residual[:, :-2][:, ~fit.suspect])
        self._state["fit"] = {
            "theta": fit.theta.tolist(),
            "deviations": fit.deviations.tolist(),
            "suspect": fit.suspect.tolist(),
            "variance": ((slopes @ fit.covariance) * slopes).sum(axis=1)[:-2].tolist(),
            "impedance_factor": float(squares @ abs(impedance) / filed_losses)
            if filed_losses
            else 1.0,
            "residual_pu": float(np.sqrt((believed**2).mean())),
        }
        self._take_fit()

    def _take_fit(self) -> None:
        saved = self._state["fit"]
        self._fit = self._estimator.unfitted()
        if saved is not None:
            self._fit = Fit(*(np.array(saved[key]) for key in ("theta", "deviations", "suspect")))
        self._model = self._estimator.model(self._fit)

    def _row(self, measured: Measurement) -> list[float] | None:
        """Series, injections and readings in one list. None if the model cannot replay them."""
        network = measured.networks.get(self._name)
        if network is None or network.opened:
            return None
        series = [measured.series[name] for name in self._flow.tables.series]
        given = self._system.measured_injections(measured.devices)[self._system.span[self._name]]
        if not np.isfinite([*series, *given]).all():
            return None
        readings = [
            *(network.vm_pu[bus] for bus in self._buses),
            network.import_mw,
            network.import_mvar,
        ]
        return [float(f"{value:.9g}") for value in (*series, *given, *readings)]

    def _readings(self, rows: list[list[float]]) -> Readings:
        ends = np.cumsum([len(self._flow.tables.series), len(self._flow.injections)])
        return Readings(*np.split(np.array(rows), ends, axis=1))
