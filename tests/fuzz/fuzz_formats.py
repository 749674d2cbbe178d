"""Damage providers' files, archives and JSON. The reader must give a result or an InputError.

Run it by hand: python tests/fuzz/fuzz_formats.py [SECONDS] [SEED]
"""

import gzip
import io
import json
import re
import sys
import zipfile
from contextlib import suppress
from datetime import date
from pathlib import Path

import numpy as np
from fuzz_series import KEYS, PIECES, damaged, main

from twin.errors import InputError
from twin.model.clock import Clock
from twin.readers.series import SeriesSource, inspect_series, read_series

FIELD = Path(__file__).parents[1] / "series" / "field"
ANSWERS = json.loads((FIELD / "expected.json").read_text("utf-8"))
MORE_KEYS = {
    "stamp": ["start", "middle", "end"],
    "quantity": ["power", "energy", "running_total"],
    "gaps": ["zero", "hold"],
    "sheet": ["data", "0.csv"],
    "timezone": KEYS["timezone"],
}
JSON_VALUES = [None, True, [], {}, [[]], [{}], "", "\ud800", -1, 1e308, 10**40, [1, 2], {"a": [1]}]
NEM12_RECORDS = [
    "400,1,48,N,,",
    "400,0,9999,N",
    "400",
    "200",
    "300",
    "300,20240612",
    "500,O",
    "900",
]


def json_document(rng):
    """One day in one of the shapes that services send, with some parts replaced."""
    times = [f"2024-06-12T{hour:02}:00" for hour in range(24)]
    values = [rng.randrange(99) for _ in times]
    pairs = list(zip(times, values, strict=True))
    document = rng.choice(
        [
            {"data": [{"time": time, "marketprice": value} for time, value in pairs]},
            {"utc_offset_seconds": 7200, "hourly": {"time": times, "marketprice": values}},
            {"header": {"time_standard": "UTC"}, "data": {"marketprice": dict(pairs)}},
            {"columns": ["marketprice"], "index": times, "data": [[value] for value in values]},
            [["time", "marketprice"], *map(list, pairs)],
        ]
    )
    for _ in range(rng.randrange(4)):
        inner = document
        while inner:
            key = rng.choice(list(inner) if isinstance(inner, dict) else range(len(inner)))
            if not isinstance(inner[key], dict | list) or rng.random() < 0.3:
                inner[key] = json.loads(json.dumps(rng.choice(JSON_VALUES + PIECES)))
                break
            inner = inner[key]
    return json.dumps(document, indent=rng.choice([None, 1]))


def with_cells_changed(rng, lines):
    """Providers are told by their first rows, so those get most of the damage."""
    for _ in range(rng.randrange(4)):
        row = rng.randrange(min(len(lines), rng.choice([3, 12, 10_000])))
        cells = re.split("([,;])", lines[row])
        at = rng.randrange(0, len(cells), 2)
        cells[at : rng.choice([at + 1, at + 1, at + 2, None])] = [rng.choice(PIECES)]
        lines[row] = "".join(cells)
    return lines


def with_bytes_changed(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([0, 1, 1, 3, 20]) if data else 0):
        data[rng.randrange(len(data))] = rng.randrange(256)
    return data


def packed(rng, data):
    if rng.random() < 0.4:
        return gzip.compress(data)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for number in range(rng.choice([0, 1, 1, 1, 2])):
            archive.writestr(f"{number}.csv", bytes(data))
    return buffer.getvalue()


def damaged_file(rng, name):
    if name.endswith((".zip", ".parquet", ".xls")):
        return with_bytes_changed(rng, (FIELD / name).read_bytes())
    text = json_document(rng) if name.endswith(".json") else (FIELD / name).read_text("utf-8")
    lines = text.splitlines()
    if name == "nem12.csv":
        lines.insert(rng.randrange(len(lines)), rng.choice(NEM12_RECORDS))
    if not name.endswith(".json"):
        lines = with_cells_changed(rng, lines[: rng.choice([None] * 9 + [1 + rng.randrange(40)])])
    data = damaged(rng, lines) if rng.random() < 0.4 else "\n".join(lines).encode()
    while rng.random() < 0.1:
        data = with_bytes_changed(rng, packed(rng, data))
    return data


def try_once(rng, path):
    """Whether the reader accepted the file for a run."""
    name = rng.choice([*ANSWERS, *["awattar.json"] * 6, *["nem12.csv"] * 2])
    answer = ANSWERS[name]
    path.write_bytes(damaged_file(rng, name))
    keys = {key: rng.choice(values) for key, values in MORE_KEYS.items() if rng.random() < 0.06}
    with suppress(InputError):
        json.dumps(inspect_series(path, **keys), allow_nan=False)
    clock = Clock(date.fromisoformat(answer["day"]), 1, answer["step_minutes"], answer["timezone"])
    source = SeriesSource(file=path, **answer["keys"] | keys)
    try:
        read = read_series("x", source, clock, Path(), per_unit=False, history=False, use="load")
    except InputError:
        return False
    assert read.day_ahead.shape == (clock.steps,)
    assert np.isfinite(read.day_ahead).all()
    return True


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:]), attempt=try_once))
