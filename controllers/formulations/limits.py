"""A network's limits, with margins for what the intraday forecast misses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from twin.model.clock import moments_of
from twin.model.device import GeneratorDevice
from twin.network import Flow, System

from ..conic.assembly import Array

_DEVIATIONS = 2.5
"""The margin, in standard deviations of the forecast's miss."""
_WIDEST = 0.3
"""The largest margin, as a share of the voltage band or the rating."""
_COUNTED_PU = 1e-4
"""How far past a limit a violation begins."""


@dataclass(frozen=True)
class Limits:
    """By step: the bounds on V² at each node, and on loading at each rated branch end."""

    low: Array
    high: Array
    loading: Array
    import_margin_mw: Array
    """What is kept clear of any limit on import or export."""

    @classmethod
    def joined(cls, parts: Sequence["Limits"]) -> "Limits":
        """The limits of consecutive periods as one."""
        return cls(*(np.concatenate([vars(part)[key] for part in parts]) for key in vars(parts[0])))

    def at(self, steps: np.ndarray | slice) -> "Limits":
        """The limits of some steps."""
        return Limits(*(values[steps] for values in vars(self).values()))

    def tightened(self, down_pu: Array, up_pu: Array) -> "Limits":
        """With more kept clear of the voltage limits, but no more than `_WIDEST` of the band."""
        low = np.sqrt(self.low)
        high = np.sqrt(self.high)
        widest = _WIDEST * np.maximum(high - low, 0)
        low = low + np.minimum(down_pu, widest)
        high = high - np.minimum(up_pu, widest)
        return replace(self, low=low**2, high=high**2)

    def excess(self, flow: Flow) -> Array:
        """(point, limit): how far each is passed. Low voltages, then high ones, then loadings."""
        parts = self.low - flow.squared, flow.squared - self.high, abs(flow.loading) - self.loading
        return np.concatenate(parts, axis=1)


def limits_for(system: System, day: int, voltage_margins: bool = True) -> dict[str, Limits]:
    """Each network's limits over one day. A node that holds no bus has none.

    Without `voltage_margins`, only a margin that the scenario sets is kept from voltage limits.
    """
    view = system.view
    limits = {}
    for name, (down, up, loading, import_mw) in _misses(system, day).items():
        real = system.networks[name].buses_at > 0
        low_pu, high_pu = system.voltage_band(name)
        widest = _WIDEST * (high_pu - low_pu) * voltage_margins
        down, up = (np.minimum(_DEVIATIONS * miss, widest) for miss in (down, up))
        if view.control.voltage_margin_pu is not None:
            down = up = np.full_like(down, view.control.voltage_margin_pu) * (high_pu > low_pu)
        limits[name] = Limits(
            np.where(real, (low_pu + down) ** 2, 0.0),
            np.where(real, (high_pu - up) ** 2, 4.0),
            1 - np.minimum(_DEVIATIONS * loading, _WIDEST),
            _DEVIATIONS * import_mw[:, 0],
        )
    return limits


def _misses(system: System, day: int) -> dict[str, list[Array]]:
    """The standard deviations of a fall in voltage, of a rise, and of a change in
    loading and import."""
    view, forecast = system.view, system.forecast(day)
    surprises = {name: f.surprise(view.clock, day) for name, f in view.forecasts.items()}
    moved = [name for name, surprise in surprises.items() if surprise.any()]
    series = {name: values.repeat(1 + len(moved), axis=0) for name, values in forecast.items()}
    for k, name in enumerate(moved, start=1):  # away from the ends at which devices clip
        series[name][k] += np.where(forecast[name][0] > 0.5, -1, 1) * surprises[name]
    injections = system.replay(moments_of(view.clock, day), series, system.initial_states(), {})
    capped = injections.copy()  # a generator under a cap cannot raise the voltage by surprise
    for name, device in view.devices.items():
        if isinstance(device, GeneratorDevice) and device.curtailable:
            capped[..., system.injections_of[name]] = injections[:1, :, system.injections_of[name]]

    def spread(values: Array) -> Array:
        values = values.reshape(*injections.shape[:2], values.shape[-1])
        return np.sqrt(np.nansum((values[1:] - values[:1]) ** 2, axis=0))

    falls, rises = system.flows(series, injections), system.flows(series, capped)
    return {
        name: [
            *(spread(np.abs(x)) for x in (fall.voltage, rises[name].voltage, fall.loading)),
            spread(fall.import_mw[:, None]),
        ]
        for name, fall in falls.items()
    }


def broken_limits(
    system: System, flows: Mapping[str, Flow], series: Mapping[str, Array]
) -> list[str]:
    """The worst broken limit of each kind in each network, at the first point of `flows`."""
    broken = []
    for name, flow in flows.items():
        model = system.networks[name]
        buses, nodes = model.bus_nodes.T
        vm_pu = abs(flow.voltage[0, nodes])
        loading = abs(flow.loading[0])
        low_pu, high_pu = (limit[nodes] for limit in system.voltage_band(name))
        for verb, excess in (("falls", low_pu - vm_pu), ("rises", vm_pu - high_pu)):
            worst = excess.argmax()
            if excess[worst] > _COUNTED_PU:
                broken.append(f"{name}:{buses[worst]} {verb} to {vm_pu[worst]:.4f} pu")
        if loading.max(initial=0) > 1 + _COUNTED_PU:
            worst = loading.argmax()
            amount = f"is loaded to {loading[worst]:.1%}"
            if model.loading_kinds[worst] == "unbalance":
                amount = f"has {loading[worst]:.1%} of the unbalance allowed"
            broken.append(f"{name}:{model.loading_names[worst]} {amount}")
        import_mw = flow.import_mw[:1]
        if system.view.tariff(name, series).breached(import_mw)[0]:
            verb = "imports" if import_mw[0] > 0 else "exports"
            broken.append(f"{name} {verb} {abs(import_mw[0]):.4g} MW")
    return broken
