"""The best unitary for each of many states at once, by BFGS from the best of fixed candidates.

A step is U ↦ U exp(iX) for a Hermitian X, whose coordinates are Re X + Im X. See Absil, Mahony and
Sepulchre, Optimization Algorithms on Matrix Manifolds (Princeton, 2008).
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import expm

from ergopulse._figures.capabilities import Unavailable
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array

# From the numbers of some states and a unitary for each, to the values and, if asked for, the
# gradients G, for which df = 2 Re tr(G† dU).
Merit = Callable[[Array, Array, bool], tuple[Array, Array | None]]

ROUND_OFF = 1e-9
_CANDIDATES, _CLIMBS, _LIKELY_CLIMBS, _MOST_STEPS = 40, 8, 2, 400
_GAIN = 1e-14
# Two axes of a qubit's measurement are neighbours if their cosine is above this.
_NEAR = 0.85


def require_searchable(states: float, subject: str) -> None:
    if states > limits.SEARCHED_STATES:
        raise Unavailable(
            f"it needs a search over the unitaries of {subject}, which has {states:.0f} states, "
            f"and the limit is {limits.SEARCHED_STATES}; take fewer members, or set their `levels`"
        )


def entries_of_a_search(size: int, each: float) -> float:
    """The numbers for one state, if a merit takes `each` for one unitary."""
    return _CANDIDATES * each + _CLIMBS * size**4


def best_unitaries(merit: Merit, likely: Array) -> tuple[Array, Array]:
    """The greatest merit and its unitary, for states that each have a row of `likely` ones.

    For a size of 2, only the axis of a unitary's columns may count.
    """
    count, _, size, _ = likely.shape
    fixed, are_near, nudge = _candidates(size)
    candidates = np.hstack([np.broadcast_to(fixed, (count, *fixed.shape)), likely @ nudge])
    rows = np.arange(count).repeat(candidates.shape[1])
    values = merit(rows, candidates.reshape(-1, size, size), False)[0].reshape(count, -1)
    own, others = np.split(values, [len(fixed)], axis=1)
    is_peak = own >= np.where(are_near, own[:, None], -np.inf).max(2)
    ranks = np.argsort(np.argsort(np.where(is_peak, -own, np.inf), axis=1), axis=1)
    is_best = np.argsort(np.argsort(-others, axis=1), axis=1) < _LIKELY_CLIMBS
    rows, places = np.nonzero(
        np.hstack([is_peak & (ranks < _CLIMBS // (1 + (size == 2))), is_best])
    )
    heights, unitaries = _climbed(merit, rows, candidates[rows, places])
    order = np.lexsort([-heights, rows])
    winners = order[rows[order].searchsorted(np.arange(count))]
    return heights[winners], unitaries[winners]


@cache
def _candidates(size: int) -> tuple[Array, Array, Array]:
    """Unitaries, which of them are neighbours, and a small one that leads off a saddle."""
    draws = np.random.default_rng(0).normal(size=(_CANDIDATES, size, 2 * size)).view(complex)
    nudge = draws[0] = expm(1e-3 * (draws[0] - draws[0].conj().T))
    if size == 2:  # a golden spiral over half of the sphere
        heights = (np.arange(_CANDIDATES) + 0.5) / _CANDIDATES
        phases = np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(_CANDIDATES))
        up, down = np.sqrt((1 + heights) / 2), np.sqrt((1 - heights) / 2) * phases
        unitaries = np.array([[up, -down.conj()], [down, up]]).transpose(2, 0, 1)
        cosines = 2 * np.abs(unitaries[:, :, 0].conj() @ unitaries[:, :, 0].T) ** 2 - 1
        return unitaries, np.abs(cosines) > _NEAR, nudge
    return np.linalg.qr(draws)[0], np.eye(_CANDIDATES, dtype=bool), nudge


def _climbed(merit: Merit, rows: Array, unitaries: Array) -> tuple[Array, Array]:
    size = unitaries.shape[1]

    def with_slopes(which: Array, trials: Array) -> tuple[Array, Array]:
        values, gradients = merit(rows[which], trials, True)
        assert gradients is not None
        half = 1j * gradients.conj().swapaxes(1, 2) @ trials
        slopes = half + half.conj().swapaxes(1, 2)
        return values, (slopes.real + slopes.imag).reshape(len(which), -1)

    climbing = np.arange(len(rows))
    values, slopes = with_slopes(climbing, unitaries)
    lengths, steepness = np.ones(len(rows)), np.linalg.norm(slopes, axis=1)
    inverses = np.eye(size**2) * (0.2 / np.maximum(steepness, 1e-30))[:, None, None]
    for _ in range(_MOST_STEPS):
        steps = np.einsum("nij,nj->ni", inverses[climbing], slopes[climbing])
        steps *= (lengths[climbing] / np.maximum(np.linalg.norm(steps, axis=1), 1))[:, None]
        gains = np.einsum("ni,ni->n", steps, slopes[climbing])
        goes_on = gains > _GAIN * np.maximum(np.abs(values[climbing]), 1)
        climbing, steps, gains = climbing[goes_on], steps[goes_on], gains[goes_on]
        if not len(climbing):
            break
        folded = steps.reshape(-1, size, size)
        angles, axes = np.linalg.eigh(((1 + 1j) * folded + (1 - 1j) * folded.swapaxes(1, 2)) / 2)
        turns = (axes * np.exp(1j * angles)[:, None]) @ axes.conj().swapaxes(1, 2)
        trials = unitaries[climbing] @ turns
        heights, new_slopes = with_slopes(climbing, trials)
        rises = heights >= values[climbing] + 1e-4 * gains
        lengths[climbing] = np.where(rises, 1.0, lengths[climbing] / 4)
        moved = climbing[rises]
        inverses[moved] = _updated(inverses[moved], steps[rises], slopes[moved] - new_slopes[rises])
        values[moved], slopes[moved] = heights[rises], new_slopes[rises]
        unitaries[moved] = trials[rises]
    return values, unitaries


def _updated(inverses: Array, steps: Array, falls: Array) -> Array:
    """BFGS's update. Where the merit curves upward, the steps only grow longer."""
    curvatures = np.einsum("ni,ni->n", steps, falls)
    is_curved = curvatures > 1e-10 * np.linalg.norm(steps, axis=1) * np.linalg.norm(falls, axis=1)
    scaled = steps / np.where(is_curved, curvatures, np.inf)[:, None]
    images = np.einsum("nij,nj->ni", inverses, falls)
    along = np.einsum("ni,ni->n", falls, images)[:, None] * scaled + steps
    changes = scaled[:, :, None] * (along - images)[:, None] - images[:, :, None] * scaled[:, None]
    return np.where(is_curved, 1, 2)[:, None, None] * inverses + changes
