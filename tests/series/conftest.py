from datetime import date
from itertools import count

import pytest

from twin.model.clock import Clock
from twin.readers.series import SeriesSource, read_series


@pytest.fixture
def write(tmp_path):
    """Save lines, text or bytes under a fresh name."""
    numbers = count()

    def write(content, encoding="utf-8"):
        path = tmp_path / f"series{next(numbers)}.csv"
        text = "\n".join(content) + "\n" if isinstance(content, list) else content
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return path

    return write


@pytest.fixture
def record(write, tmp_path):
    """Read a file, or content to be saved as one, for a run that starts on `day`."""

    def record(file, day="2024-05-13", *, days=1, step=60, zone="UTC", **keys):
        if isinstance(file, list | str | bytes):
            file = write(file)
        flags = {flag: keys.pop(flag, False) for flag in ("per_unit", "history")}
        if "day_ahead" not in keys:
            keys.setdefault("column", "v")
        clock = Clock(date.fromisoformat(day), days, step, zone)
        return read_series("x", SeriesSource(file=file, **keys), clock, tmp_path, **flags)

    return record


@pytest.fixture
def read(record):
    return lambda *args, **keys: record(*args, **keys).day_ahead.tolist()
