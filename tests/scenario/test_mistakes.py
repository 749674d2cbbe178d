import pytest

from twin.scenario import load_scenario

SPAN = {"start": "2024-10-26T08:00", "end": "2024-10-26T10:00"}
TAP = {"type": "oltc", "trafo": "N:trafo:0", "moves_per_day": 4}

# Each is a mistake in a table of its own: the key, its value, and what must be said.
APART = [
    ("sed", 1, "sed: unknown key. Did you mean 'seed'?"),
    (
        "time.timezone",
        "berlin",
        "time.timezone: 'berlin' is not a time zone. Use a name such as Europe/Berlin",
    ),
    (
        "series.price.column",
        "prise",
        "series.price: <pandas DataFrame>: there is no column 'prise'",
    ),
    (
        "series.load.error",
        {"model": "norml"},
        "series.load.error.model: is 'norml'. Did you mean 'normal'?",
    ),
    ("series.wind.actual", None, "series.wind: has a forecast, and nothing says what happens"),
    ("networks.N.v_min_pu", 1.05, "networks.N: v_min_pu (1.05) must be below v_max_pu (1.05)"),
    ("networks.M", {"grid": "no.m", "price": "price"}, "networks.M.grid: no.m: no such file"),
    (
        "devices.WT.series",
        "wnd",
        "devices.WT.series: there is no series 'wnd'. Did you mean 'wind'?",
    ),
    ("devices.SOP.buses.1", "N:99", "devices.SOP.buses.1: no bus '99'"),
    ("devices.ESS.soc_initial", 0.95, "devices.ESS: soc_initial (0.95) must lie from soc_min"),
    (
        "devices.New",
        {"type": "svg"},
        "devices.New.type: there is no device type 'svg'. Did you mean 'svc'?",
    ),
    ("control.scheme", "mcp", "control.scheme: there is no scheme 'mcp'. Did you mean 'mpc'?"),
    ("plant.hold_steps", True, "plant.hold_steps: is true. Write a whole number."),
    (
        "events.0",
        {"type": "trip", "device": "sop", **SPAN},
        "events.0.device: there is no device 'sop'",
    ),
]
OTHERS = [
    ("time.step_minutes", None, "time.step_minutes: is missing"),
    ("time.start", 0, "time.start: is 0. Write a date"),
    ("time.start", "9999-12-31", "time.start: is 9999-12-31. Write a date from"),
    ("series.load.error", {"model": "history"}, "series.load.error: `history` draws from"),
    ("series.load.scale", 500, "peaks at 400"),
    (
        "networks.N.load",
        "price",
        "series.price: is a price in networks.N.price, but per unit in networks.N.load",
    ),
    ("networks.N.start", "2016-01-01", "networks.N.start: this grid has no profiles"),
    (
        "networks.N.loads",
        {"0": "load", "Bakery": "wind"},
        "loads.Bakery: load 0 is given a series twice",
    ),
    ("networks.N.generators.0", "wind", "generators.0: is both an sgen and a gen"),
    ("networks.N.generators.Rof", "wind", "Similar names: 'Roof'"),
    ("devices.ESS.bus", "N:7", "devices.ESS.bus: 'N:7' has no path to a slack"),
    ("devices.ESS.bus", "N:8", "devices.ESS.bus: 'N:8' is out of service"),
    ("devices.ESS.bus", "2", "devices.ESS.bus: is '2'. Write \"N:ID\""),
    ("devices.ESS.bus", "", "devices.ESS: stands nowhere"),
    ("devices.ESS.bus", "N:trafo:0", "devices.ESS.bus: no bus 'trafo:0'"),
    (
        "devices.ESS.rated_mw",
        float("nan"),
        "devices.ESS.rated_mw: is nan. It must be a finite number",
    ),
    ("devices.SOP.buses.1", "N:2", "devices.SOP.buses.1: 'N:2' is given twice"),
    ("devices.SOP.buses.1", 5, "devices.SOP.buses.1: is 5. Write text"),
    ("devices.SOP.buses.5", "N:1", "--set devices.SOP.buses.5: '5' is no place in a list of 2"),
    ("devices.SOP.type.x", 1, "--set devices.SOP.type.x: what comes before 'x' is a single value"),
    ("devices", {"A": TAP, "B": TAP}, "devices.B.trafo: devices.A already moves the tap"),
    ("control.options.x", object(), "control.options: use only text"),
    ("events", {"type": "link_down"}, "events: is a table. Start each event with [[events]]"),
    ("events.0", {"type": "open", "branch": "N:line:Spur", **SPAN}, "already out of service"),
    ("events.0", {"type": "open", "branch": "N:1", **SPAN}, 'Write "N:line:ID"'),
    ("events.0", {"type": "commands_lost", "delay_steps": 2, **SPAN}, "use commands_late"),
    ("events.0", {"type": "link_down", **SPAN, "end": "2024-10-26T08:00"}, "Move `end`"),
    ("events.0", {"type": "link_down", **SPAN, "start": "2024-10-26T09:10"}, "no step starts"),
    (
        "control.scenarios",
        1e9,
        "1,000,000,000 scenarios of 24 steps on 6 buses would need about 2,304 GB",
    ),
    ("control.bins", 10**7, "control.bins: 10,000,000 bins over 24 steps would need"),
    ("time.days", 1e6, "time.days: 1,000,000 days are 24,000,000 steps"),
    (
        "networks",
        {f"N{n}": {} for n in range(201)},
        "networks: there are 201, and the limit is 200",
    ),
]


