"""Names for the kinds of NumPy array that signatures use."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Single = NDArray[np.float32]
Integers = NDArray[np.int64]
Index = NDArray[np.intp]  # positions in another array
Mask = NDArray[np.bool_]
