"""The coefficients of exp(phase · X) = Σ c_k S_k, where S₀ = 1, S₁ = X and S_k = 2X S_k−1 + S_k−2.

This is Chebyshev's series. It needs little more than a term a radian if X is skew, with norm 1.
"""

from ergopulse._propagation.compiler.decorators import part
from ergopulse._runtime.arrays import Array


@part
def set_coefficients(phase: float, allowed: float, out: Array) -> int:
    """out = J₀, 2J₁, 2J₂, … of the phase, and how many leave a rest within what is allowed."""
    # Ratios of successive Bessel functions are stable downward, and cannot overflow.
    half, count, bound = phase / 2, 1, 1.0
    while bound > 1e-18 and count < len(out):
        bound *= half / count
        count += 1
    ratio = 0.0
    for order in range(len(out) - 1, 0, -1):
        if order < count:
            divisor = order - half * ratio
            ratio = half / (divisor if divisor else 1e-30)
        out[order] = ratio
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
