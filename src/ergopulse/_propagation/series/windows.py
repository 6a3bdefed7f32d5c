"""The compiled propagation in windows, each of which is one series.

The terms of a series do not depend on the time, so the states at all times in a window are sums of
the same vectors. Under constant controls with little loss, the series is Chebyshev's (see
chebyshev.py). Otherwise it is Taylor's, in the share s of the width h. For ε_k = Σ_j e_kj sʲ,

    x(s) = Σ_n x_n sⁿ,    (n + 1) x_{n+1} = h A₀ x_n + h Σ_k A_k Σ_j e_kj x_{n−j}.

That is exact to any order, so a smooth shape needs no short steps.

Jorba and Zou, Exp. Math. 14, 99 (2005).
"""

from math import ceil, sqrt
from typing import Any, NamedTuple

from ergopulse._propagation.chebyshev import set_coefficients
from ergopulse._propagation.compiler.decorators import kernel, part, subroutine
from ergopulse._propagation.compiler.simd import (
    LANES,
    fma,
    load,
    load_like,
    number,
    store,
    total,
    zeros,
)
from ergopulse._propagation.compiler.thread_pool import ThreadPool, barrier, share
from ergopulse._propagation.series.generators import add_product, add_term, set_controls
from ergopulse._runtime.arrays import Array

# The numbers in a vector here, and the most times in a window, as each costs a sum of all terms.
WIDTH, MOST_TIMES = 16, 32
# The terms of so many numbers stay in the first-level cache while they are summed.
_BLOCK = 128
MOST_TERMS, _MOST_OF_TAYLORS = 160, 48
# Beyond this phase, the terms of Taylor's series grow enough to cost digits.
_TAYLORS_PHASE, _CHEBYSHEVS_PHASE = 4.0, 64.0
# With a loss that is the share l of the norm, Chebyshev's polynomials grow by up to exp(√l) a term.
# Over a window they may magnify round-off by the exponential of the second number.
_MOST_LOSS, _GROWTH = 0.25, 8.0
# So many more terms outweigh that growth.
_SPARE_TERMS = 14
# Below this length, the Bessel functions for a time cost more than the products that they save.
_SHORT_STATE = 256


class Pieces(NamedTuple):
    """Controls that are polynomials between `edges`, in the share of each piece's width.

    `powers` has the axes (piece, power, control).
    """

    edges: Array
    powers: Array


class Stretches(NamedTuple):
    """Separate propagations. Stretch i starts from the state starts[i] at the time begins[i], and
    shows the state at the ascending times[bounds[i] : bounds[i + 1]].

    It belongs to the point points[i], under whose `Factors` it runs.
    """

    points: Array
    starts: Array
    begins: Array
    bounds: Array
    times: Array


class Factors(NamedTuple):
    """At point p, term k has the coefficient scales[p, k] · control k − offsets[k]."""

    scales: Array
    offsets: Array


class Bounds(NamedTuple):
    """The generators' norms, those of their symmetric parts, and the error allowed in unit time."""

    norms: Array
    losses: Array
    error_rate: float


class Room(NamedTuple):
    """Working space. All threads share the `state`, the ring of its latest `terms`, a `mixture` of
    those, and `sums`. Each has its own `span` of a state, and its own small arrays."""

    state: Array
    terms: Array
    mixture: Array
    sums: Array
    span: tuple[int, int]
    powers: Array
    shares: Array
    coefficients: Array
    counts: Array
    sizes: Array


