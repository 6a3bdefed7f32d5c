"""How far the figures and curves of two replays are apart."""

from typing import NamedTuple

import numpy as np

from ergopulse._figures.catalogue import FIGURES
from ergopulse._results.dimensions import dimension_of
from ergopulse._results.summary import OBSERVABLE
from ergopulse._runtime.arrays import Array
from ergopulse._setup import frequencies
from ergopulse._setup.setup import Setup
from ergopulse._simulation.sample_times import nearest
from ergopulse._simulation.trajectory import Reading

_FLOWS = [name for name, figure in FIGURES.items() if figure.is_flow]
# An energy that passes through zero keeps the round-off of the greatest, so it counts as this
# share.
_OF_THE_GREATEST = 1e-4


class Distance(NamedTuple):
    """The largest change of any figure or curve at any time, in units of the battery's gap.

    `relative` divides each change by the figure's size where that is above one. So does `absolute`
    for the variance, the powers and the observables, but not for energies, probabilities or the
    entropy. A formula counts at each time by its size then.
    """

    relative: float
    absolute: float


def distance(setup: Setup, first: Reading, second: Reading) -> Distance:
    """Curves are compared at the times that both readings have."""
    theirs, slack = nearest(second.times, first.times), 1e-11 * first.times[-1]
    # Each must be the other's nearest, or the two sides of an event could be paired.
    is_mutual = nearest(first.times, second.times[theirs]) == np.arange(len(theirs))
    ours = np.flatnonzero(is_mutual & (np.abs(second.times[theirs] - first.times) <= slack))
    pairs, of_formulas = [], 0.0
    for name in first.formulas.keys() & second.formulas.keys():
        (before, noise), (after, _) = first.formulas[name], second.formulas[name]
        if before.ndim:
            before, noise, after = before[ours], noise[ours], after[theirs[ours]]
        elif np.isnan(before) != np.isnan(after):  # as when only one reaches a level
            of_formulas = 1.0
        of_formulas = max(of_formulas, _change_in_a_formula(before, after, noise))
    for name in first.curves.keys() & second.curves.keys() - first.formulas.keys():
        pairs.append((name, first.curves[name][ours], second.curves[name][theirs[ours]]))
    for name in first.figures.keys() & second.figures.keys():
        pairs.append((name, np.array(first.figures[name]), np.array(second.figures[name])))
    for name in first.passes.keys() & second.passes.keys() - {"number"}:
        if shared := min(len(first.passes[name]), len(second.passes[name])):
            before, after = first.passes[name][:shared], second.passes[name][:shared]
            if name in first.formulas:
                noise = np.nanmax(first.formulas[name][1], initial=0.0)
                of_formulas = max(of_formulas, _change_in_a_formula(before, after, noise))
            else:
                pairs.append((name, before, after))
    if first.elements is not None and second.elements is not None:
        added = np.subtract(second.elements.shape, first.elements.shape)
        pairs.append(("", np.pad(first.elements, [(0, more) for more in added]), second.elements))
    gap, relative, absolute = setup.network.gap, of_formulas, of_formulas
    flows = max((abs(float(after)) for name, _, after in pairs if name in _FLOWS), default=0.0)
    energies = (
        second.curves[name] for name in ("energy", "charger_energy") if name in second.curves
    )
    least = _OF_THE_GREATEST * max((float(curve.max()) for curve in energies), default=0.0)
    for name, before, after in pairs:
        size, unit, dimension = np.abs(after), 1.0, dimension_of(name)
        if name.startswith(OBSERVABLE):  # it may pass through zero too, and has no unit
            unit = max(1.0, float(size.max()))
        elif dimension == "power":  # a power passes through zero, so its peak sets the scale
            rate = max(1 / setup.duration, frequencies.exchange_rate(setup))
            unit = max(gap * rate, float(size.max()))
        elif dimension == "energy²":
            unit = max(gap**2, float(size.max()))
        elif name in _FLOWS:  # each is the difference of the other two
            size, unit = np.array(max(flows, least)), gap
        elif dimension == "energy":
            size, unit = np.maximum(size, least), gap
        change = np.abs(after - before) / unit
        if name in FIGURES and FIGURES[name].round_off:
            change = np.maximum(change - FIGURES[name].round_off * size / unit, 0)
        absolute = max(absolute, float(change.max()))
        relative = max(relative, float((change / np.maximum(size / unit, 1)).max()))
    return Distance(relative, absolute)


def _change_in_a_formula(before: Array, after: Array, noise: Array | float) -> float:
    with np.errstate(invalid="ignore"):
        changes = (np.abs(after - before) - 2 * noise) / np.maximum(np.abs(after), 1)
    return float(np.max(changes, initial=0.0, where=np.isfinite(changes)))
