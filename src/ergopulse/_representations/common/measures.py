"""Formulas for the ergotropy of density matrices and of Gaussian states."""

import numpy as np

from ergopulse._runtime.arrays import Array


def passive_energies(weights: Array, copies: Array, levels: Array, counts: Array) -> Array:
    """The energy that each weight has in the passive state, for any leading axes of `weights`.

    Weight i is spread evenly over copies[i] eigenvectors, and the ascending levels[k] holds
    counts[k] states. Neither is ever spelled out, since there may be 2^N of them.
    """
    order = np.argsort(-weights / copies, axis=-1, kind="stable")
    states_up_to = np.cumsum(counts)
    if np.all(copies == 1):
        ranked = levels[np.searchsorted(states_up_to, np.arange(len(copies)), side="right")]
    else:
        spread = copies[order][..., None]
        before = np.cumsum(spread, axis=-2) - spread
        share_above = np.clip(1 + (before - states_up_to[:-1]) / spread, 0, 1)
        ranked = levels[0] + share_above @ np.diff(levels)
    energies = np.empty(weights.shape)
    np.put_along_axis(energies, order, ranked, axis=-1)
    return energies


def entropy(weights: Array, copies: Array | float = 1.0) -> float:
    """−tr ρ ln ρ, with weights as in `passive_energies`. Round-off below zero counts as zero."""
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


def ground_covariance(form: Array) -> Array:
    """The covariance of the ground state of ½ rᵀ form r."""
    root = np.linalg.cholesky(form)
    values, vectors = np.linalg.eigh(1j * (root.T @ symplectic_form(len(form) // 2) @ root))
    duals = np.linalg.solve(root.T, vectors)
    return ((duals * np.abs(values)) @ duals.conj().T).real / 2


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
