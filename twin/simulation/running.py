"""Running a scenario into a run file, which is left with its true status however that ends."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from os import PathLike
from pathlib import Path
from typing import Any, cast

from threadpoolctl import threadpool_limits

from twin.errors import InputError, RunError
from twin.model.controller import Controller
from twin.plugins import Plugins, SchemeSpec
from twin.process.progress import progress_bar
from twin.process.shell import command_line
from twin.process.stopping import Stop
from twin.runfile import is_run_file, open_file
from twin.runfile.inputs import read_scenario
from twin.runfile.writer import Writer, check_writable
from twin.scenario import Scenario, ScenarioSource, load_scenario
from twin.scenario.overrides import as_changes
from twin.simulation.remote.process import RemoteController
from twin.simulation.world import Start, run_world


def resolve(
    source: ScenarioSource,
    *,
    scheme: SchemeSpec | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    plugins: Plugins,
) -> Scenario:
    """`load_scenario`, which here takes a run file too."""
    if not is_run_file(source):
        return load_scenario(source, set=set, scheme=scheme, seed=seed, plugins=plugins)
    if plugins.simulators:
        raise InputError(f"--simulator: {source} holds the values already. Leave this flag out.")
    changes = as_changes(set)
    if seed is not None:
        changes["seed"] = seed
    if scheme is not None:
        changes["control.scheme"] = plugins.scheme_name(scheme)
    with open_file(cast(str, source)) as file:
        return read_scenario(file, plugins, changes)


def record_run(
    scenario: Scenario,
    controller: type[Controller],
    path: str | PathLike[str],
    *,
    plugins: Plugins | None = None,
    force: bool = False,
    progress: bool = True,
    remote: RemoteController | None = None,
) -> None:
    """Run a verified scenario into a new file, which names `scenario.control.scheme`."""
    check_writable(Path(path), force)
    given = plugins or Plugins()
    with ExitStack() as stack:

        def create() -> Writer:
            writer = Writer.create(Path(path), scenario, controller, given, force)
            return stack.enter_context(writer)

        carry_out(scenario, controller, Start(), create, given, progress, remote)


def carry_out(
    scenario: Scenario,
    controller: type[Controller],
    start: Start,
    get_writer: Callable[[], Writer],
    plugins: Plugins,
    progress: bool,
    remote: RemoteController | None,
) -> None:
    """Run the world from `start`, and leave the true status in the file however it ends."""
    stop, steps = Stop(), scenario.clock.steps
    writer: Writer | None = None

    def begin() -> Writer:
        nonlocal writer
        writer = get_writer()
        return writer

    def after_step() -> None:
        advance()
        stop.check()

    title = f"{scenario.name}, scheme {scenario.control.scheme}"
    try:
        bar = progress_bar(title, steps, done=start.step, show=progress)
        # BLAS adds in another order on more threads, and results must not depend on the cores.
        with bar as advance, threadpool_limits(1):
            if start.step < steps:
                stop.run(lambda: run_world(scenario, controller, start, begin, after_step, remote))
        finished = writer or begin()
        if (done := finished.control_steps_done) < steps:
            stop.check()
            raise RunError(f"A simulator stopped after {done} of {steps} steps.")
        finished.mark("complete")
    except BaseException as error:
        if writer is None:
            stop.check()  # h5py turns an interrupt in one of its writes into an error of its own
            raise
        raise _ended(writer, plugins, error, stop.asked) from error


def _ended(
    writer: Writer, plugins: Plugins, error: BaseException, interrupted: bool
) -> BaseException:
    """Mark the file, and say how to go on from it."""
    interrupted = interrupted or not isinstance(error, Exception)
    reason = str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
    # On a full disk even this may fail. The file then reads as interrupted.
    with suppress(OSError):
        writer.mark(*(("interrupted", "") if interrupted else ("failed", reason)))
    options = [
        part for one in plugins.sources if isinstance(one, str) for part in ("--plugin", one)
    ]
    mended = "If you change a plugin, start again with --force. " * (
        bool(options) and not interrupted
    )
    command = command_line("twin", "resume", str(writer.path), *options)
    kept = f"Finished steps kept: {writer.steps_done}. {mended}Go on with: {command}"
    return KeyboardInterrupt(kept) if interrupted else RunError(f"{reason}\n{kept}")
