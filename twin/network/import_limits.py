"""Limits on import or export that no control could keep."""

from collections.abc import Iterator

import numpy as np

from twin.model.clock import moments_of
from twin.model.reach import reach
from twin.model.view import View
from twin.network.system import System


def unreachable_limits(view: View) -> Iterator[tuple[str, bool]]:
    """A sentence for each such limit on the forecast, and whether it is so in every step."""
    limited = [
        name for name, one in view.networks.items() if one.import_limit_mw or one.export_limit_mw
    ]
    if not limited:
        return
    system = System(view)
    series = {name: forecast.day_ahead[None] for name, forecast in view.forecasts.items()}
    # So short a step that no store runs empty, and with all that a generator can have.
    moment = moments_of(view.clock, 0)[0]._replace(step_h=1e-6, series=1.0)
    for name in limited:
        flow = system.networks[name]
        own_mw = flow.own_injection(system.drivers(name, series)).real.sum(axis=(0, 2))
        devices_mw = np.zeros((2, view.clock.steps))
        for device, terminals in view.terminals.items():
            one = view.devices[device]
            here = [at.network == name for at in terminals]
            if any(here) and not (one.has_dc_link and all(here)):
                most_mw = reach(one, one.initial_state(), moment)[here, :, 0].sum(axis=0)
                devices_mw += most_mw[:, None] * (
                    series[one.followed_series] if one.followed_series else 1.0
                )
        tariff = view.tariff(name, series)
        for kind, least_mw, limit_mw in (
            ("import", -own_mw - devices_mw[0], tariff.import_limit_mw),
            ("export", 0.9 * (own_mw + devices_mw[1]), tariff.export_limit_mw),  # losses help here
        ):
            beyond = least_mw > limit_mw + 1e-9
            if beyond.any():
                step = int((least_mw - limit_mw).argmax())
                yield (
                    f"networks.{name}.{kind}_limit_mw: is below the least possible {kind} in "
                    f"{beyond.sum():,} of {len(beyond):,} steps. "
                    f"At {view.clock.local(step):%Y-%m-%d %H:%M} it is {limit_mw[step]:g} MW, "
                    f"and the {kind} is about {least_mw[step]:.3g} MW with every "
                    "device at its most. Raise it, or add a device.",
                    bool(beyond.all()),
                )
