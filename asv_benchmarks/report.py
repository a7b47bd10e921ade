"""Prints each speed goal's ratio to its baseline, as a Markdown table. Arguments choose among the goals."""

import sys

from bernphase_kernels.threads import thread_count

from .goals import GOALS
from .timing import best_time, peak_memory


def main(names):
    if unknown := set(names) - set(GOALS):
        sys.exit(f"unknown goals {sorted(unknown)}; choose from {list(GOALS)}")
    print(f"On {thread_count()} threads:\n")
    print("| work | baseline | bernphase | ratio | first goal | tuned goal | peak memory |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | ---: |")
    for name in names or GOALS:
        description, set_up, *goals = GOALS[name]
        race = set_up()
        race.ours()
        (slow, expected), (fast, result) = best_time(race.baseline), best_time(race.ours)
        if not race.agree(result, expected):
            sys.exit(f"{description}: the result differs from the baseline's")
        verdicts = " | ".join(f"{goal:g} × {'met' if slow / fast >= goal else 'missed'}" for goal in goals)
        times = f"{slow:.3g} s | {fast:.3g} s | {slow / fast:.4g} ×"
        print(f"| {description} | {times} | {verdicts} | {peak_memory(race.ours):.0f} MiB |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
