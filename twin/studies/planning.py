"""From a study's arguments to its jobs, or to all that is wrong with them."""

import copy
import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

from twin.errors import InputError
from twin.limits import MAX_STUDY_RUNS
from twin.model.view import View
from twin.network import verify
from twin.plugins import Plugins, SchemeSpec
from twin.scenario import Scenario, ScenarioSource
from twin.simulation.running import resolve
from twin.studies.baselines import uncontrolled_hash, without_repeated_baselines
from twin.studies.folder import baseline_path
from twin.studies.jobs import Job, code_hash
from twin.studies.statistics import BASELINE
from twin.studies.variation import Point, as_text, describe
from twin.studies.weather import warn_about_draws

Schemes = SchemeSpec | Iterable[SchemeSpec]

_MOST_POINTS_NAMED = 3


@dataclass(frozen=True)
class Request:
    """What `compare` or `sweep` was asked for."""

    scenario: ScenarioSource
    points: list[Point]
    schemes: Schemes | None
    """None is the scenario's own."""
    runs: int | None
    seed: int | None
    set: Mapping[str, Any]
    plugins: Plugins
    out: str | PathLike[str] | None


def plan(request: Request, problems: list[str]) -> list[Job]:
    """Load and check every point. `problems` has those that the caller has already found."""
    problems += count_problems("--runs", request.runs) + _key_problems(request)
    scenarios = _scenarios(request, problems)
    own = [scenarios[0].control.scheme] if scenarios else []
    schemes = _schemes(own if request.schemes is None else request.schemes, request, problems)
    if problems:
        raise InputError(*problems)
    draws = range(1, request.runs + 1) if request.runs else range(1)
    count = len(scenarios) * len(schemes) * len(draws)
    if count > MAX_STUDY_RUNS:
        raise InputError(f"this study has {count:,} runs, and the limit is {MAX_STUDY_RUNS:,}.")
    if request.runs:
        warn_about_draws(scenarios)
    default = Path("results", _safe(scenarios[0].name))
    folder = default if request.out is None else Path(request.out).expanduser()
    jobs = []
    for point, loaded in zip(request.points, scenarios, strict=True):
        shared = uncontrolled_hash(loaded, request.plugins) if point.labels else ""
        for scheme, plugins in schemes.items():
            scenario = replace(loaded, control=loaded.control.model_copy(update={"scheme": scheme}))
            code = code_hash(scenario, plugins)
            for draw in draws:
                path = folder / _file_name(point, scheme, draw)
                drawn = replace(scenario, draw=draw)
                jobs.append(Job(drawn, plugins, point.labels, path, code, shared))
    return without_repeated_baselines(jobs)


def uncontrolled(job: Job, plugins: Plugins) -> Job:
    """The same inputs under no control, which a sweep's verdict measures `job` against."""
    control = job.scenario.control.model_copy(update={"scheme": BASELINE})
    scenario = replace(job.scenario, control=control)
    code = code_hash(scenario, plugins)
    return replace(job, scenario=scenario, plugins=plugins, path=baseline_path(job.path), code=code)


def count_problems(option: str, value: object) -> list[str]:
    """A message if an option that counts something is not a whole number from 1."""
    if value is None or (value is not True and isinstance(value, Integral) and int(value) >= 1):
        return []
    return [f"{option}: is {value!r}. Give a whole number from 1, or leave it out."]


def _key_problems(request: Request) -> list[str]:
    varied = request.points[0].values
    problems = []
    for key in varied:
        if key in request.set or (key == "seed" and request.seed is not None):
            problems.append(f"--vary {key}: is also set to one value. Leave out one of the two.")
    if "control.scheme" in varied:
        problems.append("--vary control.scheme: list the schemes with --schemes instead.")
    if "control.scheme" in request.set and request.schemes is not None:
        problems.append("--set control.scheme: would be ignored. List the schemes with --schemes.")
    return problems


def _scenarios(request: Request, problems: list[str]) -> list[Scenario]:
    """A mistake is reported once, with the points that have it unless all do."""
    scenarios = []
    found: dict[str, list[Point]] = {}
    for point in request.points:
        try:
            scenario = resolve(
                request.scenario,
                # The scenario's own scheme need not be at hand if it is not to be run.
                scheme=None if request.schemes is None else "none",
                seed=request.seed,
                set={**request.set, **point.values},
                plugins=request.plugins,
            )
            verify(View.of(scenario))
            scenarios.append(scenario)
        except InputError as error:
            for problem in error.problems:
                for key in point.values:
                    problem = problem.replace(f"--set {key}:", f"--vary {key}:")
                    table = key.rpartition(".")[0]
                    problem = problem.replace(f"--set {table}:", f"--vary {table}:")
                found.setdefault(problem, []).append(point)
    for problem, points in found.items():
        named = "; ".join(describe(point.labels) for point in points[:_MOST_POINTS_NAMED])
        more = len(points) - _MOST_POINTS_NAMED
        where = f" (At {named}{f'; and {more} more' if more > 0 else ''}.)"
        problems.append(problem + (where if len(points) < len(request.points) else ""))
    return scenarios


def _schemes(specs: Schemes, request: Request, problems: list[str]) -> dict[str, Plugins]:
    """Each has its own plugins, so that editing one's file leaves the others' runs valid."""
    if isinstance(specs, str):
        specs = [part.strip() for part in specs.split(",")]
    listed = list(specs) if isinstance(specs, Iterable) else [specs]
    if not listed and request.schemes is not None:
        problems.append("--schemes: is empty. Name some, as in none,mpc.")
    schemes: dict[str, Plugins] = {}
    for spec in listed:
        plugins = copy.copy(request.plugins)
        try:
            name = plugins.scheme_name(spec)
            plugins.controller(name)
            if name.casefold() in map(str.casefold, schemes):
                raise InputError(f"has {name!r} twice. Give each scheme once, under its own name.")
            schemes[name] = plugins
        except InputError as error:
            problems += [f"--schemes: {problem}" for problem in error.problems]
    return schemes


def _file_name(point: Point, scheme: str, draw: int) -> str:
    parts = [_safe(scheme, hashed=True), *([f"draw{draw:03}"] if draw else [])]
    if point.labels:
        values = "_".join(f"{k.split('.')[-1]}_{as_text(v)}" for k, v in point.labels.items())
        parts[:0] = [_safe(values), _short_hash(json.dumps(point.labels, sort_keys=True))]
    return "-".join(parts) + ".h5"


def _safe(text: str, hashed: bool = False) -> str:
    """Part of a file's name. With `hashed`, different texts stay different."""
    safe = re.sub(r"[^\w.-]+", "_", text).strip("._-").encode()[:80].decode(errors="ignore")
    return f"{safe}_{_short_hash(text)}" if hashed and safe != text else safe or "_"


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:10]
