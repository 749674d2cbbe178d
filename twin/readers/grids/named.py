"""Grids that have a name instead of a file."""

import copy
import inspect
from collections.abc import Callable
from difflib import get_close_matches
from functools import cache, lru_cache
from importlib.resources import files

import pandapower.networks
from pandapower import pandapowerNet

from twin.errors import InputError
from twin.readers.grids.pandapower_json import grid_from_json
from twin.readers.grids.tables import as_input_error


def ieee33() -> pandapowerNet:
    """pandapower's case33bw with buses and lines counted from 1, and loads by their bus."""
    return copy.deepcopy(_ieee33())


@cache
def _ieee33() -> pandapowerNet:
    # Reading the case's file ourselves is several times faster than calling case33bw().
    file = files("pandapower.networks") / "power_system_test_case_jsons" / "case33bw.json"
    net = grid_from_json(file.read_text("utf-8"), "ieee33")
    net.name = "ieee33"
    for table in ("bus", "line", "load"):  # the file has its ids in alphabetical order
        net[table] = net[table].sort_index()
    net.bus.index += 1
    net.bus["name"] = net.bus.index.astype(str)
    net.line.index += 1
    net.line[["from_bus", "to_bus"]] += 1
    net.ext_grid["bus"] += 1
    net.load["bus"] += 1
    net.load.index = net.load.bus.to_numpy("int64")
    return net


def pandapower_net(name: str) -> pandapowerNet:
    """The grid that `pandapower.networks` builds under this name."""
    builders = _builders()
    if name not in builders:
        near = get_close_matches(name, builders) or ["mv_oberrhein", "create_cigre_network_mv"]
        raise InputError(
            f"pandapower:{name}: pandapower.networks builds no grid of that name without "
            f"arguments. Try {', '.join(near)}."
        )
    with as_input_error(f"pandapower:{name}", "pandapower could not build it"):
        net = builders[name]()
    if not isinstance(net, pandapowerNet):
        raise InputError(f"pandapower:{name}: is not a grid. Try pandapower:mv_oberrhein.")
    return net


def _builders() -> dict[str, Callable[[], pandapowerNet]]:
    """The package also exposes whatever it imports, such as the pickle reader."""
    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks.")
        and not name.startswith("_")
        and all(
            p.default is not p.empty or p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
            for p in inspect.signature(function).parameters.values()
        )
    }


@lru_cache(maxsize=4)
def simbench_net(code: str) -> pandapowerNet:
    """To be read and never changed. It takes seconds to build, and a sweep asks many times."""
    try:
        import simbench
    except ImportError:
        raise InputError(
            f"simbench:{code}: SimBench is not installed. Install the `simbench` extra, or run "
            "pip install simbench"
        ) from None
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        near = get_close_matches(code, codes) or ["1-MV-rural--0-sw"]
        raise InputError(f"simbench:{code}: no such SimBench code. Try {', '.join(near)}.")
    with as_input_error(f"simbench:{code}", "SimBench could not build it"):
        return simbench.get_simbench_net(code)
