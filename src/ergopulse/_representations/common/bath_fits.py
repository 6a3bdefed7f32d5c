"""The fits of a network's exact baths, at given cutoffs."""

from ergopulse._baths.exponentials import Exponentials, exponentials
from ergopulse._baths.mode_prices import FULL_PRICE, mode_prices
from ergopulse._network.network import Bath, Network
from ergopulse._representations.common.cutoffs import Cutoffs


def fit_of(bath: Bath, cutoffs: Cutoffs) -> Exponentials:
    return exponentials(bath.environment.driven(cutoffs.spread), cutoffs.exponentials)


def fits_of(network: Network, cutoffs: Cutoffs) -> list[Exponentials]:
    return [fit_of(bath, cutoffs) for bath in network.exact_baths] if cutoffs.exponentials else []


def fit_error(network: Network, cutoffs: Cutoffs) -> float:
    """The largest relative error in the correlation function of an exact bath."""
    return max((fit.error for fit in fits_of(network, cutoffs)), default=0)


def most_exponentials(network: Network, cutoffs: Cutoffs) -> int:
    """The exponentials in the largest fit. A Lorentzian needs fewer than the cutoff allows."""
    return max(fit.modes for fit in fits_of(network, cutoffs))


def fastest_mode(network: Network, cutoffs: Cutoffs) -> float:
    return max((fit.fastest for fit in fits_of(network, cutoffs)), default=0)


def prices_of(network: Network, cutoffs: Cutoffs) -> tuple[int, ...]:
    """The prices of all the baths' modes, in the order of the fits."""
    count, baths = cutoffs.exponentials, network.exact_baths if cutoffs.exponentials else ()
    return sum((mode_prices(bath.environment.driven(cutoffs.spread), count) for bath in baths), ())


def most_quanta(network: Network, cutoffs: Cutoffs) -> int:
    """The most that the hierarchy holds, which is in its cheapest mode."""
    return cutoffs.depth * FULL_PRICE // min(prices_of(network, cutoffs), default=FULL_PRICE)


def fit_effect(network: Network, cutoffs: Cutoffs) -> float:
    """About how far the fits' errors move a figure. Heat is lost at the frequency of a line."""
    effect = 0.0
    for bath in network.exact_baths:
        highest = max(map(abs, bath.environment.transitions.lines))
        effect += fit_of(bath, cutoffs).effect * max(highest / (network.quantum * network.gap), 1)
    return effect
