"""Driving a device's physics with random set-points, and holding each answer to the contract."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from twin.errors import located
from twin.model.clock import Clock, Moment, moments_of
from twin.model.device import Device, DiscreteDevice
from twin.model.forecast import Array
from twin.model.setpoint import Delivery, Setpoint, State

POWERS = ("p_mw", "q_mvar", "shunt_mvar")
WILD = 1e6
"""More MW or Mvar than any device has."""

_DAYS = 3


class Flaw(Exception):
    """What is wrong with a plugin, and how to mend it."""


@contextlib.contextmanager
def calling(what: str) -> Iterator[None]:
    """Turn an error in a plugin's code into a `Flaw` that says where it was raised."""
    try:
        yield
    except Exception as error:
        where = located(error, str(Path(__file__).parent), contextlib.__file__)
        raise Flaw(f"{what} raised {type(error).__name__}: {error} ({where})") from error


@dataclass(frozen=True)
class Trial:
    """One call of `simulate`."""

    setpoint: Setpoint
    before: State
    moment: Moment
    gives: Mapping[str, Array]
    """Each power, and the tap, by terminal."""
    after: State

    def __str__(self) -> str:
        return _described(self.setpoint, self.before, self.moment)

    def same_as(self, other: "Trial") -> bool:
        """Whether both trials gave the same powers and state."""
        powers = (np.array_equal(values, other.gives[key]) for key, values in self.gives.items())
        return self.after == other.after and all(powers)


def tried(device: Device, setpoint: Setpoint, state: State, moment: Moment) -> Trial:
    """Call `simulate` once, and raise `Flaw` if its answer breaks the contract."""
    where = _described(setpoint, state, moment)
    lent = dict(state)
    with calling(f"`simulate`, {where},"):
        delivery = device.simulate(setpoint, lent, moment)
    if lent != state:
        raise Flaw("`simulate` changes the state that it is given. Return a new one instead.")
    if not isinstance(delivery, Delivery):
        raise Flaw(f"`simulate` must return a twin.Delivery, not {type(delivery).__name__}.")
    gives = {}
    for key in (*POWERS, "tap"):
        value = np.asarray(getattr(delivery, key))
        shaped = value.shape in ((), (len(device.terminals),)) and value.dtype.kind in "fiub"
        if not (shaped and np.isfinite(value).all()):
            raise Flaw(
                f"`simulate` gives {key} = {value.tolist()!r} {where}. "
                "Give one finite number, or one for each terminal."
            )
        gives[key] = np.broadcast_to(value, len(device.terminals)).astype(float)
    after = checked_state(delivery.state, "simulate")
    if after.keys() != state.keys():
        raise Flaw(
            f"`simulate` returns a state with the keys {list(after)}. "
            f"Return all those of `initial_state`, {list(state)}, and no others."
        )
    return Trial(setpoint, state, moment, gives, after)


def checked_state(state: Any, method: str) -> dict[str, float]:
    """`state` as a run file would give it back."""
    if not isinstance(state, Mapping):
        raise Flaw(f"`{method}` must give the state as a dict, not {type(state).__name__}.")
    for key, value in state.items():
        number = np.isscalar(value) and np.asarray(value).dtype.kind in "fiub"
        if not (isinstance(key, str) and number and isfinite(value)):
            raise Flaw(
                f"`{method}` puts {key!r}: {value!r} in the state, which could not be saved. "
                "A state maps names to finite numbers."
            )
    return {key: int(v) if isinstance(v, int) else float(v) for key, v in state.items()}


def first_state(device: Device) -> State:
    """The device's initial state, checked."""
    with calling("`initial_state`"):
        state = device.initial_state()
    return checked_state(state, "initial_state")


def walk(
    device: Device, step_minutes: int, series: tuple[float, float], random: np.random.Generator
) -> list[Trial]:
    """Three days of set-points, mild and wild, each held long enough to reach a limit."""
    clock = Clock(date(2024, 1, 8), _DAYS, step_minutes, "UTC")
    moments = [
        moment._replace(series=float(random.uniform(*series)) if device.followed_series else 0.0)
        for day in range(_DAYS)
        for moment in moments_of(clock, day)
    ]
    state = first_state(device)
    trials: list[Trial] = []
    probes = (tried(device, wild, state, m) for m in moments[::5] for wild in extremes(device))
    size = min(reach(list(probes)), WILD)
    while len(trials) < len(moments):
        setpoint = _random_setpoint(device, size, random)
        held = random.choice([1, 1, 1, 2, 8 * 60 // step_minutes])
        for moment in moments[len(trials) :][:held]:
            trials.append(tried(device, setpoint, state, moment))
            state = trials[-1].after
    return trials


def extremes(device: Device, size: float = WILD) -> Iterator[Setpoint]:
    """Set-points of ±`size` in active power, reactive power and position, one at a time."""
    for value in (size, -size):
        powers = per_terminal([value] * len(device.terminals))
        yield from (Setpoint(p_mw=powers), Setpoint(q_mvar=powers), Setpoint(step=round(value)))


def reach(trials: Sequence[Trial]) -> float:
    """The greatest power in `trials`, or 1 for a device that gives none."""
    return float(max(abs(trial.gives[key]).max() for trial in trials for key in POWERS)) or 1.0


def per_terminal(values: Any) -> float | tuple[float, ...]:
    """Powers in the form that the plant hands them to a device."""
    return float(values[0]) if len(values) == 1 else tuple(map(float, values))


def _random_setpoint(device: Device, size: float, random: np.random.Generator) -> Setpoint:
    size = random.choice([0.2 * size, size, size, 2 * size, WILD])
    p_mw, q_mvar = map(per_terminal, random.uniform(-size, size, (2, len(device.terminals))))
    positions = device.positions if isinstance(device, DiscreteDevice) else range(1)
    step = int(random.integers(positions[0] - 2, positions[-1] + 3))
    given = random.random(3) < 0.8
    return Setpoint(
        p_mw if given[0] else None, q_mvar if given[1] else None, step if given[2] else None
    )


def _described(setpoint: Setpoint, state: State, moment: Moment) -> str:
    asked = {key: getattr(setpoint, key) for key in ("p_mw", "q_mvar", "step")}
    return (
        f"asked for {_listed(asked) or 'nothing'} at {moment.time:%H:%M}"
        + (f" from the state {_listed(state)}" if state else "")
        + (f" with its series at {moment.series:.4g}" if moment.series else "")
        + f" in a step of {moment.step_h:g} h"
    )


def _listed(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{key}={'/'.join(f'{number:.4g}' for number in np.ravel(value))}"
        for key, value in values.items()
        if value is not None
    )
