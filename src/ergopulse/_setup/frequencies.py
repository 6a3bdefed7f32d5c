"""The frequencies of a problem, which set its time grid and where a search starts.

An operator string that changes the members' own energies by Δ oscillates as exp(iΔt) in the
interaction picture. A control is resonant at the Δ of its strings, and the couplings spread each
such spectral line. These are estimates from the terms, and no reported figure is computed from
them.
"""

import math
from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator, OperatorString, charge, raising_part
from ergopulse._network.site_operators import SiteOperator
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._setup.setup import Channel, Setup

_DIAGONALISED_UP_TO = 1024
_MOST_LINES = 8


class _Mixing(NamedTuple):
    """How the couplings change the members' own spectral lines.

    They spread the lines by `rate`, and oscillate at the frequencies `beats`. `counter_rotating` is
    the highest frequency of a term that changes the number of excitations.
    """

    rate: float
    beats: tuple[float, ...]
    counter_rotating: float


def resonances(setup: Setup, channel: Channel) -> tuple[float, ...]:
    """The frequencies at which a control moves energy, in the pulse's frame, the main one first."""
    network, operator = setup.network, _operator(setup, channel)
    if operator.matrix is not None:
        gaps, weights = _transitions(network, operator)
        return tuple(map(float, gaps[np.argsort(-weights, kind="stable")[:3]]))
    if part := raising_part(operator):
        raising, harmonic = part
        cells_rotate = all(network.groups[k].site.rotates for k in network.cells)
        of_cells = harmonic * bare_frequency(setup) if cells_rotate else 0.0
        shift = harmonic * _frame_shift(channel)
        return tuple(line - shift for line in (*_lines(network, raising), of_cells))
    lines = [abs(line) for line in _lines(network, operator)]
    steady = [0.0] if any(string and not charge(string) for string in operator.strings) else []
    return tuple(dict.fromkeys([*steady, *lines, *_mixing(network).beats] or [0.0]))[:_MOST_LINES]


def all_lines(setup: Setup, channel: Channel) -> tuple[float, ...]:
    """The resonances, and the weaker lines at which a sinusoid might still do best."""
    network, operator = setup.network, _operator(setup, channel)
    if operator.matrix is not None:
        gaps, weights = _transitions(network, operator)
        count = np.sum(weights >= 1e-4 * weights.max())
        strong = gaps[np.argsort(-weights, kind="stable")][:count]
        return (0.0, *map(float, strong[:1000]))
    sites, shift = (group.site for group in network.groups), _frame_shift(channel)
    lines = {(site.frequency if site.rotates else 0.0) - shift for site in sites}
    return (*resonances(setup, channel), *(channel.harmonic * line for line in lines))


def _frame_shift(channel: Channel) -> float:
    """How far the frame of I and Q lowers the frequency of one excitation."""
    return channel.carrier - channel.resting if channel.quadratures else 0.0


def bare_frequency(setup: Setup) -> float:
    """A frequency that is typical of the model: 1 in the paper's problems, in any guise."""
    network = setup.network
    if not network.has_matrices:
        return network.quantum * network.gap
    assert network.drift.matrix is not None
    energies, lines = network.drift.matrix.diagonal().real, [0.0]
    for operator in network.controls:
        if operator.matrix is not None:
            rows, columns = operator.matrix.nonzero()
            if len(rows):
                lines.append(float(np.median(np.abs(energies[rows] - energies[columns]))))
    return max(lines) or 1 / setup.duration


def exchange_rate(setup: Setup) -> float:
    """How far the couplings spread the lines around a resonance."""
    if setup.network.has_matrices:
        return 2 * math.pi / setup.duration
    couplings = [
        channel.nominal * operator
        for channel, operator in zip(setup.channels, setup.network.controls, strict=True)
    ]
    return _mixing(setup.network, *couplings).rate


def fastest_frequency(setup: Setup) -> float:
    """The fastest frequency that a pulse may have to follow."""
    network = setup.network
    if network.has_matrices:
        transitions = [_transitions(network, operator) for operator in network.controls]
        strong = (gaps[weights >= 0.01 * weights.max()] for gaps, weights in transitions)
        fastest = max((gaps.max() for gaps in strong), default=0)
    else:
        lines = [_mixing(network).counter_rotating]
        for channel, operator in zip(setup.channels, network.controls, strict=True):
            shift = channel.harmonic * _frame_shift(channel)
            raising = operator.where(lambda string: charge(string) > 0)
            lines += [abs(line - shift) for line in _lines(network, raising)]
        fastest = max(lines) + exchange_rate(setup)
        fastest += max(abs(g.site.anharmonicity) if g.site.rotates else 0 for g in network.groups)
    bands = [channel.bandwidth or math.inf for channel in setup.channels]
    return float(min(fastest, max(bands, default=math.inf)))


