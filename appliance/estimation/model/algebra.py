"""Linear algebra for the cycle. It is NumPy's, since SciPy's holds the GIL and frames would wait."""

import numpy as np

from appliance.common.arrays import Floats


def lower_root(covariance: Floats) -> Floats:
    return np.asarray(np.linalg.cholesky(covariance))


def whitener(covariance: Floats) -> Floats:
    """The inverse of the lower root: its transpose times itself is the covariance's inverse."""
    return np.asarray(np.linalg.inv(lower_root(covariance)))


def inverse(covariance: Floats) -> Floats:
    """Exactly symmetric. Raises LinAlgError unless the covariance is positive."""
    half = whitener(covariance)
    return half.T @ half
