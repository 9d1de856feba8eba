"""Names for the array types that the mathematics passes around."""

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Indices = NDArray[np.intp]
Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Singles = NDArray[np.float32]  # what is published: seven digits are plenty, and half the bytes
