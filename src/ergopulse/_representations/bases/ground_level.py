"""Where the lowest levels of oscillators lie, in a battery or a start, before a cutoff is set.

Two Fock cutoffs agree on a wrong zero of energy if the true lowest level lies beyond both. In
coherent states |α⟩ a normally ordered term b†ᵖbᵠ has the mean α*ᵖαᵠ, so the energy of a
product state is a polynomial that is cheap at any number of quanta. Each of its values is an upper
bound on the lowest level. Following it outward along rays shows a far minimum, or a fall without
end.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ergopulse._network.groups import split
from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator
from ergopulse._network.site_operators import SiteOperator
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError

# The numbers of quanta along a ray: closely spaced up to the limit on levels, and then far apart.
_QUANTA = np.append(np.geomspace(0.5, 1.5 * limits.LEVELS, 90), np.geomspace(1e4, 1e18, 15))
_RAYS, _REFINEMENTS = 64, 10
# A minimum that lies so many battery quanta or kT above the lowest energy seen holds no weight.
_WINDOW = 50
# Larger groups are not taken apart, and their members share one state.
_FEW_MEMBERS = 8


class _Energy(NamedTuple):
    """A Hamiltonian of some groups, whose minima count up to a `window` above the lowest."""

    groups: tuple[int, ...]
    hamiltonian: Operator
    window: float
    refusal: str


def _of_the_battery(network: Network) -> _Energy:
    refusal = (
        "the battery has no lowest level in reach: with its stored terms, its energy {}, so it has "
        "no ergotropy"
    )
    return _Energy(network.cells, network.stored, _WINDOW * network.quantum, refusal)


def _of_the_start(network: Network) -> _Energy:
    groups = network.in_equilibrium
    temperature = max((network.groups[k].site.start.value.real for k in groups), default=0.0)
    window = _WINDOW * max(network.quantum, temperature)
    refusal = "start.state: there is no lowest level in reach: under its terms, the energy {}"
    return _Energy(groups, network.start_hamiltonian, window, refusal)


@lru_cache(maxsize=16)
def levels_for_ground(network: Network) -> dict[str, int]:
    """The parts' Fock levels that hold the minima of the stored energy, and of the start's.

    An energy with no lower bound is refused.
    """
    stored, start = (_levels_for(network, of) for of in (_of_the_battery, _of_the_start))
    return {part: max(stored.get(part, 0), start.get(part, 0)) for part in stored | start}


def _levels_for(network: Network, energy_of: Callable[[Network], _Energy]) -> dict[str, int]:
    groups, hamiltonian, _, refusal = energy_of(network)
    bosonic = {k for k in groups if network.groups[k].site.size is None}
    bare = {((k, site_op),) for k in bosonic for site_op, _ in network.groups[k].site.energy or ()}
    if all(
        string in bare and string[0][1].charge == 0 and _is_rising(network, string[0], value)
        for string, value in hamiltonian.strings.items()
        if any(k in bosonic for k, _ in string)
    ):
        return {}
    network = split(network, [k for k in groups if network.groups[k].count <= _FEW_MEMBERS])
    rays = _Rays(network, energy_of(network))
    free = rays.descents(rays.capacity(with_user_levels=True))
    if beyond := [part for part, quanta in free.items() if quanta > limits.LEVELS]:
        fault = (
            "falls without end"
            if free[beyond[0]] >= _QUANTA[-1] / 1e3
            else f"has its lowest level near {free[beyond[0]]:.3g} quanta, beyond the limit of "
            f"{limits.LEVELS} levels,"
        )
        raise InputError(
            f"{refusal.format(f'{fault} as {beyond[0]} fills')}. For a negative Kerr term, write "
            'kind = "transmon" with an anharmonicity, or end the ladder with `levels`'
        )
    descents = rays.descents(rays.capacity(with_user_levels=False))
    return {
        part: math.ceil(quanta + 3 * math.sqrt(quanta)) + 4
        for part, quanta in descents.items()
        if 1 < quanta <= limits.LEVELS
    }


@lru_cache(maxsize=16)
def holds_passive_states(network: Network, most: int) -> bool:
    """Whether no battery state with up to `most` excitations lies above a cell's level beyond that.

    The passive state of any mixture of them then needs no higher level. It is known only for
    cells with their bare energies.
    """
    if any(len(string) > 1 for string in network.stored.strings):
        return False
    steepest, beyond, rungs = 0.0, math.inf, np.arange(1, most + 2)
    for site in {network.groups[k].site for k in network.cells}:
        terms = dict(site.energy or ())
        if site.size is not None:
            if any(value.real < 0 for value in terms.values()):
                return False
            steepest = max([steepest, *(v.real / max(one.up, 1) for one, v in terms.items())])
            continue
        bare = {SiteOperator(1, 1): site.frequency, SiteOperator(2, 2): site.anharmonicity / 2}
        if terms != {site_op: value for site_op, value in bare.items() if value}:
            return False
        slopes = site.frequency + site.anharmonicity * (rungs - 1) / 2
        steepest, beyond = max(steepest, *slopes[: most + 1]), min(beyond, slopes[-1] * rungs[-1])
    return bool(beyond >= most * steepest)


def _is_rising(network: Network, factor: tuple[int, SiteOperator], value: complex) -> bool:
    """Whether a member's own term keeps its levels in order."""
    site, site_op = network.groups[factor[0]].site, factor[1]
    is_anharmonicity = site_op == SiteOperator(2, 2) and value == site.anharmonicity / 2
    return value.real > 0 or is_anharmonicity


