"""A subsystem's energy, its ergotropy, and the work that many copies of it would give."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ergopulse._figures.capabilities import Figure, Levels
from ergopulse._figures.catalogue import FIGURES
from ergopulse._measures.capabilities import Composed, Measurable, SubsystemState
from ergopulse._measures.definition import MeasureDefinition, state_of
from ergopulse._measures.entropies import entropy_of
from ergopulse._network.measures import Measure
from ergopulse._runtime.arrays import Array

# From inverse temperatures to the energy, the entropy and the energy's variance of a Gibbs state.
Thermal = Callable[[Array], Array]

_TABLE, _NEWTON_STEPS = 300, 6
# Beyond these values of β times the width and times the gap, the entropy no longer changes.
_HOTTEST, _COLDEST = 3e-8, 45.0
# Gibbs states whose ladders end at two heights must agree to this, or the energy is unknown.
_AGREEMENT = 1e-9


class GibbsEnergy:
    """The energy and the temperature of the Gibbs state with a given entropy."""

    def __init__(self, thermal: Thermal, width: float, gap: float) -> None:
        self._thermal = thermal
        self._logs = np.linspace(np.log(_COLDEST / gap), np.log(_HOTTEST / width), _TABLE)
        self._entropies = np.maximum.accumulate(thermal(np.exp(self._logs))[1])

    def __call__(self, entropies: Array) -> tuple[Array, Array]:
        wanted = np.clip(np.ravel(entropies), self._entropies[0], self._entropies[-1])
        places = self._entropies.searchsorted(wanted).clip(1, _TABLE - 1)
        hot, cold = self._logs[places], self._logs[places - 1]
        logs = (hot + cold) / 2
        for _ in range(_NEWTON_STEPS):
            energy, entropy, variance = self._thermal(betas := np.exp(logs))
            logs = np.clip(logs + (entropy - wanted) / (betas**2 * variance + 1e-300), hot, cold)
        energy, shape = energy + (wanted - entropy) / betas, np.shape(entropies)
        return energy.clip(0).reshape(shape), (1 / betas).reshape(shape)


def _gibbs_energy(factors: Sequence[tuple[Levels, int]]) -> GibbsEnergy:
    def thermal(betas: Array) -> Array:
        sums = np.zeros((3, len(betas)))
        for (levels, counts), times in factors:
            logs = np.log(counts) - betas[:, None] * levels
            weights = np.exp(logs - (top := logs.max(1))[:, None])
            # The greatest weight is 1, and a million factors need the digits of the others.
            others = np.where(np.arange(len(levels)) == logs.argmax(1)[:, None], 0, weights).sum(1)
            energy = weights @ levels / (1 + others)
            variance = (weights * (levels - energy[:, None]) ** 2).sum(1) / (1 + others)
            sums += times * np.array([energy, betas * energy + top + np.log1p(others), variance])
        return sums

    above = np.concatenate([levels[levels > 1e-12 * levels[-1]] for (levels, _), _ in factors])
    return GibbsEnergy(thermal, above.max(initial=1e-100), above.min(initial=1e100))


def total_ergotropy(energy: Figure, entropy: Figure, *gibbs: GibbsEnergy) -> Figure:
    """Each further `gibbs` has fewer levels, and is a check on the first."""

    def of(energies: Array, entropies: Array) -> tuple[Array, list[Array | float]]:
        least, temperatures = gibbs[0](entropies)
        for check in gibbs[1:]:
            differs = np.abs(check(entropies)[0] - least) > _AGREEMENT * np.maximum(least, 1)
            least = np.where(differs, np.nan, least)
        return np.maximum(energies - least, 0), [1.0, -temperatures]

    return Composed([energy, entropy], of)


def _total_ergotropy(whole: Measurable, measure: Measure) -> Figure:
    state = state_of(whole, measure)
    sites = (group.site for group in state.network.groups)
    shares = (1.0, 0.8) if any(not (site.size or site.levels) for site in sites) else (1.0,)
    gibbs = (_gibbs_energy(state.thermal_levels(share)) for share in shares)
    return total_ergotropy(state.observables["energy"], entropy_of(state), *gibbs)


def ergotropy_of(state: SubsystemState) -> Figure:
    build = FIGURES["ergotropy"].build
    assert build is not None
    state.levels()  # so that a refusal comes before the run
    return build(state)


_work = partial(MeasureDefinition, energy="within", quanta=1)
DEFINITIONS = (
    _work(
        "energy",
        ("A",),
        "The mean of A's Hamiltonian, from its lowest level. That has the members' own energies, "
        "and those products of stored terms that lie within A as they are written.",
        lambda whole, measure: state_of(whole, measure).observables["energy"],
    ),
    _work(
        "ergotropy",
        ("A",),
        "The most by which a unitary on A lowers `energy(A)`.",
        lambda whole, measure: ergotropy_of(state_of(whole, measure)),
        source="Allahverdyan, Balian and Nieuwenhuizen, Europhys. Lett. 67, 565 (2004)",
    ),
    _work(
        "total_ergotropy",
        ("A",),
        "`energy(A)` above that of the Gibbs state with the same entropy: the ergotropy for each "
        "of many copies.",
        _total_ergotropy,
        source="Alicki and Fannes, Phys. Rev. E 87, 042123 (2013)",
    ),
)
