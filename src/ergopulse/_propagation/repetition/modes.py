"""The modes by which the passes approach a fixed point: how fast they decay, and which never do.

A small system's modes are the eigenvalues of its matrix, block by block, so that a fast block
adds no round-off to a slow one. A large system is first reduced to the Krylov space of a vector
under the pass (Arnoldi, Q. Appl. Math. 9, 17 (1951)), which holds all its later images.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ergopulse._propagation.repetition.fixed_points import EPSILON, FixedPoints, Rounded
from ergopulse._runtime.arrays import Array, Sparse

# A Krylov space is large enough once no pass takes more than this share of the vector out of it.
KRYLOV_DEFECT = 1e-12
# A rate has about four digits if it is so many times the noise.
_ACCURATE = 1e4
_NEAREST = 4


class Modes(NamedTuple):
    """Each mode is multiplied by exp(exponent) in a pass, and its `noise` is the exponent's.

    `changes` are the same modes as eigenvalues of the matrix that they came from.
    """

    exponents: Array
    noise: Array
    changes: Array

    @property
    def is_undamped(self) -> Array:
        return (self.exponents.real >= -self.noise) & (abs(self.exponents.imag) > self.noise)

    @property
    def growth(self) -> float:
        """The highest rate of growth that stands clear of the noise, or zero."""
        rates = self.exponents.real
        return float(rates[rates > _ACCURATE * self.noise].max(initial=0))

    @property
    def rates(self) -> Array:
        """The rates of decay that stand clear of the noise."""
        rates = -self.exponents.real
        return rates[(rates > self.noise) & (abs(self.exponents) > _ACCURATE * self.noise)]


class Krylov(NamedTuple):
    """The rows of `basis` are orthonormal, and `matrix` is the pass among them. It takes the last
    of them out of the space by the `leak`."""

    basis: Array
    matrix: Array
    leak: float

    def modes(self, round_off: float) -> Modes:
        """The Ritz values that have converged, each with its residual as further noise."""
        values, vectors = np.linalg.eig(self.matrix)
        residuals = self.leak * abs(vectors[-1])
        is_known = residuals <= np.sqrt(KRYLOV_DEFECT)
        noise = residuals[is_known] + round_off + KRYLOV_DEFECT
        return _as_modes(values[is_known].astype(complex) - 1, noise, False)

    def change(self, round_off: float) -> Rounded:
        """The pass less the identity, with the noise of one pass spread over each column."""
        size = len(self.matrix)
        noise = np.full((size, size), (round_off + KRYLOV_DEFECT) / size)
        return Rounded(self.matrix - np.eye(size), noise)


def components(matrix: Array | Sparse, connection: str) -> Iterator[Array]:
    """The coordinates of each "weak" or "strong" component of the matrix's graph."""
    labels = connected_components(sparse.csr_array(matrix != 0), connection=connection)[1]
    order = np.argsort(labels, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def modes_of(matrix: Rounded, *, is_generator: bool) -> Modes:
    """From a dense generator times the length of a pass, or from the pass less the identity."""
    changes, noises = [], []
    for block in components(matrix.values, "strong"):
        values, noise = (entries[np.ix_(block, block)] for entries in matrix)
        changes.append(np.linalg.eigvals(values).astype(complex))
        solver_noise = EPSILON * np.sqrt(len(block)) * abs(values)
        noises.append(np.full(len(block), (noise + solver_noise).sum(axis=0).max()))
    return _as_modes(np.concatenate(changes), np.concatenate(noises), is_generator)


def nearest_modes(fixed: FixedPoints, *, is_generator: bool) -> Modes:
    """The modes that change least, from the inverse, in which they are the largest."""
    size, count = fixed.states.shape
    if size <= 10 * _NEAREST + count:
        inverses = np.linalg.eigvals(fixed.solved(np.eye(size))).astype(complex)
        inverses = inverses[np.argsort(-abs(inverses))[: size - count]]
    else:
        operator = scipy.sparse.linalg.LinearOperator((size, size), fixed.solved, dtype=float)
        first = fixed.solved(np.random.default_rng(0).normal(size=(size,)))
        try:
            inverses = scipy.sparse.linalg.eigs(
                operator, _NEAREST, v0=first, tol=1e-8, maxiter=10, return_eigenvectors=False
            )
        except scipy.sparse.linalg.ArpackNoConvergence as failure:
            inverses = failure.eigenvalues
    # Beside the largest, the others are known the less well the smaller they are.
    noise = size * EPSILON * abs(inverses).max(initial=0)
    inverses = inverses[abs(inverses) > _ACCURATE**2 * noise]
    noises = noise / abs(inverses) / abs(inverses)
    # The damping of an oscillation is a small real part, which the entries' own noise may swamp.
    noises[abs(inverses.imag) > abs(inverses.real)] += fixed.noise
    return _as_modes(1 / inverses, noises, is_generator)


def _as_modes(changes: Array, noise: Array, is_generator: bool) -> Modes:
    if is_generator:
        return Modes(changes, noise, changes)
    # Of a mode that one pass all but removes, only round-off is left.
    is_left = abs(1 + changes) > _ACCURATE * np.maximum(noise, EPSILON)
    changes, noise = changes[is_left], noise[is_left]
    return Modes(scipy.special.log1p(changes), noise / abs(1 + changes), changes)


def undamped_part(matrix: Array, modes: Modes, vector: Array) -> Array:
    """The vector's projection on the undamped modes of a dense matrix, along all others."""
    image = np.zeros(len(vector))
    undamped, noise = modes.changes[modes.is_undamped], modes.noise[modes.is_undamped]
    if not len(undamped):
        return image

    def is_undamped(real: float, imaginary: float) -> bool:
        return bool((abs(undamped - complex(real, imaginary)) <= 10 * noise).any())

    for part in uncoupled_parts(matrix):
        block = matrix[np.ix_(part, part)]
        (_, right, count), (_, left, left_count) = (
            scipy.linalg.schur(one, sort=is_undamped) for one in (block, block.T)
        )
        right, left = right[:, :count], left[:, :left_count]
        image[part] = right @ np.linalg.lstsq(left.T @ right, left.T @ vector[part])[0]
    return image


def uncoupled_parts(matrix: Array | Sparse) -> list[Array]:
    """The sets of coordinates that do not act on each other. A constant one belongs to none."""
    moving = np.flatnonzero(abs(matrix).sum(axis=1))
    if not len(moving):
        return []
    return [moving[part] for part in components(matrix[moving][:, moving], "weak")]


def krylov_space(step: Callable[[Array], Array], vector: Array, most: int) -> Krylov | None:
    """The space of all the vector's images, or None if that needs `most` dimensions or more."""
    basis, matrix = np.empty((most + 1, len(vector))), np.zeros((most + 1, most))
    basis[0], next_test = vector / np.linalg.norm(vector), 4
    for size in range(1, most + 1):
        image = step(basis[size - 1])
        for _ in range(2):  # the second round restores the orthogonality that the first loses
            overlaps = basis[:size] @ image
            image = image - overlaps @ basis[:size]
            matrix[:size, size - 1] += overlaps
        matrix[size, size - 1] = length = float(np.linalg.norm(image))
        if length <= KRYLOV_DEFECT or size in (next_test, most):
            if _stays_within(matrix[:size, :size], length):
                return Krylov(basis[:size].copy(), matrix[:size, :size], length)
            next_test += 1 + size // 8
        basis[size] = image / length
    return None


def _stays_within(matrix: Array, leak: float) -> bool:
    """Whether the first basis vector's images keep off the last, which `leak`s out of the space."""
    if leak <= KRYLOV_DEFECT:
        return True
    power = np.linalg.matrix_power(matrix, len(matrix) - 1)
    for _ in range(round(-np.log2(KRYLOV_DEFECT * len(matrix)))):
        if not (leak * abs(power[-1, 0]) <= KRYLOV_DEFECT and abs(power).max() < 1e100):
            return False
        if abs(power).max() < EPSILON:
            break
        power = power @ power
    return True
