"""When a propagation may run in single precision, which halves its loads."""

import numpy as np

# Round-off leaves about 1e-6 in a state, so this allowed error has room to spare.
_SINGLE_FROM_ERROR = 1e-4
# Subnormal numbers are slow on many processors, and the far states of a ladder would pass through
# them while they fill. So a state in single precision starts with this much in each coordinate.
FLOOR = 1e-15


def precision_for(error: float) -> type:
    return np.float32 if error >= _SINGLE_FROM_ERROR else np.float64
