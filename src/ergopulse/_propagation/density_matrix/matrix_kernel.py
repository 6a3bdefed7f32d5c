"""The compiled propagation of a whole density matrix.

The state is the real matrix M = Re ρ + Im ρ, cut into panels of PANEL columns that lie one after
another. With H − (i/2) Σ L†L = A + iB for real A and B, the master equation without its jump terms
LρL† reads

    dM/dt = −N + Tᵀ,    N = A Mᵀ − B M,    T = A M + B Mᵀ.

In the code, N is the half `negated` and T is the half `to_transpose`. A panel of either needs only
the same panel of M and of Mᵀ, which stay in the cache, and every sparse entry multiplies a whole
vector. Each stage sums the Taylor series of the exponential of this generator.
"""

from typing import Any, NamedTuple

from ergopulse._propagation.compiler.decorators import kernel, part
from ergopulse._propagation.compiler.signal_checks import spend
from ergopulse._propagation.compiler.simd import (
    LANES,
    TILE,
    fma,
    item,
    load_like,
    number,
    scaled,
    store,
    total,
    zeros,
)
from ergopulse._propagation.compiler.thread_pool import ThreadPool, barrier, share
from ergopulse._propagation.density_matrix.dissipator import Dissipator
from ergopulse._propagation.density_matrix.tiles import (
    PANEL,
    gather_transposed,
    load_tile,
    load_transposed,
    store_tile,
)
from ergopulse._propagation.sparse_rows import Rows, row_sum, weigh
from ergopulse._propagation.staged_propagator import Plan
from ergopulse._runtime.arrays import Array

# With kernels.LARGEST_PHASE, the rest of the series is then far below round-off.
MOST_TERMS = 32


class Workspace(NamedTuple):
    """The kernel's working arrays. Each thread has two `panels` of its own, and shares the rest."""

    terms: Array
    to_transpose: Array
    at_nodes: Array
    squares: Array
    panels: Array


@part
def _corner(side: int, down: int, across: int) -> int:
    """The index in the panels of the entry in row `down` and column `across`."""
    return (across & -PANEL) * side + PANEL * down + (across & (PANEL - 1))


@part
def _transpose_panel(matrix: Array, column: int, side: int, panel: Array) -> None:
    """Fill `panel` with the panel of the matrix's transpose that starts at this column."""
    for row in range(0, side, LANES):
        corner = _corner(side, column, row)
        store_tile(panel, PANEL * row, load_transposed(matrix, corner))
        store_tile(panel, PANEL * row + LANES, load_transposed(matrix, corner + PANEL * LANES))


@part
def _halves(rows: Rows, row: int, panel: Array, transposed: Array) -> tuple[Any, Any]:
    """One row of a panel of each of the halves N and T."""
    entries, weights = rows.entries, rows.weights
    negated = to_transpose = zeros(PANEL, transposed)
    at, middle = item(rows.bounds, 2 * row), item(rows.bounds, 2 * row + 1)
    end = item(rows.bounds, 2 * row + 2)
    while at < middle:
        column, weight = item(entries, at), number(weights, item(entries, at + 1))
        negated = fma(weight, load_like(transposed, column, negated), negated)
        to_transpose = fma(weight, load_like(panel, column, to_transpose), to_transpose)
        at += 2
    while at < end:
        column, weight = item(entries, at), number(weights, item(entries, at + 1))
        negated = fma(-weight, load_like(panel, column, negated), negated)
        to_transpose = fma(weight, load_like(transposed, column, to_transpose), to_transpose)
        at += 2
    return negated, to_transpose


@part
def _add_jump(
    jumps: Dissipator,
    s: int,
    p: int,
    matrix: Array,
    inner: Array,
    negated: Array,
    to_transpose: Array,
) -> None:
    """Add to panel p of both halves, by way of that panel of the inner product Mᵀ · rightᵀ."""
    side, first = len(inner) // PANEL, jumps.layer_bounds[s, p]
    for layer in range(first, jumps.layer_bounds[s, p + 1]):
        for lane in range(0, PANEL, LANES):
            at = PANEL * layer + lane
            sources, weights = jumps.sources[at:], jumps.weights[at:]
            for listed in range(jumps.tile_bounds[s], jumps.tile_bounds[s + 1]):
                row = item(jumps.tiles, listed)
                tile = gather_transposed(matrix, _corner(side, 0, row), sources, weights)
                if layer > first:
                    tile = fma(1.0, load_tile(inner, PANEL * row + lane), tile)
                store_tile(inner, PANEL * row + lane, tile)
    left, like = jumps.left, zeros(PANEL, matrix)
    for row in range(jumps.row_bounds[s], jumps.row_bounds[s + 1]):
        at = item(jumps.targets, row)
        store(to_transpose, at, row_sum(left, 2 * row, inner, 0, load_like(to_transpose, at, like)))
        if item(left.bounds, 2 * row + 1) < item(left.bounds, 2 * row + 2):
            imaginary = row_sum(left, 2 * row + 1, inner, 0, like)
            store(negated, at, fma(-1.0, imaginary, load_like(negated, at, like)))


