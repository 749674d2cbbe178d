"""`twin export`: tables and figures as files."""

from collections.abc import Collection, Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import vl_convert

from twin.analysis.figures import SINGLE
from twin.analysis.reading import opened
from twin.analysis.run import Source
from twin.analysis.tables import TABLES, table_pieces
from twin.errors import InputError
from twin.process.progress import progress_bar
from twin.reporting.overview import FIGURES, figures_of
from twin.reporting.run_set import RunSet
from twin.reporting.spreadsheets import check_fits_a_sheet, write_csv, write_parquet, write_workbook
from twin.runfile.outputs import check_free, drafted

_TABLE_WRITERS = {"csv": write_csv, "parquet": write_parquet}
_PICTURES = ("svg", "pdf", "png")
_FORMATS = ("xlsx", *_TABLE_WRITERS, *_PICTURES)
_OF_A_STUDY = ("summary", "means", "differences", "samples")


def export(
    files: Source | Iterable[Source],
    *,
    out: str | PathLike[str],
    table: str | Iterable[str] = (),
    figure: str | Iterable[str] = (),
    format: str | None = None,
    force: bool = False,
) -> list[Path]:
    """Write tables or figures, and return the paths.

    If `out` ends in a format's name, it is one file. Otherwise it is a folder, with a file in
    `format` for each table or figure.
    """
    path = Path(out).expanduser()
    tables = _listed(table)
    figures = _listed(figure)
    kind, in_folder = _format(path, format, bool(figures))
    if (tables and kind in _PICTURES) or (figures and kind not in _PICTURES):
        option, formats = (
            ("--table", _FORMATS[:3]) if kind in _PICTURES else ("--figure", _PICTURES)
        )
        raise InputError(f"{option}: is not for {kind}. It is for {', '.join(formats)}.")
    run_set = RunSet(files)
    if kind in _PICTURES:
        return _export_figures(run_set, figures, path, kind, in_folder, force)
    return _export_tables(run_set, tables, path, kind, in_folder, force)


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
    run_set: RunSet, names: list[str], path: Path, kind: str, in_folder: bool, force: bool
) -> list[Path]:
    several = len(run_set.study.summaries) > 1
    one_only = not in_folder and kind != "xlsx"
    usual = _OF_A_STUDY if several else TABLES
    names = names or (["summary" if several else "networks"] if one_only else list(usual))
    _check_names("table", names, dict.fromkeys([*usual, *TABLES]), one_only)
    paths = [path / f"{name}.{kind}" for name in names] if in_folder else [path]
    check_free(paths, force)
    if kind == "xlsx":
        for name in names:
            check_fits_a_sheet(name, _pieces(run_set, name))
    with progress_bar("Export", len(names)) as advance:

        def pieces(name: str) -> Iterator[pd.DataFrame]:
            yield from _pieces(run_set, name)
            advance()

        for name, target in zip(names, paths, strict=False):
            with drafted(target, force) as draft:
                if kind == "xlsx":
                    write_workbook({sheet: pieces(sheet) for sheet in names}, draft)
                else:
                    _TABLE_WRITERS[kind](pieces(name), draft)
    return paths


def _pieces(run_set: RunSet, name: str) -> Iterator[pd.DataFrame]:
    study = run_set.study
    several = len(run_set.study.summaries) > 1
    if several and name in _OF_A_STUDY:
        yield study.table if name == "summary" else getattr(study, name)
        return
    for run in study.runs:
        which = {key: run.summary[key] for key in ("file", "scheme", "draw") if several}
        with opened(run) as file:
            for piece in table_pieces(file, name):
                yield piece.assign(**which)[[*which, *piece]]


def _export_figures(
    run_set: RunSet, names: list[str], path: Path, kind: str, in_folder: bool, force: bool
) -> list[Path]:
    _check_names("figure", names, FIGURES, not in_folder)
    several = len(run_set.study.runs) > 1
    if several and (alone := [name for name in names if name in SINGLE]):
        raise InputError(*(f"--figure {name}: shows one run. Give one file." for name in alone))
    found = figures_of(run_set, names or [n for n in FIGURES if not (several and n in SINGLE)])
    if empty := [name for name in names or ["all"] * (not found) if name not in found]:
        raise InputError(*(f"--figure {name}: has nothing to show here." for name in empty))
    paths = [path / f"{name}.{kind}" for name in found] if in_folder else [path]
    check_free(paths, force)
    with progress_bar("Export", len(paths)) as advance:
        for figure, target in zip(found.values(), paths, strict=True):
            with drafted(target, force) as draft:
                draft.write_bytes(_picture(figure.chart().to_dict(validate=False), kind))
            advance()
    return paths


def _picture(spec: dict[str, Any], kind: str) -> bytes:
    if kind == "svg":
        return vl_convert.vegalite_to_svg(spec, allowed_base_urls=[]).encode()
    if kind == "pdf":
        return vl_convert.vegalite_to_pdf(spec, allowed_base_urls=[])
    return vl_convert.vegalite_to_png(spec, scale=2, allowed_base_urls=[])
