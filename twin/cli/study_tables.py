"""A study as it is printed."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from twin.cli.output import cell, table

if TYPE_CHECKING:
    from twin.studies import Study

Row = Mapping[Any, Any]

_COUNTS = {
    "voltage_violations": "violations",
    "overloads": "overloads",
    "fallback_steps": "fallback steps",
}
_JUDGED = "objective_adjusted"
_MOST_NETWORKS = 4


def study_lines(study: "Study") -> Iterator[str]:
    """The verdict, then the tables that it rests on, the lesser cautions and the files."""
    means = study.means.to_dict("records")
    yield from study.verdict
    yield ""
    yield from _totals(study, means)
    yield ""
    yield from _statistics(study, means)
    yield from _withheld(means)
    if not study.varied and any(row["samples"] > 1 for row in means) and len(means) > 1:
        yield ""
        yield from _differences(study.differences.to_dict("records"), means)
    if study.cautions:
        yield ""
        yield from study.cautions
    yield ""
    reused = f" ({study.reused} of {len(study.summaries)} were already there)"
    yield f"Run files: {study.runs[0].path.parent}{reused if study.reused else ''}"
    for title, path in (("Table", study.csv), ("Report", study.report)):
        if path:
            yield f"{title}: {path}"


def _totals(study: "Study", means: Sequence[Row]) -> Iterator[str]:
    """The paper's Table V."""
    from twin.analysis.remarks import NOTICEABLE_MWH, shown

    by_row: dict[str, dict[str, Row]] = {}
    for row in study.networks.to_dict("records"):
        by_row.setdefault(_identity(study.varied, row), {})[row["network"]] = row
    names = list(dict.fromkeys(study.networks["network"]))
    apart = names if 1 < len(names) <= _MOST_NETWORKS and not study.varied else []
    header = [*study.varied, "scheme"]
    for title in ("cost", "voltage deviation"):
        header += [*(f"{title.split()[-1]} {name}" for name in apart), title]
    curtails = study.networks["curtailed_mwh"].max() >= NOTICEABLE_MWH
    header += ["curtailed MWh"] if curtails else []
    rows = []
    for mean, runs in zip(means, _summaries_by_row(study), strict=True):
        networks = by_row[_identity(study.varied, mean)]
        row = _lead(study.varied, mean)
        for key in ("cost", "voltage_deviation"):
            row += [networks[name][key] for name in apart]
            row.append(sum(network[key] for network in networks.values()))
        if curtails:
            row.append(round(sum(network["curtailed_mwh"] for network in networks.values()), 3))
        counts = {**runs[0], **{key: mean[key] for key in _COUNTS}}
        rows.append([*row, *(shown(counts, key) for key in _COUNTS)])
    if means[0]["paired_by"] == "draw":
        yield "Cost and voltage deviation are means over the draws, and the counts are sums."
    yield from table([*header, *_COUNTS.values()], rows)


def _summaries_by_row(study: "Study") -> list[list[Row]]:
    """The runs' summaries, grouped in the order of the rows of `means`."""
    rows: dict[str, list[Row]] = {}
    for summary in study.summaries[: len(study.runs)]:
        rows.setdefault(repr([summary["varied"], summary["scheme"]]), []).append(summary)
    return list(rows.values())


def _statistics(study: "Study", means: Sequence[Row]) -> Iterator[str]:
    varied = study.varied
    unit = means[0]["paired_by"]
    yield f"Means over the {unit}s. Adjusted cost credits the change in stored energy."
    yield "The objective weighs cost against voltage deviation (in pu² h), and lower is better."
    columns: dict[str, list[Any]] = {
        "adjusted cost": [row["cost_adjusted"] for row in means],
        "objective": [row[_JUDGED] for row in means],
    }
    if any(row["samples"] > 1 for row in means):
        columns |= {
            "95 % interval": [_interval(r[f"{_JUDGED}_low"], r[f"{_JUDGED}_high"]) for r in means],
            "worst": [row["worst"] for row in means],
            f"worst {unit}": [row["worst_sample"] for row in means],
        }
    columns[f"{unit}s with a violation"] = [_how_often(row) for row in means]
    if any(not isinstance(row["share_withheld"], str) for row in means):
        columns["share of oracle's gain"] = [round(row["share"], 3) + 0.0 for row in means]
    beaten_by = [", ".join(runs[0]["beaten_by"]) for runs in _summaries_by_row(study)]
    if any(beaten_by):
        columns["beaten on all counts by"] = beaten_by
    rows = (
        [*_lead(varied, row), *rest] for row, *rest in zip(means, *columns.values(), strict=True)
    )
    yield from table([*varied, "scheme", *columns], rows)


def _withheld(means: Sequence[Row]) -> Iterator[str]:
    reasons = [row["share_withheld"] for row in means if isinstance(row["share_withheld"], str)]
    start = "No share of the oracle's gain" if len(reasons) == len(means) else "A share is withheld"
    for reason in dict.fromkeys(reasons):
        yield f"{start}: {reason}."


def _differences(rows: Iterable[Row], means: Sequence[Row]) -> Iterator[str]:
    names = {row["scheme"]: _lead([], row)[0] for row in means}
    pairs: dict[tuple[str, str], dict[str, Row]] = {}
    for row in rows:
        pairs.setdefault((names[row["scheme"]], names[row["against"]]), {})[row["figure"]] = row
    yield f"Differences, paired by {means[0]['paired_by']} (below zero is better):"
    lines = []
    for pair, figures in pairs.items():
        line: list[Any] = list(pair)
        for row in (figures["cost_adjusted"], figures[_JUDGED]):
            line += [row["difference"], _interval(row["low"], row["high"])]
        lines.append([*line, figures[_JUDGED]["told_apart"]])
    header = ["scheme", "against", "adjusted cost", "95 % interval", "objective", "95 % interval"]
    yield from table([*header, "told apart"], lines)


def _identity(varied: list[str], row: Row) -> str:
    return repr([row[key] for key in (*varied, "scheme")])


def _lead(varied: list[str], row: Row) -> list[Any]:
    notes = ["yardstick"] * row["yardstick"] + ["incomplete"] * (not row["complete"])
    scheme = f"{row['scheme']} ({', '.join(notes)})" if notes else row["scheme"]
    return [*(row[key] for key in varied), scheme]


def _interval(low: float, high: float) -> str:
    return f"{cell(low)} to {cell(high)}" if low <= high else "-"


def _how_often(row: Row) -> str:
    if not row["samples"]:
        return "-"
    chance = row["violation_chance"]
    return f"{round(chance * row['samples'])} of {row['samples']} ({100 * chance:.0f} %)"
