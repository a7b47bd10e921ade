import math

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bernphase as bp
import oracle

RATES = {
    "thirteen decades": lambda rng, n: 10 ** rng.uniform(-3, 10, n),
    "rising": lambda rng, n: np.sort(10 ** rng.uniform(0, 13, n)),
    "falling": lambda rng, n: -np.sort(-(10 ** rng.uniform(0, 13, n))),
    "repeated and an ulp apart": lambda rng, n: rng.choice([0.3, 0.1 + 0.2, 600, 1e9], n),
    "deep tails": lambda rng, n: rng.uniform(100, 3000, n),
    "with a sink": lambda rng, n: np.append(rng.uniform(0, 5, n - 1), 0),
    "bernstein": lambda rng, n: 0.37 * np.arange(1, n + 1),
}


@pytest.mark.heavy
@pytest.mark.slow
@pytest.mark.parametrize("kind", RATES)
@pytest.mark.parametrize("n", [1, 2, 9, 35])
def test_every_entry_against_mpmath(kind, n, backend):
    rng = np.random.default_rng(n)
    rates, times = RATES[kind](rng, n), np.array([0.9, 1e-4, 0.2])
    given = -rates, rates[:-1]
    dense = bp.bidiagonal_expm(*given, times, backend=backend)
    for v in (rng.random(n), np.eye(n)[0]):
        left = bp.bidiagonal_expm_action(*given, v, times, backend=backend)
        right = bp.bidiagonal_expm_action(*given, v[::-1], times, "right", backend=backend)
        for k, t in enumerate(times):
            for j, exact in enumerate(oracle.chain_action(*given, v, t)):
                oracle.assert_contract(left[k, j], exact)
                oracle.assert_contract((v @ dense[k])[j], exact)
            for j, exact in enumerate(oracle.chain_action(given[0][::-1], given[1][::-1], v, t)):
                oracle.assert_contract(right[k, -1 - j], exact)


@pytest.mark.parametrize("seed", range(6))
def test_any_signs(seed, backend):
    rng = np.random.default_rng(seed)
    diag, upper, v = rng.normal(size=7) * 20 * (seed > 0), rng.normal(size=6) * 10.0**seed, rng.normal(size=7)
    exact, sizes = (
        oracle.chain_action(diag, upper, v, 1.5),
        oracle.chain_action(diag, abs(upper), abs(v), 1.5),
    )
    action = bp.bidiagonal_expm_action(diag, upper, v, 1.5, backend=backend)
    mirrored = bp.bidiagonal_expm_action(diag[::-1], upper[::-1], v[::-1], 1.5, "right", backend=backend)[
        ::-1
    ]
    for values in (action, mirrored, v @ bp.bidiagonal_expm(diag, upper, 1.5, backend=backend)):
        for value, expected, size in zip(values, exact, sizes, strict=True):
            oracle.assert_contract(value, expected, size)


def test_far_apart_rates(backend):
    # The entry is 3·(exp(-3) - exp(-4000)) / 3997.
    assert bp.bidiagonal_expm([-3, -4000], [3], backend=backend)[0, 1] == pytest.approx(
        3.736832752153911e-5, rel=1e-13, abs=0
    )


@pytest.mark.slow
@pytest.mark.parametrize("fast", [3000.0, 1e13])
def test_a_long_front_before_a_fast_phase_is_poisson(fast, backend):
    rates = np.append(np.full(4000, 1500.0), fast)
    values = bp.bidiagonal_expm_action(-rates, rates[:-1], np.eye(1, 4001)[0], backend=backend)
    for k in range(0, 4000, 7):
        oracle.assert_contract(values[k], mp.exp(-1500) * mp.mpf(1500) ** k / mp.factorial(k))


