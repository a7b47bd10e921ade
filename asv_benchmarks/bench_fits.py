"""Fits and bounds of few phases: their time, and how good they are."""

import numpy as np

import bernphase as bp

SAMPLE = np.random.default_rng(1).lognormal(0, 0.5, 2000)

#: name: (the call, what to track of its result)
FITS = {
    "fit_bph": (lambda: bp.fit_bph("lognormal(sigma=0.8)", 50), lambda fit: fit.error),
    "fit_bph, data": (lambda: bp.fit_bph(SAMPLE, 50), lambda fit: -fit.loglik / len(SAMPLE)),
    "fit_heavy_tail": (lambda: bp.fit_heavy_tail("lognormal(sigma=1.2)", 60), lambda fit: fit.tail_error),
    "fit_cf1": (lambda: bp.fit_cf1(SAMPLE, 8), lambda fit: -fit.loglik / len(SAMPLE)),
    "fit": (lambda: bp.fit("lognormal(sigma=0.8)"), lambda fit: fit.distribution.order),
    "fit, data": (lambda: bp.fit(SAMPLE), lambda fit: fit.distribution.order),
    "fit_me": (lambda: bp.fit_me("lognormal(sigma=0.5)", 2, n=3), lambda fit: fit.error),
    "tight_bound": (lambda: bp.tight_bound("erlang(k=10)", "lower", 2e-3), lambda bound: bound.n),
}


class Fits:
    params = (list(FITS),)
    param_names = ("method",)

    def setup(self, method):
        self.result = FITS[method][0]()

    def time_fit(self, method):
        FITS[method][0]()

    def track_quality(self, method):
        """An error, an order, or minus the mean log-likelihood: less is better."""
        return FITS[method][1](self.result)


class LargeSample:
    def setup(self):
        self.data = np.random.default_rng(0).lognormal(0, 1, 829_757)
        bp.fit_cf1(self.data[:10], 2)

    def time_fit_cf1(self):
        bp.fit_cf1(self.data, 8)
