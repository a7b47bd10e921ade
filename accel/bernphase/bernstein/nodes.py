"""Where an order-n approximant samples its target, and the weights that it makes of the samples."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bernphase.inputs.notices import warn
from bernphase.laws.families.family import Family
from bernphase.laws.law import Law
from bernphase.laws.wrapped.probed import require_monotone
from bernphase.summation import running_sum
from bernphase.tolerances import FEW_ROUNDINGS, LEAST_DEFECT
from bernphase_kernels.arrays import Bools, Floats, Ints
from bernphase_kernels.devices import array_module
from bernphase_kernels.threads import run_tasks

# A shorter task would cost more to hand to a thread than to run.
_NODES_PER_TASK = 2**14
# A panel's width in θ, times √n. That is 3σ: see `unit_panel_edges`.
_PANEL_ANGLE = 1.5
# The edges past the last of those panels, as distances in u.
_FAR_EDGES = np.concatenate([np.arange(0.5, 4, 0.5), np.arange(4, 48, 2)])


@functools.lru_cache(maxsize=2)
def unit_nodes(n: int) -> Floats:
    """log(n/i) for i = 0..n: the nodes at rate 1, falling from inf to 0."""
    i = np.arange(1.0, n + 1)
    nodes = np.concatenate([[math.inf], np.log1p((n - i) / i)])
    nodes.flags.writeable = False
    return nodes


def target_nodes(law: Law, n: int, rate: float) -> Floats:
    """The nodes, with any that meets a breakpoint put exactly on it.

    Otherwise rounding, and with it the time unit, would pick the side of a jump.
    """
    nodes = unit_nodes(n) / rate
    points = np.asarray(law.breakpoints)
    if points.size:
        with np.errstate(over="ignore"):
            nearest = np.clip(np.rint(n * np.exp(-rate * points)), 1, n).astype(int)
        snap_to_breakpoints(nodes, nearest, points)
    return nodes


def snap_to_breakpoints(x: Floats, nearest: Ints, breakpoints: Floats) -> None:
    """In place: x[nearest[k]] becomes breakpoint k if only rounding parts them."""
    meets = np.abs(x[nearest] - breakpoints) <= FEW_ROUNDINGS * breakpoints
    x[nearest[meets]] = breakpoints[meets]


@dataclass(frozen=True)
class NodeSamples:
    """The target at nodes 0..n. At each node the smaller of the two values is computed, to keep its digits."""

    sf: Floats
    cdf: Floats

    @classmethod
    def take(cls, law: Law, n: int, rate: float) -> "NodeSamples":
        nodes = target_nodes(law, n, rate)
        split = max(int(np.count_nonzero(nodes >= law.median)), 1)

        tail = _sampled(law, law.sf, nodes[:split])
        head = _sampled(law, law.cdf, nodes[split:])
        sf = np.concatenate([tail, 1 - head])
        cdf = np.concatenate([1 - tail, head])

        # Rounding may leave the samples a little out of order.
        if (tail[1:] < tail[:-1]).any() or (cdf[split:] > cdf[split - 1 : -1]).any():
            require_monotone(nodes[::-1], cdf[::-1], law.label)
            sf = np.maximum.accumulate(sf)
            cdf = np.minimum.accumulate(cdf)

        return cls(sf, cdf)

    def weights(self, shift: float, keep_atom: bool = True) -> Floats:
        """alpha: the steps between the shifted samples, taken from the cdf where that is the smaller."""
        sf = np.clip(self.sf + shift, 0, 1)
        cdf = np.clip(self.cdf - shift, 0, 1)

        # The sample at infinity is never shifted. A lower bound has no mass at zero.
        sf[0] = 0
        cdf[0] = 1
        if shift < 0 or not keep_atom:
            sf[-1] = 1
            cdf[-1] = 0
        return np.maximum(np.where(sf[1:] <= 0.5, sf[1:] - sf[:-1], cdf[:-1] - cdf[1:]), 0)


def density_weights(law: Law, n: int, rate: float) -> Floats:
    """alpha, from samples of the density, whose coefficient i is i·alpha_i. It is all 0 if they are."""
    weights = _density_samples(law, n, rate) / np.arange(1, n + 1)
    if not weights.any():
        return weights

    weights /= weights.max()
    return np.asarray(weights * ((1 - law.atom) / weights.sum()))


def _density_samples(law: Law, n: int, rate: float) -> Floats:
    """The density at nodes 1..n."""
    nodes = target_nodes(law, n, rate)[1:]
    density = law.pdf(nodes)
    if math.isinf(density[-1]):
        density[-1] = law.pdf(np.array([(nodes[-2] if n > 1 else 1 / rate) / 100]))[0]
    if np.isinf(density).any():
        raise ValueError(
            f"the target's density is infinite at the node x = {nodes[density.argmax()]:.6g}; "
            "change the rate a little, or use from_cdf"
        )

    return density


def sampled_survival(law: Law, n: int, rate: float, method: str) -> Floats:
    """The coefficients of the survival function of the chain that samples the target's "cdf" or "pdf"."""
    if method == "cdf":
        return NodeSamples.take(law, n, rate).sf

    weights = density_weights(law, n, rate)
    if not weights.any():
        raise ValueError(f"the target's density is 0 at every node for n = {n} and a rate of {rate:g}")
    return np.append(0, running_sum(weights))


