"""The environment: one episode is one day, or several, of a scenario."""

from collections.abc import Iterable, Mapping
from pkgutil import resolve_name
from typing import Any

import gymnasium
import numpy as np

from twin.errors import InputError
from twin.gym.reward import Reward
from twin.gym.spaces import LARGEST, Actions, Observations
from twin.model.controller import Decision
from twin.plugins import Plugins, PluginSource
from twin.scenario import ScenarioSource
from twin.simulation.running import resolve


class GridEnv(gymnasium.Env[Any, Any]):
    """A scenario's plant, as `twin.simulate` steps it, with flat and normalised spaces.

    An episode starts on one of `days`, counted from 0, and lasts `episode_days`. Its weather is
    drawn from the series' error models, unless `recorded_weather` is true. `penalty` is taken off
    the reward for each pu·h beyond a voltage limit, and each hour at twice a rating.
    """

    def __init__(
        self,
        scenario: ScenarioSource = "case1",
        *,
        days: Iterable[int] | None = None,
        episode_days: int = 1,
        recorded_weather: bool = False,
        penalty: float = 10.0,
        seed: int | None = None,
        set: Mapping[str, Any] | None = None,
        plugin: PluginSource | Iterable[PluginSource] = (),
    ) -> None:
        resolved = resolve(scenario, seed=seed, set=set, plugins=Plugins(plugin))
        self._clock = resolved.clock
        self._starts = range(resolved.clock.days - episode_days + 1)
        self._days = list(self._starts if days is None else days)
        if episode_days < 1 or not self._days or any(day not in self._starts for day in self._days):
            raise InputError(
                f"days and episode_days: each episode must lie within the scenario's days, 0 to "
                f"{resolved.clock.days - 1}."
            )
        self._episode_days = episode_days
        self._recorded_weather = recorded_weather
        self._simulation = resolve_name("twin_simulators.simulation:Simulation")(resolved)
        view = self._simulation.view
        self._actions = Actions(view)
        self._observations = Observations(view)
        self._reward = Reward(view, penalty)
        self.action_names: list[str] = self._actions.names
        """What each entry of an action sets, such as "ESS1:p_mw"."""
        self.observation_names: list[str] = self._observations.names
        """What each entry of an observation is, such as "N1:18:vm_pu"."""
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (len(self.action_names),), np.float32)
        size = len(self.observation_names)
        self.observation_space = gymnasium.spaces.Box(-LARGEST, LARGEST, (size,), np.float32)
        self._steps = range(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        """Start an episode. `options` may fix its `day`, and its `draw` of the weather."""
        super().reset(seed=seed)
        day = int(self.np_random.choice(self._days))
        draw = int(self.np_random.integers(1, 2**31)) * (not self._recorded_weather)
        chosen = {"day": day, "draw": draw} | (options or {})
        if chosen["day"] not in self._starts:
            raise InputError(f"options: `day` must be from 0 to {self._starts[-1]}.")
        self._simulation.reset(chosen["day"], chosen["draw"])
        last = self._clock.steps_of(chosen["day"] + self._episode_days - 1)
        self._steps = range(self._clock.steps_of(chosen["day"]).start, last.stop)
        self._peaks = None
        return self._observations.vector(self._simulation.observation), chosen

    def step(self, action: Any) -> Any:
        """One control step. `info` has the reward's parts. The episode ends by truncation."""
        if not self._steps:
            raise gymnasium.error.ResetNeeded("The episode is over, or has not begun. Call reset.")
        record = self._simulation.step(Decision(self._actions.setpoints(action)))
        reward, parts = self._reward.of(self._clock.day_of(self._steps[0]), record, self._peaks)
        self._peaks = record["state"]["meters"]["peaks"]
        self._steps = self._steps[1:]
        observation = self._observations.vector(self._simulation.observation)
        return observation, reward, False, not self._steps, parts

    def setpoints(self, action: Any) -> dict[str, Any]:
        """The set-points that an action stands for, by device."""
        return self._actions.setpoints(action)

    def action(self, setpoints: Mapping[str, Any]) -> Any:
        """The action that stands for some set-points."""
        return self._actions.action(setpoints)
