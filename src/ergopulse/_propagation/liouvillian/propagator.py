"""Propagation of a linear system over a time grid, and its gradient, within a cap on memory.

    x(τ) = exp(h_n A(ε_n)) ⋯ exp(h₁ A(ε₁)) x(0),    A(ε) = A₀ + Σ_k ε_k A_k,

for steps of the widths h. The gradient of a goal J(x(τ)) takes one propagation forward, and one of
the co-state λ(τ) = ∂J/∂x backward under Aᵀ, as in GRAPE (Khaneja et al., J. Magn. Reson. 172, 296
(2005)). It is exact in the widths: see legendre.py. States that do not fit in memory are recomputed
from checkpoints.
"""

import threading
from collections.abc import Iterator
from math import isqrt
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ergopulse._propagation.compiler.simd import LANES
from ergopulse._propagation.liouvillian import kernels
from ergopulse._propagation.liouvillian.constant_runs import Run, runs_of, states_of_run
from ergopulse._propagation.liouvillian.legendre import from_moments, moments_needed
from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._propagation.liouvillian.sliced_diagonals import Packed, pack, padded_rows
from ergopulse._propagation.liouvillian.unrolled_product import Unrolled
from ergopulse._propagation.precision import FLOOR, precision_for
from ergopulse._propagation.step_checks import fitted, refuse_if_too_fast, step_phases
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array, StateGoal

# The bound on the state's error over a whole propagation: far enough below the 1e-8 promised in
# figures to leave room for a hundred quanta.
_PROPAGATION_ERROR = 1e-12
# The slope of a series errs by more than the series, by a factor of up to its length.
_FEWEST_SHARES = 32
_STREAM_BYTES = 2**24
_TAPE_BYTES = 2**27
_NO_SOURCES = np.empty((0, 0))


class Feedback(NamedTuple):
    """The rule ε ← clip(offsets + gains · ∂⟨co-state, state⟩/∂ε) of Krotov's method.

    kernels.propagate_with_feedback applies it. `gaussian_means` is the number of means if the
    pairing is a Gaussian overlap, and else 0.
    """

    offsets: Array
    gains: Array
    ceilings: Array
    partners: Array
    gaussian_means: int = 0
    centres: Array | None = None


