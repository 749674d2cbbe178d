"""`twin init`: a scenario to start from. Its files are beside this one."""

import os
from importlib.resources import files
from pathlib import Path

from twin.errors import InputError

_FILES = ("scenario.toml", "profiles.csv")


def init(folder: str | os.PathLike[str]) -> Path:
    """Write a commented scenario and its data into `folder`, and return the scenario's path."""
    folder = Path(folder).expanduser()
    paths = [folder / name for name in _FILES]
    if taken := [path for path in paths if os.path.lexists(path)]:
        raise InputError(*(f"{p}: already exists. Move it, or name another folder." for p in taken))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in paths:
            with path.open("xb") as file:
                file.write((files(__name__) / path.name).read_bytes())
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror}). Name another folder."
        ) from None
    return paths[0]
