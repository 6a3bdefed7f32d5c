"""Measures of any modes of a Gaussian state, from their means and covariance.

A piece with k of a group's N members has a bright mode, which is √(k/N) of the group's and for the
rest dark, and k − 1 dark modes like the group's.

For the negativity see Vidal and Werner, Phys. Rev. A 65, 032314 (2002); for the Fisher information,
Monras, arXiv:1303.3682; and for the fidelity, Banchi, Braunstein and Pirandola, Phys. Rev. Lett.
115, 260501 (2015).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from ergopulse._figures.capabilities import Figure, Unavailable
from ergopulse._measures.capabilities import NO_BASIS, Composed, Qualified, signed_sum
from ergopulse._measures.distances import angle_from
from ergopulse._measures.entropies import purity_from
from ergopulse._measures.extractable_work import GibbsEnergy, total_ergotropy
from ergopulse._network.degrees import degree
from ergopulse._network.measures import Measure
from ergopulse._network.network import Network
from ergopulse._network.subsystems import Parted, parted
from ergopulse._representations.gaussian import formulas
from ergopulse._representations.gaussian.formulas import checked_spectrum, summed_over
from ergopulse._representations.gaussian.mode_views import ModeSet, ModeView, mode_set_of
from ergopulse._representations.gaussian.modes import Modes
from ergopulse._representations.gaussian.symplectic import symplectic_form, symplectic_gradient
from ergopulse._runtime.arrays import Array

_GAUSSIAN_UNITARIES = "allows Gaussian unitaries only, so in a mixed state it is a lower bound"
_Value = tuple[float, Array, Array]


class State(formulas.Gaussian, Protocol):
    network: Network
    modes: Modes
    start: Array


def gaussian_measure(whole: State, measure: Measure) -> Figure:
    name, summed = measure.name, partial(summed_over, whole)

    def sets(*sides: int) -> list[ModeSet]:
        return mode_sets_of(whole.modes, whole.network, parted(whole.network, measure.among(sides)))

    if name in ("energy", "ergotropy", "total_ergotropy"):
        return _of_work(whole, measure)
    if name == "entropy":
        return summed(sets(), formulas.entropy)
    if name == "mutual_information":
        first, second, both = (summed(sets(*s), formulas.entropy) for s in ((0,), (1,), ()))
        return signed_sum((1, first), (1, second), (-1, both))
    if name == "purity":
        return purity_from(summed(sets(), partial(_renyi, 2.0)))
    if name == "renyi":
        order, count = measure.number, measure.subsystems[0].count
        round_off = 10 * count * formulas.ROUND_OFF**order if order < 1 else 0.0
        return Qualified(summed(sets(), partial(_renyi, order)), round_off)
    if name == "negativity":
        sides = np.array(parted(whole.network, measure.subsystems).sides)
        logarithm = summed(
            sets()[:1], partial(_log_negativity, np.append(1 + 0 * sides, 1 - 2 * sides))
        )
        return Composed([logarithm], lambda value: (np.expm1(value) / 2, [np.exp(value) / 2]))
    if name == "bures_angle":
        logarithm = summed(sets(), partial(_log_root_fidelity, whole.moments(whole.start)))
        angle = angle_from(Composed([logarithm], lambda value: (np.exp(value), [np.exp(value)])))
        # Far from the vacuum, the state comes back to its start for a very short time.
        return angle._replace(guide=Composed([logarithm], lambda x: (3 * np.log1p(abs(x)), [0.0])))
    if name == "fisher" and degree(measure.subsystems[0].operator) <= 2:
        return _of_an_operator(whole, measure)
    raise Unavailable(NO_BASIS)


def mode_sets_of(modes: Modes, network: Network, pieces: Parted) -> list[ModeSet]:
    """The pieces' bright modes, and then the dark modes of each piece that has any."""
    owners, counts = np.array(pieces.owners), [group.count for group in pieces.network.groups]
    shares = np.sqrt([n / network.groups[k].count for n, k in zip(counts, owners, strict=True)])
    sources = [modes.rows(list(pieces.owners)) * np.tile(shares, 2)[:, None]]
    for owner in set(pieces.owners) & set(modes.dark):
        own = shares * (owners == owner)
        weights, axes = np.linalg.eigh(np.diag(1.0 * (owners == owner)) - np.outer(own, own))
        for column in (axes * np.sqrt(weights.clip(0))).T[weights > 1e-15]:
            sources.append(np.kron(np.eye(2), column[:, None]) @ modes.rows([modes.dark[owner]]))
    size = 2 * len(counts)
    sets = [ModeSet(tuple(sources), np.eye(size), np.zeros(size))]
    for count, owner in zip(counts, pieces.owners, strict=True):
        if count > 1:
            sets.append(
                ModeSet((modes.rows([modes.dark[owner]]),), np.eye(2), np.zeros(2), count - 1)
            )
    return sets


