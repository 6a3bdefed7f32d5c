"""How well the cutoffs must converge: for figures that are reported, or for a search."""

from dataclasses import dataclass

from ergopulse._setup.setup import Setup
from ergopulse._simulation import effort
from ergopulse._simulation.simulator import REPLAY_ERROR

CONVERGED = 1e-9
# A cutoff that moves a figure by more than this draws a warning, or a new optimisation.
SIGNIFICANT = 1e-4


@dataclass(frozen=True, kw_only=True)
class Target:
    """Converge to `tolerance` while one exact propagation takes at most `seconds`.

    Past that time a looser tolerance applies, `slack` times the setup's, and the density matrix may
    be cut to a low rank. With `hold`, the propagation goes on through the problem's hold. A
    reading `in_detail` has the peaks and the flows of energy, and takes several propagations.
    All figures and curves count, unless a search names the one `figure` whose final value does.
    Curves have at most so many `samples`.
    Krotov's method needs the generator `stored`, whatever its size.
    """

    tolerance: float = CONVERGED
    seconds: float = effort.EXACT
    slack: float = 1.0
    hold: bool = False
    in_detail: bool = True
    figure: str | None = None
    stored: bool = False
    samples: int = 10**9

    def loose_tolerance(self, setup: Setup) -> float:
        return max(self.slack * setup.accuracy / 5, self.tolerance)

    @property
    def error(self) -> float:
        """The bound on the propagator's error in a quick reading."""
        return max(REPLAY_ERROR, 1e-4 * self.tolerance)


@dataclass(frozen=True, kw_only=True)
class SearchTarget(Target):
    """The target of a search, whose looser tolerance is `fallback`."""

    fallback: float
    figure: str = "ergotropy"

    def loose_tolerance(self, setup: Setup) -> float:
        return max(self.fallback, 3 * setup.accuracy)
