"""Finding devices and controllers: installed ones, those in a file, and classes from Python."""

from __future__ import annotations

import hashlib
import inspect
import linecache
import re
import sys
import traceback
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Literal

from twin.errors import InputError, choices

if TYPE_CHECKING:
    from twin.model.controller import Controller
    from twin.model.device import Device

Kind = Literal["device", "scheme"]
PluginSource = str | PathLike[str] | type
SchemeSpec = str | int | type
SimulatorSpec = str | type | Mapping[str, Any]
"""A mosaik simulator: "MODULE:CLASS", "FILE.py:CLASS", the class, or an entry of a sim_config."""

_GROUPS: dict[Kind, str] = {"device": "twin.devices", "scheme": "twin.controllers"}


@dataclass(frozen=True)
class _File:
    path: str
    code: bytes

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.code).hexdigest()


class Plugins:
    """The installed plugins, and those in `sources`: paths of .py files, or classes.

    A file or class that is later given in place of a name is remembered, so that its name works
    from then on. A pickle carries the files' code, for workers that cannot see our disk.

    `simulators` has the code behind a scenario's [simulators.NAME]. Only reading it needs that.
    """

    def __init__(
        self,
        sources: PluginSource | Iterable[PluginSource] = (),
        simulators: Mapping[str, SimulatorSpec] | None = None,
    ) -> None:
        self.simulators = dict(simulators or {})
        self._sources: list[_File | type] = []
        self._classes: dict[Kind, dict[str, type]] = {kind: {} for kind in _GROUPS}
        for source in listed_sources(sources):
            self._add(source if isinstance(source, type) else _read(source))

    def __getstate__(self) -> dict[str, Any]:
        return {"sources": self._sources}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Plugins.__init__(self)
        for source in state["sources"]:
            self._add(source)

    @property
    def sources(self) -> list[str | type]:
        """Each file's path and each class, as given."""
        return [one.path if isinstance(one, _File) else one for one in self._sources]

    @property
    def files(self) -> list[dict[str, str]]:
        """The name and hash of each file in use."""
        files = (source for source in self._sources if isinstance(source, _File))
        return [{"name": Path(file.path).name, "sha256": file.sha256} for file in files]

    def device(self, type_name: str | type) -> type[Device]:
        """The device class of this name. A name never causes a file to be loaded."""
        return self._load("device", self.device_name(type_name))

    def device_name(self, type_name: str | type) -> str:
        """The name under which a device type, given by name or as a class, is recorded."""
        return self._name("device", type_name)

    def controller(self, spec: SchemeSpec) -> type[Controller]:
        """The controller class for a name, a class or "FILE.py:CLASS".

        The last runs the file, so `spec` must come from the user and not from a data file.
        """
        return self._load("scheme", self.scheme_name(spec))

    def scheme_name(self, spec: SchemeSpec) -> str:
        """What `spec` is called in scenarios, run files and tables."""
        if isinstance(spec, str) and (parts := re.fullmatch(r"(.+\.py)(?::(.*))?", spec)):
            return self._name("scheme", self._controller_in(_read(parts[1]), parts[2]))
        return self._name("scheme", str(spec) if type(spec) is int else spec)

    def names(self, kind: Kind) -> list[str]:
        """Every name on offer, without loading anything."""
        own = (cls.__name__ for cls in self._classes[kind].values() if not inspect.isabstract(cls))
        return [*sorted(_installed(kind)), *dict.fromkeys(own)]

    def _name(self, kind: Kind, spec: object) -> str:
        if isinstance(spec, type):
            if not issubclass(spec, _base(kind)):
                raise InputError(f"{spec.__name__} must subclass twin.{_base(kind).__name__}.")
            self._add(spec)
            return _installed_name(kind, spec) or spec.__name__
        if isinstance(spec, str) and spec in self._classes[kind]:
            return self._classes[kind][spec].__name__
        if isinstance(spec, str) and spec in _installed(kind):
            return spec
        what = "device type" if kind == "device" else kind
        raise InputError(
            f"there is no {what} {spec!r}. {choices(spec, self.names(kind))} "
            "For one of your own, pass its file with --plugin."
        )

    def _load(self, kind: Kind, name: str) -> Any:
        cls = self._classes[kind].get(name) or _imported(kind, name)
        if missing := sorted(getattr(cls, "__abstractmethods__", ())):
            raise InputError(f"the {kind} {name!r} is incomplete: define {', '.join(missing)}.")
        return cls

    def _add(self, source: _File | type) -> None:
        if source in self._sources:
            return
        classes = _classes_in(source) if isinstance(source, _File) else (source,)
        found = [(kind, cls) for cls in classes for kind in _GROUPS if issubclass(cls, _base(kind))]
        origin = source.path if isinstance(source, _File) else source.__name__
        if not found:
            raise InputError(f"{origin}: has no subclass of twin.Device or twin.Controller.")
        new = [
            (kind, cls)
            for kind, cls in found
            if cls not in self._classes[kind].values() and not _installed_name(kind, cls)
        ]
        for kind, cls in new:
            self._register(kind, cls, origin)
        if new:
            self._sources.append(source)

    def _register(self, kind: Kind, cls: type, origin: str) -> None:
        names = (cls.__name__, _snake_case(cls.__name__))
        for name in names:
            if name in _installed(kind) or name in self._classes[kind]:
                raise InputError(
                    f"{origin}: there is already a {kind} named {name!r}. "
                    f"Rename the class {cls.__name__}."
                )
        self._classes[kind].update(dict.fromkeys(names, cls))

    def _controller_in(self, file: _File, name: str | None) -> type:
        self._add(file)
        found = {cls.__name__: cls for cls in _classes_in(file) if issubclass(cls, _base("scheme"))}
        if not found:
            raise InputError(f"{file.path}: has no subclass of twin.Controller.")
        if not name and len(found) == 1:
            return next(iter(found.values()))
        for own_name, cls in found.items():
            if name in (own_name, _snake_case(own_name)):
                return cls
        raise InputError(
            f"{file.path}: name one of its controllers, as {file.path}:CLASS. "
            + choices(name, found)
        )


