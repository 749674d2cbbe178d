"""Each event, as the plant suffers it and as the controller learns of it."""

import numpy as np
import pytest

import twin
from twin_simulators.plant.faults import Channel


@pytest.fixture(scope="module")
def watched(simulated):
    """Runs a controller whose set-points tell the step, and gives its observations too."""

    def watch(scenario):
        seen = []

        class Counting(twin.Controller):
            def decide(self, observation):
                seen.append(observation)
                number = (observation.step + 1) / 100
                return twin.Decision(
                    {
                        "SVC": twin.Setpoint(q_mvar=number),
                        "ESS": twin.Setpoint(p_mw=number / 10),
                        "SOP": twin.Setpoint(p_mw=0.3, q_mvar=0.1),
                    }
                )

        return simulated(scenario, scheme=Counting), seen

    return watch


def obeyed(data):
    """Which step's command the compensator carried out in each step, or -1 for none."""
    return (np.round(data["devices/SVC/q_mvar"][:, 0] * 100) - 1).tolist()


def test_a_tripped_device_gives_nothing_and_a_stuck_one_repeats(watched, tiny_scenario, event):
    events = [event("trip", 2, 4, device="ESS"), event("stick", 3, 6, device="SVC")]
    data, seen = watched(tiny_scenario(events=events))
    np.testing.assert_allclose(data["devices/ESS/p_mw"][1:5, 0], [0.002, 0, 0, 0.005])
    np.testing.assert_allclose(data["devices/ESS/asked_p_mw"][2:4, 0], [0.003, 0.004])
    assert data["devices/ESS/soc"][1] == data["devices/ESS/soc"][3]
    assert obeyed(data)[:7] == [0, 1, 2, 2, 2, 2, 6]
    assert data["devices/ESS/status"][1:5].tolist() == [0, 2, 2, 0]
    assert [o.devices["ESS"].status for o in seen[2:6]] == ["ok", "off", "off", "ok"]
    assert seen[4].devices["SVC"].status == "stuck"
    assert data["events/type"].tolist() == [b"trip", b"stick"]
    assert data["events/target"].tolist() == [b"ESS", b"SVC"]
    assert (data["events/first_step"][1], data["events/end_step"][1]) == (3, 6)


def test_a_device_that_hears_nothing_holds_and_then_goes_idle(watched, tiny_scenario, event):
    events = [
        event("commands_lost", 0, 1),
        event("commands_lost", 3, 7, device="SVC"),
        event("commands_late", 10, 16, delay_steps=3),
    ]
    data, _ = watched(tiny_scenario(events=events, plant={"hold_steps": 2}))
    assert obeyed(data)[:8] == [-1, 1, 2, 2, 2, -1, -1, 7]
    assert obeyed(data)[9:19] == [9, 9, 9, -1, 10, 11, 12, 16, 17, 18]
    assert data["devices/ESS/p_mw"][6, 0] == pytest.approx(0.007)


def test_lost_and_late_measurements_leave_old_readings(watched, tiny_scenario, event):
    events = [event("measurements_lost", 3, 5), event("measurements_late", 10, 14, delay_steps=2)]
    data, seen = watched(tiny_scenario(events=events))
    ages = [observation.age for observation in seen]
    assert ages[:17] == [1, 1, 1, 1, 2, 3, 1, 1, 1, 1, 1, 2, 3, 3, 3, 1, 1]
    assert data["control/measurement_age"].tolist() == ages
    assert not seen[0].networks
    assert seen[0].devices["ESS"].state == {"soc": 0.5}
    forecast, actual = data["series/wind/day_ahead"], data["series/wind/actual"]
    for now in seen[1:]:
        then = now.step - now.age
        assert now.networks["A"].import_mw == data["networks/A/import_mw"][then]
        assert now.devices["ESS"].state["soc"] == data["devices/ESS/soc"][then]
        faded = (actual[then] - forecast[then]) * 0.8**now.age
        assert now.intraday["wind"] == pytest.approx(forecast[now.step] + faded)


