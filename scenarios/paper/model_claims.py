"""What the paper says of its models: their errors, their limits and their speed."""

from collections.abc import Iterator

from . import published
from .accuracy import Accuracy, Checks
from .claim import Claim, spread
from .findings import Case

_LEAST_MOVE = 1e-3
_SAME_ENERGY = 1e-3


def accuracy_claims(accuracy: Accuracy) -> Iterator[Claim]:
    """The claims on the equivalent model's errors and violations."""
    yield small_errors("Table III", accuracy)
    voltage, current = (_worst(accuracy.once, q, "average_error") for q in ("voltage", "current"))
    yield Claim(
        "Table III",
        "The average errors are of the order of 1e-4 in voltage and 1e-3 in current.",
        "Linearised once, they are below 1e-3 and 1e-2 pu in every network.",
        _if_moved(accuracy, voltage < 1e-3 and current < 1e-2),
        f"They are at most {voltage:.1e} and {current:.1e} pu.",
        _idle(accuracy),
    )
    yield no_violations("Table IV", accuracy)
    yield _limits_needed(accuracy)
    percent, highest = (
        _worst(accuracy.unlimited, "current", field) for field in ("violated_percent", "highest")
    )
    yield Claim(
        "Table IV",
        "Even without its limits (Model N), the model overloads no branch.",
        "No scenario passes an assumed rating.",
        percent == 0,
        f"{percent:g}% do, and the highest loading is {highest:.0%}.",
    )


def small_errors(source: str, accuracy: Accuracy) -> Claim:
    """The claim that the equivalent model's errors stay below 0.1."""
    voltage, current = (_worst(accuracy.once, q, "maximum_error") for q in ("voltage", "current"))
    return Claim(
        source,
        "The equivalent model's errors stay below 0.1.",
        "Linearised once, no error of voltage or current reaches 0.1 pu.",
        _if_moved(accuracy, max(voltage, current) < 0.1),
        f"The largest are {voltage:.1e} pu in voltage and {current:.1e} pu in current.",
        _idle(accuracy),
    )


def no_violations(source: str, accuracy: Accuracy) -> Claim:
    """The claim that the model with its limits, Model A, breaks none on the AC power flow."""
    percents = [_violated(checks) for checks in (accuracy.once, accuracy.relinearised)]
    unneeded = not any(percents) and _violated(accuracy.unlimited) == 0
    return Claim(
        source,
        "With its limits (Model A), the model breaks none in any scenario.",
        "No scenario's AC flow passes a limit by 1e-4 pu, linearised once or relinearised.",
        not any(percents),
        f"In the worst network {percents[0]:g}% and {percents[1]:g}% do.",
        "This says little of the limits, since Model N breaks none either." if unneeded else "",
    )


def _limits_needed(accuracy: Accuracy) -> Claim:
    percent = _worst(accuracy.unlimited, "voltage", "violated_percent")
    why = ""
    clear, bare = (
        min(check.clearance for check in checks["voltage"].values())
        for checks in (accuracy.unlimited, accuracy.bare)
    )
    if clear > 0:
        why = f"The least-energy answer keeps {clear:.3f} pu clear of the voltage limits unasked. "
        why += (
            f"Even with the capacitors off it keeps {bare:.3f} pu clear."
            if bare > 0
            else f"It needs the capacitors for that: with them off it passes one by {-bare:.3f} pu."
        )
    return Claim(
        "Table IV",
        "Without its limits (Model N), the model breaks a voltage limit in every scenario.",
        "In one network at least, 100% of the scenarios do.",
        percent == 100,
        f"In the worst network {percent:g}% do.",
        why,
    )


def speed_claims(case: Case) -> Iterator[Claim]:
    """The claims on the equivalent model's speed against the detailed model's."""
    quick, central, admm = (case.efforts["P1"][k] for k in ("equivalent", "detailed", "admm"))
    apart = spread([quick.import_mwh, admm.import_mwh])
    yield Claim(
        "VI-B-3",
        "The equivalent model is faster than the detailed model by ADMM, at an acceptable error.",
        f"It takes at most half the time, and buys the same energy to {_SAME_ENERGY:.1%}.",
        2 * quick.seconds <= admm.seconds and apart <= _SAME_ENERGY,
        f"The detailed model takes {admm.seconds / quick.seconds:.1f} times as long (the paper: "
        f"{published.DETAILED_SECONDS / published.COMPLEXITY['case1']['P1'][2]:.1f}), and the "
        f"energies differ by {apart:.4%}.",
        "Much of that comes from solving by network and by step: in one piece, the detailed model "
        f"takes {central.seconds / quick.seconds:.1f} times as long."
        if 2 * central.seconds <= admm.seconds
        else "",
    )
    hours, theirs = (1000 * s / 3600 for s in (admm.seconds, published.DETAILED_SECONDS))
    yield Claim(
        "VI-B-3",
        "The detailed model would need more than 24 hours for 1,000 scenarios.",
        "A thousand times the average by ADMM is more than 24 hours.",
        hours > 24,
        f"It is {hours:.2f} hours.",
        f"If the paper's {published.DETAILED_SECONDS:g} s are for a whole day, they make "
        f"{theirs:.1f} hours."
        if max(hours, theirs) <= 24
        else "",
    )


def effort_claims(case: Case) -> Iterator[Claim]:
    """The claims on the size and solve time of P1 and P2."""
    spatial = case.efforts["P1"]["equivalent"].seconds
    temporal = case.efforts["P2"]
    detailed = temporal["detailed"].seconds
    ours = temporal["equivalent"].seconds
    yield Claim(
        "Table VI",
        "P2 takes clearly longer than P1, because it has the detailed model.",
        "P2 on the detailed model takes at least twice as long as P1 on the equivalent one.",
        detailed >= 2 * spatial,
        f"It takes {detailed / spatial:.1f} times as long.",
        f"On the equivalent model, twin's default, P2 takes {ours / spatial:.1f} times P1's time."
        if 2 * ours <= detailed
        else "",
    )
    step_s = case.schemes["4"].step_s
    yield Claim(
        "Table VI",
        "An intraday step takes far less than its hour.",
        "Under Scheme 4 the average is below 36 s, a hundredth of the hour.",
        step_s < 36,
        f"It is {step_s:.2g} s.",
    )


def _worst(checks: Checks, quantity: str, field: str) -> float:
    return max(getattr(check, field) for check in checks[quantity].values())


def _violated(checks: Checks) -> float:
    return max(_worst(checks, quantity, "violated_percent") for quantity in checks)


def _if_moved(accuracy: Accuracy, holds: bool) -> bool | None:
    return None if _idle(accuracy) else holds


def _idle(accuracy: Accuracy) -> str:
    if accuracy.largest_move >= _LEAST_MOVE:
        return ""
    return (
        f"P1 never asks the converter for {_LEAST_MOVE * 1e3:g} kW or kvar, so the model has no "
        "change to predict."
    )
