"""What the paper says of the number of scenarios and of bins."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from statistics import fmean

from .claim import Claim, spread
from .closed_loops import Outcome, Setting

_TREND = 0.75
"""The share of the pairs that must go one way. Chance gives a half."""
_CLOSE_COST = 0.01
_CLOSE_DEVIATION = 0.05
_MORE_SCENARIOS = "at the same scenarios a bin, more scenarios"
_MORE_BINS = "at the same scenarios, more bins"

Figure = Callable[[Outcome], float | None]


def sweep_claims(sweep: Sequence[Setting]) -> Iterator[Claim]:
    """The claims on how results change with the number of scenarios and bins."""
    costs = spread(s.outcome.total_cost for s in sweep)
    deviations = spread(s.outcome.total_deviation for s in sweep)
    yield Claim(
        "Figs. 4, 5",
        "All the settings give much the same result.",
        f"Costs lie within {_CLOSE_COST:.0%} and deviations within {_CLOSE_DEVIATION:.0%}.",
        costs <= _CLOSE_COST and deviations <= _CLOSE_DEVIATION,
        f"They lie within {costs:.2%} and {deviations:.2%}.",
    )
    yield _both_ways(
        sweep,
        "Fig. 4",
        "More scenarios and more bins do not lower the cost.",
        f"Along each axis, fewer than {_TREND:.0%} of the pairs of settings get cheaper.",
        lambda outcome: -outcome.total_cost,
        lambda shares: max(shares) < _TREND,
        _slight("cost", costs, _CLOSE_COST),
    )
    yield _both_ways(
        sweep,
        "Fig. 5",
        "Fewer scenarios and fewer bins give a smaller voltage deviation.",
        f"Along each axis, it grows in at least {_TREND:.0%} of the pairs of settings.",
        lambda outcome: outcome.total_deviation,
        lambda shares: min(shares) >= _TREND,
        _slight("deviation", deviations, _CLOSE_DEVIATION),
    )
    yield _narrower(sweep, "Figs. 8, 9 (a, b)", _MORE_SCENARIOS, _along_scenarios(sweep))
    yield _narrower(sweep, "Figs. 8, 9 (c, d)", _MORE_BINS, _along_bins(sweep))
    yield _slower(sweep)


def mean_seconds(sweep: Sequence[Setting]) -> dict[int, float]:
    """The day-ahead stage's time, by the number of scenarios."""
    counts = sorted({s.scenarios for s in sweep})
    return {n: fmean(s.outcome.day_ahead_s for s in sweep if s.scenarios == n) for n in counts}


Pairs = list[tuple[Outcome, Outcome]]
"""Two settings that differ along one axis, the smaller first."""


def _along_scenarios(sweep: Sequence[Setting]) -> Pairs:
    pairs = combinations(sorted(sweep, key=lambda s: s.scenarios), 2)
    return [(a.outcome, b.outcome) for a, b in pairs if a.per_bin == b.per_bin]


def _along_bins(sweep: Sequence[Setting]) -> Pairs:
    distinct = {(s.scenarios, s.bins): s.outcome for s in sweep}
    pairs = combinations(sorted(distinct), 2)
    return [(distinct[a], distinct[b]) for a, b in pairs if a[0] == b[0]]


def _rising(pairs: Pairs, figure: Figure) -> float:
    return fmean((figure(b) or 0.0) > (figure(a) or 0.0) for a, b in pairs) if pairs else 0.0


def _both_ways(
    sweep: Sequence[Setting],
    source: str,
    statement: str,
    criterion: str,
    figure: Figure,
    judge: Callable[[list[float]], bool],
    if_not: str,
) -> Claim:
    axes = _along_scenarios(sweep), _along_bins(sweep)
    if not all(axes):
        return Claim(source, statement, criterion, None, "There are too few settings.")
    shares = [_rising(pairs, figure) for pairs in axes]
    evidence = f"That happens in {shares[0]:.0%} with more scenarios, and {shares[1]:.0%} with "
    holds = judge(shares)
    return Claim(
        source, statement, criterion, holds, evidence + "more bins.", "" if holds else if_not
    )


def _slight(what: str, found: float, close: float) -> str:
    return f"Little is at stake: the {what} moves by {found:.2%} in all." if found <= close else ""


def _narrower(sweep: Sequence[Setting], source: str, change: str, pairs: Pairs) -> Claim:
    statement = f"{change.capitalize()} make the ranges narrower."
    criterion = (
        f"The mean width of the applied range falls in at least {_TREND:.0%} of the pairs of "
        "settings, for the converter and for the first battery."
    )
    if not pairs:
        return Claim(source, statement, criterion, None, "There are too few settings.")
    backwards = [(b, a) for a, b in pairs]
    power = _rising(backwards, lambda outcome: outcome.power_range_mw)
    charge = _rising(backwards, lambda outcome: outcome.soc_range)
    why = ""
    if power >= _TREND > charge:
        widths = [s.outcome.soc_range or 0.0 for s in sweep]
        why = (
            "It holds for the converter alone. The battery's range is from "
            f"{min(widths):.1e} to {max(widths):.1e} of its capacity wide."
        )
    evidence = f"It falls in {power:.0%} for the converter, and {charge:.0%} for the battery."
    return Claim(source, statement, criterion, min(power, charge) >= _TREND, evidence, why)


def _slower(sweep: Sequence[Setting]) -> Claim:
    seconds = mean_seconds(sweep)
    few = min(seconds)
    many = max(seconds)
    return Claim(
        "VI-C-2",
        "The day-ahead stage takes markedly longer with more scenarios.",
        "The most scenarios take at least twice as long as the fewest.",
        seconds[many] >= 2 * seconds[few] if many > few else None,
        f"{many:,} take {seconds[many]:.1f} s, and {few:,} take {seconds[few]:.1f} s.",
    )
