"""Names for the array types."""

from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

# The number of axes is for compiled code.
Vector: TypeAlias = Annotated[NDArray[np.float64], 1]
Matrix: TypeAlias = Annotated[NDArray[np.float64], 2]
Matrices: TypeAlias = Annotated[NDArray[np.float64], 3]
Indices: TypeAlias = Annotated[NDArray[np.int64], 1]
IndexMatrix: TypeAlias = Annotated[NDArray[np.int64], 2]
Mask: TypeAlias = NDArray[np.bool_]
