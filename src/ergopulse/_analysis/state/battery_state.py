"""The state of any members at any time, from a new replay of a result's pulse."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain

import numpy as np

from ergopulse._analysis.result_data import ResultData
from ergopulse._analysis.state.replayed_state import moment_of, played_again, state_at
from ergopulse._expressions import syntax
from ergopulse._figures.capabilities import Unavailable
from ergopulse._network.measures import Subsystem
from ergopulse._network.network import Network
from ergopulse._network.operator_text import members_of
from ergopulse._network.subsystems import Parted, cut, parted
from ergopulse._problem.parameters.evaluation import scope_of
from ergopulse._problem.translation.subsystem_text import battery_members, members_named
from ergopulse._problem.values.fields import checked, word
from ergopulse._problem.values.key_fault import faults_of
from ergopulse._representations.factory import kind_of
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError, shown
from ergopulse._runtime.machine import memory_bytes
from ergopulse._runtime.unsupported import Unsupported
from ergopulse._simulation.convergence.convergence import converge
from ergopulse._simulation.convergence.targets import Target
from ergopulse._simulation.passes import last_start
from ergopulse._simulation.simulator import Evolution, Simulator, TruncatedModel
from ergopulse._simulation.trajectory import Reading, quick_reading

# Spelling a state out takes so many arrays of its size.
_WORKING_COPIES = 5


@dataclass(frozen=True, eq=False, repr=False)
class BatteryState:
    """The state of some `members`, in the problem's order and in the lab frame.

    `matrix` is the density matrix on their tensor product, with so many levels each as `dims`
    says. Oscillators that are followed by their moments have the `means` and the `covariance` of
    (x₁, …, p₁, …) in its place, where b = (x + ip)/√2 and the vacuum's variance is ½.

    In the symmetric basis, each factor is a set of like members, and `labels` has a row for each of
    its states: (j, m) for qubits, and else the number of members at each level. A block of total
    spin j holds the weight of all its copies.
    """

    time: float
    members: tuple[str, ...]
    dims: tuple[int, ...] | None = None
    matrix: Array | None = None
    means: Array | None = None
    covariance: Array | None = None
    labels: tuple[Array, ...] | None = None

    def __repr__(self) -> str:
        members = ", ".join(self.members[:4]) + ", …" * (len(self.members) > 4)
        held = (
            "means and covariance" if self.matrix is None else f"matrix of {len(self.matrix)} rows"
        )
        return f"BatteryState({members} at t = {self.time:.6g}: {held})"


def battery_state(
    data: ResultData,
    time: object,
    simulator: Simulator,
    of: object = None,
    basis: object = "members",
) -> BatteryState:
    setup, pulse = played_again(data)
    moment, network = moment_of(time, setup, pulse.duration), setup.network
    is_symmetric = checked("basis", word("members", "symmetric"), basis) == "symmetric"
    subsystem, is_held = _subsystem(data, network, of, is_symmetric), moment > pulse.duration
    groups = cut(network, [subsystem]).network.groups
    if not kind_of(setup.dynamics).has_basis:  # refused before a replay, where that is plain
        _require_room(math.log10(2 * subsystem.count), 8)
    elif not is_symmetric:
        _require_room(sum(group.count * math.log10(group.site.size or 1) for group in groups), 16)

    @lru_cache(maxsize=2)
    def at(model: TruncatedModel) -> BatteryState:
        representation, angle = simulator.representation(model), setup.carrier * moment
        is_the_battery = of is None and not is_symmetric
        if is_the_battery and (dims := representation.member_levels()) is not None:
            _require_room(sum(map(math.log10, dims)), 16)
        evolution = Evolution(simulator, model, pulse)
        state = state_at(evolution, moment, last_start(evolution))
        pieces = parted(representation.network, [subsystem])
        if is_symmetric:
            pieces = parted(representation.network, [_in_order(pieces)])
            names = (members_of(network, group.places) for group in pieces.network.groups)
            fields = representation.symmetric_state(state, angle, pieces)
            return BatteryState(moment, tuple(names), **fields)
        if is_the_battery:
            fields = representation.member_state(state, angle) | {"dims": dims}
        else:
            fields = representation.state_of_members(state, angle, pieces)
        places = sorted(chain(*subsystem.pieces))
        return BatteryState(moment, tuple(map(network.label, places)), **fields)

    def read(model: TruncatedModel, *_: object) -> Reading:
        quick = quick_reading(Evolution(simulator, model, pulse), hold=is_held, error=target.error)
        return replace(quick, elements=_elements(at(model), seen))

    # An element between a full level and an empty one goes as the root of the empty one's weight,
    # so the state needs finer cutoffs than the figures do.
    target, seen = Target(hold=is_held), defaultdict[int, dict[bytes, int]](dict)
    try:
        return at(converge(simulator, setup, pulse, target, read=read).truncated)
    except Unavailable as reason:
        raise InputError(f"the state of {subsystem.text} cannot be had, as {reason}") from None


def _subsystem(data: ResultData, network: Network, of: object, is_symmetric: bool) -> Subsystem:
    if network.has_matrices and (of is not None or is_symmetric):
        raise InputError(Unsupported.MEASURE_OF_A_MODEL.message(name="a subsystem's state"))
    if of is None:
        return Subsystem("the battery", tuple(battery_members(network)))
    if not isinstance(of, str):
        raise InputError(f'of: expected text such as "c + s[0:2]", got {shown(of)}')
    with faults_of("of", of):
        tree = syntax.parse(of, limits.OPERATOR_CHARACTERS)
        members = members_named(tree, network, scope_of(data.problem.parameters))
    return Subsystem(of, tuple(members))


def _in_order(pieces: Parted) -> Subsystem:
    """The members with one piece for each group that holds any, in the problem's order."""
    runs = defaultdict(list)
    for group, owner in zip(pieces.network.groups, pieces.owners, strict=True):
        runs[owner].append(group.places)
    joined = (own[0] if len(own) == 1 else tuple(sorted(chain(*own))) for own in runs.values())
    return Subsystem("", tuple(sorted(joined, key=lambda places: places[0])))


def _elements(state: BatteryState, seen: dict[int, dict[bytes, int]]) -> Array | None:
    """Those of finer cutoffs only add to them. Labelled states keep their order as first `seen`."""
    if state.matrix is None:
        return state.covariance
    tensor = state.matrix.reshape((state.dims or ()) * 2)
    if state.labels is None:
        return tensor
    places = [
        [seen[k].setdefault(np.trim_zeros(row, "b").tobytes(), len(seen[k])) for row in labels]
        for k, labels in enumerate(state.labels)
    ]
    elements = np.zeros([len(seen[k]) for k in range(len(places))] * 2, complex)
    elements[np.ix_(*places, *places)] = tensor
    return elements


def _require_room(digits: float, entry_bytes: int) -> None:
    """Refuse a square matrix that is too large, with 10^digits rows."""
    if 2 * digits + math.log10(entry_bytes * _WORKING_COPIES) > math.log10(memory_bytes()):
        rows = f"{10**digits:,.0f}" if digits < 9 else f"about 10^{digits:.0f}"
        raise InputError(
            f"the state, member by member, is a matrix of {rows} rows, which does not fit in "
            'memory; ask for fewer members with `of`, or for basis = "symmetric"'
        )
