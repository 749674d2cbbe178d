"""Writing a changed scenario into a folder of its own, from which it runs."""

import copy
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandapower as pp
import pandas as pd
import tomli_w

from twin.errors import InputError
from twin.readers.grids.sources import is_named, saved_profiles
from twin.scenario.document import Document, ScenarioSource, read_document
from twin.scenario.mistakes import Mistakes
from twin.scenario.overrides import as_changes, dotted, override_all


def scenario_files(
    source: ScenarioSource, changes: Mapping[str, Any] | None, nets: Mapping[str, Any], folder: Path
) -> dict[Path, str]:
    """The texts of `folder`/scenario.toml and the files that go with it, by path.

    It is `source` with `changes` to its dotted keys, and with `nets` in place of those networks'
    grids. Every other file is named where it lies.
    """
    document = read_document(source)
    mistakes = Mistakes(document.origin)
    override_all(document, as_changes(changes), mistakes)
    mistakes.raise_any()
    files: dict[Path, str] = {}
    for name, keys in document.keys["networks"].items():
        grid = keys["grid"]
        if name in nets or isinstance(grid, pp.pandapowerNet):
            net = copy.copy(nets.get(name, grid))
            if profiles := saved_profiles(grid, document.folder):
                net["profiles"] = profiles
            keys["grid"] = f"{quote(name, safe='')}.json"
            files[folder / keys["grid"]] = pp.to_json(net)
        elif not is_named(grid):
            keys["grid"] = _seen_from(folder, document.folder / grid)
    for name, keys in document.keys.get("series", {}).items():
        _move_series(quote(name, safe=""), keys, document, folder, files)
    return files | {folder / "scenario.toml": tomli_w.dumps(_for_toml(document.keys))}


def check_apart(source: ScenarioSource, written: Iterable[Path], read: Iterable[Any] = ()) -> None:
    """Refuse, even with --force, to write over the scenario or a file that it or `read` names."""
    document = read_document(source)
    named = [value for key, value in dotted(document.keys) if key.endswith((".file", ".grid"))]
    own = [document.folder / one for one in named if isinstance(one, str | Path)]
    own += [Path(one) for one in (source, *read) if isinstance(one, str | os.PathLike)]
    if not isinstance(source, Mapping) and not Path(source).is_file():
        own.append(document.folder / "scenario.toml")
    theirs = {path.expanduser().resolve() for path in own}
    for path in written:
        if path.resolve() in theirs:
            raise InputError(f"{path}: is one of the scenario's own files. Choose another --out.")


def _move_series(
    stem: str, keys: Any, document: Document, folder: Path, files: dict[Path, str]
) -> None:
    for key, value in keys.items() if isinstance(keys, dict) else ():
        if key != "file":
            _move_series(f"{stem}-{quote(key, safe='')}", value, document, folder, files)
        elif isinstance(value, pd.DataFrame | pd.Series):
            keys[key] = f"{stem}.csv"
            files[folder / keys[key]] = value.to_csv(
                index=not isinstance(value.index, pd.RangeIndex)
            )
        else:
            keys[key] = _seen_from(folder, document.folder / Path(value).expanduser())


def _seen_from(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _for_toml(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _for_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_for_toml(item) for item in value]
    if isinstance(value, type):
        return value.__name__
    return value.as_posix() if isinstance(value, Path) else value
