import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from scipy.io import loadmat

import bernphase as bp
import oracle


def disguised(chain, seed=0):
    n = chain.order
    return chain.to_me().similar(np.eye(n) + 0.3 * np.random.default_rng(seed).normal(size=(n, n)) / n**0.5)


def erlang(k):
    return bp.CF1(np.eye(k)[0], np.full(k, k))


def cosine(amplitude, decay=1.0, turn=20.0):
    """The density is proportional to e^(−x) + amplitude·e^(−decay·x)·cos(turn·x)."""
    matrix = np.array([[-1, 0, 0], [0, -decay, -turn], [0, turn, -decay]])
    alpha, closing = np.array([1, amplitude, 0]), -np.linalg.solve(matrix, [1, 1, 0])
    return bp.ME(alpha / (alpha @ closing), matrix, closing)


CASES = {
    "complex": cosine(0.9),
    "jordan": bp.ME([1.5, -1, 0.5], [[-1, 1, 0], [0, -1, 1], [0, 0, -1]]),
    "companion": bp.ME([1, 0, 0], [[0, 1, 0], [0, 0, 1], [-1, -3, -3]], [1, 0, 0]),
    "repeated pair": bp.ME([1, 0, 0, 0], [[-1, 2, 1, 0], [-2, -1, 0, 1], [0, 0, -1, 2], [0, 0, -2, -1]]),
    "an ulp apart": bp.ME([1.25, -0.25], [[-0.3, 0.3], [0, -(0.1 + 0.2)]]),
    "split by rounding": disguised(erlang(5)),
    "stiff": bp.ME([1e-12, 1.5, -0.5 - 1e-12], np.diag([-1e-7, -1e3, -2e3])),
    "atom": bp.ME([1.5, -0.75], [[-1, 0], [0, -2]]),
}


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 1e-30])
@pytest.mark.parametrize("name", CASES)
def test_against_mpmath(name, unit):
    me = CASES[name].scaled(unit)
    alpha, matrix, closing = (mp.matrix(part.tolist()) for part in (me.alpha, me.A, me.closing))
    with mp.workdps(120):
        for x in np.array([0.21, 1.3, 37, 4001]) * abs(me.mean()):
            state = alpha.T * mp.expm(matrix * x)
            sf, pdf = (state * closing)[0], -(state * matrix * closing)[0]
            oracle.assert_contract(me.sf(x), sf)
            oracle.assert_contract(me.cdf(x), 1 - sf)
            oracle.assert_contract(me.pdf(x) * unit, pdf * unit)
            if sf > 0:
                oracle.assert_log_contract(me.logsf(x), sf)
        for k in (1, 4):
            assert me.moment(k) == pytest.approx(
                math.factorial(k) * (alpha.T * (-matrix) ** -k * closing)[0], rel=1e-14, abs=0
            )
        slope = -(alpha.T * matrix**2 * closing)[0]
        assert me.derivatives_at_zero(2)[1] * unit**2 == pytest.approx(
            float(slope * unit**2), rel=1e-14, abs=1e-11
        )


@pytest.mark.slow
def test_the_methods_of_the_other_families():
    me, gamma, q = disguised(erlang(3)), stats.gamma(3, scale=1 / 3), [1e-20, 0.3, 0.9]
    assert me.ppf(q) == pytest.approx(gamma.ppf(q), rel=1e-11, abs=0)
    assert me.isf(q) == pytest.approx(gamma.isf(q), rel=1e-9)
    assert me.stats("mvsk") == pytest.approx(gamma.stats("mvsk"), rel=1e-13, abs=0)
    assert me.entropy() == pytest.approx(gamma.entropy())
    assert me.expect(np.sqrt) == pytest.approx(gamma.expect(np.sqrt))
    assert me.logcdf(1e-200) == pytest.approx(math.log(4.5) + 3 * math.log(1e-200), rel=1e-13)
    assert me.laplace([2, 1j]) == pytest.approx([0.6**3, (3 / (3 + 1j)) ** 3], rel=1e-13, abs=0)
    assert stats.kstest(me.rvs(2000, random_state=0), gamma.cdf).pvalue > 0.01
    assert me.cdf([-1, 0, np.inf]).tolist() == [0, 0, 1]
    assert bp.distance(me, gamma, "cdf_max") < 1e-12
    assert pickle.loads(pickle.dumps(me)).sf(1) == me.sf(1)
    assert not me.A.flags.writeable


def test_a_markov_chain_may_be_large():
    chain = bp.BPH.from_cdf("W1", 300)
    assert chain.to_me().cdf([1e-3, 1]) == pytest.approx(chain.cdf([1e-3, 1]), rel=1e-12, abs=0)
    assert bp.check_density(chain.to_me()).proved


def test_the_rational_transform():
    numerator, denominator = bp.ME([2, -1], [[-1, 0], [0, -2]]).laplace_rational()
    assert numerator.coef.tolist() == ([2])
    assert denominator.coef.tolist() == ([2, 3, 1])
    assert CASES["companion"].eigenvalues().tolist() == [-1, -1, -1]
    assert CASES["companion"].hankel(-1, 2).tolist() == [[0, 1], [1, 3]]


