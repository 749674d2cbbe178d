"""Fuzz the scenario reader: only a scenario or an InputError may come out.

python tests/fuzz/fuzz_scenario.py [SECONDS] [SEED]
"""

import copy
import json
import random
import sys
import tempfile
import time
import tomllib
import traceback
import warnings
from collections import Counter
from contextlib import chdir
from datetime import UTC, date, datetime
from datetime import time as time_of_day
from itertools import count
from pathlib import Path

import pandapower as pp

import twin
from twin.readers.grids import Grid, read_grid
from twin.scenario import load_scenario, networks, scenario_from_parts
from twin.scenario.overrides import parse_value

SLOW_SECONDS = 10
MORE = """
[devices.Tap]
type = "oltc"
trafo = "Town:trafo:0"
moves_per_day = 3

[devices.Depot]
type = "flexible_load"
bus = "Park:5"
rated_mw = 0.5
energy_mwh = 1
from = "18:00"
until = "06:00"

[devices.Engine]
type = "generator"
bus = "Park:6"
rated_mw = 0.5
fuel_cost = 120

[devices.Roofs]
type = "pv"
bus = "Park:7"
series = "sun"
rated_mw = 0.5
rated_mva = 0.6
volt_var = [[0.95, 0.4], [1.05, -0.4]]
volt_watt = "ieee1547"

[series.sun]
values = { "00:00" = 0.0, "09:00" = 0.8, "16:00" = 0.0 }

[plant]
power_noise = 0.01
impedance_spread = 0.1

[[events]]
type = "open"
branch = "Town:line:1"
start = 2024-06-03T08:00:00
end = 2024-06-03T09:00:00+00:00

[[events]]
type = "commands_late"
device = "Link"
start = 2024-06-03T08:00:00
end = 2024-06-04
"""
VALUES = [
    *(0, -1, 1, 4, 15, 10**6, 2**63, 10**400, 0.5, 1e9, 1e308, float("nan"), float("inf"), True),
    *("", " ", ".", "..", "/", ":", "a/b", "\0", "x" * 5000, "风", "²", "time", "a.py:A", "\udc80"),
    *("Town:", "Town:1", "Town:trafo:0", "Town:line:0", "Town:-1", "Park:3", "Town:trafo:"),
    *("price", "wind", "homes", "ess", "sop", "oltc", "pv", "trip", "history", "normal", "peak"),
    *("ieee33", "profiles.csv", "grid.json", "scenario.toml", "Europe/Berlin", "Europe"),
    *(date.min, date.max, date(2024, 3, 31), datetime.min, datetime.max, time_of_day(8)),
    *(datetime.min.replace(tzinfo=UTC), datetime(2024, 6, 3, 12), None),
    *([], [[]], [1, 2], ["Town:1", "Town:1"], [{}], {}, {"": {}}, {"model": "history"}),
    *({"model": []}, {"0": "wind"}, {"sgen:0": "wind"}, {"gen:": "price"}, {"type": "trip"}),
    *("13:00", "24:00", "ieee1547", "Town:3.1", {"00:00": 1}, {"25:00": 1}, {"07:00": {}}, 3, 5),
    *([[1, 0]], [[1, 0], [1, 1]], [[0.9, 1], [1.1]], ["Town:1", 2], {"weekend": {"00:00": 1}}),
]
KEYS = [
    *("seed", "events", "plant", "options", "loads", "generators", "start", "export_price"),
    *("error", "intraday", "column", "where", "scale", "normalise", "bus", "buses", "trafo"),
    *("scenarios", "bins", "tap_min", "tap_initial", "device", "type", "series", "0", "", "a.b"),
    *("plant_step_minutes", "values", "published", "demand_charge", "import_limit_mw", "carbon"),
    *("metered_buses", "phases", "per_phase", "volt_var", "volt_watt", "wear_cost", "charge_mw"),
    *("load_spread", "feedback", "unbalance_max_percent", "sheet", "gaps", "stamp", "weekend"),
]
SNIPPETS = [*(bytes([c]) for c in b"[]{}=.,#\"'\\\n\r\0\xff"), b"[[", b'"""', b"\xef\xbb\xbf"]