class _Rays:
    """Product states: a direction for the oscillators' amplitudes, and a ket for the others."""

    def __init__(self, network: Network, energy: _Energy) -> None:
        self._network, self._energy, self._random = network, energy, np.random.default_rng(0)
        groups = {k: network.groups[k] for k in energy.groups}
        self._bosonic = [k for k, group in groups.items() if group.site.size is None]
        self._columns, first = {}, 0
        for k in (*self._bosonic, *(k for k in groups if k not in self._bosonic)):
            self._columns[k] = slice(first, first := first + (groups[k].site.size or 1))
        self._width = first

    def capacity(self, *, with_user_levels: bool) -> Array:
        """The most quanta that each oscillator can hold."""
        sites = [self._network.groups[k].site for k in self._bosonic]
        return np.array([((with_user_levels and s.levels) or s.most_levels) - 1 for s in sites])

    def descents(self, capacity: Array) -> dict[str, float]:
        """For each part, the most quanta at which the energy still falls along some ray."""
        rays = np.vstack([self._first_rays(), self._lowest_rays(capacity)])
        energies, round_off, quanta = self._energies(rays[:, None], _QUANTA, capacity)
        falls = np.diff(energies, axis=1) < -round_off[:, 1:]
        floor = energies[:, _QUANTA <= limits.LEVELS].min() + self._energy.window
        reached = quanta[:, 1:][falls & (energies[:, 1:] < floor)].max(0, initial=0)
        bounds: dict[str, float] = {}
        for k, most in zip(self._bosonic, reached.tolist(), strict=True):
            part = self._network.groups[k].part
            bounds[part] = max(bounds.get(part, 0.0), most)
        return dict(sorted(bounds.items(), key=lambda pair: -pair[1]))

    def _first_rays(self) -> Array:
        """Random rays, of which some fill one oscillator alone."""
        rays, count = self._noise(_RAYS), len(self._bosonic)
        rays[::2, :count] *= np.eye(count)[np.arange(_RAYS // 2) % count]
        return rays

    def _lowest_rays(self, capacity: Array) -> Array:
        """At some numbers of quanta, the ray of the least energy that a random descent finds."""
        quanta = _QUANTA[::8, None]
        rays = np.broadcast_to(self._first_rays(), (len(quanta), _RAYS, self._width))
        for turn in range(_REFINEMENTS):
            energies = self._energies(rays, quanta, capacity)[0]
            best = rays[np.arange(len(quanta)), energies.argmin(1)]
            moves = 0.6**turn * self._noise(_RAYS) * np.arange(_RAYS)[:, None] / _RAYS
            rays = best[:, None] + moves
        return best

    def _noise(self, count: int) -> Array:
        return self._random.normal(size=(count, self._width, 2)) @ np.array([1, 1j])

    def _energies(self, rays: Array, quanta: Array, capacity: Array) -> tuple[Array, Array, Array]:
        """The mean energy, its round-off, and the quanta in each oscillator."""
        directions = _normalised(rays[..., : len(self._bosonic)])
        held = np.minimum(np.abs(directions) ** 2 * quanta[..., None], capacity)
        amplitudes = np.sqrt(held) * np.exp(1j * np.angle(directions))
        states = {
            k: amplitudes[..., at] if k in self._bosonic else _normalised(rays[..., at])
            for k, at in self._columns.items()
        }
        energies, sizes = np.zeros((2, *held.shape[:-1]))
        with np.errstate(all="ignore"):
            for string, value in self._energy.hamiltonian.strings.items():
                term = value * self._network.multiplicity(string) * np.ones(energies.shape)
                for k, site_op in string:
                    term = term * self._mean(states, k, site_op)
                energies, sizes = energies + term.real, sizes + np.abs(term)
        return np.nan_to_num(energies, nan=np.inf), 1e-12 * sizes, held

    def _mean(self, states: Mapping[int, Array], k: int, site_op: SiteOperator) -> Array | float:
        state = states[k]
        if k not in self._bosonic:
            return state[..., site_op.up].conj() * state[..., site_op.down]
        # A single level is bounded, and the first cutoff includes it anyway.
        alpha = state[..., 0]
        return 0.0 if site_op.is_level else alpha.conj() ** site_op.up * alpha**site_op.down


def _normalised(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