@pytest.mark.parametrize("t", [1e-12, 1e-3, 0.7, 9.0, 600.0, 1e9])
def test_the_bernstein_generator_at_order_100_000(t):
    """Equal weights stay equal, and the chance of not having left from phase i is a binomial tail."""
    n = 100_000
    rates = np.arange(1.0, n + 1)
    assert_allclose(bp.bidiagonal_expm_action(-rates, rates[:-1], np.ones(n), t), np.exp(-t), rtol=1e-12)
    column = bp.bidiagonal_expm_action(-rates, rates[:-1], rates == n, t, "right")
    y = mp.exp(-mp.mpf(t))
    for i in {1, n, *(int(np.clip(n * np.exp(-t) + shift, 1, n)) for shift in (-3000, -40, 0, 3, 900))}:
        oracle.assert_contract(column[i - 1], mp.binomial(n - 1, i - 1) * y**i * (1 - y) ** (n - i))


@pytest.mark.slow
def test_many_times_in_any_order(backend):
    times = np.random.default_rng(0).permutation(np.append(np.linspace(0, 30, 1499), 0)).reshape(3, 500)
    values = bp.bidiagonal_expm_action([-2, -2, -2], [2, 2], [1, 0, 0], times, backend=backend)
    assert_allclose(
        values, np.exp(-2 * times)[..., None] * np.dstack([times**0, 2 * times, 2 * times**2]), rtol=1e-12
    )
    assert bp.bidiagonal_expm_action([-1], [], [1], [], backend=backend).shape == (0, 1)
    assert bp.bidiagonal_expm([-1, -7], [3], 0, backend=backend).tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bp.bidiagonal_expm([-1, -2], [1], -1), "negative time"),
        (lambda: bp.bidiagonal_expm([-1, -2], [1], np.nan), "NaN"),
        (lambda: bp.bidiagonal_expm([-1, -2], [1], np.inf), "infinite"),
        (lambda: bp.bidiagonal_expm([-1, -2], [1, 2]), "upper must have 1 entries"),
        (lambda: bp.bidiagonal_expm([-1, np.nan], [1]), r"diag\[1\] is NaN"),
        (lambda: bp.bidiagonal_expm(-np.ones(100_000), np.ones(99_999)), "use bidiagonal_expm_action"),
        (lambda: bp.bidiagonal_expm([800, 0], [1]), "overflows"),
        (lambda: bp.bidiagonal_expm_action([-1, -2], [1], [1]), "v must have 2 entries"),
        (lambda: bp.bidiagonal_expm_action([-1, -2], [1], [1, 0], side="up"), "side must be"),
        (
            lambda: bp.bidiagonal_expm_action(
                -np.ones(10**6), np.ones(10**6 - 1), np.ones(10**6), np.ones(10**5)
            ),
            "limit",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.parametrize("t", [0.05, 0.7, 4])
@pytest.mark.parametrize("ratio", [1, 1 - 2**-12, 1 - 2**-7, -1])
def test_a_long_bernstein_action_on_a_geometric_vector(ratio, t):
    """Both sides are then generating functions: the binomial's, and the negative binomial's far from the end."""
    n, y, i = 150_000, math.exp(-t), np.arange(150_000)
    rates, v = i + 1.0, float(ratio) ** i
    left, right = (bp.bidiagonal_expm_action(-rates, rates[:-1], v, t, side) for side in ("left", "right"))
    if ratio < 0:
        assert np.abs(left - y * (1 - 2 * y) ** i).max() < 1e-12 * y
        return
    lost = (1 - ratio) * (1 - y) / y
    exact_left, exact_right = (
        y * np.exp(i * math.log1p(-y * (1 - ratio))),
        v * np.exp(-(i + 1) * math.log1p(lost)),
    )
    for got, exact, count in ((left, exact_left, n), (right, exact_right, int(0.7 * n * y))):
        errors, exact = np.abs(got - exact)[:count], exact[:count]
        assert (errors <= np.where(exact > 1e-16, 1e-12, 1e-10) * exact + 1e-290).all()
