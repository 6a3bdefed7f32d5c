"""The states that a matrix D leaves unchanged, D x = 0, and the one that a start leads to.

D is a generator times a time, or a pass's map less the identity. Each entry comes with its own
round-off, so a rate counts as zero only against the numbers that it was computed from, and never
against a faster process elsewhere.

A few coordinates K, the anchors, are chosen so that the block of the remaining ones R has no slow
mode. An LU factorisation eliminates that block, and leaves the rates among the anchors,

    S = D_KK − D_KR D_RR⁻¹ D_RK.

A loss from an anchor is a difference that round-off swamps, so it is replaced by the sum of what
the others gain (Grassmann, Taksar and Heyman, Oper. Res. 33, 1107 (1985)). A rate across a barrier
is then accurate however small it is. What is left of S within its round-off is conserved.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # loads `sparse.linalg` on first use, which most runs do without
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._runtime.errors import RunError

EPSILON = float(np.finfo(float).eps)
# A mode gets an anchor if round-off is more than this share of its rate.
_ANCHORED = 1e-9
_SAMPLES = 3

Solver = Callable[[Array, bool], Array]


class NoFixedPoint(RunError):
    """The passes lead to no limit."""


class Growth(NoFixedPoint):
    def __init__(self) -> None:
        super().__init__(
            "time.repeat: the state grows without end. An oscillator that gains more than it "
            "loses heats without end; add a loss, or give a number of passes"
        )


class Undamped(NoFixedPoint):
    """Some part of the state `moves`, and its loss in a pass is below the `noise`."""

    def __init__(self, moves: str, noise: float) -> None:
        super().__init__(
            "time.repeat: the state has not settled, and no limit can be found. Some part of it "
            f"{moves}, and loses less than {max(noise, EPSILON):.0e} in a pass, which double "
            "precision cannot tell from nothing; add a loss, or give a number of passes"
        )


class Rounded(NamedTuple):
    """A matrix, dense or sparse, and the `noise` that round-off may have put in each entry."""

    values: Array | Sparse
    noise: Array | Sparse

    def within(self, kept: Array) -> "Rounded":
        return Rounded(*(matrix[kept][:, kept] for matrix in self))

    def dense(self) -> "Rounded":
        return Rounded(*map(_dense, self))

    def conserving(self, trace: Array) -> "Rounded":
        """With each diagonal entry taken from `trace` · D = 0, wherever that is more accurate."""
        values, noise = (_plus_diagonal(matrix, -matrix.diagonal()) for matrix in self)
        weights = np.where(trace == 0, 1.0, trace)
        losses, their_noise = -(trace @ values) / weights, (abs(trace) @ noise) / abs(weights)
        is_better = (trace != 0) & (their_noise < self.noise.diagonal())
        return Rounded(
            _plus_diagonal(values, np.where(is_better, losses, self.values.diagonal())),
            _plus_diagonal(noise, np.where(is_better, their_noise, self.noise.diagonal())),
        )


class _Eliminated(NamedTuple):
    """The `right` and `left` null vectors of a small matrix as columns, and a generalised
    `inverse`. `neglected` is the most noise among the entries that were taken as zero."""

    right: Array
    left: Array
    inverse: Array
    pivots: list[tuple[int, int]]
    neglected: float


class FixedPoints:
    """The columns of `states` span the fixed points, and those of `conserved` are their duals.

    If there are several, and not just because no entry of the matrix joins them, then they
    exchange at most the share `unresolved` of their weight in a unit of time. `noise` is the most
    in the column of any coordinate that can oscillate.
    """

    def __init__(self, matrix: Rounded, trace: Array) -> None:
        self._matrix = matrix = matrix.conserving(trace)
        self._trace = trace
        self.anchors, self._rest, self._shifted = _anchored(matrix)
        self._block = matrix.values[self._rest][:, self._rest]
        self._right, self._left = self._extended(False), self._extended(True)
        images = matrix.values @ self._right
        noise = matrix.noise @ abs(self._right)
        noise[self._rest] += abs(images[self._rest])
        self._rates = Rounded(images[self.anchors], abs(self._left).T @ noise)
        self._small = small = _eliminated(self._rates, trace[self.anchors])
        self.noise = float(matrix.noise.sum(axis=0)[trace == 0].max(initial=0))
        self.states, self.conserved = self._dual(self._right @ small.right, self._left @ small.left)
        self.unresolved = small.neglected if self.states.shape[1] > 1 else 0.0

    def projected(self, vectors: Array, *, transposed: bool = False) -> Array:
        """The fixed point that each column leads to."""
        if transposed:
            return self.conserved @ (self.states.T @ vectors)
        return self.states @ (self.conserved.T @ vectors)

    def solved(self, sources: Array, *, transposed: bool = False) -> Array:
        """The group inverse: the x with D x = source, both less their conserved parts."""
        sources = sources - self.projected(sources, transposed=transposed)
        right, inverse, left = self._right, self._small.inverse, self._left
        if transposed:
            right, inverse, left = left, inverse.T, right
        solution = right @ (inverse @ (left.T @ sources)) + self._in_the_rest(sources, transposed)
        return solution - self.projected(solution, transposed=transposed)

    def error(self, start: Array) -> float:
        """How far the start's fixed point moves when the entries are moved by their noise."""
        random, noise, state = np.random.default_rng(0), self._matrix.noise, self.projected(start)
        largest = 0.0

        def signed(sizes: Array, sample: int) -> Array:
            return sizes * random.uniform(-2, 2, sizes.shape) if sample else sizes

        for sample in range(_SAMPLES):
            values, spread = self._rates
            rates = Rounded(values + signed(spread, sample), spread)
            small = _eliminated(rates, self._trace[self.anchors], self._small.pivots)
            right, left = self._right @ small.right, self._left @ small.left
            right += self._in_the_rest(signed(noise @ abs(right), sample), False)
            left += self._in_the_rest(signed(noise.T @ abs(left), sample), True)
            states, conserved = self._dual(right, left)
            largest = max(largest, float(np.linalg.norm(states @ (start @ conserved) - state)))
        return largest

    def _dual(self, states: Array, conserved: Array) -> tuple[Array, Array]:
        """A fixed point with no conserved weight is one along which the state grows."""
        conserved = self._trace[:, None] if states.shape[1] == 1 else conserved
        try:
            states = np.linalg.solve(states.T @ conserved, states.T).T
        except np.linalg.LinAlgError:
            raise Undamped("seems to go on gaining", self.noise) from None
        return states, conserved

    def _extended(self, transposed: bool) -> Array:
        """For each anchor, the vector that is 1 there, 0 at the others, and steady elsewhere."""
        anchors, values = self.anchors, self._matrix.values
        links = _dense(values[anchors]).T if transposed else _dense(values[:, anchors])
        vectors = -self._in_the_rest(links, transposed)
        vectors[anchors, np.arange(len(anchors))] = 1
        if len(anchors) > 1:  # pivoting leaves round-off where no path leads
            graph = self._graph if transposed else sparse.csr_array(self._graph.T)
            for column in np.flatnonzero(links.any(axis=0)):
                reached = breadth_first_order(graph, anchors[column], return_predecessors=False)
                vectors[np.setdiff1d(np.arange(len(vectors)), reached), column] = 0
        return vectors

    @cached_property
    def _graph(self) -> Sparse:
        return sparse.csr_array(self._matrix.values != 0, dtype=float)

    def _in_the_rest(self, sources: Array, transposed: bool) -> Array:
        """D_RR⁻¹ on the rows R, refined once for the shift of its factors, and zero elsewhere."""
        solution, sources = np.zeros(sources.shape), sources[self._rest]
        if len(sources):
            first = self._shifted(sources, transposed)
            block = self._block.T if transposed else self._block
            solution[self._rest] = first + self._shifted(sources - block @ first, transposed)
        return solution


