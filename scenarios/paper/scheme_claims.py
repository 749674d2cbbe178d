"""What the paper says of Schemes 1 to 4."""

from collections.abc import Iterator, Sequence

from . import published
from .claim import Claim, listed, spread
from .closed_loops import Comparison
from .findings import Case

_FIXED = ("1", "2", "3")
_DISTINCT = 1e-4
"""The least relative difference that counts as one, well above the solver's accuracy."""
_FAR_SMALLER = 0.75


def scheme_claims(case: Case) -> Iterator[Claim]:
    """The claims that compare Schemes 1 to 4 on one case."""
    yield _only_four_saves(case)
    yield _order_of_fixed(case.schemes)
    yield _far_smaller_deviation(case)
    yield four_is_best("VII", case, ("2", "3"), "the stochastic and robust schemes")
    moved = [case.schemes[scheme].moved_mwh for scheme in (*_FIXED, "4")]
    yield Claim(
        "Fig. 10",
        "Schemes 1 to 3 transfer much the same power, and more than Scheme 4.",
        "The energy through the converter is within 10% among them, and more than Scheme 4's.",
        spread(moved[:3]) <= 0.1 and _below(moved[3], min(moved[:3])),
        f"Schemes 1 to 4 move {listed(moved, '.2f')} MWh.",
    )
    yield _direction(case.schemes)
    yield _arbitrage(case.schemes)


def four_is_best(source: str, case: Case, others: Sequence[str], called: str) -> Claim:
    """The claim that Scheme 4 does better than the schemes `others`."""
    holds = _beats(case.schemes, others)
    why = ""
    if holds != _beats(case.pooled, others):
        why = "That depends on the normalisers. With the networks pooled, "
        why += _gaps(case.pooled, others)
    elif not holds and all(
        _below(case.schemes[s].objective, case.schemes["4"].objective) for s in others
    ):
        objectives = [case.schemes[scheme].objective for scheme in ("4", *others)]
        why = (
            "Scheme 4 is also behind on the objective that they all minimise: "
            f"{objectives[0]:.4f} against {listed(objectives[1:], '.4f')}."
        )
    ours = case.schemes["4"].total_cost
    idle = case.schemes["none"].total_cost
    if _below(idle, ours):
        why = f"{why} It costs {ours / idle - 1:.2%} more than no control.".lstrip()
    return Claim(
        source,
        f"Scheme 4 does better than {called}.",
        f"Its cost and its voltage deviation are both lower, by more than {_DISTINCT:.2%}.",
        holds,
        _gaps(case.schemes, others).capitalize(),
        why,
    )


def _only_four_saves(case: Case) -> Claim:
    def saving(schemes: Comparison) -> list[str]:
        idle = schemes["none"].total_cost
        return [s for s in (*_FIXED, "4") if _below(schemes[s].total_cost, idle)]

    def changes(schemes: Comparison) -> str:
        idle = schemes["none"].total_cost
        return listed((schemes[s].total_cost / idle - 1 for s in (*_FIXED, "4")), "+.2%")

    why = ""
    if saving(case.schemes) == ["4"] and {*_FIXED} <= {*saving(case.pooled)}:
        why = (
            "Schemes 1 to 3 fail to save only because equation (26) values a dollar differently in "
            f"each network. With the networks pooled, the changes are {changes(case.pooled)}."
        )
    return Claim(
        "Table V",
        "Only Scheme 4 lowers the cost.",
        f"It alone is cheaper than no control, by more than {_DISTINCT:.2%}.",
        saving(case.schemes) == ["4"],
        f"Schemes 1 to 4 change the cost by {changes(case.schemes)}.",
        why,
    )


def _order_of_fixed(schemes: Comparison) -> Claim:
    costs = [schemes[scheme].total_cost for scheme in _FIXED]
    holds = _below(costs[0], costs[1]) and _below(costs[1], costs[2])
    why = ""
    if not holds and spread(costs) < 10 * _DISTINCT:
        why = f"The three all but coincide: their costs lie within {spread(costs):.3%}."
        prices = [(schemes[s].charge_price, schemes[s].discharge_price) for s in _FIXED]
        if all(None not in each and spread(each) < 0.01 for each in zip(*prices, strict=True)):
            why += " Each has the first battery buy and sell at the same mean prices, to 1%."
    return Claim(
        "Table V",
        "Of Schemes 1 to 3, the first is the cheapest and the third the dearest.",
        f"Each costs more than the one before, by more than {_DISTINCT:.2%}.",
        holds,
        f"They cost {listed(costs, ',.1f')}.",
        why,
    )


def _far_smaller_deviation(case: Case) -> Claim:
    own, pooled = (
        schemes["4"].total_deviation / min(schemes[s].total_deviation for s in _FIXED)
        for schemes in (case.schemes, case.pooled)
    )
    return Claim(
        "Table V",
        "Scheme 4's voltage deviation is far smaller than the others'.",
        f"It is at most {_FAR_SMALLER:.0%} of the least of Schemes 1 to 3.",
        own <= _FAR_SMALLER,
        f"It is {own:.0%}.",
        f"That depends on the normalisers. With the networks pooled it is {pooled:.0%}."
        if (own <= _FAR_SMALLER) != (pooled <= _FAR_SMALLER)
        else "",
    )


def _direction(schemes: Comparison) -> Claim:
    sent = [schemes[scheme].sent_mwh for scheme in (*_FIXED, "4")]
    rises = [published.COST[s]["N1"] > published.COST["none"]["N1"] for s in (*_FIXED, "4")]
    return Claim(
        "Fig. 10",
        "Unlike the others, Scheme 4 sends power from Network 1 to Network 2.",
        "Over the day, Network 1 sends energy under Scheme 4 and receives it under the others.",
        sent[3] > 0 > max(sent[:3]),
        f"Under Schemes 1 to 4 it sends {listed(sent, '+.2f')} MWh.",
        "The direction is the reverse here, and the paper's Table V points the same way: "
        "Network 1 pays more than with no control under Schemes 1 to 3, and less under Scheme 4."
        if min(sent[:3]) > 0 > sent[3] and rises == [True, True, True, False]
        else "",
    )


def _arbitrage(schemes: Comparison) -> Claim:
    outcomes = [schemes[scheme] for scheme in (*_FIXED, "4")]
    margins = [
        one.discharge_price - one.charge_price
        for one in outcomes
        if one.discharge_price is not None and one.charge_price is not None
    ]
    cycles = len(margins) == len(outcomes)
    return Claim(
        "Fig. 11",
        "The first battery charges when power is cheap, and discharges when it is dear.",
        "Under each scheme its mean price is higher when it discharges than when it charges.",
        cycles and min(margins) > 0,
        f"Under Schemes 1 to 4 the difference is {listed(margins, '+.1f')} a MWh."
        if cycles
        else f"It both charges and discharges under only {len(margins)} of the four.",
    )


def _below(value: float, other: float) -> bool:
    return value < other - _DISTINCT * abs(other)


def _beats(schemes: Comparison, others: Sequence[str]) -> bool:
    ours = schemes["4"]
    return all(
        _below(ours.total_cost, schemes[s].total_cost)
        and _below(ours.total_deviation, schemes[s].total_deviation)
        for s in others
    )


def _gaps(schemes: Comparison, others: Sequence[str]) -> str:
    cost = schemes["4"].total_cost / min(schemes[s].total_cost for s in others) - 1
    deviation = schemes["4"].total_deviation / min(schemes[s].total_deviation for s in others) - 1
    return f"against the best of them, its cost is {cost:+.2%} and its deviation {deviation:+.1%}."
