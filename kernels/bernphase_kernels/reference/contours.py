"""The Laplace transform of phases in series, at the nodes of many contours.

Entered at phase a, the chain has the transform Π_{j≥a} 1/(1 + s/λ_j). Each contour crosses the real axis at its
*tilt* s₀ = offset − floor, where the floor is the least rate from the contour's first phase on. The pole at −floor is
then `offset` away, and λ_j + s₀ = (λ_j − floor) + offset keeps its digits however near that is.

Everything is in units of the offset. A phase's tilted *stay* is u_j = offset/(λ_j + s₀), which lies in (0, 1]. A
*node* d stands for s = s₀ + offset·d, so that 1 + s/λ_j = (1 + s₀/λ_j)·(1 + d·u_j). Nodes are at most 1e9 in size,
and come in rows whose length is a multiple of 16.

A contour's phases are those from its start up to its stop, as `spans` gives them in two rows. `tilts` has the floors
and the offsets in two rows.
"""

from collections.abc import Iterator

import numpy as np

from bernphase_kernels.arrays import Complexes, Floats, Ints

# Phases whose factors are formed at once, which bounds the memory.
_BLOCK = 4096


def stay_powers(rates: Floats, shares: Floats, spans: Ints, tilts: Floats) -> Floats:
    """Σ v, Σ v² and Σ v³ over each span, in three rows, where v_j = shares[j]·u_j."""
    sums = np.empty((3, spans.shape[1]))
    for c, phases, floor, offset in _each(spans, tilts):
        v = shares[phases] * _stays(rates[phases], floor, offset)
        sums[:, c] = v.sum(), (v**2).sum(), (v**3).sum()
    return sums


def stay_products(
    rates: Floats, shares: Floats, spans: Ints, tilts: Floats, nodes: Complexes
) -> tuple[Floats, Floats, Complexes]:
    """Over each span: Σ log(1 + s₀/λ_j); Σ v_j; and at each node, Π e^(d·v_j)/(1 + d·v_j).

    The last is the transform of the tilted time less its mean, so its phase turns slowly.
    """
    levels, means = np.zeros((2, len(nodes)))
    logs = np.zeros(nodes.shape, complex)
    for c, phases, floor, offset in _each(spans, tilts):
        v = shares[phases] * _stays(rates[phases], floor, offset)
        levels[c] = _log_factors(rates[phases], floor, offset).sum()
        means[c] = v.sum()
        for first in range(0, len(v), _BLOCK):
            logs[c] += _log_excess(np.outer(nodes[c], v[first : first + _BLOCK])).sum(axis=1)

    return levels, means, np.exp(logs)


def entry_sums(
    rates: Floats, alpha: Floats, spans: Ints, tilts: Floats, nodes: Complexes
) -> tuple[Floats, Complexes]:
    """N(s) = Σ_i alpha_i·Π_{start≤j<i} (1 + s/λ_j) over each span: log N(s₀), and N(s)/N(s₀) at each node.

    Each span must have some weight.
    """
    levels = np.empty(len(nodes))
    sums = np.empty(nodes.shape, complex)
    for c, phases, floor, offset in _each(spans, tilts):
        with np.errstate(divide="ignore"):
            logs = np.log(alpha[phases]) + _sums_before(_log_factors(rates[phases], floor, offset))
        weights = np.exp(logs - logs.max())
        levels[c] = logs.max() + np.log(weights.sum())

        # Horner's rule, from the last phase back.
        total = np.zeros(nodes.shape[1], complex)
        for weight, stay in zip(weights[::-1], _stays(rates[phases], floor, offset)[::-1], strict=True):
            total += total * (nodes[c] * stay) + weight
        sums[c] = total / weights.sum()

    return levels, sums


def series_slopes(
    rates: Floats,
    alpha: Floats,
    spans: Ints,
    tilts: Floats,
    nodes: Complexes,
    weights: Complexes,
    scales: Floats,
) -> tuple[Floats, Floats]:
    """Two sums over all contours and nodes, for each phase. They are the parts of a gradient in alpha and in the rates.

    With Q_i = e^scale·Π_{start≤j<i} (1 + s/λ_j), the first is Re Σ weights[0]·Q_i, for i in the span. The second is
    Re Σ weights[1]·G_j·u_j/(1 + d·u_j) for every j from the start on, where G_j = Σ alpha_i·Q_i over the span's i ≤ j.
    """
    by_entry, by_rate = np.zeros((2, len(rates)))
    for c, phases, floor, offset in _each(spans, tilts):
        stays = _stays(rates[phases.start :], floor, offset)
        logs = scales[c] + _sums_before(_log_factors(rates[phases], floor, offset))
        with np.errstate(divide="ignore", over="ignore"):
            sizes = np.exp(logs)
            weighted_sizes = np.exp(logs + np.log(alpha[phases]))

        product = np.ones(nodes.shape[1], complex)
        entered = np.zeros(nodes.shape[1], complex)
        for k, stay in enumerate(stays[: len(logs)]):
            entered += weighted_sizes[k] * product
            by_entry[phases.start + k] += sizes[k] * (weights[0, c] @ product).real
            by_rate[phases.start + k] += stay * (weights[1, c] @ (entered / (1 + nodes[c] * stay))).real
            product += product * (nodes[c] * stay)

        for first in range(len(logs), len(stays), _BLOCK):
            later = stays[first : first + _BLOCK]
            sums = (weights[1, c] * entered / (1 + np.outer(later, nodes[c]))).sum(axis=1)
            by_rate[phases.start + first :][:_BLOCK] += later * sums.real

    return by_entry, by_rate


def _each(spans: Ints, tilts: Floats) -> Iterator[tuple[int, slice, float, float]]:
    for c in range(spans.shape[1]):
        yield c, slice(spans[0, c], spans[1, c]), tilts[0, c], tilts[1, c]


def _stays(rates: Floats, floor: float, offset: float) -> Floats:
    return offset / (rates - floor + offset)


def _log_factors(rates: Floats, floor: float, offset: float) -> Floats:
    """log(1 + s₀/λ), in whichever form keeps its digits."""
    tilt = offset - floor
    is_slight = abs(tilt) <= rates / 2
    slight = np.log1p(np.where(is_slight, tilt, 0) / rates)
    return np.where(is_slight, slight, np.log(rates - floor + offset) - np.log(rates))


def _sums_before(terms: Floats) -> Floats:
    return np.append(0, np.cumsum(terms[:-1], dtype=np.longdouble)).astype(float)


def _log_excess(z: Complexes) -> Complexes:
    """z − log(1 + z). NumPy's complex log1p forms 1 + z, which rounds a small z."""
    x = z.real
    y = z.imag
    log_size = np.log1p(x * (2 + x) + y * y) / 2
    return np.asarray(z - (log_size + 1j * np.arctan2(y, 1 + x)))
