"""The damped modes of all of a network's exact baths, in one list."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator
from ergopulse._representations.common.bath_fits import fit_of, prices_of
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._runtime.arrays import Array


class BathModes(NamedTuple):
    """The fits as `Exponentials` has them, with a row for each of the Hermitian `operators`, and
    the `prices` of `mode_prices.py`."""

    operators: list[Operator]
    drift: Array
    outputs: Array
    noise: Array
    response: Array
    prices: tuple[int, ...]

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
        fits.append(fit)
    names = "drift", "outputs", "noise", "response"
    tables = {name: np.array(block_diag(*(getattr(fit, name) for fit in fits))) for name in names}
    return BathModes(operators, **tables, prices=prices_of(network, cutoffs))
