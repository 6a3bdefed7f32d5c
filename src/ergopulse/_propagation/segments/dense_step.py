"""A long idle stage as one exponential, with its gradient.

Al-Mohy and Higham, SIAM J. Matrix Anal. Appl. 30, 1639 (2009), compute the derivative.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm_frechet

from ergopulse._propagation.liouvillian.constant_runs import (
    change_in_a_step,
    may_be_dense,
    states_of_run,
)
from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._runtime.arrays import Array, StateGoal

# A derivative of a dense exponential takes about so many times as long as the exponential.
_FRECHET, _LARGEST_FRECHET = 10, 600


class DenseStep(NamedTuple):
    """One long step of a small system. Unless it `has_slopes`, no unknown acts in it."""

    system: LinearSystem
    width: float
    has_slopes: bool

    @property
    def pays(self) -> bool:
        phase = self.width * float(self.system.norms[0])
        if self.has_slopes and self.system.size > _LARGEST_FRECHET:
            return False
        return may_be_dense(self.system, phase / _FRECHET if self.has_slopes else 10 * phase, 1)

    def final_state(self, pulse: Array, start: Array | None = None) -> Array:
        state = self.system.start if start is None else start
        return next(states_of_run(self.system, pulse[0], self.width, 1, state, 1))[1]

    def pull_back(self, pulse: Array, goal: StateGoal, first: Array) -> tuple[float, Array, Array]:
        value, costate = goal(self.final_state(pulse, first))
        drift, *terms = self.system.generators
        if not self.has_slopes:
            change = change_in_a_step(self.system, pulse[0], self.width)
            return value, np.zeros(pulse.shape), costate + change @ costate
        generator = sum((c * term for c, term in zip(pulse[0], terms, strict=True)), drift)
        # ⟨λ, L(A, E) x⟩ = ⟨L(Aᵀ, λxᵀ), E⟩ for the derivative L of the exponential, and any E.
        back, paired = expm_frechet(self.width * generator.T.toarray(), np.outer(costate, first))
        slopes = [self.width * term.multiply(paired).sum() for term in terms]
        return value, np.array([slopes]), back @ costate
