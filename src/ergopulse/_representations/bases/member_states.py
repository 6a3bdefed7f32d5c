"""One member's states in its number basis.

thermal:   p_n = n̄ⁿ / (n̄ + 1)ⁿ⁺¹
coherent:  ⟨n|α⟩ = exp(−|α|²/2) αⁿ / √n!
squeezed:  ⟨2k|r⟩ = (−tanh r)ᵏ √(2k)! / (2ᵏ k! √cosh r)
"""

import numpy as np
from scipy.linalg import schur
from scipy.special import gammaln

from ergopulse._network.network import State
from ergopulse._runtime.arrays import Array


def populations(state: State, levels: int) -> Array:
    """The populations below a cutoff, as they are before they are renormalised.

    A matrix has its eigenvalues here, from which its `rotation` leads to it.
    """
    if state.kind == "matrix":
        weights = np.linalg.eigvalsh(state.rows)[::-1]
        return np.pad(np.where(weights > 1e-15, weights, 0), (0, levels - len(weights)))
    if state.is_pure or state.amplitudes:
        return np.abs(amplitudes(state, levels)) ** 2
    n_bath = state.value.real
    return (n_bath / (n_bath + 1)) ** np.arange(levels) / (n_bath + 1)


def rotation(state: State, levels: int) -> Array:
    """The Hermitian h for which exp(−ih) takes level k to a matrix's k-th heaviest eigenstate."""
    phases, axes = schur(np.linalg.eigh(state.rows)[1][:, ::-1], output="complex")
    return np.pad(-(axes * np.angle(phases.diagonal())) @ axes.conj().T, (0, levels - len(axes)))


def amplitudes(state: State, levels: int) -> Array:
    """A pure state's amplitudes below a cutoff. Squeezing by r > 0 narrows x."""
    number = np.arange(levels)
    if state.amplitudes:
        given = np.array(state.amplitudes[:levels])
        return np.pad(given, (0, levels - len(given)))
    if state.kind == "coherent" and state.value:
        alpha = complex(state.value)
        return np.exp(number * np.log(alpha) - abs(alpha) ** 2 / 2 - gammaln(number + 1) / 2)
    if state.kind == "squeezed":
        pairs, r = number // 2, state.value.real
        moduli = np.exp(gammaln(2 * pairs + 1) / 2 - gammaln(pairs + 1) - pairs * np.log(2))
        return np.where(number % 2, 0, moduli * (-np.tanh(r)) ** pairs / np.sqrt(np.cosh(r)))
    return (number == (state.value.real if state.kind == "fock" else 0)).astype(float)
