"""The paper's own figures. Nothing is computed from them but comparisons."""

DOI = "doi:10.35833/MPCE.2022.000303"

SCENARIOS = 1500
"""Behind Table V, with half as many bins."""
MODEL_SCENARIOS = 1000
"""Behind the equivalent model's averages."""
SWEEP_SCENARIOS = (200, 500, 1000, 1500, 2000, 3000)
SWEEP_SCENARIOS_PER_BIN = (2, 20, 50, 100)
SWEEP_SECONDS = dict(zip(SWEEP_SCENARIOS, (2008, 7051, 11345, 15688, 20035, 28723), strict=True))

ERRORS = {
    "voltage": {"N1": (0.0006, 0.01196), "N2": (0.009, 0.01966)},
    "current": {"N1": (0.003582, 0.04219), "N2": (0.006195, 0.09042)},
}
"""Table III: the average and the maximum."""

VIOLATIONS = {
    "A": {"voltage": {"N1": 0, "N2": 0}, "current": {"N1": 0, "N2": 0}},
    "N": {"voltage": {"N1": 0, "N2": 100}, "current": {"N1": 0, "N2": 0}},
}
"""Table IV, in per cent of the scenarios."""

DETAILED_SECONDS = 14.0
"""Section VI-B-3: P1 on the detailed model by ADMM, for one scenario."""

COST: dict[str, dict[str, float]] = {
    "none": {"N1": 8637, "N2": 4625},
    "1": {"N1": 12308, "N2": 2567},
    "2": {"N1": 12410, "N2": 2706},
    "3": {"N1": 12410, "N2": 2723},
    "4": {"N1": 8212, "N2": 5019},
}
DEVIATION = {
    "none": {"N1": 52.816, "N2": 24.099},
    "1": {"N1": 51.312, "N2": 11.287},
    "2": {"N1": 50.900, "N2": 12.595},
    "3": {"N1": 52.609, "N2": 11.766},
    "4": {"N1": 25.005, "N2": 13.668},
}
"""Table V."""

COMPLEXITY = {
    "case1": {"P1": (9792, 3600, 1.24), "P2": (31774, 15864, 9.89), "P3": (1481, 744, 5.42)},
    "case2": {"P1": (15840, 5784, 2.35), "P2": (51924, 25926, 12.52), "P3": (2396, 1060, 10.38)},
}
"""Table VI: constraints, variables and seconds."""

FIGURES = {
    "errors": ERRORS,
    "violated_percent": VIOLATIONS,
    "detailed_seconds": DETAILED_SECONDS,
    "sweep_seconds": SWEEP_SECONDS,
    "cost": COST,
    "deviation": DEVIATION,
    "complexity": COMPLEXITY,
}
