"""Voltage measures that accounts, rewards and meters share. Arrays are (step, bus[, phase])."""

import numpy as np
from numpy.typing import NDArray

from twin.model.tariff import LIMIT_TOLERANCE

Array = NDArray[np.float64]

_TURN = np.exp(2j * np.pi / 3 * np.arange(3))


def deviation(vm_pu: Array) -> Array:
    """Σ |V² − 1| in each step, over the buses that have a voltage."""
    each = np.fmax(abs(vm_pu * vm_pu - 1), 0.0)  # 0 for NaN
    return each.reshape(len(vm_pu), -1 if len(vm_pu) else 0).sum(axis=1)


def mean_of_phases(vm_pu: Array) -> Array:
    """(step, bus): the mean over the phases that have a voltage, or NaN where none has."""
    by_phase = np.atleast_3d(vm_pu)
    has_voltage = np.isfinite(by_phase)
    with np.errstate(invalid="ignore"):
        return np.where(has_voltage, by_phase, 0.0).sum(axis=2) / has_voltage.sum(axis=2)


def sequence_ratio(voltage: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """V₂ / V₁ of (..., 3) phase voltages. Its size is the unbalance."""
    return (voltage @ _TURN.conj()) / (voltage @ _TURN)


def excess_pu(vm_pu: Array, low_pu: Array, high_pu: Array) -> Array:
    """How far each voltage that breaks a limit lies beyond it, and 0 for the others."""
    if vm_pu.ndim == 3:
        low_pu = low_pu[:, None]
        high_pu = high_pu[:, None]
    beyond = np.maximum(low_pu - vm_pu, vm_pu - high_pu)
    return np.where(beyond > LIMIT_TOLERANCE, beyond, 0.0)
