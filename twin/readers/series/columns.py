"""One column of a file, as a curve over time in the quantity that it stands for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from twin.errors import InputError
from twin.readers.series import meters
from twin.readers.series.loading import load
from twin.readers.series.meters import Values
from twin.readers.series.resampling import Curve
from twin.readers.series.source import FileKeys
from twin.readers.series.table import Table
from twin.readers.series.timeline import Timeline
from twin.readers.series.units import Unit, unit_of
from twin.readers.series.zones import DAY

Quantity = Literal["power", "energy", "running_total"]


@dataclass(frozen=True)
class Column:
    """A column's numbers, with the intervals that they are for and what they measure."""

    name: str
    values: Values
    """For each row of the table, NaN where it has none."""
    line: Timeline
    unit: Unit
    quantity: Quantity
    notes: tuple[str, ...]


class EmptyColumnError(InputError):
    """A column without a single number."""


def read_column(keys: FileKeys, folder: Path, zone: str | None, name: str | None) -> Column:
    """The column `name`, or the last if that is None. `zone` is the scenario's."""
    typed = [] if name is None else [name]
    table, line = load(keys, folder, zone, typed)
    index = len(table.names) - 1 if name is None else table.find(name)
    name = name or table.names[index]
    values = column_values(table, index, keys.decimal)
    if np.isnan(values).all():
        cells = table.sample(index)
        held = f"text such as {cells[0][:40]!r}" if cells else "empty cells"
        raise EmptyColumnError(
            f"column {name!r} holds no numbers, only {held}; name another column"
        )
    notes: list[str] = []
    if line.stamp_assumed and _is_stamped_at_the_end(table, line, index, keys, values, notes):
        line = load(keys.model_copy(update={"stamp": "end"}), folder, zone, typed)[1]
    unit = unit_of(table, index)
    quantity = keys.quantity or quantity_shown(name, values[line.rows], line, unit, notes)
    return Column(name, values, line, unit, quantity, (*line.notes, *notes))


def column_values(table: Table, index: int, decimal: str | None) -> Values:
    """A column's numbers, with the provider's ways of writing nothing taken into account."""
    values = table.numbers(index, decimal)[0]
    conventions = table.cells.conventions
    if conventions.no_data is not None:
        values = np.where(values == conventions.no_data, np.nan, values)
    if conventions.blank_power_is_zero and unit_of(table, index).kind == "a power":
        values = np.nan_to_num(values)
    return values


def quantity_shown(
    name: str, values: Values, line: Timeline, unit: Unit, notes: list[str]
) -> Quantity:
    """What values in order of time measure, going by their unit and their course."""
    may_be_energy = unit.is_energy or unit.kind is None
    if may_be_energy and meters.only_rises(values, line):
        if unit.is_energy or meters.TOTAL_NAME.search(name):
            notes.append(
                f"column {name!r} only rises, so it was read as a meter's running total and its "
                'differences were used; set `quantity = "running_total"` to confirm that'
            )
            return "running_total"
        if not meters.rises_evenly(values):
            notes.append(
                f"column {name!r} only rises, like a meter's running total, but was used as it "
                'is; set `quantity` to "running_total" to use its differences, or to "power"'
            )
    if unit.is_energy:
        return "energy"
    if may_be_energy and meters.follows_the_step(values, line):
        notes.append(
            f"column {name!r} changes its level where the file changes its step, like an energy "
            'per interval, but was used as it is; set `quantity` to "energy" or "power"'
        )
    return "power"


def curve_of(column: Column, line: Timeline, interval: int, gaps: str | None) -> Curve:
    """A column over the times of `line`. An energy is given per `interval` seconds."""
    values = column.values[line.rows]
    if column.quantity == "running_total":
        curve = meters.total_as_energy(values, line, interval)
    elif column.quantity == "energy" and not line.on_change:
        curve = Curve.of(line, meters.per_interval(values, line, interval))
    else:
        curve = Curve.of(line, values)
    if gaps is None and not (line.on_change and line.calendar == "day"):
        return curve
    # A logger that writes nothing at night has no rows at its first and last midnight either.
    days = line.to_wall(np.array([curve.edges[0], curve.edges[-1] - 1])) // DAY
    first, last = line.to_utc((days + np.array([0, 1])) * DAY).tolist()
    if gaps == "zero":
        return curve.extended(first, last).zeroed()
    return curve.extended(int(curve.edges[0]), last).held()


def _is_stamped_at_the_end(
    table: Table, line: Timeline, index: int, keys: FileKeys, values: Values, notes: list[str]
) -> bool:
    name = table.names[index]
    if name in table.cells.conventions.ending_columns:
        return True
    if meters.closes_a_total(table, line, index, keys.decimal):
        return True
    if meters.opens_with_no_use(values[line.rows], line):
        notes.append(
            f"column {name!r} has no value at the first midnight and has one at the last, so each "
            "time was read as the end of its interval; set `stamp` to confirm or change that"
        )
        return True
    return False
