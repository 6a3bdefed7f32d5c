"""The modes that work may be drawn from: the whole battery, one cell, or the symmetric mode."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator
from ergopulse._network.site_operators import SiteOperator
from ergopulse._representations.gaussian.modes import Form, Modes
from ergopulse._representations.gaussian.symplectic import symplectic_spectrum
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError


@dataclass(frozen=True)
class ModeSet:
    """Modes with the means `select` · r and the Hamiltonian ½ (r − centre)ᵀ form (r − centre).

    Their covariance is the sum of S Σ Sᵀ over the `sources`. The set stands for so many `copies`.
    """

    sources: tuple[Array, ...]
    form: Array
    centre: Array
    copies: float = 1.0

    @property
    def select(self) -> Array:
        return self.sources[0]

    @cached_property
    def frequencies(self) -> Array:
        return symplectic_spectrum(self.form)

    def moments(self, means: Array, covariance: Array) -> tuple[Array, Array]:
        """The means from the centre, and the covariance, for any leading axes."""
        summed = np.sum([source @ covariance @ source.T for source in self.sources], axis=0)
        return means @ self.select.T - self.centre, summed

    def pulled_back(self, slope: Array) -> Array:
        """A gradient by the set's covariance, as one by that of all modes."""
        return np.sum([source.T @ slope @ source for source in self.sources], axis=0)


@dataclass(frozen=True)
class ModeView:
    """Uncorrelated sets of modes on which one unitary acts. Its work counts `times` times."""

    sets: tuple[ModeSet, ...]
    times: int = 1


def bound_modes(
    modes: Modes, groups: list[int], hamiltonian: Operator, quantum: float
) -> tuple[ModeSet, ...]:
    """The groups' bright modes and each dark one, or none if the energy has no lower bound."""
    energy, dark = modes.form(hamiltonian), [modes.dark[k] for k in groups if k in modes.dark]
    parts = [(modes.rows(groups), 1), *((modes.rows([mode]), modes.copies[mode]) for mode in dark)]
    sets = [mode_set_of((rows,), rows, energy, quantum, copies) for rows, copies in parts]
    return tuple(filter(None, sets)) if all(sets) else ()


def mode_views(network: Network, modes: Modes) -> dict[str, tuple[ModeView, ...]]:
    cells = list(network.cells)
    if not (sets := bound_modes(modes, cells, network.stored, network.quantum)):
        raise InputError(
            "battery.count_links, or a stored term: it is so strong that the oscillators have no "
            "ground state"
        )
    whole = (ModeView(sets),)
    if network.cell_count == 1:
        return dict.fromkeys(("ergotropy", "cell_ergotropy", "collective_ergotropy"), whole)
    views: dict[str, tuple[ModeView, ...]] = {"ergotropy": whole}
    each = [_cell_view(network, modes, k) for k in cells]
    if all(each):
        views["cell_ergotropy"] = tuple(view for view in each if view)
    bare = {((k, SiteOperator(1, 1)),): network.quantum for k in cells}
    if network.stored.strings == bare:
        shares = np.sqrt([network.groups[k].count / network.cell_count for k in cells])
        bright = np.kron(np.eye(2), shares) @ modes.rows(cells)
        views["collective_ergotropy"] = (ModeView((ModeSet((bright,), np.eye(2), np.zeros(2)),)),)
    return views


def _cell_view(network: Network, modes: Modes, k: int) -> ModeView | None:
    group, rows = network.groups[k], modes.rows([k])
    sources = [rows / np.sqrt(group.count)]
    if k in modes.dark:
        sources.append(modes.rows([modes.dark[k]]) * np.sqrt(1 - 1 / group.count))
    energy = modes.on_mode(k, group.site.energy or ())
    mode_set = mode_set_of(tuple(sources), rows, energy, network.quantum, 1)
    return ModeView((mode_set,), group.count) if mode_set else None


def mode_set_of(
    sources: tuple[Array, ...], rows: Array, energy: Form, quantum: float, copies: float
) -> ModeSet | None:
    form = rows @ energy.quadratic.real @ rows.T / quantum
    if np.linalg.eigvalsh(form)[0] <= 0:
        return None
    centre = -np.linalg.solve(form, rows @ energy.linear.real / quantum)
    return ModeSet(sources, form, centre, float(copies))
