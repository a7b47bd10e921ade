"""bernphase beside most-queue, LINE and SciPy, on the same work. Run: make bench-peers

Each tool is called as directly as it allows, with its own defaults. An error is relative to a closed form. Where there
is none, it is relative to the reference value in our tests, which has nine digits or comes from a long simulation.
"""

import contextlib
import io
import math
import warnings
from importlib.metadata import version

import numpy as np
import scipy.linalg
import scipy.sparse.linalg
from scipy import special, stats

import bernphase as bp

from .timing import best_time


def erlang_chain(k, mean):
    return np.eye(1, k), k / mean * (np.eye(k, k=1) - np.eye(k))


def erlang_moments(k):
    return [special.poch(k, order) / k**order for order in range(1, 5)]


def most_queue_wait(kind, rate, service, servers):
    solver = kind(n=servers)
    solver.set_sources(l=rate)
    solver.set_servers(b=service)
    return float(np.real(solver.run().w[0]))


def constant_service():
    from line_solver.api.qsys import qsys_mdc_crommelin

    n = np.arange(1, 5000)  # Crommelin's series
    truth = (stats.poisson.sf(20 * n - 1, 18 * n) - stats.poisson.sf(20 * n, 18 * n) / 0.9).sum()
    tools = {
        "bernphase": lambda: bp.Queue(18, "constant(value=1)", 20).mean_waiting_time(),
        "LINE": lambda: qsys_mdc_crommelin(18, 1, 20)["mean_waiting_time"],
    }
    return "the mean wait of M/D/20 at load 0.9", truth, tools


def two_erlangs():
    from line_solver.api.qsys import qsys_phph1

    n = np.arange(1, 500)  # Spitzer's identity
    truth = (
        special.betaincc(20 * n + 1, 20 * n, 1 / 1.8) - special.betaincc(20 * n, 20 * n + 1, 1 / 1.8) / 0.8
    ).sum()
    tools = {
        "bernphase": lambda: bp.Queue("erlang(k=20, mean=1.25)", "erlang(k=20)").mean_waiting_time(),
        "LINE": lambda: qsys_phph1(*erlang_chain(20, 1.25), *erlang_chain(20, 1)).meanWaitingTime,
    }
    return "the mean wait of Erlang(20)/Erlang(20)/1 at load 0.8", truth, tools


def few_servers(k, truth):
    from line_solver.api.qsys import qsys_mapphc
    from most_queue.theory.fifo.mgn_takahasi import MGnCalc

    tools = {
        "bernphase": lambda: bp.Queue(2.4, f"erlang(k={k})", 3).mean_waiting_time(),
        "LINE": lambda: qsys_mapphc([[-2.4]], [[2.4]], *erlang_chain(k, 1), 3).meanWaitingTime,
        "most-queue": lambda: most_queue_wait(MGnCalc, 2.4, erlang_moments(k), 3),
    }
    return f"the mean wait of M/Erlang({k})/3 at load 0.8", truth, tools


def many_servers():
    from most_queue.theory.fifo.mgn_takahasi import MGnCalc

    tools = {
        "bernphase": lambda: bp.Queue(45, "gamma(mean=1, scv=0.15)", 50).mean_waiting_time(),
        "most-queue": lambda: most_queue_wait(MGnCalc, 45, erlang_moments(1 / 0.15), 50),
    }
    return "the mean wait of M/gamma/50 at load 0.9, known within 0.4%", 0.04499, tools


def call_centre():
    from line_solver.api.qsys import qsys_erlanga
    from most_queue.theory.impatience.mmn import MMnImpatienceCalc

    def by_most_queue():
        solver = MMnImpatienceCalc(96, theta=1 / 120)
        solver.set_sources(1 / 1.8)
        solver.set_servers(1 / 180)
        return solver.get_abandonment_probability()

    k = np.arange(1, 600)
    waiting = np.maximum(k - 96, 0)
    masses = special.softmax(np.append(0, np.log(100 / (k - waiting + 1.5 * waiting)).cumsum()))
    queue = (1 / 1.8, "exponential(mean=180)", 96)
    tools = {
        "bernphase": lambda: bp.Queue(*queue, patience="exponential(mean=120)").abandonment_probability,
        "LINE": lambda: qsys_erlanga(1 / 1.8, 1 / 180, 1 / 120, 96)["probAbandon"],
        "most-queue": by_most_queue,
    }
    return "the share that gives up in M/M/96+M", 0.015 * masses[1:] @ waiting, tools


def dense_exponential(n):
    """The first phase has the rate 1, so it is still running at t = 1 with the chance 1/e."""
    rates = np.arange(1.0, n + 1) ** 1.01
    matrix = np.diag(-rates) + np.diag(rates[:-1], 1)
    tools = {
        "bernphase": lambda: bp.bidiagonal_expm(-rates, rates[:-1])[0, 0],
        "SciPy": lambda: scipy.linalg.expm(matrix)[0, 0],
    }
    return f"a dense bidiagonal exponential of order {n}", math.exp(-1), tools


def tail_of_an_erlang():
    n = 5000
    rates = np.full(n, float(n))
    matrix = scipy.sparse.diags_array([-rates, rates[:-1]], offsets=[0, -1], format="csr")
    start = np.eye(1, n)[0]
    tools = {
        "bernphase": lambda: bp.bidiagonal_expm_action(-rates, rates[:-1], start, 1.2).sum(),
        "SciPy": lambda: scipy.sparse.linalg.expm_multiply(1.2 * matrix, start).sum(),
    }
    return "a tail near 1e-40, from an action of order 5000", special.gammaincc(n, 1.2 * n), tools


def measured(call, truth):
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            call()
            seconds, value = best_time(call)
    except ValueError:
        return "raises an error | "

    shown = f"{seconds:.2g} s" if seconds > 0.1 else f"{1000 * seconds:.2g} ms"
    return f"{shown} | {abs(float(value) / truth - 1):.0e}"


def main():
    warnings.simplefilter("ignore")
    print(", ".join(f"{name} {version(name)}" for name in ("line-solver", "most-queue", "scipy")) + "\n")
    print("| work | tool | time | relative error |\n| --- | --- | ---: | ---: |")

    races = [
        constant_service(),
        two_erlangs(),
        few_servers(2, 0.81826173851),
        few_servers(10, 0.609053825),
        many_servers(),
        call_centre(),
        dense_exponential(10),
        dense_exponential(500),
        tail_of_an_erlang(),
    ]
    for work, truth, tools in races:
        for place, (tool, call) in enumerate(tools.items()):
            print(f"| {'' if place else work} | {tool} | {measured(call, truth)} |", flush=True)


if __name__ == "__main__":
    main()
