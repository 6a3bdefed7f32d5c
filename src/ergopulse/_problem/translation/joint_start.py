"""Starts that are one state of several members, or that depend on the battery's stored terms.

The Dicke state of k excitations is (Σ_j b_j†)ᵏ |0⟩, normalised. That is the part with k excitations
of the product state exp(x Σ_j b_j†) |0⟩, for any x, and it is held in that form: it then stays a
Dicke state however the members are grouped.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ergopulse._network.groups import split
from ergopulse._network.network import Network, Site, State
from ergopulse._network.operator_strings import Operator
from ergopulse._network.operator_text import number
from ergopulse._network.site_operators import SiteOperator, SiteSum
from ergopulse._problem.schema.member_start import fock_state, ket_state, level_count
from ergopulse._problem.schema.part_kinds import Population, require_few
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import shown

_SHOWN_TERMS = 6


def with_joint_starts(
    network: Network, inside: Operator, parts: Mapping[str, Population]
) -> Network:
    """The network with its starts, given the stored terms `inside`. A ket splits its part."""
    network = _with_states_of_the_energy(network, inside, parts)
    for part in parts.values():
        if (start := part.sites[0].start).kind == "dicke":
            dicke = _dicke_state(part, int(start.value.real))
            network = _with_starts(network, dict.fromkeys(_groups_of(network, part), dicke))
        elif start.kind == "joint ket":
            network = _with_joint_ket(network, part, start)
    return network


def _groups_of(network: Network, part: Population) -> list[int]:
    return [k for k, group in enumerate(network.groups) if group.part == part.name]


def _with_starts(network: Network, starts: Mapping[int, State]) -> Network:
    groups = (
        replace(group, site=replace(group.site, start=starts[k])) if k in starts else group
        for k, group in enumerate(network.groups)
    )
    return replace(network, groups=tuple(groups)) if starts else network


def _with_states_of_the_energy(
    network: Network, inside: Operator, parts: Mapping[str, Population]
) -> Network:
    """The lowest and the Gibbs state are products, unless stored terms mix the cells' levels."""
    groups, starts = network.groups, {}
    keeps_levels = all(
        len(string) == 1 and not site_op.charge and groups[k].site.size
        for string in inside.strings
        for k, site_op in string
    )
    for k, group in enumerate(groups):
        start = group.site.start
        if start.kind == "lowest" and not inside.largest:
            starts[k] = State("ground")
        elif start.kind == "gibbs" and (keeps_levels or not group.site.battery):
            stored = ((s[0][1], v) for s, v in network.stored.strings.items() if s and s[0][0] == k)
            energy = tuple(stored) if group.site.battery else group.site.energy or ()
            starts[k] = _own_gibbs_state(f"{parts[group.part].key}.start", group.site, energy)
        elif start.kind in ("lowest", "gibbs") and any(
            groups[cell].site.start != start for cell in network.cells
        ):
            name = '"lowest" is a' if start.kind == "lowest" else "with stored terms, gibbs is a"
            message = f"{name} state of the whole battery, so all its members must start in it"
            message += ", at one temperature" if start.kind == "gibbs" else ""
            raise KeyFault((f"{parts[group.part].key}.start", message))
    return _with_starts(network, starts)


def _own_gibbs_state(key: str, site: Site, energy: SiteSum) -> State:
    temperature = site.start.value.real
    if site.size is None and not site.anharmonicity:
        if not (ratio := site.frequency / temperature):
            raise KeyFault((key, "an oscillator with a frequency of zero has no Gibbs state"))
        n_bath = math.exp(-ratio) / -math.expm1(-ratio)
        return State("thermal", n_bath) if n_bath else State("ground")
    count = int(site.size or min(site.most_levels, limits.LEVELS))
    weights = softmax(-_diagonal(energy, count) / temperature)
    if len(filled := np.flatnonzero(weights)) == 1:
        return fock_state(int(filled[0]))
    return State("own gibbs", temperature, tuple(np.sqrt(weights[: filled[-1] + 1]).tolist()))


