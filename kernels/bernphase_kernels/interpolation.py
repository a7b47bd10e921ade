"""Where the tuned back ends put Chebyshev panels in place of direct sums, and how they check them.

**Crowded points.** Whatever its coefficients, a BE sum varies in u on the scale σ = √((e^u − 1)/n) of its weights, so
24 nodes resolve a panel of 4σ. Each octave of u is cut into a power of two of equal panels, so a point's place in its
panel is exact. That makes m points cost O(n + m).

**The Bernstein action.** Entry a is a weighted mean of v_t. From the left the weights are y·Binomial(a, y), with
neighbours' ratio (a−t)/(t+1)·y/(1−y). From the right they are negative binomial, with the ratio (t+1)/(t+1−a)·(1−y).
Both make sense for a real a, and whatever v is, the mean varies on the scale σ = √(a(1−y)/y), or √(a(1−y)) from the
right. So 32 nodes resolve a panel of 5σ. Each walks O(σ) terms, which makes O(1) for an entry.

That resolution is relative to the largest value nearby. A panel is therefore used only if the sum of magnitudes
varies by less than a factor of 16 over it, and its last three coefficients are under 2^−45 of the least. The error is
then within about 3e-13 of the sum of magnitudes. All else is summed directly.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from bernphase_kernels.arrays import Bools, Floats, Ints
from bernphase_kernels.devices import array_module, lasting

MOST_VARIATION = 16
TOLERANCE = 2.0**-45

#: Below these, a direct sum is as quick.
FEWEST_POINTS = 12_000
FEWEST_TERMS = 200

DEGREE = 23
_NODES = chebyshev.chebpts2(DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE))
#: A panel with more points than this is worth its nodes.
CROWDED = 2 * len(_NODES)
FIRST_OCTAVE = -40
OCTAVES = 46

#: An action's panel is a power of two wide, so with these few bits its nodes are exact.
ACTION_NODES = lasting(np.round(chebyshev.chebpts2(32) * 2**20) / 2**20)
ACTION_TO_SERIES = lasting(np.linalg.inv(chebyshev.chebvander(ACTION_NODES, len(ACTION_NODES) - 1)))
#: A panel that fails its check is halved so many times, but not below a width at which it costs more than its entries.
HALVINGS = 2
NARROWEST = 128
# a·(1−y). From here on, the weights underflow before t comes near a.
_LEAST_VARIANCE = 2048


@functools.lru_cache(maxsize=2)
def sum_panels(n: int) -> tuple[Ints, Ints, Floats]:
    """For each octave, log₂ of its number of panels and the index of its first; and all the edges."""
    octaves = 2.0 ** np.arange(FIRST_OCTAVE, FIRST_OCTAVE + OCTAVES)
    widest = np.minimum(4 * np.sqrt(np.expm1(octaves) / n), np.minimum(octaves, 1) / 4)
    splits = np.ceil(np.log2(octaves / widest)).astype(np.int64)
    lefts = [start * (1 + np.arange(2**k) / 2**k) for start, k in zip(octaves, splits, strict=True)]
    return (
        splits,
        np.append(0, np.cumsum(2**splits)),
        lasting(np.append(np.concatenate(lefts), 2 * octaves[-1])),
    )


def checked_series(
    coeffs: Floats, left: Floats, right: Floats, direct: Callable[[Floats, Floats], Floats], floor: float
) -> tuple[Floats, Bools]:
    """The sums' series on these panels, over (row, panel, term), and the panels on which every row's has passed."""
    xp = array_module(left)
    nodes = (left[:, None] + (right - left)[:, None] * xp.asarray((_NODES + 1) / 2)).ravel()
    shape = (len(coeffs), len(left), len(_NODES))
    values = direct(coeffs, nodes).reshape(shape)
    sizes = values
    if (coeffs < 0).any():
        sizes = direct(np.abs(coeffs), nodes).reshape(shape)

    # The first value is taken out, so that a constant comes back exactly.
    series = np.einsum("kj,rpj->rpk", xp.asarray(_TO_SERIES), values - values[:, :, :1])
    series[:, :, 0] += values[:, :, 0]

    least = sizes.min(axis=2) + floor / TOLERANCE
    is_level = sizes.max(axis=2) <= MOST_VARIATION * least
    is_resolved = np.abs(series[:, :, -3:]).max(axis=2) <= TOLERANCE * least
    return xp.ascontiguousarray(series), (is_level & is_resolved).all(axis=0)


def action_panels(n: int, u: float, right: bool) -> tuple[Ints, Ints, int]:
    """The first entry and the width of each panel of an action, and the entry from which none may start."""
    y = math.exp(-u)
    rest = -math.expm1(-u)
    end = int(n * y) if right else n
    starts = [np.empty(0, np.int64)]
    widths = [np.empty(0, np.int64)]
    if rest * end <= _LEAST_VARIANCE + NARROWEST or not y:
        return starts[0], widths[0], end

    # Panels are about 5σ wide, and come in runs of one width.
    a = math.ceil(_LEAST_VARIANCE / rest)
    while a < end:
        width = 2 ** int(math.log2(min(5 * math.sqrt(a * rest / (1 if right else y)), a / 4)))
        starts.append(np.arange(a, min(a + a // 4, end), width))
        widths.append(np.full(len(starts[-1]), width))
        a = int(starts[-1][-1]) + width

    return np.concatenate(starts), np.concatenate(widths), end
