"""How a series file was read."""

from pathlib import Path
from typing import Any

import pandas as pd


def inspect_series(path: Path, **keys: Any) -> dict[str, Any]:
    """Describe a series file."""
    return {"file": str(path), "columns": {name: {} for name in pd.read_csv(path)}}
