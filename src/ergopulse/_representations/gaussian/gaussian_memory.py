"""Oscillators on exact baths, whose state stays Gaussian.

For coupling operators A_α = q_αᵀr + c_α, the hierarchy (HEOM) holds the moments of one
variable y_j for each of the baths' modes. They obey linear equations together with r:

    dr/dt = … + Σ_αj Ω q_α u_αj y_j,    dy/dt = M y + 2 Σ_α w_α A_α,

and the covariance of r and y_j gains Σ_α Ω q_α v_αj. So the first two moments close, with no depth.
This is the quantum Langevin equation (Ford, Lewis and O'Connell, Phys. Rev. A 37, 4419 (1988)).
"""

import numpy as np
from scipy import sparse

from ergopulse._network.network import Network
from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._representations.common.observable import Observable
from ergopulse._representations.common.sparse_matrices import (
    from_entries,
    from_parts,
    identity,
    kron,
)
from ergopulse._representations.gaussian.gaussian_state import Gaussian
from ergopulse._representations.memory.bath_modes import BathModes
from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._setup.setup import Dynamics


class GaussianWithMemory(Gaussian):
    """A `Gaussian`'s state vector, followed by the moments that involve y."""

    name, _is_plain = "gaussian with memory", False

    def __init__(self, dynamics: Dynamics, network: Network, modes: BathModes) -> None:
        self._bath_modes = modes
        super().__init__(dynamics, network)

    def _whole_system(self, system: LinearSystem) -> LinearSystem:
        modes, means, first = self._bath_modes, self.means, system.size
        count, r, y = means + len(modes.drift), slice(means), slice(means, None)
        self._means_at = np.append(1 + np.arange(means), first + np.arange(count - means))
        self._pairs = rows, columns = np.triu_indices(count)
        places = np.zeros((count, count), dtype=int)
        places[r, r] = 1 + means + self._place
        is_new = columns >= means
        places[rows[is_new], columns[is_new]] = first + count - means + np.arange(is_new.sum())
        self._pairs_at = np.maximum(places, places.T)
        self._length = int(places.max()) + 1

        forms = [self.modes.form(operator) for operator in modes.operators]
        linear = np.array([form.linear.real for form in forms])
        constants = np.array([complex(form.constant).real for form in forms])
        pushes, terms = self._omega @ linear.T, []
        for generator in system.generators:
            flow, force, diffusion = np.zeros((count, count)), np.zeros(count), 0.0 * places
            flow[r, r] = generator[1 : 1 + means, 1 : 1 + means].toarray()
            force[r], diffusion[r, r] = self.moments(generator[:, [0]].toarray()[:, 0])
            terms.append((flow, force, diffusion))
        flow, force, diffusion = terms[0]
        flow[r, y], flow[y, y] = pushes @ modes.outputs, modes.drift
        flow[y, r], force[y] = 2 * modes.response.T @ linear, 2 * constants @ modes.response
        pull = np.linalg.norm(flow[r, y], 2) * np.linalg.norm(flow[y, r], 2)
        self._fastest_swing = system.norms[0] + 2 * (modes.oscillation + pull**0.5)
        diffusion[r, y] = pushes @ modes.noise
        self.bath_coupling = self._coupling(linear.T @ modes.outputs, constants @ modes.outputs)
        start = np.pad(system.start, (0, self._length - first))
        return LinearSystem(tuple(self._generator(*term) for term in terms), start)

    def _kick(self, quadratic: Array, linear: Array) -> Sparse:
        more = 0, len(self._bath_modes.drift)
        flow = np.pad(self._omega @ quadratic, more)
        return self._generator(flow, np.pad(self._omega @ linear, more), 0 * flow)

    def _moments_of(self, flags: Array) -> Array:
        flags, extended = (
            np.append(flags, np.ones(len(self._bath_modes.drift))),
            np.ones(self._length),
        )
        extended[self._means_at], extended[self._pairs_at] = flags, np.outer(flags, flags)
        return extended

    def _generator(self, flow: Array, force: Array, diffusion: Array) -> Sparse:
        """Only the upper triangle of the `diffusion` is read."""
        count, (rows, columns), shape = len(flow), self._pairs, (self._length,) * 2
        matrix, same = sparse.csr_array(flow), identity(count)
        both = (kron(matrix, same) + kron(same, matrix))[rows * count + columns].tocoo()
        means, pairs = matrix.tocoo(), self._pairs_at[rows, columns]
        parts = [
            (self._means_at[means.row], self._means_at[means.col], means.data),
            (pairs[both.row], self._pairs_at.ravel()[both.col], both.data),
            (self._means_at, 0 * self._means_at, force),
            (pairs, 0 * pairs, diffusion[rows, columns]),
        ]
        return from_parts(parts, shape)

    def _coupling(self, products: Array, constants: Array) -> Observable:
        """The mean of rᵀ · products · y + constants · y."""
        means, linear = self.means, np.zeros(self._length)
        linear[self._pairs_at[:means, means:]], linear[self._means_at[means:]] = products, constants
        rows, columns = np.nonzero(products)
        places = self._means_at[rows], self._means_at[means + columns]
        half = from_entries(*places, products[rows, columns] / 2, (self._length,) * 2)
        return Observable(linear, half + half.T)
