"""OpenDSS itself, through dss-python, with all that reaches outside the process switched off."""

import weakref
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from typing import Any

from twin.errors import InputError

INSTALL = 'pip install "sop-twin[opendss]"'

_idle_contexts: list[Any] = []
"""The engine never frees a context, so each is used again."""


def is_installed() -> bool:
    """Whether the extra `opendss` is."""
    return find_spec("dss") is not None


class Engine:
    """One circuit's worth of OpenDSS, apart from all others."""

    def __init__(self) -> None:
        if not is_installed():
            raise InputError(f"a grid that is solved phase by phase needs OpenDSS: {INSTALL}")
        from dss import DSS, DSSException

        DSS.AllowChangeDir = False
        self.dss = _idle_contexts.pop() if _idle_contexts else DSS.NewContext()
        weakref.finalize(self, _idle_contexts.append, self.dss)
        for switch in ("AllowChangeDir", "AllowDOScmd", "AllowEditor", "AllowForms"):
            setattr(self.dss, switch, False)
        self.circuit = self.dss.ActiveCircuit
        self.Error: type[Exception] = DSSException
        self.do("clear", "set defaultbasefrequency=60")

    def do(self, *commands: str) -> None:
        """Carry out commands that we wrote, or that `script.py` has allowed."""
        for command in commands:
            self.dss.Text.Command = command

    def element(self, name: str) -> Any:
        """The element "class.name". It is valid until another is asked for."""
        self.circuit.SetActiveElement(name)
        return self.circuit.ActiveCktElement

    def value(self, name: str, key: str) -> str:
        """One property of the element "class.name", as text."""
        self.do(f'? "{name}.{key}"')
        return self.dss.Text.Result


@cache
def vocabulary(kind: str) -> tuple[str, ...]:
    """The engine's "commands", its "options", or a class's properties, in its own order."""
    engine = Engine()
    executive = engine.dss.Executive
    if kind == "commands":
        words = [executive.Command(k + 1) for k in range(executive.NumCommands)]
    elif kind == "options":
        words = [executive.Option(k + 1) for k in range(executive.NumOptions)]
    else:
        engine.do("new circuit.probe")
        with suppress(engine.Error):  # a control with nothing to control is made all the same
            engine.do(f"new {kind}.probe")
        words = engine.circuit.ActiveDSSElement.AllPropertyNames
    return tuple(word.lower() for word in words)


@cache
def spelled_out(word: str, kind: str) -> str | None:
    """What OpenDSS takes a word for: itself, or else the first word that it abbreviates."""
    words = vocabulary(kind)
    if word in words:
        return word
    return next((known for known in words if word and known.startswith(word)), None)
