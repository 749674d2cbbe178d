"""How long each row of a table lasts."""

import numpy as np

from twin.errors import InputError
from twin.readers.series.zones import DAY, Times


def commonest(values: Times) -> int:
    """The value that occurs most often."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def row_lengths(starts: Times) -> Times:
    """How long each row lasts. The step may change along a file, and a missing row is no step."""
    paces = _paces(starts)
    step = commonest(paces)
    if step > DAY + 3600:
        raise InputError(
            f"the rows are {step / DAY:.0f} days apart, and a series needs at least one a day; "
            "check `date_order` and `time_column`"
        )
    firsts = np.flatnonzero(np.diff(paces, prepend=-1))
    runs = np.diff(firsts, append=len(paces))
    lasting = np.repeat(runs, runs) * paces >= DAY - 2 * 3600
    steady = (paces == step) | (lasting & (paces <= max(step, 3600)))
    latest = np.maximum.accumulate(np.where(steady, np.arange(len(paces)), -1))
    usual = paces[np.where(latest < 0, steady.argmax(), latest)]
    # Loggers drift by seconds, and a step of hours stretches over a clock change.
    slack = np.where(usual > 3 * 3600, 3600, usual // 10)
    return np.append(np.where(paces <= usual + slack, paces, usual), usual[-1])


def logged_on_change(starts: Times, notes: list[str]) -> bool:
    """Whether rows come at no steady step, as when a historian logs each change of a value."""
    paces = np.diff(starts)
    if len(paces) < 4 or np.median(paces) >= DAY - 3600:
        return False
    steady = np.abs(paces / commonest(paces) - 1) <= 0.1
    steady[1:] |= np.abs(paces[1:] / paces[:-1] - 1) <= 0.1
    if steady.mean() >= 0.6:
        return False
    if np.all(paces % 300 == 0):  # these may also be the remains of a steady step
        notes.append(
            "the rows come at no steady step, so each value was held until the next row; "
            'set `gaps = "hold"` to confirm that'
        )
    return True


def held_lengths(starts: Times) -> Times:
    """How long each row lasts if it holds until the next. The last lasts as long as most do."""
    paces = _paces(starts)
    return np.append(paces, int(np.median(paces)))


def _paces(starts: Times) -> Times:
    if len(starts) < 2:
        raise InputError("the table has only one time, so its step is unknown; give more rows")
    return np.diff(starts)