def survival_rows(sf: Floats, shifts: Floats) -> Floats:
    """The survival function's coefficients over (row of samples, shift), on either side: bph-cdf's (18) and (19)."""
    shifts = array_module(sf).asarray(shifts)
    rows: Floats = sf[:, None] + shifts[:, None]
    np.clip(rows, 0, 1, out=rows)
    rows[..., 0] = 0
    rows[..., -1] = np.where(shifts < 0, 1, rows[..., -1])
    return rows


def smaller_curve(law: Law, x: Floats, is_tail: Bools) -> Floats:
    """As `NodeSamples` takes them: the sf where `is_tail`, which is from the median on, and the cdf elsewhere."""
    if is_tail.all():
        return _sampled(law, law.sf, x)
    if not is_tail.any():
        return _sampled(law, law.cdf, x)

    values = np.empty(len(x))
    values[is_tail] = _sampled(law, law.sf, x[is_tail])
    values[~is_tail] = _sampled(law, law.cdf, x[~is_tail])
    return values


def snapped(law: Law, x: Floats) -> Floats:
    """These nodes, with any that meets a breakpoint put exactly on it, as in `target_nodes`."""
    points = np.asarray(law.breakpoints)
    nearest = points[np.minimum(points.searchsorted(x * (1 - FEW_ROUNDINGS)), len(points) - 1)]
    return np.where(np.abs(x - nearest) <= FEW_ROUNDINGS * nearest, nearest, x)


def _sampled(law: Law, curve: Callable[[Floats], Floats], x: Floats) -> Floats:
    # A user's function may not be safe on threads, and one call does not lead them to expect any.
    if len(x) <= _NODES_PER_TASK or not isinstance(law, Family):
        return curve(x)
    parts = np.array_split(x, math.ceil(len(x) / _NODES_PER_TASK))
    return np.concatenate(list(run_tasks(curve, parts)))


def warn_if_defective(law: Law) -> None:
    if law.horizon < math.inf:
        warn(
            f"nothing is known of the data beyond {law.horizon:g}. The {law.defect:.3g} that outlasts it goes to the "
            "slowest phase, so the tail and the mean are a guess"
        )
    elif law.defect > LEAST_DEFECT:
        warn(
            f"the target's cdf is defective: it only reaches {1 - law.defect:.6g}. "
            "The missing mass goes to the slowest phase"
        )


@functools.lru_cache(maxsize=8)
def unit_panel_edges(n: int) -> Floats:
    """`panel_edges` for one order."""
    edges: Floats = panel_edges(np.array([n]))[0]
    edges.flags.writeable = False
    return edges


def panel_edges(orders: Ints) -> Floats:
    """A row of edges in u = rate·x for each order n, between which degree 15 follows any sum to 1e-8 of its roughness.

    In θ = arcsin √y the sum varies on the scale σ = 1/(2√n), so panels are 3σ wide while n·y ≥ 9. Further
    out, few terms are left, and they are smooth in u. At the last edge the sum is under 1e-19. An order that needs
    fewer edges than another repeats one.
    """
    n = orders[:, None]
    knee = np.log(np.maximum(n / 9, 1))
    angle = np.arccos(np.exp(-knee / 2))
    panels = np.ceil(angle * np.sqrt(n) / _PANEL_ANGLE)

    steps = np.arange(panels.max() + 1)
    angles = np.where(steps < panels, steps * (angle / np.maximum(panels, 1)), angle)
    body = -np.log1p(-(np.sin(angles) ** 2))
    return np.hstack([body, body[:, -1:] + _FAR_EDGES])
