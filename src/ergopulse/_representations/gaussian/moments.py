"""Oscillators whose moments close though their state is not Gaussian, as under dephasing.

Such noise turns the means into spread, so the equations are linear only in the raw second moments
Σ + rrᵀ, which take the covariance's place in the vector. A Hermitian jump L acts as ½ G², where G
is the flow that L would cause as a Hamiltonian.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ergopulse._figures.capabilities import ONLY_MOMENTS, Figure, Unavailable
from ergopulse._representations.common.observable import Observable
from ergopulse._representations.common.sparse_matrices import identity
from ergopulse._representations.gaussian.formulas import is_mixed
from ergopulse._representations.gaussian.gaussian_state import Gaussian
from ergopulse._representations.gaussian.ket_moments import ket_moments
from ergopulse._representations.gaussian.modes import Form
from ergopulse._runtime.arrays import Array, Sparse


class Moments(Gaussian):
    """The means and raw second moments, from which the ergotropy is only bounded from below."""

    name, _is_plain = "moments", False

    def own_figure(self, name: str) -> Figure | None:
        if name == "fidelity":
            raise Unavailable(ONLY_MOMENTS)
        return super().own_figure(name) if name in self.views else None

    def is_lower_bound(self, state: Array) -> bool:
        return is_mixed(self._whole, *self.moments(state))

    def moments(self, states: Array) -> tuple[Array, Array]:
        means, raw = super().moments(states)
        return means, raw - means[..., None] * means[..., None, :]

    def costate(self, by_means: Array, by_covariance: Array, state: Array | None = None) -> Array:
        assert state is not None
        return super().costate(by_means - 2 * by_covariance @ self.moments(state)[0], by_covariance)

    def _bath(self, jumps: Sequence[Form], column: int) -> Sparse:
        noise = super()._bath(jumps, column)
        for jump in jumps:
            if jump.quadratic.any():
                noise = noise + self._dissipator(jump)
        return noise

    def _dissipator(self, jump: Form) -> Sparse:
        if not jump.quadratic.any():
            return super()._dissipator(jump)
        flow = self._flow(jump.quadratic.real, jump.linear.real)
        return flow @ flow / 2

    def _flow(self, quadratic: Array, linear: Array) -> Sparse:
        push = sparse.csr_array((self._omega @ linear)[:, None])
        feeding = self._both_sides(push, identity(self.means)).tocoo()
        size = 1 + self.means + feeding.shape[0]
        places = (feeding.row + 1 + self.means, feeding.col + 1)
        fed = sparse.csr_array((feeding.data, places), shape=(size, size))
        return super()._flow(quadratic, linear) + fed

    def _observable(self, form: Form) -> Observable:
        return Observable(super()._observable(form).linear)

    def _start(self) -> Array:
        means, covariance = Gaussian.moments(self, super()._start())
        shift, spread = ket_moments(self.network)
        means, covariance = means + shift, covariance + spread
        return self.vector(1, means, covariance + np.outer(means, means))