def _rows_of_the_sets(own: Modes, pieces: Parted) -> list[Array]:
    return [own.rows(list(range(len(pieces.owners)))), *(own.rows([m]) for m in own.dark.values())]


def _of_work(whole: State, measure: Measure) -> Figure:
    pieces = parted(whole.network, measure.subsystems)
    own, sets = Modes(pieces.network), list[ModeSet]()
    energy = own.form(pieces.network.stored)
    plain = mode_sets_of(whole.modes, whole.network, pieces)
    for part, rows in zip(plain, _rows_of_the_sets(own, pieces), strict=True):
        if not (
            found := mode_set_of(part.sources, rows, energy, whole.network.quantum, part.copies)
        ):
            raise Unavailable("its oscillators have no ground state")
        sets.append(found)
    if measure.name == "ergotropy":
        figure = formulas.GaussianErgotropy(whole, (ModeView(tuple(sets)),))
        return Qualified(figure, caveat=_GAUSSIAN_UNITARIES * (measure.subsystems[0].count > 1))
    energies = summed_over(whole, sets, _energy)
    if measure.name == "energy":
        return energies
    return total_ergotropy(energies, summed_over(whole, sets, formulas.entropy), _gibbs(sets))


def _energy(part: ModeSet, means: Array, covariance: Array) -> _Value:
    twice = means @ part.form @ means + np.sum(part.form * covariance) - part.frequencies.sum()
    return twice / 2, part.form @ means, part.form / 2


def _gibbs(sets: Sequence[ModeSet]) -> GibbsEnergy:
    frequencies = np.concatenate([part.frequencies for part in sets])
    copies = np.concatenate([np.full(len(part.frequencies), part.copies) for part in sets])

    def thermal(betas: Array) -> Array:
        ratios = betas[:, None] * frequencies
        quanta = np.exp(-ratios) / -np.expm1(-ratios)
        variances = frequencies**2 * quanta * (1 + quanta)
        return (
            np.array([frequencies * quanta, ratios * quanta + np.log1p(quanta), variances]) @ copies
        )

    # A ladder has no top, so a vast width lets the table reach any temperature.
    return GibbsEnergy(thermal, 1e20 * frequencies.max(), frequencies.min())


def _renyi(order: float, _: ModeSet, means: Array, covariance: Array) -> _Value:
    """A mode of n thermal quanta has tr ρ^α = 1 / ((n + 1)^α − n^α)."""
    quanta = checked_spectrum(covariance) - 0.5
    counts = quanta > (least := formulas.round_off_in_quanta(covariance))
    if order < 1 and not counts.all() and 2 * least**order > 10 * formulas.ROUND_OFF**order:
        return np.nan, 0 * means, 0 * covariance  # round-off would decide it
    quanta = np.where(counts, quanta, 1.0)
    logs = -np.log1p(1 / quanta)
    # tr ρ^α is 1 at α = 1, so the digits are in what the denominator lacks of that.
    values = np.log1p(quanta) + np.log1p(-quanta * np.expm1((order - 1) * logs)) / (order - 1)
    ratios = np.expm1((order - 1) * logs) / np.expm1(order * logs)
    slopes = np.where(counts, order * ratios / (1 + quanta), order * (order > 1)) / (order - 1)
    return float(values[counts].sum()), 0 * means, symplectic_gradient(covariance, slopes)


