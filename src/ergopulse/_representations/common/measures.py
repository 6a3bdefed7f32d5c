"""Formulas for the ergotropy of density matrices and of Gaussian states.

The ergotropy is the most work that a unitary can extract from ρ under the Hamiltonian H:

    W = tr(ρH) − Σ_k r_k E_k,

with the eigenvalues r₁ ≥ r₂ ≥ … of ρ and E₁ ≤ E₂ ≤ … of H. The sum is the energy of the passive
state (Allahverdyan, Balian and Nieuwenhuizen, Europhys. Lett. 67, 565 (2004)).

For a Gaussian state with the covariance Σ, the symplectic eigenvalues ν are the positive
eigenvalues of iΩΣ, and ν = ½ in the vacuum (Weedbrook et al., Rev. Mod. Phys. 84, 621 (2012), who
scale the vacuum to 1).
"""

import numpy as np

from ergopulse._runtime.arrays import Array


class PassiveEnergies:
    """A function that gives each eigenvalue, or weight, of ρ its energy in the passive state.

    Weight i is spread evenly over copies[i] eigenvectors, and the ascending levels[k] holds
    counts[k] states. Neither is ever listed state by state, since there may be 2^N of them.
    """

    def __init__(self, copies: Array, levels: Array, counts: Array) -> None:
        self._copies, self._levels, self._states_up_to = copies, levels, np.cumsum(counts)
        # Where no weight stands for several, the energies depend on the weights' order alone.
        self._ranked: Array | None = None
        if np.all(copies == 1):
            ranks = np.arange(len(copies))
            self._ranked = levels[np.searchsorted(self._states_up_to, ranks, side="right")]

    def __call__(self, weights: Array) -> Array:
        """The energies, for any leading axes of `weights`."""
        if (ranked := self._ranked) is not None:
            order = (-weights).argsort(kind="stable")
        else:
            order = (-weights / self._copies).argsort(kind="stable")
            spread = self._copies[order][..., None]
            before = np.cumsum(spread, axis=-2) - spread
            share_above = np.clip(1 + (before - self._states_up_to[:-1]) / spread, 0, 1)
            ranked = self._levels[0] + share_above @ np.diff(self._levels)
        energies = np.empty(weights.shape)
        if weights.ndim == 1:  # plain indexing is quicker, and every gradient comes this way
            energies[order] = ranked
        else:
            np.put_along_axis(energies, order, ranked, axis=-1)
        return energies


def passive_energies(weights: Array, copies: Array, levels: Array, counts: Array) -> Array:
    """The energy of each weight in the passive state, for a spectrum that is used once."""
    return PassiveEnergies(copies, levels, counts)(weights)


def entropy(weights: Array, copies: Array | float = 1.0) -> float:
    """The entropy −tr ρ ln ρ, with weights as in `PassiveEnergies`. Negative ones count as 0."""
    positive = np.where(weights > 0, weights, 0.0)
    return max(0.0, float(-positive @ np.log(np.where(weights > 0, weights, 1.0) / copies)))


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
    modes = len(weights)
    root = np.linalg.cholesky(covariance)
    values, vectors = np.linalg.eigh(1j * (root.T @ symplectic_form(modes) @ root))
    duals = np.linalg.solve(root.T, vectors[:, : modes - 1 : -1])
    return ((duals * (weights * values[: modes - 1 : -1])) @ duals.conj().T).real


def thermal_covariance(form: Array, temperature: float) -> Array:
    """The covariance of the Gibbs state of ½ rᵀ form r: ½ coth(ω / 2kT) in each normal mode."""
    root = np.linalg.cholesky(form)
    values, vectors = np.linalg.eigh(1j * (root.T @ symplectic_form(len(form) // 2) @ root))
    duals = np.linalg.solve(root.T, vectors)
    warmth = 1 / np.tanh(np.abs(values) / (2 * temperature)) if temperature else 1.0
    return ((duals * (np.abs(values) * warmth)) @ duals.conj().T).real / 2


def photon_distribution(mean: Array, covariance: Array) -> tuple[Array, Array] | None:
    """Photon numbers and their probabilities for one Gaussian mode; None if too many count.

    The generating function ⟨zⁿ⟩ is a Gaussian overlap, and a Fourier transform inverts it.
    """
    variances, axes = np.linalg.eigh(covariance)
    offsets = axes.T @ mean
    centre = (variances.sum() + offsets @ offsets - 1) / 2
    spread = 9 * np.sqrt(variances @ offsets**2) + 40 * variances.max() + 40
    lowest = int(max(0.0, centre - spread))
    size = 2 ** int(np.ceil(np.log2(centre + spread - lowest)))
    if size > 2**22:
        return None
    angles = 2 * np.pi * np.arange(size // 2 + 1) / size
    gap = -np.expm1(-1j * angles)
    scale = 1 + gap * (variances[:, None] - 0.5)
    exponent = -0.5 * (np.log(scale) + gap * offsets[:, None] ** 2 / scale).sum(0)
    return lowest + np.arange(size), np.fft.irfft(np.exp(exponent + 1j * angles * lowest), size)
