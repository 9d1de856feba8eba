"""Linear algebra. It is NumPy's, since SciPy's holds the GIL and frames would wait."""

import numpy as np

from appliance.common.arrays import Complexes, Floats


def as_real(rows: Complexes) -> Floats:
    """Each complex row as two real ones, in the order that `.view(float)` gives a vector."""
    return np.stack([rows.real, rows.imag], axis=1).reshape(2 * len(rows), rows.shape[1])


def squares(rows: Floats) -> Floats:
    """Each row's sum of squares: the variances, given a root of the covariance."""
    return np.asarray(np.einsum("qc,qc->q", rows, rows))


def lower_root(covariance: Floats) -> Floats:
    return np.asarray(np.linalg.cholesky(covariance))


def whitener(covariance: Floats) -> Floats:
    """The inverse of the lower root: its transpose times itself is the covariance's inverse."""
    return np.asarray(np.linalg.inv(lower_root(covariance)))


def inverse(covariance: Floats) -> Floats:
    """Exactly symmetric. Raises LinAlgError unless the covariance is positive."""
    half = whitener(covariance)
    return half.T @ half


def narrowed(root: Floats) -> Floats:
    """Column × reading, with the covariance of this reading × state root, in as few columns as can be."""
    return np.asarray(np.linalg.qr(root.T, mode="r"))


def largest(values: Floats) -> float:
    """`max` takes several times as long as `argmax`, which counts at 120 ticks a second."""
    sizes = abs(values)
    return sizes.item(sizes.argmax()) if len(sizes) else 0.0
