"""When oscillators are followed by their means and covariances, and what that costs."""

from functools import cached_property
from typing import Self

import numpy as np

from ergopulse._network.degrees import degree, moments_close, site_jumps
from ergopulse._network.groups import split
from ergopulse._network.network import Bath
from ergopulse._representations.common import cost
from ergopulse._representations.common.bath_fits import prices_of
from ergopulse._representations.common.cutoffs import Cutoff, Cutoffs
from ergopulse._representations.common.kind import Kind
from ergopulse._representations.common.representation import Representation
from ergopulse._representations.gaussian.bath_jumps import lines_of
from ergopulse._representations.gaussian.gaussian_memory import GaussianWithMemory
from ergopulse._representations.gaussian.gaussian_state import Gaussian
from ergopulse._representations.gaussian.modes import Modes
from ergopulse._representations.gaussian.moments import Moments
from ergopulse._representations.memory.bath_modes import bath_modes
from ergopulse._representations.memory.cutoffs import ExponentialCount
from ergopulse._setup.setup import Dynamics, Setup

_GAUSSIAN_STARTS = {"ground", "thermal", "coherent", "squeezed", "lowest", "gibbs"}


class GaussianKind(Kind):
    name, has_linear_response = "gaussian", True
    unknowns = "the means and covariances of the Gaussian state"

    @classmethod
    def of(cls, dynamics: Dynamics) -> Self | None:
        network = dynamics.network
        starts = {group.site.start.kind for group in network.groups}
        if not (moments_close(network) and starts <= _GAUSSIAN_STARTS):
            return None
        if any(degree(jump) > 1 for jump in (*network.jumps, *site_jumps(network))):
            return None
        why = "all parts are oscillators, with quadratic terms, linear jumps and a Gaussian start"
        # A target or a joint ground state is stated for the members, not for their sums.
        is_apart = dynamics.target is not None or "lowest" in starts
        return cls(dynamics, split(network) if is_apart else network, why)

    def cutoffs(self, setup: Setup) -> list[Cutoff]:
        of_the_baths = [ExponentialCount(setup)] if self.network.exact_baths else []
        return [*of_the_baths, *super().cutoffs(setup)]

    def size(self, cutoffs: Cutoffs, stored: bool) -> cost.Size:
        modes = sum(min(group.count, 2) for group in self.network.groups)
        modes += (len(prices_of(self.network, cutoffs)) + 1) // 2
        coordinates = (2 * modes + 1) * (modes + 1)
        return cost.Size(coordinates, coordinates * (8 * self._entries / modes + 10), True)

    def build(self, cutoffs: Cutoffs, stored: bool, alike: Representation | None) -> Gaussian:
        if not self.network.exact_baths:
            return Gaussian(self.dynamics, self.network)
        modes = bath_modes(self.network, cutoffs, self.dynamics.carrier)
        return GaussianWithMemory(self.dynamics, self.network, modes)

    def bath_lines(self, bath: Bath, cutoffs: Cutoffs) -> list[tuple[float, float]]:
        lines = lines_of(self.network, bath, Modes(self.network))
        return [(frequency, float(np.linalg.norm(form.linear)) ** 2) for frequency, form in lines]

    @cached_property
    def _entries(self) -> float:
        return cost.entries_in_a_row(self.network)


class MomentKind(GaussianKind):
    name, is_exact, has_linear_response = "moments", False, False
    unknowns = "the first and second moments of the state, which is not Gaussian"
    caveat = (
        "is a lower bound: the state is not Gaussian, so only its moments were followed. The "
        "energy is exact. With fewer quanta, the whole state is followed."
    )

    @classmethod
    def of(cls, dynamics: Dynamics) -> Self | None:
        network = dynamics.network
        if not moments_close(network) or network.baths or network.repeats or network.signed_terms:
            return None
        if network.reset_groups:  # only a covariance loses its correlations by zeros
            return None
        if network.formulas.measures or any(degree(term) > 2 for _, term in network.expectations):
            return None
        has_levels = all(group.site.levels for group in network.groups)
        if dynamics.representation == "auto" and (has_levels or GaussianKind.of(dynamics)):
            return None
        reason = "the oscillators' moments close, and their Fock space would be too large"
        return cls(dynamics, split(network), reason)

    def build(self, cutoffs: Cutoffs, stored: bool, alike: Representation | None) -> Moments:
        return Moments(self.dynamics, self.network)