@pytest.mark.parametrize(("key", "value", "said"), OTHERS, ids=[case[0] for case in OTHERS])
def test_one_mistake_gives_one_message(keys, problems, key, value, said):
    (problem,) = problems(keys, {key: value})
    assert problem.startswith("scenario: ")
    assert said in problem


def test_all_mistakes_come_at_once_in_the_order_of_the_file(keys, problems):
    found = problems(keys, {key: value for key, value, _ in APART})
    assert len(found) == len(APART)
    assert [said for *_, said in APART if not any(said in problem for problem in found)] == []
    assert found[1].startswith("scenario: time") and found[-1].startswith("scenario: events")


def test_a_misspelled_key_hides_no_mistake_in_its_value(keys, problems):
    found = problems(
        keys, {"devices.ESS.bus": None, "devices.ESS.buss": "N:2", "devices.ESS.soc_mni": 0.6}
    )
    assert len(found) == 3
    assert "must lie from soc_min (0.6)" in found[2]


@pytest.mark.parametrize(
    ("hour", "said"), [("2024-10-27T02:30", "comes twice"), ("2024-03-31T02:30", "is skipped")]
)
def test_an_event_at_a_clock_change_needs_an_offset(keys, problems, hour, said):
    event = {"type": "link_down", "start": hour, "end": "2024-10-28"}
    (problem,) = problems(keys, {"time.timezone": "Europe/Berlin", "events.0": event})
    assert said in problem


def test_names_that_are_unsafe_in_a_file_or_a_page_are_refused(keys, problems):
    unsafe = ["a/b", "<script>alert(1)</script>", "=1+1", "-1", "time", ".", "a.b", "a ", "a\n", ""]
    svc = {"type": "svc", "bus": "N:2", "rated_mvar": 1}
    found = problems(keys, {"devices": dict.fromkeys(unsafe, svc)})
    assert [p.partition(" cannot be a name")[0] for p in found] == [
        f"scenario: devices: {name!r}" for name in unsafe
    ]
    safe = ["Süd 2", "风机_1", "1", "a-b"]
    assert [*load_scenario(keys, set={"devices": dict.fromkeys(safe, svc)}).devices] == safe


def test_a_flood_of_mistakes_is_cut_short(keys, problems):
    found = problems(keys, {"devices": {f"D{n}": {} for n in range(5000)}})
    assert len(found) == 101
    assert "stopped after 100" in found[-1]
