"""Many points share Chebyshev panels, which must not cost any accuracy."""

import mpmath as mp
import numpy as np
import pytest

import bernphase as bp
import oracle
from bernphase_kernels.cpu import sums

ROWS = {
    "smooth": lambda i, rng: (i / i[-1]) ** 10,
    "rough": lambda i, rng: rng.random(len(i)),
    "signed": lambda i, rng: rng.normal(size=len(i)),
    "step": lambda i, rng: 1.0 * (i > 0.6 * i[-1]),
    "spike on a floor": lambda i, rng: np.where(i == len(i) // 3, 1e100, 1e-100),
    "wild": lambda i, rng: 10.0 ** rng.uniform(-200, 100, len(i)),
}


@pytest.mark.parametrize("n", [300, 100_000])
@pytest.mark.parametrize("kind", ROWS)
def test_panels_agree_with_direct_sums(kind, n):
    rng = np.random.default_rng(n)
    coeffs = ROWS[kind](np.arange(n + 1), rng)
    x = np.concatenate(
        [rng.uniform(0, 4, 100_000), 10 ** rng.uniform(-14, 2.5, 20_000), [0, 1, 2, 64, np.inf]]
    )
    direct, size = (
        np.concatenate([bp.be_sum(c, part) for part in np.array_split(x, 11)]) for c in (coeffs, abs(coeffs))
    )
    allowed = np.where(size > 1e-16, 1e-12 * size, 1e-10 * size + 1e-290)
    assert (np.abs(bp.be_sum(coeffs, x) - direct) <= allowed).all()


@pytest.mark.parametrize("n", [1000, 1_000_000])
def test_panels_against_a_closed_form(n):
    """The coefficients q^i sum to (1 − y + q·y)^n."""
    q, x = 1 - 2.0 ** (5 - n.bit_length()), np.random.default_rng(n).uniform(0, 6, 200_000)
    values = bp.be_sum(q ** np.arange(n + 1.0), x)
    for k in range(0, len(x), 997):
        oracle.assert_contract(values[k], (1 - (1 - q) * mp.exp(-mp.mpf(x[k]))) ** n)


def test_the_direct_work_does_not_grow_with_the_points(monkeypatch):
    walked, walk = [], sums._walk_all
    monkeypatch.setattr(
        sums, "_walk_all", lambda rows, u, floor: walked.append(len(u)) or walk(rows, u, floor)
    )
    rows = np.array([np.linspace(0, 1, 10_001), np.ones(10_001)])
    x = np.random.default_rng(0).uniform(0, 4, 500_000)
    np.testing.assert_allclose(bp.be_sum(rows, x), [np.exp(-x), np.ones(len(x))], rtol=1e-12)
    assert sum(walked) < 10_000
