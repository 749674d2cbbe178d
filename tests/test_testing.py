"""The built-ins pass `twin.testing`, and each of its checks catches a plugin that is wrong."""

import itertools
from dataclasses import replace
from importlib.metadata import distribution

import cvxpy as cp
import pytest

from twin import Block, Controller, Decision, Delivery, InputError, Setpoint
from twin.plugins import Plugins
from twin.testing import check_controller, check_device

PARAMETERS = {
    "ess": {"bus": "A:1", "capacity_mwh": 2.0, "rated_mw": 0.5},
    "injection": {"bus": "A:1", "series": "s", "p_mw": -2.0, "q_mvar": 0.5},
    "oltc": {"trafo": "A:trafo:0", "moves_per_day": 5},
    "pv": {"bus": "A:1", "rated_mw": 0.005, "series": "s"},
    "scb": {"bus": "A:1", "step_mvar": 0.1, "steps": 5, "switchings_per_day": 4},
    "sop": {"buses": ("A:1", "B:1", "C:1"), "rated_mva": 2.0},
    "generator": {"bus": "A:1", "rated_mw": 1.0, "fuel_cost": 60.0, "rated_mva": 1.2},
    "flexible_load": {
        "bus": "A:1",
        "rated_mw": 1.0,
        "energy_mwh": 4.0,
        "from": "18:00",
        "until": "06:00",
    },
    "svc": {"bus": "A:1", "rated_mvar": 0.4},
    "wind": {"bus": "A:1", "rated_mw": 30.0, "series": "s", "curtailable": True},
}
TRAFO = {"tap_min": -4, "tap_max": 4, "tap_pos": 1}
QUICK = {
    "time.days": 1,
    "networks.B": None,
    "devices.SOP": None,
    "devices.ESS.bus": "A:3",
    "devices.SVC.bus": "A:2",
}
COUNTER = itertools.count()


def built_in(group):
    return sorted(distribution("sop-twin").entry_points.select(group=group).names)


def altered(name, delivery=None, block=None, **methods):
    """A built-in whose answers pass through `delivery` or `block`."""
    base = Plugins().device(name)
    if delivery:
        methods["simulate"] = lambda self, *a: delivery(base.simulate(self, *a), *a)
    if block:
        methods["model"] = lambda self, h: [block(one, h) for one in base.model(self, h)]
    return type("Wrong", (base,), {"__module__": __name__, **methods})(**PARAMETERS[name])


def twin_of(name, **changes):
    return Plugins().device(name)(**PARAMETERS[name] | changes)


def with_constraint(make):
    return lambda block, horizon: replace(
        block, constraints=[*block.constraints, make(block, horizon)]
    )


def hourly_model(self, horizon):
    horizon.step_h = 1.0
    return twin_of("ess").model(horizon)


def hourly_physics(self, setpoint, state, moment):
    return twin_of("ess").simulate(setpoint, state, moment._replace(step_h=1.0))


def overwriting(delivery, setpoint, state, moment):
    state["soc"] = delivery.state["soc"]
    return delivery


