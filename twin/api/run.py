"""`twin run` and `twin resume`."""

import re
import warnings
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

from twin.analysis import Run
from twin.errors import InputError, InputWarning
from twin.model.view import View
from twin.network import verify
from twin.plugins import Plugins, PluginSource, SchemeSpec, SimulatorSpec
from twin.runfile import RunFile, open_file
from twin.runfile.inputs import read_plugin_files, read_scenario
from twin.runfile.writer import Writer
from twin.scenario import ScenarioSource
from twin.simulation.remote.process import RemoteController
from twin.simulation.running import carry_out, record_run, resolve
from twin.simulation.world import Start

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
    path = run_file_path(Path("results", f"{name}.h5") if out is None else out)
    controller = plugins.controller(resolved.control.scheme)
    remote = RemoteController(plugins) if remote_controller else None
    verify(View.of(resolved))
    record_run(resolved, controller, path, plugins=plugins, force=force, remote=remote)
    return Run(path)


def run_file_path(out: str | PathLike[str]) -> Path:
    """`out` as a path, unless its name says that it is another kind of file."""
    path = Path(out).expanduser()
    if path.suffix.lower() in _NOT_RUN_FILES:
        raise InputError(
            f"{path}: a run file is HDF5, so end its name in .h5. `twin export` and `twin report` "
            "make other formats from it."
        )
    return path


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
            start = Start(writer.control_steps_done, writer.saved_state())
            remote = RemoteController(plugins) if remote_controller else None
            carry_out(scenario, controller, start, writer.take_up, plugins, True, remote)
    return Run(path)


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
