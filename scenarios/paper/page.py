"""The page, and what it says of its own making."""

import platform
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

from jinja2 import StrictUndefined, Template

from twin.process.cores import available_cores

from . import day_ahead, published, tables
from .claim import Claim
from .findings import Findings
from .size import Size

MARK = "<!-- Written by `twin reproduce`, which replaces it. -->"
_LIBRARIES = ("sop-twin", "mosaik", "pandapower", "numpy", "scipy", "cvxpy", "clarabel")
_CASES = {"case1": "Case 1", "case2": "the stand-in for Case 2"}


def _hardware() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(x for x in lines if x.startswith("model name")).partition(":")[2].strip()
    cores = available_cores()
    return f"{processor}, {cores} {'core' if cores == 1 else 'cores'}, {platform.system()}"


def _versions() -> dict[str, str]:
    return {"Python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}


@dataclass(frozen=True)
class Making:
    """The command that made the page, and what it took."""

    command: str
    seconds: float
    runs: int
    reused: int
    date: str = field(default_factory=lambda: datetime.now(UTC).date().isoformat())
    hardware: str = field(default_factory=_hardware)
    versions: dict[str, str] = field(default_factory=_versions)


def tallies(claims: Mapping[str, Sequence[Claim]]) -> dict[str, str]:
    """A sentence for each case."""
    sentences = {}
    for case, each in claims.items():
        count = Counter(claim.holds for claim in each)
        parts = [f"On {_CASES[case]}, {count[True]} of {len(each)} claims held."]
        if fragile := sum(bool(claim.holds) and claim.holds_pooled is False for claim in each):
            parts.append(f"Of those, {fragile} failed once the networks were pooled.")
        if count[None]:
            parts.append(f"Of the rest, {count[None]} could not be tested.")
        sentences[case] = " ".join(parts)
    return sentences


def page(
    findings: Findings, claims: Mapping[str, Sequence[Claim]], size: Size, making: Making
) -> str:
    """The reproduction's page, as Markdown."""
    text = (files(__package__) / "page.md.jinja").read_text("utf-8")
    template = Template(
        text, undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    return template.render(
        **vars(findings),
        mark=MARK,
        claims=claims,
        tallies=tallies(claims),
        size=size,
        making=making,
        published=published,
        ratings=day_ahead,
        tables=tables,
    )
