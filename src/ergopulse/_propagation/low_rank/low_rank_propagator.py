"""Propagation of a density matrix of low rank, held as a few kets.

    ρ = Σ_{i=1}^{r} |ψ_i⟩⟨ψ_i|

takes r·d numbers in place of d², and is accurate while the state is nearly pure. Unitary steps
alternate with dissipative steps, each of which ends by truncation to the rank r.

Le Bris and Rouchon, Phys. Rev. A 87, 022125 (2013), introduce low-rank approximations of the
Lindblad equation. The truncation used here is that of dissipative_step.py.
"""

from collections.abc import Iterator
from functools import cached_property
from math import inf

import numpy as np
from scipy import sparse

from ergopulse._propagation.compiler.alignment import aligned
from ergopulse._propagation.compiler.lapack import integers, routines
from ergopulse._propagation.compiler.simd import TILE
from ergopulse._propagation.compiler.thread_pool import ThreadPool
from ergopulse._propagation.low_rank import low_rank_kernel
from ergopulse._propagation.low_rank.dissipative_step import (
    MOST_OPERATORS,
    Kraus,
    Truncation,
    pack_kraus,
)
from ergopulse._propagation.low_rank.splitting import split
from ergopulse._propagation.low_rank.unitary_step import (
    BROAD,
    KEPT_TERMS,
    LARGEST_UNITARY_PHASE,
    MIDDLING,
    MOST_TERMS,
    NARROW,
    UnitaryStep,
)
from ergopulse._propagation.master_equation import MasterEquation
from ergopulse._propagation.precision import FLOOR, precision_for
from ergopulse._propagation.sparse_rows import pack_rows, padded
from ergopulse._propagation.staged_propagator import NOTHING, Kernel, Plan, StagedPropagator, Stages
from ergopulse._propagation.step_checks import step_phases
from ergopulse._runtime.arrays import Array

# With fewer, a thread would spend more on waiting for the others than it saves them.
_ROWS_A_THREAD = 512
# Threads that share a panel pass its rows from core to core in every product.
ROWS_A_THREAD_OF_ONE_PANEL = 2**15


