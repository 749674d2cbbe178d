"""`twin.simulate`: the plant, stepped by hand."""

import copy
import io
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Self

import h5py

from twin.analysis.steps import network_steps
from twin.analysis.totals import summarise
from twin.api.run import run_file_path
from twin.errors import RunError
from twin.model.controller import Controller, Decision, Observation
from twin.model.setpoint import Setpoint
from twin.model.view import View
from twin.plugins import Plugins, PluginSource, SimulatorSpec
from twin.runfile import RunFile
from twin.runfile.writer import Writer
from twin.scenario import Scenario, ScenarioSource
from twin.simulation.running import resolve

_MOST_PENDING = 200
"""The steps that are kept as they come, before they are written to a run file in memory."""


def simulate(
    scenario: ScenarioSource,
    *,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    plugin: PluginSource | Iterable[PluginSource] = (),
    simulator: Mapping[str, SimulatorSpec] | None = None,
    out: str | PathLike[str] | None = None,
    force: bool = False,
) -> "Loop":
    """A scenario's plant at its first step, for you to send set-points to.

    It needs no mosaik, and writes no file unless `out` names one.
    """
    plugins = Plugins(plugin, simulator)
    resolved = resolve(scenario, seed=seed, set=set, plugins=plugins)
    resolved = replace(resolved, control=resolved.control.model_copy(update={"scheme": "by hand"}))
    return Loop(resolved, plugins, None if out is None else run_file_path(out), force)


class Loop:
    """The closed loop with you as its controller. Use it as a context manager."""

    def __init__(self, scenario: Scenario, plugins: Plugins, out: Path | None, force: bool) -> None:
        self._scenario = scenario
        self._plugins = plugins
        self._simulation = resolve_name("twin_simulators.simulation:Simulation")(scenario)
        self._pending: list[tuple[int, Any]] = []
        self._steps = 0
        self._writer: Writer | None = None
        self._file = ExitStack()
        self._on_disk = out is not None
        self._closed = False
        if out is not None:
            writer = Writer.create(out, scenario, Controller, plugins, force)  # type: ignore[type-abstract]
            self._write_to(self._file.enter_context(writer))

    @property
    def view(self) -> View:
        """The grids, devices and forecasts, as a controller is given them."""
        return self._simulation.view

    @property
    def observation(self) -> Observation:
        """What a controller may know just before the coming step."""
        return self._simulation.observation

    @property
    def done(self) -> bool:
        """Whether every step has been carried out."""
        return self._simulation.done

    @property
    def summary(self) -> dict[str, Any]:
        """The figures so far, as `Run.summary` has them."""
        if self._closed:
            return self._last_summary
        writer = self._written()
        with h5py.File(io.BytesIO(writer.contents())) as h5:
            file = RunFile(
                writer.path, h5, "complete" if self.done else "running", writer.steps_done
            )
            return summarise(file, network_steps(file)) | ({} if self._on_disk else {"file": None})

    def step(self, setpoints: Mapping[str, Setpoint] | Decision) -> None:
        """Carry out one control step. A device that is left out is left to itself.

        A mistake in a set-point raises `InputError`, and leaves the loop where it was.
        """
        if self._closed or self.done:
            raise RunError("This loop is over. Call twin.simulate for a new one.")
        decision = setpoints if isinstance(setpoints, Decision) else Decision(setpoints)
        self._pending.append((self._steps, self._simulation.step(decision)))
        self._steps += 1
        if self._on_disk or len(self._pending) >= _MOST_PENDING:
            self._written()
        if self._on_disk and self.done:
            self.close()

    def copy(self) -> Self:
        """A loop that goes on from this step by itself, and writes no file."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _file=ExitStack(), _on_disk=False)
        other._simulation = copy.copy(self._simulation)
        other._pending = list(self._pending)
        if self._writer and not self._closed:
            other._write_to(
                Writer.in_memory(self._scenario, self._plugins, self._writer.contents())
            )
        return other

    def close(self) -> None:
        """Finish the run file, if there is one."""
        if self._on_disk and not self._closed:
            with self._file:
                self._last_summary = self.summary | ({} if self.done else {"status": "interrupted"})
                self._written().mark("complete" if self.done else "interrupted")
            self._closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: Any) -> Self:
        return self.copy()

    def _write_to(self, writer: Writer) -> None:
        self._writer = writer
        self._recorder = resolve_name("twin_simulators.recorder:Recorder")(
            self._scenario, self.view
        )
        self._recorder.write_to(writer)

    def _written(self) -> Writer:
        """The run file with every step so far. The accounts are a run file's, and no others."""
        if self._writer is None:
            self._write_to(Writer.in_memory(self._scenario, self._plugins))
        while self._pending:
            self._recorder.record(*self._pending[0])
            del self._pending[0]
        assert self._writer is not None
        return self._writer
