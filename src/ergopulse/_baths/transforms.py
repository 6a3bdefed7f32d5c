"""The Laplace transforms of a bath's correlation functions, by quadrature over its spectrum.

    F(s) = ∫₀^∞ dt e^{−st} ∫ dw/2π f(w) e^{−iwt} = ∫ dw/2π f(w) / (s + iw),

for the noise and the response f. Unlike the correlation function itself, F is finite for a spectrum
that falls only as 1/w. Near the pole, a panel's integral is a sum of Legendre functions of the
second kind (Neumann's formula; DLMF 14.12.13), so no panel has to be as narrow as Re s. Far from
it, neighbouring panels are joined into one with the same moments, level by level. The work then
grows only with the logarithm of their number.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ergopulse._baths.environment import Environment, Transitions
from ergopulse._baths.panels import NODES, ORDER, TO_LEGENDRE, WEIGHTS, panels_of
from ergopulse._runtime.arrays import Array

# Ellipses about a panel, by the sum of the distances from its ends in half widths. Outside the
# first Gauss's rule errs by under 1e-11, and inside it the recurrence does. Outside the second,
# joining panels errs by under 1e-13.
_NEAR, _FAR = 2.65, 7.0
_JOINED, _POINTS_AT_ONCE = 4, 2048


class _Level(NamedTuple):
    """Panels, with the `masses` that stand for the noise and the response at their nodes."""

    middles: Array
    halves: Array
    masses: Array


def transforms(environment: Environment, points: Array) -> Array:
    """F of the noise and of the response, in two rows, at points with Re s > 0."""
    levels = _levels(replace(environment, transitions=Transitions()))
    transforms = np.zeros((len(points), 2), complex)
    for first in range(0, len(points) if len(levels[0].middles) else 0, _POINTS_AT_ONCE):
        chosen = slice(first, first + _POINTS_AT_ONCE)
        transforms[chosen] = _integrals(levels, 1j * points[chosen])
    return 1j * transforms.T / (2 * math.pi)


def _integrals(levels: list[_Level], poles: Array) -> Array:
    """∫ f(w) dw / (pole − w), by pole and function."""
    transforms = np.zeros((len(poles), 2), complex)
    rows, panels = np.arange(len(poles)), np.zeros(len(poles), int)
    for depth in reversed(range(len(levels))):
        middles, halves, masses = levels[depth]
        places = (poles[rows] - middles[panels]) / halves[panels]
        is_far = np.abs(places - 1) + np.abs(places + 1) >= (_FAR if depth else _NEAR)
        far = panels[is_far]
        offsets, heights = places[is_far].real[:, None] - NODES, places[is_far].imag[:, None]
        inverses = 1 / (halves[far, None] * (offsets**2 + heights**2))
        sums = masses[far] @ np.stack([offsets * inverses, -heights * inverses], -1)
        np.add.at(transforms, rows[is_far], sums.view(complex)[..., 0])
        rows, panels, places = rows[~is_far], panels[~is_far], places[~is_far]
        if depth:
            children = (_JOINED * panels[:, None] + np.arange(_JOINED)).ravel()
            exists = children < len(levels[depth - 1].middles)
            rows, panels = np.repeat(rows, _JOINED)[exists], children[exists]
    series = masses[panels] / (halves[panels, None, None] * WEIGHTS) @ TO_LEGENDRE
    np.add.at(transforms, rows, 2 * (series * _second_kind(places)[:, None]).sum(-1))
    return transforms


@lru_cache(maxsize=64)
def _levels(environment: Environment) -> list[_Level]:
    """The panels themselves, and then ever fewer, down to one."""
    middles, halves, values, _ = panels_of(environment)
    levels = [_Level(middles, halves, values.swapaxes(0, 1) * halves[:, None, None] * WEIGHTS)]
    while len(levels[-1].middles) > 1:
        middles, halves, masses = levels[-1]
        firsts, parents = np.arange(0, len(middles), _JOINED), np.arange(len(middles)) // _JOINED
        lows, highs = (middles - halves)[firsts], np.maximum.reduceat(middles + halves, firsts)
        centres, radii = (highs + lows) / 2, (highs - lows) / 2
        nodes = (middles - centres[parents])[:, None] + halves[:, None] * NODES
        moments = masses @ legendre.legvander(nodes / radii[parents, None], ORDER - 1)
        levels.append(_Level(centres, radii, np.add.reduceat(moments, firsts) @ TO_LEGENDRE.T))
    return levels


def _second_kind(places: Array) -> Array:
    """Legendre's Q₀, Q₁, … in a row for each place above the real axis."""
    integrals = [(np.log(places + 1) - np.log(places - 1)) / 2]
    integrals.append(places * integrals[0] - 1)
    for n in range(1, ORDER - 1):
        integrals.append(((2 * n + 1) * places * integrals[n] - n * integrals[n - 1]) / (n + 1))
    return np.array(integrals).T
