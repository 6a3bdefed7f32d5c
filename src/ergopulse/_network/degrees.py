"""The degrees of a network's operators in the ladder operators, and whether its moments close."""

import math

from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator


def degree(operator: Operator) -> float:
    """The most ladder operators in one of an operator's strings; |i⟩⟨j| counts as infinite."""
    return max(
        (
            sum(float("inf") if one.is_level else one.up + one.down for _, one in string)
            for string in operator.strings
        ),
        default=0,
    )


def site_jumps(network: Network) -> list[Operator]:
    """The sites' jumps, each on one member."""
    return [
        Operator({((k, site_op),) if any(site_op) else (): value for site_op, value in jump})
        for k, group in enumerate(network.groups)
        for jump in group.site.jumps
    ]


def moments_close(network: Network) -> bool:
    """Whether means and second moments obey equations of their own."""
    return (
        all(group.site.is_oscillator for group in network.groups)
        and all(event.kind in ("unitary", "reset") for event in network.events)
        and all(degree(operator) <= 2 for operator in network.event_terms)
        and not network.postselected
        and all(degree(operator) <= 2 for operator in (*network.hamiltonians, network.stored))
        and all(
            degree(operator) <= 2
            for operator in (network.switched, *dict(network.observables).values())
        )
        and all(math.isfinite(degree(operator)) for _, operator in network.expectations)
        and all(degree(operator) <= 1 for operator in network.bath_operators)
        and all(
            degree(jump) <= 1 or (degree(jump) == 2 and not (jump - jump.adjoint()).largest)
            for jump in (*network.jumps, *site_jumps(network))
        )
    )
