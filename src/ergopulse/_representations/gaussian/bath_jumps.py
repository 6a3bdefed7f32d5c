"""The jumps of the baths that have a Lindblad equation, between normal modes."""

from collections.abc import Iterator

import numpy as np

from ergopulse._network.network import Bath, Network
from ergopulse._network.operator_strings import Operator
from ergopulse._representations.common import secular
from ergopulse._representations.gaussian.modes import Form, Modes
from ergopulse._representations.gaussian.symplectic import symplectic_form
from ergopulse._runtime.errors import InputError


def bath_jumps(network: Network, modes: Modes, switch: Operator | None = None) -> Iterator[Form]:
    for bath in network.baths:
        if bath.approximation == "none":
            yield modes.form(secular.white_rate(bath) ** 0.5 * bath.operator)
            continue
        for frequency, line in lines_of(network, bath, modes, switch):
            for size, is_up in secular.amplitudes(bath, frequency):
                jump = size * np.append(line.linear, line.constant)
                jump = jump.conj() if is_up else jump
                yield Form(line.quadratic, jump[:-1], jump[-1])


def lines_of(
    network: Network, bath: Bath, modes: Modes, switch: Operator | None = None
) -> Iterator[tuple[float, Form]]:
    """Each frequency ω of the bath's operator, with L(ω).

    With h = RRᵀ, the vector Rᵀ(r − r₀) turns under the antisymmetric RᵀΩR, about the minimum r₀.
    """
    energy = modes.form(secular.reference_hamiltonian(network, bath, switch))
    try:
        root = np.linalg.cholesky(energy.quadratic.real)
    except np.linalg.LinAlgError:
        raise InputError(
            f"{bath.environment.key}: the oscillators' energy has no minimum, so they have no "
            'eigenstates for a Lindblad equation; use approximation = "none"'
        ) from None
    frequencies, axes = np.linalg.eigh(1j * root.T @ symplectic_form(modes.count) @ root)
    shares = np.linalg.solve(root, modes.form(bath.operator).linear) @ axes
    minimum = -np.linalg.solve(energy.quadratic.real, energy.linear.real)
    for frequency, line in secular.transitions(frequencies, frequencies[-1]):
        if np.abs(shares[line]).max() > 1e-13 * np.abs(shares).max():
            linear = root @ (axes[:, line].conj() @ shares[line])
            yield frequency, Form(0 * energy.quadratic, linear, -linear @ minimum)
