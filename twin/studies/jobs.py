"""One run of a study, in a form that any worker can carry out."""

import hashlib
import inspect
import json
import sys
import sysconfig
import tempfile
import threading
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import Any

import h5py

from twin.errors import InputError, RunError
from twin.plugins import Plugins
from twin.scenario import Scenario
from twin.simulation.running import record_run
from twin.studies.variation import describe

_OURS = ("twin", "twin_controllers", "twin_simulators")
# cvxpy and the BLAS limit are global, and a user's worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    """One scenario, scheme and draw to simulate, and where its run file goes."""

    scenario: Scenario
    plugins: Plugins
    varied: Mapping[str, Any]
    path: Path
    code: str | None
    """A hash of the plugins' code that the fingerprint misses. None if it cannot be known."""
    uncontrolled: str = ""
    """In a sweep: a hash that the points share if no control would do the same at them."""

    @property
    def scheme(self) -> str:
        """The name of the scheme to run."""
        return self.scenario.control.scheme

    @property
    def label(self) -> str:
        """What a message calls this run."""
        draw = f"draw {self.scenario.draw}" if self.scenario.draw else ""
        return ", ".join(filter(None, [f"scheme {self.scheme}", describe(self.varied), draw]))

    def with_threads(self, threads: int) -> "Job":
        """Unless the scenario says how many."""
        control = self.scenario.control
        control = control.model_copy(update={"threads": control.threads or threads})
        return replace(self, scenario=replace(self.scenario, control=control))


@dataclass(frozen=True)
class Outcome:
    """What a worker sends back: the run file's bytes, any failure, and the warnings."""

    file: bytes | None
    failure: str | None = None
    warnings: tuple[tuple[str, type[Warning]], ...] = ()


def carry_out(job: Job, twin_version: str, scratch: str | None = None) -> Outcome:
    """Run `job` in a temporary folder under `scratch`, and hand back its file, failed or not."""
    own = version("sop-twin")
    if own != twin_version:
        return Outcome(None, f"its worker has sop-twin {own}. Install {twin_version} there.")
    with (
        _ONE_AT_A_TIME,
        tempfile.TemporaryDirectory(prefix="twin-", dir=scratch) as folder,
        warnings.catch_warnings(record=True) as caught,
    ):
        path = Path(folder, "run.h5")
        failure = None
        try:
            controller = job.plugins.controller(job.scheme)
            record_run(job.scenario, controller, path, plugins=job.plugins, progress=False)
        except Exception as error:
            failure = _reason(error, path)
        said = tuple(dict.fromkeys((str(one.message), one.category) for one in caught))
        return Outcome(_stamped(path, job) if path.exists() else None, failure, said)


def foreign_modules(scenario: Scenario, plugins: Plugins) -> dict[type, ModuleType | None]:
    """Where the classes in use and their bases were defined, if not by us or in a plugin file."""
    used = [plugins.controller(scenario.control.scheme), *map(type, scenario.devices.values())]
    return {
        cls: sys.modules.get(cls.__module__)
        for one in used
        for cls in one.__mro__
        if cls.__module__.partition(".")[0] not in _OURS
        and not cls.__module__.startswith("twin_plugin_")
        and any(base.__module__.startswith("twin.") for base in cls.__mro__)
    }


def code_hash(scenario: Scenario, plugins: Plugins) -> str | None:
    """Of the source files of classes that came from Python or from someone else's package."""
    hashes = set()
    for cls in foreign_modules(scenario, plugins):
        if "<locals>" in cls.__qualname__:  # its file does not say what it closes over
            return None
        try:
            hashes.add(hashlib.sha256(Path(inspect.getfile(cls)).read_bytes()).hexdigest())
        except (OSError, TypeError):
            return None
    return ",".join(sorted(hashes))


def is_installed(module: ModuleType) -> bool:
    """Whether a module is in site-packages, so that a worker can import it by itself."""
    folders = (sysconfig.get_path(name) for name in ("purelib", "platlib"))
    return any(Path(getattr(module, "__file__", None) or "").is_relative_to(f) for f in folders)


def _reason(error: Exception, path: Path) -> str:
    if not isinstance(error, RunError | InputError):
        return f"{type(error).__name__}: {error}"
    # Advice on resuming names the temporary file, which is about to go.
    lines = str(error).splitlines()
    return " ".join([line for line in lines if str(path) not in line] or lines)


def _stamped(path: Path, job: Job) -> bytes:
    with h5py.File(path, "r+") as file:
        stamp = {"varied": job.varied, "code": job.code, "uncontrolled": job.uncontrolled}
        file.attrs["study"] = json.dumps(stamp)
    return path.read_bytes()
