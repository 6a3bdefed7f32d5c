"""Arrays that suit the kernels' vector loads."""

import numpy as np

from ergopulse._runtime.arrays import Array

_LINE_BYTES = 64


def aligned(length: int, precision: type = np.float64) -> Array:
    """Zeros that start on a cache line, so that a whole vector is one access."""
    room: Array = np.zeros(length + _LINE_BYTES // 4, precision)
    skip = -room.ctypes.data % _LINE_BYTES // room.itemsize
    return room[skip : skip + length]
