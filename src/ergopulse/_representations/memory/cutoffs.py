"""The cutoffs of exact baths: the exponentials in each fit, and the depth of a hierarchy."""

import math
from collections.abc import Mapping
from dataclasses import replace

from ergopulse._baths import exponentials as fits
from ergopulse._baths.mode_prices import FULL_PRICE
from ergopulse._network.network import Network
from ergopulse._network.sectors import reachable_sectors
from ergopulse._representations.common.bath_fits import fit_effect, fit_error, fits_of, prices_of
from ergopulse._representations.common.cutoffs import Cutoff, Cutoffs

# With figures this near the truth, the change that another cutoff makes is right to a few per cent.
ROUGH = 1e-2
# At depth 1 a state is far from positive, which a search would exploit.
_FIRST_DEPTH = 2
_WHAT_TO_TRY = (
    "Try a weaker or colder bath, fewer baths or cells, a narrow peak as an oscillator with decay, "
    'or approximation = "global"; method.accuracy = 1e-8 lifts the limit on time'
)


class _OfTheBaths(Cutoff):
    is_of_the_baths = True

    def refusal(self, cutoffs: Cutoffs, change: float | None, is_last: bool, heats: int) -> str:
        if is_last:
            return (
                f"baths: a spectrum cannot be fitted: no more than {cutoffs.exponentials} "
                "exponentials help. Smooth it, or shorten the time"
            )
        moved = f", where the figures still move by {change:.1g}" if change else ""
        return (
            f"baths: the hierarchy is too large to go beyond depth {cutoffs.depth} with "
            f"{cutoffs.exponentials} exponentials{moved}. {_WHAT_TO_TRY}"
        )


class Depth(_OfTheBaths):
    name, instability = "depth", f"baths: the hierarchy is unstable. {_WHAT_TO_TRY}"

    def first(self, cutoffs: Cutoffs) -> Cutoffs:
        return replace(cutoffs, depth=_FIRST_DEPTH)

    def cuts(self, cutoffs: Cutoffs) -> bool:
        network = self.setup.network
        return cutoffs.depth < _exact_depth(network) and bool(prices_of(network, cutoffs))

    def raised(self, cutoffs: Cutoffs) -> Cutoffs:
        return replace(cutoffs, depth=cutoffs.depth + 1)


class ExponentialCount(_OfTheBaths):
    name, tested_after, usual_raises = "exponentials", Depth, 4

    def first(self, cutoffs: Cutoffs) -> Cutoffs:
        return replace(cutoffs, exponentials=fits.FEWEST)

    def cuts(self, cutoffs: Cutoffs) -> bool:
        return fit_error(self.setup.network, cutoffs) > fits.EXACT

    def raised(self, cutoffs: Cutoffs) -> Cutoffs:
        """The fewest that halve the error of every fit. Two equally bad fits would test nothing."""
        network = self.setup.network
        goals = [max(fit.error / 2, fits.EXACT) for fit in fits_of(network, cutoffs)]
        for count in range(cutoffs.exponentials + 2, fits.MOST + 1, 2):
            finer = replace(cutoffs, exponentials=count)
            pairs = zip(fits_of(network, finer), goals, strict=True)
            if all(fit.error <= goal for fit, goal in pairs):
                return finer
        return cutoffs

    def known_error(self, cutoffs: Cutoffs) -> float:
        return fit_effect(self.setup.network, cutoffs)

    def advice_at_limit(self, cutoffs: Cutoffs) -> str:
        return "No fit does much better; smooth the spectrum."


def stand_in(
    tested: Cutoff, cutoffs: Cutoffs, finer: Cutoffs, rough: Mapping[Cutoff, Cutoffs]
) -> Cutoffs:
    """The cutoffs at which to test one, with a smaller hierarchy if that will do.

    `rough` has, for some cutoffs, the first values that were found to be within ROUGH. A hierarchy
    depends on the correlation function and on its cheap modes, and not on the other exponentials.
    So the errors of the fit and of the depth add up, and can be found apart.
    """
    setup, network = tested.setup, tested.setup.network
    depth, count = Depth(setup), ExponentialCount(setup)
    if not cutoffs.depth or (cheap := _cheap(network, cutoffs)) != _cheap(network, finer):
        return cutoffs
    if tested != depth:
        cutoffs = replace(cutoffs, depth=rough.get(depth, cutoffs).depth)
    for fewer in range(fits.FEWEST, cutoffs.exponentials, 2) if tested != count else ():
        coarse = replace(cutoffs, exponentials=fewer)
        is_near = max(fit_error(network, coarse), count.known_error(coarse)) <= ROUGH
        if is_near and _cheap(network, coarse) == cheap:
            return coarse
    return cutoffs


def _cheap(network: Network, cutoffs: Cutoffs) -> list[int]:
    """The prices of the cheap modes."""
    return sorted(price for price in prices_of(network, cutoffs) if price < FULL_PRICE)


def _exact_depth(network: Network) -> float:
    """The depth that leaves nothing out, which is endless unless the baths only take excitations.

    Cold baths then hold no more than the start had, on either side of the density matrix.
    """
    environments = [bath.environment for bath in network.baths]
    if any(bath.temperature or bath.is_hermitian for bath in environments):
        return math.inf
    losses = tuple(bath.operator for bath in network.baths)
    sectors = reachable_sectors(replace(network, baths=(), jumps=(*network.jumps, *losses)))
    return math.inf if sectors is None else 2 * sectors.highest
