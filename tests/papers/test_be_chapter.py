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


ORDER_3 = bp.ME([0.5, 0.2, 0.3], [[-0.7, 0.2, 0.5], [1.2, -2.95, 1.5], [2, 1, -3.5]])


@pytest.mark.parametrize(
    ("S", "alpha", "A"),
    [
        (np.eye(3), ORDER_3.alpha, ORDER_3.A),
        (
            [[1, 0, 0], [0, 1, 0], [0, 0.2, 0.8]],
            [0.5, 0.125, 0.375],
            [[-0.7, 0.075, 0.625], [1.2, -3.325, 1.875], [1.84, 0.835, -3.125]],
        ),
        (
            [[0.5, 0.5, 0], [0, 1, 0], [0, 0.5, 0.5]],
            [1, -0.6, 0.6],
            [[0.5, -2.625, 2], [2.4, -5.65, 3], [3.2, -1.575, -2]],
        ),
    ],
)
def test_the_order_3_density_in_three_representations(S, alpha, A):
    me, x = ORDER_3.similar(S), np.array([0, 0.3, 2, 20])
    assert np.vstack([me.alpha, me.A]) == pytest.approx(np.vstack([alpha, A]), rel=1e-14, abs=0)
    exponents = [-0.1044989304, -2.5, -4.54550107]
    assert me.eigenvalues() == pytest.approx(exponents, rel=1e-9)
    assert me.pdf(x) == pytest.approx(
        np.exp(np.outer(x, exponents)) @ [0.1007046559, 0.08035714286, 0.01893820125]
    )


def test_the_cosine_example():
    me = bp.ME([1.04865, -0.0340166, -0.0146293], [[-1, 0, 0], [0, -1, -20], [0, 20, -1]])
    x = np.linspace(0, 5, 101)
    assert me.pdf(x) * np.exp(x) == pytest.approx(
        1.04865 + 1.048646121 * np.cos(20 * x + 2.00000119), abs=1e-8
    )
    trough = (np.pi - 2.00000119) / 20
    assert me.pdf(trough) * np.exp(trough) == pytest.approx(3.87941017e-06, rel=1e-7)
    assert bp.check_density(me).holds
    assert bp.check_density(me).proved
