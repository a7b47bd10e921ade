"""Fits and bounds of few phases: their time, and how good they are."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import bernphase as bp

from .settings import Timed

SAMPLE = np.random.default_rng(1).lognormal(0, 0.5, 2000)
COUNTS = np.maximum(1, np.round(10 * np.random.default_rng(1).weibull(1.5, 10_000)))

#: name: (the call, what to track of its result)
FITS = {
    "fit_bph": (lambda: bp.fit_bph("lognormal(sigma=0.8)", 50), lambda fit: fit.error),
    "fit_bph, data": (lambda: bp.fit_bph(SAMPLE, 50), lambda fit: -fit.loglik / len(SAMPLE)),
    "fit_heavy_tail": (lambda: bp.fit_heavy_tail("lognormal(sigma=1.2)", 60), lambda fit: fit.tail_error),
    "fit_cf1": (lambda: bp.fit_cf1(SAMPLE, 8), lambda fit: -fit.loglik / len(SAMPLE)),
    "fit_cf1, distribution": (lambda: bp.fit_cf1("lognormal(sigma=0.8)", 8), lambda fit: fit.error),
    "fit, heavy tail": (lambda: bp.fit("lognormal(sigma=1.5)"), lambda fit: fit.distribution.order),
    "fit": (lambda: bp.fit("lognormal(sigma=0.8)"), lambda fit: fit.distribution.order),
    "fit, data": (lambda: bp.fit(SAMPLE), lambda fit: fit.distribution.order),
    "fit_me": (lambda: bp.fit_me("lognormal(sigma=0.5)", 2, n=3), lambda fit: fit.error),
    "fit_adph": (lambda: bp.fit_adph(COUNTS, 8), lambda fit: -fit.loglik / len(COUNTS)),
    "tight_bound": (lambda: bp.tight_bound("erlang(k=10)", "lower", 2e-3), lambda bound: bound.n),
    "tight_bound, slack": (
        lambda: bp.tight_bound("lognormal", "upper", 2e-3, slack=1e-6),
        lambda bound: bound.n,
    ),
    "tight_bound, convex": (
        lambda: bp.tight_bound("U2", "upper", 0.01, sense="convex"),
        lambda bound: bound.n,
    ),
}


class Fits(Timed):
    params = (list(FITS),)
    param_names = ("method",)

    def time_fit(self, method):
        FITS[method][0]()

    def track_quality(self, method):
        """An error, an order, or minus the mean log-likelihood: less is better."""
        return FITS[method][1](FITS[method][0]())


class LargeSample(Timed):
    def setup(self):
        self.data = np.random.default_rng(0).lognormal(0, 1, 829_757)

    def time_fit_cf1(self):
        bp.fit_cf1(self.data, 8)


class MillionRows(Timed):
    params = (["plain", "censored"],)
    param_names = ("rows",)

    def setup(self, rows):
        rng, self.folder = np.random.default_rng(0), tempfile.TemporaryDirectory()
        lives, stops = rng.weibull(1.5, 10**6), rng.exponential(2, 10**6)
        self.path, self.status = Path(self.folder.name, "lives.csv"), "seen" if rows == "censored" else None
        if self.status:
            table = np.column_stack([np.minimum(lives, stops), lives <= stops])
            np.savetxt(self.path, table, "%.9g", ",", header="life,seen", comments="")
        else:
            np.savetxt(self.path, lives, "%.9g", header="life", comments="")

    def teardown(self, rows):
        self.folder.cleanup()

    def time_read_and_fit(self, rows):
        with warnings.catch_warnings(action="ignore"):
            bp.fit(
                bp.read_observations(self.path, status=self.status)
                if self.status
                else bp.read_samples(self.path)
            )
