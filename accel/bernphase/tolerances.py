"""The tolerances that several packages share. One that a single file needs stands at the top of that file."""

FEW_ROUNDINGS = 2e-15  # two floats this close, as a share of either, may stand for one number
SUM_ERROR = 1e-12  # the accuracy contract, for a sum of nonnegative terms
SUM_SAFETY = 10 * SUM_ERROR  # for such a sum where a proof leans on it
DENSITY_ERROR = 1e-9  # what a proof allows for in a density or a solve, which the contract does not cover
TYPED_SLACK = 1e-9  # how far probabilities or rates that a user typed may miss their sum, or their range
LEAST_DEFECT = 1e-9  # a smaller mass at infinity is taken for the target's rounding
EXACT_FIT = 1e-13  # errors below it are all rounding, and rank as equal
KEPT_MOMENT = 1e-11  # a fit whose moment is this close, as a share of it, has kept it


TINY = 1e-300  # near the least normal float; it keeps a divisor or a logarithm's argument from 0
HUGE = 1e300  # near the greatest float; it caps a value so that a few more operations cannot overflow
LEAST_FLOAT = 5e-324  # the least positive float, which is subnormal
