"""`twin export`: tables and figures as files."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import vl_convert

from twin.analysis.columns import Table
from twin.analysis.figures import Choice, Paper, as_chart
from twin.analysis.printed import run_totals
from twin.analysis.reading import opened
from twin.analysis.remarks import gaps
from twin.analysis.run import Run, Source
from twin.analysis.tables import TABLES, table_pieces
from twin.errors import InputError
from twin.process.progress import progress_bar
from twin.reporting import study_tables, typesetting
from twin.reporting.spreadsheets import check_fits_a_sheet, write_csv, write_parquet, write_workbook
from twin.reporting.tables import period
from twin.runfile.outputs import check_free, drafted
from twin.studies.figures import FIGURES, chosen_figures
from twin.studies.run_set import RunSet
from twin.studies.study import Study, as_study, run_set_of

_TABLE_WRITERS = {"csv": write_csv, "parquet": write_parquet}
_TYPESETTERS = {"tex": typesetting.latex, "md": typesetting.markdown}
_PICTURES = ("svg", "pdf", "png")
_OF_TABLES = ("xlsx", *_TABLE_WRITERS, *_TYPESETTERS)
_FORMATS = (*_OF_TABLES, *_PICTURES)
_OF_A_STUDY = ("summary", "means", "differences", "samples")
_PRINT_PPI = 600
TYPESET: dict[str, Callable[[RunSet], Table | None]] = {
    "totals": study_tables.totals,
    "by_network": study_tables.by_network,
    "bill": study_tables.bill,
    "earnings": study_tables.earnings,
    "means": study_tables.means,
    "differences": study_tables.paired,
}
"""The rounded tables that LaTeX and Markdown take."""


def export(
    files: Source | Iterable[Source],
    *,
    out: str | PathLike[str],
    table: str | Iterable[str] = (),
    figure: str | Iterable[str] = (),
    format: str | None = None,
    force: bool = False,
    device: str | Iterable[str] = (),
    network: str | Iterable[str] = (),
    start: str | date | None = None,
    end: str | date | None = None,
    width: str | float | None = None,
    font_size: float | None = None,
) -> list[Path]:
    """Write tables or figures, and return the paths.

    If `out` ends in a format's name, it is one file. Otherwise it is a folder, with a file in
    `format` for each table or figure. The arguments from `device` on are those of `Run.figure`.
    """
    path = Path(out).expanduser()
    tables = _listed(table)
    figures = _listed(figure)
    choice = Choice.of(device, network, start, end)
    paper = Paper.of(width, font_size)
    for_figures: dict[str, object] = {"--figure": figures, "--device": choice.devices}
    for_figures["--network"] = choice.networks
    for_figures |= {"--start": start, "--end": end, "--width": width, "--font-size": font_size}
    misplaced = [option for option, value in for_figures.items() if value]
    kind, in_folder = _format(path, format, bool(misplaced))
    if kind in _PICTURES:
        misplaced = ["--table"] * bool(tables)
    if misplaced:
        formats = ", ".join(_OF_TABLES if kind in _PICTURES else _PICTURES)
        raise InputError(*(f"{one}: is not for {kind}. It is for {formats}." for one in misplaced))
    study = as_study(files)
    if kind in _PICTURES:
        _check_names("figure", figures, FIGURES, not in_folder)
        found = chosen_figures(run_set_of(study), figures, choice)
        paths = [path / f"{name}.{kind}" for name in found] if in_folder else [path]
        check_free(paths, force)
        with progress_bar("Export", len(paths)) as advance:
            for one, target in zip(found.values(), paths, strict=True):
                with drafted(target, force) as draft:
                    draft.write_bytes(_picture(as_chart(one, paper), kind, paper is not None))
                advance()
        return paths
    write = _export_typeset if kind in _TYPESETTERS else _export_tables
    return write(study, tables, path, kind, in_folder, force)


def _listed(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _format(path: Path, asked: str | None, figures: bool) -> tuple[str, bool]:
    """The format, and whether `path` is a folder."""
    suffix = path.suffix.lower().removeprefix(".")
    known = ", ".join(_FORMATS)
    if asked is not None and asked not in _FORMATS:
        raise InputError(f"--format {asked}: choose from {known}.")
    if suffix in _FORMATS:
        if asked not in (None, suffix):
            raise InputError(f"{path}: does not end in .{asked}. Leave --format out.")
        return suffix, False
    if asked == "xlsx" or (suffix and asked is None and not path.is_dir()):
        ends = "xlsx" if asked else f"one of {known}. For a folder of this name, add --format"
        raise InputError(f"{path}: must end in {ends}.")
    return asked or ("svg" if figures else "csv"), True


def _check_names(what: str, names: list[str], known: Collection[str], one_only: bool) -> None:
    choices = ", ".join(known)
    if unknown := [name for name in names if name not in known]:
        raise InputError(*(f"--{what} {name}: choose from {choices}." for name in unknown))
    if one_only and len(names) != 1:
        raise InputError(
            f"This file holds one {what}. Name it with --{what}, from {choices}; or give --out a "
            "folder."
        )


def _export_tables(
    study: Study, names: list[str], path: Path, kind: str, in_folder: bool, force: bool
) -> list[Path]:
    several = len(study.summaries) > 1
    one_only = not in_folder and kind != "xlsx"
    usual = _OF_A_STUDY if several else TABLES
    names = names or (["summary" if several else "networks"] if one_only else list(usual))
    _check_names("table", names, dict.fromkeys([*usual, *TABLES]), one_only)
    paths = [path / f"{name}.{kind}" for name in names] if in_folder else [path]
    check_free(paths, force)
    if kind == "xlsx":
        for name in names:
            check_fits_a_sheet(name, _pieces(study, name))
    with progress_bar("Export", len(names)) as advance:

        def pieces(name: str) -> Iterator[pd.DataFrame]:
            yield from _pieces(study, name)
            advance()

        for name, target in zip(names, paths, strict=False):
            with drafted(target, force) as draft:
                if kind == "xlsx":
                    write_workbook({sheet: pieces(sheet) for sheet in names}, draft)
                else:
                    _TABLE_WRITERS[kind](pieces(name), draft)
    return paths


def _pieces(study: Study, name: str) -> Iterator[pd.DataFrame]:
    several = len(study.summaries) > 1
    if several and name in _OF_A_STUDY:
        yield study.table if name == "summary" else getattr(study, name)
        return
    for run in dict.fromkeys(study.runs):
        which = {key: run.summary[key] for key in ("file", "scheme", "draw") if several}
        with opened(run) as file:
            for piece in table_pieces(file, name):
                yield piece.assign(**which)[[*which, *piece]]


def _export_typeset(
    study: Study, names: list[str], path: Path, kind: str, in_folder: bool, force: bool
) -> list[Path]:
    _check_names("table", names, TYPESET, one_only=False)
    found = {
        name: _captioned(study, name) for name in names or (TYPESET if in_folder else ["totals"])
    }
    if empty := [name for name in names if found[name] is None]:
        raise InputError(*(f"--table {name}: has nothing to show here." for name in empty))
    tables = {name: one for name, one in found.items() if one}
    files = {path: list(tables.values())}
    if in_folder:
        files = {path / f"{name}.{kind}": [one] for name, one in tables.items()}
    check_free(list(files), force)
    for target, own in files.items():
        with drafted(target, force) as draft:
            draft.write_text(_TYPESETTERS[kind](own), encoding="utf-8")
    return list(files)


def _captioned(study: Study, name: str) -> tuple[Table, str] | None:
    """A table with all that its reader must know, since it will stand alone."""
    run_set = run_set_of(study)
    first = study.runs[0]
    is_alone = len(run_set.rows) == 1 and len(study.runs) == 1
    table = run_totals(first.summary) if is_alone and name == "totals" else TYPESET[name](run_set)
    if table is None:
        return None
    names = ", ".join(dict.fromkeys(row.first["name"] for row in run_set.rows))
    days = {period(row.runs[0]).partition(" · ")[0] for row in run_set.rows}
    subject = f"{names} under {run_set.rows[0].label}" if is_alone else names
    sentences = [
        f"{table.title}: {subject}, {days.pop() if len(days) == 1 else 'several periods'}."
    ]
    if any(cell.best for row in table.rows for cell in row):
        sentences.append(study_tables.winners(run_set, "Bold"))
    sentences.append(table.note)
    for row in run_set.rows:
        lead = "" if is_alone else f"{row.label}: "
        sentences += [lead + line for line in dict.fromkeys(_warnings(row.runs))]
    return table, " ".join(filter(None, sentences))


def _warnings(runs: Iterable[Run]) -> Iterator[str]:
    """What the totals leave out, without the advice on what to type."""
    for run in runs:
        yield from (line.partition(" Finish it with")[0] for line in gaps(run.summary))


def _picture(chart: Any, kind: str, on_paper: bool) -> bytes:
    """On paper, a pixel of the chart is a point in every format."""
    spec = chart.to_dict(validate=False)
    if kind == "svg":
        svg = vl_convert.vegalite_to_svg(spec, allowed_base_urls=[])
        if on_paper:
            svg = re.sub(r'\b(width|height)="([\d.]+)"', r'\1="\2pt"', svg, count=2)
        return svg.encode()
    if kind == "pdf":
        return vl_convert.vegalite_to_pdf(spec, allowed_base_urls=[])
    if on_paper:
        return vl_convert.vegalite_to_png(spec, ppi=_PRINT_PPI, allowed_base_urls=[])
    return vl_convert.vegalite_to_png(spec, scale=2, allowed_base_urls=[])
