"""Claims about a mass at the start of a range, and about one that rounding hides."""

import numpy as np
import pytest

import bernphase as bp


@pytest.mark.parametrize("first", [1, 0.25])
def test_a_mass_at_the_start_of_the_range_rules_out_no_bound(first):
    data = first * np.arange(1, 11)
    bound = bp.tight_bound(data, "upper", 0.3, x_range=(first, np.inf))
    assert bound.n <= 2

    # Just before each value, the data's sf is at its highest beside the chain's.
    assert (bound.distribution.sf(data[1:]) >= np.arange(9, 0, -1) / 10).all()


def test_a_weight_that_is_lost_in_rounding_proves_nothing():
    with pytest.raises(ValueError, match="no mass in"):
        bp.tight_bound("1*constant(value=0) + 1e-17*exponential()", "upper", 0.1)
