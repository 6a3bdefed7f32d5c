"""The order of unitary and dissipative steps: Strang's splitting, which is of second order.

    exp(h (𝓤 + 𝓓)) = exp(h𝓓/2) exp(h𝓤) exp(h𝓓/2) + O(h³),

where 𝓤ρ = −i[H, ρ] and 𝓓 is the dissipator. Neighbouring half steps of 𝓓 are merged into one.

Strang, SIAM J. Numer. Anal. 5, 506 (1968).
"""

from typing import NamedTuple

import numpy as np

from ergopulse._propagation.step_checks import refuse_if_too_fast
from ergopulse._runtime.arrays import Array

# The largest rate · time for which the Kraus operators' polynomials are trusted.
_LARGEST_DECAY = 0.25


class Splitting(NamedTuple):
    """Stages as in a Plan, and for each step the time by which dissipation lags at its end."""

    steps: Array
    widths: Array
    jumps: Array
    lags: Array


def split(widths: Array, rates: Array, longest: float, shortest: float) -> Splitting:
    """Cut steps into pieces, with half a dissipative step before and after each run of pieces."""
    steps = np.arange(len(widths))
    if not len(rates):
        return Splitting(steps, widths, np.full(len(steps), -1), np.zeros(len(steps)))
    # A product, so that the pieces follow `longest` however strong the dissipation is.
    for_decay = np.floor(widths * rates.max() / _LARGEST_DECAY) + 1
    pieces = for_decay * np.maximum(np.ceil(widths / longest * (1 - 1e-9)), 1)
    refuse_if_too_fast(pieces - 1)
    steps = np.repeat(steps, pieces.astype(np.int64))
    widths = (widths / pieces)[steps]
    ends = np.cumsum(widths)

    openings = np.arange(len(steps))
    if shortest > 0:
        spacing = shortest / max(1.0, 2 * shortest * rates.max() / _LARGEST_DECAY)
        openings = np.flatnonzero(np.diff((ends - widths / 2) // spacing, prepend=-1))
    halves = np.add.reduceat(widths, openings) / 2
    durations = np.append(halves, 0) + np.append(0, halves)
    last_pieces = np.cumsum(pieces, dtype=np.int64) - 1
    lags = ends[last_pieces] - np.cumsum(durations)[openings.searchsorted(last_pieces, "right") - 1]

    places = np.repeat(np.append(openings, len(steps)), len(rates))
    return Splitting(
        steps=np.insert(steps, places, steps[np.minimum(places, len(steps) - 1)]),
        widths=np.insert(widths, places, np.repeat(durations, len(rates))),
        jumps=np.insert(np.full(len(steps), -1), places, _orders(durations, len(rates))),
        lags=np.maximum(lags, 0),
    )


def _orders(durations: Array, jumps: int) -> Array:
    """The order of the jumps in each dissipative step.

    Taking them one by one errs by duration² times their commutators, with the opposite sign in
    the opposite order. Keeping the running sum small makes the whole of second order on any grid.
    """
    orders, balance = np.tile(np.arange(jumps), (len(durations), 1)), 0.0
    for at, square in enumerate((durations**2).tolist() if jumps > 1 else ()):
        if balance > 0:
            orders[at] = orders[at, ::-1]
        balance += -square if balance > 0 else square
    return orders.ravel()
