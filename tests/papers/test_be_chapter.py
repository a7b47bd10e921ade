import itertools

import numpy as np
import pytest
from scipy.integrate import quad

import bernphase as bp
from bernphase.targets.convert import as_law
from published_tables import as_printed, rows_of

MOMENTS = {row.values[0]["target"]: row.values[0] for row in rows_of("central_moments")}


@pytest.mark.parametrize("row", rows_of("central_moments"))
def test_table_1_1(row):
    law, cuts = as_law(row["target"]), [0, *2.0 ** np.arange(-20, 40)]

    def integral(weigh):
        parts = (
            quad(lambda x: weigh(x) * law.pdf(np.array([x]))[0], a, b, limit=200)
            for a, b in itertools.pairwise(cuts)
        )
        return sum(part[0] for part in parts)

    mean = integral(lambda x: x)
    moments = [mean, integral(lambda x: (x - mean) ** 2), integral(lambda x: (x - mean) ** 3)]
    assert moments == pytest.approx(
        [float(row[key]) for key in ("mean", "second", "third")], rel=1e-7, abs=1e-12
    )


def assert_fit(row, rate):
    """e2 and e3 are relative errors of the central moments. Where the third is 0, e3 is the fit's own."""
    target, n = row["target"], int(row["n"])
    plain, matched = (bp.BPH.from_pdf(target, n, rate, match_mean=match) for match in (False, True))
    mean, second, third = (float(MOMENTS[target][key]) for key in ("mean", "second", "third"))
    variance, skewness = matched.stats("vs")
    errors = [abs(variance / second - 1), abs(skewness * variance**1.5 - third) / (third or 1)]
    expected = [mean, *(float(row[key]) for key in ("rate", "stretch", "e2", "e3"))]
    assert [matched.mean(), plain.rate, plain.rate / matched.rate, *errors] == pytest.approx(
        expected, rel=1e-7
    )
    return errors[0]


@pytest.mark.filterwarnings("ignore::bernphase.BernphaseWarning")
@pytest.mark.parametrize("row", rows_of("density_fits"))
def test_table_1_2(row):
    # The printed rows of SE and ME take 1 for the median.
    rate = np.log(2 / (0.5 + 1 / int(row["n"]))) / 2 if row["target"] in ("SE", "ME") else "median"
    assert assert_fit(row, rate) == as_printed(row["printed_e2"])


@pytest.mark.parametrize("row", rows_of("density_fits_true_median"))
def test_table_1_2_with_the_true_medians(row):
    assert_fit(row, "median")
