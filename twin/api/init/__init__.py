"""`twin init`: a scenario to start from. Its files are beside this one."""

import os
from importlib.resources import files
from pathlib import Path

from twin.errors import InputError


def init(folder: str | os.PathLike[str], *, sample: bool = False) -> Path:
    """Write a commented scenario and its data into `folder`, and return the scenario's path.

    With `sample`, the scenario is the tutorials': a grid file and a month of dated series.
    """
    folder = Path(folder).expanduser()
    contents = {folder / name: content for name, content in _contents(sample).items()}
    if taken := [path for path in contents if os.path.lexists(path)]:
        raise InputError(*(f"{p}: already exists. Move it, or name another folder." for p in taken))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            with path.open("xb") as file:
                file.write(content)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror}). Name another folder."
        ) from None
    return folder / "scenario.toml"


def _contents(sample: bool) -> dict[str, bytes]:
    here = files(__name__)
    if not sample:
        return {name: (here / name).read_bytes() for name in ("scenario.toml", "profiles.csv")}
    from twin.api.init.sample import sample_series

    return {
        "scenario.toml": (here / "sample.toml").read_bytes(),
        "feeder.m": (here / "feeder.m").read_bytes(),
        **sample_series(),
    }
