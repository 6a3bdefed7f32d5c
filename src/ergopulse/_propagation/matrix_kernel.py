"""The compiled sweep of a whole density matrix.

The state is the real matrix M = Re ρ + Im ρ, cut into panels of LANES columns that lie one after
another. With H − (i/2) Σ L†L = A + iB, the master equation without its sandwiches reads

    Ṁ = (B M − A Mᵀ) + (A M + B Mᵀ)ᵀ,

a straight half and a turned one. A panel of either needs only the same panel of M and of Mᵀ, which
stay in the cache, and every sparse entry multiplies a whole vector.
"""

from typing import Any, NamedTuple

from ergopulse._arrays import Array
from ergopulse._propagation.compiling import kernel, part
from ergopulse._propagation.pausing import spend
from ergopulse._propagation.rows import Rows, row_sum, weigh
from ergopulse._propagation.sandwiches import Sandwiches
from ergopulse._propagation.simd import LANES, item
from ergopulse._propagation.staged import Plan
from ergopulse._propagation.team import Team, meet, share
from ergopulse._propagation.wide import (
    TILE,
    fma,
    load,
    number,
    scaled,
    store,
    total,
    transposed,
    zeros,
)

# With kernels.LARGEST_PHASE, the rest of the series is then far below round-off.
MOST_TERMS = 32


class Room(NamedTuple):
    """Working space. Each member has its own `panel`, and the rest is shared."""

    terms: Array
    turned: Array
    at_nodes: Array
    squares: Array
    panel: Array


@part
def _turned_tile(matrix: Array, at: int) -> Any:
    row = zeros(LANES)
    return transposed(
        (
            load(matrix, at, row),
            load(matrix, at + LANES, row),
            load(matrix, at + 2 * LANES, row),
            load(matrix, at + 3 * LANES, row),
            load(matrix, at + 4 * LANES, row),
            load(matrix, at + 5 * LANES, row),
            load(matrix, at + 6 * LANES, row),
            load(matrix, at + 7 * LANES, row),
        )
    )


@part
def _turn_panel(matrix: Array, p: int, panel: Array) -> None:
    """panel = panel p of the transpose."""
    panels = len(panel) // TILE
    for tile in range(panels):
        store(panel, TILE * tile, _turned_tile(matrix, TILE * (panels * tile + p)))


@part
def _halves(rows: Rows, row: int, matrix: Array, offset: int, panel: Array) -> tuple[Any, Any]:
    """One row of the straight half and of the turned one, given that panel of the transpose."""
    entries, weights = rows.entries, rows.weights
    straight = turned = zeros(LANES)
    at, middle = item(rows.bounds, 2 * row), item(rows.bounds, 2 * row + 1)
    end = item(rows.bounds, 2 * row + 2)
    while at < middle:
        column, weight = item(entries, at), number(weights, item(entries, at + 1))
        straight = fma(-weight, load(panel, column, straight), straight)
        turned = fma(weight, load(matrix, offset + column, turned), turned)
        at += 2
    while at < end:
        column, weight = item(entries, at), number(weights, item(entries, at + 1))
        straight = fma(weight, load(matrix, offset + column, straight), straight)
        turned = fma(weight, load(panel, column, turned), turned)
        at += 2
    return straight, turned


@part
def _layer_row(jumps: Sandwiches, at: int, matrix: Array, offset: int) -> Any:
    row = load(matrix, offset + item(jumps.sources, at), zeros(LANES))
    return scaled(number(jumps.weights, at), row)


@part
def _add_sandwich(jumps: Sandwiches, s: int, p: int, matrix: Array, out: Array, room: Room) -> None:
    panel, first = room.panel, jumps.layer_bounds[s, p]
    for layer in range(first, jumps.layer_bounds[s, p + 1]):
        at = LANES * layer
        for listed in range(jumps.tile_bounds[s], jumps.tile_bounds[s + 1]):
            tile = item(jumps.tiles, listed)
            offset = tile * len(panel)
            block = transposed(
                (
                    _layer_row(jumps, at, matrix, offset),
                    _layer_row(jumps, at + 1, matrix, offset),
                    _layer_row(jumps, at + 2, matrix, offset),
                    _layer_row(jumps, at + 3, matrix, offset),
                    _layer_row(jumps, at + 4, matrix, offset),
                    _layer_row(jumps, at + 5, matrix, offset),
                    _layer_row(jumps, at + 6, matrix, offset),
                    _layer_row(jumps, at + 7, matrix, offset),
                )
            )
            if layer > first:
                block = fma(1.0, load(panel, TILE * tile, block), block)
            store(panel, TILE * tile, block)
    left, like = jumps.left, zeros(LANES)
    for row in range(jumps.row_bounds[s], jumps.row_bounds[s + 1]):
        at = p * len(panel) + item(jumps.targets, row)
        store(room.turned, at, row_sum(left, 2 * row, panel, 0, 1, load(room.turned, at, like)))
        if item(left.bounds, 2 * row + 1) < item(left.bounds, 2 * row + 2):
            store(out, at, row_sum(left, 2 * row + 1, panel, 0, 1, load(out, at, like)))


