"""The transitions of the undriven system that a bath's operator drives."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ergopulse._representations.factory import first_cutoffs, kind_of
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError
from ergopulse._setup.frequencies import beat
from ergopulse._setup.setup import Setup


def bath_lines(setup: Setup, number: int) -> tuple[Array, Array]:
    """The frequencies for the bath of this number, and their squared matrix elements.

    In a large system they are those of the members alone.
    """
    kind, cutoffs = kind_of(setup.dynamics), first_cutoffs(setup)
    if (bath := kind.network.baths[number]).approximation != "local":
        bath = replace(bath, approximation="global")
    strings = bath.operator.strings.items()
    lines = [(-beat(kind.network, string), abs(value) ** 2) for string, value in strings if string]
    with suppress(InputError):
        lines = kind.bath_lines(bath, cutoffs) or lines
    frequencies, strengths = np.array(lines).T
    return frequencies, strengths
