"""The damped modes of all of a network's exact baths, in one list."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator
from ergopulse._representations.common.bath_fits import effect_of_the_fits, fit_of, prices_of
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._runtime.arrays import Array


class BathModes(NamedTuple):
    """As `Exponentials`, with a row for each of the Hermitian `operators`.

    `prices` are as in `mode_prices.py`, and the fits' errors move a figure by about `doubt`.
    """

    operators: list[Operator]
    drift: Array
    outputs: Array
    noise: Array
    response: Array
    prices: tuple[int, ...]
    doubt: float

    @property
    def oscillation(self) -> float:
        """The highest frequency of a mode that outlives a radian of it."""
        dampings = -np.diag(self.drift)
        frequencies = np.abs(self.drift).sum(1) - dampings
        return float(frequencies[frequencies > dampings].max(initial=0))


def bath_modes(network: Network, cutoffs: Cutoffs, carrier: float) -> BathModes:
    """The modes in the frame that rotates at the `carrier`."""
    operators, fits = [], []
    for bath in network.exact_baths:
        operator, adjoint, fit = bath.operator, bath.operator.adjoint(), fit_of(bath, cutoffs)
        if bath.environment.is_hermitian:
            operators.append(operator)
        else:
            operators += [0.5 * (operator + adjoint), -0.5j * (operator - adjoint)]
            fit = fit.in_a_frame(-carrier * network.rotating_charge(next(iter(operator.strings))))
        fits.append((fit.drift, fit.outputs, fit.noise, fit.response))
    drift, outputs, noise, response = (
        np.array(block_diag(*tables)) for tables in zip(*fits, strict=True)
    )
    prices, doubt = prices_of(network, cutoffs), effect_of_the_fits(network, cutoffs)
    return BathModes(operators, drift, outputs, noise, response, prices, doubt)
