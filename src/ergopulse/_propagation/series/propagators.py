"""The propagators by series, one for each form of generator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ergopulse._propagation.compiler.alignment import aligned
from ergopulse._propagation.compiler.signal_checks import new_meter
from ergopulse._propagation.compiler.simd import LANES, TILE
from ergopulse._propagation.compiler.thread_pool import ThreadPool, run_together
from ergopulse._propagation.density_matrix.dissipator import pack_dissipator
from ergopulse._propagation.density_matrix.matrix_kernel import Workspace
from ergopulse._propagation.density_matrix.matrix_propagator import PANELS_A_THREAD
from ergopulse._propagation.density_matrix.tiles import PANEL
from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._propagation.liouvillian.sliced_diagonals import Packed, pack, padded_rows
from ergopulse._propagation.liouvillian.unrolled_product import Unrolled
from ergopulse._propagation.low_rank.low_rank_propagator import ROWS_A_THREAD_OF_ONE_PANEL
from ergopulse._propagation.low_rank.unitary_step import BROAD, MIDDLING, NARROW
from ergopulse._propagation.master_equation import MasterEquation
from ergopulse._propagation.series import windows
from ergopulse._propagation.series.generators import OnKets, OnMatrix, Stored
from ergopulse._propagation.series.windows import Factors, Pieces, Stretches
from ergopulse._propagation.sparse_rows import Rows, pack_rows, padded
from ergopulse._propagation.staged_propagator import NOTHING
from ergopulse._propagation.step_checks import refuse_if_too_fast, step_phases
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array

# A batch of states stays in the cache if it can, but is worth a whole window up to the second size.
_BATCH_BYTES, _LARGEST_BATCH_BYTES = 2**21, 2**26
# The terms that are kept at once. A polynomial's degree must be at least 2 below the larger.
_RING, _RING_IF_HUGE, _HUGE_BYTES = 16, 4, 2**22

States = Callable[[Stretches, bool], Iterator[tuple[int, Array]]]


class SeriesPropagator(ABC):
    """Shows the states of a system at any times. Threads may share one.

    `norms` and `losses` bound its generators and their symmetric parts, and `magnitudes` the rates
    that cost digits. The kernel holds a state as `length` numbers, of which the first `skipped`
    are padding.
    """

    norms: Array
    losses: Array
    magnitudes: Array
    length: int
    skipped, most_threads = 0, 1

    def prepared(self, pieces: Pieces, factors: Factors, error: float, threads: int = 1) -> States:
        """A function for the states at some stretches' times in batches, each with the number of
        its first. Its flag lets the batches begin small. One caller may use it many times in turn.

        A batch is valid until the next. A propagation over all pieces errs by at most `error`.
        """
        edges, is_smooth = pieces.edges, pieces.powers.shape[1] > 1
        sizes = np.abs(pieces.powers).sum(1) * np.abs(factors.scales - factors.offsets).max(0)
        refuse_if_too_fast(step_phases(sizes, edges[1:] - edges[:-1], self.magnitudes))
        bounds = windows.Bounds(self.norms, self.losses, error / (edges[-1] - edges[0]))
        threads, row_bytes = max(min(threads, self.most_threads), 1), 8 * self.length
        most = min(_LARGEST_BATCH_BYTES, limits.trajectory_bytes()) // row_bytes
        whole_windows = max(_BATCH_BYTES // (row_bytes * windows.MOST_TIMES), 1)
        rows = max(min(whole_windows * windows.MOST_TIMES, most), 1)
        run, meter = self._kernel(pieces, factors, bounds, threads, is_smooth), new_meter()

        def states(stretches: Stretches, begins_small: bool) -> Iterator[tuple[int, Array]]:
            out = self._rows(min(rows, len(stretches.times)) + 1)
            first, count = 0, 0
            while first < len(stretches.times):
                latest = out[count - 1] if first else None
                count = min(len(stretches.times) - first, rows)
                if begins_small:
                    early = max(3 * first, len(stretches.times) // 8, 1)
                    count = min(count, _rounded_up(early, windows.MOST_TIMES))
                count = _up_to_an_edge(stretches.times[first : first + count + 1], count, edges)
                some = self._between(stretches, first, first + count, latest)
                run_together(threads, partial(run, some, out), meter)
                yield first, self._outward(out[:count])
                first += count

        return states

    def _between(self, whole: Stretches, first: int, last: int, latest: Array | None) -> Stretches:
        """The stretches of some times. One that began earlier goes on from the `latest` state."""
        low, high = whole.bounds.searchsorted([first + 1, last]).tolist()
        chosen, starts = slice(low - 1, high), self._rows(high - low + 1)
        begins, is_begun = whole.begins[chosen].copy(), int(whole.bounds[low - 1] < first)
        self._inward(whole.starts[chosen][is_begun:], starts[is_begun:])
        if is_begun:
            starts[0], begins[0] = latest, whole.times[first - 1]
        bounds = np.minimum(np.maximum(whole.bounds[low - 1 : high + 1], first), last) - first
        return Stretches(whole.points[chosen], starts, begins, bounds, whole.times[first:last])

    def _kernel(
        self,
        pieces: Pieces,
        factors: Factors,
        bounds: windows.Bounds,
        threads: int,
        is_smooth: bool,
    ) -> Callable[[Stretches, Array, ThreadPool], None]:
        ring = _RING_IF_HUGE if 8 * self.length > _HUGE_BYTES and not is_smooth else _RING
        # A gap between the terms keeps their like entries from competing for one cache set.
        terms = aligned(ring * (self.length + TILE)).reshape(ring, -1)
        state, mixture = aligned(self.length), aligned(self.length if is_smooth else 0)
        generators, sums = self._generators(threads, is_smooth), np.zeros(threads)

        def run(stretches: Stretches, out: Array, pool: ThreadPool) -> None:
            span = windows.span_of(self.skipped, self.length - 2 * self.skipped, pool)
            powers, shares = np.empty(pieces.powers.shape[1:]), np.empty(windows.MOST_TIMES + 1)
            coefficients = np.empty((len(shares), windows.MOST_TERMS))
            small = (
                powers,
                shares,
                coefficients,
                np.empty(len(shares), int),
                np.empty(windows.MOST_TERMS),
            )
            room = windows.Room(state, terms, mixture, sums, span, *small)
            firsts = pieces.edges[1:-1].searchsorted(stretches.begins, side="right")
            generator = generators[pool.thread]
            windows.propagate(
                generator, pieces, factors, stretches, firsts, bounds, out, room, pool
            )
            self._note(generator)

        return run

    def _rows(self, count: int) -> Array:
        return aligned(count * self.length).reshape(count, self.length)

    def _note(self, generator: Any) -> None:  # noqa: B027
        """Hear that a generator has been used."""

    @abstractmethod
    def _generators(self, threads: int, is_smooth: bool) -> list[Any]:
        """A generator for each thread. Only smooth controls need its separate terms."""

    @abstractmethod
    def _inward(self, states: Array, out: Array) -> None:
        """Put rows of states into rows of zeros, in the kernel's layout."""

    @abstractmethod
    def _outward(self, rows: Array) -> Array: ...