def span_of(first: int, length: int, pool: ThreadPool) -> tuple[int, int]:
    """A thread's part of the `length` numbers from the first, in whole vectors."""
    start, end = share.py_func(pool, -(-length // WIDTH))  # type: ignore[attr-defined]
    return first + WIDTH * start, first + WIDTH * end


@part
def _copy(state: Array, out: Array, room: Room) -> None:
    for at in range(room.span[0], room.span[1], WIDTH):
        store(out, at, load_like(state, at, zeros(WIDTH, state)))


@part
def _norm(state: Array, room: Room, pool: ThreadPool) -> float:
    squares = zeros(WIDTH, state)
    for at in range(room.span[0], room.span[1], WIDTH):
        part_of_it = load_like(state, at, squares)
        squares = fma(part_of_it, part_of_it, squares)
    if pool.size == 1:
        return sqrt(total(squares))
    room.sums[pool.thread] = total(squares)
    barrier(pool)
    square = 0.0
    for thread in range(pool.size):
        square += room.sums[thread]
    barrier(pool)
    return sqrt(square)


@subroutine
def _add_terms(room: Room, first: int, last: int, out: Array) -> None:
    """Add the terms from the first to each row of `out`, with that row of coefficients.

    An early time needs fewer terms than the window's end, as its entry in `counts` says.
    """
    terms, coefficients, counts = room.terms, room.coefficients, room.counts
    zero, length, stride, width = zeros(LANES, out), out.shape[1], terms.shape[1], MOST_TERMS
    skipped = 0
    while counts[skipped] <= first and skipped + 1 < len(out):
        skipped += 1
    singles = skipped + (len(out) - skipped) % 4
    for block in range(room.span[0], room.span[1], _BLOCK):
        end = min(block + _BLOCK, room.span[1])
        for row in range(skipped, singles):
            for at in range(block, end, WIDTH):
                wide = zeros(WIDTH, out)
                wide = load_like(out, row * length + at, wide) if first else wide
                for order in range(first, last):
                    whole = load_like(terms, (order - first) * stride + at, wide)
                    wide = fma(number(coefficients, row * width + order), whole, wide)
                store(out, row * length + at, wide)
        for row in range(singles, len(out), 4):  # each term is loaded once for four sums
            for at in range(block, end, LANES):
                a = b = c = d = zero
                place = row * length + at
                if first:
                    a, b = load(out, place), load(out, place + length)
                    c, d = load(out, place + 2 * length), load(out, place + 3 * length)
                for order in range(first, last):
                    term, k = load(terms, (order - first) * stride + at), row * width + order
                    a = fma(number(coefficients, k), term, a)
                    b = fma(number(coefficients, k + width), term, b)
                    c = fma(number(coefficients, k + 2 * width), term, c)
                    d = fma(number(coefficients, k + 3 * width), term, d)
                store(out, place, a)
                store(out, place + length, b)
                store(out, place + 2 * length, c)
                store(out, place + 3 * length, d)


@part
def _slot(room: Room, order: int) -> int:
    return order & (len(room.terms) - 1)


@part
def _is_ring_full(room: Room, order: int) -> bool:
    return not (order + 1) & (len(room.terms) - 1)


@subroutine
def _chebyshev(
    generator: Any,
    width: float,
    phase: float,
    allowed: float,
    is_lossy: bool,
    out: Array,
    room: Room,
    pool: ThreadPool,
) -> None:
    coefficients, nothing, least = room.coefficients, room.state[:0], 1
    spare = _SPARE_TERMS if is_lossy else 0
    for row in range(len(out)):
        least = set_coefficients(phase * room.shares[row], allowed, coefficients[row])
        room.counts[row] = least + spare
    of_the_end, first = coefficients[len(out) - 1], 0
    negligible = allowed * min(_norm(room.state, room, pool), 1.0) / 4
    for order in range(MOST_TERMS):
        term = room.terms[_slot(room, order)]
        if order:
            earlier = room.terms[_slot(room, order - 2)] if order > 1 else nothing
            scale = min(order, 2) * width / phase
            add_product(generator, scale, room.terms[_slot(room, order - 1)], earlier, term, pool)
        is_last = order + 1 == MOST_TERMS
        if order + 1 >= least and not is_last:  # a loss lets the polynomials grow past 1
            is_last = not abs(of_the_end[order + 1]) * _norm(term, room, pool) > negligible
        if is_last or _is_ring_full(room, order):
            _add_terms(room, first, order + 1, out)
            first = order + 1
        if is_last:
            return


@subroutine
def _taylor(
    generator: Any,
    width: float,
    degree: int,
    norms: Array,
    allowed: float,
    is_absolute: bool,
    out: Array,
    room: Room,
    pool: ThreadPool,
) -> None:
    """Unless it `is_absolute`, the error allowed is relative to how much the state changes."""
    coefficients, powers, sizes, first = room.coefficients, room.powers, room.sizes, 0
    # Term n feeds all later ones by at most tails[j] / (order + 1), where j = order − n.
    tails, tail = sizes[_MOST_OF_TAYLORS:], 0.0
    for j in range(degree, -1, -1):
        for k in range(powers.shape[1]):
            tail += width * abs(powers[j, k]) * norms[k + 1]
        tails[j] = tail
    tails[0] += width * norms[0]
    largest = _norm(room.state, room, pool) if is_absolute else 0.0
    for row in range(len(out)):
        coefficients[row, 0], room.counts[row] = 1.0, MOST_TERMS
    for order in range(1, _MOST_OF_TAYLORS):
        term, reach = room.terms[_slot(room, order)], min(degree, order - 1)
        add_product(
            generator, width / order, room.terms[_slot(room, order - 1)], term[:0], term, pool
        )
        for k in range(powers.shape[1] if reach else 0):
            if _mix(k, order, reach, room):
                add_term(generator, k, width / order, room.mixture, term, pool)
        for row in range(len(out)):
            coefficients[row, order] = coefficients[row, order - 1] * room.shares[row]
        sizes[order] = _norm(term, room, pool)
        largest, is_last = max(largest, sizes[order]), order + 1 == _MOST_OF_TAYLORS
        if order > degree and order + 1 >= 2 * tails[0] and not is_last:
            rest = 0.0
            for j in range(degree + 1):
                rest += 2 * tails[j] * sizes[order - j] / (order + 1)
            is_last = not rest > allowed * min(largest, 1.0)
        if is_last or _is_ring_full(room, order):
            _add_terms(room, first, order + 1, out)
            first = order + 1
        if is_last:
            return


@subroutine
def _mix(k: int, order: int, reach: int, room: Room) -> bool:
    """Set the mixture Σ_j e_kj x_{order − 1 − j}, for j from 1. Returns whether it has any term."""
    while reach and not room.powers[reach, k]:
        reach -= 1
    ring, stride = len(room.terms) - 1, room.terms.shape[1]
    for at in range(room.span[0], room.span[1] if reach else 0, WIDTH):
        mixed = zeros(WIDTH, room.terms)
        for j in range(1, reach + 1):
            term = load_like(room.terms, ((order - 1 - j) & ring) * stride + at, mixed)
            mixed = fma(room.powers[j, k], term, mixed)
        store(room.mixture, at, mixed)
    return reach > 0


@part
def _set_powers(piece: Array, share: float, scales: Array, offsets: Array, powers: Array) -> int:
    """Expand a piece's polynomials about a share of its width. Returns their degree."""
    degree = 0
    for k in range(piece.shape[1]):
        own = 0
        for j in range(len(piece)):
            powers[j, k] = scales[k] * piece[j, k]
            own = j if powers[j, k] else own
        for lowest in range(own):
            for j in range(own - 1, lowest - 1, -1):
                powers[j, k] += share * powers[j + 1, k]
        powers[0, k] -= offsets[k]
        degree = max(degree, own)
    return degree


@part
def _rate(norms: Array, powers: Array, degree: int, share: float) -> float:
    """A bound on the generator over this share of the piece."""
    rate = norms[0]
    for k in range(powers.shape[1]):
        size = 0.0
        for j in range(degree, -1, -1):
            size = size * share + abs(powers[j, k])
        rate += size * norms[k + 1]
    return rate


@part
def _plan(
    bounds: Bounds, room: Room, degree: int, span: float, left: float, to_the_next: float
) -> tuple[float, float, bool]:
    """The generator's norm, the phase of a window, and whether it takes Chebyshev's series.

    So much time is `left` in a piece of this `span`, and so much until the next state is shown.
    """
    rate = _rate(bounds.norms, room.powers, degree, 0.0)
    if degree or not rate > 0:
        reach = min(left, _TAYLORS_PHASE / rate) / span
        return _rate(bounds.norms, room.powers, degree, reach), _TAYLORS_PHASE, False
    loss = _rate(bounds.losses, room.powers, degree, 0.0) / rate
    if len(room.state) < _SHORT_STATE:
        pays = rate * min(left, to_the_next) > _TAYLORS_PHASE
    else:
        pays = loss == 0 or rate * left > _TAYLORS_PHASE
    if pays and loss <= _MOST_LOSS:
        return rate, min(_CHEBYSHEVS_PHASE, _GROWTH / sqrt(loss)), True
    return rate, _TAYLORS_PHASE, False


@part
def _count_up_to(times: Array, end: float) -> int:
    for place in range(len(times)):
        if times[place] > end:
            return place
    return len(times)


@part
def _window(
    generator: Any,
    span: float,
    degree: int,
    now: float,
    latest: float,
    times: Array,
    bounds: Bounds,
    out: Array,
    room: Room,
    pool: ThreadPool,
) -> tuple[float, int]:
    """Advance the state within a piece of this `span`, and show it at some of the `times`.

    Returns the new time, which is the `latest` at most, and how many states were shown.
    """
    powers, left = room.powers, latest - now
    rate, phase, is_chebyshev = _plan(bounds, room, degree, span, left, times[0] - now)
    parts = ceil(rate * left / phase)
    end = now + left / parts if parts > 1 else latest
    shown = _count_up_to(times, end)
    if shown > 1 and parts > 1:  # the next window can start from a state that is shown anyway
        end = times[shown - 1]
    width, rows = end - now, shown if shown > 0 and times[shown - 1] == end else shown + 1
    for row in range(rows):
        room.shares[row] = (times[row] - now) / width if row < shown else 1.0
    allowed = max(bounds.error_rate * width, 1e-17)
    set_controls(generator, powers[0])
    _copy(room.state, room.terms[0], room)
    if is_chebyshev:
        _chebyshev(
            generator,
            width,
            rate * width,
            allowed,
            _rate(bounds.losses, powers, 0, 0.0) > 0,
            out[:rows],
            room,
            pool,
        )
    else:
        stretch = 1.0
        for j in range(1, degree + 1):
            stretch *= width / span
            for k in range(powers.shape[1]):
                powers[j, k] *= stretch
        # Where the times are far apart, the fastest modes have mostly decayed.
        is_absolute = parts > 1 and shown <= 1
        _taylor(
            generator, width, degree, bounds.norms, allowed, is_absolute, out[:rows], room, pool
        )
    _copy(out[rows - 1], room.state, room)
    return end, shown


@kernel
def propagate(
    generator: Any,
    pieces: Pieces,
    factors: Factors,
    stretches: Stretches,
    firsts: Array,
    bounds: Bounds,
    out: Array,
    room: Room,
    pool: ThreadPool,
) -> None:
    """Set a row of `out` for each of the stretches' times. The window that is under way uses the
    row after its last. Each stretch begins in the piece that `firsts` names."""
    edges = pieces.edges
    for i in range(len(stretches.begins)):
        _copy(stretches.starts[i], room.state, room)
        now, piece, scales = stretches.begins[i], firsts[i], factors.scales[stretches.points[i]]
        row, last = stretches.bounds[i], stretches.bounds[i + 1]
        while row < last:
            if stretches.times[row] <= now:
                _copy(room.state, out[row], room)
                row += 1
                continue
            while edges[piece + 1] <= now:
                piece += 1
            start, times = edges[piece], stretches.times[row : min(last, row + MOST_TIMES)]
            span, polynomials = edges[piece + 1] - start, pieces.powers[piece]
            end = min(edges[piece + 1], times[len(times) - 1])
            degree = _set_powers(
                polynomials, (now - start) / span, scales, factors.offsets, room.powers
            )
            now, shown = _window(
                generator, span, degree, now, end, times, bounds, out[row:], room, pool
            )
            row += shown
