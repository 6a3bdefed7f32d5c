"""The state in the last of many passes, and a goal's gradient by the pulse that they all play.

For the co-state g at the start of the last pass, the gradient is Σ_n λ_{n+1} · (∂Λ/∂ε) x_n with
λ_n = Λᵀ λ_{n+1}. Without end, the sum is a single term, λ · (∂Λ/∂ε) x, at the fixed point x, with

    (1 − Λᵀ) λ = g − Pᵀg,

where P projects on the fixed points. If there is only one, Pᵀg is a multiple of the trace.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._propagation.liouvillian.propagator import Propagator
from ergopulse._propagation.repetition.pass_map import NoFixedPoint, PassMap
from ergopulse._runtime.arrays import Array, Sparse

# An error in a pass adds up over about so many, and a solver's residual likewise.
_USUAL_PASSES = 100
_LOOSEST_ERROR, _LEAST_TOLERANCE = 1e-5, 1e-13
_DENSE_SIZE = 128

Goal = Callable[[Array], tuple[float, Array]]


class Repetition(NamedTuple):
    """So many `passes` from the `start`, with the map `between` two of them.

    `trace` is the co-state that every pass conserves. Only moments `may_grow` without bound.
    """

    passes: float
    start: Array
    between: Sparse
    trace: Array
    may_grow: bool = False


class RepeatedPropagator:
    """The last pass ends after so many `rows` of the pulse, which may be before the hold."""

    def __init__(
        self,
        system: LinearSystem,
        edges: Array,
        rows: int,
        error: float,
        repetition: Repetition,
        constants: int = 0,
    ) -> None:
        error = min(error, _LOOSEST_ERROR) / min(repetition.passes, _USUAL_PASSES)
        self._whole = self._last = Propagator(system, edges, error, constants)
        if rows < len(edges) - 1:
            self._last = Propagator(system, edges[: rows + 1], error, constants)
        self._rows, self.repetition, self._tolerance = (
            rows,
            repetition,
            max(error, _LEAST_TOLERANCE),
        )

    def final_state(self, pulse: Array, repetition: Repetition | None = None) -> Array:
        own = repetition or self.repetition
        return self._last.final_state(
            pulse[: self._rows], self._last_start(self._map(pulse, own), own)
        )

    def value_and_gradient(self, pulse: Array, goal: Goal) -> tuple[float, Array]:
        return self.with_slopes(pulse, goal, self.repetition, ())[:2]

    def with_slopes(
        self, pulse: Array, goal: Goal, own: Repetition, changes: Sequence[tuple[Array, Sparse]]
    ) -> tuple[float, Array, Array]:
        """Also the goal's slope under each change of the start and of the map between passes."""
        step = self._map(pulse, own)
        state, gradient, slopes = (
            self._last_start(step, own),
            np.zeros(pulse.shape),
            np.zeros(len(changes)),
        )
        value, gradient[: self._rows], costate = self._last.pull_back(
            pulse[: self._rows], goal, state
        )

        def add(start: Array, later: Array) -> Array:
            """The term of one pass. Returns the co-state at its start."""

            def paired(final: Array) -> tuple[float, Array]:
                slopes[:] += [later @ (change @ final) for _, change in changes]
                return 0.0, later @ step.between

            _, term, earlier = self._whole.pull_back(pulse, paired, start)
            gradient[:] += term
            return earlier

        if math.isinf(own.passes):
            costate = self._without_end(step, own, state, costate, add)
        elif step.is_worth_a_matrix(own.passes):
            costate = self._by_squaring(step, own, costate, add)
        else:
            for start in _backward(step, own.start, int(own.passes) - 1):
                costate = add(start, costate)
        return value, gradient, slopes + [costate @ change for change, _ in changes]

    def _map(self, pulse: Array, own: Repetition) -> PassMap:
        is_small = len(own.start) <= _DENSE_SIZE  # SciPy's sparse product would take longer
        return PassMap(self._whole, pulse, own.between.toarray() if is_small else own.between)

    def _last_start(self, step: PassMap, own: Repetition) -> Array:
        if math.isfinite(own.passes):
            return deque(step.visits(own.start, own.passes), maxlen=1)[0].state
        if own.may_grow and np.abs(np.linalg.eigvals(step.matrix)).max() > 1 + 1e-7:
            raise NoFixedPoint("time.repeat: the state grows without end under this pulse")
        return step.fixed_point(own.start, self._tolerance)

    def _without_end(
        self,
        step: PassMap,
        own: Repetition,
        state: Array,
        costate: Array,
        add: Callable[[Array, Array], Array],
    ) -> Array:
        """Returns Pᵀg, the co-state of the first start."""
        scale, tolerance = float(np.linalg.norm(costate)), self._tolerance
        kept = (costate @ state) * own.trace
        later = step.solved(costate - kept, tolerance, scale, transposed=True)
        if later is None or np.linalg.norm(later) > scale / math.sqrt(tolerance):
            # More than the trace is conserved, and the pulse decides how much of each there is.
            source = step.transposed(costate) - costate
            moved = step.solved(source, tolerance, scale, transposed=True)
            kept = costate + (0 if moved is None else moved)
            later = step.solved(costate - kept, 1e3 * tolerance, scale, transposed=True)
            lingering = step.solved(own.start - state, 1e3 * tolerance, 1.0)
            if later is None or lingering is None:
                raise NoFixedPoint("time.repeat: the fixed point of a pass has no gradient")
            add(lingering, kept)
        add(state, later)
        return kept

    def _by_squaring(
        self, step: PassMap, own: Repetition, costate: Array, add: Callable[[Array, Array], Array]
    ) -> Array:
        """Σ λ_{n+1} x_nᵀ is a block of a matrix power, and each singular pair is one term."""
        back, size = step.matrix.T, step.size
        blocks = np.block([[back, np.outer(costate, own.start)], [0 * back, back]])
        power = np.linalg.matrix_power(blocks, int(own.passes) - 1)
        # The part along the trace grows with the passes, and adds nothing to the gradient.
        summed = power[:size, size:]
        summed = summed - np.outer(own.trace, own.trace @ summed) / (own.trace @ own.trace)
        lefts, weights, rights = np.linalg.svd(summed)
        for k in np.flatnonzero(weights > self._tolerance * weights[0]):
            add(rights[k], weights[k] * lefts[:, k])
        return power[:size, :size] @ costate


def _backward(step: PassMap, start: Array, count: int) -> Iterator[Array]:
    """The starts of so many passes, the last first. Long runs are halved, to keep few states."""
    if count <= 64:
        states = [start]
        for _ in range(count - 1):
            states.append(step(states[-1]))
        yield from reversed(states[:count])
        return
    middle = start
    for _ in range(count // 2):
        middle = step(middle)
    yield from _backward(step, middle, count - count // 2)
    yield from _backward(step, start, count // 2)