def write_sample(folder):
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, kv, name=f"B{n}") for n, kv in enumerate([110, 20, 20, 20])]
    pp.create_ext_grid(net, buses[0])
    pp.create_transformer(net, buses[0], buses[1], "25 MVA 110/20 kV")
    for bus in buses[2:]:
        pp.create_line(net, bus - 1, bus, 1, "NA2XS2Y 1x95 RM/25 12/20 kV")
        pp.create_load(net, bus, 1)
        pp.create_sgen(net, bus, 0.5)
    pp.to_json(net, str(folder / "grid.json"))
    text = twin.init(folder).read_text().replace('grid = "ieee33"', 'grid = "grid.json"', 1)
    for old, new in (("Town:18", "Town:3"), ("Town:14", "Town:B2"), ("Town:30", "Town:2")):
        text = text.replace(old, new)
    return "\n".join(line.partition("#")[0] for line in (text + MORE).splitlines())


def remember_grids():
    """The grid readers have a fuzzer of their own, and would take most of this one's time."""
    known = {}

    def read(source, *others):
        if not isinstance(source, str):
            return read_grid(source, *others)
        if source not in known:
            known[source] = read_grid(source, *others)
        net = copy.copy(known[source].net)
        net.trafo = net.trafo.copy()
        return Grid(net)

    networks.read_grid = read


def places(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key, (*path, key)
            yield from places(value[key], (*path, key))


def with_other_keys(keys, rng):
    overrides = {}
    for _ in range(rng.choice([1, 1, 2, 5])):
        holder, key, path = rng.choice([*places(keys)])
        value, action = copy.deepcopy(rng.choice(VALUES)), rng.random()
        if action < 0.5:
            holder[key] = value
        elif action < 0.6:
            del holder[key]
        elif action < 0.85 and isinstance(holder, dict):
            holder[rng.choice(KEYS)] = value
        else:
            parts = [*path, *rng.sample(KEYS, rng.randrange(3))]
            overrides[".".join(map(str, parts))] = parse_value(str(value))
    return keys, overrides


def with_other_bytes(text, rng):
    data = bytearray(text.encode(rng.choice(["utf-8"] * 6 + ["utf-16", "utf-8-sig"])))
    for _ in range(rng.choice([1, 1, 3])):
        at = rng.randrange(len(data))
        data[at : at + rng.choice([0, 1, 20])] = rng.choice(SNIPPETS) * rng.choice([0, 1, 1, 3000])
    return bytes(data)


def attempt(text, folder, rng):
    if rng.random() < 0.25:
        source, overrides = folder / "mutant.toml", {}
        source.write_bytes(with_other_bytes(text, rng))
    else:
        source, overrides = with_other_keys(tomllib.loads(text), rng)
    try:
        scenario = load_scenario(source, set=overrides)
    except twin.InputError as error:
        assert error.problems
        return "refused"
    saved = json.loads(json.dumps(scenario.settings, allow_nan=False))
    again = scenario_from_parts(scenario.name, saved, scenario.networks, scenario.series)
    for part in ("clock", "devices", "terminals", "control", "plant", "events", "seed"):
        assert getattr(again, part) == getattr(scenario, part), part
    return "read"


def main(seconds=180, first_seed=0):
    warnings.simplefilter("ignore")
    remember_grids()
    outcomes, end = Counter(), time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as name, chdir(name):
        text = write_sample(Path(name))
        load_scenario(tomllib.loads(text))
        for seed in count(first_seed):
            if (began := time.monotonic()) > end:
                break
            try:
                outcomes[attempt(text, Path(name), random.Random(seed))] += 1
                assert time.monotonic() - began < SLOW_SECONDS, "too slow"
            except Exception:
                outcomes["crashed"] += 1
                print(f"seed {seed}:", traceback.format_exc(limit=-3)[-1500:])
    print(dict(outcomes))
    return outcomes["crashed"] > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
