"""A ket or a density matrix of several members, as a network's `joint_kets`."""

import math
import re
from dataclasses import replace
from itertools import product

import numpy as np

from ergopulse._network.groups import split
from ergopulse._network.network import Network, Site, State
from ergopulse._network.operator_strings import Operator, exchange_sign
from ergopulse._network.operator_text import number
from ergopulse._network.site_operators import SiteOperator
from ergopulse._problem.schema.member_start import (
    NO_WEIGHT,
    fock_state,
    ket_state,
    level_count,
    matrix_state,
)
from ergopulse._problem.schema.part_kinds import require_few
from ergopulse._problem.translation.start_table import ParsedStart
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import shown

_SHOWN_TERMS = 6
_Levels = tuple[int, ...]


def with_joint_kets(network: Network, start: ParsedStart) -> Network:
    """The members are split, until `merged` finds those that the kets too treat alike."""
    require_few(start.key, sum(part.count for part in start.parts))
    network = split(network, start.groups_in(network))
    members = start.groups_in(network)
    sites = [network.groups[k].site for k in members]
    configurations, columns = _configurations(start, sites), _columns(start.state)
    kets = [{c: v for c, v in zip(configurations, ket, strict=True) if v} for ket in columns]
    tops = np.max([levels for ket in kets for levels in ket], axis=0).tolist()
    for k, site, top in zip(members, sites, tops, strict=True):
        if top >= level_count(site):
            label = network.label(network.groups[k].places[0])
            message = f"expected levels below {level_count(site)} for {label}, got {top}"
            raise KeyFault((start.key, message))
    if len(kets) == len(kets[0]) == 1:
        return network.with_starts(dict(zip(members, map(fock_state, *kets[0]), strict=True)))
    if len(members) == 1:
        factor = np.array([[ket.get((n,), 0j) for ket in kets] for n in range(tops[0] + 1)])
        if len(kets) == 1:
            return network.with_starts({members[0]: ket_state(factor[:, 0].tolist())})
        return network.with_starts({members[0]: matrix_state(factor @ factor.conj().T)})
    kind, text = "joint matrix", f"a matrix of rank {len(kets)}"
    if len(kets) == 1:
        kind, text = "joint ket", _text(kets[0])
    state = State(kind, max(tops), text=text, part=start.name)
    named = ((start.name, _as_operator(ket, members, sites)) for ket in kets)
    network = network.with_starts(dict.fromkeys(members, state))
    return replace(network, joint_kets=(*network.joint_kets, *named))


def _columns(state: State) -> list[list[complex]]:
    """Orthogonal kets, whose projectors add up to the state."""
    if state.kind.endswith("ket"):
        norm = math.hypot(*map(abs, state.amplitudes))
        return [[value / norm for value in state.amplitudes]]
    # Imported here so that a problem without matrices loads without SciPy's graphs.
    from scipy.sparse.csgraph import connected_components

    matrix, kets = np.array(state.rows), list[Array]()
    # Block by block, so that a ket has one number of excitations if the matrix allows it.
    count, labels = connected_components(matrix != 0, directed=False)
    for block in (np.flatnonzero(labels == label) for label in range(count)):
        weights, axes = np.linalg.eigh(matrix[np.ix_(block, block)])
        is_kept = weights > NO_WEIGHT
        found = np.zeros((is_kept.sum(), len(matrix)), complex)
        found[:, block] = (axes[:, is_kept] * np.sqrt(weights[is_kept])).T
        kets += list(found)
    return [ket.tolist() for ket in kets]


def _configurations(start: ParsedStart, sites: list[Site]) -> list[_Levels]:
    """The members' levels in each row of the state."""
    if not (state := start.state).labels:
        rows = len(state.amplitudes if state.kind.endswith("ket") else state.rows)
        return list(product(*map(range, _dims(start, sites, rows))))
    configurations = [_levels(start.key, label, len(sites)) for label in state.labels]
    if len(set(configurations)) < len(configurations):
        raise KeyFault((start.key, "two labels of the ket name the same state"))
    return configurations


def _dims(start: ParsedStart, sites: list[Site], rows: int) -> list[int]:
    dims = list(start.state.dims) or [site.size or site.levels or 0 for site in sites]
    if len(dims) != len(sites):
        message = f"its dims are those of {len(dims)} members, and {start.name} has {len(sites)}"
        raise KeyFault((start.key, message))
    if dims.count(0) > 1:
        message = "it spans several oscillators, so give each member's levels, as in dims = [3, 4]"
        raise KeyFault((start.key, message))
    known = math.prod(filter(None, dims))
    if rows % known or (rows != known and all(dims)):
        multiple = "" if all(dims) else "a multiple of "
        message = f"expected a state of {start.name} to have {multiple}{known} rows, got {rows}"
        raise KeyFault((start.key, message))
    return [size or rows // known for size in dims]


def _levels(key: str, label: str, count: int) -> _Levels:
    """A label has a digit for each member, or their levels with spaces or commas between."""
    words = re.split(r"[\s,]+", label)
    words = list(label) if len(words) == 1 and count > 1 else words
    if len(words) != count or not all(re.fullmatch(r"[0-9]{1,9}", word) for word in words):
        example = "1".ljust(min(count, 20), "0") + ("..." if count > 20 else "")
        message = (
            f"expected the ket's labels to have a level for each of the {count} members, as "
            f'in "{example}", got {shown(label)}'
        )
        raise KeyFault((key, message))
    return tuple(map(int, words))


def _as_operator(ket: dict[_Levels, complex], members: list[int], sites: list[Site]) -> Operator:
    strings = {}
    for levels, value in ket.items():
        listed = zip(members, levels, sites, strict=True)
        value *= exchange_sign([k for k, level, site in listed if level and site.is_fermion])
        pairs = sorted(zip(members, levels, strict=True))
        strings[tuple((k, SiteOperator(n, 0, True)) for k, n in pairs if n)] = value
    return Operator(strings)


def _text(ket: dict[_Levels, complex]) -> str:
    terms = [
        f"{number(value)} |{('' if max(levels) < 10 else ' ').join(map(str, levels))}⟩"
        for levels, value in list(ket.items())[:_SHOWN_TERMS]
    ]
    more = " + ..." if len(ket) > _SHOWN_TERMS else ""
    return f"ket {' + '.join(terms).replace('+ -', '- ')}{more}"