@part
def _apply(
    rows: Rows, jumps: Sandwiches, scale: float, matrix: Array, out: Array, room: Room, team: Team
) -> float:
    """out = scale · generator · matrix. Returns its squared norm."""
    panel, turned = room.panel, room.turned
    panels = len(panel) // TILE
    first, last = share(team, panels)
    for p in range(first, last):
        spend(team.meter, len(rows.entries) + len(jumps.left.entries) + len(panel))
        offset = p * len(panel)
        _turn_panel(matrix, p, panel)
        for row in range(LANES * panels):
            straight_row, turned_row = _halves(rows, row, matrix, offset, panel)
            store(out, offset + LANES * row, straight_row)
            store(turned, offset + LANES * row, turned_row)
        for s in range(len(jumps.layer_bounds)):
            if jumps.layer_bounds[s, p] < jumps.layer_bounds[s, p + 1]:
                _add_sandwich(jumps, s, p, matrix, out, room)
    meet(team)
    squares = zeros(TILE)
    for p in range(first, last):
        for tile in range(panels):
            at = TILE * (panels * p + tile)
            block = _turned_tile(turned, TILE * (panels * tile + p))
            block = scaled(scale, fma(1.0, load(out, at, block), block))
            store(out, at, block)
            squares = fma(block, block, squares)
    room.squares[team.member] = total(squares)
    meet(team)
    square = 0.0
    for member in range(team.size):
        square += room.squares[member]
    return square


@part
def _probe(
    controls: Rows, control: int, costate: Array, matrix: Array, room: Room, team: Team
) -> float:
    """This member's share of costate · ∂generator/∂ε · matrix."""
    panel, turned = room.panel, room.turned
    panels = len(panel) // TILE
    first, last = share(team, panels)
    own = turned[first * len(panel) : (first + 1) * len(panel)]
    straight_sum = turned_sum = zeros(LANES)
    for p in range(first, last):
        spend(team.meter, len(controls.entries) + len(panel))
        offset = p * len(panel)
        _turn_panel(matrix, p, panel)
        _turn_panel(costate, p, own)
        for row in range(LANES * panels):
            straight_row, turned_row = _halves(
                controls, LANES * panels * control + row, matrix, offset, panel
            )
            facing = load(costate, offset + LANES * row, straight_sum)
            straight_sum = fma(facing, straight_row, straight_sum)
            turned_sum = fma(load(own, LANES * row, turned_sum), turned_row, turned_sum)
    return total(straight_sum) + total(turned_sum)


@part
def _sum_series(
    state: Array, count: int, nodes: Array, at_nodes: Array, room: Room, team: Team
) -> None:
    """Add so many terms to the state, and keep the series' values at these fractions of it."""
    terms, stride = room.terms, room.terms.shape[1]
    panels = len(room.panel) // TILE
    first, last = share(team, panels)
    for at in range(first * panels * TILE, last * panels * TILE, TILE):
        for node in range(len(nodes) + 1):
            fraction = nodes[node] if node < len(nodes) else 1.0
            block = zeros(TILE)
            for term in range(count - 1, -1, -1):
                block = fma(fraction, block, load(terms, term * stride + at, block))
            block = fma(fraction, block, load(state, at, block))
            if node < len(nodes):
                store(at_nodes, node * len(state) + at, block)
            else:
                store(state, at, block)
    meet(team)


@kernel
def sweep(
    rows: Rows,
    jumps: Sandwiches,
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
    team: Team,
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
            square = _apply(rows, jumps, width / count, term, following, room, team)
            term = following
            # Each further term is at most this fraction of the one before.
            ratio = phase / (count + 1)
            if ratio < 1 and not square * ratio**2 > (allowed * (1 - ratio)) ** 2:
                break
        taped = tape[plan.marks[stage] - plan.marks[first] :]
        _sum_series(state, count, nodes, room.at_nodes if backward else taped, room, team)
        if backward:
            for node in range(len(nodes)):
                # The nodes are symmetric, and the co-state met them in reverse.
                costate = room.at_nodes[(len(nodes) - 1 - node) * size :]
                for control in range(plan.pulse.shape[1]):
                    slope = _probe(controls, control, costate, taped[node * size :], room, team)
                    gradient[step, control] += width * plan.node_weights[node] * slope
