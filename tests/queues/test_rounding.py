"""Answers that must not hang on the last digit of a logarithm, or on the range of a float."""

import numpy as np
import pytest

import bernphase as bp


@pytest.mark.parametrize("mean", [1621, 3, 1e-7])
def test_a_logarithm_that_rounds_down_loses_no_time(mean, monkeypatch):
    # Vector instructions may round NumPy's log2 an ulp below the C library's.
    log2 = np.log2
    monkeypatch.setattr(np, "log2", lambda x: np.nextafter(log2(x), -np.inf))
    queue = bp.MG1(f"exponential(mean={mean})", 0.8105 / mean)
    times = np.array([0, 0.5, 1, 8])
    expected = 0.8105 * np.exp(-(1 - 0.8105) * times)
    assert queue.waiting_time_sf(times * mean) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("t", [1e180, 1e299, 1.7e308, np.inf])
def test_a_time_beyond_every_lattice(t):
    assert bp.MG1("uniform(b=1e-99)", 1e99).waiting_time_sf(t) == pytest.approx(0, abs=1e-100)
