"""The bound on the power and the moments of work, from the populations of the energies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ergopulse._figures.capabilities import Figure, Unavailable
from ergopulse._measures.capabilities import EnergyLevels, Measurable, OfTheMotion
from ergopulse._measures.definition import MeasureDefinition
from ergopulse._network.measures import Measure
from ergopulse._runtime.arrays import Array

# A population is known to the first, and its rate to the second share of the largest.
_LEAST_POPULATION, _LEAST_RATE = 1e-15, 1e-11
OF_THE_CONTROLS = "it jumps with the last step of the pulse; use mean_power"


class _PowerBound(OfTheMotion):
    def __init__(self, levels: EnergyLevels) -> None:
        self._levels = levels

    def under(self, states: Array, played: Array) -> Array:
        populations, rates = self._levels.populations(states), self._levels.rates(states, played)
        moves = np.abs(rates) > _LEAST_RATE * np.abs(rates).max(1, keepdims=True)
        # An empty level that fills has an endless ṗ²/p, and the variance has none of it yet.
        populations = np.maximum(populations, _LEAST_POPULATION * moves)
        information = (rates**2 / np.where(moves, populations, np.inf)).sum(1)
        energies = self._levels.energies - self._levels.energies[populations.argmax(1), None]
        deviations = energies - (populations * energies).sum(1, keepdims=True)
        return np.sqrt((populations * deviations**2).sum(1) * information)

    def values(self, states: Array) -> Array:
        raise Unavailable(OF_THE_CONTROLS)

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        raise Unavailable(OF_THE_CONTROLS)


class OverOutcomes(NamedTuple):
    """A sum of figures, each in the state that follows from one of the `starts`."""

    starts: Sequence[Array]
    figures: Sequence[Figure]

    def values(self, states: Array) -> Array:
        raise Unavailable(
            "the battery starts with several energies, so no one state determines it; "
            "use energy_variance, or start in an eigenstate"
        )

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        return float(self.values(state[None])[0]), state


def _work_moment(whole: Measurable, measure: Measure) -> Figure:
    outcomes = (levels := whole.energy_levels()).outcomes()
    figures = [
        levels.mean_of(probability * (levels.energies - energy) ** int(measure.number))
        for energy, probability, _ in outcomes
    ]
    return figures[0] if len(figures) == 1 else OverOutcomes([o.state for o in outcomes], figures)


DEFINITIONS = (
    MeasureDefinition(
        "power_bound",
        (),
        "√(Var H · Σ ṗ²/p), over the populations p of the battery's distinct energies. No `power` "
        "exceeds it.",
        lambda whole, _: _PowerBound(whole.energy_levels()),
        quanta=1,
        source="Julià-Farré, Salamon, Riera, Bera and Lewenstein, Phys. Rev. Research 2, 023113 "
        "(2020)",
    ),
    MeasureDefinition(
        "work_moment",
        ("n",),
        "⟨Wⁿ⟩, where W is the difference between measurements of the battery's energy now and at "
        "the start. The first measurement erases the start's coherence between energies.",
        _work_moment,
        quanta=None,
        source="Talkner, Lutz and Hänggi, Phys. Rev. E 75, 050102 (2007)",
    ),
)
