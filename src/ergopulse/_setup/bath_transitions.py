"""The frequencies at which a system exchanges energy with its baths, read from its terms.

They say where a bath's fit must be best. Replays still test each fit, so they need not be exact.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ergopulse._baths.environment import Transitions
from ergopulse._baths.transforms import transforms
from ergopulse._network.network import Bath, Network
from ergopulse._network.operator_strings import Operator, OperatorString, charge
from ergopulse._network.site_operators import SiteOperator
from ergopulse._pulses.pulse import Pulse
from ergopulse._runtime.arrays import Array
from ergopulse._setup.schedule import Schedule
from ergopulse._setup.setup import Setup

_MOST_LINES = 12
# A term of higher degree in an oscillator is weighed at about so many quanta.
_USUAL_QUANTA = 4


def with_transitions(bath: Bath, setup: Setup) -> Bath:
    """The bath on the undriven system. Its numbers are rounded, so that ensembles share fits."""
    network, span = setup.network, setup.duration + setup.hold
    if bath.approximation == "none":
        span *= setup.repeat
    strings = {string: value for string, value in bath.operator.strings.items() if string}
    lines = np.array([-_line(network, string) for string in strings])
    if bath.environment.is_hermitian:
        lines = np.abs(lines)
    width = _spread(network, network.drift.where(lambda string: not _is_level_shift(string)))
    width += _spread(network, Operator(matrix=network.drift.matrix))
    coupling = max(_squared_element(network, *entry) for entry in strings.items())
    transitions = Transitions(span, tuple(lines), width, _rounded(coupling))
    scale = _rounded(float(np.abs(lines).max()) + width + 1 / span)
    bath = replace(
        bath, environment=replace(bath.environment, scale=scale, transitions=transitions)
    )
    if bath.approximation == "none" and not isinstance(bath.environment.spectrum, str):
        width += _lamb_shift(bath)
    return _with_lines(bath, lines, width + 1 / span)


def baths_for_all(setups: Sequence[Setup]) -> tuple[Bath, ...]:
    """The first setup's baths, for the lines of all the setups and those between them."""
    widened = []
    for baths in zip(*(setup.network.baths for setup in setups), strict=True):
        transitions = [bath.environment.transitions for bath in baths]
        lines = np.unique(np.concatenate([each.lines for each in transitions]))
        width = max(*(each.width for each in transitions), np.diff(lines).max(initial=0) / 2)
        widened.append(_with_lines(baths[0], lines, width))
    return tuple(widened)


def driven_spread(setup: Setup, pulse: Pulse, *, hold: bool) -> float:
    """How far the pulse, the shapes and the hold may move and split the lines, rounded."""
    schedule = Schedule(setup, pulse.edges, hold=hold and setup.hold > 0)
    peaks = np.abs(schedule.coefficients(pulse.values)).max(0)
    terms = setup.dynamics.hamiltonians(setup.network)[1:]
    spread = sum(
        float(peak) * _spread(setup.network, term) for peak, term in zip(peaks, terms, strict=False)
    )
    return _rounded(spread) if spread else 0.0


def _with_lines(bath: Bath, lines: Array, width: float) -> Bath:
    width = _rounded(width)
    while len(distinct := np.unique(np.round(2 * lines / width))) > _MOST_LINES:
        width *= 2
    rounded = tuple((distinct * width / 2).tolist())
    transitions = bath.environment.transitions._replace(lines=rounded, width=width)
    return replace(bath, environment=replace(bath.environment, transitions=transitions))


def _is_level_shift(string: OperatorString) -> bool:
    """Whether a string only shifts one member's levels, and an oscillator's in even steps."""
    if len(string) != 1:
        return not string
    site_op = string[0][1]
    return not site_op.charge and (site_op.is_level or site_op.up == 1)


def _line(network: Network, string: OperatorString) -> float:
    """The energy that a string adds, under all the drift's terms that only shift levels."""

    def shift(group: int, site_op: SiteOperator) -> float:
        return network.drift.strings.get(((group, site_op),), 0j).real

    energy = 0.0
    for group, site_op in string:
        energy += shift(group, SiteOperator(1, 1)) * site_op.charge
        if site_op.is_level:
            up, down = (shift(group, SiteOperator(level, level, True)) for level in site_op[:2])
            energy += up - down
    return energy


def _spread(network: Network, operator: Operator) -> float:
    """About the most by which an operator moves or splits the lines of any one member."""
    by_group: dict[int, float] = defaultdict(float)
    for string, value in operator.strings.items():
        degree = sum(op.up + op.down for _, op in string if not op.is_level)
        size = abs(value) * _USUAL_QUANTA ** max(degree / 2 - 1, 0) * max(degree / 2, 1)
        for group in {group for group, _ in string}:
            partners = network.multiplicity(string) / network.groups[group].count
            is_diagonal = not any(op.charge for _, op in string)
            by_group[group] += size * (partners if is_diagonal else math.sqrt(partners))
    return max(by_group.values(), default=0.0)


def _squared_element(network: Network, string: OperatorString, value: complex) -> float:
    """A diagonal string counts by half its range, as σz is 2|1⟩⟨1| − 1."""
    return abs(value if charge(string) else value / 2) ** 2 * network.multiplicity(string)


def _lamb_shift(bath: Bath) -> float:
    """The least x that is as large as the shift and the damping which the bath causes within x."""
    environment, transitions = bath.environment, bath.environment.transitions
    widest = 2**10 * environment.scale
    widths = np.geomspace(1 / transitions.span, widest, 40)
    lines = np.array([min(transitions.lines), max(transitions.lines)])
    pulls = np.abs(transforms(environment, np.subtract.outer(widths, 1j * lines).ravel()))
    pulls = 2 * transitions.coupling * pulls.reshape(2, len(widths), 2).max((0, 2))
    return float(np.append(widths[pulls <= widths], widest)[0])


def _rounded(size: float) -> float:
    return 2.0 ** round(math.log2(size))
