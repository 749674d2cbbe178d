"""The command line. A command turns its options into one call of `twin`, through `respond`.

Nothing here imports a numerical library until a command runs.
"""

import atexit
import gc
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from twin.cli import analysing, planning, preparing, reproducing, simulating, studying

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

app.command()(simulating.run)
app.command()(simulating.resume)
app.command()(studying.compare)
app.command()(studying.sweep)
app.command()(planning.plan)
app.command()(planning.calibrate)
app.command()(planning.hosting)
app.command()(planning.site)
app.command()(analysing.show)
app.command()(analysing.report)
app.command()(analysing.export)
app.command()(preparing.check)
app.command()(preparing.inspect)
app.command()(preparing.init)
app.command("list")(preparing.list_installed)
app.command()(reproducing.reproduce)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"twin {version('sop-twin')}")
        raise typer.Exit


@app.callback()
def _twin(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """A digital twin for distribution networks joined by soft open points.

    Try `twin run case1`, or start a scenario of your own with `twin init DIR`.
    """


def main() -> None:
    """Run the `twin` command."""
    # Importing the libraries makes many lasting objects, which are not worth searching for cycles.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    words = sys.argv[2:]
    files = [Path(word) for word in words if word != "--json"]
    if sys.argv[1:2] == ["show"] and files and all(map(os.path.exists, files)):
        # There is nothing to parse, and building the parser takes longer than reading a run.
        analysing.show(files, as_json="--json" in words)
    else:
        app(prog_name="twin")
