"""Running a scenario, and finishing a run that was cut short."""

import re
import shlex
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any, cast

from threadpoolctl import threadpool_limits

from twin.analysis import Run
from twin.circuit import verify
from twin.controller import Controller
from twin.errors import InputError, InputWarning, RunError
from twin.plugins import Plugins, PluginSource, SchemeSpec, SimulatorSpec
from twin.progress import progress_bar
from twin.remote.process import RemoteController
from twin.runfile import RunFile, is_run_file, open_file, read_plugin_files, read_scenario
from twin.runfile.writer import Writer, check_writable
from twin.scenario import Scenario, ScenarioSource, load_scenario
from twin.scenario.overrides import as_changes
from twin.stopping import Stop
from twin.view import View
from twin.world import Start, run_world

_NOT_RUN_FILES = (".csv", ".html", ".json", ".m", ".mat", ".parquet", ".py", ".toml", ".xlsx")


def run(
    scenario: ScenarioSource,
    *,
    scheme: SchemeSpec | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    plugin: PluginSource | Iterable[PluginSource] = (),
    simulator: Mapping[str, SimulatorSpec] | None = None,
    out: str | PathLike[str] | None = None,
    force: bool = False,
    remote_controller: bool = False,
) -> Run:
    """One closed-loop run of a scenario file, a built-in name, a dict or an earlier run's file.

    It is written to `out`, by default results/NAME-SCHEME.h5, which only `force` overwrites.
    """
    plugins = Plugins(plugin, simulator)
    resolved = resolve(scenario, scheme=scheme, seed=seed, set=set, plugins=plugins)
    name = re.sub(r"[^\w.-]+", "_", f"{resolved.name}-{resolved.control.scheme}")
    path = Path("results", f"{name}.h5") if out is None else Path(out).expanduser()
    if path.suffix.lower() in _NOT_RUN_FILES:
        raise InputError(
            f"{path}: a run file is HDF5, so end its name in .h5. `twin export` and `twin report` "
            "make other formats from it."
        )
    controller = plugins.controller(resolved.control.scheme)
    remote = RemoteController(plugins) if remote_controller else None
    verify(View.of(resolved))
    simulate(resolved, controller, path, plugins=plugins, force=force, remote=remote)
    return Run(path)


def resume(
    file: str | PathLike[str],
    *,
    plugin: PluginSource | Iterable[PluginSource] = (),
    remote_controller: bool = False,
) -> Run:
    """Finish an interrupted or failed run, with the numbers that an unbroken one would have."""
    path, plugins = Path(file).expanduser(), Plugins(plugin)
    with open_file(path) as saved:
        complete = saved.status == "complete"
    if not complete:
        with Writer.reopen(path) as writer:
            with open_file(path) as saved:
                _check_code(saved, plugins)
                scenario = read_scenario(saved, plugins)
            controller = plugins.controller(scenario.control.scheme)
            start = Start(writer.steps_done, writer.saved_state())
            remote = RemoteController(plugins) if remote_controller else None
            _carry_out(scenario, controller, start, writer.take_up, plugins, True, remote)
    return Run(path)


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


def simulate(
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

        _carry_out(scenario, controller, Start(), create, given, progress, remote)


def _check_code(saved: RunFile, plugins: Plugins) -> None:
    """A run must end with the code that began it."""
    if (then := saved.h5.attrs["version_twin"]) != (now := version("sop-twin")):
        warnings.warn(
            f"{saved.path}: was begun by twin {then}, and is finished by {now}. "
            "Its numbers may differ from an unbroken run's.",
            InputWarning,
            stacklevel=3,
        )
    given = {file["sha256"] for file in plugins.files}
    if missing := [name for sha, name in read_plugin_files(saved).items() if sha not in given]:
        raise InputError(
            *(
                f"{saved.path}: was run with the plugin {name}. Pass that file, unchanged, with "
                "--plugin. For a changed one, start again with `twin run --force`."
                for name in missing
            )
        )


def _carry_out(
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
        if finished.steps_done < steps:
            stop.check()
            raise RunError(f"A simulator stopped after {finished.steps_done} of {steps} steps.")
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
    command = shlex.join(["twin", "resume", str(writer.path), *options])
    kept = f"Finished steps kept: {writer.steps_done}. {mended}Go on with: {command}"
    return KeyboardInterrupt(kept) if interrupted else RunError(f"{reason}\n{kept}")