def default_steps(setup: Setup, duration: float) -> int:
    """The default number of time steps in so long a time.

    It is at least 1000, with 40 to a radian of the fastest frequency while that is cheap, and never
    fewer than 4 to a radian.
    """
    radians = fastest_frequency(setup) * duration
    fine = 0 if setup.carrier else min(40 * radians, 5000)
    return int(min(100 * math.ceil(max(1000, fine, 4 * radians) / 100), limits.STEPS))


def beat(network: Network, string: OperatorString, *, rotating: bool = True) -> float:
    """The energy that an operator string adds to the members whose `rotates` is `rotating`."""
    return math.fsum(
        _gap(network, k, site_op)
        for k, site_op in string
        if network.groups[k].site.rotates == rotating
    )


def _gap(network: Network, group: int, site_op: SiteOperator) -> float:
    site = network.groups[group].site
    if site.size is None or site.size == 2:
        return site.frequency * site_op.charge
    energies = dict(site.energy or ())
    up, down = (energies.get(SiteOperator(n, n, True), 0j).real for n in (site_op.up, site_op.down))
    return up - down


def _operator(setup: Setup, channel: Channel) -> Operator:
    return setup.network.controls[[c.name for c in setup.channels].index(channel.name)]


def _lines(network: Network, operator: Operator) -> list[float]:
    """The frequencies of an operator's strings. Those that act on the lowest levels come first."""
    strings = sorted(operator.strings, key=lambda s: sum(min(op.up, op.down) for _, op in s))
    return list(dict.fromkeys(beat(network, string) for string in strings if string))[:_MOST_LINES]


@lru_cache(maxsize=32)
def _mixing(network: Network, *couplings: Operator) -> _Mixing:
    crossing: dict[tuple[int, ...], float] = defaultdict(float)
    inner, beats, counter_rotating = 0.0, {0.0}, 0.0
    absorbers = max(group.count if group.site.size else 1 for group in network.groups)
    for operator in (network.drift, *network.timed, *couplings):
        for string, value in operator.strings.items():
            owners = tuple(k for k, _ in string)
            if len(string) < 2 and not charge(string):
                continue
            ways = network.multiplicity(string)
            if len({network.groups[k].site.battery for k in owners}) == 2:
                crossing[owners] = max(crossing[owners], abs(value) ** 2 * ways)
            elif len(string) == 1 and _displaces(network, *string[0]):
                inner = max(inner, 2 * abs(value) / math.sqrt(absorbers))  # they share its quanta
            else:  # a member feels all its partners within a group
                partners = ways / max(network.groups[k].count for k in owners)
                inner = max(inner, abs(value) * max(partners, 2))
            if charge(string):
                counter_rotating = max(counter_rotating, abs(beat(network, string)))
            else:
                beats.add(abs(beat(network, string)))
    rate = math.sqrt(math.fsum(crossing.values())) + inner + max(beats)
    fastest = [counter_rotating] if counter_rotating else []
    return _Mixing(rate, (*sorted(beats), *fastest), counter_rotating)


def _displaces(network: Network, group: int, site_op: SiteOperator) -> bool:
    is_linear = not site_op.is_level and site_op.up + site_op.down == 1
    return is_linear and network.groups[group].site.is_oscillator


@lru_cache(maxsize=32)
def _transitions(network: Network, operator: Operator) -> tuple[Array, Array]:
    """The drift's transition frequencies, and how strongly a control drives each at first."""
    assert network.start is not None
    drift: Sparse = network.drift.matrix
    control: Sparse = operator.matrix
    start: Sparse = network.start.matrix
    if drift.shape[0] <= _DIAGONALISED_UP_TO:
        energies, basis = np.linalg.eigh(drift.toarray())
        control = np.abs(basis.conj().T @ (control @ basis))
        moved = basis.conj().T @ start.toarray()
        occupied = np.abs(moved[:, 0]) ** 2 if start.shape[1] == 1 else np.diag(moved @ basis).real
        rows, columns = np.nonzero(control)
    else:
        energies = drift.diagonal().real
        occupied = np.abs(start.toarray()[:, 0]) ** 2 if start.shape[1] == 1 else start.diagonal()
        rows, columns = control.nonzero()
    if not len(rows):
        return np.zeros(1), np.ones(1)
    weights = np.abs(control[rows, columns]) ** 2 * (np.abs(occupied[columns]) + 1e-3)
    return np.abs(energies[rows] - energies[columns]), weights
