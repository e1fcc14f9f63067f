"""Names for the array types. Docstrings give the shapes; time is always the first axis."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Sparse = Any  # A scipy.sparse array; scipy ships no types.
