"""Saved tap positions that pandapower would ignore, and SimBench's voltage regulators.

pandapower applies `tap_pos` only where `tap_changer_type` names a kind of tap changer.
"""

from collections.abc import Iterator

import pandas as pd
from pandapower import pandapowerNet

from twin.readers.grids.validation import listed, warn

_ACTING = ("Ratio", "Symmetrical", "Ideal")
_SIDES = ("hv", "mv", "lv")


def apply_simbench_taps(net: pandapowerNet, origin: str) -> None:
    """Make SimBench's taps act. All change the ratio, but its converter leaves their type empty."""
    trafo = net.trafo
    if "autoTap" not in trafo:
        return
    taps = _tap_columns(trafo, "tap")
    untyped = taps.changer_type.isna() & taps.step_percent.notna() & trafo.autoTap.notna()
    trafo.loc[untyped, "tap_changer_type"] = "Ratio"
    moved = trafo.index[untyped & _off_neutral(taps) & trafo.in_service]
    if len(moved):
        warn(
            origin,
            f"trafo {listed(moved)}: SimBench's `tap_pos` is applied, though pandapower alone "
            "would ignore it. For the same voltages in pandapower, set `tap_changer_type` to "
            '"Ratio" there.',
        )


def ignored_taps(net: pandapowerNet) -> Iterator[str]:
    """A warning for the taps that are saved away from neutral and have no effect."""
    for table, tap in (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap")):
        rows = net[table]
        taps = _tap_columns(rows, tap)
        has_step = taps[["step_percent", "step_degree"]].astype(float).fillna(0).any(axis=1)
        by_steps = taps.changer_type.isin(_ACTING) & has_step & taps.neutral.notna()
        by_table = taps.dependency_table.eq(True)
        acts = (by_steps | by_table) & taps.side.isin(_SIDES)
        ignored = rows.index[_off_neutral(taps) & ~acts & rows.in_service]
        if len(ignored):
            yield (
                f"{table} {listed(ignored)}: `{tap}_pos` has no effect, here or in pandapower. To "
                f'apply it, set `{tap}_changer_type` to "Ratio", and give `{tap}_side`, '
                f"`{tap}_neutral` and `{tap}_step_percent`."
            )


def idle_regulators(solved: pandapowerNet) -> Iterator[str]:
    """A warning for SimBench's regulators that would move their tap in the saved power flow."""
    columns = ["autoTap", "autoTapSetp", "tap_step_percent"]
    trafo = solved.trafo
    settings = trafo.reindex(columns=columns).apply(pd.to_numeric, errors="coerce")
    on_hv_side = trafo.reindex(columns=["autoTapSide"]).autoTapSide == "hv"
    vm_pu = solved.res_trafo.vm_hv_pu.where(on_hv_side, solved.res_trafo.vm_lv_pu)
    beyond_a_step = (vm_pu - settings.autoTapSetp).abs() > settings.tap_step_percent.abs() / 100
    moving = trafo.index[(settings.autoTap == 1) & beyond_a_step & trafo.in_service]
    if len(moving):
        yield (
            f"trafo {listed(moving)}: its voltage regulator (`autoTap`) is not run, and the "
            "voltage is more than a tap from its set-point. To have the tap moved, add an `oltc` "
            "device."
        )


def _tap_columns(rows: pd.DataFrame, tap: str) -> pd.DataFrame:
    """One tap changer's columns without their prefix, empty where the table lacks them."""
    names = ["pos", "neutral", "side", "step_percent", "step_degree", "changer_type"]
    names.append("dependency_table")
    return rows.reindex(columns=[f"{tap}_{name}" for name in names]).set_axis(names, axis=1)


def _off_neutral(taps: pd.DataFrame) -> pd.Series:
    position = taps.pos.astype(float)
    return position.notna() & (position != taps.neutral.astype(float).fillna(0))
