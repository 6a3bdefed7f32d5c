"""Exact propagation of a density matrix that is too large for its Liouvillian to be stored."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from ergopulse._propagation.compiler.alignment import aligned
from ergopulse._propagation.compiler.simd import TILE
from ergopulse._propagation.compiler.thread_pool import ThreadPool
from ergopulse._propagation.density_matrix import matrix_kernel
from ergopulse._propagation.density_matrix.dissipator import Dissipator, pack_dissipator
from ergopulse._propagation.density_matrix.tiles import PANEL
from ergopulse._propagation.liouvillian.kernels import LARGEST_PHASE
from ergopulse._propagation.master_equation import MasterEquation
from ergopulse._propagation.sparse_rows import Rows, pack_rows, padded
from ergopulse._propagation.staged_propagator import NOTHING, Kernel, Plan, StagedPropagator, Stages
from ergopulse._propagation.step_checks import step_phases
from ergopulse._runtime.arrays import Array

# With fewer, a thread would spend more on waiting for the others than it saves them.
PANELS_A_THREAD = 6


class MatrixPropagator(StagedPropagator):
    """A state or co-state is Re ρ + Im ρ, row after row, so that tr(Wρ) is a dot product.

    The terms left out of all series add up to no more than `error` times the state's norm.
    """

    def __init__(
        self, equation: MasterEquation, edges: Array, error: float = 1e-12, threads: int = 1
    ) -> None:
        self._panels = -(-equation.size // PANEL)
        self._side = side = PANEL * self._panels
        thread_count = max(1, min(threads, self._panels // PANELS_A_THREAD))
        super().__init__(equation, edges, error, thread_count)
        density = equation.start.T @ equation.start.conj()
        self.start = (density.real + density.imag).astype(float).ravel()
        self._norms = np.ptp(equation.spectra, axis=1)
        self._norms[0] += 2 * equation.rates.sum()
        terms = [padded(term, side) for term in (*equation.hamiltonians, -0.5j * equation.loss)]
        self._rows = pack_rows(terms, PANEL)
        controls = sparse.vstack([sparse.csr_array((0, side)), *terms[1:-1]])
        self._controls = pack_rows([controls], PANEL)
        self._jumps = pack_dissipator(equation.jumps, self._panels)

    @cached_property
    def _adjoint_jumps(self) -> Dissipator:
        return pack_dissipator([jump.conj().T for jump in self.equation.jumps], self._panels)

    def _plan(self, pulse: Array) -> Plan:
        pulse = self._checked(pulse)
        phases = step_phases(pulse, self._widths, self._norms)
        pieces = (phases // LARGEST_PHASE).astype(np.int64) + 1
        steps = np.repeat(np.arange(len(pulse)), pieces)
        widths, phases = (self._widths / pieces)[steps], (phases / pieces)[steps]
        nodes, weights = self._quadrature(phases.max())
        marks = np.arange(len(steps) + 1) * len(nodes) * self._side**2
        return Plan(pulse, steps, widths, phases, np.full(len(steps), -1), marks, nodes, weights)

    def _inward(self, state: Array) -> Array:
        size, side = self.equation.size, self._side
        square, panels = np.zeros((side, side)), aligned(side * side)
        square[:size, :size] = np.reshape(state, (size, size))
        panels.reshape(-1, side, PANEL)[:] = square.reshape(side, -1, PANEL).swapaxes(0, 1)
        return panels

    def _outward(self, state: Array) -> Array:
        size, side = self.equation.size, self._side
        rows = state.reshape(-1, side, PANEL)[:, :size].swapaxes(0, 1).reshape(size, side)
        return rows[:, :size].flatten()

    def _at_edges(self, plan: Plan, state: Array) -> Iterator[Array]:
        bounds = np.searchsorted(plan.steps, np.arange(len(plan.pulse) + 1)).tolist()
        for step in range(len(plan.pulse)):
            self._propagate(plan, bounds[step], bounds[step + 1], state)
            yield state

    def _allowed(self, plan: Plan, state: Array, backward: bool) -> float:
        return super()._allowed(plan, state, backward) * float(np.linalg.norm(state))

    def _kernel(self, plan: Plan, backward: bool) -> Kernel:
        jumps = self._adjoint_jumps if backward else self._jumps
        at_nodes = self._buffer("at nodes", len(plan.nodes) * self._side**2 if backward else 0)
        workspaces = self._held("workspaces", self._workspaces)

        def run(stages: Stages, pool: ThreadPool) -> None:
            rows, workspace = workspaces[pool.thread]
            workspace = workspace._replace(at_nodes=at_nodes)
            matrix_kernel.propagate(rows, jumps, self._controls, *stages, workspace, pool)

        return run

    def _workspaces(self) -> list[tuple[Rows, matrix_kernel.Workspace]]:
        size = self._side**2
        # A tile between the terms keeps their like entries from competing for one cache set.
        terms = aligned(matrix_kernel.MOST_TERMS * (size + TILE)).reshape(-1, size + TILE)
        shared, workspaces = (terms, aligned(size), NOTHING, np.zeros(self._thread_count)), []
        for _ in range(self._thread_count):
            panels = aligned(2 * PANEL * self._side).reshape(2, -1)
            workspaces.append((self._rows.for_thread(), matrix_kernel.Workspace(*shared, panels)))
        return workspaces