class Propagator:
    """Propagates a system over one grid. Pulses have a row a step and a column a control.

    The last so many columns are `constants`: each has one value for all steps, and is added to the
    drift once. The first row of a gradient has the whole derivative by that value.

    Threads may share a propagator: each gets buffers of its own.
    """

    def __init__(
        self,
        system: LinearSystem,
        edges: Array,
        error: float = _PROPAGATION_ERROR,
        constants: int = 0,
    ) -> None:
        self.system, self._precision = system, precision_for(error)
        self._constants, self._varying = constants, len(system.generators) - constants
        widths = np.diff(edges)
        mean = float(edges[-1] - edges[0]) / len(widths)
        # Edges of an even grid carry round-off, and the tabulated step needs one exact width.
        even = np.abs(widths - mean).max() <= 4 * np.spacing(edges[-1])
        self._widths = np.full(len(widths), mean) if even else widths
        self._longest = float(self._widths.max())
        self._table_width = mean if even else np.inf
        self._tolerance = max(error / max(len(widths), _FEWEST_SHARES), 1e-17)
        # An entry of a gradient is at most width · ‖A_k‖, for a state and co-state of norm 1. The
        # norms leave out constant coordinates, which count here.
        entries = (np.abs(term.data).max(initial=0) for term in system.generators[1:])
        reach = self._longest * float(max([*system.norms[1:], *entries], default=0))
        self._slope_error = error / max(reach, 1e-3)
        self._packed: dict[str, tuple[Packed, Unrolled]] = {}
        self._live = slice(LANES, LANES + system.size)
        self._row_bytes = padded_rows(1, system.size, self._precision).nbytes
        self._trajectory_bytes = limits.trajectory_bytes()
        self._segment = max(self._trajectory_bytes // self._row_bytes, isqrt(len(widths)), 1)
        self._buffers = threading.local()

    @property
    def _forward(self) -> Packed:
        return self._own_packing("forward")

    @property
    def _adjoint(self) -> Packed:
        return self._own_packing("adjoint")

    @property
    def _drives(self) -> Packed:
        """The controls' generators alone, which have far fewer diagonals."""
        return self._own_packing("drives")

    def final_state(self, pulse: Array, start: Array | None = None) -> Array:
        pulse, _ = self._checked(pulse)
        state = self.system.start if start is None else start
        for steps, width in self._runs(pulse):
            if width is None:
                state = self._advance(self._forward, self._widths[steps], pulse[steps], state)
            else:
                whole = width * (steps.stop - steps.start)
                state = next(states_of_run(self.system, pulse[steps.start], whole, 1, state, 1))[1]
        return state

    def final_states(self, pulses: Array) -> Array:
        """The final states under a stack of pulses, with less overhead than one by one."""
        pulses = np.ascontiguousarray(pulses, dtype=float)
        self._checked(np.abs(pulses).max(0))
        packed, finals = self._forward, np.empty((len(pulses), self.system.size))
        states, work = self._buffer("advance", 2), self._buffer("work", kernels.WORK_ROWS)
        for pulse, final in zip(pulses, finals, strict=True):
            self._place(self.system.start, states[0])
            kernels.propagate(packed, self._widths, pulse, states, work)
            final[:] = states[len(pulse) % 2, self._live]
        return finals

    def trajectory(self, pulse: Array, start: Array | None = None) -> Iterator[tuple[int, Array]]:
        """The states at all edges in small batches, each with the number of its first edge.

        A batch starts with the last state of the one before, and is valid until the next.
        """
        pulse, _ = self._checked(pulse)
        state = self.system.start if start is None else start
        length = max(1, min(self._segment, _STREAM_BYTES // self._row_bytes))
        for run, width in self._runs(pulse):
            first, count = run.start, run.stop - run.start
            if width is None:
                batches = self._batches(self._widths[run], pulse[run], state, length)
            else:
                batches = states_of_run(self.system, pulse[first], width, count, state, length)
            for states in batches:
                state = states[-1].copy()
                yield first, states
                first += len(states) - 1

    def value_and_gradient(
        self, pulse: Array, goal: StateGoal, sources: Array | None = None
    ) -> tuple[float, Array]:
        """A goal's value at the final state, and its gradient by the pulse.

        Each entry of the gradient is as accurate as the state. If the goal also reads the states on
        the way, row k of `sources` is its derivative by the state at the end of step k.
        """
        return self.pull_back(pulse, goal, self.system.start, sources)[:2]

    def first_costate(self, pulse: Array, costate: Array) -> Array:
        """The co-state at the start, from that at the end."""
        pulse, _ = self._checked(pulse)
        return self._advance(self._adjoint, self._widths[::-1].copy(), pulse[::-1].copy(), costate)

    def pull_back(
        self, pulse: Array, goal: StateGoal, first: Array, sources: Array | None = None
    ) -> tuple[float, Array, Array]:
        """A goal's value, and its gradients by the pulse and by the `first` state."""
        pulse, largest_phase = self._checked(pulse)
        widths, owners = self._widths, None
        if largest_phase > kernels.LARGEST_PHASE:
            pieces = (self._phases(pulse) // kernels.LARGEST_PHASE).astype(int) + 1
            widths, pulse = np.repeat(widths / pieces, pieces), np.repeat(pulse, pieces, axis=0)
            owners = np.cumsum(pieces) - pieces
            if sources is not None:
                at_the_ends, sources = sources, np.zeros((len(pulse), self.system.size))
                sources[owners + pieces - 1] = at_the_ends
        gradient = np.zeros(pulse.shape)
        forward, adjoint, rows = self._forward, self._adjoint, 1
        constants = self._own_packing("constants") if self._constants else forward
        if self._constants:
            constants.weights[:] = 0
        drives = forward  # tabulated steps have no use for them
        if forward.table_range < np.abs(pulse).max(initial=0) or owners is not None:
            drives = self._drives
            phase = min(largest_phase, kernels.LARGEST_PHASE)
            rows = moments_needed(phase, self._slope_error)
            looser = self._slope_error * min(1 / len(pulse), phase / _FEWEST_SHARES)
            adjoint = adjoint._replace(tolerance=max(looser, self._tolerance))
        # Each thread keeps its tape, and a longer one would save only one propagation in three.
        length = min(_TAPE_BYTES, self._trajectory_bytes) // (rows * self._row_bytes)
        length = min(max(length, isqrt(len(widths) // rows), 1), len(widths))
        tape = self._buffer("tape", length * rows).reshape(length, rows, -1)
        work = self._buffer("work", kernels.WORK_ROWS + 3 * rows)
        value, (state, costate) = None, self._buffer("ends", 2)
        for steps, start in self._backward(forward, widths, pulse, first, length):
            self._place(start, state)
            kernels.propagate_storing(forward, widths[steps], pulse[steps], state, tape, work)
            if value is None:
                value, final_costate = goal(state[self._live].astype(float, copy=False))
                self._place(final_costate, costate)
            kernels.propagate_adjoint(
                adjoint,
                drives,
                constants,
                bool(self._constants),
                widths[steps],
                pulse[steps],
                tape,
                from_moments(rows),
                costate,
                _NO_SOURCES if sources is None else sources[steps],
                gradient[steps],
                work,
            )
        assert value is not None
        gradient = gradient if owners is None else np.add.reduceat(gradient, owners)
        if self._constants:
            varying, gradient = gradient, np.zeros((len(gradient), len(self.system.norms) - 1))
            gradient[:, : self._varying - 1] = varying
            gradient[0, self._varying - 1 :] = constants.originals[1:] @ constants.weights
        return value, gradient, costate[self._live].astype(float)

    def feedback(
        self, pulse: Array, costate: Array, rule: Feedback, backward: "Propagator | None" = None
    ) -> tuple[Array, Array] | None:
        """Run the co-state back under the pulse, then the state forward under the rule.

        The co-state obeys the adjoint system, or that of `backward` in reversed time. Returns
        the new pulse and its final state, or None if the rule made the pulse explode.
        """
        pulse, largest_phase = self._checked(pulse)
        updated = np.array(rule.offsets, dtype=float, order="C")
        states = self._buffer("pair", 2)
        self._place(self.system.start, states[0])
        centres = np.zeros(pulse.shape) if rule.centres is None else rule.centres
        side = rule.gaussian_means + 1 if rule.gaussian_means else 0
        # A wild update is given up early, since its steps would take ever longer.
        allowance = min(100 * len(pulse) * (1 + largest_phase), limits.TOTAL_PHASE)
        packed = self._adjoint if backward is None else backward._forward
        widths, earlier = self._widths[::-1].copy(), pulse[::-1].copy()
        for back, start in self._backward(packed, widths, earlier, costate, self._segment):
            costates = self._store(packed, widths[back], earlier[back], start)
            steps = slice(len(pulse) - back.stop, len(pulse) - back.start)
            allowance = kernels.propagate_with_feedback(
                self._forward,
                self._drives,
                self._widths[steps],
                updated[steps],
                rule.gains[steps],
                centres[steps],
                rule.ceilings[steps],
                rule.partners,
                costates,
                states,
                self._buffer("work", kernels.WORK_ROWS),
                np.empty((side, side)),
                allowance,
            )
            if allowance < 0:
                return None
            states[0] = states[(len(costates) - 1) % 2]
        return updated, states[0, self._live].copy()

    def _runs(self, pulse: Array) -> list[Run]:
        if self._constants or self._precision is not np.float64:
            return [Run(slice(0, len(pulse)))]
        return runs_of(self.system, pulse, self._widths, self._phases(pulse))

    def _batches(self, widths: Array, pulse: Array, state: Array, length: int) -> Iterator[Array]:
        for steps in _segments(len(pulse), length):
            states = self._store(self._forward, widths[steps], pulse[steps], state)
            state = states[-1, self._live].copy()
            yield states[:, self._live].astype(float, copy=False)

    def _backward(
        self, packed: Packed, widths: Array, pulse: Array, start: Array, length: int
    ) -> Iterator[tuple[slice, Array]]:
        """Segments of so many steps, the last first, each with the state at its start."""
        segments = _segments(len(widths), length)
        checkpoints = [start]
        for steps in segments[:-1]:
            checkpoints.append(self._advance(packed, widths[steps], pulse[steps], checkpoints[-1]))
        for steps in reversed(segments):
            yield steps, checkpoints.pop()

    def _advance(self, packed: Packed, widths: Array, pulse: Array, start: Array) -> Array:
        states = self._propagate(packed, widths, pulse, start, self._buffer("advance", 2))
        return states[len(widths) % 2, self._live].astype(float)

    def _store(self, packed: Packed, widths: Array, pulse: Array, start: Array) -> Array:
        states = self._buffer("stored", len(widths) + 1)
        return self._propagate(packed, widths, pulse, start, states)

    def _propagate(
        self, packed: Packed, widths: Array, pulse: Array, start: Array, states: Array
    ) -> Array:
        self._place(start, states[0])
        kernels.propagate(packed, widths, pulse, states, self._buffer("work", kernels.WORK_ROWS))
        return states

    def _place(self, state: Array, row: Array) -> None:
        # The padding is cleared too, since a propagation that overflowed leaves NaN there.
        row[:] = 0
        row[self._live] = state if self._precision is np.float64 else state + FLOOR

    def _own_packing(self, name: str) -> Packed:
        held = self._buffers.__dict__
        if name not in held:
            if name not in self._packed:
                self._packed.setdefault(name, self._pack(name))
            held[name] = self._packed[name][0].for_thread()
            if self._constants and name in ("forward", "adjoint"):
                held[name] = held[name].with_own_drift()
        self._packed[name][1].note(held[name].tally)
        return held[name]

    def _pack(self, name: str) -> tuple[Packed, Unrolled]:
        terms, width, constants = list(self.system.generators), self._table_width, self._constants
        if name == "adjoint":
            terms = [term.T for term in terms]
        elif name != "forward":
            chosen = terms[1 : self._varying] if name == "drives" else terms[self._varying :]
            terms, width, constants = [sparse.csr_array(terms[0].shape), *chosen], np.inf, 0
        bounds = self.system.norms, self.system.losses
        return pack(terms, *bounds, self._tolerance, width, self._precision, constants)

    def _set_constants(self, values: Array) -> None:
        """Add the constant terms to this thread's drift."""
        for name in ("forward", "adjoint"):
            packed, shared = self._own_packing(name), self._packed[name][0]
            drift = shared.originals[0] + values @ shared.originals[self._varying :]
            packed.originals[0] = packed.weights[:] = drift
            for bounds, fixed in ((packed.norms, shared.norms), (packed.losses, shared.losses)):
                bounds[0] = fixed[0] + np.abs(values) @ fixed[self._varying :]

    def _buffer(self, name: str, rows: int) -> Array:
        held = self._buffers.__dict__
        if name not in held or len(held[name]) < rows:
            held[name] = padded_rows(rows, self.system.size, self._precision)
        return held[name][:rows]

    def _phases(self, pulse: Array) -> Array:
        return step_phases(pulse, self._widths, self._norms)

    @property
    def _norms(self) -> Array:
        """The norms of the drift with the constants as last set, and of the other terms."""
        return self._forward.norms[: self._varying] if self._constants else self.system.norms

    def _checked(self, pulse: Array) -> tuple[Array, float]:
        """The pulse as the kernels take it, and a bound on any one step's width · ‖A‖."""
        pulse = fitted(pulse, len(self._widths), len(self.system.norms) - 1)
        if self._constants:
            self._set_constants(pulse[0, self._varying - 1 :])
            pulse = pulse[:, : self._varying - 1].copy()
        norms = self._norms
        largest = self._longest * float(norms[0] + np.abs(pulse).max(0) @ norms[1:])
        if not largest * len(pulse) <= limits.TOTAL_PHASE:
            refuse_if_too_fast(self._phases(pulse))
        return pulse, largest


def _segments(steps: int, length: int) -> list[slice]:
    return [slice(first, min(first + length, steps)) for first in range(0, steps, length)]
