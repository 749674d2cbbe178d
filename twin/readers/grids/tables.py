"""Building a pandapower net of today's format from plain tables."""

import copy
import json
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from twin.errors import InputError, InputWarning
from twin.limits import MAX_BUSES

SETTINGS = ("name", "f_hz", "sn_mva")
OBJECT_TABLES = ("controller", "characteristic", "poly_cost", "pwl_cost")
"""Read from a file as saved fields, never as objects, and gone from a plain net."""
_NOT_ELEMENTS = ("controller", "group", "measurement", "poly_cost", "pwl_cost")
_CHARACTERISTICS = ("trafo_characteristic_table", "shunt_characteristic_table")


@cache
def template() -> pandapowerNet:
    """An empty net, to be read and never changed: making one takes ten times as long as a copy."""
    return pp.create_empty_network()


def empty_net() -> pandapowerNet:
    """A new pandapower net with no elements."""
    return copy.deepcopy(template())


@cache
def table_names() -> tuple[str, ...]:
    """The tables that bear on a power flow."""
    names = [name for name, value in template().items() if isinstance(value, pd.DataFrame)]
    elements = [n for n in names if not n.startswith(("_", "res_")) and n not in _NOT_ELEMENTS]
    return (*elements, *_CHARACTERISTICS)


def filled_tables(net: pandapowerNet) -> dict[str, pd.DataFrame]:
    """The element tables that have rows, by name."""
    return {name: net[name] for name in table_names() if name in net and len(net[name])}


def check_size(buses: int, origin: str) -> None:
    """Raise `InputError` if a grid has too many buses."""
    if buses > MAX_BUSES:
        raise InputError(
            f"{origin}: has {buses:,} buses, and the limit is {MAX_BUSES:,}. "
            "Cut out the part to study."
        )


def assemble(
    tables: Mapping[str, pd.DataFrame], settings: Mapping[str, Any], origin: str
) -> pandapowerNet:
    """A net from the tables and scalars of a file saved by any version of pandapower."""
    if "bus" not in tables:
        raise InputError(f"{origin}: has no `bus` table, so it is not a pandapower grid.")
    check_size(len(tables["bus"]), origin)
    net = empty_net()
    net.update({name: table for name, table in tables.items() if any(table.shape)})
    for key in (*SETTINGS, "sn_kva", "version", "format_version", "user_pf_options"):
        if settings.get(key) is not None:
            net[key] = settings[key]
    with as_input_error(origin, "pandapower cannot bring it up to date"):
        pp.convert_format(net)
    return net


def place_buses(net: pandapowerNet, geodata: pd.DataFrame) -> None:
    """Take coordinates from `bus_geodata`, the table that held them before pandapower 3."""
    points = geodata.reindex(columns=["x", "y"]).apply(pd.to_numeric, errors="coerce").dropna()
    rows = zip(points.index, points.to_numpy(float).tolist(), strict=True)
    found = {bus: json.dumps({"coordinates": point, "type": "Point"}) for bus, point in rows}
    if found:
        net.bus["geo"] = [found.get(bus) for bus in net.bus.index]


@contextmanager
def as_input_error(origin: str, failure: str) -> Iterator[None]:
    """Run a library on a user's data, quietly. On bad data they raise errors of every type."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", InputWarning)
            yield
    except InputError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:200]
        raise InputError(f"{origin}: {failure} ({type(error).__name__}: {detail}).") from error
    finally:
        logger.setLevel(level)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=3)
