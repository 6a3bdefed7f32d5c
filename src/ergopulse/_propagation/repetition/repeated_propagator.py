"""The state in the last of many passes, and a goal's gradient by the pulse that they all play.

For the co-state g at the start of the last pass, the gradient is Σ_n λ_{n+1} · (∂Λ/∂ε) x_n with
λ_n = Λᵀ λ_{n+1}. Without end, the sum is a single term, λ · (∂Λ/∂ε) x, at the fixed point x, with

    (1 − Λᵀ) λ = g − Pᵀg,

where P projects on the fixed points. If there is only one, Pᵀg is a multiple of the trace.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import Self

import numpy as np

from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._propagation.repetition.fixed_points import (
    FixedPoints,
    Growth,
    NoFixedPoint,
    SoleFixedPoint,
)
from ergopulse._propagation.repetition.pass_map import DENSE_SIZE, PassMap, Repetition, visits
from ergopulse._propagation.segments.segmented_propagator import (
    Change,
    Instants,
    Segment,
    with_maps,
)
from ergopulse._runtime.arrays import Array, Sparse, StateGoal

# An error in a pass adds up over about so many, and a solver's residual likewise.
_USUAL_PASSES = 100
_LOOSEST_ERROR, _LEAST_TOLERANCE = 1e-5, 1e-13
# Up to these sizes the map between passes is dense, and the matrix is used at once.
_SMALL_SIZE, _DIRECT_SIZE = 128, 64
# A plain solve stands if the error of a pass, times the condition number, is below this.
_PLAIN_ERROR = 1e-3

Direct = FixedPoints | SoleFixedPoint


class RepeatedPropagator:
    """The last pass ends after so many `rows` of the pulse, which may be before the hold.

    `over_rows` makes a propagator with an error over so many rows.
    """

    def __init__(
        self,
        system: LinearSystem,
        edges: Array,
        rows: int,
        error: float,
        repetition: Repetition,
        over_rows: Callable[[float, int], Segment],
    ) -> None:
        error = min(error, _LOOSEST_ERROR) / min(repetition.passes, _USUAL_PASSES)
        self._whole = self._last = over_rows(error, len(edges) - 1)
        self._system, self._widths = system, np.diff(edges)
        if rows < len(edges) - 1:
            self._last = over_rows(error, rows)
        self._rows, self.repetition = rows, repetition
        self._tolerance = max(error, _LEAST_TOLERANCE)

    def with_maps(self, instants: Instants, changes: Sequence[Change], slopes: Array) -> Self:
        """As a `SegmentedPropagator`'s."""
        other = copy(self)
        other._whole = with_maps(self._whole, instants, changes, slopes)
        other._last = with_maps(self._last, instants, changes, slopes)
        return other

    def final_state(self, pulse: Array, repetition: Repetition | None = None) -> Array:
        repetition = repetition or self.repetition
        state, _ = self._last_start(self._map(pulse, repetition), repetition)
        return self._last.final_state(pulse[: self._rows], state)

    def value_and_gradient(self, pulse: Array, goal: StateGoal) -> tuple[float, Array]:
        return self.with_slopes(pulse, goal, self.repetition, ())[:2]

    def with_slopes(
        self,
        pulse: Array,
        goal: StateGoal,
        repetition: Repetition,
        changes: Sequence[tuple[Array, Sparse]],
    ) -> tuple[float, Array, Array]:
        """Also the goal's slope under each change of the start and of the map between passes."""
        step = self._map(pulse, repetition)
        state, fixed = self._last_start(step, repetition)
        gradient, slopes = np.zeros(pulse.shape), np.zeros(len(changes))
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

        if math.isinf(repetition.passes):
            costate = self._without_end(step, repetition, fixed, state, costate, add)
        elif step.is_worth_a_matrix(repetition.passes):
            costate = self._by_squaring(step, repetition, costate, add)
        else:
            for start in _backward(step, repetition.start, int(repetition.passes) - 1):
                costate = add(start, costate)
        return value, gradient, slopes + [costate @ change for change, _ in changes]

    def _map(self, pulse: Array, repetition: Repetition) -> PassMap:
        is_small = len(repetition.start) <= _SMALL_SIZE  # SciPy's sparse product would take longer
        between = repetition.between.toarray() if is_small else repetition.between
        return PassMap(self._system, self._whole, self._widths, pulse, between, repetition.turn)

    def _last_start(self, step: PassMap, repetition: Repetition) -> tuple[Array, Direct | None]:
        """Also the fixed points, if they came from the matrix.

        A weakly damped system takes GMRES about as many passes as its matrix does.
        """
        if math.isfinite(repetition.passes):
            return deque(visits(step, repetition.start, repetition.passes), maxlen=1)[0].state, None
        if repetition.may_grow and np.abs(np.linalg.eigvals(step.matrix)).max() > 1 + 1e-7:
            raise Growth
        if step.size > _DIRECT_SIZE and not repetition.may_grow:
            source = step(repetition.start) - repetition.start
            scale = float(np.linalg.norm(repetition.start))
            if (moved := self._iterated(step, source, scale)) is not None:
                return repetition.start + moved, None
        fixed = self._direct(step, repetition)
        return fixed.projected(repetition.start), fixed

    def _iterated(
        self, step: PassMap, source: Array, scale: float, *, transposed: bool = False
    ) -> Array | None:
        is_brief = step.size <= DENSE_SIZE
        return step.solved(source, self._tolerance, scale, transposed=transposed, is_brief=is_brief)

    def _direct(self, step: PassMap, repetition: Repetition) -> Direct:
        if step.size > DENSE_SIZE:
            raise NoFixedPoint("time.repeat: no fixed point of a pass was found")
        error = max(self._tolerance, step.round_off)
        sole = SoleFixedPoint(step.matrix - np.eye(step.size), repetition.trace, repetition.start)
        if sole.condition * error <= _PLAIN_ERROR:
            return sole
        return FixedPoints(step.change(np.ones(step.size), step.sizes, error)[1], repetition.trace)

    def _without_end(
        self,
        step: PassMap,
        repetition: Repetition,
        fixed: Direct | None,
        state: Array,
        costate: Array,
        add: Callable[[Array, Array], Array],
    ) -> Array:
        """Returns Pᵀg, the co-state of the first start."""
        terms = self._iterated_terms(step, repetition, state, costate) if fixed is None else None
        if terms is None:
            fixed = fixed or self._direct(step, repetition)
            lingering = -fixed.solved(repetition.start) if fixed.states.shape[1] > 1 else None
            kept = fixed.projected(costate, transposed=True)
            terms = kept, -fixed.solved(costate, transposed=True), lingering
        kept, later, lingering = terms
        if lingering is not None:  # the pulse decides how much there is of each conserved quantity
            add(lingering, kept)
        add(state, later)
        return kept

    def _iterated_terms(
        self, step: PassMap, repetition: Repetition, state: Array, costate: Array
    ) -> tuple[Array, Array, Array | None] | None:
        """Pᵀg, λ and, if more than the trace is conserved, Σ_n (x_n − x), all by GMRES."""
        scale, kept = float(np.linalg.norm(costate)), (costate @ state) * repetition.trace
        later = self._iterated(step, costate - kept, scale, transposed=True)
        if later is not None and np.linalg.norm(later) <= scale / math.sqrt(self._tolerance):
            return kept, later, None
        if step.size <= DENSE_SIZE:
            return None
        moved = self._iterated(step, step.transposed(costate) - costate, scale, transposed=True)
        kept = costate + (0 if moved is None else moved)
        later = self._iterated(step, costate - kept, 1e3 * scale, transposed=True)
        lingering = self._iterated(step, repetition.start - state, 1e3)
        return None if later is None or lingering is None else (kept, later, lingering)

    def _by_squaring(
        self,
        step: PassMap,
        repetition: Repetition,
        costate: Array,
        add: Callable[[Array, Array], Array],
    ) -> Array:
        """Σ λ_{n+1} x_nᵀ is a block of a matrix power, and each singular pair is one term."""
        back, size = step.matrix.T, step.size
        blocks = np.block([[back, np.outer(costate, repetition.start)], [0 * back, back]])
        power = np.linalg.matrix_power(blocks, int(repetition.passes) - 1)
        # The part along the trace grows with the passes, and adds nothing to the gradient.
        summed, trace = power[:size, size:], repetition.trace
        summed = summed - np.outer(trace, trace @ summed) / (trace @ trace)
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
