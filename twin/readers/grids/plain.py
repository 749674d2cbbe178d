"""Reducing any pandapower net to checked tables of numbers and text."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from twin.errors import InputError
from twin.readers.grids.characteristics import settle_characteristics
from twin.readers.grids.converters import remove_idle_converters
from twin.readers.grids.tables import as_input_error, check_size, empty_net, filled_tables, template
from twin.readers.grids.validation import check_net, listed

_NO_LIMIT_KA = 99.0
_NO_LIMIT_MVA = 9899.0  # 9900, less what a conversion to kA rounds away
_TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


def is_rating(mva: Any) -> Any:
    """Whether a branch's MVA is a limit, and not one of the customary ways to write "none"."""
    return (mva > 0) & (mva < _NO_LIMIT_MVA) & ~np.isclose(mva, 999)


def plain_net(source: pandapowerNet, origin: str) -> pandapowerNet:
    """A checked copy with no controllers, results, options or objects."""
    with as_input_error(origin, "its tables are not those of a pandapower grid"):
        check_size(len(source.bus), origin)
        net = empty_net()
        net.name = source.name if isinstance(source.name, str) else ""
        net.f_hz, net.sn_mva = float(source.f_hz), float(source.sn_mva)
        problems: list[str] = []
        for name, table in filled_tables(source).items():
            net[name] = _plain_table(table, name, problems)
        if problems:
            raise InputError(*(f"{origin}: {problem}" for problem in problems))
        settle_characteristics(net, source.get("characteristic"), origin)
        remove_idle_converters(net, origin)
        check_net(net, origin)
        _slacks_to_ext_grids(net)
        _mark_ratings(net)
        # pandapower starts from a DC flow, which divides by each reactance.
        resistive = net.line.x_ohm_per_km == 0
        net.line.loc[resistive, "x_ohm_per_km"] = 1e-9 * net.line.r_ohm_per_km[resistive].abs()
    return net


def _plain_table(table: pd.DataFrame, name: str, problems: list[str]) -> pd.DataFrame:
    ids = pd.to_numeric(pd.Series(table.index), errors="coerce")
    bad = ~((ids % 1 == 0) & ids.between(0, 2**31)) | ids.duplicated()
    if bad.any():
        problems.append(
            f"`{name}` has the ids {listed(table.index[bad])}. Give each row a whole number of "
            "its own, from 0 to 2,147,483,648."
        )
        return table
    table = table.set_axis(pd.Index(ids.to_numpy(np.int64)))
    usual = template()[name].dtypes if name in template() else {}
    columns = {}
    for label in table.columns:
        column, wrong = _plain_column(table[label], usual.get(label), str(label))
        if wrong.any():
            problems.append(
                f"{name} {listed(table.index[wrong])}: `{label}` is "
                f"{str(table[label][wrong].iloc[0])[:40]!r}. Write {_wanted(usual[label])}."
            )
        columns[str(label)] = column
    if "name" in usual:
        columns.setdefault("name", pd.Series([None] * len(table), table.index, dtype=object))
    return pd.DataFrame(columns, index=table.index)


def _plain_column(column: pd.Series, usual: Any, label: str) -> tuple[pd.Series, pd.Series]:
    """The column in the type that pandapower expects, and which of its values do not fit."""
    kind = "O" if usual is None else usual.kind
    if kind == "b":
        truth = column.astype(str).str.strip().str.lower().map(_TRUTH)
        may_be_empty = column.isna() & (label not in ("in_service", "closed"))
        return truth.eq(True), truth.isna() & ~may_be_empty
    if kind in "fiu":
        numbers = column.astype(object).map(_number).astype(float)
        wrong = numbers.isna() & column.notna()
        if kind == "f" or numbers.isna().any():
            return numbers.astype(usual) if usual == "Int64" else numbers, wrong
        if usual == "Int64" or label in ("parallel", "element") or label.endswith("bus"):
            wrong |= (numbers % 1 != 0) | ~numbers.between(0, 2**31)
        whole = not wrong.any() and (numbers % 1 == 0).all() and (numbers >= 0).all()
        return numbers.astype(usual) if whole else numbers, wrong
    fits = pd.Series(False, index=column.index)
    if usual is None and column.dtype.kind in "bfiu":
        return column.copy(), fits
    return pd.Series([_plain_value(v) for v in column], column.index, dtype=object), fits


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _plain_value(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float) and not pd.isna(value) else None


def _wanted(dtype: Any) -> str:
    return {"b": "true or false", "f": "a number"}.get(dtype.kind, "a whole number")


def _slacks_to_ext_grids(net: pandapowerNet) -> None:
    """Energy is bought at the `ext_grid`s, so a generator that is a slack must become one."""
    slacks = net.gen[net.gen.slack]
    for gen in slacks.itertuples():
        pp.create_ext_grid(net, gen.bus, gen.vm_pu, name=gen.name, in_service=gen.in_service)
    net.gen = net.gen.drop(slacks.index)


def _mark_ratings(net: pandapowerNet) -> None:
    rating = net.line.max_i_ka
    mva = np.sqrt(3) * rating * net.line.to_bus.map(net.bus.vn_kv)
    net.line["max_i_ka"] = rating.where(is_rating(mva) & (rating < _NO_LIMIT_KA))
    declared = net.trafo["rated"].ne(False) if "rated" in net.trafo else True
    net.trafo["rated"] = is_rating(net.trafo.sn_mva) & declared
