"""The public calls on the CuPy back end."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bernphase as bp
from emulator.fake_arrays import DeviceArray

RNG = np.random.default_rng(0)
X, RATES, K = np.append(RNG.exponential(size=200), [0, 900]), RNG.uniform(1, 9, 40), RNG.integers(1, 30, 200)
ALPHA, P = RNG.dirichlet(np.ones(5), 3), RNG.uniform(0.1, 1, (3, 5))

#: Calls that stay on the device. `d` moves an array there.
RESIDENT = {
    "be_sum": lambda d: bp.be_sum(d(RATES.reshape(2, 2, 10)), d(X.reshape(2, -1).T), 2.0),
    "be_sum of host coefficients": lambda d: bp.be_sum([1, -2, 3], d(X.astype(np.float32))),
    "log_be_sum": lambda d: bp.log_be_sum(d(np.arange(40) // 30), d(X * 100)),
    "BE": lambda d: bp.BE(ALPHA, 2.0, (0, 1000))(d(X)),
    "sf": lambda d: bp.BPH(ALPHA[0], 3.0).sf(d(X - 0.1)),
    "pdf": lambda d: bp.BPH(ALPHA[0], 3.0).pdf(d(X)),
    "logsf": lambda d: bp.BPH(ALPHA[0], 3.0).logsf(d(X)),
    "dense": lambda d: bp.bidiagonal_expm(d(2 - RATES), d(5 - RATES[:-1]), [0, 0.5]),
    "action": lambda d: bp.bidiagonal_expm_action(d(-RATES), d(RATES[:-1]), d(X[:40]), [2, 0, 1]),
    "stiff action": lambda d: bp.bidiagonal_expm_action(
        -(RATES**9), RATES[:-1] ** 9, d(X[:40]), 0.1, "right"
    ),
    "bernstein": lambda d: bp.bidiagonal_expm_action(d(-np.arange(1.0, 41)), np.arange(1, 40), X[:40]),
    "adph_pmf": lambda d: bp.adph_pmf(d(ALPHA), d(P), d(K)),
    "adph_loglik_grad": lambda d: bp.adph_loglik_grad(d(ALPHA), P, d(K), d(X[:200]))[2],
    "pmf": lambda d: bp.ADPH(ALPHA[0], P[0]).pmf(d(K)),
    "pmf_jacobian": lambda d: bp.ADPH(ALPHA[0], P[0]).pmf_jacobian(d(K - 1))[1],
    "loglik_grad": lambda d: bp.ADPH(ALPHA[0], P[0]).loglik_grad(d(K))[1],
}
#: Calls that give CuPy arrays back, but do some of their work on the host.
VISITING = {
    "ppf": lambda d: bp.BPH(ALPHA[0]).ppf(d(P)),
    "CF1": lambda d: bp.CF1(ALPHA[0], RATES[:5]).sf(d(X)),
    "ADPH.sf": lambda d: bp.ADPH(ALPHA[0], P[0]).sf(d(K)),
}


@pytest.mark.parametrize("name", RESIDENT | VISITING)
def test_device_arrays_in_give_device_arrays_out(name, cupy):
    call = (RESIDENT | VISITING)[name]
    bp.be_sum([1], 0, backend="cupy")  # the self-check downloads its results
    before = DeviceArray.downloaded
    result = call(cupy.asarray)
    assert isinstance(result, cupy.ndarray)
    assert name in VISITING or DeviceArray.downloaded == before
    assert_allclose(result.get(), call(np.asarray), rtol=1e-11, atol=1e-13)


@pytest.mark.slow
def test_whole_jobs_give_the_cpus_answers(cupy):
    grid = ("erlang(k=10)", [30, 1000], [0.5, 1], [0, 0.01], "upper")
    on_gpu, on_cpu = bp.sweep(*grid, backend="cupy"), bp.sweep(*grid)
    assert_allclose(on_gpu.to_dataarray(), on_cpu.to_dataarray(), rtol=1e-8)
    for side, orders in {"upper": [24, 192, 1976], "lower": [38, 180, 1869]}.items():
        found = bp.minimal_orders("erlang(k=10)", [0.1, 0.01, 0.001], side, backend="cupy")
        assert found.order.values.tolist() == ([orders])
        assert bool(found.proved.all())
    assert bp.fit_adph(K, 3, backend="cupy").loglik == pytest.approx(bp.fit_adph(K, 3).loglik, abs=1e-8)


def test_auto_takes_the_gpu_only_when_asked(stand_in, monkeypatch):
    before = stand_in.launches
    bp.be_sum([1, 2], 1.0)
    assert stand_in.launches == before
    monkeypatch.setenv("BERNPHASE_BACKEND", "cupy")
    assert isinstance(bp.be_sum([1, 2], [1.0]), np.ndarray)
    assert stand_in.launches > before
    monkeypatch.setenv("BERNPHASE_BACKEND", "gpu")
    with pytest.raises(ValueError, match="BERNPHASE_BACKEND"):
        bp.be_sum([1, 2], 1.0)


def test_bad_device_input(cupy):
    with pytest.raises(TypeError, match="cannot take CuPy arrays"):
        bp.be_sum([1, 2], cupy.asarray([1.0]), backend="numba")
    with pytest.raises(ValueError, match=r"coeffs\[1\] is NaN"):
        bp.be_sum(cupy.asarray([1, np.nan]), 1.0)
    with pytest.raises(ValueError, match="negative value -1"):
        bp.be_sum([1, 2], cupy.asarray([-1.0]))


def test_checks_that_wait_together_still_name_the_fault(cupy):
    good = {"alpha": [0.5, 0.5], "p": [0.3, 0.4], "k": [1, 2], "weights": [1, 1]}
    for change, words in [
        ({"p": [0.3, np.nan]}, r"p\[1\] is NaN"),
        ({"p": [0.3, 2]}, r"p\[1\] = 2"),
        ({"k": [1, 2.5]}, "fraction 2.5"),
        ({"k": [1, np.inf]}, r"k\[1\] is infinite"),
        ({"weights": [1, -1]}, "negative value -1"),
    ]:
        with pytest.raises(ValueError, match=words):
            bp.adph_loglik_grad(**{name: cupy.asarray(value) for name, value in (good | change).items()})
    with pytest.raises(ValueError, match=r"v\[0\] is infinite"):
        bp.bidiagonal_expm_action([-1], [], cupy.asarray([np.inf]))


def test_a_devices_sums_count_as_numbers(cupy):
    two, tenth = cupy.asarray([1, 1]).sum(), cupy.asarray([0.1]).max()
    assert bp.be_sum([0, 1], 1.0, two) == pytest.approx(np.exp(-2))
    assert bp.BPH.from_cdf("W1", two, two, tenth, "upper").order == 2
    assert bp.sweep("W1", two, [two, tenth], metrics="mean").rate.values.tolist() == [2, 0.1]
    assert bp.Queue(tenth, "exponential(rate=1)", two).utilization == pytest.approx(0.05)
    assert bp.CF1([1, 0], [2, tenth]).mean() == pytest.approx(10.5)
