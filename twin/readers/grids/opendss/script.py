"""From a feeder's files to one script that names no file and holds only allowed commands.

OpenDSS never sees a line as the user wrote it. Each is taken apart, checked against `allowed.py`,
and written anew with every name in full.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from twin.errors import InputError
from twin.limits import MAX_NESTING
from twin.readers.grids.opendss import allowed
from twin.readers.grids.opendss.engine import Engine, spelled_out, vocabulary
from twin.readers.grids.opendss.files import Files, found
from twin.readers.grids.opendss.syntax import Word, numbered_lines, words_of, written

_SAVED = "the saved feeder"


class Command(NamedTuple):
    """One allowed command, and the file and line that it comes from."""

    text: str
    place: str


@dataclass
class Script:
    """A feeder as a list of commands."""

    commands: list[Command] = field(default_factory=list)
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    """What was skipped though it would change the result."""

    @property
    def text(self) -> str:
        """As a run file holds it."""
        return "\n".join(command.text for command in self.commands)

    def compiled(self) -> Engine:
        """An engine that has carried out every command."""
        engine = Engine()
        for text, place in self.commands:
            try:
                engine.do(text)
            except engine.Error as error:
                if text != "solve":  # every step is solved anew, and is marked if it diverges
                    reason = " ".join(str(error).split())[:300]
                    raise InputError(f"{place}: OpenDSS says: {reason}") from None
        return engine


def read_script(path: Path) -> Script:
    """The script that a master file and all that it names add up to."""
    reader = _Reader()
    try:
        reader.play_file(found(path.name, path.parent))
    except ValueError as error:
        raise (error if isinstance(error, InputError) else InputError(f"{error}.")) from None
    if not reader.has_circuit:
        raise InputError(f"{path}: has no `New Circuit`. Give the feeder's master file.")
    return reader.script


@lru_cache(8)
def saved_script(text: str) -> Script:
    """A script from `Script.text`, checked again since anyone may have written it."""
    reader = _Reader()
    reader.play(text, _SAVED)
    return reader.script


class _Reader:
    """Follows a script as OpenDSS would, and keeps what makes the circuit."""

    def __init__(self) -> None:
        self.script = Script()
        self.has_circuit = False
        self._files = Files()
        self._folder: Path | None = None
        self._depth = 0
        self._place = ""
        self._variables: dict[str, str] = {}
        self._object = ""
        """The one that `~` goes on with, as "class.name"."""
        self._has_hours: set[str] = set()
        self._is_snapshot = True

    def play_file(self, path: Path) -> None:
        if self._depth == MAX_NESTING:
            raise ValueError(f"{path.name} redirects to itself in the end. Remove that line")
        self._folder = path.parent
        self._depth += 1
        self.play(self._files.text(path), str(path))
        self._depth -= 1

    def play(self, text: str, origin: str) -> None:
        for number, line in numbered_lines(text):
            self._place = f"{origin}, line {number}"
            try:
                words = [self._substituted(word) for word in words_of(line)]
                if words:
                    self._command(*words)
            except InputError:
                raise
            except ValueError as error:
                raise InputError(f"{origin}, line {number}: {error}.") from None

    def _substituted(self, word: Word) -> Word:
        if not word.value.startswith("@"):
            return word
        name, dot, rest = word.value.partition(".")
        return word._replace(value=self._variables.get(name.lower(), name) + dot + rest)

    def _keep(self, *parts: str) -> None:
        self.script.commands.append(Command(" ".join(parts), self._place))

    def _command(self, first: Word, *words: Word) -> None:
        if first.name:  # as in Line.L1.length=2
            target, _, key = first.name.rpartition(".")
            self._edit("edit", target or self._object, [Word(key, first.value), *words])
            return
        if first.value.startswith("~") and len(first.value) > 1:
            words = (Word("", first.value[1:]), *words)
            first = Word("", "~")
        command = spelled_out(first.value.lower(), "commands")
        argument = words[0].value if words else ""
        match command:
            case "new" | "edit" | "batchedit" | "select":
                self._edit(command, argument, [] if command == "select" else list(words[1:]))
            case "more" | "m" | "~":
                self._edit("edit", self._object, list(words))
            case "redirect" | "compile":
                folder = self._folder
                self.play_file(self._script_named(argument))
                self._folder = folder if command == "redirect" else self._folder
            case "cd":
                self._folder = found(argument, self._folder, is_folder=True)
            case "set" | "solve":
                self._set(words)
                if command == "solve" and self._is_snapshot:
                    self._keep("solve")
            case "clear" | "clearall":
                kept = [one for one in self.script.commands if "defaultbasefreq" in one.text]
                self.script = Script(kept[-1:])
                self.has_circuit = False
                self._is_snapshot = True
            case "var":
                self._variables |= {word.name: word.value for word in words}
            case "buscoords" | "latlongcoords" | "setbusxy":
                self._coordinates(command, words)
            case _ if command in allowed.PLAIN_COMMANDS:
                if argument.lower().partition(".")[0] not in allowed.IDLE_CLASSES:
                    self._keep(str(command), *map(_plain, words))
            case _ if command not in allowed.IDLE_COMMANDS:
                raise ValueError(
                    f"the command {first.value[:40]!r} is not one that twin carries out. Remove "
                    "it, or run the script in OpenDSS and give what `Save Circuit` writes"
                )

    def _script_named(self, name: str) -> Path:
        try:
            return found(name, self._folder)
        except ValueError:
            if name.lower().endswith((".dss", ".txt")):
                raise
            return found(f"{name}.dss", self._folder)

    def _coordinates(self, command: str, words: tuple[Word, ...]) -> None:
        try:
            if command == "setbusxy":
                bus, x, y = (word.value for word in words)
                points = {bus.lower(): (float(x), float(y))}
            else:
                points = self._files.coordinates(found(words[0].value, self._folder))
        except (ValueError, IndexError) as error:
            self.script.remarks.append(f"{self._place}: the map lacks these coordinates: {error}.")
            return
        if command == "latlongcoords":
            points = {bus: (east, north) for bus, (north, east) in points.items()}
        self.script.coordinates |= points

    def _set(self, words: tuple[Word, ...]) -> None:
        for word in words:
            option = spelled_out(word.name, "options")
            if option == "mode":
                self._is_snapshot = word.value.lower().startswith("s")
            elif option == "datapath" and self._folder is not None:
                try:
                    self._folder = found(word.value, self._folder, is_folder=True)
                except ValueError:  # most often it says only where results are to go
                    continue
            elif option in allowed.OPTIONS:
                self._keep("set", _property(option, word.value))
            elif option in allowed.UNUSED_OPTIONS or option is None:
                self.script.remarks.append(
                    f"{self._place}: the option {(word.name or word.value)[:40]!r} is not used. "
                    "If the result depends on it, write its effect into the elements."
                )

    def _edit(self, verb: str, target: str, words: list[Word]) -> None:
        kind, dot, name = target.lower().partition(".")
        if not dot:
            kind, name = self._object.partition(".")[0], kind
        is_circuit = kind == "circuit"
        self._object = "vsource.source" if is_circuit else f"{kind}.{name}"
        self.has_circuit |= is_circuit and verb == "new"
        if kind in allowed.UNUSED_CLASSES and verb == "new":
            self.script.remarks.append(
                f"{self._place}: {target} does not act. To dispatch what it controls, make that a "
                "device of the scenario."
            )
        if kind in allowed.IDLE_CLASSES | allowed.UNUSED_CLASSES:
            return
        if kind not in allowed.CLASSES and not is_circuit:
            raise ValueError(f"twin has no model of {target[:60]!r}. Remove or replace it")
        properties = list(self._properties("vsource" if is_circuit else kind, words))
        if verb == "new" or properties:
            named = f"{kind}.{name}" if verb == "new" else self._object
            self._keep(verb, written(named), *properties)

    def _properties(self, kind: str, words: list[Word]) -> Iterator[str]:
        keys = vocabulary(kind)
        key: str | None = None
        for word in words:
            if word.name:
                key = spelled_out(word.name.lstrip("~"), kind)
            else:
                key = (*keys, None)[keys.index(key) + 1 if key else 0]
            if key is None:
                raise ValueError(f"a {kind} has no property {(word.name or word.value)[:40]!r}")
            if key in allowed.LIBRARY_PROPERTIES:
                if word.value.lower() not in ("", "none"):
                    raise ValueError(
                        f"`{key}` would load a program library, which opening a file must never "
                        "do. Remove it, and write that model as a device"
                    )
            elif key in allowed.FILE_PROPERTIES:
                yield from self._from_file(kind, key, word.value)
            elif "=" in word.value:
                yield _numbers(key, self._files.array(word.value, self._folder))
            elif key == "action" and kind not in allowed.SWITCH_CONTROLS:
                if kind == "loadshape" and word.value.lower().startswith("n"):
                    yield "action=normalize"
            elif key not in allowed.IDLE_PROPERTIES and word.value.strip():
                if key.endswith("interval") and not word.value.strip("0. "):
                    self._has_hours.add(self._object)
                yield _property(key, word.value)

    def _from_file(self, kind: str, key: str, name: str) -> Iterator[str]:
        columns = [*allowed.FILE_COLUMNS[kind], *["qmult"] * (key == "pqcsvfile")]
        if columns[0] == "hour" and self._object not in self._has_hours:
            del columns[0]
        values = self._files.columns(found(name, self._folder), key, len(columns))
        yield f"{'numharm' if kind == 'spectrum' else 'npts'}={len(values[0])}"
        yield from map(_numbers, columns, values)


def _plain(word: Word) -> str:
    return f"{written(word.name)}={written(word.value)}" if word.name else written(word.value)


def _property(key: str, value: str) -> str:
    least = int(key not in ("npts", "seasons"))
    if key in allowed.LARGEST and not least <= _count(value) <= allowed.LARGEST[key]:
        raise ValueError(
            f"`{key}` is {value[:40]}. Write a number from {least} to {allowed.LARGEST[key]:,}"
        )
    return f"{key}={written(value)}"


def _count(value: str) -> float:
    try:
        return float(value)
    except ValueError:
        return -1.0


def _numbers(key: str, values: list[float]) -> str:
    if not values:
        raise ValueError(f"the file for `{key}` holds no numbers. Fill it, or name another")
    return _property(key, " ".join(map(repr, values)))
