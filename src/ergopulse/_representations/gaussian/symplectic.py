"""The normal modes of a covariance or of a quadratic Hamiltonian.

For a Gaussian state with the covariance Σ, the symplectic eigenvalues ν are the positive
eigenvalues of iΩΣ, and ν = ½ in the vacuum (Weedbrook et al., Rev. Mod. Phys. 84, 621 (2012), who
scale the vacuum to 1).
"""

import numpy as np

from ergopulse._runtime.arrays import Array


def symplectic_form(modes: int) -> Array:
    """Ω in [r, rᵀ] = iΩ, for r = (x₁, …, xₙ, p₁, …, pₙ)."""
    return np.kron([[0.0, 1.0], [-1.0, 0.0]], np.eye(modes))


def symplectic_spectrum(covariance: Array) -> Array:
    """Symplectic eigenvalues in descending order (½ for a pure mode), for any leading axes."""
    modes = covariance.shape[-1] // 2
    root = np.linalg.cholesky(covariance)
    twisted = 1j * (root.swapaxes(-1, -2) @ symplectic_form(modes) @ root)
    return np.linalg.eigvalsh(twisted)[..., : modes - 1 : -1]


def symplectic_gradient(covariance: Array, weights: Array) -> Array:
    """The derivative of weights · symplectic_spectrum(Σ) with respect to Σ."""
    values, duals = (both[..., : len(weights) - 1 : -1] for both in _normal_modes(covariance))
    return ((duals * (weights * values)) @ duals.conj().T).real


def thermal_covariance(form: Array, temperature: float) -> Array:
    """The covariance of the Gibbs state of ½ rᵀ form r: ½ coth(ω / 2kT) in each normal mode."""
    values, duals = _normal_modes(form)
    warmth = 1 / np.tanh(np.abs(values) / (2 * temperature)) if temperature else 1.0
    return ((duals * (np.abs(values) * warmth)) @ duals.conj().T).real / 2


def _normal_modes(matrix: Array) -> tuple[Array, Array]:
    root = np.linalg.cholesky(matrix)
    values, vectors = np.linalg.eigh(1j * (root.T @ symplectic_form(len(matrix) // 2) @ root))
    return values, np.linalg.solve(root.T, vectors)
