"""Section 6.3 of me-zero: two machines with a buffer between them, solved and simulated.

The first machine takes a lognormal time, and is restarted at a constant rate while it works. The second takes an
Erlang time of mean 4. The level counts the part in the second machine, and at CAPACITY the first one stops.
"""

import numpy as np
from scipy import sparse, stats

import bernphase as bp

CAPACITY = 5
PRODUCTION = stats.lognorm(1.8, scale=np.e)


def second_machine(stages=2):
    return bp.CF1(np.eye(stages)[0], np.full(stages, stages / 4)).to_me()


def line(first, second, restart_rate):
    """The generator, the start (empty), and the number of rows of each level."""
    (v1, a1, i1), (v2, a2, i2) = ((me.alpha[None], me.A, np.eye(me.order)) for me in (first, second))
    done1, done2 = -a1.sum(axis=1, keepdims=True), -a2.sum(axis=1, keepdims=True)
    working = a1 + restart_rate * (np.ones_like(done1) @ v1 - i1)
    blocks = np.full((CAPACITY + 1, CAPACITY + 1), None)
    blocks[0, 0], blocks[0, 1] = working, np.kron(done1 @ v1, v2)
    for level in range(1, CAPACITY):
        blocks[level, level - 1] = np.kron(i1, done2 @ v2 if level > 1 else done2)
        blocks[level, level] = np.kron(working, i2) + np.kron(i1, a2)
        blocks[level, level + 1] = np.kron(done1 @ v1 if level < CAPACITY - 1 else done1, i2)
    blocks[-1, -2], blocks[-1, -1] = np.kron(v1, done2 @ v2), a2
    sizes = [first.order, *[first.order * second.order] * (CAPACITY - 1), second.order]
    generator = sparse.block_array([[b if b is None else sparse.coo_array(b) for b in row] for row in blocks])
    return generator, np.pad(first.alpha, (0, sum(sizes) - first.order)), sizes


def level_probabilities(first, second, restart_rate, t):
    generator, start, sizes = line(first, second, restart_rate)
    return bp.transient_me(generator, start, t, blocks=sizes)


def mean_production_time(first, restart_rate):
    finishes = first.laplace(restart_rate)
    return (1 - finishes) / (restart_rate * finishes)


def simulate(first, second, restart_rate, t, runs, seed=0):
    """The share of runs at each level at the rising times t. Any distributions with `rvs` serve."""
    rng = np.random.default_rng(seed)

    def production(count):
        total, busy = np.zeros(count), np.arange(count)
        while busy.size:
            work = first.rvs(len(busy), random_state=rng)
            restart = rng.exponential(1 / restart_rate, len(busy)) if restart_rate else np.inf
            total[busy] += np.minimum(work, restart)
            busy = busy[work > restart]
        return total

    level, made, taken, shares = np.zeros(runs, int), production(runs), np.full(runs, np.inf), []
    for end in t:
        while (due := (now := np.minimum(made, taken)) <= end).any():
            up, down = due & (made <= taken), due & (made > taken)
            level += up.astype(int) - down
            made[up], taken[down] = np.inf, np.inf
            fresh = due & np.isinf(made) & (level < CAPACITY)
            made[fresh] = now[fresh] + production(fresh.sum())
            fresh = due & np.isinf(taken) & (level > 0)
            taken[fresh] = now[fresh] + second.rvs(fresh.sum(), random_state=rng)
        shares.append(np.bincount(level, minlength=CAPACITY + 1) / runs)
    return np.array(shares)


def main(runs=50_000):
    times = [1, 5, 20, 100]
    fits = {
        "5 moments": bp.fit_me(PRODUCTION, n=3).distribution,
        "3 moments and the paper's line": bp.fit_me(PRODUCTION, [0.45, -0.32], n=3).distribution,
        "3 moments and a fitted line": bp.fit_me(PRODUCTION, "line", n=3).distribution,
    }
    for restart_rate in (0, 0.01, 0.1):
        simulated = simulate(PRODUCTION, stats.gamma(2, scale=2), restart_rate, times, runs)
        print(f"restart rate {restart_rate}: largest error against {runs:,} runs")
        for name, first in fits.items():
            solved = level_probabilities(first, second_machine(), restart_rate, times)
            print(f"  {np.abs(solved - simulated).max():.3f}  {name}")


if __name__ == "__main__":
    main()
