"""Curves that pandapower keeps as Python objects, which a plain net does not hold."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy.interpolate import PchipInterpolator, interp1d

from twin.errors import InputError
from twin.readers.grids.validation import warn


def settle_characteristics(net: pandapowerNet, curves: pd.DataFrame | None, origin: str) -> None:
    """Write each curve's value at the saved tap into `net`, and drop what points to the curves."""
    for name in ("trafo", "trafo3w"):
        table = net[name]
        pointers = [column for column in table if column.endswith("_percent_characteristic")]
        flags = table.get("tap_dependent_impedance", pd.Series())
        for index in flags.index[flags.eq(True)]:
            where = f"{origin}: {name} {index}"
            for pointer, curve in table.loc[index, pointers].dropna().items():
                if curves is None or curve not in curves.index:
                    raise InputError(f"{where}: `{pointer}` names no row of `characteristic`.")
                value = _value(curves.loc[int(curve), "object"], table.tap_pos[index], where)
                table.loc[index, pointer.removesuffix("_characteristic")] = value
            warn(
                where,
                "its impedance is fixed at that of the saved tap. For one that follows the tap, "
                "give it a `trafo_characteristic_table` in pandapower 3.",
            )
        net[name] = table.drop(columns=[*pointers, "tap_dependent_impedance"], errors="ignore")
    for name in ("gen", "sgen"):
        if "reactive_capability_curve" in net[name]:
            net[name]["reactive_capability_curve"] = False


def _value(curve: Any, tap: float, where: str) -> float:
    """`curve` is a live object in a net from Python, and its saved fields in a file."""
    if callable(curve):
        return float(curve(tap))
    fields = curve["_object"]
    x = _numbers(fields["x_vals"])
    y = _numbers(fields["y_vals"])
    if curve["_class"] == "Characteristic":
        return float(np.interp(tap, x, y))
    if curve["_class"] != "SplineCharacteristic":
        raise InputError(f"{where}: follows a {curve['_class']}. Use a SplineCharacteristic.")
    if fields.get("interpolator_kind") == "Pchip":
        return float(PchipInterpolator(x, y)(tap))
    kind = fields.get("kind") or fields.get("kwargs", {}).get("kind", "quadratic")
    return float(interp1d(x, y, kind, fill_value="extrapolate")(tap))


def _numbers(saved: Any) -> Any:
    if isinstance(saved, dict):
        return _numbers(saved["_object"])
    return [_numbers(item) for item in saved] if isinstance(saved, list) else float(saved)
