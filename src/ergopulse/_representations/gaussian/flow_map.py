"""The map of moments that a quadratic kick causes."""

from typing import NamedTuple

import scipy  # loads `sparse.linalg` on first use, which most runs do without
from scipy.linalg import expm

from ergopulse._propagation.segments.instants import MatrixMap, StateMap
from ergopulse._runtime.arrays import Array, Sparse

_DENSE_UP_TO = 600


def exponential(generator: Sparse) -> StateMap:
    is_small = generator.shape[0] <= _DENSE_UP_TO
    return MatrixMap(expm(generator.toarray())) if is_small else _Action(generator)


class _Action(NamedTuple):
    generator: Sparse

    def __call__(self, states: Array) -> Array:
        return scipy.sparse.linalg.expm_multiply(self.generator, states.T).T

    def transposed(self, costates: Array) -> Array:
        return _Action(self.generator.T)(costates)
