"""The check of the controller's flow by phase against OpenDSS's own, before a run."""

import warnings

import numpy as np

from twin.errors import InputError, InputWarning
from twin.model.view import View
from twin.network.phases.circuit import Circuit
from twin.network.phases.flow import PhaseFlow
from twin.network.phases.tables import PhaseTables

_NOTABLE_PU = 1e-4


def phase_difference(view: View, name: str) -> float:
    """Their greatest difference in pu, with each series at its first day's mean forecast."""
    network = view.networks[name]
    steps = view.clock.steps_of(0)
    means = {n: float(forecast.over(steps).mean()) for n, forecast in view.forecasts.items()}
    model = PhaseFlow(PhaseTables(network, (), (), means), [])
    series = np.array([means[one] for one in model.tables.series])
    ours = abs(model.solve(series[None], np.empty((1, 0))).voltage[0])
    circuit = Circuit(network)
    circuit.arrange((), model.tables.positions)
    circuit.load(np.append(1.0, series))
    if not circuit.solve(controls=False)[0] or np.isnan(ours).any():
        raise InputError(
            "the controller's power flow and OpenDSS's do not both converge at the first day's "
            "mean load; check the loads' units, and that no wye load lacks an earthed source"
        )
    rows, phases, base_kv = circuit.nodes()
    theirs = np.full((len(network.net.bus), 4), np.nan)
    theirs[rows, np.minimum(phases, 4) - 1] = abs(circuit.dss.YNodeVarray.view(complex)) / base_kv
    differences = np.nan_to_num(
        abs(model.by_phase(ours, network.net.bus.index) - theirs[:, :3] / 1e3)
    )
    if differences.max() > _NOTABLE_PU:
        bus = network.net.bus["name"].iloc[differences.max(axis=1).argmax()]
        warnings.warn(
            f"networks.{name}.grid: the optimisers' model differs from OpenDSS by "
            f"{differences.max():.4f} pu at bus {bus}. Results are OpenDSS's, but set-points may "
            "be poorer. Look for a generator, inverter control or unusual load near that bus.",
            InputWarning,
            stacklevel=3,
        )
    return float(differences.max())
