"""The architecture page says what import-linter checks."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_diagram_has_the_contracts_layers_in_order():
    tools = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]
    layers = tools["importlinter"]["contracts"][1]["layers"]
    kernel = (ROOT / "docs/architecture.md").read_text("utf-8").partition("direction TB")[2]
    boxes = re.findall(r'\["([\w, ]+)"\]', kernel)
    assert [box.split(", ") for box in boxes] == [re.split(" [|:] ", layer) for layer in layers]
