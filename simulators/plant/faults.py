"""What a scenario's events mean for each plant step. Every `step` here is a plant step."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from twin.model.forecast import random_stream
from twin.scenario.resolved import Scenario

Delays = Sequence[tuple[range, int]]
"""Spans of steps, and how late a message sent in each arrives."""


class Channel:
    """Carries one message a step. The receiver goes by the newest that has arrived."""

    def __init__(self, steps: int, faults: Delays) -> None:
        delay = np.zeros(steps, np.int64)
        for span, late in faults:
            delay[span] = np.maximum(delay[span], late)
        sent = np.arange(steps)
        self._arrival = np.minimum(sent + delay, steps)
        self._is_sound = not faults
        newest = np.full(steps + 1, -1)
        np.maximum.at(newest, self._arrival, sent)
        self._newest = np.maximum.accumulate(newest[:-1])

    def newest(self, step: int) -> int:
        """When the newest message that has arrived by `step` was sent, or -1."""
        return int(self._newest[step]) if step >= 0 else -1

    def silence(self, step: int) -> int:
        """For how many steps nothing new has arrived."""
        if self._is_sound:
            return 0
        sent = self.newest(step)
        return step - int(self._arrival[sent]) if sent >= 0 else step + 1

    def carry(self, step: int, message: Any, kept: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
        """Send `message`: the newest one to have arrived, or None, and those to keep for later."""
        if self._is_sound:
            return message, {}
        newest = self.newest(step)
        never = len(self._arrival)
        kept = {
            sent: one
            for sent, one in {**kept, str(step): message}.items()
            if int(sent) >= newest and self._arrival[int(sent)] < never
        }
        return kept.get(str(newest)), kept


class Faults:
    """The trips, outages, lost messages and meter noise of a scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._spans = [(event, event.steps_on(scenario.plant_clock)) for event in scenario.events]
        self._channels: dict[Delays, Channel] = {}

    def devices(self, kind: str, step: int) -> set[str]:
        """Those that are in a `trip` or `stick` event."""
        return {event.device for event in self._active(kind, step)}

    def opened(self, network: str, step: int) -> tuple[str, ...]:
        """The network's branches that are open, as "line:ID" or "trafo:ID"."""
        if not self._spans:
            return ()
        named = (event.branch.rsplit(":", 2) for event in self._active("open", step))
        return tuple(sorted({f"{table}:{index}" for n, table, index in named if n == network}))

    def link_up(self, step: int) -> bool:
        """Whether the networks' controllers can talk to each other."""
        return not self._active("link_down", step)

    def commands(self, device: str) -> Channel:
        """The way to a device, by which its set-point is sent again in every plant step."""
        return self._channel("commands", device)

    def measurements(self) -> Channel:
        """The way from the meters to the controller."""
        return self._channel("measurements", None)

    def noise(self, step: int, *key: str) -> np.random.Generator:
        """The random numbers of the meter `key` in one step."""
        return random_stream(self._scenario.seed, "noise", self._scenario.draw, step, *key)

    def measured_series(self, name: str, step: int, actual: float) -> float:
        """A series' value as its meter reads it. One that is known beforehand needs no meter."""
        deviation = self._scenario.plant.power_noise
        if not deviation or self._scenario.series[name].forecast.exact_intraday:
            return actual
        return actual * (1 + deviation * self.noise(step, "series", name).normal())

    def _active(self, kind: str, step: int) -> list[Any]:
        return [event for event, span in self._spans if event.type == kind and step in span]

    def _channel(self, what: str, device: str | None) -> Channel:
        clock = self._scenario.plant_clock
        delays = []
        for event, span in self._spans:
            keys = vars(event)
            if event.type.startswith(what) and keys.get("device") in (None, device):
                is_late = event.type.endswith("_late")
                delay = keys["delay_steps"] * clock.substeps if is_late else clock.steps
                delays.append((span, delay))
        faults = tuple(delays)
        if faults not in self._channels:
            self._channels[faults] = Channel(clock.steps, faults)
        return self._channels[faults]
