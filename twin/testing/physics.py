"""`check_device`, and those of its checks that need no convex model."""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np

from twin.model.device import Device, DiscreteDevice, StorageDevice
from twin.testing.agreement import model_agrees
from twin.testing.trials import (
    WILD,
    Flaw,
    Trial,
    calling,
    extremes,
    first_state,
    reach,
    tried,
    walk,
)

_STEP_MINUTES = (60, 15)
_ROUNDING = 1e-9


def check_device(
    device: Device,
    *,
    series: tuple[float, float] = (0.0, 1.0),
    element: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> None:
    """Try a device on random set-points, and raise `AssertionError` with all there is to mend.

    `series` is the least and greatest value of the series that it follows. `element` is the grid's
    row for `fitted_to`, in which whatever is left out is NaN.
    """
    if not isinstance(device, Device):
        raise TypeError("check_device takes a device with its parameters, as Mine(bus='A:1', ...)")
    random = np.random.default_rng(seed)
    try:
        with calling("`fitted_to`, given `element`,"):
            device = device.fitted_to(defaultdict(lambda: np.nan, element or {}))
        _has_its_roles_state(device)
        walks = [walk(device, minutes, series, random) for minutes in _STEP_MINUTES]
    except Flaw as flaw:
        flaws = [str(flaw)]
    else:
        # Every other check would be misled by a device that does not repeat itself.
        flaws = _flaws(device, walks, _resumes) or _flaws(
            device,
            walks,
            _keeps_limits,
            _keeps_budget,
            _makes_no_power,
            _minds_step_length,
            partial(model_agrees, random=random),
        )
    if flaws:
        raise AssertionError("\n- ".join([f"The device {type(device).__name__} fails:", *flaws]))


def _flaws(
    device: Device,
    walks: Sequence[Sequence[Trial]],
    *checks: Callable[[Device, Sequence[Trial]], None],
) -> list[str]:
    """The first flaw that each check finds."""
    flaws = []
    for check in checks:
        try:
            for trials in walks:
                check(device, trials)
        except Flaw as flaw:
            flaws.append(str(flaw))
    return flaws


def _has_its_roles_state(device: Device) -> None:
    needed = ["soc"] if isinstance(device, StorageDevice) else []
    needed += ["step", "moves", "day"] if isinstance(device, DiscreteDevice) else []
    if missing := [key for key in needed if key not in first_state(device)]:
        raise Flaw(f"`initial_state` must have {', '.join(missing)} for this kind of device.")
    try:
        _ = device.terminals
    except KeyError:
        raise Flaw("It stands nowhere. Give it a field `bus`, `buses` or `trafo`.") from None


def _resumes(device: Device, trials: Sequence[Trial]) -> None:
    with calling("Saving its parameters as JSON and reading them back"):
        saved = json.dumps(device.model_dump(mode="json", by_alias=True, round_trip=True))
        resumed = type(device).model_validate(json.loads(saved))
    for trial in reversed(trials):
        if not tried(resumed, trial.setpoint, trial.before, trial.moment).same_as(trial):
            raise Flaw(
                f"`simulate` answers differently the second time that it is {trial}, so a resumed "
                "run would differ. Keep all that it remembers in its state, and key any random "
                "draw by `moment.number`."
            )


def _keeps_limits(device: Device, trials: Sequence[Trial]) -> None:
    for trial in trials[::4]:
        for wild in extremes(device):
            answer = tried(device, wild, trial.before, trial.moment)
            if reach([answer]) > WILD / 100:
                raise Flaw(
                    f"`simulate` gives {reach([answer]):.4g} MW or Mvar when {answer}. "
                    "Clip a set-point to the device's rating."
                )
    for trial in trials if isinstance(device, StorageDevice) else ():
        if not -_ROUNDING <= trial.after["soc"] <= 1 + _ROUNDING:
            raise Flaw(
                f"`simulate` takes soc to {trial.after['soc']:.4g} when {trial}. "
                "Clip the power to what keeps it from 0 to 1."
            )


def _keeps_budget(device: Device, trials: Sequence[Trial]) -> None:
    if not isinstance(device, DiscreteDevice):
        return
    moves: dict[int, float] = defaultdict(float)
    for trial in trials:
        step = trial.after["step"]
        day = trial.moment.day
        moves[day] += abs(step - trial.before["step"]) if trial.moment.number else 0
        if step not in device.positions or moves[day] > device.daily_moves:
            raise Flaw(
                f"`simulate` goes to step {step:g} after {moves[day]:g} moves that day, with "
                f"positions from {device.positions[0]} to {device.positions[-1]} and a budget of "
                f"{device.daily_moves}. Take the new state from `self.moved`."
            )


def _makes_no_power(device: Device, trials: Sequence[Trial]) -> None:
    if len(device.terminals) == 1 or isinstance(device, StorageDevice) or device.followed_series:
        return
    for trial in trials:
        made = trial.gives["p_mw"].sum()
        if made > _ROUNDING * reach([trial]):
            raise Flaw(
                f"Its terminals together give {made:.4g} MW out of nothing when {trial}. "
                "Let the last terminal balance the others and the losses."
            )


def _minds_step_length(device: Device, trials: Sequence[Trial]) -> None:
    """One step moves soc about as far as four of a quarter its length, at the same power."""
    if not isinstance(device, StorageDevice):
        return
    whole = quarters = differing = 0.0
    for trial in trials:
        state = trial.before
        step_h = trial.moment.step_h / 4
        same_power = True
        for k in range(4):
            moment = trial.moment._replace(
                number=4 * trial.moment.number + k,
                time=trial.moment.time + timedelta(hours=k * step_h),
                step_h=step_h,
                ends_day=trial.moment.ends_day and k == 3,
            )
            part = tried(device, trial.setpoint, state, moment)
            state = part.after
            same_power &= np.allclose(part.gives["p_mw"], trial.gives["p_mw"])
        if same_power:
            whole += abs(trial.after["soc"] - trial.before["soc"])
            quarters += abs(state["soc"] - trial.before["soc"])
            differing += abs(state["soc"] - trial.after["soc"])
    if differing > 0.25 * whole + _ROUNDING:
        raise Flaw(
            f"At the same power, soc moves by {quarters:.3g} in short steps where it moves by "
            f"{whole:.3g} in long ones. Multiply power by `moment.step_h`, and by "
            "`horizon.step_h` in the model."
        )
