"""From a name, a file or a net to a checked grid."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandapower as pp
from charset_normalizer import from_bytes
from pandapower import pandapowerNet

from twin.errors import InputError
from twin.limits import MAX_FILE_BYTES
from twin.readers.grids.elements import LOADS, total_mw
from twin.readers.grids.matpower import net_from_case
from twin.readers.grids.matpower_mat import case_from_mat
from twin.readers.grids.matpower_text import case_from_text
from twin.readers.grids.model import Grid
from twin.readers.grids.named import ieee33, pandapower_net, simbench_net
from twin.readers.grids.opendss.reading import read_feeder
from twin.readers.grids.pandapower_excel import is_grid_workbook, net_from_excel
from twin.readers.grids.pandapower_json import net_from_json
from twin.readers.grids.plain import plain_net
from twin.readers.grids.profiles import with_profiles
from twin.readers.grids.tables import as_input_error
from twin.readers.grids.taps import apply_simbench_taps, idle_regulators, ignored_taps
from twin.readers.grids.unused import unused_data
from twin.readers.grids.validation import warn
from twin.readers.wide_text import wide_encoding

Source: TypeAlias = str | Path | pandapowerNet

_LIBRARIES: dict[str, Callable[[str], pandapowerNet]] = {
    "pandapower": pandapower_net,
    "simbench": simbench_net,
}
_PICKLES = (".p", ".pkl", ".pickle")
_FORMS = (
    "A grid is pandapower .json or .xlsx, MATPOWER .m or .mat, OpenDSS .dss, ieee33, "
    "pandapower:NAME or simbench:CODE."
)


@dataclass(frozen=True)
class Reading:
    """A grid, and how it was read."""

    grid: Grid
    origin: str
    format: str
    statements: tuple[str, ...] = ()


def read_grid(source: Source, folder: Path, enforce_q_limits: bool = False) -> Grid:
    """Read a grid by name, from a path relative to `folder`, or from a net, which is copied.

    `enforce_q_limits` says that the caller applies generators' reactive limits, so that a file
    which asks for them needs no warning.
    """
    reading = read_source(source, folder, enforce_q_limits)
    if reading.format not in ("built-in", "OpenDSS"):
        solved(reading)
    return reading.grid


def is_named(source: Source) -> bool:
    """Whether this is the name of a grid that comes with twin or a library, and no path."""
    return isinstance(source, str) and (source == "ieee33" or bool(_library(source)))


def saved_profiles(source: Source, folder: Path) -> dict[str, Any] | None:
    """The tables of SimBench's form that come with a grid, if any do."""
    if isinstance(source, str) and source == "ieee33":
        return None
    profiles = _as_saved(source, folder).grid.net.get("profiles")
    return profiles if isinstance(profiles, dict) else None


def is_grid(source: Source) -> bool:
    """Whether this is meant as a grid, sound or not, rather than as a series."""
    if isinstance(source, pandapowerNet) or source == "ieee33":
        return True
    if not isinstance(source, str | Path):
        return False
    path = Path(source)
    if _library(source) or path.suffix.lower() in (".json", ".m", ".mat", ".dss", *_PICKLES):
        return True
    try:
        return path.suffix.lower() == ".xlsx" and is_grid_workbook(_bytes(path), str(path))
    except InputError:
        return False


def read_source(source: Source, folder: Path, enforce_q_limits: bool = False) -> Reading:
    """Read a grid as `read_grid` does, with no power flow, and warn of what is not used."""
    if isinstance(source, str) and source == "ieee33":
        return Reading(Grid(ieee33()), "ieee33", "built-in")
    saved = _as_saved(source, folder)
    if saved.grid.opendss_script:
        return saved
    origin = saved.origin
    net = plain_net(saved.grid.net, origin)
    with as_input_error(origin, "its tables are not those of a pandapower grid"):
        apply_simbench_taps(net, origin)
        warn(origin, *ignored_taps(net), *unused_data(saved.grid.net, net, enforce_q_limits))
    profiles = saved.grid.net.get("profiles")
    tables = profiles if isinstance(profiles, dict) else {}
    return replace(saved, grid=with_profiles(net, tables, origin))


def solved(reading: Reading) -> pandapowerNet | None:
    """A copy of the net with its power flow, or None and a warning if that does not converge."""
    net = copy.deepcopy(reading.grid.net)
    with as_input_error(reading.origin, "pandapower cannot run a power flow on it"):
        try:
            pp.runpp(net, numba=False)
        except pp.LoadflowNotConverged:
            warn(
                reading.origin,
                "the power flow does not converge at the grid's own loads, "
                f"{total_mw(net, LOADS):,.6g} MW. Check the units of loads and impedances.",
            )
            net = None
        else:
            warn(reading.origin, *idle_regulators(net))
    return net


def _library(source: str | Path) -> str | None:
    prefix, colon, _ = str(source).partition(":")
    return prefix if colon and prefix in _LIBRARIES else None


def _as_saved(source: Source, folder: Path) -> Reading:
    """The net as its source has it, not yet checked."""
    if isinstance(source, pandapowerNet):
        origin = f"the net {source.name!r}" if source.get("name") else "the net"
        return Reading(Grid(source), origin, "pandapower net")
    if not isinstance(source, str | Path):
        raise InputError(f"a {type(source).__name__} is not a grid. {_FORMS}")
    if library := _library(source):
        name = str(source).partition(":")[2].strip()
        return Reading(Grid(_LIBRARIES[library](name)), str(source), library)
    return _read_file(folder / source)


def _read_file(path: Path) -> Reading:
    origin = str(path)
    match path.suffix.lower():
        case ".json":
            return Reading(Grid(net_from_json(_text(path), origin)), origin, "pandapower JSON")
        case ".xlsx":
            return Reading(Grid(net_from_excel(_bytes(path), origin)), origin, "pandapower Excel")
        case ".dss":
            return Reading(read_feeder(path), origin, "OpenDSS")
        case ".m":
            case = case_from_text(_text(path), origin)
            net = net_from_case(case, origin)
            return Reading(Grid(net), origin, "MATPOWER .m", case.statements)
        case ".mat":
            case = case_from_mat(_bytes(path), origin)
            return Reading(Grid(net_from_case(case, origin)), origin, "MATPOWER .mat")
        case suffix if suffix in _PICKLES:
            raise InputError(
                f"{origin}: pickles are never read, since opening one can run code. If you trust "
                "it, load it in pandapower and save it with pandapower.to_json."
            )
    raise InputError(f"{origin}: not a kind of grid that we read. {_FORMS}")


def _bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: no such file. {_FORMS}")
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise InputError(
                f"{path}: is {size / 2**20:,.0f} MB, and the limit is {MAX_FILE_BYTES // 2**20} "
                "MB. Save it without results, or cut out the part to study."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def _text(path: Path) -> str:
    """Only names and comments depend on the code page, so a wrong guess changes no number."""
    data = _bytes(path)
    if wide := wide_encoding(data):
        return data.decode(wide, "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        guesses = from_bytes(data, cp_isolation=["cp1252", "gb18030", "cp1251"])
        best = min(guesses, key=lambda g: (g.chaos, g.encoding != "cp1252"), default=None)
        return data.decode(best.encoding if best else "cp1252", "replace")