class SoleFixedPoint:
    """As `FixedPoints` and far quicker, for a dense matrix that conserves only the trace.

    D − x₀ traceᵀ has an inverse unless more is conserved. Its `condition` number says how nearly.
    """

    def __init__(self, matrix: Array, trace: Array, start: Array) -> None:
        bordered = matrix - np.outer(start, trace)
        factors, pivots, is_singular = scipy.linalg.lapack.dgetrf(bordered)
        self._factors, self._trace = (factors, pivots), trace
        reciprocal = 0.0 if is_singular else scipy.linalg.lapack.dgecon(factors, 1.0)[0]
        self.condition = 1 / reciprocal if reciprocal > 0 else np.inf
        self.states = -self._inverse(start[:, None], False)

    def projected(self, vector: Array, *, transposed: bool = False) -> Array:
        state = self.states[:, 0]
        return (vector @ state) * self._trace if transposed else (self._trace @ vector) * state

    def solved(self, source: Array, *, transposed: bool = False) -> Array:
        solution = self._inverse(source - self.projected(source, transposed=transposed), transposed)
        return solution - self.projected(solution, transposed=transposed)

    def _inverse(self, sources: Array, transposed: bool) -> Array:
        return scipy.linalg.lu_solve(self._factors, sources, int(transposed), check_finite=False)


