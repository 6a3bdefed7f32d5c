"""How well the cutoffs must converge: for figures that are reported, or for a search."""

import math
from dataclasses import dataclass

from ergopulse._setup.setup import Setup
from ergopulse._simulation.simulator import REPLAY_ERROR

CONVERGED = 1e-9
# A cutoff that moves a figure by more than this draws a warning, or a new optimisation.
SIGNIFICANT = 1e-4
_USUAL_ACCURACY, _ALWAYS_AFFORDABLE = 1e-5, 0.5


def lenience(setup: Setup) -> float:
    """How many times less than the usual accuracy the user asks for."""
    return max(setup.accuracy / _USUAL_ACCURACY, 1.0)


@dataclass(frozen=True, kw_only=True)
class _Target:
    """Converge to `tolerance` while one exact propagation takes at most `seconds`.

    Past that time a looser tolerance applies, and the density matrix may be cut to a low rank.
    With `hold`, the propagation goes on through the problem's hold.
    """

    tolerance: float
    seconds: float
    hold: bool = False

    @property
    def error(self) -> float:
        """The bound on the propagator's error in a quick reading."""
        return max(REPLAY_ERROR, 1e-4 * self.tolerance)

    def affordable_seconds(self, setup: Setup) -> float:
        """A user who asks for less than the usual accuracy wants to wait less."""
        if math.isinf(self.seconds):
            return math.inf
        return max(self.seconds / lenience(setup), min(self.seconds, _ALWAYS_AFFORDABLE))


@dataclass(frozen=True, kw_only=True)
class ReportTarget(_Target):
    """For all figures and curves. The looser tolerance is `slack` times that of the setup.

    A reading `in_detail` has the peaks and the flows of energy, and takes several propagations.
    """

    tolerance: float = CONVERGED
    seconds: float = 20.0
    slack: float = 1.0
    in_detail: bool = True

    def loose_tolerance(self, setup: Setup) -> float:
        return max(self.slack * setup.accuracy / 5, self.tolerance)

    def insists(self, setup: Setup) -> bool:
        """Whether the user asked for an exact replay, however long it takes."""
        return setup.accuracy <= 10 * CONVERGED


@dataclass(frozen=True, kw_only=True)
class SearchTarget(_Target):
    """For the final value of one `figure`. The looser tolerance is `fallback`.

    Krotov's method needs the generator `stored`, whatever its size.
    """

    fallback: float
    figure: str = "ergotropy"
    stored: bool = False

    def loose_tolerance(self, setup: Setup) -> float:
        return max(self.fallback, 3 * setup.accuracy)

    def insists(self, setup: Setup) -> bool:
        return False


Target = ReportTarget | SearchTarget
