"""A bath's band, cut into panels on which its noise and its response are polynomials.

The noise is Γ coth(w/2kT), and the response is Γ. A panel is halved until the polynomial through
its Gauss points has converged, and also meets the spectrum at the probes that lie within it.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ergopulse._baths.environment import Environment, MeasuredSpectrum, SpectrumFormula, Transitions
from ergopulse._baths.probes import probes_of
from ergopulse._runtime.arrays import Array

ORDER = 16
NODES, WEIGHTS = legendre.leggauss(ORDER)
TO_LEGENDRE = legendre.legvander(NODES, ORDER - 1) * np.outer(WEIGHTS, np.arange(ORDER) + 0.5)
# The octaves that are integrated, from a typical frequency. Geometric series continue both ends.
_LOWEST, _HIGHEST = -40, 24
_TOLERANCE, _MOST_SPLITS = 1e-12, 30_000
_PROBES_IN_AN_OCTAVE = 32
# An end of the spectrum converges if each octave holds at most this share of the one before.
_TOWARD_ZERO, _TOWARD_INFINITY = 0.98, 0.75


class Panels(NamedTuple):
    """The `values` of the noise and the response at the nodes of each panel that holds any, less
    the `white` rate that the spectrum keeps at both infinities. The panels ascend."""

    middles: Array
    halves: Array
    values: Array
    white: float


def panels_of(environment: Environment) -> Panels:
    """The panels of a bath. A spectrum whose transforms do not exist is refused."""
    return _panels(replace(environment, transitions=Transitions(lines=(environment.scale,))))


def first_edges(environment: Environment) -> Array:
    """The octaves within the band, and a table's rows."""
    spectrum, (low, high) = environment.spectrum, environment.band
    grid = _octaves(environment, 1)
    more = [grid, np.zeros(1), np.clip([low, high], grid[0], grid[-1])]
    if isinstance(spectrum, MeasuredSpectrum):
        more.append(spectrum.columns[0])
    edges = np.unique(np.concatenate(more))
    return edges[(edges >= max(low, grid[0])) & (edges <= min(high, grid[-1]))]


def probes(environment: Environment) -> Array:
    """Frequencies within the band, among which every feature of the spectrum shows."""
    edges = first_edges(environment)
    grid = (edges[1:] + edges[:-1]) / 2
    if not isinstance(environment.spectrum, SpectrumFormula) or not len(grid):
        return edges
    fine, inset = _octaves(environment, _PROBES_IN_AN_OCTAVE), 1e-9 * np.diff(edges)
    ends = np.array([edges[0] + inset[0], edges[-1] - inset[-1]])
    # A formula may be singular at a round frequency, as at the edge of a band.
    fine *= 1 + 1e-3 * np.pi
    grid = np.unique(np.concatenate([grid, ends, fine[(fine > ends[0]) & (fine < ends[1])]]))
    grid = grid[np.abs(grid) > environment.scale * 2.0**_LOWEST]
    environment.rate(grid)
    return probes_of(environment.spectrum, environment.spectrum.tree, grid)


