"""A network's operators as text, in the notation of a problem file."""

from collections.abc import Sequence
from itertools import groupby

from ergopulse._network.network import Group, Network
from ergopulse._network.operator_strings import Operator, OperatorString, adjoint_of
from ergopulse._network.site_operators import SiteOperator, SiteSum

_INDICES = "jklmpqrs"


def operator_lines(network: Network, operator: Operator) -> list[str]:
    """A line for each product, or for a product with its adjoint. Constants are left out."""
    lines, adjoint, skipped = [], operator.adjoint().strings, set()
    for string, value in operator.strings.items():
        if not string or string in skipped:
            continue
        mirror = adjoint_of(string)
        is_paired = mirror != string and abs(adjoint.get(string, 0) - value) <= 1e-12 * abs(value)
        lines.append(f"{number(value)} {_product(network, string)}")
        if is_paired:
            skipped.add(mirror)
            lines[-1] += " + h.c."
    if (matrix := operator.matrix) is not None:
        lines.append(f"a matrix of {matrix.shape[0]} rows with {matrix.nnz} entries")
    return lines or ["0"]


def site_operator_text(group: Group, operator: SiteSum) -> str:
    """The text of an operator on one member, in which the member is called b."""
    terms = [
        f"{number(value)} {_site_text(group, site_op, 'b')}".strip() for site_op, value in operator
    ]
    return " + ".join(terms).replace("+ -", "- ")


def members_of(network: Network, places: Sequence[int]) -> str:
    """The names of these members, such as "spins[0..7]" or "left, right"."""
    if isinstance(places, range):
        runs = [(places[0], places[-1])]
    else:
        keyed = groupby(
            enumerate(places), lambda p: (p[1] - p[0], network.label(p[1]).split("[")[0])
        )
        runs = [(run[0][1], run[-1][1]) for run in (list(pairs) for _, pairs in keyed)]
    return ", ".join(
        network.label(first)
        if first == last
        else f"{network.label(first)[:-1]}..{network.label(last).partition('[')[2]}"
        for first, last in runs
    )


def number(value: complex) -> str:
    value = complex(value)
    if abs(value.imag) <= 1e-14 * abs(value):
        return f"{value.real:.6g}"
    return f"{value.imag:.6g}j" if abs(value.real) <= 1e-14 * abs(value) else f"({value:.6g})"


def _product(network: Network, string: OperatorString) -> str:
    factors, sums, taken = [], [], 0
    for k, pairs in groupby(string, key=lambda pair: pair[0]):
        group, site_ops = network.groups[k], [site_op for _, site_op in pairs]
        if group.count == 1:
            factors.append(_site_text(group, site_ops[0], network.label(group.places[0])))
            continue
        indices = [_INDICES[(taken + n) % len(_INDICES)] for n in range(len(site_ops))]
        taken += len(site_ops)
        for site_op, index in zip(site_ops, indices, strict=True):
            factors.append(_site_text(group, site_op, f"{group.part}[{index}]"))
        ends_in_part = network.label(group.places[-1]).startswith(f"{group.part}[")
        is_whole = (group.part, group.count) in network.parts and ends_in_part
        members = "" if is_whole else f" in {members_of(network, group.places)}"
        sums.append(f"Σ({' ≠ '.join(indices)}{members}) ")
    return "".join(sums) + " * ".join(factors)


def _site_text(group: Group, site_op: SiteOperator, name: str) -> str:
    up, down = site_op.up, site_op.down
    if site_op.is_level and (group.site.size != 2 or not (up or down)):
        return f"level({name}, {up}, {down})"
    if up == down == 1:
        return f"n({name})"
    powers = ((f"dag({name})", up), (name, down))
    return " * ".join(f"{text}^{power}" if power > 1 else text for text, power in powers if power)
