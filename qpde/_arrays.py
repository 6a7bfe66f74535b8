"""Names for the array types that every layer passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""Real or complex values."""
Reals = NDArray[np.float64]
Indices = NDArray[np.int64]