def _log_negativity(mirror: Array, _: ModeSet, means: Array, covariance: Array) -> _Value:
    """The partial transpose reverses the momenta of one side."""
    spectrum = checked_spectrum(mirrored := covariance * (signs := np.outer(mirror, mirror)))
    counts = spectrum < 0.5 - formulas.ROUND_OFF
    slope = signs * symplectic_gradient(mirrored, -1 / spectrum * counts)
    return float(-np.log(2 * spectrum[counts]).sum()), 0 * means, slope


def _log_root_fidelity(
    start: tuple[Array, Array], part: ModeSet, means: Array, covariance: Array
) -> _Value:
    at_start, spread = part.moments(*start)
    omega, inverse = symplectic_form(len(means) // 2), np.linalg.inv(spread + covariance)
    pulled = inverse @ (means - at_start)
    value = -(np.linalg.slogdet(spread + covariance)[1] + pulled @ (means - at_start)) / 4
    slope = (np.outer(pulled, pulled) - inverse) / 4
    # Each mode that is mixed in both states adds a factor.
    middle = inverse @ (omega / 4 + covariance @ omega @ spread)
    numbers, axes = np.linalg.eig(2j * omega.T @ middle @ omega)
    if (are_mixed := np.abs(numbers) > 1 + 10 * formulas.ROUND_OFF).any():
        sizes = np.where(are_mixed, np.abs(numbers), 2.0)
        value += np.arccosh(sizes[are_mixed]).sum() / 4
        rises = are_mixed * np.sign(numbers.real) / np.sqrt(sizes**2 - 1) / 4
        outer = 2j * omega @ (axes * rises) @ np.linalg.inv(axes) @ omega.T
        more = ((omega @ spread - middle) @ outer @ inverse).real
        slope += (more + more.T) / 2
    return float(value), -pulled / 2, slope


def _of_an_operator(whole: State, measure: Measure) -> Figure:
    pieces = parted(whole.network, measure.subsystems)
    own = Modes(pieces.network)
    form, figures = own.form(pieces.network.stored), []
    sets = mode_sets_of(whole.modes, whole.network, pieces)
    for part, rows in zip(sets, _rows_of_the_sets(own, pieces), strict=True):
        quadratic = replace(part, form=rows @ form.quadratic.real @ rows.T)
        figures.append(
            (1.0, summed_over(whole, [quadratic], partial(_fisher, rows @ form.linear.real)))
        )
    return signed_sum(*figures)


def _fisher(linear: Array, part: ModeSet, means: Array, covariance: Array) -> _Value:
    """The logarithmic derivative is quadratic, with the coefficients `first` and `second`."""
    omega = symplectic_form(len(means) // 2)
    flow = omega @ part.form
    velocity, change = flow @ means + omega @ linear, flow @ covariance + covariance @ flow.T
    # In the normal modes' complex amplitudes, the equation for `second` is diagonal.
    root = np.linalg.cholesky(covariance)
    spectrum, axes = np.linalg.eigh(1j * root.T @ omega @ root)
    duals = np.linalg.solve(root.T, axes)
    gaps = 1 - 1 / (4 * np.outer(spectrum, spectrum))
    turned = duals.conj().T @ change @ duals / np.where(gaps > formulas.ROUND_OFF, gaps, np.inf)
    first, second = np.linalg.solve(covariance, velocity), (duals @ turned @ duals.conj().T).real
    slope = flow.T @ second + second @ flow - second @ covariance @ second - np.outer(first, first)
    return float(np.sum(second * change) / 2 + first @ velocity), 2 * flow.T @ first, slope
