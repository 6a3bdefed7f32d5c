"""How much of a hierarchy's depth a quantum in each of a bath's modes takes up.

A slow, strong mode, such as that of a warm Drude bath, may need dozens of quanta where the others
need two. Its quanta are therefore cheaper. No price is above the full one, so a depth more still
adds every state next to those that were kept, and a poor price costs time but no accuracy.
"""

from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import connected_components

from ergopulse._baths.environment import Environment
from ergopulse._baths.exponentials import exponentials
from ergopulse._runtime.arrays import Array

FULL_PRICE = 64
# A mode that needs so many quanta has the full price.
_USUAL_QUANTA, _WORTH_A_DISCOUNT = 3.0, 1.5
# Many cheap modes would multiply the states, so only so many are cheap.
_MOST_CHEAP = 4
# Poles within this share of their damping may cancel, if their residues are comparable.
_CLOSE, _COMPARABLE = 0.6, 0.1
# A mode away from all lines is displaced only for about so many radians of its detuning.
_RADIANS_OFF_RESONANCE = 4.0


@lru_cache(maxsize=256)
def mode_prices(environment: Environment, count: int) -> tuple[int, ...]:
    """A price for each mode of the fit with so many exponentials.

    Modes with close poles count as one, since unequal prices would keep them from cancelling.
    """
    fit, transitions = exponentials(environment, count), environment.transitions
    if not fit.modes:
        return ()
    dampings = -np.diag(fit.drift)
    frequencies = np.abs(fit.drift).sum(1) - dampings
    poles, reach = dampings + 1j * frequencies, dampings + 1 / transitions.span
    is_close = np.abs(poles[:, None] - poles) <= _CLOSE * np.maximum.outer(reach, reach)
    pairs = (fit.drift != 0) | np.eye(fit.modes, dtype=bool)
    sizes = pairs @ (fit.outputs**2).sum(0)
    is_close &= np.minimum.outer(sizes, sizes) >= _COMPARABLE * np.maximum.outer(sizes, sizes)
    clusters = connected_components(is_close, directed=False)[1]
    together = clusters[:, None] == clusters
    noise, response = (
        np.linalg.norm(np.einsum("jk,ak,bk->jab", together, fit.outputs, inputs), 2, axis=(1, 2))
        for inputs in (fit.noise, fit.response)
    )
    variances = 4 * transitions.coupling * np.hypot(noise, response)
    # A mode is displaced until it is damped, or until its own noise has dephased the system.
    rates = np.maximum(dampings, np.cbrt(variances * dampings / 12)).clip(1 / transitions.span)
    detunings = np.abs(frequencies[:, None] - np.abs(transitions.lines)).min(1)
    means = variances / (rates * np.maximum(rates, detunings / _RADIANS_OFF_RESONANCE))
    if not (np.abs(transitions.lines) <= transitions.width).any():
        # A transition gives a mode one quantum, beside those that the mode holds when warm.
        warmth = (noise / np.maximum(response, 1e-9 * noise + 1e-300) - 1).clip(0)
        means = np.where(frequencies > dampings, np.minimum(means, warmth + 0.1), means)
    means = np.where(together, means, np.inf).min(1)
    quanta = means + 3.5 * np.sqrt(means) + 1
    usual = max([_USUAL_QUANTA, *np.sort(quanta)[::-1][_MOST_CHEAP:]])
    shares = np.where(quanta > _WORTH_A_DISCOUNT ** together.sum(1) * usual, usual / quanta, 1)
    return tuple(np.ceil(FULL_PRICE * shares).astype(int).tolist())


@lru_cache(maxsize=256)
def state_counts(prices: tuple[int, ...], depth: int) -> Array:
    """Entry (j, b) counts the occupations of the modes from j on that cost at most b."""
    counts = np.ones((len(prices) + 1, depth * FULL_PRICE + 1))
    for mode in reversed(range(len(prices))):
        padded = np.pad(counts[mode + 1], (0, -counts.shape[1] % prices[mode]))
        counts[mode] = padded.reshape(-1, prices[mode]).cumsum(0).ravel()[: counts.shape[1]]
    return counts