@pytest.mark.parametrize(
    ("chain", "least"),
    [
        (bp.BPH(np.full(6, 1 / 6)), 1),
        (bp.mixture([erlang(3), erlang(3), bp.BPH([1])], [0.3, 0.3, 0.4]), 4),
        (bp.CF1([0, 0.5, 0.25], [1, 2, 5]), 2),
        (bp.CF1(np.full(8, 1 / 8), np.linspace(1, 2, 8)), 8),
        (bp.PH([1 - 1e-9, 1e-9], np.diag([-1, -1e-5])), 2),
    ],
    ids=repr,
)
def test_reduction_to_the_least_order(chain, least):
    x = np.array([0, 0.1, 1, 10])
    for me in (chain.to_me().minimal(), disguised(chain).minimal()):
        assert me.order == least
        assert me.sf(x) == pytest.approx(chain.sf(x), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "me",
    [
        cosine(1 + 1e-7),
        cosine(-1 - 1e-7, turn=0.01).scaled(1e-6),
        cosine(1e-9, decay=0.99, turn=5),
        bp.ME([1, -1e-20], np.diag([-1, -0.9])),
        # (x − 3)² − 1e-7, times e^(−x)
        bp.ME(np.array([2, -6, 9 - 1e-7]) / (5 - 1e-7), [[-1, 1, 0], [0, -1, 1], [0, 0, -1]]),
        # −x + x², times e^(−x)
        bp.ME([2, -1, 0], [[-1, 1, 0], [0, -1, 1], [0, 0, -1]]),
    ],
    ids=["shallow", "shallow and slow", "late oscillation", "late", "one dip", "from zero"],
)
def test_a_negative_density_gets_a_witness(me):
    verdict = bp.check_density(me)
    assert verdict.holds is False
    assert verdict.proved
    with mp.workdps(100):
        alpha, matrix, closing = (mp.matrix(part.tolist()) for part in (me.alpha, me.A, me.closing))
        assert (alpha.T * mp.expm(matrix * verdict.witness) * matrix * closing)[0] > 0
    with pytest.raises(ValueError, match="no variates"):
        me.rvs()


@pytest.mark.slow
def test_densities_are_proved_unless_they_touch_zero():
    close = bp.ME(np.array([2, -6, 9 + 1e-7]) / (5 + 1e-7), [[-1, 1, 0], [0, -1, 1], [0, 0, -1]])
    for me in (cosine(1 - 1e-7), close, CASES["stiff"], disguised(bp.CF1([1, 0, 0], [1, 2, 3]))):
        assert bp.check_density(me).holds
        assert bp.check_density(me).proved
    touching = bp.check_density(cosine(1))
    assert touching.holds
    assert touching.proved is False
    assert touching.witness is None
    assert all(bp.check_density(disguised(erlang(3), seed)).holds for seed in range(4))


def test_the_queue_takes_an_me():
    chain, k, t = bp.CF1([0.7, 0.2, 0.1], [1, 3, 3]), [0, 1, 5, 60], [0, 1, 40]
    ours, theirs = bp.MG1(disguised(chain), 0.5), bp.MG1(chain, 0.5)
    assert ours.queue_length_sf(k) == pytest.approx(theirs.queue_length_sf(k), rel=1e-11, abs=0)
    assert ours.waiting_time_sf(t) == pytest.approx(theirs.waiting_time_sf(t), rel=1e-11, abs=0)
    me = cosine(0.9, turn=3)
    queue, z, load = bp.MG1(me, 0.5), 0.6, 0.5 * me.mean()
    arrivals = me.laplace(0.5 * (1 - z))
    pollaczek = (1 - load) * (1 - z) * arrivals / (arrivals - z)
    assert queue.queue_length_pmf(np.arange(90)) @ z ** np.arange(90) == pytest.approx(pollaczek, rel=1e-12)
    t, weights = np.polynomial.legendre.leggauss(300)
    assert 40 * weights @ queue.waiting_time_sf(40 * (t + 1)) == pytest.approx(
        queue.mean_waiting_time(), rel=1e-9
    )


def test_transient_me_agrees_with_mpmath():
    Q, times = np.array([[-3, 4, -1], [-0.5, -1e-6, 0.5 + 1e-6], [2, 1, -3]]), [7.3, 0, 0.01, 1e9]
    expected = [[float(p) for p in oracle.expm(Q, min(t, 100))[0, :]] for t in times]
    assert bp.transient_me(Q, [1, 0, 0], times) == pytest.approx(np.array(expected), abs=1e-13)
    with pytest.raises(ValueError, match="row 0 of Q sums"):
        bp.transient_me(Q.T, [1, 0, 0], 1)
    with pytest.raises(ValueError, match="grows without bound"):
        bp.transient_me(-Q, [1, 0, 0], np.inf)


def test_export(tmp_path):
    me = CASES["complex"]
    written = loadmat(bp.export(me, tmp_path / "me.mat")[0])
    assert -(written["alpha"] @ np.linalg.inv(written["T"].toarray())).sum() == pytest.approx(
        me.mean(), rel=1e-12
    )
    with pytest.raises(ValueError, match="not those of a Markov chain"):
        bp.export(me, tmp_path / "me.sm")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bp.ME([1, 0], [[-1, 0], [0, 0.5]]), "eigenvalue 0.5"),
        (lambda: bp.ME([1, 0], [[0, 1], [-1, 0]]), "negative real part"),
        (lambda: bp.ME([1, 0], np.zeros((2, 2))), "negative real part"),
        (lambda: bp.ME([1, 0.5], -np.eye(2)), "sums to 1.5"),
        (lambda: bp.ME([1], -np.eye(2)), "square matrix of 1 rows"),
        (lambda: bp.ME([1], [[np.nan]]), "NaN"),
        (lambda: bp.ME([2, -1] + [0] * 99, -np.eye(101)), "limit of 100"),
        (lambda: CASES["atom"].similar([[1, 1], [2, 2]]), "singular"),
        (lambda: bp.check_density("W1"), "must be an ME"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
