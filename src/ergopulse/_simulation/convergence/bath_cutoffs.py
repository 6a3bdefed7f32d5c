"""How good the fits of a network's exact baths are, and how many exponentials come next."""

import math
from dataclasses import replace

from ergopulse._baths import exponentials as fits
from ergopulse._baths.mode_prices import FULL_PRICE
from ergopulse._network.network import Network
from ergopulse._network.sectors import reachable_sectors
from ergopulse._representations.common.bath_fits import effect_of_the_fits, fits_of, prices_of
from ergopulse._representations.common.cutoffs import Cutoffs

OF_THE_BATHS = ("exponentials", "depth")
# With figures this near the truth, the change that another cutoff makes is right to a few per cent.
ROUGH = 1e-2


def fit_error(network: Network, cutoffs: Cutoffs) -> float:
    """The largest relative error in the correlation function of an exact bath."""
    return max((fit.error for fit in fits_of(network, cutoffs)), default=0)


def most_exponentials(network: Network, cutoffs: Cutoffs) -> int:
    """A spectrum such as a Lorentzian needs fewer than the cutoff allows."""
    return max(fit.modes for fit in fits_of(network, cutoffs))


def more_exponentials(network: Network, cutoffs: Cutoffs) -> int:
    """The fewest that halve the error of every fit. Two equally bad fits would test nothing."""
    goals = [max(fit.error / 2, fits.EXACT) for fit in fits_of(network, cutoffs)]
    for count in range(cutoffs.exponentials + 2, fits.MOST + 1, 2):
        finer = fits_of(network, replace(cutoffs, exponentials=count))
        if all(fit.error <= goal for fit, goal in zip(finer, goals, strict=True)):
            return count
    return cutoffs.exponentials


def rough_cutoffs(network: Network, cutoffs: Cutoffs, tested: str, depth: float) -> Cutoffs:
    """Cheaper cutoffs at which to test that of one kind. The `depth` is known to be rough enough.

    A hierarchy depends on the correlation function and on its cheap modes, and not on the other
    exponentials. So the errors of the fit and of the depth add up, and can be found apart.
    """
    rough = cutoffs
    if tested != "depth":
        rough = replace(rough, depth=int(min(depth, cutoffs.depth)))
    for count in range(fits.FEWEST, cutoffs.exponentials, 2) if tested != "exponentials" else ():
        fewer = replace(rough, exponentials=count)
        is_near = max(fit_error(network, fewer), effect_of_the_fits(network, fewer)) <= ROUGH
        if is_near and cheap_prices(network, fewer) == cheap_prices(network, cutoffs):
            return fewer
    return rough


def cheap_prices(network: Network, cutoffs: Cutoffs) -> list[int]:
    return sorted(price for price in prices_of(network, cutoffs) if price < FULL_PRICE)


def exact_depth(network: Network) -> float:
    """The depth that leaves nothing out, which is endless unless the baths only take excitations.

    Cold baths then hold no more than the start had, on either side of the density matrix.
    """
    environments = [bath.environment for bath in network.baths]
    if any(bath.temperature or bath.is_hermitian for bath in environments):
        return math.inf
    losses = tuple(bath.operator for bath in network.baths)
    sectors = reachable_sectors(replace(network, baths=(), jumps=(*network.jumps, *losses)))
    return math.inf if sectors is None else 2 * sectors.highest
