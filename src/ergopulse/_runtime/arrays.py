"""Names for the array types that the package passes around."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A scipy.sparse.csr_array; SciPy ships no annotations.
Sparse: TypeAlias = Any
Columns: TypeAlias = dict[str, Array]
# From a state to a value, and that value's gradient by the state.
StateGoal: TypeAlias = Callable[[Array], tuple[float, Array]]


def frozen(values: Any) -> Array:
    """A read-only float copy, so that neither side can change the other's data."""
    array = np.array(values, dtype=float, order="C")
    array.flags.writeable = False
    return array
