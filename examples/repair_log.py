"""Writes repairs.csv, the made-up log of a repair shop that the README and the tutorial read."""

import csv

import numpy as np
from scipy import stats

COUNT = 600


def main():
    chances = np.random.default_rng(7).random((2, COUNT))
    needed = stats.lognorm(0.8, scale=3).ppf(chances[0])
    # The log was exported while some tickets were open, so those show only the hours so far.
    so_far = stats.expon(scale=40).ppf(chances[1])
    with open("repairs.csv", "w", newline="", encoding="utf-8") as stream:
        rows = zip(range(1001, 1001 + COUNT), np.minimum(needed, so_far), needed <= so_far, strict=True)
        csv.writer(stream).writerows(
            [
                ("ticket", "hours", "closed"),
                *((k, f"{x + 0.005:.2f}", "yes" if done else "no") for k, x, done in rows),
            ]
        )
    print(f"Wrote repairs.csv: {COUNT} tickets, of which {(needed > so_far).sum()} are still open.")


if __name__ == "__main__":
    main()
