"""One pass of a repeated protocol as a linear map, its powers and its fixed point.

    x_{n+1} = Λ x_n,    Λ = B U,

where x_n is the state at the start of pass n, U propagates through the pulse and the hold, and B
is what happens between two passes. The fixed point that x₁ leads to is x₁ + δ, with

    (1 − Λ) δ = (Λ − 1) x₁.

GMRES (Saad and Schultz, SIAM J. Sci. Stat. Comput. 7, 856 (1986)) seeks δ among the powers of Λ on
the right side. These hold nothing that Λ conserves, so dark and trapped states keep their weights.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # loads `sparse.linalg` on first use, which most runs do without

from ergopulse._propagation.liouvillian.propagator import Propagator
from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._runtime.errors import RunError

# Up to this size the map may be formed as a matrix, and squared.
_DENSE_SIZE = 2500
# Up to this size a fixed point is sought with the matrix at once.
_DIRECT_SIZE = 64
# A shift serves damping that is faster than it, and adds round-off divided by it.
_SHIFTS, _REFINEMENTS = (1e-4, 1e-6, 1e-8), 12
# The first passes are all visited. Then each doubling of the number has about so many visits.
_FIRST_VISITS, _VISITS = 64, 16
_KRYLOV_BYTES, _RESTARTS = 2**28, 8


class NoFixedPoint(RunError):
    """The passes lead to no limit."""


class Visit(NamedTuple):
    """The `state` at the start of a pass, and the `total` of those of all passes up to it."""

    number: int
    state: Array
    total: Array


class PassMap:
    def __init__(self, propagator: Propagator, pulse: Array, between: Sparse | Array) -> None:
        self._propagator, self._pulse, self.between = propagator, pulse, between
        self.size = propagator.system.size
        self._factors: dict[float, tuple[Array, Array]] = {}

    def __call__(self, state: Array) -> Array:
        return self.between @ self._propagator.final_state(self._pulse, state)

    def transposed(self, costate: Array) -> Array:
        return self._propagator.first_costate(self._pulse, costate @ self.between)

    @cached_property
    def matrix(self) -> Array:
        return np.column_stack([self(state) for state in np.eye(self.size)])

    def is_worth_a_matrix(self, passes: float) -> bool:
        return self.size <= _DENSE_SIZE and passes > 2 * self.size

    def visits(self, start: Array, passes: float) -> Iterator[Visit]:
        """Ever fewer of the passes, up to the last if there is one. Memory does not grow."""
        visit, stride = Visit(1, start, start), 1
        powers: tuple[Array, Array] | None = None  # Λ^stride, and the sum of the powers up to it
        yield visit
        while (left := (passes - visit.number) / stride) > 0:
            count = _VISITS if stride > 1 else _FIRST_VISITS
            # What is left must be a whole number of the next strides.
            for _ in range(int(min(count + (left % 2 if left < math.inf else 0), left))):
                number, state, total = visit
                if powers is None:
                    for _ in range(stride):
                        total = total + (state := self(state))
                else:
                    state, total = powers[0] @ state, total + powers[1] @ state
                yield (visit := Visit(number + stride, state, total))
            stride *= 2
            if powers is not None:
                powers = _doubled(*powers)
            elif self.is_worth_a_matrix(min(passes - visit.number, 8 * visit.number)):
                powers = self.matrix, self.matrix
                for _ in range(stride.bit_length() - 1):
                    powers = _doubled(*powers)

    def fixed_point(self, start: Array, tolerance: float) -> Array:
        found = self.solved(self(start) - start, tolerance, float(np.linalg.norm(start)))
        if found is None:
            raise NoFixedPoint("time.repeat: no fixed point of a pass was found")
        return start + found

    def solved(
        self, source: Array, tolerance: float, scale: float, *, transposed: bool = False
    ) -> Array | None:
        """The x with (1 − Λ) x = source, to this tolerance relative to the `scale` or to x.

        A weakly damped system takes GMRES about as many passes as its matrix does. So a small one
        is then solved with that matrix, by iterating with (1 + shift − Λ)⁻¹. As a preconditioner,
        that would let GMRES drift along what Λ conserves.
        """
        size, step = self.size, self.transposed if transposed else self
        if size > _DENSE_SIZE:
            length = min(max(_KRYLOV_BYTES // (8 * size), 30), 600)
            return _gmres(step, source, tolerance, scale, length, _RESTARTS)
        is_worth_trying = size > _DIRECT_SIZE and "matrix" not in vars(self)
        if (
            is_worth_trying
            and (found := _gmres(step, source, tolerance, scale, size // 8, 1)) is not None
        ):
            return found
        matrix, found, residual = self.matrix.T if transposed else self.matrix, 0 * source, source
        for shift in _SHIFTS:
            if shift not in self._factors:
                shifted = (1 + shift) * np.eye(size) - self.matrix
                self._factors[shift] = scipy.linalg.lu_factor(shifted, check_finite=False)
            for _ in range(_REFINEMENTS):
                found += scipy.linalg.lu_solve(self._factors[shift], residual, int(transposed))
                residual = source - found + matrix @ found
                if np.linalg.norm(residual) <= tolerance * max(scale, float(np.linalg.norm(found))):
                    return found
        return None


def _gmres(
    step: Callable[[Array], Array],
    source: Array,
    tolerance: float,
    scale: float,
    length: int,
    restarts: int,
) -> Array | None:
    shape, found = (len(source),) * 2, np.zeros(len(source))
    operator = scipy.sparse.linalg.LinearOperator(shape, lambda x: x - step(x), dtype=float)
    for _ in range(restarts):
        allowed = tolerance * max(scale, float(np.linalg.norm(found)))
        found, failure = scipy.sparse.linalg.gmres(
            operator, source, found, rtol=0, atol=allowed, restart=length, maxiter=1
        )
        if not failure:
            return found
    return None


def _doubled(power: Array, total: Array) -> tuple[Array, Array]:
    with np.errstate(over="ignore", invalid="ignore"):  # growth is found in the states
        return power @ power, total + power @ total
