"""Our figures beside the paper's, as Markdown tables."""

from collections.abc import Iterable, Sequence

from . import published
from .accuracy import Accuracy
from .claim import Claim
from .closed_loops import Comparison, Outcome, Setting
from .findings import Case
from .sweep_claims import mean_seconds

_NO_CAUSE = "The figures here show no cause."


def claims(each: Sequence[Claim]) -> str:
    """Each claim with its verdict, criterion and evidence."""
    return _table(
        ["where", "the paper's claim", "verdict", "criterion", "found"],
        (
            [
                c.source,
                c.statement,
                f"**{c.verdict}**",
                c.criterion,
                f"{c.evidence} {c.explanation or (_NO_CAUSE if c.holds is False else '')}",
            ]
            for c in each
        ),
        labels=5,
    )


def errors(accuracy: Accuracy, with_paper: bool) -> str:
    """Table III: the equivalent model's average and maximum errors."""
    rows = []
    for quantity, networks in accuracy.once.items():
        for k, figure in enumerate(("average", "maximum")):
            for name in networks:
                paper = [f"{published.ERRORS[quantity][name][k]:.1e}"] if with_paper else []
                checks = accuracy.once[quantity][name], accuracy.relinearised[quantity][name]
                ours = [f"{getattr(check, f'{figure}_error'):.1e}" for check in checks]
                rows.append([f"{quantity}, {figure}", name, *paper, *ours])
    header = ["error, pu", "network", *["paper"] * with_paper, "linearised once", "relinearised"]
    return _table(header, rows, labels=2)


def violations(accuracy: Accuracy, with_paper: bool) -> str:
    """Table IV: the limits that are broken with and without the model's own limits."""
    rows = []
    for label, model, checks in [
        ("A, linearised once", "A", accuracy.once),
        ("A", "A", accuracy.relinearised),
        ("N", "N", accuracy.unlimited),
        ("N, capacitors off", None, accuracy.bare),
    ]:
        for name, voltage in checks["voltage"].items():
            current = checks["current"][name]
            cells = []
            for quantity, check in (("voltage", voltage), ("current", current)):
                paper = (
                    published.VIOLATIONS[model][quantity][name] if model and with_paper else None
                )
                cells.append(_beside(check.violated_percent, paper, ".4g"))
            span = f"{voltage.lowest:.4f} to {voltage.highest:.4f}"
            rows.append([label, name, *cells, span, f"{current.highest:.0%}"])
    header = ["model", "network", "voltage, %", "current, %", "voltages, pu", "highest loading"]
    return _table(header, rows, labels=2)


def detailed_model(case: Case) -> str:
    """The equivalent model against the detailed model, on P1."""
    papers = {
        "equivalent": ("equivalent", published.COMPLEXITY["case1"]["P1"][2]),
        "admm": ("detailed, by ADMM", published.DETAILED_SECONDS),
        "detailed": ("detailed, in one piece", None),
    }
    rows = [
        [
            label,
            _beside(effort.seconds, paper, ".3g"),
            f"{effort.rounds:.1f}",
            f"{effort.import_mwh:.4f}",
            f"{effort.detailed_share:.0%}",
        ]
        for key, (label, paper) in papers.items()
        for effort in [case.efforts["P1"][key]]
    ]
    header = ["model", "seconds a scenario", "rounds", "MWh bought", "ended on the detailed model"]
    return _table(header, rows)


def schemes(comparison: Comparison, with_paper: bool, only: Sequence[str] | None = None) -> str:
    """Table V: each scheme's cost and voltage deviation by network."""
    networks = list(comparison["none"].cost)
    rows = []
    for scheme in only or comparison:
        one = comparison[scheme]
        cells = []
        for ours, paper, form in [
            (one.cost, published.COST[scheme], ",.0f"),
            (one.deviation, published.DEVIATION[scheme], ".2f"),
        ]:
            cells += [_beside(ours[n], paper[n] if with_paper else None, form) for n in networks]
            total = sum(paper.values()) if with_paper else None
            cells.append(_beside(sum(ours.values()), total, form))
        rows.append([f"`{scheme}`", *cells, str(one.violations), str(one.fallback_steps)])
    return _table(["scheme", *_figures(networks), "violations", "fallback steps"], rows)


def gaps(comparison: Comparison) -> str:
    """Each figure of Table V, as a share above or below the paper's. The fitted row is left out."""
    networks = list(comparison["none"].cost)
    rows = []
    for scheme, one in comparison.items():
        cells = []
        for ours, paper in [(one.cost, published.COST), (one.deviation, published.DEVIATION)]:
            cells += [ours[name] / paper[scheme][name] for name in networks]
            cells.append(sum(ours.values()) / sum(paper[scheme].values()))
        if scheme != "none":
            rows.append([f"`{scheme}`", *(f"{cell - 1:+.1%}" for cell in cells)])
    return _table(["scheme", *_figures(networks)], rows)


def _figures(networks: Sequence[str]) -> list[str]:
    return [f"{what}, {n}" for what in ("cost", "deviation") for n in (*networks, "sum")]


def sweep_results(sweep: Sequence[Setting]) -> str:
    """Cost and voltage deviation at each point of the sweep."""
    return _grid(sweep, "{0.total_cost:,.1f} / {0.total_deviation:.2f}")


def sweep_widths(sweep: Sequence[Setting]) -> str:
    """The width of the operating ranges at each point of the sweep."""
    return _grid(sweep, "{0.power_range_mw:.1e} / {0.soc_range:.1e}")


def sweep_times(sweep: Sequence[Setting], with_paper: bool) -> str:
    """The time of the day-ahead stage, by the number of scenarios."""
    rows = [
        [f"{n:,}", f"{seconds:.1f}", *([f"{published.SWEEP_SECONDS[n]:,}"] if with_paper else [])]
        for n, seconds in mean_seconds(sweep).items()
    ]
    return _table(["scenarios", "day-ahead stage, s", *["paper, s"] * with_paper], rows)


def complexity(case: Case, name: str) -> str:
    """The constraints, variables and solve time of each problem."""
    rows = []
    for problem, (constraints, variables, seconds) in published.COMPLEXITY[name].items():
        rows.append([problem, "the paper's", f"{constraints:,}", f"{variables:,}", f"{seconds:g}"])
        for model in ("equivalent", "detailed"):
            one = case.efforts[problem][model]
            rows.append(["", model, f"{one.rows:,}", f"{one.variables:,}", f"{one.seconds:.3g}"])
    rows.append(["", "equivalent, by ADMM in the run", "", "", f"{case.schemes['4'].step_s:.3g}"])
    rows.append(["P1 and P2", "equivalent, in batches", "", "", f"{case.batched_seconds:.3g}"])
    return _table(["problem", "model", "constraints", "variables", "seconds"], rows, labels=2)


def _grid(sweep: Sequence[Setting], form: str) -> str:
    lines: dict[int, dict[int, Outcome]] = {}
    for setting in sweep:
        lines.setdefault(setting.scenarios, {})[setting.per_bin] = setting.outcome
    header = ["scenarios, N", *(f"N/{k} bins" for k in lines[sweep[0].scenarios])]
    return _table(header, ([f"{n:,}", *map(form.format, r.values())] for n, r in lines.items()))


def _beside(ours: float, paper: float | None, form: str) -> str:
    return format(ours, form) + ("" if paper is None else f" ({paper:{form}})")


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> str:
    """All but the first `labels` columns hold numbers."""
    rule = ["---" if k < labels else "---:" for k in range(len(header))]
    return "\n".join(f"| {' | '.join(map(str.strip, row))} |" for row in [header, rule, *rows])
