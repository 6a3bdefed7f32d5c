"""Propagation of polynomial equations over a time grid, and its gradient in one adjoint pass."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np
import scipy

from ergopulse._propagation.compiler.signal_checks import new_meter
from ergopulse._propagation.polynomial import kernels
from ergopulse._propagation.polynomial.kernels import DIVERGED, STAGES, Monomials, Tape, Work
from ergopulse._propagation.step_checks import fitted, refuse_if_too_fast, step_phases
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array, StateGoal
from ergopulse._runtime.errors import InputError, RunError

# The coefficient of each product of entries of the state.
Polynomial = Mapping[tuple[int, ...], complex]
_STREAM_BYTES = 2**24
# The norms are only typical, so a propagation may take far more steps than they foresee.
_SPARE_STEPS, _STEPS_A_RADIAN = 200_000, 200


class PolynomialSystem(NamedTuple):
    """ẋ = p₀(x) + Σ_k ε_k p_k(x), with one of the `equations` for each entry in each column.

    A real state vector has the real and the imaginary part of each entry in turn. The `norms` are
    the columns' typical rates, and a state beyond its `ceilings` has diverged.
    """

    equations: Sequence[Sequence[Polynomial]]
    start: Array
    norms: Array
    ceilings: Array

    def monomials(self, columns: int) -> Monomials:
        listed = [
            (target, column, value, factors)
            for column, equations in enumerate(self.equations[: 1 + columns])
            for target, polynomial in enumerate(equations)
            for factors, value in polynomial.items()
        ]
        return Monomials(
            np.array([term[0] for term in listed], np.uint32),
            np.array([term[1] for term in listed], np.int64),
            np.array([term[2] for term in listed], complex),
            np.cumsum([0, *(len(term[3]) for term in listed)], dtype=np.int64),
            np.fromiter(chain.from_iterable(term[3] for term in listed), np.uint32),
        )


class PolynomialPropagator:
    """A state that diverges becomes infinite. A gradient is then an error with the `divergence`."""

    def __init__(
        self,
        system: PolynomialSystem,
        terms: Monomials,
        edges: Array,
        error: float,
        divergence: str,
    ) -> None:
        self._system, self._terms, self._divergence = system, terms, divergence
        self._widths, self._size = np.diff(edges), len(system.ceilings)
        self._tolerance = max(error / 10, 1e-14)

    def final_state(self, pulse: Array, start: Array | None = None) -> Array:
        for _, states in self.trajectory(pulse, start):
            start = states[-1]
        assert start is not None
        return start

    def trajectory(self, pulse: Array, start: Array | None = None) -> Iterator[tuple[int, Array]]:
        state, rows = self._system.start if start is None else start, len(self._widths)
        for first in range(0, rows, batch := max(_STREAM_BYTES // (16 * self._size), 1)):
            states, _ = self._forward(pulse, slice(first, first + batch), state, self._tape(0))
            yield first, states
            state = states[-1]

    def value_and_gradient(
        self, pulse: Array, goal: StateGoal, sources: Array | None = None
    ) -> tuple[float, Array]:
        room, taken = 0, 8 * len(self._widths) + 200
        while taken > room:
            tape = self._tape(room := taken)
            states, taken = self._forward(pulse, slice(None), self._system.start, tape)
        if taken == DIVERGED:
            raise RunError(self._divergence)
        value, costate = goal(states[-1])
        gradient, tape = np.zeros(pulse.shape), Tape(*(rows[:taken] for rows in tape))
        added = _as_costates(np.empty((0, 2)) if sources is None else sources)
        pulse = np.array(pulse, float, order="C")
        kernels.backward(
            self._terms, self._work(), pulse, tape, _as_costates(costate), added, gradient
        )
        return value, gradient

    def _forward(self, pulse: Array, rows: slice, start: Array, tape: Tape) -> tuple[Array, int]:
        widths, (_, norms, ceilings) = self._widths[rows], self._system[1:]
        pulse = fitted(pulse[rows], len(widths), pulse.shape[1])
        refuse_if_too_fast(phases := step_phases(pulse, widths, norms[: 1 + pulse.shape[1]]))
        most = int(_SPARE_STEPS + 2 * len(widths) + _STEPS_A_RADIAN * phases.sum())
        states = np.empty((len(widths) + 1, len(start)))
        states[0], taken = start, DIVERGED
        if np.isfinite(start).all():
            given = pulse, widths, self._tolerance, ceilings, most, states.view(complex), tape
            taken = kernels.forward(self._terms, self._work(), *given)
        if taken == DIVERGED:
            states[1:] = np.inf
        return states, taken

    def _work(self) -> Work:
        points, rates, pulls = np.zeros((3, STAGES + 1, self._size), complex)
        played = np.empty_like(self._terms.values)
        return Work(_tableau(), points, rates, pulls, played, np.zeros(self._size), new_meter())

    def _tape(self, steps: int) -> Tape:
        if (needed := 16 * steps * self._size) > limits.memory_bytes() / 4:
            raise InputError(
                f"a gradient keeps every step's state, which takes {needed / 2**30:.3g} GB here; "
                "use a shorter duration, or a rotating frame"
            )
        return Tape(np.empty((steps, self._size), complex), np.empty(steps), np.empty(steps, int))


def _as_costates(gradients: Array) -> Array:
    return np.array(gradients, float, order="C").view(complex).conj()


@cache
def _tableau() -> Array:
    method = scipy.integrate.DOP853
    return np.vstack([method.A, method.B, method.E5[:STAGES], method.E3[:STAGES]])
