"""Fits a network's model to what its meters read. `mpc` and `twin calibrate` both use it.

With y the readings of one moment, h(θ) the model's flow and J its slopes, Gauss-Newton minimises

    Σ_moments (y − h(θ))ᵀ · C⁻¹ · (y − h(θ))  +  Σ_k (θ_k / prior_k)²

The prior keeps at the file's value what the readings cannot tell. C is what no θ explains:

    C = σ_V² on the voltages  +  σ_S² on the imports  +  σ_load² · J_load · J_loadᵀ

that is, the meters' noise, and each load's straying from its series. The three σ are estimated
along with θ. A meter is suspect if an offset of its own explains the readings far better than any
θ, or if it scatters far more than the others.
"""

from typing import NamedTuple

import numpy as np

from twin.network.conversion import Mask
from twin.network.correction import Parameters
from twin.network.flow import PowerFlow
from twin.network.tables import Array, Index

_PRIORS = {"all lines": 0.15, "substation": 0.01, "line": 0.15, "load": 0.05}
_LEAST_DEVIATIONS = np.array([1e-5, 1e-4, 1e-4])
"""Of σ_V in pu, σ_S as a share of the import, and σ_load as a share of each load."""
_FIRST_DEVIATIONS = np.array([1e-3, 1e-2, 1e-2])
_LONGEST_STEP = 0.3
_SUSPECT_SCORE = 6.0
_SUSPECT_PU = 0.004
_SUSPECT_SCATTER = 4.0


class Readings(NamedTuple):
    """Some moments of one network. A reading that is missing is NaN."""

    series: Array
    """(moment, series): what the grid's own elements follow."""
    injections: Array
    """(moment, injection): what the devices gave."""
    values: Array
    """(moment, reading): each voltage meter in pu, then the import in MW and in Mvar."""

    def at(self, moments: Index | Mask | slice) -> "Readings":
        """Some of the moments."""
        return Readings(*(part[moments] for part in self))


class Fit(NamedTuple):
    """What an estimator has concluded."""

    theta: Array
    deviations: Array
    """σ_V, σ_S and σ_load."""
    suspect: Mask
    """By voltage meter."""
    covariance: Array | None = None
    """Of θ."""


