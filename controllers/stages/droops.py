"""The local laws that go with a step's set-points.

Each terminal guards the buses that it moves best. Its law is flat round the predicted voltage, and
acts only as its own voltage shows that a guarded bus nears a limit. The cheap remedies come first:

    reactive power  →  a converter's active power  →  storage and the like  →  curtailment

Where a law acts is found on the linearised flow. With d the change of the voltages that a miss of
the forecast causes, and A their change under every remedy but curtailment, V = V⁰ + t·d + α·A. A
bus first meets its limit at α = 0, and last at α = 1. A terminal has done all that it can by the
time that its own voltage is the nearer of its two values there.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from twin.model.controller import OperatingRange
from twin.model.device import GeneratorDevice
from twin.model.law import Law
from twin.model.reach import reach
from twin.model.setpoint import Setpoint
from twin.network.conversion import Mask

from ..conic.assembly import Array
from ..roles import is_discrete, links
from ..state import SystemState

BAND_PU = 0.002
"""The least room between a predicted voltage and its limit, over which the remedies follow."""
_WIDEST_BAND_PU = 0.006
_INSIDE_PU = 2e-4
"""How far inside a limit the last remedy is used up."""
_GUARDED_SHARE = 0.5
"""A terminal guards a bus that it moves at least this much as well as the best terminal does."""
_LEAST_REACH_PU = 1e-4
_REACTIVE, _TRANSFER, _STORAGE, _CURTAILMENT = range(4)
_SIDES = (-1, 1)
"""Towards the lower voltage limit, and towards the upper."""


class _Terminal(NamedTuple):
    """A terminal that can be given a law."""

    device: str
    number: int
    injection: int
    """The place of its P among the system's injections. Its Q has the next."""
    stage: int
    """When its active power acts."""
    limits: Array
    """(side, P or Q): the furthest that it can go to counter a low voltage, and a high one."""


def with_laws(
    now: SystemState,
    series: Mapping[str, Array],
    setpoints: Mapping[str, Setpoint],
    free: Sequence[str],
    disturbances: Mapping[str, Array],
    ranges: Mapping[str, OperatingRange],
) -> dict[str, Setpoint]:
    """`setpoints`, with a law for each of the devices `free` that can follow one.

    `disturbances` has, for each network, the (miss, node) changes of voltage that are to be caught.
    """
    system = now.system
    planned = now.injections(series, {name: [one] for name, one in setpoints.items()})[0, 0]
    terminals = [one for name in free for one in _terminals(now, series, name)]
    moves: dict[Any, Array] = {}
    starts: dict[Any, Array] = {}
    for name in system.networks:
        span = system.span[name]
        own = [one for one in terminals if span.start <= one.injection < span.stop]
        if own:
            network = _Network(now, name, series, planned, own)
            moves |= dict(zip((one[:2] for one in own), network.moves, strict=True))
            bands = network.bands(disturbances.get(name, np.zeros((0, len(network.vm_pu)))))
            starts |= dict(zip((one[:2] for one in own), bands, strict=True))
    for name, bounds in ranges.items():
        _keep_within(now, name, bounds, planned, moves)
    sent = dict(setpoints)
    for name in dict.fromkeys(one.device for one in terminals):
        device = system.view.devices[name]
        setpoint = setpoints.get(name, Setpoint())
        own = [one for one in terminals if one.device == name]
        if isinstance(device, GeneratorDevice) and device.curtailable:
            headroom_mw = setpoint.law.at(1.0)[0] if isinstance(setpoint.law, Law) else 0.0
            cap_mw = min(setpoint.p(default=np.inf) + headroom_mw, device.rated_mw)
            setpoint = replace(setpoint, p_mw=cap_mw)
            moves[name, 0][:, 0] = 0.0, -cap_mw
        if any(moves[one[:2]].any() for one in own):
            laws = [_law(one.stage, moves[one[:2]], starts[one[:2]]) for one in own]
            sent[name] = replace(setpoint, law=laws)
    return sent


def _terminals(now: SystemState, series: Mapping[str, Array], name: str) -> Iterator[_Terminal]:
    """A device's terminals, with their reach as its own physics shows it."""
    system = now.system
    device = system.view.devices[name]
    places = [k for k in system.injections_of[name] if system.injections[k].quantity == "p_mw"]
    if is_discrete(device) or len(places) < len(device.terminals):
        return
    stage = _TRANSFER if links(device) else _STORAGE
    stage = _CURTAILMENT if isinstance(device, GeneratorDevice) else stage
    moment = now.window.first
    if device.followed_series:
        moment = moment._replace(series=float(series[device.followed_series][0, 0]))
    for number, limits in enumerate(reach(device, now.states[name], moment)):
        if isinstance(device, GeneratorDevice) and device.curtailable:
            limits[:, 0] = device.rated_mw, 0.0  # a gust may bring what is not there now
        if device.has_local_law:
            limits[:, 1] = 0.0
        if not now.link_up and links(device):
            limits[:, 0] = 0.0
        yield _Terminal(name, number, places[number], stage, limits)