@lru_cache(maxsize=64)
def _panels(environment: Environment) -> Panels:
    scale, white = environment.scale, _white_rate(environment)
    edges, points = first_edges(environment), probes(environment)
    probed = _noise_and_response(environment, points, white)[0]
    lows, highs, total = edges[:-1], edges[1:], 0.0
    kept = [(np.zeros(0), np.zeros(0), np.zeros((0, 2, ORDER)))]
    while len(lows):
        middles, halves = (highs + lows) / 2, (highs - lows) / 2
        values = _noise_and_response(environment, middles[:, None] + halves[:, None] * NODES, white)
        values[:, np.abs(middles) < scale * 2.0**_LOWEST] = 0
        reach = halves / np.maximum(np.abs(middles), scale)
        total = max(total, float(np.abs(values[0]).mean(1) @ reach))
        series = values @ TO_LEGENDRE
        misses = np.abs(series[..., -2:]).sum(-1).max(0)
        owners = np.searchsorted(lows, points) - 1
        is_within = (owners >= 0) & (points < highs[owners])
        points, probed, owners = points[is_within], probed[is_within], owners[is_within]
        basis = legendre.legvander((points - middles[owners]) / halves[owners], ORDER - 1)
        np.maximum.at(misses, owners, np.abs((basis * series[0, owners]).sum(1) - probed))
        is_split = (misses * reach > _TOLERANCE * total) & (halves > 1e-13 * np.abs(middles))
        kept.append((middles[~is_split], halves[~is_split], values[:, ~is_split].swapaxes(0, 1)))
        lows = np.column_stack([lows, middles])[is_split].ravel()
        highs = np.column_stack([middles, highs])[is_split].ravel()
        if len(lows) > _MOST_SPLITS + len(edges):
            raise environment.fault(
                f"cannot be resolved near w = {np.median(lows):.3g}, where it diverges or swings "
                "too fast; give a band that leaves this out"
            )
    middles, halves, values = map(np.concatenate, zip(*kept, strict=True))
    order = np.argsort(middles)
    middles, halves, values = middles[order], halves[order], values[order].swapaxes(0, 1)
    sizes = np.abs(values[0]) @ WEIGHTS * halves / np.maximum(np.abs(middles), scale)
    _require_no_pole(environment, middles, halves, sizes)
    values = values * _continuation(environment, middles, sizes)[..., None]
    is_kept = sizes > 1e-17 * sizes.sum()
    return Panels(middles[is_kept], halves[is_kept], values[:, is_kept], white)


def _octaves(environment: Environment, parts: int) -> Array:
    """Frequencies of both signs, with so many in each octave."""
    powers = 2.0 ** (np.arange(_LOWEST * parts, _HIGHEST * parts + 1) / parts)
    return environment.scale * np.append(-powers[::-1], powers)


def _noise_and_response(environment: Environment, frequencies: Array, white: float) -> Array:
    rates = environment.rate(frequencies)
    response = np.where(np.abs(rates - white) > 1e-14 * white, rates - white, 0)
    return np.array([response * (2 * environment.occupation(frequencies) + 1), response])


def _white_rate(environment: Environment) -> float:
    if environment.band != (-math.inf, math.inf):
        return 0.0
    far = environment.scale * 2.0**_HIGHEST * np.array([1, -1, 0.5, -0.5])
    rates = environment.rate(far)
    return float(rates[:2].mean()) if np.ptp(rates) <= 1e-6 * rates.min() else 0.0


def _require_no_pole(environment: Environment, middles: Array, halves: Array, sizes: Array) -> None:
    """A panel as narrow as round-off holds next to nothing, unless the spectrum diverges there."""
    if len(wild := middles[(halves <= 1e-12 * np.abs(middles)) & (sizes > 1e-5 * sizes.sum())]):
        raise environment.fault(f"diverges at w = {wild[0]:.6g}; give its peak a width")


def _continuation(environment: Environment, middles: Array, sizes: Array) -> Array:
    """Factors for the outermost octaves, so that they stand for all that lies beyond them too."""
    factors = np.ones((2, len(middles)))
    octaves = np.floor(np.log2(np.abs(middles) / environment.scale + 1e-300))
    ends = [(_LOWEST, _LOWEST + 1, _TOWARD_ZERO), (_HIGHEST - 1, _HIGHEST - 2, _TOWARD_INFINITY)]
    for sign in (1, -1):
        for last, before, most in ends:
            outer, inner = ((octaves == k) & (sign * middles > 0) for k in (last, before))
            if (size := sizes[outer].sum()) <= 1e-9 * sizes.sum():
                continue
            if size > most * sizes[inner].sum():
                raise environment.fault(_AT_ZERO if last < 0 else _AT_INFINITY)
            factors[:, outer] = 1 / (1 - size / sizes[inner].sum())
            if last < 0 and environment.temperature:  # the response falls by one more power of w
                factors[1, outer] = 1
    return factors


_AT_ZERO = (
    "its noise Γ(w) coth(w/2kT) diverges at w = 0. In a warm bath Γ must vanish there, as w^s with "
    "s > 0 does; or start the band above zero"
)
_AT_INFINITY = (
    "does not fall off at high frequencies, so the shift of the levels diverges. Give it a cutoff "
    'such as exp(-w/10) or a band, or use approximation = "global"'
)