WRONG_DEVICES = {
    "raises": (altered("svc", lambda *_: 1 / 0), "raised ZeroDivisionError.*test_testing.py"),
    "no delivery": (altered("svc", lambda *_: 0.0), "must return a twin.Delivery"),
    "nan": (altered("svc", lambda *_: Delivery(float("nan"))), "p_mw = nan"),
    "shape": (altered("sop", lambda *_: Delivery([0, 0])), "one for each terminal"),
    "unsaveable": (altered("svc", initial_state=lambda _: {"log": []}), "could not be saved"),
    "lost key": (altered("ess", lambda d, *_: Delivery(d.p_mw)), "Return all those"),
    "no soc": (altered("ess", initial_state=lambda _: {}), "must have soc"),
    "changes its argument": (altered("ess", overwriting), "changes the state"),
    "hidden memory": (
        altered("svc", lambda d, *_: Delivery(q_mvar=d.q_mvar * (next(COUNTER) % 7) / 7)),
        "answers differently the second time",
    ),
    "no rating": (altered("svc", lambda d, s, *_: Delivery(q_mvar=s.q())), "Clip a set-point"),
    "overfills": (
        altered("ess", lambda d, *_: replace(d, state={"soc": d.state["soc"] + 0.2})),
        "takes soc to",
    ),
    "no budget": (altered("scb", moves_left=lambda *_: 99), "a budget of 4"),
    "free power": (
        altered("sop", lambda d, *_: replace(d, p_mw=[abs(p) for p in d.p_mw])),
        "out of nothing",
    ),
    "hourly throughout": (
        altered("ess", simulate=hourly_physics, model=hourly_model),
        "Multiply power by `moment.step_h`",
    ),
    "hourly model": (altered("ess", model=hourly_model), "step of 0.25 h"),
    "narrow model": (
        altered("svc", block=with_constraint(lambda b, _: b.q_mvar <= 0.3)),
        "Physics does what the model does not allow",
    ),
    "wide model": (
        altered("svc", model=lambda _, h: twin_of("svc", rated_mvar=0.41).model(h)),
        "The model allows what physics does not deliver",
    ),
    # A slack cone could hide these two: it lets the model lose more than it says.
    "model of a better battery": (
        altered("ess", model=lambda _, h: twin_of("ess", charge_efficiency=0.97).model(h)),
        "Physics does what the model does not allow",
    ),
    "model of a better converter": (
        altered("sop", model=lambda _, h: twin_of("sop", loss_coefficient=0.015).model(h)),
        "Physics does what the model does not allow",
    ),
    "unbounded model": (altered("svc", block=lambda b, _: Block(q_mvar=b.q_mvar)), "no limit"),
    "goal as a constraint": (
        altered("ess", block=with_constraint(lambda b, _: b.soc[-1] == 0.5)),
        "make a goal a `shortfall_mwh`",
    ),
    "not convex": (
        altered("svc", block=with_constraint(lambda b, _: cp.abs(b.q_mvar) >= 0.1)),
        "not convex",
    ),
    "two parameters": (
        altered(
            "svc",
            block=with_constraint(lambda b, h: b.q_mvar <= h.at_start(len) * h.at_start(len) + 1),
        ),
        "multiplies two parameters",
    ),
    "not affine": (altered("svc", block=lambda b, _: Block(cp.abs(b.q_mvar))), "`p_mw` affine"),
    "no DC bus": (altered("sop", block=lambda b, _: replace(b, dc_mw=None)), "`dc_mw`"),
    "no blocks": (altered("svc", model=lambda *_: []), "one twin.Block for each terminal"),
}


@pytest.mark.parametrize("name", built_in("twin.devices"))
def test_the_built_in_devices_pass(name):
    check_device(twin_of(name), element=TRAFO)


@pytest.mark.parametrize("case", WRONG_DEVICES)
def test_a_wrong_device_is_told_what_to_mend(case):
    device, message = WRONG_DEVICES[case]
    with pytest.raises(AssertionError, match=f"(?s)The device Wrong fails.*{message}"):
        check_device(device)


def test_a_tap_changer_needs_its_taps_from_somewhere():
    with pytest.raises(AssertionError, match=r"given `element`.*set `tap_min`"):
        check_device(twin_of("oltc"))


@pytest.mark.parametrize("name", built_in("twin.controllers"))
def test_the_built_in_controllers_pass(name):
    check_controller(Plugins().controller(name), set={} if name == "1" else QUICK)


class Forgetful(Controller):
    steps = 0

    def decide(self, observation):
        self.steps += 1
        return Decision({"SVC": Setpoint(q_mvar=self.steps / 100)})


class Erratic(Controller):
    def decide(self, observation):
        return Decision({"SVC": Setpoint(q_mvar=next(COUNTER) / 1e6)})


class Lost(Controller):
    def decide(self, observation):
        return Decision({"Battery": Setpoint()})


class Unrestorable(Forgetful):
    def restore_state(self, state):
        self.steps = state["steps"]


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (Forgetful, "after a resume: in step 4, q_mvar of 'SVC'.*`save_state`"),
        (Erratic, "does not repeat itself: in step 0"),
        (Lost, "Lost.*names 'Battery', which is no device"),
        (Unrestorable, "Unrestorable.*at the start: TypeError"),
    ],
)
def test_a_wrong_controller_is_told_what_to_mend(controller, message):
    with pytest.raises(AssertionError, match=message):
        check_controller(controller, set=QUICK)


def test_one_plugin_needs_no_list(tmp_path):
    (tmp_path / "mine.py").write_text("raise ValueError('it was loaded')")
    with pytest.raises(InputError, match="it was loaded"):
        check_controller(Plugins().controller("none"), plugin=str(tmp_path / "mine.py"))
