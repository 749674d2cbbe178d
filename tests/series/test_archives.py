"""Series in zip, gzip, Parquet and JSON, and the limits on what they unpack to."""

import gzip
import io
import json
import struct
import zipfile

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from twin.errors import InputError
from twin.limits import MAX_ARCHIVE_DEPTH
from twin.readers.series import archives, files, json_files

HOURS = list(range(24))
TIMES = [f"2024-05-13T{hour:02}:00:00Z" for hour in HOURS]
LIMIT = 100_000


def table(hours=HOURS):
    return ("time,v\n" + "".join(f"{TIMES[hour]},{hour}\n" for hour in hours)).encode()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def parquet(**columns):
    return pd.DataFrame(columns).to_parquet(compression="gzip", use_dictionary=False)


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(table()),
        zipped({"a/prices.csv": table(), "README.txt": "words", "__MACOSX/._prices.csv": "x"}),
        zipped({"am.csv": table(HOURS[:12]), "pm.csv": table(HOURS[12:])}),
        zipped({"inner.zip": zipped({"prices.csv.gz": gzip.compress(table())})}),
        parquet(time=pd.to_datetime(TIMES), v=HOURS),
        json.dumps({"hourly": {"time": TIMES, "v": HOURS}}),
        json.dumps({"v": dict(zip(TIMES, HOURS, strict=True))}),
        "\n".join(json.dumps({"time": TIMES[hour], "v": hour}) for hour in HOURS),
    ],
    ids=["gzip", "zip", "halves", "nested", "parquet", "columns", "keyed", "lines"],
)
def test_each_container_gives_the_day(read, content):
    assert read(content) == HOURS


def with_false_sizes(data):
    """A zip whose directory says that its one file has 10 bytes."""
    at = data.index(b"PK\x01\x02") + 24
    return data[:at] + struct.pack("<I", 10) + data[at + 4 :]


def nested(depth):
    return gzip.compress(nested(depth - 1)) if depth else table()


LARGE = table() + b"\n" * LIMIT
HALF = table() + b"\n" * (LIMIT // 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(LARGE), "unpacks to"),
        (zipped({"a.csv": LARGE}), "unpacks to"),
        (zipped({"a.csv.gz": gzip.compress(HALF), "b.csv.gz": gzip.compress(HALF)}), "unpacks to"),
        (with_false_sizes(zipped({"a.csv": LARGE})), "damaged"),
        (zipped({"a.csv": LARGE}, zipfile.ZIP_BZIP2), "unpack"),
        (zipped({f"{n}.csv": "" for n in range(11)}), "more than 10 files"),
        (nested(MAX_ARCHIVE_DEPTH + 1), "nested"),
        (parquet(v=[0.0] * LIMIT), "unpacks to"),
        (gzip.compress(json.dumps([0] * 2000).encode()), "cells"),
        ('{"a":' * 100 + "1" + "}" * 100, "nested"),
    ],
    ids=["gzip", "zip", "sum", "false", "bzip2", "many", "deep", "parquet", "cells", "json"],
)
def test_what_passes_a_limit_is_refused(read, monkeypatch, content, message):
    monkeypatch.setattr(archives, "MAX_FILE_BYTES", LIMIT)
    monkeypatch.setattr(archives, "MAX_ARCHIVE_FILES", 10)
    monkeypatch.setattr(files, "MAX_FILE_BYTES", LIMIT)
    monkeypatch.setattr(json_files, "MAX_SERIES_CELLS", 1000)
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("content", ["[{}]", "[[], []]", '{"data": [{"v": []}]}'])
def test_json_with_only_empty_records_is_refused(read, content):
    with pytest.raises(InputError, match="no list of records"):
        read(content)


def test_a_time_beyond_all_calendars_is_named(read):
    microseconds = pd.to_datetime(TIMES).as_unit("us").asi8.copy()
    microseconds[5] = 2**62
    times = pa.array(microseconds, pa.timestamp("us", "Europe/Berlin"))
    buffer = io.BytesIO()
    pq.write_table(pa.table({"time": times, "v": HOURS}), buffer)
    with pytest.raises(InputError, match="line 6"):
        read(buffer.getvalue())
