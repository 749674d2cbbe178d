"""How the real grids differ from their files: in their lines' impedances, and load by load."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from twin.model.clock import Clock
from twin.model.forecast import Array, autoregressive, random_stream
from twin.model.grid import Follower, Network

LOAD_AUTOCORRELATION = 0.8
"""Of a load's own error, from one hour to the next."""


@dataclass(frozen=True)
class PlantErrors:
    """The keys of [plant] that change the grids, with what seeds them."""

    impedance_factor: float = 1.0
    impedance_spread: float = 0.0
    load_spread: float = 0.0
    seed: int = 0
    draw: int = 0

    def true_network(self, name: str, network: Network) -> "TrueNetwork":
        """A network as it really is."""
        return TrueNetwork(self, name, network)


class TrueNetwork:
    """A network with its true impedances, in which each load that strays has a
    series of its own."""

    def __init__(self, errors: PlantErrors, name: str, filed: Network) -> None:
        self._errors = errors
        self._name = name
        self._loads = len(filed.net.load)
        self.own_series: dict[str, tuple[str | None, int]] = {}
        """For each load's own series: the series that it strays from, and the load's row."""
        self.network = replace(filed, net=self._with_true_lines(filed))
        if errors.load_spread:
            self.network = replace(self.network, followers=self._own_followers(filed))
        self._factors_of_day = lru_cache(40)(self._load_factors)

    def load_factors(self, clock: Clock, steps: range) -> Array:
        """(step, load): by how much each load differs from its series in some plant steps."""
        days = range(clock.day_of(steps.start), clock.day_of(steps[-1]) + 1)
        factors = np.concatenate([self._factors_of_day(clock, day) for day in days])
        return factors[steps.start - clock.steps_of(days.start).start :][: len(steps)]

    def own_values(
        self, clock: Clock, steps: range, series: Mapping[str, Array]
    ) -> dict[str, Array]:
        """The loads' own series in some plant steps, given the others there."""
        if not self.own_series:
            return {}
        factors = self.load_factors(clock, steps)
        return {
            name: factors[:, row] * (1.0 if base is None else series[base])
            for name, (base, row) in self.own_series.items()
        }

    def _load_factors(self, clock: Clock, day: int) -> Array:
        """(step, load): 1 + e, with e(t) = a · e(t − 1) + √(1 − a²) · spread · noise.

        Each day starts from the noise of the day before, so it follows from its number alone.
        """
        errors = self._errors
        kept = LOAD_AUTOCORRELATION**clock.step_h
        noise = []
        for one in (day - 1, day):
            random = random_stream(errors.seed, "loads", errors.draw, self._name, one + 1)
            noise.append(random.normal(size=(len(clock.steps_of(max(one, 0))), self._loads)))
        error = autoregressive(np.concatenate(noise).T, kept).T
        return np.maximum(1 + errors.load_spread * error[len(noise[0]) :], 0.0)

    def _with_true_lines(self, filed: Network) -> object:
        errors = self._errors
        net = copy.copy(filed.net)
        net["line"] = net.line.copy()
        random = random_stream(errors.seed, "impedances", self._name)
        own = 1 + errors.impedance_spread * random.uniform(-1, 1, len(net.line))
        for column in ("r_ohm_per_km", "x_ohm_per_km"):
            net.line[column] *= errors.impedance_factor * own
        if filed.phases == 3:
            net.line["impedance_factor"] = errors.impedance_factor * own
        return net

    def _own_followers(self, filed: Network) -> tuple[Follower, ...]:
        followers = [follower for follower in filed.followers if follower.table != "load"]
        followed = {
            (follower.column, int(index)): follower.profile
            for follower in filed.followers
            if follower.table == "load"
            for index in follower.index
        }
        for row, index in enumerate(filed.net.load.index):
            for column in ("p_mw", "q_mvar"):
                base = followed.get((column, index))
                series = f"{self._name}:load:{index}:{base}"
                self.own_series[series] = base, row
                followers.append(Follower("load", column, np.array([index]), series))
        return tuple(followers)
