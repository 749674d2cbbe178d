"""Damage series files at random. The reader must return a result or raise InputError.

Run it by hand: python tests/fuzz/fuzz_series.py [SECONDS] [SEED]
"""

import io
import json
import random
import sys
import tempfile
import time
import traceback
import warnings
from contextlib import suppress
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl

from twin.errors import InputError, InputWarning
from twin.model.clock import Clock
from twin.readers.series import SeriesSource, inspect_series, read_series

LAYOUTS = [
    ("time,v,w", "{t:%Y-%m-%d %H:%M},{v},1"),
    ("Title\n\nDatum von;Datum bis;v;w", "{t:%d.%m.%Y %H:%M};{end:%d.%m.%Y %H:%M};{v},5;1.000,5"),
    ("MTU (CET),v,w", '"{t:%d/%m/%Y %H:%M} - {end:%d/%m/%Y %H:%M}","{v}","1,200.5"'),
    ("date\thour\tv\tw\tDSTFlag", "{t:%b %d, %Y}\t{hour}\t{v}\t2\tN"),
    ("Date,Hour,Interval,v,w", "{t:%m/%d/%y},{hour},1,{v},2"),
    ("Date,Hour Ending,Time Zone,v,w", "{t:%Y%m%d},{hour}:00,CET,{v},2"),
    ("year,month,day,period,v,w", "{t:%Y,%m,%d},{hour},{v},2"),
    ("HourUTC,HourDK,area,v,w", "{t:%Y-%m-%dT%H:%M},{end:%Y-%m-%dT%H:%M},DK2,{v},2"),
    (",v,w", "{t:%Y-%m-%d %I:%M:%S %p}-05:00,{v},2"),
    ("timestamp,v,w", "{unix},{v},2"),
    ("time;v;w", "{serial};{v};2"),
    ("hour v w", "{hour} {v} 2"),
    ("v", "{v}"),
    ("date," + ",".join(f"H{h}" for h in range(1, 25)), "{t:%Y-%m-%d}" + ",{v}" * 24),
]
PIECES = [
    *",;\t|\"'\n\r -+:./#%()0129\0\ufeff年²٣",
    *("", "24:00", "2B", "25", "99999999999999999999", "1e999", "nan", "-", "Z", "+14:00", " PM"),
    *("CEST", "0001-01-01", "9999-12-31", "31/02/2024", "1,234", "Total", "sep=", "UTC+19", "0.5"),
]
KEYS = {
    "timezone": ["UTC", "Europe/Berlin", "America/Santiago", "Australia/Lord_Howe"],
    "time_column": ["time", "v", "hour", ("date", "hour"), ("v", "w"), ("year", "month", "day")],
    "stamp": ["start", "end"],
    "where": [{"area": "DK2"}, {"w": 2}],
    "date_order": ["dmy", "mdy", "ymd"],
    "decimal": [".", ","],
    "encoding": ["utf-16", "gbk", "cp1252", "idna"],
}


def clean_file(rng, day):
    header, form = rng.choice(LAYOUTS)
    step = timedelta(minutes=rng.choice([15, 60, 60, 60, 60, 60, 1440]))
    lines = [header]
    for row in range(rng.choice([1, 2, 24, 50, 72, 72, 72, 200])):
        t = datetime.combine(day - timedelta(1), datetime.min.time()) + row * step
        unix = int((t - datetime(1970, 1, 1)).total_seconds())
        fields = {"end": t + step, "hour": t.hour + 1, "unix": unix, "serial": unix / 86400 + 25569}
        lines.append(form.format(t=t, v=rng.randrange(-5, 50), **fields))
    return lines


def damaged(rng, lines):
    for _ in range(rng.choice([0, 0, 1, 1, 1, 2, 5, 30])):
        i, j = rng.randrange(len(lines)), rng.randrange(len(lines))
        at = rng.randrange(len(lines[i]) + 1)
        match rng.randrange(6):
            case 0:
                lines[i], lines[j] = lines[j], lines[i]
            case 1:
                lines[i:j] = lines[i : i + 1]
            case 2:
                old, new = lines[i][at : at + 2] or ",", rng.choice(PIECES)
                lines = [line.replace(old, new) for line in lines]
            case _:
                lines[i] = lines[i][:at] + rng.choice(PIECES) + lines[i][at + rng.randrange(9) :]
    if rng.random() < 0.05:
        data = bytearray(as_workbook(lines))
    else:
        data = bytearray("\n".join(lines), rng.choice(["utf-8"] * 5 + ["utf-16", "gb18030"]))
    if data and rng.random() < 0.1:
        data[rng.randrange(len(data))] = rng.randrange(256)
    return data[: rng.randrange(len(data) + 1)] if rng.random() < 0.05 else data


def as_workbook(lines):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for line in lines:
        book.active.append("".join(filter(str.isprintable, line)).split(","))
    book.save(buffer)
    return buffer.getvalue()


def try_once(rng, path):
    """Whether the reader accepted the file for a run."""
    day = rng.choice([date(2024, 3, 31), date(2024, 10, 27), date(2024, 5, 14), date(2024, 2, 2)])
    path.write_bytes(damaged(rng, clean_file(rng, day)))
    keys = {key: rng.choice(values) for key, values in KEYS.items() if rng.random() < 0.05}
    with suppress(InputError):
        json.dumps(inspect_series(path, day=rng.choice([None, day]), **keys), allow_nan=False)
    clock = Clock(day, 1, rng.choice([5, 15, 60]), rng.choice(KEYS["timezone"]))
    history = rng.random() < 0.2
    source = SeriesSource(
        file=path,
        day_ahead="v",
        actual="w" if history else None,
        start=rng.choice([None] * 6 + [day - timedelta(1), date.min]),
        normalise=rng.choice([None, "peak"]),
        **keys,
    )
    try:
        values = read_series("x", source, clock, Path(), per_unit=False, history=history).day_ahead
    except InputError:
        return False
    assert values.shape == (clock.steps,)
    assert np.isfinite(values).all()
    return True


def main(seconds=180, seed=0, attempt=try_once):
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", InputWarning)
    deadline, failures, accepted, first = time.monotonic() + seconds, set(), 0, seed
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < deadline:
            path = Path(folder, f"{seed}.csv")
            try:
                accepted += attempt(random.Random(seed), path)
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                if (place.filename, place.lineno) not in failures:
                    failures.add((place.filename, place.lineno))
                    print(f"seed {seed}:", "".join(traceback.format_exception(error, limit=-3)))
            path.unlink(missing_ok=True)
            seed += 1
    print(f"{seed - first} files, {accepted} accepted, {len(failures)} kinds of failure")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
