"""The ADPH pmf and its derivatives by partial fractions: adph-ml's equations (9) to (15).

This shares nothing with the recursions, which makes it a check on them. Its terms grow without bound as two
of the p come close, so it also carries the same sums in magnitudes, to say how many digits are left.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bernphase.inputs.notices import warn
from bernphase_kernels.arrays import Floats, Ints

MAX_ORDER = 40
_RELIABLE = 1e-8  # half the digits are left
# The relative error that each phase adds to a term.
_ROUNDING = 2.2e-16


@dataclass(frozen=True)
class ZDomainResult:
    """The outcome of `ADPH.z_domain`.

    Attributes
    ----------
    pmf : ndarray
        At each k.
    d_alpha : ndarray
        Its derivatives in alpha, with one row per k.
    d_p : ndarray
        Those in p.
    error : float
        An estimate of the absolute error of the pmf.
    reliable : bool
        Whether half the digits or more are left.

    Examples
    --------
    >>> bp.ADPH([1], [0.5]).z_domain([1, 2]).pmf
    array([0.5 , 0.25])
    """

    pmf: Floats
    d_alpha: Floats
    d_p: Floats
    error: float
    reliable: bool


def z_domain(alpha: Floats, p: Floats, k: Ints) -> ZDomainResult:
    n = len(p)
    if n > MAX_ORDER:
        raise ValueError(
            f"the z-domain route is limited to {MAX_ORDER} phases, and this has {n}; use pmf_jacobian"
        )

    distinct, pole_of = np.unique(p, return_inverse=True)

    # c[0, j, l] is the coefficient of 1/(1/z − q_j)^l, and c[1] the same built from magnitudes.
    c = np.zeros((2, len(distinct), n + 2))
    c[:, pole_of[-1], 1] = p[-1]
    with np.errstate(all="ignore"):
        # The transform from each phase to the exit; their weighted sums up to each phase; and those delayed by it.
        paths = [c]
        for i in range(n - 2, -1, -1):
            paths.insert(0, _add_phase(paths[0], distinct, pole_of[i]))
        upto = np.cumsum(alpha[:, None, None, None] * np.array(paths), axis=0)
        delayed = np.array([_add_phase(upto[j], distinct, pole_of[j]) for j in range(n)])

        # 1/(1/z − q)^l is the transform of C(k − 1, l − 1)·q^(k − l).
        power = np.arange(n + 2)
        steps = k[:, None, None]
        inverse = special.comb(steps - 1, power - 1) * (1 - distinct[:, None]) ** np.maximum(steps - power, 0)
        f, f_sizes = np.einsum("kjl,isjl->ski", inverse, np.array(paths))
        g, g_sizes = np.einsum("kjl,isjl->ski", inverse, upto)
        h, h_sizes = np.einsum("kjl,isjl->ski", inverse, delayed)

        error = float(np.nan_to_num(n * _ROUNDING * g_sizes.max(initial=0), nan=np.inf))
        reliable = bool(n * _ROUNDING * (f_sizes + h_sizes).max(initial=0) <= _RELIABLE * f.max(initial=0))
        result = ZDomainResult(g[:, -1], f, (g - h) / p, error, reliable)

    if not reliable:
        spacing = np.diff(distinct).min(initial=1)
        warn(
            f"the z-domain route is unreliable here: its terms cancel, as the closest p are {spacing:.2g} apart; "
            "pmf and pmf_jacobian have no such trouble"
        )
    return result


def _add_phase(c: Floats, distinct: Floats, pole: int) -> Floats:
    """Multiply by p/(w − q), where w = 1/z.

    For another pole a, 1/((w − a)^l·(w − q)) is (1/(w − a)^l − 1/((w − a)^(l−1)·(w − q)))/(a − q).
    """
    product = np.zeros_like(c)
    product[:, pole, 1:] = c[:, pole, :-1]
    others = np.arange(len(distinct)) != pole
    spacings = distinct[pole] - distinct[others]
    spacings = np.array([spacings, np.abs(spacings)])
    signs = np.array([[-1], [1]])
    carried = np.zeros_like(spacings)

    for power in range(c.shape[2] - 1, 0, -1):
        product[:, others, power] = (c[:, others, power] + carried) / spacings
        carried = signs * product[:, others, power]

    product[:, pole, 1] += carried.sum(axis=1)
    return np.asarray(product * distinct[pole])
