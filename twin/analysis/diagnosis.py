"""What a run's totals do not show by themselves: why they are poor, or why they may be wrong."""

import json
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from twin.analysis.reading import members, states
from twin.analysis.remarks import NOTICEABLE_MWH, listed
from twin.model.clock import hidden_swings
from twin.runfile import RunFile

_TWO_STAGE_SCHEMES = ("1", "2", "3", "4")
_NOTICEABLE_OBJECTIVE = 1e-3
_IDLE_MW = 1e-6


def scheduled_for_cost(file: RunFile) -> tuple[str, ...]:
    """The devices that problem P0 of Schemes 1 to 4 moved from where no control leaves them."""
    if file.h5.attrs["scheme"] not in _TWO_STAGE_SCHEMES:
        return ()
    devices = members(file, "devices")
    moved = []
    for name, schedule in members(file, "plans/schedules").items():
        position = states(devices[name]).get("step")
        if position is None:
            departure = schedule["p_mw"][()]
        else:
            departure = schedule["step"][()] - position.attrs["initial"]
        if (np.abs(departure) > _IDLE_MW).any():
            moved.append(name)
    return tuple(moved)


def cost_only_schedule(file: RunFile, steps: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    """A sentence if P0's schedules came with more voltage deviation than their saving is worth.

    No second run is needed. The objective is normalised so that, on each day's uncontrolled
    forecast, its cost term is `cost_weight` in size and its deviation term is 1 − `cost_weight`.
    """
    if file.steps_done < len(file.h5["time"]) or any(t["diverged"].any() for t in steps.values()):
        return
    devices = scheduled_for_cost(file)
    if not devices:
        return
    control = json.loads(file.h5["inputs/scenario"][()])["settings"]["control"]
    normalisers = len(file.h5["plans/day"])
    normalisers *= len(steps) if control["normalise"] == "network" else 1
    whole = pd.concat(steps.values())
    cost_term = whole["cost_weight"] * whole["cost"]
    deviation_term = (whole["objective"] - cost_term).sum()
    uncontrolled = normalisers * (1 - control["cost_weight"])
    # Without control, buying and selling are taken to be in the same proportion as here.
    bought_share = cost_term.sum() / max(cost_term.abs().sum(), np.finfo(float).tiny)
    saving = normalisers * control["cost_weight"] * bought_share - cost_term.sum()
    excess = deviation_term - uncontrolled
    if uncontrolled <= 0 or excess - max(saving, 0.0) <= _NOTICEABLE_OBJECTIVE * normalisers:
        return
    text = (
        f"Voltage deviation adds {deviation_term:.3f} to the objective, against {uncontrolled:.3f} "
        f"with no control on the day-ahead forecast. The day-ahead problem P0, which schedules "
        f"{listed(devices)}, minimises cost alone, so it accepts any voltage within the limits for "
        "however small a saving. The scheme mpc weighs both."
    )
    if any(series.attrs["uncertain"] for series in members(file, "series").values()):
        text += " Forecast errors may be a cause too: `twin compare` with `none` tells."
    yield text


def unplayed_swings(file: RunFile) -> Iterator[str]:
    """A sentence if the data has swings that the plant's step averaged away."""
    series = members(file, "series")
    swings = {name: group.attrs.get("hidden_swing", 0.0) for name, group in series.items()}
    return hidden_swings(swings, file.plant_step_minutes)


def unvalued_storage(file: RunFile) -> Iterator[str]:
    """A sentence for each store whose change is credited as electricity, though it may not be.

    Energy that a load is still owed at the end is not valued either, and gets one too.
    """
    yield from _undrawn_energy(file)
    for name, device in members(file, "devices").items():
        if not device.attrs["stores_energy"] or not file.steps_done:
            continue
        # Files of format 1 have no value. Their only built-in store is the battery.
        assumed = 1.0 if device.attrs["type"] == "ess" else np.nan
        if np.isfinite(device.attrs.get("electricity_per_mwh", assumed)):
            continue
        soc = states(device)["soc"]
        change = (soc[file.steps_done - 1] - soc.attrs["initial"]) * device.attrs["capacity_mwh"]
        if abs(change) > NOTICEABLE_MWH:
            yield (
                f"Adjusted cost counts the change of {change:+,.3f} MWh in {name} as electricity, "
                "which is wrong if it holds heat or fuel: run it again, with "
                "`electricity_per_mwh` defined on the device."
            )


def _undrawn_energy(file: RunFile) -> Iterator[str]:
    for name, device in members(file, "devices").items():
        owed_mwh = states(device).get("owed_mwh")
        if owed_mwh is None or file.steps_done < len(owed_mwh):
            continue
        if owed_mwh[-1] > NOTICEABLE_MWH:
            yield (
                f"{name} is still owed {owed_mwh[-1]:,.3f} MWh when the run ends, which neither "
                "cost nor adjusted cost pays for. A longer run makes that matter less."
            )