class _Network:
    """One network's flow at the set-points, and how its terminals move it."""

    def __init__(
        self,
        now: SystemState,
        name: str,
        series: Mapping[str, Array],
        planned: Array,
        terminals: Sequence[_Terminal],
    ) -> None:
        system = now.system
        flow = system.networks[name]
        span = system.span[name]
        places = np.array([one.injection for one in terminals]) - span.start
        controls = np.column_stack([places, places + 1]).ravel()
        point = flow.linearise(
            system.drivers(name, series),
            planned[None, span],
            controls,
            None,
            1e-7,
            system.base_mw[name],
        )
        self.vm_pu = np.sqrt(np.nan_to_num(point.flow.squared[0], nan=1.0))
        slopes = np.nan_to_num(point.squared[0]) / (2 * self.vm_pu)
        self._slopes = slopes.reshape(len(terminals), 2, -1)
        """(terminal, P or Q, node)."""
        self._at = flow.power_map[places].real
        """(terminal, node): each terminal's voltage from the nodes'."""
        self._band = system.voltage_band(name)
        self._carries = np.array([one.stage != _CURTAILMENT for one in terminals])
        limits = np.array([one.limits for one in terminals])
        own = np.einsum("kqn,kn->kq", self._slopes, self._at).clip(0)
        # On its circle, a converter moves its voltage most with P : Q as R : X.
        shares = own / np.maximum(np.hypot(*own.T), 1e-12)[:, None]
        on_circle = np.array([one.stage == _TRANSFER and one.limits.all() for one in terminals])
        limits[on_circle] *= shares[on_circle, None]
        moves = limits - planned[span][controls].reshape(-1, 1, 2)
        moves = np.stack([moves[:, 0].clip(min=0), moves[:, 1].clip(max=0)], axis=1)
        movable = abs(limits[:, 0] - limits[:, 1]) > _LEAST_REACH_PU * system.base_mw[name]
        self.moves = moves * movable[:, None]
        """(terminal, side, P or Q): what each law adds at the most."""
        effect = np.hypot(*self._slopes.transpose(1, 0, 2)) * movable.any(axis=1, keepdims=True)
        self._guards = (effect >= _GUARDED_SHARE * effect.max(axis=0)) & (effect > 0)
        self._guards &= flow.buses_at > 0

    def bands(self, disturbances: Array) -> Array:
        """(terminal, side, 2): the own voltages between which the remedies follow each other."""
        own_pu = self._at @ self.vm_pu
        bands = np.zeros((len(own_pu), 2, 2))
        for row, side in enumerate(_SIDES):
            room = np.maximum(side * (self._band[row] - self.vm_pu) - _INSIDE_PU, 0)
            acting = self.moves[:, row] * np.column_stack([self._carries, np.ones(len(own_pu))])
            relief = np.maximum(-side * np.einsum("kq,kqn->n", acting, self._slopes), 0)
            for k, guarded in enumerate(self._guards):
                own_rise = self._slopes[k].sum(axis=0)
                distance = self._reach(k, guarded, room, np.zeros_like(room), own_rise, np.inf)
                for change in side * disturbances:
                    distance = min(distance, self._reach(k, guarded, room, relief, change, 1.0))
                distance = float(np.clip(distance, BAND_PU / 4, 0.5))
                width = min(max(distance - _INSIDE_PU, BAND_PU / 5), _WIDEST_BAND_PU)
                bands[k, row] = own_pu[k] + side * np.array([distance - width, distance])
        return bands

    def _reach(
        self, k: int, guarded: Mask, room: Array, relief: Array, change: Array, most: float
    ) -> float:
        """How far terminal k's voltage moves, under up to `most` of `change`,
        before it must act."""
        moved = guarded & (change > 1e-9)
        first = (room[moved] / change[moved]).min(initial=np.inf)
        if first >= most:
            return np.inf
        last = ((room + relief)[moved] / change[moved]).min()
        distance = first * self._at[k] @ change
        if last > first and self._carries[k]:
            until = min(last, most)
            used = (until - first) / (last - first)
            distance = min(distance, self._at[k] @ (until * change - used * relief))
        return float(distance)


def _keep_within(
    now: SystemState,
    name: str,
    bounds: OperatingRange,
    planned: Array,
    moves: dict[tuple[str, int], Array],
) -> None:
    """Shorten a device's moves of active power, so that they cannot take it out of its range."""
    system = now.system
    device = system.view.devices[name]
    count = len(device.terminals)
    if (name, 0) not in moves:
        return
    p_mw = planned[
        [k for k in system.injections_of[name] if system.injections[k].quantity == "p_mw"]
    ]
    own = np.array([moves[name, k][:, 0] for k in range(count)])
    if links(device):
        others = (own.sum(axis=0) - own) / (count - 1)
        furthest = abs(own - others[:, ::-1])[:-1]
        rooms = np.column_stack([bounds.high - p_mw, p_mw - bounds.low])[:-1].clip(0)
        shares = np.minimum(rooms / np.maximum(furthest, 1e-12), 1)
        for k in range(count):
            opposite = np.delete(shares, [k] * (k < count - 1), axis=0)[:, ::-1]
            moves[name, k][:, 0] *= np.vstack([shares[k : k + 1], opposite]).min(axis=0)
        return
    state = now.states[name]
    for row, edge in enumerate((bounds.low[0], bounds.high[0])):
        socs = [
            device.simulate(
                Setpoint(float(p) if count == 1 else (p / count,) * count), state, now.window.first
            ).state["soc"]
            for p in (p_mw.sum(), p_mw.sum() + own[:, row].sum())
        ]
        share = np.clip((edge - socs[0]) / (socs[1] - socs[0]), 0, 1) if socs[1] != socs[0] else 0
        for k in range(count):
            moves[name, k][row, 0] *= share


def _law(stage: int, moves: Array, bands: Array) -> Law:
    """Each power moves over its stage's quarter of the band, on both sides."""
    curves = []
    for column, own_stage in enumerate((stage, _REACTIVE)):
        points = []
        for (start, end), move in zip(bands.tolist(), moves[:, column].tolist(), strict=True):
            if move:
                quarter = (end - start) / 4
                points += [
                    (start + own_stage * quarter, 0.0),
                    (start + (own_stage + 1) * quarter, move),
                ]
        curves.append(sorted(points))
    return Law(*curves)
