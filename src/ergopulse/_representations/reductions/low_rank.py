"""The cutoffs of a density matrix that is compressed to a few kets."""

from dataclasses import replace

import numpy as np

from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.common.cost import precession_rate
from ergopulse._representations.common.cutoffs import Cutoff, Cutoffs
from ergopulse._setup.setup import Setup

FIRST_RANK, SPLITTINGS_AT_FIRST = 4, 100


def first_splitting(setup: Setup, pulse: Pulse) -> float:
    widest = float(np.diff(pulse.edges).max())
    if setup.shapes or setup.is_filtered or setup.smooth_formulas:
        widest = min(widest, pulse.duration / setup.steps)
    # Over much more than a radian, two wrong splittings might agree by chance.
    radian = 1 / max(precession_rate(setup), 1e-300)
    return min(widest, pulse.duration / SPLITTINGS_AT_FIRST, radian) * (1 + 1e-9)


class Rank(Cutoff):
    name, words, compresses, steepest_fall = "rank", "rank {value}", True, 30.0

    def cuts(self, cutoffs: Cutoffs) -> bool:
        return bool(cutoffs.rank)

    def raised(self, cutoffs: Cutoffs) -> Cutoffs:
        return replace(cutoffs, rank=2 * self.value(cutoffs))


class Splitting(Cutoff):
    """The time between dissipative steps. Its error is of second order, so halving it leaves a
    third of the change."""

    name, compresses, fall = "splitting", True, 4.0

    def cuts(self, cutoffs: Cutoffs) -> bool:
        return bool(cutoffs.rank) and not self.setup.network.is_closed

    def raised(self, cutoffs: Cutoffs) -> Cutoffs:
        return replace(cutoffs, splitting=cutoffs.splitting / 2)

    def raised_for(self, cutoffs: Cutoffs, pulse: Pulse) -> Cutoffs:
        """The splitting cuts only the longest steps, and the error may lie in the short ones."""
        widths = np.diff(pulse.edges)
        if widths.min() < 0.75 * widths.max():
            cutoffs = replace(cutoffs, halvings=cutoffs.halvings + 1)
        return self.raised(cutoffs)
