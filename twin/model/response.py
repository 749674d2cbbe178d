"""What a device gives at given voltages, under a law that it was sent and under its own."""

from collections.abc import Sequence

import numpy as np

from twin.model.clock import Moment
from twin.model.device import Device
from twin.model.law import Law
from twin.model.setpoint import Delivery, Setpoint, State


class Response:
    """One device in one step. The law that was sent acts first, and its own law last."""

    def __init__(
        self, device: Device, setpoint: Setpoint, state: State, moment: Moment, own_law: bool = True
    ) -> None:
        self._device = device
        self._setpoint = setpoint
        self._state = state
        self._moment = moment
        self._own_law = own_law and device.has_local_law
        self._count = count = len(device.terminals)
        law = setpoint.law
        self._laws: Sequence[Law] = [law] * count if isinstance(law, Law) else law or ()
        self.unmoved = device.simulate(setpoint, state, moment)
        """What it gives with no law."""

    def at(self, vm_pu: Sequence[float]) -> Delivery:
        """What it gives with these voltages at its terminals."""
        delivery = self._under_sent_law(vm_pu) if self._laws else self.unmoved
        if not self._own_law:
            return delivery
        p_mw = np.array(self._each(delivery.p_mw))
        q_mvar = np.array(self._each(delivery.q_mvar))
        p_mw, q_mvar = self._device.local_law(p_mw, q_mvar, np.array(vm_pu))
        wanted = self._asking(self._each(p_mw), self._each(q_mvar))
        return self._device._obey_law(wanted, self._state, self._moment)

    def mva(self, delivery: Delivery) -> list[complex]:
        """P + jQ at each terminal."""
        return list(map(complex, self._each(delivery.p_mw), self._each(delivery.q_mvar)))

    def _under_sent_law(self, vm_pu: Sequence[float]) -> Delivery:
        more_mw, more_mvar = zip(*map(Law.at, self._laws, vm_pu), strict=True)
        if not any(more_mw) and not any(more_mvar):
            return self.unmoved
        if self._count > 1 and self._device.has_dc_link:
            total = sum(more_mw)
            more_mw = tuple(own - (total - own) / (self._count - 1) for own in more_mw)
        asked = self._setpoint
        p_mw = self._each(self.unmoved.p_mw if asked.p_mw is None else asked.p_mw)
        q_mvar = self._each(self.unmoved.q_mvar if asked.q_mvar is None else asked.q_mvar)
        moved = self._asking(
            [p + more for p, more in zip(p_mw, more_mw, strict=True)],
            [q + more for q, more in zip(q_mvar, more_mvar, strict=True)],
        )
        return self._device.simulate(moved, self._state, self._moment)

    def _asking(self, p_mw: Sequence[float], q_mvar: Sequence[float]) -> Setpoint:
        if self._count == 1:
            return Setpoint(p_mw[0], q_mvar[0], self._setpoint.step)
        return Setpoint(tuple(p_mw), tuple(q_mvar), self._setpoint.step)

    def _each(self, power: object) -> Sequence[float]:
        """One number for each terminal."""
        if type(power) is float:
            return [power] * self._count
        if isinstance(power, list | tuple) and len(power) == self._count:
            return power
        values = np.asarray(power, dtype=float)
        return (values if values.shape == (self._count,) else np.full(self._count, values)).tolist()
