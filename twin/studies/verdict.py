"""A study's answer in at most three sentences, and the cautions that go with it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from twin.analysis.remarks import counted, listed
from twin.studies.ranking import NOTICEABLE, Candidate, beats, ranked, ties
from twin.studies.statistics import JUDGED, NOISE, called, paired

MOST_SENTENCES = 3


class Verdict(NamedTuple):
    """Who did best, by how much against no control, and one caveat; then all other cautions."""

    answer: list[str]
    cautions: list[str]


def judge(candidates: Sequence[Candidate], unit: str) -> Verdict:
    """The verdict on candidates that share their weather and objective.

    `unit` says what one sample is: a "day" or a "draw".
    """
    order = ranked(candidates)
    if not order:
        opening = "There is nothing to rank: no scheme that can be deployed has complete totals."
        return _shortened([opening], list(_exclusions(candidates)), [])
    best = order[0]
    tied = [one for one in order[1:] if ties(one, best)]
    rivals = [one for one in order[1:] if one not in tied]
    # Control that gains nothing is no winner.
    uncontrolled = [one for one in (best, *tied) if one.is_baseline]
    if uncontrolled and not all(one.is_baseline for one in order):
        best = uncontrolled[0]
        opening = _nothing_gained(best, [one for one in order if ties(one, best)])
    else:
        opening = _winner(best, tied, alone=len(order) == 1)
    if unranked := [one.name for one in candidates if not one.complete and not one.yardstick]:
        opening += f"; not ranked, for failed or incomplete runs: {listed(unranked)}"
    sentences = [f"{opening}."]
    if not best.is_baseline:
        sentences.append(against_no_control(best))
    caveats = [
        *_objective_disagrees(best, rivals),
        *_cost_only_schedules(order),
        *_reliability(best),
        *_not_told_apart(best, rivals, unit),
        *_cheaper(best, rivals),
        *_no_interval(best, rivals, unit),
    ]
    cautions = list(_exclusions([one for one in candidates if one.yardstick]))
    if unit == "day" and rivals and len(best.samples) > 1 and not best.same_weather:
        cautions.append("Days in a row can be correlated, which makes the intervals too narrow.")
    return _shortened(sentences, caveats, cautions)


def judge_apart(reason: str, points: Sequence[Sequence[Candidate]]) -> Verdict:
    """The verdict on points of a sweep that cannot be ranked against each other, for `reason`."""
    sentences = [reason]
    everyone = [one for point in points for one in point]
    orders = [ranked(point) for point in points]
    winners = [order[0] for order in orders if len(order) > 1]
    if len(winners) == len(points) and len({one.scheme for one in winners}) == 1:
        sentences.append(f"{called(winners[0].scheme)} does best at every point.")
    elif winners:
        sentences.append(f"Point by point, the best are {_names(winners)}.")
    caveats = list(_exclusions([one for one in everyone if not one.yardstick]))
    least = cheapest(everyone)
    if least is not None:
        caveats.insert(0, against_no_control(least, f"The cheapest setting, {least.name},"))
    caveats += _cost_only_schedules(ranked(everyone))
    cautions = list(_exclusions([one for one in everyone if one.yardstick]))
    return _shortened(sentences, caveats, cautions)


def cheapest(candidates: Sequence[Candidate]) -> Candidate | None:
    """The controlled candidate with the lowest adjusted cost, if any can be ranked."""
    controlled = [one for one in ranked(candidates) if not one.is_baseline]
    return min(controlled, key=lambda one: one.cost, default=None)


def against_no_control(best: Candidate, subject: str = "It") -> str:
    """One sentence on what `best` changes in money, voltage deviation and broken limits."""
    base = best.baseline
    if base is None:
        return (
            f"{subject} is not measured against no control, as the study has no complete run of "
            "`none`."
        )
    extra = best.cost - base.cost
    if abs(extra) <= NOISE * abs(base.cost):
        money = "has the same adjusted cost as no control"
    elif extra > 0:
        money = f"costs more than no control, by {_amount(extra, base)} in adjusted cost"
    else:
        money = f"saves {_amount(extra, base)} in adjusted cost against no control"
    parts = [f"{money} {best.period}"]
    change = best.deviation - base.deviation
    if base.deviation > 0 and abs(change) > NOTICEABLE * base.deviation:
        way = "raises" if change > 0 else "lowers"
        parts.append(f"{way} voltage deviation by {_percent(change / base.deviation)}")
    if base.faults and not best.faults:
        parts.append(f"avoids the {base.faults} of no control")
    elif base.faults or best.faults:
        parts.append(f"has {best.faults} where no control has {base.faults or 'none'}")
    return f"{subject} {listed(parts)}."


def _shortened(sentences: list[str], caveats: list[str], cautions: list[str]) -> Verdict:
    """The weightiest caveats come first, and those that find no room become cautions."""
    room = MOST_SENTENCES - len(sentences)
    return Verdict([*sentences, *caveats[:room]], [*caveats[room:], *cautions])


def _winner(best: Candidate, tied: list[Candidate], alone: bool) -> str:
    if alone:
        return f"There is nothing to rank but {best.name}, which {_limits(best)}"
    base = best.baseline
    if base is not None and not best.is_baseline and ranked([best, base])[0] is base:
        return f"{best.name} is the best setting, but no control does better"
    if tied:
        names = _names([best, *tied])
        return f"{names} tie for best, and each {_limits(best)}"
    if best.faults:
        return f"{best.name} does best, although it {_limits(best)}"
    return f"{best.name} does best, and {_limits(best)}"


def _names(candidates: Sequence[Candidate]) -> str:
    """As "Schemes 1, 2 and 3" if all are the paper's, or else each by its own name."""
    if len(candidates) > 1 and all(one.name == f"Scheme {one.scheme}" for one in candidates):
        return f"Schemes {listed(sorted(one.scheme for one in candidates))}"
    return listed([one.name for one in candidates])


