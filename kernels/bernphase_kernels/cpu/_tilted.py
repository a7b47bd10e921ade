"""What the kernels on contours share: tilted stays, the factors at the tilt, and complex numbers in lanes.

The reference's `contours` defines the terms. A row of complex numbers is held as two rows of floats: first the real
parts, and then the imaginary ones.
"""

import math

import numpy as np

from bernphase_kernels.arrays import Complexes, Floats, Ints
from bernphase_kernels.cpu._jit import helper
from bernphase_kernels.cpu._lanes import WIDTH, Lanes, load, splat, store

#: A phase is *far* from a contour if |d·v| is at most this at every node. A power series in d·v then serves.
FAR = 1 / 8
#: The terms of that series. The first one left out is under 3e-17.
TERMS = 16

# A task has about this many phases in all, which take about a millisecond.
_TASK_PHASES = 2**19


def in_parts(numbers: Complexes) -> Floats:
    """Rows of complex numbers as pairs of rows of floats."""
    return np.stack([numbers.real, numbers.imag], axis=-2)


def from_parts(parts: Floats) -> Complexes:
    return np.asarray(parts[:, 0] + 1j * parts[:, 1])


def contour_tasks(costs: Ints) -> list[tuple[int, int]]:
    """The contours in runs of about equal cost, which is counted in phases. The runs do not depend on the threads."""
    labels = (costs.cumsum() - costs) // _TASK_PHASES
    firsts = np.flatnonzero(np.diff(labels, prepend=-1)).tolist()
    return list(zip(firsts, [*firsts[1:], len(costs)], strict=False))


@helper
def next_lanes(values: Floats, at: int, stop: int, filler: float, spare: Floats) -> Lanes:
    """Sixteen values from `at` on, with the filler from `stop` on."""
    if at + WIDTH <= stop:
        return load(values, at)

    store(spare, 0, splat(filler))
    for k in range(stop - at):
        spare[k] = values[at + k]
    return load(spare, 0)


@helper
def stays_of(rates: Lanes, floor: float, offset: float) -> Lanes:
    return splat(offset) / (rates - splat(floor) + splat(offset))


@helper
def log_factor(rate: float, floor: float, offset: float) -> float:
    """log(1 + s₀/λ), in whichever form keeps its digits."""
    tilt = offset - floor
    if abs(tilt) <= rate / 2:
        return math.log1p(tilt / rate)
    return math.log(rate - floor + offset) - math.log(rate)


@helper
def add_carefully(total: Lanes, lost: Lanes, term: Lanes) -> tuple[Lanes, Lanes]:
    """Kahan's summation, for floats or lanes: the new total, and what rounding has added to it."""
    corrected = term - lost
    following = total + corrected
    return following, (following - total) - corrected


@helper
def radius_of(nodes: Floats) -> float:
    """The size of the largest of a contour's nodes."""
    largest = 0.0
    for k in range(nodes.shape[1]):
        largest = max(largest, nodes[0, k] ** 2 + nodes[1, k] ** 2)
    return math.sqrt(largest)


@helper
def times_one_plus(real: Lanes, imaginary: Lanes, z_real: Lanes, z_imaginary: Lanes) -> tuple[Lanes, Lanes]:
    """A complex number times 1 + z. Forming 1 + z would round equal phases alike, and their errors would add up."""
    return (
        real + (real * z_real - imaginary * z_imaginary),
        imaginary + (real * z_imaginary + imaginary * z_real),
    )
