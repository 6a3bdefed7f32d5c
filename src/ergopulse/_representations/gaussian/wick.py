"""The mean of any polynomial in the ladder operators of a Gaussian state, by Wick's theorem.

A product in normal order has the mean of complex Gaussian variables whose covariance is that of the
state less the vacuum's. Isserlis's recursion takes out one variable at a time.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from ergopulse._network.measures import Subsystem
from ergopulse._network.operator_strings import Operator, OperatorString
from ergopulse._network.subsystems import cut
from ergopulse._representations.gaussian.measures import State, mode_sets_of
from ergopulse._representations.gaussian.mode_views import ModeSet
from ergopulse._runtime.arrays import Array

# How often a product has each variable.
_Powers = tuple[int, ...]


class PolynomialMean:
    def __init__(self, whole: State, operator: Operator) -> None:
        self._whole, network = whole, whole.network
        self._constant = complex(operator.strings.get((), 0)).real
        self._terms = [
            (value * network.multiplicity(string), *self._on_members(string))
            for string, value in operator.strings.items()
            if string
        ]

    def _on_members(self, string: OperatorString) -> tuple[ModeSet, Array, _Powers]:
        """A member for each factor, the map from their x and p to b† and b, and the powers."""
        network, owners = self._whole.network, [k for k, _ in string]
        places = [(network.groups[k].places[owners[:n].count(k)],) for n, k in enumerate(owners)]
        members = mode_sets_of(
            self._whole.modes, network, cut(network, [Subsystem("", tuple(places))])
        )
        ladders = np.kron(np.array([[1, -1j], [1, 1j]]) / 2**0.5, np.eye(len(string)))
        return (
            members[0],
            ladders,
            (*(one.up for _, one in string), *(one.down for _, one in string)),
        )

    def values(self, states: Array) -> Array:
        moments, total = self._whole.moments(states), np.full(len(states), self._constant)
        for value, members, ladders, powers in self._terms:
            total += (value * _means_of_products(ladders, *members.moments(*moments))(powers)).real
        return total

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        moments = self._whole.moments(state)
        by_means, by_covariance = map(np.zeros_like, moments)
        for value, members, ladders, powers in self._terms:
            mean = _means_of_products(ladders, *members.moments(*moments))
            first, second = np.zeros(len(powers), complex), np.zeros((len(powers),) * 2, complex)
            for i in np.flatnonzero(powers).tolist():
                first[i] = powers[i] * mean(fewer := _without(powers, i))
                for j in np.flatnonzero(fewer).tolist():
                    second[i, j] = powers[i] * fewer[j] * mean(_without(fewer, j)) / 2
            by_means += (value * first @ ladders).real @ members.select
            by_covariance += members.pulled_back((value * ladders.T @ second @ ladders).real)
        costate = self._whole.costate(by_means, by_covariance, state)
        return float(self.values(state[None])[0]), costate


def _means_of_products(
    ladders: Array, means: Array, covariance: Array
) -> Callable[[_Powers], Array]:
    centres = means @ ladders.T
    spread = ladders @ (covariance - np.eye(len(ladders)) / 2) @ ladders.T

    @cache
    def mean(powers: _Powers) -> Array:
        if not any(powers):
            return np.ones(centres.shape[:-1])
        fewer = _without(powers, i := int(np.flatnonzero(powers)[0]))
        pairs = (n * spread[..., i, j] * mean(_without(fewer, j)) for j, n in enumerate(fewer) if n)
        return sum(pairs, centres[..., i] * mean(fewer))

    return mean


def _without(powers: _Powers, variable: int) -> _Powers:
    return *powers[:variable], powers[variable] - 1, *powers[variable + 1 :]
