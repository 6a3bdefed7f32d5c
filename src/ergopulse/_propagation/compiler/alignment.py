"""Arrays that suit the kernels' vector loads."""

import numpy as np

from ergopulse._propagation.compiler.simd import LANES
from ergopulse._runtime.arrays import Array


def aligned(length: int) -> Array:
    """Zeros that start on a cache line, so that a whole vector is one access."""
    room = np.zeros(length + LANES)
    skip = -room.ctypes.data // 8 % LANES
    return room[skip : skip + length]