class StoredSeries(SeriesPropagator):
    skipped = LANES

    def __init__(self, system: LinearSystem) -> None:
        self._matrices, self._live = system.generators, slice(LANES, LANES + system.size)
        self.norms, self.losses, self.magnitudes = system.norms, system.losses, system.norms
        self.length = 2 * LANES + _rounded_up(system.size, windows.WIDTH)
        self._whole, self._code = self._packed(system.generators)

    @cached_property
    def _terms(self) -> tuple[Packed, Unrolled]:
        drift, *terms = self._matrices
        return self._packed((sparse.csr_array(drift.shape), *terms))

    def _packed(self, generators: tuple[Any, ...]) -> tuple[Packed, Unrolled]:
        return pack(generators, self.norms, self.losses, 0.0, np.inf)

    def _generators(self, threads: int, is_smooth: bool) -> list[Any]:
        whole = self._whole.for_thread()
        terms = self._terms[0].for_thread() if is_smooth else whole
        return [Stored(whole, terms, padded_rows(1, self._matrices[0].shape[0])[0])]

    def _note(self, generator: Stored) -> None:
        self._code.note(generator.whole.tally)

    def _inward(self, states: Array, out: Array) -> None:
        out[:, self._live] = states

    def _outward(self, rows: Array) -> Array:
        return rows[:, self._live]


