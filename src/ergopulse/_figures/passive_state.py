"""The passive state of ρ, which has the greatest eigenvalue of ρ on the lowest level, and so on."""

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
            self._ranked = levels[..., np.searchsorted(self._states_up_to, ranks, side="right")]

    def energy(self, weights: Array) -> Array:
        """The passive state's energy alone, for rows of weights."""
        if self._ranked is None:
            return self(weights)[0]
        if (weights[..., 1:] < weights[..., :-1]).any():
            weights = np.sort(weights)
        return np.einsum("...k,...k->...", weights, self._ranked[..., ::-1])

    def __call__(self, weights: Array) -> tuple[Array, Array]:
        """The passive state's energy and that of each weight, for any leading axes."""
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
            return weights @ energies, energies
        np.put_along_axis(energies, order, ranked, axis=-1)
        return (weights * energies).sum(-1), energies
