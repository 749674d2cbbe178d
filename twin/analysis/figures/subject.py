"""A run as the figures see it: its open file, its name in a legend, and the part to draw."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from twin.analysis.figures.choice import Choice
from twin.analysis.figures.style import Pen
from twin.analysis.reading import (
    Array,
    Snapshot,
    local_times,
    members,
    opened,
    settings_of,
    texts,
)
from twin.analysis.steps import network_steps
from twin.errors import InputError, choices
from twin.runfile import RunFile


@dataclass(frozen=True)
class Subject:
    """An open run file, with its label and pen in a figure."""

    file: RunFile
    label: str
    pen: Pen
    choice: Choice

    @cached_property
    def steps(self) -> dict[str, pd.DataFrame]:
        """Each chosen network's accounts, with a row for each step."""
        return {k: table for k, table in network_steps(self.file).items() if k in self.networks}

    @cached_property
    def devices(self) -> dict[str, Any]:
        """The HDF5 group of each chosen device that stands in a chosen network, by name."""
        return {
            name: group
            for name, group in members(self.file, "devices").items()
            if name in (self.choice.devices or [name])
            and self.networks.keys() & texts(group["terminal_network"])
        }

    @cached_property
    def networks(self) -> dict[str, Any]:
        """Each chosen network's HDF5 group, by name."""
        found = members(self.file, "networks")
        return {name: found[name] for name in found if name in (self.choice.networks or found)}

    @cached_property
    def minutes(self) -> Any:
        """Each whole step's start and then the last one's end, in UTC minutes."""
        length = self.file.plant_step_minutes
        return int(self.file.h5["time"][0]) // 60 + length * np.arange(self.done + 1)

    @cached_property
    def period(self) -> slice:
        """The whole steps that start in the chosen period."""
        inside = np.ones(self.done, bool)
        if self.choice.start:
            inside &= self._clock_like(self.choice.start) >= self.choice.start
        if self.choice.end:
            inside &= self._clock_like(self.choice.end) < self.choice.end
        steps = np.flatnonzero(inside)
        return slice(int(steps[0]), int(steps[-1]) + 1) if len(steps) else slice(0, 0)

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The scenario's keys, as they were run."""
        return settings_of(self.file)

    @property
    def currency(self) -> str | None:
        """What money is counted in, if the scenario says."""
        return self.settings.get("currency")

    @property
    def done(self) -> int:
        """The number of whole steps."""
        return self.file.steps_done

    @property
    def scheme(self) -> str:
        """The name of the scheme that was run."""
        return str(self.file.h5.attrs["scheme"])

    def stamps(self, steps: Any) -> list[str]:
        """The local times of some steps, for a reader."""
        times = local_times(self.file, 60 * self.minutes[steps])
        return list(times.strftime("%a %d %b %Y, %H:%M"))

    def terminals(self, device: str) -> Iterator[tuple[int, str]]:
        """The place and name of each of a device's terminals that is in a chosen network."""
        group = self.devices[device]
        homes = texts(group["terminal_network"])
        for place, terminal in enumerate(texts(group["terminal"])):
            if homes[place] in self.networks:
                yield place, terminal + self._feeder_name(homes[place], terminal)

    def _feeder_name(self, network: str, terminal: str) -> str:
        """As " (north4)": a three-phase feeder's buses are known by name, and not by id."""
        group = self.networks[network]
        bus = terminal.removeprefix(f"{network}:").partition(".")[0]
        if group["vm_pu"].ndim < 3 or not bus.isdigit():
            return ""
        name = texts(group["bus_name"])[group["bus"][()].tolist().index(int(bus))]
        return f" ({name})" if name and name != bus else ""

    def _clock_like(self, time: datetime) -> pd.DatetimeIndex:
        times = local_times(self.file)
        return times if time.tzinfo else times.tz_localize(None)


def by_phase(network: Any, rows: Any) -> Array:
    """(step, bus, phase): voltages, with one phase for a balanced network."""
    return np.atleast_3d(network["vm_pu"][rows])


def worst_phase(network: Any, rows: Any, middle: Array) -> Array:
    """(step, bus): the voltage of the phase that lies farthest from each bus's `middle`."""
    vm_pu = by_phase(network, rows)
    distance = np.nan_to_num(np.abs(vm_pu - middle[:, None]), nan=-1)
    return np.take_along_axis(vm_pu, distance.argmax(axis=2, keepdims=True), axis=2)[..., 0]


@contextmanager
def subjects_of(
    runs: Sequence[tuple[Snapshot, str, Pen]], choice: Choice
) -> Iterator[list[Subject]]:
    """The runs that have steps in the chosen period, with their files open."""
    with ExitStack() as stack:
        subjects = [
            Subject(stack.enter_context(opened(run)), label, pen, choice)
            for run, label, pen in runs
        ]
        inside = [subject for subject in subjects if subject.period.stop]
        problems = list(_unknown_names(subjects, choice))
        begun = [subject for subject in subjects if subject.done]
        if begun and not inside:
            first, last = begun[0].stamps([0, begun[0].done - 1])
            problems.append(
                f"--start and --end: no step starts in that period. The first is at {first}, and "
                f"the last at {last}."
            )
        if problems:
            raise InputError(*problems)
        yield inside


def _unknown_names(subjects: Sequence[Subject], choice: Choice) -> Iterator[str]:
    for kind, names in (("device", choice.devices), ("network", choice.networks)):
        known = dict.fromkeys(name for one in subjects for name in members(one.file, f"{kind}s"))
        for name in names if subjects else ():
            if name not in known:
                yield f"--{kind} {name}: there is none. {choices(name, known)}"
