"""The scenarios that are installed with us."""

from importlib.resources import files
from pathlib import Path

FILE_NAME = "scenario.toml"


def builtin_scenarios() -> dict[str, Path]:
    """Each one's file, by name."""
    folder = Path(str(files("twin_scenarios")))
    return {file.parent.name: file for file in sorted(folder.glob(f"*/{FILE_NAME}"))}