def listed_sources(sources: PluginSource | Iterable[PluginSource]) -> list[PluginSource]:
    """One plugin or several, as a list."""
    return [sources] if isinstance(sources, str | PathLike | type) else [*sources]


def _base(kind: Kind) -> type:
    # Imported late, so that listing the plugins' names needs neither numpy nor pydantic.
    from twin.model.controller import Controller
    from twin.model.device import Device

    return Device if kind == "device" else Controller


def _snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name).lower()


def _installed(kind: Kind) -> dict[str, dict[str, EntryPoint]]:
    return _entry_points(_GROUPS[kind], tuple(sys.path))


@cache
def _entry_points(group: str, search_path: tuple[str, ...]) -> dict[str, dict[str, EntryPoint]]:
    """By name, then by target. `search_path` is here so that a changed one is searched afresh."""
    found: dict[str, dict[str, EntryPoint]] = {}
    for entry in entry_points(group=group):
        found.setdefault(entry.name, {})[entry.value] = entry
    return found


def _installed_name(kind: Kind, cls: type) -> str | None:
    target = f"{cls.__module__}:{cls.__qualname__}"
    return next((name for name, targets in _installed(kind).items() if target in targets), None)


def _imported(kind: Kind, name: str) -> type:
    entry, *rivals = _installed(kind)[name].values()
    label = f"the {kind} {name!r} ({entry.value})"
    if rivals:
        raise InputError(f"{label} is also offered by {rivals[0].value}. Uninstall one of them.")
    try:
        cls = entry.load()
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{label} fails to import: {type(error).__name__}: {error}. Mend or reinstall it."
        ) from error
    if not (isinstance(cls, type) and issubclass(cls, _base(kind))):
        raise InputError(f"{label} must be a subclass of twin.{_base(kind).__name__}.")
    return cls


def _read(source: object) -> _File:
    if not isinstance(source, str | PathLike) or Path(source).suffix != ".py":
        raise InputError(f"{source}: a plugin is a .py file or, from Python, a class.")
    try:
        return _File(str(source), Path(source).expanduser().read_bytes())
    except OSError as error:
        raise InputError(f"{source}: cannot read this plugin ({error.strerror}).") from None


_LOADED: dict[str, tuple[type, ...]] = {}


def _classes_in(file: _File) -> tuple[type, ...]:
    """The public classes that a file defines. The same code runs once, however it is spelled."""
    if file.sha256 not in _LOADED:
        module = ModuleType(f"twin_plugin_{file.sha256[:16]}")
        module.__file__ = file.path
        # pydantic and dataclasses look the module up to resolve annotations. Once it is gone again,
        # its classes cannot be pickled by reference, which a worker could not follow.
        sys.modules[module.__name__] = module
        try:
            _LOADED[file.sha256] = _executed(file, module)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{file.path}{_line_of(error, file)}: this plugin fails to import: "
                f"{type(error).__name__}: {error}"
            ) from error
        finally:
            del sys.modules[module.__name__]
    return _LOADED[file.sha256]


def _executed(file: _File, module: ModuleType) -> tuple[type, ...]:
    linecache.checkcache(file.path)
    exec(compile(file.code, file.path, "exec", dont_inherit=True), vars(module))
    classes = dict.fromkeys(
        value
        for value in vars(module).values()
        if isinstance(value, type) and value.__module__ == module.__name__
    )
    for cls in classes:
        if hasattr(cls, "model_rebuild"):
            cls.model_rebuild()
    return tuple(cls for cls in classes if not cls.__name__.startswith("_"))


def _line_of(error: BaseException, file: _File) -> str:
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file.path]
    if isinstance(error, SyntaxError) and error.filename == file.path:
        lines.append(error.lineno)
    return f", line {lines[-1]}" if lines else ""
