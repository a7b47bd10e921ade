"""Recompute the tables of the papers behind these methods, beside the printed values.

bernphase tables bph-cdf:2 me-zero --plot figures.png
"""

import argparse
import collections
import dataclasses

from bernphase.cli.output import print_json, print_table, say
from bernphase.cli.results import add_files, save_plot
from bernphase.inputs.progress import progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    choices = (
        "a paper: bph-cdf (on chains from a cdf), be-chapter (from a density), me-zero (from moments) or adph-ml "
        "(discrete fits); one table, such as bph-cdf:2; or all"
    )
    default = "(default all but the slow adph-ml:4-8)"
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"{choices} {default}")
    add_files(parser)


def run(options: argparse.Namespace) -> None:
    from bernphase.reproduction.recipes import RECIPES
    from bernphase.reproduction.tables import choose_tables, entries

    names = choose_tables(options.tables)
    results = {}
    with progress_bar("Recomputing") as report:
        for name in names:
            results[name] = [dataclasses.asdict(entry) for entry in entries(name)]
            report(len(results), len(names))

    everything = [row for rows in results.values() for row in rows]
    if options.json:
        print_json({"results": everything})
    else:
        for name, rows in results.items():
            shown = [key for key in rows[0] if key not in ("table", "note") and any(row[key] for row in rows)]
            print_table(f"{name}: {RECIPES[name][0]}", [{key: row[key] for key in shown} for row in rows])
            for note in dict.fromkeys(row["note"] for row in rows if row["note"]):
                say(f"erratum: {note}")
            say()
        count = collections.Counter(row["status"] for row in everything)
        say(
            f"{len(everything)} values. Agreeing: {count['agrees']}. Known errata: {count['erratum']}. "
            f"Other differences: {count['differs']}."
        )
    if options.plot:
        from bernphase.reproduction.figures import PANELS

        save_plot(options, *PANELS)
