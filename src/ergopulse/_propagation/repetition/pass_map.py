"""One pass of a repeated protocol as a linear map, its powers and its fixed point.

    x_{n+1} = Λ x_n,    Λ = B U,

where x_n is the state at the start of pass n, U propagates through the pulse and the hold, and B
is what happens between two passes. The fixed point that x₁ leads to is x₁ + δ, with

    (1 − Λ) δ = (Λ − 1) x₁.

GMRES (Saad and Schultz, SIAM J. Sci. Stat. Comput. 7, 856 (1986)) seeks δ among the powers of Λ on
the right side. These hold nothing that Λ conserves, so dark and trapped states keep their weights.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # loads `sparse.linalg` on first use, which most runs do without
from scipy import sparse

from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._propagation.liouvillian.propagator import Propagator
from ergopulse._propagation.repetition.fixed_points import EPSILON, Rounded
from ergopulse._propagation.segments.segmented_propagator import Segment
from ergopulse._runtime.arrays import Array, Sparse

# Up to this size the map may be formed as a matrix, and squared.
DENSE_SIZE = 2500
# The first passes are all visited. Then each doubling of the number has about so many visits.
_FIRST_VISITS, _VISITS = 64, 16
_KRYLOV_BYTES, _RESTARTS = 2**28, 8
# A pass rounds at each step and at each radian, and is never taken as better than so many steps.
_FEWEST_STEPS = 100
# A generator that turns the state by less than this in a pass gets few terms of a series.
_WEAK = 1e-2


class Repetition(NamedTuple):
    """So many `passes` from the `start`, with the map `between` two of them.

    `trace` is the co-state that every pass conserves. Only moments `may_grow` without bound.
    Between two passes a frame is turned back by the angle `turn`, and if the map `renews`, fresh
    parts are replaced.
    """

    passes: float
    start: Array
    between: Sparse
    trace: Array
    may_grow: bool = False
    turn: float = 0.0
    renews: bool = False


class Visit(NamedTuple):
    """The `state` at the start of a pass, and the `total` of those of all passes up to it."""

    number: int
    state: Array
    total: Array


class PassMap:
    """The propagator's steps have the `widths`, and `between` includes a `turn` of the frame."""

    def __init__(
        self,
        system: LinearSystem,
        propagator: Segment,
        widths: Array,
        pulse: Array,
        between: Sparse | Array,
        turn: float = 0.0,
    ) -> None:
        self._propagator, self._widths, self._pulse = propagator, widths, pulse
        self.between, self._turn = between, turn
        self._system, self.size = system, system.size
        self.most_vectors = min(max(_KRYLOV_BYTES // (8 * self.size), 30), 600)

    def __call__(self, state: Array) -> Array:
        return self.between @ self._propagator.final_state(self._pulse, state)

    def transposed(self, costate: Array) -> Array:
        assert isinstance(self._propagator, Propagator), "only a limit asks, and has no events"
        return self._propagator.first_costate(self._pulse, costate @ self.between)

    @cached_property
    def matrix(self) -> Array:
        return np.column_stack([self(state) for state in np.eye(self.size)])

    def is_worth_a_matrix(self, passes: float) -> bool:
        return self.size <= DENSE_SIZE and passes > 2 * self.size

    @cached_property
    def areas(self) -> Array:
        """The integral over a pass of the size of each generator's coefficient."""
        return np.append(self._widths.sum(), self._widths @ abs(self._pulse))

    @property
    def radians(self) -> float:
        return float(self.areas @ self._system.norms)

    @property
    def round_off(self) -> float:
        """The error of a state after one pass, relative to its norm."""
        steps = max(len(self._widths), _FEWEST_STEPS)
        return EPSILON * (steps + 2 * (self.radians + abs(self._turn)))

    def summed(self, matrices: Sequence[Sparse]) -> Sparse:
        """The sum of a matrix for each generator, weighted by the `areas`."""
        terms = [area * matrix for area, matrix in zip(self.areas, matrices, strict=False) if area]
        return sparse.csr_array(sum(terms[1:], terms[0]))

    @cached_property
    def links(self) -> Sparse:
        """A matrix with an entry wherever one coordinate acts on another, in a pass or between."""
        between = sparse.csr_array(self.between) - sparse.eye_array(self.size)
        return self.sizes + abs(between)

    @property
    def sizes(self) -> Sparse:
        """The sizes of the generators' entries, `summed`."""
        return self.summed(list(map(abs, self._system.generators)))

    def reachable(self, start: Array) -> Array:
        return LinearSystem((self.links,), start).reachable()

    def coordinates(self, start: Array) -> Array:
        """The coordinates that may differ from zero at the start of a pass."""
        reachable, is_filled = self.reachable(start), abs(self.between).sum(axis=1) + abs(start) > 0
        return reachable[is_filled[reachable]]

    def constant_generator(self) -> Sparse | None:
        """The generator times the length of a pass, if nothing varies or happens between two."""
        if (sparse.csr_array(self.between) != sparse.eye_array(self.size)).nnz:
            return None
        total, *terms = self._system.generators
        for term, column in zip(terms, self._pulse.T, strict=True):
            if term.count_nonzero() and np.ptp(column) > 4 * EPSILON * abs(column[0]):
                return None
            total = total + column[0] * term
        return sparse.csr_array(self.areas[0] * total)

    def change(self, start: Array, magnitudes: Sparse, error: float) -> tuple[Array, Rounded]:
        """The coordinates that the passes fill, and Λ − 1 among them, for a pass with this `error`.

        An entry is rounded by the most that it held during the pass, which a full period of an
        exchange takes away again. That is judged by the `magnitudes` on paths of up to two links.
        """
        images: dict[int, Array] = {}
        waiting, has_matrix = set(np.flatnonzero(start).tolist()), "matrix" in vars(self)
        while waiting:
            for k in waiting:
                images[k] = self.matrix[:, k] if has_matrix else self(np.eye(1, self.size, k)[0])
            filled = np.any([images[k] for k in waiting], axis=0)
            waiting = set(np.flatnonzero(filled).tolist()) - images.keys()
        kept = np.array(sorted(images))
        matrix, one = np.column_stack([images[k][kept] for k in kept]), np.eye(len(kept))
        links = magnitudes.minimum(1.0)
        paths = (links[:, kept] + links @ links[:, kept]).minimum(1.0)
        passing = (abs(sparse.csr_array(self.between))[kept] @ paths).toarray()
        noise = error * np.maximum(np.maximum(abs(matrix), one), passing)
        return kept, Rounded(matrix - one, noise + self._truncated(kept, error))

    def _truncated(self, kept: Array, error: float) -> Array:
        """The squares of the weak generators, which a series may leave out within its `error`."""
        system = self._system
        is_weak = self.areas * system.norms < _WEAK
        terms = zip(system.generators, is_weak, strict=True)
        weak = self.summed([abs(term) if counts else 0 * term for term, counts in terms])
        squares = abs(sparse.csr_array(self.between))[kept] @ weak @ weak[:, kept]
        return np.minimum(squares.toarray(), error)

    def solved(
        self,
        source: Array,
        tolerance: float,
        scale: float,
        *,
        transposed: bool = False,
        is_brief: bool = False,
    ) -> Array | None:
        """The x with (1 − Λ) x = source by GMRES, to a tolerance relative to the `scale` or to x.

        An attempt that `is_brief` takes far fewer passes than the matrix would.
        """
        step, solution = self.transposed if transposed else self, np.zeros(self.size)
        shape, length = (self.size,) * 2, self.size // 8 if is_brief else self.most_vectors
        operator = scipy.sparse.linalg.LinearOperator(shape, lambda x: x - step(x), dtype=float)
        for _ in range(1 if is_brief else _RESTARTS):
            allowed = tolerance * max(scale, float(np.linalg.norm(solution)))
            solution, failure = scipy.sparse.linalg.gmres(
                operator, source, solution, rtol=0, atol=allowed, restart=length, maxiter=1
            )
            if not failure:
                return solution
        return None


def visits(step: PassMap | Array, start: Array, passes: float) -> Iterator[Visit]:
    """Ever fewer of the passes, up to the last if there is one. Memory does not grow."""
    visit, stride = Visit(1, start, start), 1
    # Λ^stride, and the sum of the powers up to it
    powers = None if isinstance(step, PassMap) else (step, step)
    yield visit
    while (left := (passes - visit.number) / stride) > 0:
        count = _VISITS if stride > 1 else _FIRST_VISITS
        # What is left must be a whole number of the next strides.
        for _ in range(int(min(count + (left % 2 if left < math.inf else 0), left))):
            number, state, total = visit
            if powers is not None:
                state, total = powers[0] @ state, total + powers[1] @ state
            elif isinstance(step, PassMap):
                for _ in range(stride):
                    total = total + (state := step(state))
            yield (visit := Visit(number + stride, state, total))
        stride *= 2
        soon = min(passes - visit.number, 8 * visit.number)
        if powers is not None:
            powers = _doubled(*powers)
        elif isinstance(step, PassMap) and step.is_worth_a_matrix(soon):
            powers = step.matrix, step.matrix
            for _ in range(stride.bit_length() - 1):
                powers = _doubled(*powers)


def _doubled(power: Array, total: Array) -> tuple[Array, Array]:
    with np.errstate(over="ignore", invalid="ignore"):  # growth is found in the states
        return power @ power, total + power @ total
