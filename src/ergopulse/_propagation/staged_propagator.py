"""What the propagators of master equations share: stages, gradients and a cap on memory.

The gradient of a goal J(x(τ)) comes from the adjoint method. The co-state λ starts as ∂J/∂x at the
final time τ, and runs backward under dλ/dt = −Aᵀλ, where A is the generator. For the value ε of a
control on one time step,

    ∂J/∂ε = ∫ λ(t) · (∂A/∂ε) x(t) dt    over that step,

which Gauss–Legendre quadrature evaluates. The forward states at its nodes are kept on a tape. Where
the tape would not fit in memory, they are recomputed from checkpoints (Griewank, Optim. Methods
Softw. 1, 35 (1992)).
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cache
from math import ceil, factorial, sqrt
from typing import Any, NamedTuple

import numpy as np

from ergopulse._propagation.compiler.alignment import aligned
from ergopulse._propagation.compiler.signal_checks import new_meter
from ergopulse._propagation.compiler.thread_pool import ThreadPool, run_together
from ergopulse._propagation.master_equation import MasterEquation
from ergopulse._propagation.step_checks import fitted, refuse_if_too_fast, step_phases
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array, StateGoal

_STREAM_BYTES = 2**24
NOTHING = np.empty(0)


class Plan(NamedTuple):
    """The stages of a propagation, each with its time step, its width and its phase.

    A stage is a time step or a piece of one, and its phase is a bound on width · ‖generator‖. A
    taped stage keeps its states at the quadrature `nodes`, from marks[stage] on the tape. `jumps`
    names the jump of a dissipative step, and is negative for any other stage.
    """

    pulse: Array
    steps: Array
    widths: Array
    phases: Array
    jumps: Array
    marks: Array
    nodes: Array
    node_weights: Array


# What every kernel takes, in this order: the plan, the first and last stage, the error allowed, the
# state, the tape, the gradient, and whether to go backward.
Stages = tuple[Plan, int, int, float, Array, Array, Array, bool]
Kernel = Callable[[Stages, ThreadPool], None]


class StagedPropagator(ABC):
    """Propagates a master equation over one grid. Pulses have a row a step and a column a control.

    Threads may share a propagator: each gets buffers of its own.
    """

    start: Array

    def __init__(
        self,
        equation: MasterEquation,
        edges: Array,
        error: float,
        thread_count: int,
        precision: type = np.float64,
    ) -> None:
        self.equation, self._precision = equation, precision
        self._widths = np.diff(np.asarray(edges, dtype=float))
        self._error = error
        # A constant energy takes no terms of a series, but it does cost digits.
        self._magnitudes = np.abs(equation.spectra).max(1)
        self._magnitudes[0] += equation.rates.sum()
        self._thread_count = thread_count
        self._trajectory_bytes = limits.trajectory_bytes()
        self._per_thread = threading.local()

    def final_state(self, pulse: Array, start: Array | None = None) -> Array:
        plan, state = self._plan(pulse), self._inward(self.start if start is None else start)
        self._propagate(plan, 0, len(plan.steps), state)
        return self._outward(state)

    def trajectory(self, pulse: Array, start: Array | None = None) -> Iterator[tuple[int, Array]]:
        """The states at all edges in small batches, each with the number of its first edge.

        A batch starts with the last state of the one before, and is valid until the next.
        """
        start = self.start if start is None else start
        steps = len(self._widths)
        length = min(_STREAM_BYTES, self._trajectory_bytes) // self.start.nbytes
        batch = np.empty((min(max(length, 2), steps + 1), len(self.start)))
        batch[0], first = start, 0
        for edge, state in enumerate(self._at_edges(self._plan(pulse), self._inward(start)), 1):
            batch[edge - first] = self._outward(state)
            if edge - first == len(batch) - 1 or edge == steps:
                yield first, batch[: edge - first + 1]
                batch[0], first = batch[edge - first], edge

    def value_and_gradient(
        self, pulse: Array, goal: StateGoal, sources: Array | None = None
    ) -> tuple[float, Array]:
        """A goal's value at the final state, and its gradient by the pulse.

        Row k of `sources` is its derivative by the state at the end of step k. They need a
        propagation with no dissipative steps.
        """
        return self.pull_back(pulse, goal, self.start, sources)[:2]

    def pull_back(
        self, pulse: Array, goal: StateGoal, start: Array, sources: Array | None = None
    ) -> tuple[float, Array, Array]:
        """The same from any `start`, and the gradient by that."""
        plan = self._plan(pulse)
        gradients = np.zeros((self._thread_count, *plan.pulse.shape))
        value, costate = None, NOTHING
        for first, last, state in self._backward(plan, start):
            tape = self._buffer("tape", plan.marks[last] - plan.marks[first])
            self._propagate(plan, first, last, state, tape)
            if value is None:
                final = self._outward(state)
                value, slope = goal(final)
                costate = self._inward(self._along_states(slope, final))
            if sources is None:
                self._propagate(plan, first, last, costate, tape, gradients)
                continue
            for stage in range(last - 1, first - 1, -1):
                if stage + 1 == len(plan.steps) or plan.steps[stage + 1] != plan.steps[stage]:
                    costate += self._inward(sources[plan.steps[stage]])
                taped = tape[plan.marks[stage] - plan.marks[first] :]
                self._propagate(plan, stage, stage + 1, costate, taped, gradients)
        assert value is not None
        return value, gradients.sum(0), self._outward(costate)

    @abstractmethod
    def _plan(self, pulse: Array) -> Plan: ...

    @abstractmethod
    def _inward(self, state: Array) -> Array:
        """A new array with the state in the kernel's layout."""

    @abstractmethod
    def _outward(self, state: Array) -> Array:
        """A new array with the state in the interface's layout."""

    @abstractmethod
    def _at_edges(self, plan: Plan, state: Array) -> Iterator[Array]:
        """The state after each step, valid until the next."""

    @abstractmethod
    def _kernel(self, plan: Plan, backward: bool) -> Kernel:
        """One thread's call of the kernel, with the operators and working arrays filled in."""

    def _propagate(
        self,
        plan: Plan,
        first: int,
        last: int,
        state: Array,
        tape: Array = NOTHING,
        gradients: Array | None = None,
    ) -> None:
        """Take the state through a range of stages, in place, and fill the tape if there is one.

        With gradients, one for each thread, take a co-state back instead and add to them.
        """
        backward, tape = gradients is not None, tape.astype(self._precision, copy=False)
        kernel, allowed = self._kernel(plan, backward), self._allowed(plan, state, backward)

        def work(pool: ThreadPool) -> None:
            gradient = plan.pulse if gradients is None else gradients[pool.thread]
            kernel((plan, first, last, allowed, state, tape, gradient, backward), pool)

        run_together(self._thread_count, work, self._held("meter", new_meter))

    def _along_states(self, costate: Array, state: Array) -> Array:
        """The co-state without any part that points where no state can go."""
        return costate

    def _backward(self, plan: Plan, start: Array) -> Iterator[tuple[int, int, Array]]:
        """Ranges of stages whose tapes fit, the last first, each with the state at its start."""
        state = self._inward(start)
        capacity = self._trajectory_bytes // state.itemsize
        if plan.marks[-1] > capacity:
            capacity //= 2  # the other half is for checkpoints
        cuts = [len(plan.steps)]
        while cuts[-1]:  # from the end, since the last range is the one that is not run twice
            fitting = int(np.searchsorted(plan.marks, plan.marks[cuts[-1]] - capacity))
            cuts.append(min(fitting, cuts[-1] - 1))
        # Checkpoints of checkpoints, on as few levels as fit: each costs one more propagation.
        ranges, levels, size = len(cuts) - 1, 1, len(state)
        while (fan := ceil(ranges ** (1 / levels))) > 2 and (fan - 1) * levels * size > capacity:
            levels += 1

        def descend(cuts: list[int], state: Array) -> Iterator[tuple[int, int, Array]]:
            if len(cuts) == 2:
                yield cuts[0], cuts[1], state
                return
            stride = ceil((len(cuts) - 1) / fan)
            groups = [cuts[at : at + stride + 1] for at in range(0, len(cuts) - 1, stride)]
            checkpoints = [state]
            for group in groups[:-1]:
                checkpoints.append(aligned(len(state), self._precision))
                checkpoints[-1][:] = checkpoints[-2]
                self._propagate(plan, group[0], group[-1], checkpoints[-1])
            for group in reversed(groups):
                yield from descend(group, checkpoints.pop())

        return descend(cuts[::-1], state)

    def _checked(self, pulse: Array) -> Array:
        pulse = fitted(pulse, len(self._widths), len(self._magnitudes) - 1)
        refuse_if_too_fast(step_phases(pulse, self._widths, self._magnitudes))
        return pulse

    def _allowed(self, plan: Plan, state: Array, backward: bool) -> float:
        """What each stage may leave out of its series, for a state of norm 1."""
        error = self._error
        if backward:  # a co-state's error reaches the gradient times width · ‖∂generator/∂ε‖
            reach = self._widths.max() * np.ptp(self.equation.spectra[1:], axis=1).max(initial=0)
            error /= min(max(float(reach), 1e-3), 1.0)
        return max(error / len(plan.steps), 1e-17)

    def _quadrature(self, phase: float) -> tuple[Array, Array]:
        """Gauss's nodes and weights for the gradient of stages with no more than this phase."""
        # An optimiser loses only the square of a gradient's error, and this bound on it assumes
        # that state and co-state both oscillate at full speed, against each other.
        allowed, count = max(sqrt(self._error) / 10, 1e-9), 1
        while (2 * phase) ** (2 * count) * factorial(count) ** 4 > (
            allowed * (2 * count + 1) * factorial(2 * count) ** 3
        ):
            count += 1
        return _gauss_rule(count)

    def _held(self, name: str, make: Callable[[], Any]) -> Any:
        held = self._per_thread.__dict__
        if name not in held:
            held[name] = make()
        return held[name]

    def _buffer(self, name: str, length: int) -> Array:
        held = self._per_thread.__dict__
        if name not in held or len(held[name]) < length:
            held.pop(name, None)
            held[name] = aligned(length, self._precision)
        return held[name][:length]


@cache
def _gauss_rule(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
