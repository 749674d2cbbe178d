"""Devices' physics, with an entity for each device and for each terminal of a link."""

import math
from collections import defaultdict
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar
from zoneinfo import ZoneInfo

from twin.errors import InputError
from twin.model.clock import Moment
from twin.model.device import Device
from twin.plugins import Plugins
from twin.scenario.mistakes import Mistakes

from ..plant.blame import blamed
from ..plant.devices import checked_state, decoded, simulated
from .base import EntitySimulator, Values, model

_ASKED = {"p_mw": "P_set[MW]", "q_mvar": "Q_set[MVar]"}
_GIVEN = {"P[MW]": "p_mw", "Q[MVar]": "q_mvar", "Q_shunt[MVar]": "shunt_mvar"}
_TERMINAL = [*_ASKED.values(), *_GIVEN]
_WIRED = ("bus", "trafo", "series")
"""The keys of a device that mosaik's connections take the place of."""


class Devices(EntitySimulator):
    """Starts with `sim_start`, and perhaps `timezone`, `step_size` and `plugin`."""

    inputs = (*_ASKED.values(), "step_set", "series")
    models: ClassVar[dict[str, Any]] = {
        "Device": model(
            [*_TERMINAL, "step_set", "series", "tap", "soc", "step", "state"], ["type", "keys"]
        ),
        "Terminal": model(_TERMINAL),
    }

    def init(self, sid: str, time_resolution: float = 1.0, **sim_params: Any) -> Any:
        """Take the start, the time zone and the plugins."""
        try:
            self._zone = ZoneInfo(sim_params.pop("timezone", "UTC"))
            start = datetime.fromisoformat(str(sim_params.pop("sim_start", "")))
        except (KeyError, ValueError) as error:
            raise InputError(
                f'{sid}: give sim_start as "2024-06-03 00:00:00", and timezone as "Europe/Berlin" '
                f"({error})."
            ) from None
        self._start = (start if start.tzinfo else start.replace(tzinfo=self._zone)).astimezone(UTC)
        self._plugins = Plugins(sim_params.pop("plugin", ()))
        self._devices: dict[str, Device] = {}
        self._states: Values = {}
        return super().init(sid, time_resolution, **sim_params)

    def add(self, type: str, keys: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Make a device of this type from its scenario keys."""
        cls = self._plugins.device(type)
        mistakes = Mistakes(self._sid)
        eid = f"{self._plugins.device_name(type)}-{len(self._devices)}"
        wired = {key: eid for key in _WIRED if key in cls.model_fields}
        device = mistakes.validated(cls, eid, {**wired, **(keys or {})})
        mistakes.raise_any()
        assert device is not None
        if device.has_local_law:
            raise InputError(
                f"{self._sid}: {eid} has a local law, which must be solved with the power flow. "
                "Run it in a scenario, or leave its curves out."
            )
        try:
            device = self._devices[eid] = device.fitted_to(defaultdict(lambda: math.nan))
        except ValueError as error:
            raise InputError(f"{self._sid}: {eid}: {error}.") from None
        with blamed(self._label(eid)):
            self._states[eid] = checked_state(device.initial_state())
        children = [{"eid": own, "type": "Terminal"} for own in self._terminals(eid) if own != eid]
        return {"eid": eid, "type": "Device", "children": children}

    def advance(self, step: int, inputs: Values) -> Values:
        """Simulate each device on the set-points that are connected to it."""
        outputs = Values()
        moment = self._moment(step)
        for eid, device in self._devices.items():
            series = inputs.get(eid, {}).get("series")
            if device.followed_series and series is None:
                raise InputError(f"{self._sid}.{eid}: follows a series. Connect one to `series`.")
            setpoint = self._setpoint(eid, inputs)
            now = moment._replace(series=series or 0.0)
            with blamed(self._label(eid), step):
                row = simulated(device, decoded(setpoint), self._states[eid], now)
            state = self._states[eid] = row["state"]
            outputs[eid] = {**state, "state": dict(state), "tap": row["tap"]}
            for k, own in enumerate(self._terminals(eid)):
                outputs.setdefault(own, {}).update({a: row[key][k] for a, key in _GIVEN.items()})
        return outputs

    def _terminals(self, eid: str) -> list[str]:
        count = len(self._devices[eid].terminals)
        return [eid] if count == 1 else [f"{eid}-{k}" for k in range(count)]

    def _setpoint(self, eid: str, inputs: Values) -> dict[str, Any]:
        own = inputs.get(eid, {})
        terminals = self._terminals(eid)
        if len(terminals) > 1 and own.keys() & _ASKED.values():
            raise InputError(f"{self._sid}.{eid}: connect powers to its children, the terminals.")
        setpoint: dict[str, Any] = {"step": round(own["step_set"]) if "step_set" in own else None}
        for key, attribute in _ASKED.items():
            asked = [inputs.get(terminal, {}).get(attribute) for terminal in terminals]
            if any(value is not None for value in asked):
                setpoint[key] = [value or 0.0 for value in asked]
        return setpoint

    def _moment(self, step: int) -> Moment:
        first, now, following = (
            (self._start + timedelta(seconds=number * self._step_s)).astimezone(self._zone)
            for number in (0, step, step + 1)
        )
        day = (now.date() - first.date()).days
        return Moment(step, day, now, self._step_s / 3600, following.date() != now.date())

    def _label(self, eid: str) -> str:
        return f"The device {self._sid}.{eid} ({type(self._devices[eid]).__name__})"
