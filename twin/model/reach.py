"""How far a device can be moved, as its own physics shows it."""

import numpy as np
from numpy.typing import NDArray

from twin.model.clock import Moment
from twin.model.device import Device
from twin.model.setpoint import Setpoint, State

_BEYOND_ANY_RATING = 1e6


def reach(device: Device, state: State, moment: Moment) -> NDArray[np.float64]:
    """(terminal, most or least, P or Q): what each terminal gives when it alone is
    asked for all."""
    count = len(device.terminals)
    found = np.zeros((count, 2, 2))
    for terminal in range(count):
        alone = (np.arange(count) == terminal).astype(float)
        # A link's last terminal takes what the others leave.
        pattern = 2 * alone - 1 if device.has_dc_link and terminal == count - 1 else alone
        for row, size in enumerate((_BEYOND_ANY_RATING, -_BEYOND_ANY_RATING)):
            p_mw, q_mvar = (
                tuple(v) if count > 1 else v[0]
                for v in (size * np.array([pattern, alone])).tolist()
            )
            active = device.simulate(Setpoint(p_mw=p_mw), state, moment).p_mw
            reactive = device.simulate(Setpoint(0.0, q_mvar), state, moment).q_mvar
            found[terminal, row] = [np.broadcast_to(v, count)[terminal] for v in (active, reactive)]
    return found
