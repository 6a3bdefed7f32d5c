"""Whole sweeps over a grid, within a cap on memory."""

import threading
from collections.abc import Callable, Iterator
from math import isqrt
from typing import NamedTuple

import numpy as np

from ergopulse import _limits
from ergopulse._arrays import Array
from ergopulse._errors import InputError
from ergopulse._propagation import kernels
from ergopulse._propagation.packing import Packed, pack, padded_rows
from ergopulse._propagation.simd import LANES
from ergopulse._propagation.system import LinearSystem

# The bound on the state's error over a whole sweep: far enough below the 1e-8 promised in figures
# to leave room for a hundred quanta.
_SWEEP_ERROR = 1e-12
_STREAM_BYTES = 2**24
_TAPE_BYTES = 2**25


class Feedback(NamedTuple):
    """The rule ε ← clip(offsets + gains · ∂⟨co-state, state⟩/∂ε); see kernels.feedback_sweep.

    `gaussian_means` is the number of means if the pairing is a Gaussian overlap, and else 0.
    """

    offsets: Array
    gains: Array
    ceilings: Array
    partners: Array
    gaussian_means: int = 0


class Propagator:
    """Propagates a system over one grid. Pulses have a row a step and a column a control.

    Threads may share a propagator: each gets buffers of its own.
    """

    def __init__(self, system: LinearSystem, edges: Array, error: float = _SWEEP_ERROR) -> None:
        self.system = system
        widths = np.diff(edges)
        mean = float(edges[-1] - edges[0]) / len(widths)
        # Edges of an even grid carry round-off, and the tabulated step needs one exact width.
        even = np.abs(widths - mean).max() <= 4 * np.spacing(edges[-1])
        self._widths = np.full(len(widths), mean) if even else widths
        self._longest = float(self._widths.max())
        self._table_width = mean if even else np.inf
        self._tolerance = max(error / len(widths), 1e-17)
        self._packed: dict[bool, Packed] = {}
        self._live = slice(LANES, LANES + system.size)
        self._row_bytes = padded_rows(1, system.size).nbytes
        self._trajectory_bytes = _limits.trajectory_bytes()
        self._segment = max(self._trajectory_bytes // self._row_bytes, isqrt(len(widths)), 1)
        self._buffers = threading.local()

    @property
    def _forward(self) -> Packed:
        return self._own_packing(transposed=False)

    @property
    def _adjoint(self) -> Packed:
        return self._own_packing(transposed=True)

    def final_state(self, pulse: Array, start: Array | None = None) -> Array:
        pulse, _ = self._checked(pulse)
        state = self.system.start if start is None else start
        return self._advance(self._forward, self._widths, pulse, state)

    def trajectory(self, pulse: Array, start: Array | None = None) -> Iterator[tuple[int, Array]]:
        """The states at all edges in small batches, each with the number of its first edge.

        A batch starts with the last state of the one before, and is valid until the next.
        """
        pulse, _ = self._checked(pulse)
        state = self.system.start if start is None else start
        length = max(1, min(self._segment, _STREAM_BYTES // self._row_bytes))
        for steps in _segments(len(pulse), length):
            states = self._store(self._forward, self._widths[steps], pulse[steps], state)
            state = states[-1, self._live].copy()
            yield steps.start, states[:, self._live]

    def value_and_gradient(
        self, pulse: Array, goal: Callable[[Array], tuple[float, Array]]
    ) -> tuple[float, Array]:
        """A goal's value at the final state, and its exact gradient by the pulse."""
        pulse, largest_phase = self._checked(pulse)
        widths, owners = self._widths, None
        if largest_phase > kernels.LARGEST_PHASE:
            pieces = (self._phases(pulse) // kernels.LARGEST_PHASE).astype(int) + 1
            widths, pulse = np.repeat(widths / pieces, pieces), np.repeat(pulse, pieces, axis=0)
            owners = np.cumsum(pieces) - pieces
        gradient = np.zeros(pulse.shape)
        # The kernel rounds its phases differently, and must never need more rows than this.
        bound = min(largest_phase, kernels.LARGEST_PHASE) * (1 + 1e-9)
        rows = kernels.series_length(bound, self._tolerance)
        if self._forward.table_range >= np.abs(pulse).max() and owners is None:
            rows = 1
        # A tape that outgrows the cache is slower to read back than to compute again.
        length = min(_TAPE_BYTES, self._trajectory_bytes) // (rows * self._row_bytes)
        length = min(max(length, isqrt(len(widths) // rows), 1), len(widths))
        tape = self._buffer("tape", length * rows + 1)
        value, (costate,) = None, self._buffer("costate", 1)
        for steps, start in self._backward(self._forward, widths, pulse, self.system.start, length):
            self._place(start, tape[0])
            used = kernels.taped_sweep(self._forward, widths[steps], pulse[steps], tape) + 1
            if value is None:
                value, final_costate = goal(tape[used - 1, self._live])
                self._place(final_costate, costate)
            kernels.gradient_sweep(
                self._adjoint,
                widths[steps],
                pulse[steps],
                tape[:used],
                costate,
                gradient[steps],
                self._buffer("work", kernels.WORK_ROWS),
            )
        assert value is not None
        return value, gradient if owners is None else np.add.reduceat(gradient, owners)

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
        side = rule.gaussian_means + 1 if rule.gaussian_means else 0
        # A wild update is given up early, since its steps would take ever longer.
        allowance = min(100 * len(pulse) * (1 + largest_phase), _limits.TOTAL_PHASE)
        packed = self._adjoint if backward is None else backward._forward
        widths, earlier = self._widths[::-1].copy(), pulse[::-1].copy()
        for back, start in self._backward(packed, widths, earlier, costate, self._segment):
            costates = self._store(packed, widths[back], earlier[back], start)
            steps = slice(len(pulse) - back.stop, len(pulse) - back.start)
            allowance = kernels.feedback_sweep(
                self._forward,
                self._widths[steps],
                updated[steps],
                rule.gains[steps],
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
        states = self._sweep(packed, widths, pulse, start, self._buffer("advance", 2))
        return states[len(widths) % 2, self._live].copy()

    def _store(self, packed: Packed, widths: Array, pulse: Array, start: Array) -> Array:
        return self._sweep(packed, widths, pulse, start, self._buffer("stored", len(widths) + 1))

    def _sweep(
        self, packed: Packed, widths: Array, pulse: Array, start: Array, states: Array
    ) -> Array:
        self._place(start, states[0])
        kernels.sweep(packed, widths, pulse, states, self._buffer("work", kernels.WORK_ROWS))
        return states

    def _place(self, state: Array, row: Array) -> None:
        # The padding is cleared too, since a sweep that overflowed leaves NaN there.
        row[:] = 0
        row[self._live] = state

    def _own_packing(self, *, transposed: bool) -> Packed:
        held, name = self._buffers.__dict__, "adjoint" if transposed else "forward"
        if name not in held:
            if transposed not in self._packed:
                terms = [term.T if transposed else term for term in self.system.generators]
                packed = pack(terms, self.system.norms, self._tolerance, self._table_width)
                self._packed[transposed] = packed
            held[name] = self._packed[transposed].for_thread()
        return held[name]

    def _buffer(self, name: str, rows: int) -> Array:
        held = self._buffers.__dict__
        if name not in held or len(held[name]) < rows:
            held[name] = padded_rows(rows, self.system.size)
        return held[name][:rows]

    def _phases(self, pulse: Array) -> Array:
        return self._widths * (self.system.norms[0] + np.abs(pulse) @ self.system.norms[1:])

    def _checked(self, pulse: Array) -> tuple[Array, float]:
        """The pulse as the kernels take it, and a bound on any one step's width · ‖A‖."""
        pulse = np.array(pulse, dtype=float, order="C")
        norms = self.system.norms
        # The kernels check no bounds, so this must hold before they run.
        if pulse.shape != (len(self._widths), len(norms) - 1):
            raise ValueError(f"a pulse of shape {pulse.shape} does not fit the grid and controls")
        largest = self._longest * float(norms[0] + np.abs(pulse).max(0) @ norms[1:])
        if not largest * len(pulse) <= _limits.TOTAL_PHASE:
            phase = self._phases(pulse).sum()
            if not phase <= _limits.TOTAL_PHASE:
                raise InputError(
                    f"the dynamics is too fast for its duration: frequencies, rates and drive add "
                    f"up to {phase:.3g} radians, and the limit is {_limits.TOTAL_PHASE:g}. Check "
                    'their units, or set controls.drive.frame = "rotating"'
                )
        return pulse, largest


def _segments(steps: int, length: int) -> list[slice]:
    return [slice(first, min(first + length, steps)) for first in range(0, steps, length)]
