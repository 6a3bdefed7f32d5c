"""The compiled sweep of a whole density matrix.

The state is the real matrix M = Re ρ + Im ρ, cut into panels of PANEL columns that lie one after
another. With H − (i/2) Σ L†L = A + iB, the master equation without its sandwiches reads

    Ṁ = (B M − A Mᵀ) + (A M + B Mᵀ)ᵀ,

a straight half and a turned one. A panel of either needs only the same panel of M and of Mᵀ, which
stay in the cache, and every sparse entry multiplies a whole vector.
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
from ergopulse._propagation.compiler.thread_pool import ThreadPool, meet, share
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


class Room(NamedTuple):
    """Working space. Each member has two `panels` of its own, and the rest is shared."""

    terms: Array
    turned: Array
    at_nodes: Array
    squares: Array
    panels: Array


@part
def _corner(side: int, down: int, across: int) -> int:
    """Where the entry in this row and column lies."""
    return (across & -PANEL) * side + PANEL * down + (across & (PANEL - 1))


@part
def _turn_panel(matrix: Array, column: int, side: int, panel: Array) -> None:
    """panel = that of the transpose which starts with this column."""
    for row in range(0, side, LANES):
        corner = _corner(side, column, row)
        store_tile(panel, PANEL * row, load_transposed(matrix, corner))
        store_tile(panel, PANEL * row + LANES, load_transposed(matrix, corner + PANEL * LANES))


@part
def _halves(rows: Rows, row: int, panel: Array, transposed: Array) -> tuple[Any, Any]:
    """One row of the straight half, negated, and of the turned one."""
    entries, weights = rows.entries, rows.weights
    negated = turned = zeros(PANEL)
    at, middle = item(rows.bounds, 2 * row), item(rows.bounds, 2 * row + 1)
    end = item(rows.bounds, 2 * row + 2)
    while at < middle:
        column, weight = item(entries, at), number(weights, item(entries, at + 1))
        negated = fma(weight, load_like(transposed, column, negated), negated)
        turned = fma(weight, load_like(panel, column, turned), turned)
        at += 2
    while at < end:
        column, weight = item(entries, at), number(weights, item(entries, at + 1))
        negated = fma(-weight, load_like(panel, column, negated), negated)
        turned = fma(weight, load_like(transposed, column, turned), turned)
        at += 2
    return negated, turned


@part
def _add_jump(
    jumps: Dissipator, s: int, p: int, matrix: Array, inner: Array, negated: Array, turned: Array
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
    left, like = jumps.left, zeros(PANEL)
    for row in range(jumps.row_bounds[s], jumps.row_bounds[s + 1]):
        at = item(jumps.targets, row)
        store(turned, at, row_sum(left, 2 * row, inner, 0, load_like(turned, at, like)))
        if item(left.bounds, 2 * row + 1) < item(left.bounds, 2 * row + 2):
            straight = row_sum(left, 2 * row + 1, inner, 0, like)
            store(negated, at, fma(-1.0, straight, load_like(negated, at, like)))


@part
def _apply(
    rows: Rows,
    jumps: Dissipator,
    scale: float,
    matrix: Array,
    out: Array,
    room: Room,
    pool: ThreadPool,
) -> float:
    """out = scale · generator · matrix. Returns its squared norm."""
    transposed, side = room.panels[0], room.panels.shape[1] // PANEL
    first, last = share(pool, side // PANEL)
    for p in range(first, last):
        spend(pool.meter, 2 * (len(rows.entries) + len(jumps.left.entries) + len(transposed)))
        at = p * len(transposed)
        panel, negated, turned = matrix[at:], out[at:], room.turned[at:]
        _turn_panel(matrix, PANEL * p, side, transposed)
        for row in range(side):
            negated_row, turned_row = _halves(rows, row, panel, transposed)
            store(negated, PANEL * row, negated_row)
            store(turned, PANEL * row, turned_row)
        for s in range(len(jumps.layer_bounds)):
            if jumps.layer_bounds[s, p] < jumps.layer_bounds[s, p + 1]:
                _add_jump(jumps, s, p, matrix, transposed, negated, turned)
    meet(pool)
    squares = zeros(TILE)
    for column in range(PANEL * first, PANEL * last, PANEL):
        for row in range(0, side, LANES):
            for lane in range(0, PANEL, LANES):
                at = column * side + PANEL * row + lane
                tile = load_transposed(room.turned, _corner(side, column + lane, row))
                tile = scaled(scale, fma(-1.0, load_tile(out, at), tile))
                store_tile(out, at, tile)
                squares = fma(tile, tile, squares)
    room.squares[pool.member] = total(squares)
    meet(pool)
    square = 0.0
    for member in range(pool.size):
        square += room.squares[member]
    return square


@part
def _probe(
    controls: Rows, control: int, costate: Array, matrix: Array, room: Room, pool: ThreadPool
) -> float:
    """This member's share of costate · ∂generator/∂ε · matrix."""
    transposed, facing, side = room.panels[0], room.panels[1], room.panels.shape[1] // PANEL
    first, last = share(pool, side // PANEL)
    negated = turned = zeros(PANEL)
    for p in range(first, last):
        spend(pool.meter, 2 * (len(controls.entries) + len(transposed)))
        at = p * len(transposed)
        panel = matrix[at:]
        _turn_panel(matrix, PANEL * p, side, transposed)
        _turn_panel(costate, PANEL * p, side, facing)
        for row in range(side):
            negated_row, turned_row = _halves(controls, side * control + row, panel, transposed)
            negated = fma(load_like(costate, at + PANEL * row, negated), negated_row, negated)
            turned = fma(load_like(facing, PANEL * row, turned), turned_row, turned)
    return total(turned) - total(negated)


@part
def _sum_series(
    state: Array, count: int, nodes: Array, at_nodes: Array, room: Room, pool: ThreadPool
) -> None:
    """Add so many terms to the state, and keep the series' values at these fractions of it."""
    terms, stride, panel = room.terms, room.terms.shape[1], room.panels.shape[1]
    first, last = share(pool, len(state) // panel)
    for at in range(first * panel, last * panel, TILE):
        for node in range(len(nodes) + 1):
            fraction = nodes[node] if node < len(nodes) else 1.0
            block = zeros(TILE)
            for term in range(count - 1, -1, -1):
                block = fma(fraction, block, load_like(terms, term * stride + at, block))
            block = fma(fraction, block, load_like(state, at, block))
            if node < len(nodes):
                store(at_nodes, node * len(state) + at, block)
            else:
                store(state, at, block)
    meet(pool)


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
    room: Room,
    pool: ThreadPool,
) -> None:
    """Sum a Taylor series for each stage, until its rest is within what is `allowed` a stage.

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
            following = room.terms[count]
            count += 1
            square = _apply(rows, jumps, width / count, term, following, room, pool)
            term = following
            # Each further term is at most this fraction of the one before.
            ratio = phase / (count + 1)
            if ratio < 1 and not square * ratio**2 > (allowed * (1 - ratio)) ** 2:
                break
        taped = tape[plan.marks[stage] - plan.marks[first] :]
        _sum_series(state, count, nodes, room.at_nodes if backward else taped, room, pool)
        if backward:
            for node in range(len(nodes)):
                # The nodes are symmetric, and the co-state met them in reverse.
                costate = room.at_nodes[(len(nodes) - 1 - node) * size :]
                for control in range(plan.pulse.shape[1]):
                    slope = _probe(controls, control, costate, taped[node * size :], room, pool)
                    gradient[step, control] += width * plan.node_weights[node] * slope
