"""What `twin inspect` and `twin check` found, in words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from twin.cli.output import cell, table

_MOST_ROWS = 100
_UNITS = {"mw": "MW", "mvar": "Mvar", "mva": "MVA", "mwh": "MWh", "kw": "kW", "kv": "kV"}
_UNITS |= {"pu": "pu", "v": "V", "percent": "%"}
_WORDS = {
    "p": "power",
    "q": "reactive power",
    "vn": "nominal voltage",
    "v min": "lower limit",
    "v max": "upper limit",
    "rated": "rating",
    "min": "least",
    "max": "greatest",
    "count": "values",
    "periods with value": "values",
    "tap pos": "tap position",
    "tap min": "lowest tap",
    "tap max": "highest tap",
    "tap changer type": "tap changer",
}
_ELEMENTS = {
    "ext_grid": ("substation", "substations"),
    "sgen": ("static generator", "static generators"),
    "gen": ("voltage-controlled generator", "voltage-controlled generators"),
    "trafo": ("transformer", "transformers"),
    "trafo3w": ("three-winding transformer", "three-winding transformers"),
    "switch": ("switch", "switches"),
    "storage": ("store", "stores"),
}
_DATE_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}


def inspection_lines(found: Mapping[str, Any]) -> Iterator[str]:
    """Sentences on a grid or a series, and then a table for each list of records."""
    rest = dict(found)
    yield from _of_a_series(rest) if "columns" in rest else _of_a_grid(rest)
    tables = {key: value for key, value in rest.items() if _is_records(value)}
    for key, value in rest.items():
        if key not in tables and value not in (None, [], {}):
            yield f"{label(key).capitalize()}: {cell(value)}."
    for key, records in tables.items():
        yield f"\n{key.replace('_', ' ').capitalize()}"
        yield from (f"  {line}" for line in record_lines(records))


def record_lines(records: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """Records as a table, with its heads in words."""
    keys = [*dict.fromkeys(key for record in records for key in record)]
    rows = ([record.get(key) for key in keys] for record in records[:_MOST_ROWS])
    yield from table([label(key) for key in keys], rows)
    if len(records) > _MOST_ROWS:
        yield f"and {len(records) - _MOST_ROWS} more, which --json shows"


def label(key: str) -> str:
    """A field's name in words, with its unit in brackets."""
    stem, _, last = key.rpartition("_")
    has_unit = bool(stem) and last in _UNITS
    words = (stem if has_unit else key).replace("_", " ")
    return _WORDS.get(words, words) + (f" ({_UNITS[last]})" if has_unit else "")


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, dict) for v in value)


def _of_a_grid(rest: dict[str, Any]) -> Iterator[str]:
    """Each field that a sentence covers is taken out of `rest`."""
    from twin.analysis.remarks import counted, listed

    elements = [
        counted(count, *_ELEMENTS.get(name, (name.replace("_", " "),)))
        for name, count in rest.pop("elements").items()
    ]
    parts = listed([counted(rest.pop("buses"), "bus", "buses"), *elements], most=None)
    yield f"This grid ({rest.pop('format')}) has {parts}."
    loops = rest.pop("loops")
    slack = [str(bus) for bus in rest.pop("slack_buses")]
    shape = f"meshed, with {counted(loops, 'loop')}" if loops else "radial"
    yield f"It is {shape}, and fed at {'bus' if len(slack) == 1 else 'buses'} {listed(slack)}."
    if by_phases := rest.pop("buses_by_phases", None):
        one, two, three = by_phases.values()
        yield f"Of its buses, {three} have three phases, {two} have two and {one} have one."
    if unrated := rest.pop("unrated_lines"):
        yield f"It has no rating for {counted(unrated, 'line')}, whose overloads are not counted."
    yield f"Its loads draw {cell(rest.pop('load_mw'))} MW as saved."
    keys = ("loss_kw", "line_loss_kw", "trafo_loss_kw", "v_min_pu", "v_min_bus")
    flow = {key: cell(rest.pop(key)) for key in keys}
    if rest.pop("converged"):
        split = f" ({flow['line_loss_kw']} in lines, {flow['trafo_loss_kw']} in transformers)"
        yield (
            f"Its power flow loses {flow['loss_kw']} kW{split * (flow['trafo_loss_kw'] != '0')}, "
            f"and the lowest voltage is {flow['v_min_pu']} pu, at bus {flow['v_min_bus']}."
        )
    else:
        yield "Its power flow does not converge as saved."


def _of_a_series(rest: dict[str, Any]) -> Iterator[str]:
    """Each field that a sentence covers is taken out of `rest`."""
    from twin.analysis.remarks import counted, listed

    yield (
        f"{rest.pop('file')} has {counted(rest.pop('rows'), 'row')} from {rest.pop('first')} to "
        f"{rest.pop('last')}, in steps of {cell(rest.pop('step_minutes'))} minutes."
    )
    for key, sentence in (
        ("typical_day", "It has no dates, so it is a typical day that repeats."),
        ("typical_year", "It is a typical year, which serves for any year."),
        ("logged_on_change", "A value is logged only when it changes, and holds until the next."),
    ):
        if rest.pop(key):
            yield sentence
    names = listed([repr(name) for name in rest.pop("time_columns")])
    where = f"The time is in {names}, and" if names else "A time"
    yield f"{where} marks the {rest.pop('stamp')} of its step."
    zone = rest.pop("timezone")
    origin = rest.pop("timezone_from")
    yield f"The clock is {zone}, by {origin}." if zone else "The clock is the scenario's."
    layout = {
        "as {} exports it": rest.pop("provider"),
        "from the sheet {!r}": rest.pop("sheet"),
        "as {} text": rest.pop("encoding"),
        "with {!r} between columns": rest.pop("separator"),
        "with {!r} as the decimal mark": rest.pop("decimal"),
        "with dates as {}": _DATE_ORDERS.get(rest.pop("date_order")),
        "with the header in row {}": rest.pop("header_row"),
    }
    if clauses := [words.format(value) for words, value in layout.items() if value]:
        yield f"It is read {', '.join(clauses)}."
    yield from (f"Warning: {line}" for line in rest.pop("warnings"))
    columns = rest.pop("columns")
    rest["columns"] = [
        {"name": name} | {key: value for key, value in facts.items() if key != "day"}
        for name, facts in columns.items()
    ]
    if day := rest.pop("day", None):
        rest[f"on {day}"] = [{"name": name} | facts["day"] for name, facts in columns.items()]
