"""The days that a plan is made for: Monte Carlo scenarios, typical days, and corners."""

import itertools
import warnings
from collections.abc import Mapping

import numpy as np
from scipy.cluster.vq import kmeans2

from twin.model.controller import Observation
from twin.model.forecast import draw_days, random_stream
from twin.model.view import View

from ..conic.assembly import Array

Days = Mapping[str, Array]
"""(day, step) for each series."""


def uncertain_series(view: View) -> list[str]:
    """The names of the series that have an error model."""
    return [name for name, forecast in view.forecasts.items() if forecast.error is not None]


def expected_series(view: View, observation: Observation, steps: range) -> Days:
    """Each series over `steps`: the intraday forecast, whose error then fades.

    Values that are not yet published are replaced by those of the last day that is.
    """
    expected = {}
    for name, forecast in view.forecasts.items():
        now = observation.intraday[name]
        if view.clock.day_of(steps[-1]) > observation.day:
            forecast = forecast.known_at(view.clock, observation.step)
        later = forecast.corrected(steps[1:], now - forecast.day_ahead[steps[0]], view.clock.step_h)
        expected[name] = np.concatenate([[now], later])[None]
    return expected


def monte_carlo(view: View, day: int) -> Days:
    """`control.scenarios` possible courses of the day, or one if nothing is uncertain."""
    count = view.control.scenarios if uncertain_series(view) else 1
    return draw_days(view.forecasts, view.clock, day, count, view.seed, "controller")


def typical_days(view: View, day: int, scenarios: Days) -> tuple[Days, Array]:
    """The means of K-means clusters, and their probabilities. All series count alike."""
    errors = [values - values.mean(axis=0) for values in scenarios.values()]
    features = np.hstack([error / error.std() for error in errors if error.std() > 1e-12] or errors)
    count = min(view.control.typical_days, len(np.unique(features.round(9), axis=0)))
    labels = np.zeros(len(features), dtype=int)
    if count > 1:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="One of the clusters is empty")
            random = random_stream(view.seed, "typical days", day)
            labels = kmeans2(features, count, iter=20, minit="++", seed=random)[1]
    members = (np.unique(labels)[:, None] == labels).astype(float)
    sizes = members.sum(axis=1)
    means = {name: members @ values / sizes[:, None] for name, values in scenarios.items()}
    return means, sizes / sizes.sum()


def corners(view: View, day: int) -> Days:
    """Every way for the uncertain series to lie, all day, at one end of their range."""
    uncertain = uncertain_series(view)
    ends = np.array(list(itertools.product((0, 1), repeat=len(uncertain))), dtype=int)
    return {
        name: forecast.span(view.clock, day)[
            ends[:, uncertain.index(name)] if name in uncertain else np.zeros(len(ends), dtype=int)
        ]
        for name, forecast in view.forecasts.items()
    }


def end_to_end(days: Days) -> Days:
    """The days as the scenarios of one problem."""
    return {name: values.reshape(1, -1) for name, values in days.items()}
