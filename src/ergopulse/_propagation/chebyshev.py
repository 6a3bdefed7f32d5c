"""Chebyshev's series for the exponential of a skew-Hermitian matrix X with ‖X‖ ≤ 1.

    exp(φX) = J₀(φ) S₀ + 2 Σ_{k≥1} J_k(φ) S_k,
    S₀ = 1,    S₁ = X,    S_k = 2X S_{k−1} + S_{k−2}.

The J_k are Bessel functions, which fall quickly once k exceeds the phase φ. So the series needs
little more than one term for each radian.

Tal-Ezer and Kosloff, J. Chem. Phys. 81, 3967 (1984).
"""

from ergopulse._propagation.compiler.decorators import part
from ergopulse._runtime.arrays import Array


@part
def set_coefficients(phase: float, allowed: float, out: Array) -> int:
    """Fill `out` with J₀, 2J₁, 2J₂, … of the phase. Return how many keep the error `allowed`.

    Those after them are set too, down to 1e-26, for a matrix that is not quite skew.
    """
    # Ratios of successive Bessel functions are stable downward, and cannot overflow.
    half, count, bound = phase / 2, 1, 1.0
    while bound > 1e-26 and count < len(out):
        bound *= half / count
        count += 1
    ratio = 0.0
    for order in range(count, len(out)):
        out[order] = 0.0
    for order in range(count - 1, 0, -1):
        divisor = order - half * ratio
        ratio = out[order] = half / (divisor if divisor else 1e-30)
    out[0], value, even = 1.0, 2.0, 1.0
    for order in range(1, count):
        value *= out[order]
        out[order] = value
        even += 0.0 if order % 2 else value
    for order in range(count):
        out[order] /= even
    rest = abs(out[count - 1])
    while rest <= allowed and count > 1:
        count -= 1
        rest += abs(out[count - 1])
    return count
