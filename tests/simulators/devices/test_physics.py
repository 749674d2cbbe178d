"""The built-in devices' physics, against balances worked out by hand."""

from datetime import UTC, datetime

import numpy as np
import pytest

from twin import Moment, Setpoint
from twin_simulators.devices.ess import Battery
from twin_simulators.devices.injection import Injection
from twin_simulators.devices.oltc import TapChanger
from twin_simulators.devices.pv import SolarPlant
from twin_simulators.devices.scb import CapacitorBank
from twin_simulators.devices.sop import SoftOpenPoint
from twin_simulators.devices.svc import VarCompensator
from twin_simulators.devices.wind import WindTurbine

BATTERY = Battery(
    bus="A:1", capacity_mwh=2, rated_mw=0.5, charge_efficiency=0.9, discharge_efficiency=0.8
)
BANK = CapacitorBank(bus="A:1", step_mvar=0.1, steps=6, switchings_per_day=4)
TAPS = TapChanger(trafo="A:trafo:0", moves_per_day=4).fitted_to(
    {"tap_min": -3, "tap_max": 6, "tap_pos": 0}
)


def at(number=1, step_h=1.0, series=0.0):
    return Moment(number, number // 24, datetime(2024, 1, 8, tzinfo=UTC), step_h, False, series)


@pytest.mark.parametrize("step_h", [1.0, 0.25])
def test_a_battery_holds_what_went_in_less_what_came_out(step_h):
    state, powers = BATTERY.initial_state(), []
    for asked in np.random.default_rng(0).uniform(-0.8, 0.8, 300):
        delivery = BATTERY.simulate(Setpoint(asked), state, at(step_h=step_h))
        state = delivery.state
        powers.append(delivery.p_mw)
        assert 0.1 - 1e-12 <= state["soc"] <= 0.9 + 1e-12
    given, drawn = np.clip(powers, 0, None).sum(), -np.clip(powers, None, 0).sum()
    assert (state["soc"] - 0.5) * 2 == pytest.approx((0.9 * drawn - given / 0.8) * step_h)
    assert (min(powers), max(powers)) == (-0.5, 0.5)


@pytest.mark.parametrize(
    ("soc", "asked", "p_mw", "after"),
    [
        (0.1, 0.5, 0, 0.1),  # empty
        (0.9, -0.5, 0, 0.9),  # full
        (0.2, 0.5, 0.16, 0.1),
        (0.81, -0.5, -0.2, 0.9),
        (0.02, 0.5, 0, 0.02),  # outside its limits it goes no further, and may come back
        (0.02, -0.1, -0.1, 0.065),
        (0.98, -0.5, 0, 0.98),
        (0.98, 0.08, 0.08, 0.93),
        (0.5, None, 0, 0.5),
    ],
)
def test_a_battery_at_and_beyond_its_limits(soc, asked, p_mw, after):
    delivery = BATTERY.simulate(Setpoint(asked), {"soc": soc}, at())
    assert (delivery.p_mw, delivery.state["soc"]) == pytest.approx((p_mw, after))


@pytest.mark.parametrize("terminals", [2, 3, 4])
@pytest.mark.parametrize("loss", [0.0, 0.02, 0.3])
def test_a_converters_terminals_balance(terminals, loss):
    buses, random = tuple(f"N{k}:1" for k in range(terminals)), np.random.default_rng(terminals)
    converter = SoftOpenPoint(buses=buses, rated_mva=2, loss_coefficient=loss)
    for size in [0.1, 1, 3, 1e6] * 25:
        p_mw, q_mvar = random.uniform(-size, size, (2, terminals))
        delivery = converter.simulate(Setpoint(tuple(p_mw), tuple(q_mvar)), {}, at())
        apparent = np.hypot(delivery.p_mw, delivery.q_mvar)
        assert sum(delivery.p_mw) + loss * apparent.sum() == pytest.approx(0, abs=1e-12)
        assert apparent.max() <= 2 + 1e-12
        if size == 0.1:
            assert [*delivery.p_mw[:-1], *delivery.q_mvar] == [*p_mw[:-1], *q_mvar]


def test_a_converter_draws_what_it_gives_and_both_losses():
    converter = SoftOpenPoint(buses=("A:1", "B:1"), rated_mva=2)
    assert converter.simulate(Setpoint(1.0), {}, at()).p_mw == pytest.approx([1, -1.02 / 0.98])
    assert converter.simulate(Setpoint(9.0), {}, at()).p_mw == pytest.approx([2 * 0.98 / 1.02, -2])


@pytest.mark.parametrize("kind", [WindTurbine, SolarPlant])
@pytest.mark.parametrize(("cap", "p_mw"), [(None, 1.2), (5, 1.2), (0.5, 0.5), (-1, 0)])
def test_a_generator_gives_or_curtails_all_that_is_available(kind, cap, p_mw):
    keys = {"bus": "A:1", "rated_mw": 2, "series": "s"}
    delivery = kind(**keys, curtailable=True).simulate(Setpoint(cap), {}, at(series=0.6))
    assert (delivery.p_mw, delivery.curtailed_mw) == pytest.approx((p_mw, 1.2 - p_mw))
    assert kind(**keys).simulate(Setpoint(cap), {}, at(series=1.4)).p_mw == 2


@pytest.mark.parametrize(("asked", "q_mvar"), [(None, 0), (0.1, 0.1), (7, 0.3), (-7, -0.3)])
def test_a_compensator_gives_only_reactive_power(asked, q_mvar):
    delivery = VarCompensator(bus="A:1", rated_mvar=0.3).simulate(Setpoint(1, asked), {}, at())
    assert (delivery.p_mw, delivery.q_mvar) == (0, q_mvar)


def test_an_injection_follows_its_series_and_no_setpoint():
    injection = Injection(bus="A:1", series="s", p_mw=-2, q_mvar=0.5)
    delivery = injection.simulate(Setpoint(9, 9), {}, at(series=-3))
    assert (delivery.p_mw, delivery.q_mvar) == (6, -1.5)


@pytest.mark.parametrize("device", [BANK, TAPS])
def test_the_first_position_is_free_and_the_budget_returns_at_midnight(device):
    state = device.initial_state()
    # The step's number, the position asked for, and the one reached.
    for number, asked, reached in [
        (0, 99, 6),
        (1, 3, 3),
        (2, None, 3),
        (3, 0, 2),
        (23, 6, 2),
        (24, 5, 5),  # the move across midnight is the new day's
        (25, 0, 4),
    ]:
        delivery = device.simulate(Setpoint(step=asked), state, at(number))
        state = delivery.state
        assert state["step"] == reached
        assert delivery.tap + 10 * delivery.shunt_mvar == pytest.approx(reached)


def test_capacitors_can_be_made_independent_of_voltage():
    bank = BANK.model_copy(update={"voltage_dependent": False})
    delivery = bank.simulate(Setpoint(step=2), bank.initial_state(), at())
    assert (delivery.q_mvar, delivery.shunt_mvar) == (0.2, 0)
