"""The transitions of the undriven system that a bath's operator drives."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ergopulse._network.network import Bath
from ergopulse._representations.gaussian import bath_jumps as of_modes
from ergopulse._representations.gaussian.modes import Modes
from ergopulse._representations.hilbert import bath_jumps as of_levels
from ergopulse._representations.hilbert.operators import Operators
from ergopulse._representations.reductions.reduction import reduction_of
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError
from ergopulse._setup.frequencies import beat
from ergopulse._setup.setup import Setup
from ergopulse._simulation.convergence.cutoff_steps import first_cutoffs
from ergopulse._simulation.simulator import TruncatedModel

_MOST_STATES = 200


def bath_lines(setup: Setup, number: int) -> tuple[Array, Array]:
    """The frequencies for the bath of this number, and their squared matrix elements.

    In a large system they are those of the members alone.
    """
    reduction, cutoffs = reduction_of(setup.dynamics), first_cutoffs(setup)
    network, own = reduction.network, reduction.network.baths[number]
    bath: Bath = own if own.approximation == "local" else replace(own, approximation="global")
    strings = bath.operator.strings.items()
    found = [(-beat(network, string), abs(value) ** 2) for string, value in strings if string]
    with suppress(InputError):
        if reduction.is_moments:
            forms = of_modes.lines_of(network, bath, Modes(network), held=False)
            found = [(w, float(np.linalg.norm(form.linear)) ** 2) for w, form in forms]
        elif TruncatedModel(setup, cutoffs).size().states <= _MOST_STATES:
            matrix = Operators(setup.dynamics, reduction, cutoffs, 1).matrix
            parts = of_levels.lines_of(network, bath, matrix, held=False)
            found = [(w, float(abs(part).max()) ** 2) for w, part in parts]
    frequencies, strengths = np.array(found).T
    return frequencies, strengths
