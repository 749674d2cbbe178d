"""The example package, installed as a user would install it."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import twin
from twin.plugins import Plugins
from twin.testing import check_controller, check_device

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "depot"
OVERNIGHT = {
    "type": "depot",
    "bus": "A:1",
    "capacity_mwh": 2.0,
    "rated_mw": 0.25,
    "arrival_hour": 18,
    "departure_hour": 7,
}


@pytest.fixture(scope="module", autouse=True)
def _installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("depot")
    source, target = shutil.copytree(EXAMPLE, folder / "source"), folder / "site"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-cache-dir", *offline]
    subprocess.run([*pip, "--target", target, source], check=True, timeout=120)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(target)
        yield
    for name in [name for name in sys.modules if name.startswith("twin_depot")]:
        del sys.modules[name]


@pytest.fixture(scope="module")
def uncontrolled(simulated):
    return simulated(EXAMPLE, scheme="none")


def cost(data):
    return data["networks/Town/import_mw"] @ data["networks/Town/price"]


def test_left_alone_it_charges_at_once(uncontrolled):
    drawn = -uncontrolled["devices/Depot/p_mw"][:, 0]
    assert drawn == pytest.approx([0] * 8 + [0.55, 0.55, 1.5 / 0.92 - 1.1] + [0] * 13)


@pytest.mark.parametrize("scheme", ["1", "2", "3", "4", "mpc", "cheapest_hours"])
def test_the_deadline_is_met_for_less(simulated, uncontrolled, scheme):
    data = simulated(EXAMPLE, scheme=scheme)
    drawn = -data["devices/Depot/p_mw"][:, 0]
    assert drawn[8:17].sum() == pytest.approx(drawn.sum()) == pytest.approx(1.5 / 0.92, rel=1e-4)
    assert data["devices/Depot/soc"][16] == pytest.approx(1, abs=1e-4)
    assert cost(data) < cost(uncontrolled)
    assert not data["control/status"].any()
    if scheme == "4":
        assert np.isfinite(data["plans/ranges/Depot/low"]).all()


@pytest.mark.parametrize("scheme", ["1", "4", "cheapest_hours"])
def test_a_deadline_beyond_midnight_and_a_clock_change(simulated, tiny_scenario, scheme):
    time = {"start": "2024-03-30", "days": 2, "step_minutes": 60, "timezone": "Europe/Berlin"}
    data = simulated(tiny_scenario(time=time, devices={"Depot": OVERNIGHT}), scheme=scheme)
    assert data["devices/Depot/soc"][29:31] == pytest.approx([1, 0], abs=1e-4)


def test_both_pass_their_checks():
    plugins = Plugins()
    check_device(plugins.device("depot")(**{k: v for k, v in OVERNIGHT.items() if k != "type"}))
    check_controller(
        plugins.controller("cheapest_hours"), set={"devices.Depot": OVERNIGHT, "time.days": 1}
    )


def test_a_stay_that_is_too_short_is_refused():
    with pytest.raises(twin.InputError, match=r"devices\.Depot.*longer than the stay"):
        twin.check(EXAMPLE, set={"devices.Depot.departure_hour": 10})


def test_each_is_short_and_no_line_of_ours_knows_of_them():
    assert max(len(file.read_text().splitlines()) for file in EXAMPLE.rglob("*.py")) <= 80
    ours = [f for top in ("twin", "controllers", "simulators") for f in (ROOT / top).rglob("*.py")]
    assert len(ours) > 50
    knowing = re.compile("depot|vehicle|cheapest_?hours", re.IGNORECASE)
    assert [file for file in ours if knowing.search(file.read_text("utf-8"))] == []