class KetSeries(SeriesPropagator):
    """A state is `rank` kets of a closed system, which are exact but for a common phase."""

    def __init__(self, equation: MasterEquation, rank: int) -> None:
        self._equation, self._rank = equation, rank
        self._lanes = NARROW if rank == 1 else MIDDLING if 2 * rank <= MIDDLING else BROAD
        self._size = _rounded_up(equation.size, TILE // self._lanes)
        self.length = self._size * _rounded_up(2 * rank, self._lanes)
        self.most_threads = self.length // (NARROW * ROWS_A_THREAD_OF_ONE_PANEL)
        self.norms = np.ptp(equation.spectra, axis=1) / 2
        self.losses, self.magnitudes = np.zeros(len(self.norms)), np.abs(equation.spectra).max(1)
        self._whole = pack_rows([padded(h, self._size) for h in equation.hamiltonians], self._lanes)

    @cached_property
    def _terms(self) -> Rows:
        terms = [padded(term, self._size) for term in self._equation.hamiltonians[1:]]
        return pack_rows([sparse.vstack(terms)], self._lanes)

    def _generators(self, threads: int, is_smooth: bool) -> list[Any]:
        terms, centres = self._terms if is_smooth else self._whole, self._equation.spectra.mean(1)
        layout = self.length // (self._lanes * self._size), self._lanes, self._lanes * self._size
        return [
            OnKets(self._whole.for_thread(), terms, centres, np.zeros(1), *layout)
            for _ in range(threads)
        ]

    def _panels(self, rows: Array) -> Array:
        """The amplitudes by row, panel, ket in the panel and basis state."""
        shape = len(rows), self.length // (self._lanes * self._size), self._size, self._lanes // 2
        return rows.view(complex).reshape(shape)[:, :, : self._equation.size].swapaxes(2, 3)

    def _inward(self, states: Array, out: Array) -> None:
        panels, size = self._panels(out), self._equation.size
        kets = np.zeros((len(out), panels.shape[1] * panels.shape[2], size), complex)
        amplitudes = np.ascontiguousarray(states).view(complex)
        kets[:, : self._rank] = amplitudes.reshape(len(out), self._rank, size)
        panels[:] = kets.reshape(panels.shape)

    def _outward(self, rows: Array) -> Array:
        if self._rank == 1:
            return rows[:, : 2 * self._equation.size]
        kets = self._panels(rows).reshape(len(rows), -1, self._equation.size)[:, : self._rank]
        return np.ascontiguousarray(kets).reshape(len(rows), -1).view(float)


class MatrixSeries(SeriesPropagator):
    """A state is Re ρ + Im ρ, row after row."""

    def __init__(self, equation: MasterEquation) -> None:
        self._equation, self._panels = equation, -(-equation.size // PANEL)
        self._side = side = PANEL * self._panels
        self.length, self.most_threads = side**2, self._panels // PANELS_A_THREAD
        self.losses = 2 * equation.rates.sum() * np.eye(1, len(equation.spectra))[0]
        self.norms = np.ptp(equation.spectra, axis=1) + self.losses
        self.magnitudes = np.abs(equation.spectra).max(1) + self.losses / 2
        terms = [padded(term, side) for term in (*equation.hamiltonians, -0.5j * equation.loss)]
        self._whole = pack_rows(terms, PANEL)
        self._jumps = pack_dissipator(equation.jumps, self._panels)

    @cached_property
    def _terms(self) -> tuple[Rows, Any]:
        terms = [padded(term, self._side) for term in self._equation.hamiltonians[1:]]
        return pack_rows(terms, PANEL), pack_dissipator([], self._panels)

    def _generators(self, threads: int, is_smooth: bool) -> list[Any]:
        terms, no_jumps = self._terms if is_smooth else (self._whole, self._jumps)
        halves, to_transpose = self._rows(2)
        shared, generators = (NOTHING[None], to_transpose, NOTHING, np.zeros(threads)), []
        for _ in range(threads):
            workspace = Workspace(*shared, aligned(2 * PANEL * self._side).reshape(2, -1))
            operators = self._whole.for_thread(), self._jumps, terms.for_thread(), no_jumps
            generators.append(OnMatrix(*operators, halves, workspace))
        return generators

    def _inward(self, states: Array, out: Array) -> None:
        size, side = self._equation.size, self._side
        square = np.zeros((len(out), side, side))
        square[:, :size, :size] = states.reshape(len(out), size, size)
        self._in_rows(out)[:] = square.reshape(len(out), side, self._panels, PANEL)

    def _outward(self, rows: Array) -> Array:
        size, by_panel = self._equation.size, self._in_rows(rows)[:, : self._equation.size]
        states, whole = np.empty((len(rows), size, size)), size // PANEL
        blocks = states[:, :, : PANEL * whole].reshape(len(rows), size, whole, PANEL)
        # As single items, a panel's rows are copied whole.
        item = np.dtype((np.void, 8 * PANEL))
        blocks.view(item)[:] = by_panel[:, :, :whole].view(item)
        states[:, :, PANEL * whole :] = by_panel[:, :, -1, : size - PANEL * whole]
        return states.reshape(len(rows), -1)

    def _in_rows(self, rows: Array) -> Array:
        """The numbers by state, row of the matrix, panel and column of the panel."""
        return rows.reshape(-1, self._panels, self._side, PANEL).swapaxes(1, 2)


def _up_to_an_edge(times: Array, count: int, edges: Array) -> int:
    """A batch of at most so many times, which ends where a window would end anyway, if it can."""
    if len(times) <= count or count > windows.MOST_TIMES:
        return count
    pieces = edges.searchsorted(times)
    lasts = np.flatnonzero(pieces[1:] != pieces[:-1])
    return int(lasts[-1]) + 1 if len(lasts) and 2 * lasts[-1] >= count else count


def _rounded_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