def _nothing_gained(baseline: Candidate, tied: list[Candidate]) -> str:
    text = f"No scheme does better than no control, which {_limits(baseline)}"
    if others := [one for one in tied if not one.is_baseline]:
        text += f"; {_names(others)} only {'ties' if len(others) == 1 else 'tie'} with it"
    return text


def _limits(candidate: Candidate) -> str:
    if candidate.faults:
        return f"has {candidate.faults}"
    if candidate.unrated:
        return "keeps every voltage limit (the branches are unrated)"
    return "keeps every limit"


def _objective_disagrees(best: Candidate, rivals: list[Candidate]) -> Iterator[str]:
    """Why the lowest objective is not the best."""
    lower = [one for one in rivals if best.objective - one.objective > NOISE * abs(best.objective)]
    if not lower:
        return
    first = min(lower, key=lambda one: one.objective)
    names = _names([one for one in lower if ties(one, first)])
    if first.breaches > best.breaches:
        yield f"The objective is lower under {names}, but at the price of {first.faults}."
        return
    winner = next((one for one in (best, *rivals) if beats(one, first)), None)
    if winner is None:
        return
    if first.weighs_networks_apart:
        opening = (
            f"The paper's objective ranks {names} first because it scales each network by its own "
            'size (control.normalise = "network"), and so rewards shifting cost to the larger one'
        )
    else:
        opening = (
            f"The objective ranks {names} first because it scales each day by that day's own "
            "cost and voltage deviation"
        )
    extra = first.cost - winner.cost
    if extra > NOTICEABLE * abs(winner.cost):
        total = f"adjusted cost is {_amount(extra, winner)} higher"
    else:
        total = "neither adjusted cost nor voltage deviation is lower"
    yield f"{opening}, although over all networks {total} than under {winner.name}."


def _cost_only_schedules(order: list[Candidate]) -> Iterator[str]:
    """Schemes 1 to 4 can trade much voltage deviation for a little money in their problem P0."""
    losers = [
        one
        for one in order
        if one.scheduled_for_cost
        and one.baseline is not None
        and one.breaches >= one.baseline.breaches
        and one.deviation > (1 + NOTICEABLE) * one.baseline.deviation
        and one.objective - one.baseline.objective > NOTICEABLE * abs(one.baseline.objective)
    ]
    if losers:
        devices = dict.fromkeys(name for one in losers for name in one.scheduled_for_cost)
        yield (
            f"{_names(losers)} {'loses' if len(losers) == 1 else 'lose'} to "
            f"no control on voltage deviation, because the day-ahead problem P0, which schedules "
            f"{listed(list(devices))}, minimises cost alone."
        )


def _reliability(best: Candidate) -> Iterator[str]:
    if best.fallback_steps:
        steps = counted(best.fallback_steps, "step")
        yield f"The controller of {best.name} fell back in {steps}."
    yield from best.warnings


def _not_told_apart(best: Candidate, rivals: list[Candidate], unit: str) -> Iterator[str]:
    if len(best.samples) < 2 or best.same_weather:
        return
    close = [
        one.name
        for one in rivals
        if one.breaches <= best.breaches
        and not paired(best.samples[JUDGED], one.samples[JUDGED])["told_apart"]
    ]
    if close:
        yield (
            f"Over {counted(len(best.samples), unit)}, {best.name} cannot be told apart from "
            f"{listed(close)}: the 95 % interval of the difference in the objective includes zero."
        )


def _cheaper(best: Candidate, rivals: list[Candidate]) -> Iterator[str]:
    """No control is left out, since the second sentence has its cost."""
    sound = [one for one in rivals if one.breaches <= best.breaches and not one.is_baseline]
    rival = min(sound, key=lambda one: one.cost, default=best)
    if best.cost - rival.cost > NOTICEABLE * abs(best.cost):
        drawback = "voltage deviation" if rival.deviation > best.deviation else "broken limits"
        yield (
            f"{rival.name} is cheaper by {_amount(best.cost - rival.cost, best)} in adjusted "
            f"cost, but has more {drawback}."
        )


def _no_interval(best: Candidate, rivals: list[Candidate], unit: str) -> Iterator[str]:
    if not rivals:
        return
    if len(best.samples) < 2:
        advice = "run more days, or add --runs N" if unit == "day" else "raise --runs"
        yield f"One {unit} gives no interval, so other weather may rank them otherwise: {advice}."
    elif best.same_weather:
        yield (
            f"Every {unit} has the same weather, so other weather may rank them otherwise: use "
            "series with dates, or --runs N with `error` models."
        )


def _exclusions(candidates: Sequence[Candidate]) -> Iterator[str]:
    if partial := [one.name for one in candidates if not one.complete]:
        yield f"Not ranked, for failed or incomplete runs: {listed(partial)}."
    for scheme in dict.fromkeys(one.scheme for one in candidates if one.yardstick):
        yield f"{scheme} is not ranked: it is a yardstick with foresight, and cannot be deployed."


def _amount(change: float, base: Candidate) -> str:
    """The size of a change in money, with its share of a base that is a cost and no income."""
    size = abs(change)
    text = f"{size:,.1f}" if size >= 10 else f"{size:.3g}"
    text += f" {base.currency}" if base.currency else ""
    return f"{text} ({_percent(size / base.cost)})" if base.cost > 0 else text


def _percent(share: float) -> str:
    size = 100 * abs(share)
    return f"{size:,.1f} %" if size >= 0.1 else f"{size:.1g} %"