def _anchored(matrix: Rounded) -> tuple[Array, Array, Solver]:
    """The anchors, the rest, and a solver for the rest's block less its noise.

    Solving for random sources of the size of the noise magnifies each mode by its noise over its
    rate. Anchors go where both the right and the left vectors of such modes are large.
    """
    sizes, random = abs(matrix.values), np.random.default_rng(0)
    is_anchor = (sizes.sum(axis=0) == 0) | (sizes.sum(axis=1) == 0)
    shifts, probes = matrix.noise.sum(axis=0), 4
    while len(rest := np.flatnonzero(~is_anchor)):
        solver = _factorised(_plus_diagonal(matrix.values[rest][:, rest], -shifts[rest]))
        sources, scale = random.normal(size=(len(rest), probes)), shifts[rest, None]
        chosen = _largest_rows(solver(scale * sources, False), scale * solver(sources, True))
        if not chosen:
            return np.flatnonzero(is_anchor), rest, solver
        is_anchor[rest[chosen]] = True
        probes = 4 * probes if len(chosen) == probes else 4
    return np.flatnonzero(is_anchor), rest, lambda sources, _: sources


def _largest_rows(right: Array, left: Array) -> list[int]:
    """Independent rows that are large in both matrices, by Gram and Schmidt with pivoting."""
    chosen: list[int] = []
    for _ in range(right.shape[1]):
        scores = np.linalg.norm(right, axis=1) * np.linalg.norm(left, axis=1) / right.shape[1]
        if not scores[row := int(scores.argmax())] > _ANCHORED**2:
            break
        chosen.append(row)
        right, left = (m - np.outer(m @ m[row], m[row] / (m[row] @ m[row])) for m in (right, left))
    return chosen


def _eliminated(
    matrix: Rounded, trace: Array, given: list[tuple[int, int]] | None = None
) -> _Eliminated:
    """Gaussian elimination, on the `given` pivots or the largest entries above their noise."""
    size, pivots = len(trace), list[tuple[int, int]]()
    right, left, inverse = np.eye(size), np.eye(size), np.zeros((size, size))
    while True:
        values, noise = matrix.conserving(trace)
        sizes = np.where(abs(values) > 2 * noise, abs(values), 0) * (1 + np.eye(size))
        if len(pivots) == (size - 1 if given is None else len(given)):
            break
        if given is None and not sizes.any():
            break
        row, column = given[len(pivots)] if given else divmod(int(sizes.argmax()), size)
        pivots.append((row, column))
        pivot = values[row, column]
        down, across = values[:, column] / pivot, values[row] / pivot
        inverse += np.outer(right[:, column] / pivot, left[:, row])
        right = right - np.outer(right[:, column], across)
        left = left - np.outer(left[:, row], down)
        noise = noise + np.outer(abs(down), noise[row] + EPSILON * abs(values[row]))
        noise = noise + np.outer(noise[:, column], abs(across))
        matrix = Rounded(values - np.outer(down, values[row]), noise)
        for entries in matrix:
            entries[row] = entries[:, column] = 0
    rows, columns = (np.setdiff1d(np.arange(size), [p[k] for p in pivots]) for k in (0, 1))
    return _Eliminated(right[:, columns], left[:, rows], inverse, pivots, float(noise.max()))


def _factorised(matrix: Array | Sparse) -> Solver:
    if sparse.issparse(matrix):
        factors = scipy.sparse.linalg.splu(sparse.csc_array(matrix))
        return lambda sources, transposed: factors.solve(sources, "T" if transposed else "N")
    dense = scipy.linalg.lu_factor(matrix, check_finite=False)
    return lambda sources, transposed: scipy.linalg.lu_solve(
        dense, sources, int(transposed), check_finite=False
    )


def _plus_diagonal(matrix: Array | Sparse, entries: Array) -> Array | Sparse:
    if sparse.issparse(matrix):
        return sparse.csr_array(matrix + sparse.diags_array(entries))
    return matrix + np.diag(entries)


def _dense(matrix: Array | Sparse) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
