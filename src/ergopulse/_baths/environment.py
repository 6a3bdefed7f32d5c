"""A bath of harmonic modes, as the system sees it: a spectrum and a temperature.

With modes b of the frequencies ω and the couplings c, the spectrum is Γ(w) = 2π Σ c² δ(w − ω). A
transition of frequency w and matrix element 1 gives off its quantum at the rate Γ (n + 1), and
takes one up at the rate Γ n, where n = 1 / (exp(w/kT) − 1).

Breuer and Petruccione, The Theory of Open Quantum Systems (Oxford, 2002), chapter 3.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ergopulse._expressions import arithmetic, syntax
from ergopulse._expressions.syntax import Node, TextFault
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError

# The rates at zero frequency are read at this share of a typical frequency.
_NEAR_ZERO = 1e-13


@dataclass(frozen=True)
class SpectrumFormula:
    """Γ as a formula in `w` and the `constants`."""

    text: str
    constants: tuple[tuple[str, Any], ...] = ()

    @cached_property
    def tree(self) -> Node:
        return syntax.parse(self.text, limits.OPERATOR_CHARACTERS)

    def part(self, node: Node, frequencies: Array) -> Array:
        try:
            values = arithmetic.value_of(node, {**dict(self.constants), "w": frequencies})
        except TextFault as fault:
            raise fault.within(self.text) from None
        return np.broadcast_to(values, frequencies.shape)

    def __call__(self, frequencies: Array) -> Array:
        return self.part(self.tree, frequencies)


@dataclass(frozen=True)
class MeasuredSpectrum:
    """Γ is linear between the `frequencies`, and zero outside them. As the user gives it, it may
    have the `units` of its two columns."""

    frequencies: tuple[float, ...]
    rates: tuple[float, ...]
    units: tuple[str, ...] = ()

    def __hash__(self) -> int:
        return hash((len(self.rates), self.rates[:: len(self.rates) // 64 + 1]))

    @cached_property
    def columns(self) -> Array:
        return np.array([self.frequencies, self.rates])

    def __call__(self, frequencies: Array) -> Array:
        return np.interp(frequencies, self.columns[0], self.columns[1], left=0, right=0)

    def as_plain(self) -> dict[str, list[Any]]:
        entries = {"frequencies": self.frequencies, "rates": self.rates, "units": self.units}
        return {name: list(entry) for name, entry in entries.items() if entry}


class Transitions(NamedTuple):
    """What a system asks of a bath, for the time `span`.

    Its coupling operator has the ascending frequencies `lines`, which the other terms move and
    split by about `width`. `coupling` is a typical squared matrix element of that operator.
    """

    span: float = 1.0
    lines: tuple[float, ...] = (0.0,)
    width: float = 0.0
    coupling: float = 1.0

    def detunings(self, frequencies: Array) -> Array:
        """The distance of each frequency from the nearest line."""
        return np.abs(frequencies[..., None] - np.array(self.lines)).min(-1)


@dataclass(frozen=True)
class Environment:
    """`key` names the bath in a message. A `spectrum` that is text names a file still to be read.

    If the coupling operator `is_hermitian`, one real noise acts on it. `scale` is a frequency that
    is typical of the system, and `transitions` say where a fit must hold.
    """

    key: str
    spectrum: SpectrumFormula | MeasuredSpectrum | str
    band: tuple[float, float]
    temperature: float
    is_hermitian: bool = True
    scale: float = 1.0
    transitions: Transitions = field(default_factory=Transitions)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.spectrum, self.temperature, self.scale, self.transitions))

    def driven(self, spread: float) -> "Environment":
        """The same bath, for a system whose lines a drive moves and splits by this much more."""
        width = self.transitions.width + spread
        return replace(self, transitions=self.transitions._replace(width=width)) if spread else self

    def fault(self, message: str) -> InputError:
        return InputError(f"{self.key}.spectrum: {message}")

    def rate(self, frequencies: Array) -> Array:
        """Γ, which is zero outside the band."""
        assert not isinstance(self.spectrum, str)
        is_inside = (self.band[0] <= frequencies) & (frequencies <= self.band[1])
        inside, rates = frequencies[is_inside], np.zeros(frequencies.shape)
        try:
            values = self.spectrum(inside)
        except InputError as error:
            raise self.fault(str(error)) from None
        if np.iscomplexobj(values):
            raise self.fault("expected real values")
        if len(wild := inside[~np.isfinite(values)]):
            raise self.fault(f"is not finite at w = {wild[0]:.6g}; mend it, or give a band")
        if len(below := inside[values < -1e-14 * np.abs(values).max(initial=0)]):
            nearest = below[self.transitions.detunings(below).argmin()]
            raise self.fault(f"is negative at w = {nearest:.6g}, but it is a rate; give a band")
        rates[is_inside] = values.clip(0)
        return rates

    def occupation(self, frequencies: Array) -> Array:
        if not self.temperature:
            return np.zeros(frequencies.shape)
        ratios = np.where(frequencies > 0, frequencies / self.temperature, math.inf)
        return np.exp(-ratios) / -np.expm1(-ratios)

    def transition_rates(self, frequency: float) -> tuple[float, float]:
        """The rates of giving off this frequency, and of taking it up.

        At zero they are limits, which count half if the band ends there.
        """
        if frequency:
            at, share = np.array([frequency]), 1.0
        else:
            at = _NEAR_ZERO * self.scale * np.array([1, 1e3])
            share = 0.5 if self.band[0] == 0 else 1.0
        rates, occupations = share * self.rate(at), self.occupation(at)
        down, up = rates * (occupations + 1), rates * occupations
        if down[0] > 1.01 * down[-1]:
            raise self.fault(
                "its noise diverges at w = 0, where this operator has a transition. No Lindblad "
                'equation holds there; use approximation = "none"'
            )
        # A rate that still falls toward zero has the limit zero.
        return (float(down[0]), float(up[0])) if down[0] > 0.99 * down[-1] else (0.0, 0.0)
