"""No control is run once for all the points of a sweep at which it would do the same."""

import os
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from twin.model.clock import moments_of
from twin.model.device import Device
from twin.model.setpoint import Setpoint
from twin.plugins import Plugins
from twin.runfile.inputs import fingerprint
from twin.scenario import Scenario
from twin.studies.jobs import Job
from twin.studies.statistics import BASELINE


def uncontrolled_hash(scenario: Scenario, plugins: Plugins) -> str:
    """A hash of all that decides the flows and the bill when nothing is controlled.

    That leaves out the tuning of schemes, and each device that is idle when left to itself.
    """
    active = [name for name in scenario.devices if not _is_idle(scenario, name)]
    control = scenario.control.model_validate(
        {"scheme": BASELINE, "carbon_price": scenario.control.carbon_price}
    )
    settings = dict(scenario.settings)
    settings["control"] = control.model_dump(mode="json")
    settings["devices"] = {name: settings["devices"][name] for name in active}
    bare = replace(
        scenario,
        settings=settings,
        control=control,
        devices={name: scenario.devices[name] for name in active},
        terminals={name: scenario.terminals[name] for name in active},
    )
    return fingerprint(bare, plugins)


def without_repeated_baselines(jobs: list[Job]) -> list[Job]:
    """Of the runs of `none` that would be alike, keep those that have a file, or else the first."""
    if all(job.scheme == BASELINE for job in jobs):
        return jobs
    alike: dict[tuple[object, ...], list[Job]] = {}
    for job in jobs:
        if job.scheme == BASELINE:
            control = job.scenario.control
            key = (job.uncontrolled, control.cost_weight, control.normalise, job.scenario.draw)
            alike.setdefault(key, []).append(job)
    kept = set()
    for same in alike.values():
        kept |= {job.path for job in same if os.path.lexists(job.path)} or {same[0].path}
    return [job for job in jobs if job.scheme != BASELINE or job.path in kept]


def _is_idle(scenario: Scenario, name: str) -> bool:
    device = scenario.devices[name]
    on_buses = all(terminal.table == "bus" for terminal in scenario.terminals[name])
    if device.followed_series is not None or device.has_local_law or not on_buses:
        return False
    try:
        return not any(_signs_of_life(scenario, device))
    except Exception:  # a plugin's fault is for its run to report
        return False


def _signs_of_life(scenario: Scenario, device: Device) -> Iterator[bool]:
    """For each plant step with no set-point: whether the device gives, costs or changes at all."""
    state = device.initial_state()
    for day in range(scenario.clock.days):
        for moment in moments_of(scenario.plant_clock, day):
            done = device.simulate(Setpoint(), state, moment)
            powers = (done.p_mw, done.q_mvar, done.shunt_mvar)
            rates = (done.curtailed_mw, done.cost_per_h, done.carbon_t_per_h)
            changed = any(done.state.get(key) != state.get(key) for key in ("soc", "owed_mwh"))
            yield changed or any(rates) or any(map(np.any, powers))
            state = done.state
