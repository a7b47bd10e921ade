"""A real representation of a rational transform: its poles in series, slowest first.

A conjugate pair −σ ± iω is the block [[−σ, σ], [−ω²/σ, −σ]], which tends to two equal phases as ω → 0. So
close and repeated poles need no large weights, and a slow pole of tiny weight keeps its digits. With real
poles and no negative weight, this is Cumani's canonical form.
"""

import numpy as np

from bernphase.expolynomials import polynomials
from bernphase.precision import Context, Precise
from bernphase_kernels.arrays import Floats


def series_form(mp: Context, numerator: list[Precise], poles: list[Precise]) -> tuple[Floats, Floats]:
    """(alpha, A) for the density whose transform is the numerator over Π(s − pole)."""
    blocks = sorted((-pole.real, pole.imag) for pole in poles if pole.imag >= 0)
    exits = [decay**2 + turn**2 if turn else decay for decay, turn in blocks]
    n = len(poles)
    alpha = np.zeros(n)
    matrix = np.zeros((n, n + 1))
    # k is the first phase of the block at hand. The sizes bound what rounding can leave in each coefficient.
    k = 0
    sizes = [abs(coefficient) for coefficient in numerator]

    for position, (decay, turn) in enumerate(blocks):
        # Entering here leaves the later blocks' constants over this block's and the later denominators.
        if turn:
            factor = [1, 2 * decay, exits[position]]
        else:
            factor = [1, decay]

        numerator, rest = polynomials.divide(numerator, factor)
        sizes, rest_sizes = polynomials.divide(sizes, [1, *(-coefficient for coefficient in factor[1:])])
        if turn:
            weights = [rest[1] - decay * rest[0], decay * rest[0]]
        else:
            weights = rest

        for j, weight in enumerate(weights):
            is_noise = abs(weight) <= mp.sqrt(mp.eps) * polynomials.evaluate(rest_sizes, decay)
            if is_noise:
                alpha[k + j] = 0.0
            else:
                alpha[k + j] = float(weight / mp.fprod(exits[position:]))

        rate = float(decay)
        back = float(turn**2 / decay)
        matrix[k, k : k + 2] = -rate, rate
        if turn:
            matrix[k + 1, k : k + 3] = -back, -rate, rate + back

        k += len(weights)

    return alpha, matrix[:, :n]
