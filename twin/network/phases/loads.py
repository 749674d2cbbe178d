"""OpenDSS's loads and generators as branches, each between two nodes or to earth.

With v the voltage across a branch in pu of its own rating, it draws P₀·f_P(v) + j·Q₀·f_Q(v):

    f(v) = Σ aₖ · v^eₖ                       from v_min to v_max, as its model says
    f(v) = f_max · (v / v_max)²              above: an impedance
    f(v) = v · (a current that falls evenly from f_min / v_min at v_min to v_low at v_low)
    f(v) = v²                                below v_low
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from twin.network.conversion import Array, Complex, Index
from twin.network.phases.circuit import FIXED_Q_MODELS, Circuit, Unit

_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
"""Of P and of Q, by load model. Model 4 has its own, and model 8 has a share of each."""
_ZIP = (2.0, 1.0, 0.0)


@dataclass(frozen=True)
class Loads:
    """The last axis of each array is the branch."""

    across: Any
    """(branch, node), sparse: v from the nodes' voltages."""
    power: Array
    """(P or Q, branch): MW and Mvar drawn at v = 1, with every series at 1."""
    series: Index
    """(P or Q, branch): which entry of (1, the series' values) multiplies that."""
    shares: Array
    """(P or Q, term, branch): a. `exponents` is e."""
    exponents: Array
    limits: Array
    """(3, branch): v_low, v_min and v_max."""
    edges: Array
    """(f_min or f_max, P or Q, branch)."""

    def nominal(self, series: Array) -> Complex:
        """(point, branch): P₀ + j·Q₀."""
        factors = np.column_stack([np.ones(len(series)), series])
        p_mw, q_mvar = (self.power[k] * factors[:, self.series[k]] for k in range(2))
        return p_mw + 1j * q_mvar

    def drawn(self, nominal: Complex, v: Array) -> Complex:
        """The MVA that each branch draws."""
        factors = np.ones((2, *v.shape))
        varying = np.flatnonzero((self.shares * self.exponents).any(axis=(0, 1)))
        for k in range(2 if len(varying) else 0):
            terms = (self.shares[k][:, varying], self.exponents[k][:, varying])
            own = v[..., varying]
            factors[k][..., varying] = sum(
                a * own**e for a, e in zip(*terms, strict=True) if a.any()
            )
        outside: Any = np.nonzero((v <= self.limits[1]) | (v > self.limits[2]))
        if len(outside[0]):
            own = v[outside]
            low, least, most = self.limits[:, outside[-1]]
            at_least, at_most = self.edges[..., outside[-1]]
            current = low + (at_least / least - low) * (own - low) / (least - low + 1e-12)
            below = own * np.where(own <= low, own, current)
            factors[:, *outside] = np.where(own > most, at_most * (own / most) ** 2, below)
        return nominal.real * factors[0] + 1j * (nominal.imag * factors[1])


def loads_of(circuit: Circuit, node_of: Index, base_kv: Array, volts: Complex) -> Loads:
    """The units of a circuit that has been solved with every series at 1.

    `node_of` has our node for each of the engine's, and −1 for earth and for one with no supply.
    `volts` is in the engine's order too.
    """
    entries: list[tuple[float, int, int]] = []
    rows: list[tuple[Any, ...]] = []
    for unit in circuit.units:
        element = circuit.engine.element(unit.name)
        nodes = np.array(element.NodeRef)
        phases = element.NumPhases
        is_load = unit.name.startswith("load.")
        kv, is_delta, *model = _load(circuit, unit) if is_load else _generator(circuit, unit)
        kv /= np.sqrt(3) if phases > 1 and not is_delta else 1
        ends = [(nodes[k], nodes[(k + 1) % len(nodes) if is_delta else -1]) for k in range(phases)]
        mva, shares, exponents, limits, edges = model
        if not is_load:  # outside its limits, the solved power is that of an impedance
            v = np.array([abs(volts[start] - volts[end]) for start, end in ends]) / (1e3 * kv)
            mva /= np.mean((v / v.clip(*limits[1:])) ** 2) or 1.0
        for pair in ends:
            if node_of[pair[0]] >= 0:
                for sign, node in zip((1, -1), node_of[list(pair)], strict=True):
                    entries += [(sign * base_kv[node] / kv, len(rows), node)] * int(node >= 0)
                each = mva.real / phases, mva.imag / phases
                rows.append((each, unit[1:3], shares, exponents, limits, edges))
    values, branches, columns = np.reshape(entries, (-1, 3)).T
    where = branches.astype(int), columns.astype(int)
    shapes = (2,), (2,), (2, 3), (2, 3), (3,), (2, 2)
    power, series, *others = (
        np.moveaxis(np.reshape([row[k] for row in rows], (-1, *shape)), 0, -1).copy()
        for k, shape in enumerate(shapes)
    )
    across = sparse.csr_array((values, where), (len(rows), len(base_kv)))
    return Loads(across, power, series.astype(np.intp), *others)


def _load(circuit: Circuit, unit: Unit) -> tuple[Any, ...]:
    load = circuit.dss.Loads
    load.Name = unit.name.partition(".")[2]
    limits = np.array([float(circuit.engine.value(unit.name, "vlowpu")), load.Vminpu, load.Vmaxpu])
    mva = complex(load.kW, load.kvar) / 1e3 * (circuit.load_multiplier if load.Status == 0 else 1)
    model = int(load.Model)
    shares = np.array([[1.0, 0, 0]] * 2)
    exponents = np.zeros((2, 3))
    if model == 8:
        shares = np.reshape(load.ZIPV[:6], (2, 3))
        exponents[:] = _ZIP
    else:
        exponents[:, 0] = _EXPONENTS.get(model) or (load.CVRwatts, load.CVRvars)
    # The other models leave their band as if they had drawn a constant power at its edge.
    edges = np.ones((2, 2))
    if model in (2, 5, 8):
        edges = (shares * limits[1:, None, None] ** exponents).sum(axis=-1)
    if model in FIXED_Q_MODELS:  # these become impedances at once, and one for Q is the rated one
        mva = complex(mva.real, load.kvar / 1e3)
        limits[0] = 0.0
        edges[:, 1] = limits[1:] ** 2
    return load.kV, load.IsDelta, mva, shares, exponents, limits, edges


def _generator(circuit: Circuit, unit: Unit) -> tuple[Any, ...]:
    """Constant power as the engine has solved it, and an impedance outside its limits."""
    kv, least, most = (
        float(circuit.engine.value(unit.name, key)) for key in ("kv", "vminpu", "vmaxpu")
    )
    is_delta = circuit.engine.value(unit.name, "conn").lower().startswith(("d", "ll"))
    mva = complex(*circuit.engine.element(unit.name).TotalPowers[:2]) / 1e3
    constant = np.array([[1.0, 0, 0]] * 2), np.zeros((2, 3))
    return kv, is_delta, mva, *constant, np.array([0.0, least, most]), np.ones((2, 2))
