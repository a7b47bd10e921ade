"""Composite times, from their text to a range."""

import bernphase as bp

from .settings import Timed


def different_steps(count):
    """Lognormals and Weibulls, no two of which are equal."""
    steps = []
    for i in range(count):
        if i % 2:
            steps.append(f"lognormal(mu={0.3 * (i % 7) + i / 1000}, sigma={0.4 + 0.05 * (i % 9)})")
        else:
            steps.append(f"weibull(scale={1 + i % 5 + i / 1000}, shape={0.8 + 0.1 * (i % 8)})")
    return steps


def workflow(count):
    """The same steps, of which each six make a stage: two side by side, one with a time-out, one retried, two plain."""
    steps = different_steps(count)
    stages = steps[count - count % 6 :]
    for a, b, c, d, e, f in zip(*[iter(steps)] * 6, strict=False):
        stages += [f"max({a}, {b})", f"min({c}, 6)", f"retry({d}, fail=0.1, pause=2)", e, f]
    return stages


class TailRanges(Timed):
    """A range of 1% on a tail of 1e-4."""

    KINDS = {  # noqa: RUF012
        "different": different_steps,
        "workflow": workflow,
        "equal": lambda count: ["lognormal(sigma=1)"] * count,
    }
    params = (list(KINDS), [12, 100, 120])
    param_names = ("kind", "steps")

    def setup(self, kind, steps):
        self.text = f"sum({', '.join(self.KINDS[kind](steps))})"
        self.deadline = bp.Composite(self.text).isf(1e-4)

    def time_sf_bounds(self, kind, steps):
        bp.Composite(self.text).sf_bounds(self.deadline)