def test_an_island_is_unserved_and_its_devices_stop(watched, tiny_scenario, event):
    data, seen = watched(tiny_scenario(events=[event("open", 4, 6, branch="B:line:1")]))
    load = data["series/load/actual"]
    np.testing.assert_allclose(data["networks/B/unserved_mw"][3:7], [0, load[4], load[5], 0])
    assert np.isnan(data["networks/B/vm_pu"][4]).tolist() == [False, False, True, True]
    served = data["networks/B/import_mw"][4] - data["networks/B/loss_mw"][4]
    assert served == pytest.approx(0.5 * load[4])
    assert not data["devices/SOP/p_mw"][4:6].any(), "the live terminal has nothing to draw on"
    assert data["devices/ESS/soc"][3] == data["devices/ESS/soc"][5]
    assert [o.networks["B"].opened for o in seen[4:8]] == [(), ("line:1",), ("line:1",), ()]
    assert np.isnan(seen[5].networks["B"].vm_pu[3])


def test_with_the_link_down_nothing_is_transferred(watched, tiny_scenario, event):
    data, seen = watched(tiny_scenario(events=[event("link_down", 2, 4)]))
    p_mw, q_mvar = data["devices/SOP/p_mw"], data["devices/SOP/q_mvar"]
    assert p_mw[1:5, 0].tolist() == [0.3, 0, 0, 0.3]
    np.testing.assert_allclose(p_mw.sum(axis=1), -0.02 * np.hypot(p_mw, q_mvar).sum(axis=1))
    assert [o.link_up for o in seen[2:6]] == [True, False, False, True]


def test_noise_reaches_the_controller_but_not_the_record(watched, tiny_scenario):
    clean, _ = watched(tiny_scenario())
    data, seen = watched(tiny_scenario(plant={"voltage_noise_pu": 0.01, "power_noise": 0.05}))
    np.testing.assert_equal(data["networks/A/vm_pu"], clean["networks/A/vm_pu"])
    read = np.array([list(o.networks["A"].vm_pu.values()) for o in seen[1:]])
    assert np.std(read - data["networks/A/vm_pu"][:-1]) == pytest.approx(0.01, rel=0.25)
    imports = [o.networks["B"].import_mw for o in seen[1:]] / data["networks/B/import_mw"][:-1]
    assert np.std(imports) == pytest.approx(0.05, rel=0.4)
    assert (data["series/wind/intraday"] != clean["series/wind/intraday"])[1:].all()
    np.testing.assert_equal(data["series/price/intraday"], data["series/price/actual"])


def test_a_divergence_blanks_one_step_of_one_network(simulated, tiny_scenario, tiny_net):
    seen = []

    class Watching(twin.Controller):
        def decide(self, observation):
            seen.append(list(observation.networks))
            return twin.Decision({})

    weak = tiny_net()
    weak.line["length_km"] = 2.0
    networks = {
        "A": {"grid": weak, "load": "load", "price": "price"},
        "B": {"grid": tiny_net(), "price": "price"},
    }
    scenario = tiny_scenario(networks=networks, devices={})
    scenario["series"]["load"] = tiny_scenario(load=[0.1, 3] + [0.1] * 22)["series"]["load"]
    scenario["series"]["load"]["scale"] = 10
    with pytest.warns(twin.InputWarning, match="peaks at 30"):
        data = simulated(scenario, scheme=Watching)
    assert data["networks/A/converged"][:3].tolist() == [1, 0, 1]
    for key in ("vm_pu", "va_degree", "loading_percent", "import_mw", "import_mvar", "loss_mw"):
        values = data[f"networks/A/{key}"]
        assert np.isnan(values[1]).all()
        assert np.isfinite(values[2]).all()
        np.testing.assert_equal(values[2], values[0])
    assert data["networks/B/converged"].all()
    assert seen[1:4] == [["A", "B"], ["B"], ["A", "B"]]


@pytest.mark.parametrize("delay", [3, 500])
def test_a_channel_keeps_only_what_can_still_be_needed(delay):
    channel, kept = Channel(500, [(range(5, 490), delay)]), {}
    for step in range(500):
        _, kept = channel.carry(step, "message", kept)
        assert len(kept) <= 4
