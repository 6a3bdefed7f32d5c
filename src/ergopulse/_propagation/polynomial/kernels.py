"""Adaptive Runge–Kutta steps of order 8 for ẋ = Σ_k ε_k p_k(x), and their exact adjoint.

The p_k are polynomials in a complex vector x, with no conjugates. The method is that of Dormand and
Prince, with the error estimate of Hairer, Nørsett and Wanner, Solving Ordinary Differential
Equations I (Springer, 1993), section II.10.
"""

from math import sqrt
from typing import NamedTuple

from ergopulse._propagation.compiler.decorators import kernel, subroutine
from ergopulse._propagation.compiler.signal_checks import spend
from ergopulse._runtime.arrays import Array

STAGES = 12
DIVERGED = -1


class Monomials(NamedTuple):
    """Monomial m is the product of the x at `factors`[`bounds`[m] : `bounds`[m + 1]]. It adds to
    the rate of x at its target, times its value and the control in its column. The drift's is 0."""

    targets: Array
    columns: Array
    values: Array
    bounds: Array
    factors: Array


class Work(NamedTuple):
    """`tableau` has a row for each stage, then the weights and those of two error estimates.

    `points`, `rates` and `pulls` have a row for each stage too. `played` is each monomial's
    coefficient, and `sizes` the sum of the moduli that make up each rate.
    """

    tableau: Array
    points: Array
    rates: Array
    pulls: Array
    played: Array
    sizes: Array
    meter: Array


class Tape(NamedTuple):
    """The state at the start of each step that was taken, its width, and its row of the pulse."""

    states: Array
    widths: Array
    rows: Array


@subroutine
def _play(terms: Monomials, work: Work, controls: Array) -> None:
    for m in range(len(terms.values)):
        column = terms.columns[m]
        work.played[m] = terms.values[m] * (controls[column - 1] if column else 1.0)


@subroutine
def _step(terms: Monomials, work: Work, state: Array, width: float) -> None:
    """Fill the stages, and leave the new state in the last row of points."""
    points, rates = work.points, work.rates
    spend(work.meter, 4 * STAGES * len(terms.factors))
    work.sizes[:] = 0.0
    for stage in range(STAGES + 1):
        for i in range(len(state)):
            rate = 0j
            for earlier in range(stage):
                rate += work.tableau[stage, earlier] * rates[earlier, i]
            points[stage, i] = state[i] + width * rate
        if stage == STAGES:
            return
        rates[stage, :] = 0j
        for m in range(len(terms.values)):
            value = work.played[m]
            for place in range(terms.bounds[m], terms.bounds[m + 1]):
                value *= points[stage, terms.factors[place]]
            rates[stage, terms.targets[m]] += value
            if stage == 0:
                work.sizes[terms.targets[m]] += abs(value.real) + abs(value.imag)


@subroutine
def _error(work: Work, width: float) -> float:
    """Relative to each entry, or to the terms that cancel in it. It is absolute below one."""
    fifth = third = 0.0
    for i in range(len(work.sizes)):
        high = low = 0j
        for stage in range(STAGES):
            high += work.tableau[STAGES + 1, stage] * work.rates[stage, i]
            low += work.tableau[STAGES + 2, stage] * work.rates[stage, i]
        size = 1 + max(abs(work.points[0, i]), abs(work.points[STAGES, i])) + width * work.sizes[i]
        fifth += (high.real**2 + high.imag**2) / size**2
        third += (low.real**2 + low.imag**2) / size**2
    return width * fifth / sqrt(fifth + 0.01 * third + 1e-300)


@kernel
def forward(
    terms: Monomials,
    work: Work,
    pulse: Array,
    widths: Array,
    tolerance: float,
    ceilings: Array,
    most_steps: int,
    states: Array,
    tape: Tape,
) -> int:
    """From the first of the `states` to those at all later edges. Returns the number of steps, of
    which the tape keeps as many as it has room for. Entries beyond their `ceilings` diverge."""
    taken, tried, proposed = 0, 0, widths.sum()
    for row in range(len(widths)):
        _play(terms, work, pulse[row])
        state, left = states[row + 1], widths[row]
        for i in range(len(state)):
            state[i] = states[row, i]
        while left > 0:
            width = left if left < 1.05 * proposed else proposed
            _step(terms, work, state, width)
            error, tried = _error(work, width) / tolerance, tried + 1
            if tried > most_steps:
                return DIVERGED
            if not error <= 1:
                proposed = width * (0.8 * error**-0.125 if error < 1e5 else 0.2)
                continue
            for i in range(len(state)):
                if taken < len(tape.rows):
                    tape.states[taken, i] = state[i]
                state[i] = work.points[STAGES, i]
                if not abs(state[i].real) + abs(state[i].imag) < ceilings[i]:
                    return DIVERGED
            if taken < len(tape.rows):
                tape.widths[taken], tape.rows[taken] = width, row
            grown = width * min(0.85 * (error + 1e-30) ** -0.125, 5.0)
            proposed = max(grown, proposed) if width < proposed else grown
            taken, left = taken + 1, left - width
    return taken


@kernel
def backward(
    terms: Monomials,
    work: Work,
    pulse: Array,
    tape: Tape,
    costate: Array,
    sources: Array,
    gradient: Array,
) -> None:
    """The goal changes by Re(costate · dx). Row k of any `sources` is added after step k."""
    row = -1
    for taken in range(len(tape.rows) - 1, -1, -1):
        if tape.rows[taken] != row:
            row = tape.rows[taken]
            _play(terms, work, pulse[row])
            for i in range(len(costate) if len(sources) else 0):
                costate[i] += sources[row, i]
        width, pulls = tape.widths[taken], work.pulls
        _step(terms, work, tape.states[taken], width)
        for stage in range(STAGES - 1, -1, -1):
            point, by_rate = work.points[stage], work.rates[stage]
            for i in range(len(costate)):
                pull = work.tableau[STAGES, stage] * costate[i]
                for later in range(stage + 1, STAGES):
                    pull += work.tableau[later, stage] * pulls[later, i]
                by_rate[i], pulls[stage, i] = width * pull, 0j
            for m in range(len(terms.values)):
                first, last = terms.bounds[m], terms.bounds[m + 1]
                before = by_rate[terms.targets[m]]
                for place in range(first, last):
                    others = before * work.played[m]
                    for other in range(place + 1, last):
                        others *= point[terms.factors[other]]
                    pulls[stage, terms.factors[place]] += others
                    before *= point[terms.factors[place]]
                if terms.columns[m]:
                    gradient[row, terms.columns[m] - 1] += (before * terms.values[m]).real
        for stage in range(STAGES):
            for i in range(len(costate)):
                costate[i] += pulls[stage, i]
