"""Figures from the papers, beside independent recomputations. docs/papers.md says where they differ."""

import csv
from decimal import Decimal
from pathlib import Path

import pytest


def rows_of(name):
    with (Path(__file__).parent / "published" / f"{name}.csv").open() as stream:
        return [pytest.param(row, id=" ".join(list(row.values())[:4])) for row in csv.DictReader(stream)]


def as_printed(text):
    """The papers often chop digits, so one unit in the last place is allowed."""
    return pytest.approx(float(text), rel=0, abs=1.0001 * 10.0 ** Decimal(text).as_tuple().exponent)