@part
def apply_generator(
    rows: Rows,
    jumps: Dissipator,
    scale: float,
    matrix: Array,
    base: Array,
    halves: Array,
    out: Array,
    workspace: Workspace,
    pool: ThreadPool,
) -> float:
    """out = base + scale · generator · matrix. Returns its squared norm.

    The base may be empty. `halves` is working space, and may be `out` unless that is the base.
    """
    transposed, side = workspace.panels[0], workspace.panels.shape[1] // PANEL
    first, last = share(pool, side // PANEL)
    for p in range(first, last):
        spend(pool.meter, 2 * (len(rows.entries) + len(jumps.left.entries) + len(transposed)))
        at = p * len(transposed)
        panel, negated, to_transpose = matrix[at:], halves[at:], workspace.to_transpose[at:]
        _transpose_panel(matrix, PANEL * p, side, transposed)
        for row in range(side):
            negated_row, row_to_transpose = _halves(rows, row, panel, transposed)
            store(negated, PANEL * row, negated_row)
            store(to_transpose, PANEL * row, row_to_transpose)
        for s in range(len(jumps.layer_bounds)):
            if jumps.layer_bounds[s, p] < jumps.layer_bounds[s, p + 1]:
                _add_jump(jumps, s, p, matrix, transposed, negated, to_transpose)
    barrier(pool)
    squares = zeros(TILE, matrix)
    for column in range(PANEL * first, PANEL * last, PANEL):
        for row in range(0, side, LANES):
            for lane in range(0, PANEL, LANES):
                at = column * side + PANEL * row + lane
                tile = load_transposed(workspace.to_transpose, _corner(side, column + lane, row))
                tile = scaled(scale, fma(-1.0, load_tile(halves, at), tile))
                if len(base):
                    tile = fma(1.0, load_tile(base, at), tile)
                store_tile(out, at, tile)
                squares = fma(tile, tile, squares)
    workspace.squares[pool.thread] = total(squares)
    barrier(pool)
    square = 0.0
    for thread in range(pool.size):
        square += workspace.squares[thread]
    return square


@part
def _control_derivative(
    controls: Rows,
    control: int,
    costate: Array,
    matrix: Array,
    workspace: Workspace,
    pool: ThreadPool,
) -> float:
    """This thread's share of costate · ∂generator/∂ε · matrix."""
    transposed, facing = workspace.panels[0], workspace.panels[1]
    side = workspace.panels.shape[1] // PANEL
    first, last = share(pool, side // PANEL)
    negated = to_transpose = zeros(PANEL, transposed)
    for p in range(first, last):
        spend(pool.meter, 2 * (len(controls.entries) + len(transposed)))
        at = p * len(transposed)
        panel = matrix[at:]
        _transpose_panel(matrix, PANEL * p, side, transposed)
        _transpose_panel(costate, PANEL * p, side, facing)
        for row in range(side):
            negated_row, row_to_transpose = _halves(
                controls, side * control + row, panel, transposed
            )
            negated = fma(load_like(costate, at + PANEL * row, negated), negated_row, negated)
            to_transpose = fma(
                load_like(facing, PANEL * row, to_transpose), row_to_transpose, to_transpose
            )
    return total(to_transpose) - total(negated)


@part
def _sum_series(
    state: Array, count: int, nodes: Array, at_nodes: Array, workspace: Workspace, pool: ThreadPool
) -> None:
    """Add `count` terms to the state, and keep the series' values at the quadrature `nodes`."""
    terms, stride, panel = workspace.terms, workspace.terms.shape[1], workspace.panels.shape[1]
    first, last = share(pool, len(state) // panel)
    for at in range(first * panel, last * panel, TILE):
        for node in range(len(nodes) + 1):
            fraction = nodes[node] if node < len(nodes) else 1.0
            block = zeros(TILE, state)
            for term in range(count - 1, -1, -1):
                block = fma(fraction, block, load_like(terms, term * stride + at, block))
            block = fma(fraction, block, load_like(state, at, block))
            if node < len(nodes):
                store(at_nodes, node * len(state) + at, block)
            else:
                store(state, at, block)
    barrier(pool)


@kernel
def propagate(
    rows: Rows,
    jumps: Dissipator,
    controls: Rows,
    plan: Plan,
    first: int,
    last: int,
    allowed: float,
    state: Array,
    tape: Array,
    gradient: Array,
    backward: bool,
    workspace: Workspace,
    pool: ThreadPool,
) -> None:
    """Run a range of stages, summing each Taylor series until its remainder is `allowed`.

    `rows` has the drift, the controls and −(i/2) Σ L†L. Going backward needs the jumps' adjoints.
    """
    sign, size = -1.0 if backward else 1.0, len(state)
    nodes = plan.nodes[: len(plan.nodes) if len(tape) else 0]
    weigh(rows, 0, sign)
    for done in range(last - first):
        stage = last - 1 - done if backward else first + done
        step, width, phase = plan.steps[stage], plan.widths[stage], plan.phases[stage]
        for control in range(plan.pulse.shape[1]):
            weigh(rows, control + 1, sign * plan.pulse[step, control])
        count, term = 0, state
        while count < MOST_TERMS:
            following = workspace.terms[count]
            count += 1
            square = apply_generator(
                rows, jumps, width / count, term, term[:0], following, following, workspace, pool
            )
            term = following
            # Each further term is at most this fraction of the one before.
            ratio = phase / (count + 1)
            if ratio < 1 and not square * ratio**2 > (allowed * (1 - ratio)) ** 2:
                break
        taped = tape[plan.marks[stage] - plan.marks[first] :]
        _sum_series(state, count, nodes, workspace.at_nodes if backward else taped, workspace, pool)
        if backward:
            for node in range(len(nodes)):
                # The nodes are symmetric, and the co-state met them in reverse.
                costate = workspace.at_nodes[(len(nodes) - 1 - node) * size :]
                for control in range(plan.pulse.shape[1]):
                    slope = _control_derivative(
                        controls, control, costate, taped[node * size :], workspace, pool
                    )
                    gradient[step, control] += width * plan.node_weights[node] * slope
