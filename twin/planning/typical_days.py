"""A few real days that stand for a period: the medoids of clusters, and the extreme days."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2

from twin.model.forecast import Array, random_stream
from twin.network import Flow, System


class TypicalDays(NamedTuple):
    """Days of the period, and the share of it that each stands for."""

    days: list[int]
    shares: Array


def typical_days(system: System, flows: dict[str, Flow]) -> TypicalDays:
    """`flows` are those of the whole period with no control.

    The days of the highest and lowest voltage and import are kept, each for itself alone.
    """
    view = system.view
    clock = view.clock
    lengths = [len(clock.steps_of(day)) for day in range(clock.days)]
    usual = max(lengths, key=lengths.count)
    days = np.flatnonzero(np.equal(lengths, usual))
    steps = np.array([clock.steps_of(day) for day in days.tolist()])
    import_mw = np.nan_to_num(sum(flow.import_mw for flow in flows.values()))[steps]
    vm_pu = np.nan_to_num(abs(np.hstack([flow.voltage for flow in flows.values()])), nan=1.0)
    courses = [
        import_mw,
        *(view.forecasts[one.price].day_ahead[steps] for one in view.networks.values()),
    ]
    features = np.hstack([course / (course.std() or 1.0) for course in courses]).round(9)
    extremes = import_mw, -import_mw, vm_pu.max(axis=1)[steps], -vm_pu.min(axis=1)[steps]
    distinct = np.unique(features, axis=0, return_index=True, return_counts=True)[1:]
    if len(distinct[0]) <= view.control.typical_days + 2:
        return TypicalDays(days[distinct[0]].tolist(), distinct[1] / len(days))
    weights = dict.fromkeys((int(values.max(axis=1).argmax()) for values in extremes), 1)
    others = np.setdiff1d(np.arange(len(days)), list(weights))
    count = min(view.control.typical_days, len(np.unique(features[others], axis=0)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="One of the clusters is empty")
        centres, labels = kmeans2(
            features[others], count, iter=20, minit="++", seed=random_stream(view.seed, "siting")
        )
    for label in np.unique(labels):
        own = others[labels == label]
        weights[int(own[((features[own] - centres[label]) ** 2).sum(axis=1).argmin()])] = len(own)
    return TypicalDays(days[list(weights)].tolist(), np.array(list(weights.values())) / len(days))
