"""The energy variance, the entropy and the capacity of the final state.

For the capacity, see Yang et al., Phys. Rev. Lett. 131, 030402 (2023).
"""

from functools import lru_cache, partial

import numpy as np

from ergopulse._figures.capabilities import (
    Figure,
    Readable,
    SpectralFigure,
    Unavailable,
)
from ergopulse._figures.definition import Definition
from ergopulse._figures.passive_state import PassiveEnergies
from ergopulse._network.network import Network
from ergopulse._runtime.arrays import Array

# An eigenvalue of the state below this is round-off.
_NO_WEIGHT = 1e-15
# The logarithm of a smaller weight would swamp the entropy's gradient.
LEAST_WEIGHT = 1e-14


class _Variance:
    """⟨(H − c)²⟩ − (⟨H⟩ − c)², about a c near ⟨H⟩ so that many quanta cost no digits."""

    def __init__(self, battery: Readable) -> None:
        self._energy, self._gap = battery.observables["energy"], battery.gap
        self._spread_about = lru_cache(maxsize=4)(battery.energy_spread)

    def values(self, states: Array) -> Array:
        energies = self._energy.values(states)
        centres, spreads = np.rint(energies / self._gap) * self._gap, np.empty(len(states))
        for centre in np.unique(centres).tolist():
            np.copyto(spreads, self._spread_about(centre).values(states), where=centres == centre)
        return spreads - (energies - centres) ** 2

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        energy, by_energy = self._energy.value_and_costate(state)
        centre = float(np.rint(energy / self._gap)) * self._gap
        spread, by_spread = self._spread_about(centre).value_and_costate(state)
        return spread - (energy - centre) ** 2, by_spread - 2 * (energy - centre) * by_energy


def entropy(weights: Array, copies: Array | float = 1.0) -> tuple[Array, Array]:
    """−tr ρ ln ρ and its slope by each weight. Negative weights count as 0."""
    terms = -weights.clip(0) * np.log(np.where(weights > 0, weights, 1.0) / copies)
    return terms.sum(-1), -np.log(np.maximum(weights, LEAST_WEIGHT) / copies) - 1


def _entropy(battery: Readable) -> Figure:
    spectrum = battery.spectrum()
    return SpectralFigure(spectrum, partial(entropy, copies=spectrum.copies))


def _has_top_level(network: Network) -> bool:
    """Whether the battery's levels end, and not merely at a cutoff."""
    sites = [network.groups[k].site for k in network.cells]
    return all(site.size is not None and not site.looks_cut_off for site in sites)


class _Capacity:
    """The most active state of H is the passive state of −H."""

    def __init__(self, battery: Readable) -> None:
        if not _has_top_level(battery.network):
            raise Unavailable("the battery has no top level, other than that of a cutoff")
        self._battery, self._spectrum = battery, battery.spectrum()

    def values(self, states: Array) -> Array:
        """The highest levels are costly, so they are sought only for the weights that count."""
        copies, rows = self._spectrum.copies, self._spectrum.weights(states)
        held = (rows > _NO_WEIGHT).any(0)
        return self._of(copies[held], rows[:, held])[0]

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        return self._spectrum.pulled_back(state, partial(self._of, self._spectrum.copies))

    def _of(self, copies: Array, weights: Array) -> tuple[Array, Array]:
        width, falling = self._battery.top_levels(float(copies.sum()))
        above_bottom, rising_slopes = PassiveEnergies(copies, *self._spectrum.levels())(weights)
        below_top, falling_slopes = PassiveEnergies(copies, *falling)(weights)
        return width - (above_bottom + below_top), -rising_slopes - falling_slopes


_NO_TOP = "this battery has no top level, and so no capacity; use ergotropy"
_statistic = partial(Definition, read="final state", goal="in a formula", instead="the energy")
DEFINITIONS = (
    _statistic(
        "energy_variance", "energy²", "The variance of the battery's energy.", build=_Variance
    ),
    _statistic(
        "entropy",
        "entropy",
        "The von Neumann entropy of the battery's state, in nats.",
        build=_entropy,
    ),
    _statistic(
        "capacity",
        "energy",
        "The energy of the most active state with the final state's spectrum, less that of the "
        "passive one. None for oscillators and transmons, which have no top level.",
        build=_Capacity,
        refusal=lambda network: None if _has_top_level(network) else _NO_TOP,
        rests_on_ergotropy=True,
        round_off=1e-14,  # of a million cells it is a million, however few are excited
    ),
)
