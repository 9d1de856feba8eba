"""The penalty of each wiring error: the χ² that it has to remove, as in the estimator's own priors."""

import math


def one_in(cases: float) -> float:
    """−2 ln of that chance. The odds are long, so that a poor forecast is not taken for a wiring error."""
    return 2 * math.log(cases)


WRONG_PHASES, WRONG_CONNECTION = one_in(2e4), one_in(4e5)  # the second: to ground for between phases, or back
SAME_WRONG_PHASES = one_in(10)  # a crew that has crossed some phases is likely to cross others alike
REVERSED = 0.0, one_in(150), one_in(3000), one_in(1000)  # by the number of wires
WRONG_VT_RATIO, WRONG_CT_RATIO = one_in(1e5), one_in(3e6)  # a poor forecast mimics the second
WRONG_CLOCK, EACH_RADIAN = one_in(5e5), 3.0
OTHER_TAPS, UNEXPLAINED = one_in(2000), 150.0
# The wide prior knows no export, so the more there is, the better rotated phases seem to explain it.
NOT_EXPORT = one_in(400)

FITTED_SIGMA = 0.2  # relative, or radians: how far a ratio or angle may be from its first fit
TAP_SIGMA, CAPACITOR_SIGMA = 0.05, 0.5  # of a position that is not the model's
# The wide prior lets any load become a generator. Most do not, and keep near their forecast's angle.
LOAD_ANGLE_SIGMA, ODD_LOADS = math.radians(20), 0.02
# Generation that the model lacks takes P away and leaves Q, so that all phases lag further together.
MOST_EXPORT_LAG, EXPORTS = math.radians(160), 0.05