def _diagonal(energy: SiteSum, count: int) -> Array:
    """The diagonal of `site_operators.matrix`, without a matrix for thousands of levels."""
    levels, result = np.arange(count), np.zeros(count)
    for site_op, value in energy:
        if site_op.is_level:
            result += value.real * (levels == site_op.up)
        else:
            result += value.real * math.prod(levels - k for k in range(site_op.up))
    return result


def _dicke_state(part: Population, excitations: int) -> State:
    site = min(part.sites, key=level_count)
    most = part.count * (level_count(site) - 1)
    most = most if site.size else min(most, limits.LEVELS - 1)
    if excitations > most:
        message = f"expected a Dicke state of at most {most} excitations, got {excitations}"
        raise KeyFault((f"{part.key}.start", message))
    if part.count == 1 or (site.size and excitations == most):
        return fock_state(excitations // part.count)
    return State("dicke", excitations, _raised(site, excitations, part.count), part=part.name)


def _raised(site: Site, excitations: int, count: int) -> tuple[complex, ...]:
    """exp(x b†) |0⟩ of one member, with the x at which these excitations are the likeliest."""
    steps = np.arange(1, min(site.size or math.inf, excitations + 1))
    squares = steps * (site.size - steps) if site.is_spin and site.size else steps
    logs, levels = np.append(0, np.cumsum(np.log(squares / steps**2))), np.append(0, steps)
    low, high = -60.0, 60.0
    for _ in range(40):
        weights = softmax(logs + (middle := (low + high) / 2) * levels)
        low, high = (middle, high) if count * weights @ levels < excitations else (low, middle)
    return tuple(np.sqrt(weights).tolist())


def _with_joint_ket(network: Network, part: Population, start: State) -> Network:
    require_few(f"{part.key}.start", part.count)
    configurations = [_levels(part, label) for label in start.labels]
    if len(set(configurations)) < len(configurations):
        raise KeyFault((f"{part.key}.start", "two labels of the ket name the same state"))
    norm = math.hypot(*map(abs, start.amplitudes))
    terms = [
        (levels, label, value / norm)
        for levels, label, value in zip(configurations, start.labels, start.amplitudes, strict=True)
        if value
    ]
    network = split(network, _groups_of(network, part))
    members = _groups_of(network, part)
    if len(terms) == 1:
        return _with_starts(network, dict(zip(members, map(fock_state, terms[0][0]), strict=True)))
    top = max(max(levels) for levels, _, _ in terms)
    if part.count == 1:
        by_level = {levels[0]: value for levels, _, value in terms}
        amplitudes = [by_level.get(level, 0j) for level in range(top + 1)]
        return _with_starts(network, {members[0]: ket_state(amplitudes)})
    strings = {}
    for levels, _, value in terms:
        pairs = zip(members, levels, strict=True)
        strings[tuple((k, SiteOperator(n, 0, True)) for k, n in pairs if n)] = value
    shown_terms = [f"{number(value)} |{label}⟩" for _, label, value in terms[:_SHOWN_TERMS]]
    more = " + ..." if len(terms) > _SHOWN_TERMS else ""
    text = " + ".join(shown_terms).replace("+ -", "- ") + more
    joint = State("joint ket", top, text=text, part=part.name)
    network = _with_starts(network, dict.fromkeys(members, joint))
    return replace(network, joint_kets=(*network.joint_kets, (part.name, Operator(strings))))


def _levels(part: Population, label: str) -> tuple[int, ...]:
    """A label has a digit for each member, or their levels with spaces or commas between."""
    words = re.split(r"[\s,]+", label)
    words = list(label) if len(words) == 1 and part.count > 1 else words
    if len(words) != part.count or not all(re.fullmatch(r"[0-9]{1,9}", word) for word in words):
        example = "1".ljust(min(part.count, 20), "0") + ("..." if part.count > 20 else "")
        message = (
            f"expected the ket's labels to have a level for each of the {part.count} members, as "
            f'in "{example}", got {shown(label)}'
        )
        raise KeyFault((f"{part.key}.start", message))
    sites = part.sites if len(part.sites) > 1 else part.sites * part.count
    for site, level in zip(sites, map(int, words), strict=True):
        if level >= level_count(site):
            message = f"expected levels below {level_count(site)} in the ket, got {shown(label)}"
            raise KeyFault((f"{part.key}.start", message))
    return tuple(map(int, words))
