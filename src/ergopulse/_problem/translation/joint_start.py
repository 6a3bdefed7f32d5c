"""Starts that are one state of several members, or that depend on the battery's stored terms.

The Dicke state of k excitations is (Σ_j b_j†)ᵏ |0⟩, normalised. That is the part with k excitations
of the product state exp(x Σ_j b_j†) |0⟩, for any x, and it is held in that form: it then stays a
Dicke state however the members are grouped.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ergopulse._network.network import Network, Site, State
from ergopulse._network.operator_strings import Operator
from ergopulse._network.site_operators import SiteSum
from ergopulse._problem.schema.member_start import fock_state, level_count, mixed_state
from ergopulse._problem.schema.part_kinds import Population
from ergopulse._problem.translation.joint_kets import with_joint_kets
from ergopulse._problem.translation.start_table import ParsedStart
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array


def with_joint_starts(
    network: Network, inside: Operator, parts: Mapping[str, Population], shared: ParsedStart | None
) -> Network:
    """The network with its starts, given the stored terms `inside` and the table `[start]`."""
    network, starts = _with_states_of_the_energy(network, inside, parts), [shared] if shared else []
    for part in parts.values():
        key, written = f"{part.key}.start", {site.start for site in part.sites}
        if any(state.kind in ("dicke", "joint ket", "joint matrix") for state in written):
            if len(written) > 1:
                raise KeyFault((key, "a state of all the part's members cannot stand in a list"))
            starts.append(ParsedStart(key, [part], written.pop()))
    for start in starts:
        if (state := start.state).kind == "dicke":
            state = _dicke_state(start.parts[0], int(state.value.real))
        elif state.is_equilibrium:
            state = replace(state, part=start.name)
        else:
            network = with_joint_kets(network, start)
            continue
        network = network.with_starts(dict.fromkeys(start.groups_in(network), state))
    return network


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
    return network.with_starts(starts)


def _own_gibbs_state(key: str, site: Site, energy: SiteSum) -> State:
    temperature = site.start.value.real
    if site.size is None and not site.anharmonicity:
        if not (ratio := site.frequency / temperature):
            raise KeyFault((key, "an oscillator with a frequency of zero has no Gibbs state"))
        n_bath = math.exp(-ratio) / -math.expm1(-ratio)
        return State("thermal", n_bath) if n_bath else State("ground")
    count = int(site.size or min(site.most_levels, limits.LEVELS))
    return mixed_state(softmax(-_diagonal(energy, count) / temperature), temperature)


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
