"""The pulses that keep a ramp and a bandwidth, as a linear space.

The space is spanned by the ramp times the sequences that are most concentrated in the band
(Slepian, Bell Syst. Tech. J. 57, 1371, 1978), less the combinations that the ramp spreads too far.
"""

import numpy as np
from scipy.linalg import eigh, eigh_tridiagonal, matmul_toeplitz

from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError

# A pulse of finite length always has some spectrum outside a band. This is how much it may have.
OUT_OF_BAND = 1e-3


class BandTooNarrow(InputError):
    """No pulse of this duration fits into the band."""


def band_basis(shape: Array, band: float, key: str) -> Array | None:
    """Columns whose every combination has at most OUT_OF_BAND of its energy beyond the band.

    `band` is in radians per step. The columns are the ramp times smooth functions, and are
    orthonormal under Σ ε²/S. Returns None if the grid cannot leave the band anyway.
    """
    steps = len(shape)
    if not (count := basis_size(steps, band, key)):
        return None
    smooth = _slepians(steps, band, count) if steps > 2 else np.eye(steps)
    candidates = np.linalg.qr(shape[:, None] * smooth)[0]
    low_pass = band / np.pi * np.sinc(band / np.pi * np.arange(steps))
    inside, mixtures = eigh(candidates.T @ matmul_toeplitz(low_pass, candidates))
    kept = candidates @ mixtures[:, inside >= 1 - OUT_OF_BAND]
    if not kept.shape[1]:
        raise BandTooNarrow(
            f"{key}: too narrow for the duration and ramp; bandwidth × duration must be about "
            f"10 radians (1.6 cycles) or more, and is {band * steps:.3g}"
        )
    root = np.sqrt(shape)[:, None]
    return root * np.linalg.qr(kept / root)[0]


def basis_size(steps: int, band: float, key: str) -> int:
    """How many functions a basis is chosen from, or 0 if none is needed."""
    if band >= np.pi:
        return 0
    count = min(int(steps * band / np.pi) + 3, steps)
    if steps * count > limits.BANDWIDTH_BASIS_ENTRIES:
        raise InputError(
            f"{key}: {count} band-limited functions on {steps} steps exceed the limit of "
            f"{limits.BANDWIDTH_BASIS_ENTRIES:,} entries; use fewer steps or the rotating frame"
        )
    return count


def _slepians(steps: int, band: float, count: int) -> Array:
    """The sequences most concentrated in the band (Slepian, Bell Syst. Tech. J. 57, 1371, 1978).

    `scipy.signal` has them too, but takes over a second to import.
    """
    places = np.arange(steps)
    diagonal = ((steps - 1) / 2 - places) ** 2 * np.cos(band)
    beside = places[1:] * (steps - places[1:]) / 2
    highest = steps - count, steps - 1
    return eigh_tridiagonal(diagonal, beside, select="i", select_range=highest)[1][:, ::-1]
