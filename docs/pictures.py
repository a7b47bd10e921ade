"""Draws every picture of the manual, into docs/pictures. Run: make pictures"""

import contextlib
import io
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import bernphase as bp
from bernphase.cli.main import main as command

HERE = Path(__file__).resolve().parent
ERLANG, HEAVY = "erlang(k=10)", "lognormal(sigma=1.5)"


def approximation(left, right):
    chain = bp.fit(HEAVY).distribution
    bp.plot.approximation(chain, HEAVY, log_x=True, ax=left)
    bp.plot.approximation(chain, HEAVY, "tail", log_x=True, ax=right)


def band(left, right):
    shifted = (bp.minimal_order(ERLANG, 0.1, side).distribution for side in ("lower", "upper"))
    bp.plot.band(*shifted, ERLANG, ax=left)
    target = "lognormal(sigma=0.5)"
    upper = bp.tight_bound(target, "upper", 0.05, x_range=(0.3, 4)).distribution
    bp.plot.band(None, upper, target, log=True, ax=right)


def grids(left, right):
    grid = bp.sweep(ERLANG, 1000, np.geomspace(0.25, 4, 25), np.geomspace(1e-4, 0.1, 19), "upper", "cdf_d1")
    bp.plot.heat_map(grid, ax=left)
    sizes = np.geomspace(2e-5, 0.1, 12)
    bp.plot.orders(
        *(bp.minimal_orders(ERLANG, sizes, side, max_order=2e5) for side in ("lower", "upper")), ax=right
    )


def models(left, right):
    bp.plot.queue(bp.queue_bounds(ERLANG, 0.7, 0.01), "wait", ax=left)
    bp.plot.transient([[-5, 5, 0], [2, -9, 7], [0, 4, -4]], [1, 0, 0], np.linspace(0, 1.5, 200), ax=right)


def composites(left, right):
    calls = bp.maximum("lognormal(mu=3.5, sigma=0.6)", "weibull(scale=50, shape=1.5)")
    cache = bp.minimum("lognormal(mu=4, sigma=1)", 100)
    write = bp.retry("weibull(scale=20, shape=0.8)", fail=0.2, pause=25)
    bp.plot.band(bp.convolution(5, calls, cache, write), log=True, ax=left).set(
        title="A request", xlabel="ms"
    )
    system = bp.order_statistic(2, ["weibull(scale=1000, shape=2)"] * 3)
    bp.plot.band(system, ax=right).set(title="A 2-out-of-3 system", xlabel="hours")


def nets(left, right):
    net = bp.read_net(HERE.parent / "examples" / "spare.toml")
    bp.plot.net(net, "working == 0", np.linspace(0, 4000, 101), ax=left).set(
        title="Both are down", xlabel="hours"
    )
    life = net.time_until("working == 0", rtol=0.05)
    bp.plot.approximation(life, ax=right).set(title="The time until both are first down", xlabel="hours")


def call_centre(left, right):
    queues = [
        bp.Queue(1 / 1.8, "exponential(mean=180)", agents, patience="exponential(mean=120)")
        for agents in (90, 96, 102)
    ]
    bp.plot.queue(queues, "length", ax=left).set(title="Calls present")
    bp.plot.queue(queues, "wait", unit="seconds", ax=right).set(title="Waits of the calls that are answered")


def surface(left, right):
    rates, shifts = np.geomspace(0.5, 2, 32), np.geomspace(0.1, 2.5e-5, 32)
    for side, ax in (("upper", left), ("lower", right)):
        bp.plot.heat_map(bp.minimal_orders(ERLANG, shifts, side, rates, max_order=200_000), ax=ax)


def main(folder=HERE / "pictures"):
    folder = Path(folder).resolve()
    folder.mkdir(exist_ok=True)
    for draw in (surface, approximation, band, composites, call_centre, nets, grids, models):
        figure = Figure(figsize=(11, 4), layout="constrained")
        draw(*figure.subplots(1, 2))
        figure.savefig(folder / f"{draw.__name__}.png", dpi=90)
    study = runpy.run_path(str(HERE.parent / "examples" / "order_study.py"))
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        study["main"]("study")
        shutil.copy("study/order_study.png", folder)
        runpy.run_path(str(HERE.parent / "examples" / "repair_log.py"), run_name="__main__")
        words = ["fit", "repairs.csv", "--column", "hours", "--status", "closed", "--log-x", "--plot"]
        return command([*words, str(folder / "repairs.png")])


if __name__ == "__main__":
    sys.exit(main())
