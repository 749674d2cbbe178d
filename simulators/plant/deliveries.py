"""One step of a device's physics, checked and turned into JSON-safe values."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from twin.model.clock import Moment
from twin.model.device import Device
from twin.model.setpoint import Delivery, Setpoint

from .blame import BadAnswer, expect, numbers

Json = dict[str, Any]


def simulated(device: Device, setpoint: Json, state: Json, moment: Moment) -> Json:
    asked = Setpoint(*(_as_given(setpoint.get(key)) for key in ("p_mw", "q_mvar", "step")))
    delivery = device.simulate(asked, MappingProxyType(state), moment)
    expect(delivery, Delivery, "what `simulate` returns")
    row = row_of(delivery, len(device.terminals))
    if row["state"].keys() != state.keys():
        raise BadAnswer(
            f"its state has the keys {list(row['state'])}, and must keep those of "
            f"`initial_state`, {list(state)}"
        )
    return row


def row_of(delivery: Delivery, terminals: int) -> Json:
    each = (terminals,)
    shapes = {"p_mw": each, "q_mvar": each, "shunt_mvar": each, "tap": (), "curtailed_mw": ()}
    row = {k: numbers(getattr(delivery, k), s, f"`{k}`").tolist() for k, s in shapes.items()}
    return {**row, "state": checked_state(delivery.state)}


def _as_given(value: Any) -> Any:
    """One number for one terminal, and a tuple that the device cannot change for several."""
    if not isinstance(value, list):
        return value
    return value[0] if len(value) == 1 else tuple(value)


def checked_state(state: Any) -> dict[str, float]:
    expect(state, Mapping, "its state")
    checked = {}
    for key, value in state.items():
        expect(key, str, "each key of its state")
        number = float(numbers(value, (), f"its state's {key!r}"))
        checked[key] = int(number) if isinstance(value, int) else number
    return checked
