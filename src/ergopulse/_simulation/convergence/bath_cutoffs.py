"""How good the fits of a network's exact baths are, and how many exponentials come next."""

from dataclasses import replace

from ergopulse._baths import exponentials as fits
from ergopulse._network.network import Network
from ergopulse._representations.common.cutoffs import Cutoffs

OF_THE_BATHS = ("exponentials", "depth")


def fit_error(network: Network, cutoffs: Cutoffs) -> float:
    """The largest relative error in the correlation function of an exact bath."""
    baths = network.exact_baths if cutoffs.exponentials else ()
    return max(
        (fits.exponentials(b.environment, cutoffs.exponentials).error for b in baths), default=0
    )


def most_exponentials(network: Network, cutoffs: Cutoffs) -> int:
    """A spectrum such as a Lorentzian needs fewer than the cutoff allows."""
    count = cutoffs.exponentials
    return max(fits.exponentials(bath.environment, count).modes for bath in network.exact_baths)


def more_exponentials(network: Network, cutoffs: Cutoffs) -> int:
    """The fewest that halve the fit's error. Two equally bad fits would test nothing."""
    error, own = fit_error(network, cutoffs), cutoffs.exponentials
    counts = range(own + 2, fits.MOST + 1, 2)
    better = (n for n in counts if fit_error(network, replace(cutoffs, exponentials=n)) < error / 2)
    return next(better, own)
