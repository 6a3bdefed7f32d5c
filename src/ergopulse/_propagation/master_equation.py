"""A Lindblad equation, kept as its operators on kets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ergopulse._propagation.eigenvalue_bound import spectral_radius_bound
from ergopulse._runtime.arrays import Array, Sparse


@dataclass(frozen=True)
class MasterEquation:
    """The Lindblad equation dρ/dt = −i[H, ρ] + Σ (LρL† − ½{L†L, ρ}), summed over the `jumps` L.

    H is hamiltonians[0] + Σ ε_k hamiltonians[k + 1], and ρ starts as Σ |row⟩⟨row| over the rows of
    `start`.
    """

    hamiltonians: tuple[Sparse, ...]
    jumps: tuple[Sparse, ...]
    start: Array

    @property
    def size(self) -> int:
        return self.start.shape[1]

    @cached_property
    def spectra(self) -> Array:
        """A row for each Hamiltonian, with bounds from below and above on its eigenvalues."""
        return np.array([_spectrum(hamiltonian) for hamiltonian in self.hamiltonians])

    @cached_property
    def loss(self) -> Sparse:
        """The sum Σ L†L over the jumps."""
        nothing = sparse.csr_array((self.size, self.size))
        return sparse.csr_array(sum((jump.conj().T @ jump for jump in self.jumps), nothing))

    @cached_property
    def rates(self) -> Array:
        """An upper bound on each jump's ‖L†L‖."""
        return np.array([_spectrum(jump.conj().T @ jump)[1] for jump in self.jumps])


def _spectrum(hermitian: Sparse) -> tuple[float, float]:
    diagonal, magnitude = hermitian.diagonal().real, abs(hermitian)
    lowest, highest = (_top(sign * diagonal, magnitude, abs(diagonal)) for sign in (-1, 1))
    return -lowest, highest


def _top(diagonal: Array, magnitude: Sparse, replaced: Array) -> float:
    """A bound on the eigenvalues of `magnitude` with `diagonal` in place of its own."""
    shift = diagonal.min()  # leaves no entry negative
    correction = diagonal - shift - replaced
    bound = spectral_radius_bound(lambda v: magnitude @ v + correction * v, len(diagonal), 12)
    return float(bound + shift)