class Estimator:
    """One network, with voltage meters at some of its nodes."""

    def __init__(self, flow: PowerFlow, metered_nodes: Index) -> None:
        self._flow = flow
        self._nodes = metered_nodes
        self.parameters = parameters = Parameters(flow)
        self.priors = np.full(parameters.count, _PRIORS["line"])
        """The deviation of each entry of θ before any reading. With 0, it stays at 0."""
        self.priors[:2] = _PRIORS["all lines"], _PRIORS["substation"]
        self.priors[parameters.of_loads] = _PRIORS["load"]

    def unfitted(self) -> Fit:
        """The file's own model."""
        return Fit(
            np.zeros(self.parameters.count), _FIRST_DEVIATIONS, np.zeros(len(self._nodes), bool)
        )

    def model(self, fit: Fit) -> PowerFlow:
        """The network as `fit` has it."""
        if not fit.theta.any():
            return self._flow
        return self.parameters.correction(fit.theta).applied_to(self._flow)

    def residuals(self, model: PowerFlow, readings: Readings) -> tuple[Array, np.ndarray]:
        """y − h, and the model's voltages."""
        voltage = model.measured(readings.series, readings.injections)
        imported = model.import_mva(readings.series, readings.injections, voltage)
        modelled = np.column_stack([abs(voltage[:, self._nodes]), imported.real, imported.imag])
        return readings.values - modelled, voltage

    def fit(self, readings: Readings, start: Fit, rounds: int) -> Fit:
        """Go on from `start`. Meters are set aside one at a time, and taken back if they mend."""
        fit = self._with_mended_meters(readings, start)
        while True:
            for _ in range(rounds):
                fit, worst = self._round(readings, fit)
            if worst is None or 2 * (fit.suspect.sum() + 1) >= len(self._nodes):
                return fit
            fit = fit._replace(suspect=fit.suspect | (np.arange(len(self._nodes)) == worst))

    def present_state(
        self, model: PowerFlow, fit: Fit, latest: Readings
    ) -> tuple[Array, Array, Array]:
        """The state at one moment: by how much each load strays, as the readings say.

        Then follow, by node, the variance of |V| that straying loads cause, and the part of it that
        this estimate explains.
        """
        residual, voltage = self.residuals(model, latest)
        every = np.arange(model.tables.nodes)
        slopes = self.parameters.slopes(model, latest.series, voltage, every)[0]
        slopes = np.nan_to_num(slopes[:, self.parameters.of_loads]) * fit.deviations[2]
        seen = slopes[[*self._nodes, -2, -1]]
        used = np.isfinite(self._believed(residual, fit)[0])
        noise = (fit.deviations[:2, None] ** 2 * self._noise_shapes(latest)).sum(axis=0)
        covariance = (np.diag(noise) + seen @ seen.T)[np.ix_(used, used)]
        gain = np.linalg.solve(covariance, seen[used]).T
        explained = ((slopes[:-2] @ gain) * (slopes[:-2] @ seen[used].T)).sum(axis=1)
        strays = fit.deviations[2] * gain @ residual[0, used]
        return strays, (slopes[:-2] ** 2).sum(axis=1), explained

    def _round(self, readings: Readings, fit: Fit) -> tuple[Fit, int | None]:
        """One Gauss-Newton step, and the meter that then looks worst, if one is suspect."""
        model = self.model(fit)
        residual, voltage = self.residuals(model, readings)
        residual = self._believed(residual, fit)
        slopes = np.nan_to_num(self.parameters.slopes(model, readings.series, voltage, self._nodes))
        by_load = slopes[..., self.parameters.of_loads]
        loads = np.einsum("tip,tjp->ij", by_load, by_load, optimize=True) / len(by_load)
        shapes = np.array([*map(np.diag, self._noise_shapes(readings)), loads])
        slopes = slopes * self.priors  # so that each entry's prior deviation is 1
        theta = np.divide(fit.theta, self.priors, np.zeros_like(fit.theta), where=self.priors > 0)
        deviations = fit.deviations
        present = np.isfinite(residual)
        residual = np.nan_to_num(residual)
        patterns, pattern_of = np.unique(present, axis=0, return_inverse=True)
        for _ in range(3):
            weights = _inverses(np.tensordot(deviations**2, shapes, 1), patterns)[
                pattern_of.ravel()
            ]
            weighted = weights @ slopes
            flat = slopes.reshape(-1, len(theta))
            covariance = np.linalg.inv(flat.T @ weighted.reshape(flat.shape) + np.eye(len(theta)))
            step = covariance @ (weighted.reshape(flat.shape).T @ residual.ravel() - theta)
            scores = (weights @ (residual - slopes @ step)[..., None])[..., 0]
            # Each variance is scaled by what it explains of the residuals, over what it should.
            freedom = weights.sum(axis=0) - np.einsum(
                "tip,tjp->ij", weighted @ covariance, weighted, optimize=True
            )
            found = np.tensordot(shapes, scores.T @ scores, 2)
            due = np.maximum(np.tensordot(shapes, freedom, 2), 1e-12)
            ratios = np.where(due > 1e-12, found / due, 1.0).clip(1e-2, 1e2)
            deviations = np.maximum(deviations * np.sqrt(ratios), _LEAST_DEVIATIONS)
        step = step * self.priors
        step *= min(1.0, _LONGEST_STEP / max(abs(step).max(), 1e-12))
        better = Fit(
            fit.theta + step,
            deviations,
            fit.suspect,
            covariance * np.outer(self.priors, self.priors),
        )
        return better, _worst_meter(weights, weighted, covariance, scores)

    def _believed(self, residual: Array, fit: Fit) -> Array:
        return np.where([*fit.suspect, False, False], np.nan, residual)

    def _noise_shapes(self, readings: Readings) -> Array:
        """(2, reading): what σ_V² and σ_S² multiply."""
        imports = np.nan_to_num(readings.values[:, -2:])
        size_squared = (imports**2).sum(axis=1).mean() + 1e-18
        is_voltage = np.arange(readings.values.shape[1]) < len(self._nodes)
        return np.array([is_voltage, ~is_voltage * size_squared])

    def _with_mended_meters(self, readings: Readings, fit: Fit) -> Fit:
        if not fit.suspect.any():
            return fit
        residual = np.nan_to_num(self.residuals(self.model(fit), readings)[0][:, :-2])
        rms_pu = np.sqrt((residual**2).mean(axis=0))
        agrees = rms_pu < max(_SUSPECT_PU / 2, 1.5 * np.median(rms_pu))
        return fit._replace(suspect=fit.suspect & ~agrees)


def _inverses(covariance: Array, patterns: Mask) -> Array:
    """For each pattern of readings that are present, C⁻¹ over those, and 0 for the others."""
    inverses = np.zeros((len(patterns), *covariance.shape))
    for inverse, present in zip(inverses, patterns, strict=True):
        both = np.ix_(present, present)
        inverse[both] = np.linalg.inv(covariance[both])
    return inverses


def _worst_meter(weights: Array, weighted: Array, covariance: Array, scores: Array) -> int | None:
    """The voltage meter whose offset, or else whose scatter, stands out most."""
    own = np.einsum("tii->ti", weights)[:, :-2]
    scores = scores[:, :-2]
    shared = weighted.sum(axis=0)[:-2]
    precision = np.maximum(own.sum(axis=0) - ((shared @ covariance) * shared).sum(axis=1), 1e-9)
    offsets_pu = scores.sum(axis=0) / precision
    significance = np.where(abs(offsets_pu) > _SUSPECT_PU, abs(offsets_pu) * np.sqrt(precision), 0)
    if significance.max(initial=0) > _SUSPECT_SCORE:
        return int(significance.argmax())
    counts = (own > 0).sum(axis=0)
    if counts.max(initial=0) < 12:
        return None
    # What each meter reads, less what the model and all the others say that it should.
    apart_pu = np.divide(scores, own, np.zeros_like(own), where=own > 0)
    scatter = np.sqrt((apart_pu * scores).sum(axis=0) / np.maximum(counts, 1))
    worst = int(scatter.argmax())
    rms_pu = np.sqrt((apart_pu[:, worst] ** 2).sum() / max(counts[worst], 1))
    stands_out = scatter[worst] > _SUSPECT_SCATTER * np.median(scatter[counts > 0])
    return worst if stands_out and rms_pu > _SUSPECT_PU else None
