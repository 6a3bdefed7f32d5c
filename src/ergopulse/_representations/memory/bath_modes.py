"""The damped modes of all of a network's exact baths, in one list."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ergopulse._baths.exponentials import effect_of_the_error, exponentials
from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator
from ergopulse._runtime.arrays import Array


class BathModes(NamedTuple):
    """As `Exponentials`, with a row for each of the Hermitian `operators`.

    `doubt` is about how far the fits' errors move a figure.
    """

    operators: list[Operator]
    drift: Array
    outputs: Array
    noise: Array
    response: Array
    doubt: float


def bath_modes(network: Network, count: int, carrier: float) -> BathModes:
    """With so many exponentials for each bath, in the frame that rotates at the `carrier`."""
    operators, fits, doubt = [], [], 0.0
    for bath in network.exact_baths:
        own, adjoint = bath.operator, bath.operator.adjoint()
        fit = exponentials(bath.environment, count)
        if bath.environment.is_hermitian:
            operators.append(own)
        else:
            operators += [0.5 * (own + adjoint), -0.5j * (own - adjoint)]
            fit = fit.in_a_frame(-carrier * network.rotating_charge(next(iter(own.strings))))
        fits.append(fit[:4])
        doubt += effect_of_the_error(bath.environment, count) * own.largest**2
    drift, outputs, noise, response = (
        np.array(block_diag(*own)) for own in zip(*fits, strict=True)
    )
    return BathModes(operators, drift, outputs, noise, response, doubt)