class LowRankPropagator(StagedPropagator):
    """A propagator whose state is `rank` kets, as complex rows viewed as one real vector.

    With no jumps the kets are exact to `error`, but for a common phase. Otherwise time steps are
    cut into pieces no longer than `longest`, with a dissipative step between them. The gradient
    treats the rotation that each truncation chose as a constant. With a positive `shortest`, a
    dissipative step comes only about once in that time, however fine the grid. That suits a search:
    the result is then of second order only for a smooth pulse, and only at the last edge.
    """

    def __init__(
        self,
        equation: MasterEquation,
        edges: Array,
        rank: int,
        error: float = 1e-12,
        longest: float = inf,
        threads: int = 1,
        shortest: float = 0.0,
    ) -> None:
        if not (rank >= 1 and longest > 0):
            raise ValueError(f"rank {rank} and longest {longest} must both be positive")
        self._columns = _rounded_up(rank, MIDDLING // 2) if rank > 1 or equation.jumps else 1
        thread_count, self._lanes, self._apart = _division(equation.size, self._columns, threads)
        # A lone ket fills no vector in either precision.
        precision = precision_for(error) if self._columns > 1 else np.float64
        super().__init__(equation, edges, error, thread_count, precision)
        self.rank = rank
        self.start = _leading(equation.start, rank)
        self._size = size = _rounded_up(equation.size, TILE // self._lanes)
        self._norms = np.ptp(equation.spectra, axis=1) / 2
        self._splitting = split(self._widths, equation.rates, longest, shortest)
        terms = [padded(term, size) for term in equation.hamiltonians]
        self._rows = pack_rows(terms, self._lanes, precision)
        controls = sparse.vstack([sparse.csr_array((0, size)), *terms[1:]])
        self._controls = pack_rows([controls], self._lanes, precision)
        self._kraus = self._packed_kraus(adjoint=False)

    @cached_property
    def _adjoint_kraus(self) -> Kraus:
        return self._packed_kraus(adjoint=True)

    def _packed_kraus(self, *, adjoint: bool) -> Kraus:
        jumps = [padded(jump, self._size) for jump in self.equation.jumps]
        return pack_kraus(jumps, self._size, 2 * self._columns, self._precision, adjoint=adjoint)

    def _plan(self, pulse: Array) -> Plan:
        pulse = self._checked(pulse)
        steps, widths, jumps = self._splitting.steps, self._splitting.widths, self._splitting.jumps
        phases = np.where(jumps < 0, step_phases(pulse[steps], widths, self._norms), 0.0)
        pieces = (phases // LARGEST_UNITARY_PHASE).astype(np.int64) + 1
        steps, widths, phases, jumps = (
            np.repeat(column, pieces) for column in (steps, widths / pieces, phases / pieces, jumps)
        )
        nodes, weights = self._quadrature(2 * phases.max())
        taped_rows = np.where(jumps < 0, len(nodes) * self._size, MOST_OPERATORS * self._columns)
        marks = 2 * self._columns * np.append(0, np.cumsum(taped_rows))
        return Plan(pulse, steps, widths, phases, jumps, marks, nodes, weights)

    def _inward(self, state: Array) -> Array:
        rows = np.ascontiguousarray(state, dtype=float).view(complex)
        inner = aligned(2 * self._columns * self._size, self._precision)
        rows = rows if self._precision is np.float64 else rows + FLOOR
        self._live(inner)[:] = rows.reshape(self.rank, self.equation.size)
        return inner

    def _outward(self, state: Array) -> Array:
        return np.array(self._live(state), dtype=complex, order="C").ravel().view(float)

    def _live(self, state: Array) -> Array:
        pairs = state.view(np.result_type(state, np.complex64))
        return pairs.reshape(self._size, -1)[: self.equation.size, : self.rank].T

    def _along_states(self, costate: Array, state: Array) -> Array:
        # Once the co-state is normal to the state it stays so, through every renormalisation.
        return costate - (costate @ state) * state if self.equation.jumps else costate

    def _at_edges(self, plan: Plan, state: Array) -> Iterator[Array]:
        unitary_stages, jumps = np.flatnonzero(plan.jumps < 0), np.arange(len(self.equation.jumps))
        ends = unitary_stages[np.flatnonzero(np.diff(plan.steps[unitary_stages]))] + 1
        done = 0
        for end, lag in zip(ends.tolist(), self._splitting.lags, strict=False):
            self._propagate(plan, done, end, state)
            done, shown = end, state
            if lag > 0:  # the dissipation catches up on a copy, so that looking changes nothing
                shown = state.copy()
                catching_up = plan._replace(widths=np.full(len(jumps), lag), jumps=jumps)
                self._propagate(catching_up, 0, len(jumps), shown)
            yield shown
        self._propagate(plan, done, len(plan.steps), state)
        yield state

    def _kernel(self, plan: Plan, backward: bool) -> Kernel:
        kraus = self._adjoint_kraus if backward else self._kraus
        length = len(plan.nodes) * self._size * self._lanes if backward else 0
        at_nodes = self._buffer("at nodes", length * (self._thread_count if self._apart else 1))
        unitaries = self._held("unitaries", self._unitary_steps)
        truncation = self._held("truncation", self._truncation)

        def run(stages: Stages, pool: ThreadPool) -> None:
            coefficients = np.empty((len(plan.nodes) + 1, MOST_TERMS))
            nodes = at_nodes[length * pool.thread :] if self._apart else at_nodes
            unitary = unitaries[pool.thread]._replace(at_nodes=nodes, coefficients=coefficients)
            own_kraus = kraus._replace(rows=kraus.rows.for_thread())
            low_rank_kernel.propagate(unitary, own_kraus, truncation, *stages, pool)

        return run

    def _unitary_steps(self) -> list[UnitaryStep]:
        panel, unitaries = self._size * self._lanes, []
        for thread in range(self._thread_count):
            if self._apart or not thread:
                # A tile between the terms keeps like entries from competing for one cache set.
                terms = aligned(KEPT_TERMS * (panel + TILE), self._precision)
                summed = aligned(panel, self._precision)
            unitaries.append(
                UnitaryStep(
                    rows=self._rows.for_thread(),
                    controls=self._controls,
                    centres=self.equation.spectra.mean(1),
                    lanes=self._lanes,
                    apart=self._apart,
                    terms=terms.reshape(KEPT_TERMS, -1),
                    summed=summed,
                    at_nodes=NOTHING,
                    coefficients=NOTHING,
                )
            )
        return unitaries

    def _truncation(self) -> Truncation:
        side = self._columns * int(self._kraus.counts.max(initial=0))
        precision = self._precision
        return Truncation(
            rank=self.rank,
            columns=self._columns,
            routines=routines(precision),
            one=np.array([1, 0], precision),
            zero=np.zeros(2, precision),
            branches=aligned(2 * side * self._size, precision),
            grams=np.zeros((self._thread_count, 2 * side * side), precision),
            weights=np.zeros(side, precision),
            rotation=np.zeros(2 * side * self._columns, precision),
            complex_work=np.zeros(2 * side * (side + 64), precision),
            real_work=np.zeros(1 + side * (2 * side + 5), precision),
            integer_work=integers(3 + 5 * side),
            failure=integers(1),
            dropped=np.zeros(1),
        )


def _division(size: int, columns: int, threads: int) -> tuple[int, int, bool]:
    """How many threads pay, the lanes of a panel, and whether each thread has its own panels."""
    widths = [lanes for lanes in (BROAD, MIDDLING) if 2 * columns % lanes == 0] or [NARROW]
    thread_count = min(threads, size // _ROWS_A_THREAD, 2 * columns // widths[-1])
    if thread_count > 1:  # the busiest thread sets the pace
        best = min(widths, key=lambda lanes: _rounded_up(2 * columns, lanes * thread_count))
        return thread_count, best, True
    return max(1, min(threads, size // ROWS_A_THREAD_OF_ONE_PANEL)), widths[0], False


def _leading(rows: Array, rank: int) -> Array:
    """The nearest state of this rank to the kets `rows`."""
    if len(rows) > rank:
        weights, mixtures = np.linalg.eigh(rows @ rows.conj().T)
        kept = min(weights[-rank:].sum() / weights.sum(), 1.0)
        rows = mixtures[:, : -rank - 1 : -1].conj().T @ rows / np.sqrt(kept)
    state = np.zeros((rank, rows.shape[1]), dtype=complex)
    state[: len(rows)] = rows
    return state.ravel().view(float)


def _rounded_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
