"""A network's operators as text: in the notation of a problem file, or as LaTeX."""

import re
from collections.abc import Callable, Sequence
from itertools import groupby

from ergopulse._network.network import Group, Network
from ergopulse._network.operator_strings import Operator, OperatorString, adjoint_of
from ergopulse._network.site_operators import PARITY, SiteOperator, SiteSum

_INDICES = "jklmpqrs"
_GREEK = [
    "alpha",
    "beta",
    "gamma",
    "delta",
    "epsilon",
    "zeta",
    "eta",
    "theta",
    "kappa",
    "lambda",
    "mu",
    "nu",
    "xi",
    "rho",
    "sigma",
    "tau",
    "phi",
    "chi",
    "psi",
    "omega",
    "Gamma",
    "Delta",
    "Theta",
    "Lambda",
    "Xi",
    "Sigma",
    "Phi",
    "Psi",
    "Omega",
]


class Notation:
    """That of a problem file. `in_units` gives a coefficient as a number and its unit."""

    times = " * "

    def __init__(self, in_units: Callable[[complex], tuple[complex, str]] | None = None) -> None:
        self._in_units = in_units or (lambda value: (value, ""))

    def coefficient(self, value: complex) -> str:
        value, unit = self._in_units(value)
        return f"{number(value)} {unit}".strip()

    def term(self, value: complex, sums: str, product: str, *, is_paired: bool = False) -> str:
        factor = self.coefficient(value) + " ×" * bool(self._in_units(value)[1])
        return f"{factor} {sums}{product}{' + h.c.' * is_paired}".strip()

    def member(self, label: str) -> str:
        return label

    def sum(self, indices: Sequence[str], network: Network, group: Group) -> str:
        members = (
            "" if _is_a_whole_part(network, group) else f" in {members_of(network, group.places)}"
        )
        return f"Σ({' ≠ '.join(indices)}{members}) "

    def on_a_member(self, group: Group, site_op: SiteOperator, name: str) -> str:
        up, down = site_op.up, site_op.down
        if site_op == PARITY:
            return f"(1 - 2*n({name}))"
        if _is_a_transition(group, site_op):
            return f"level({name}, {up}, {down})"
        if up == down == 1:
            return f"n({name})"
        powers = ((f"dag({name})", up), (name, down))
        return " * ".join(f"{text}^{n}" if n > 1 else text for text, n in powers if n)


class Latex(Notation):
    """A member's lowering operator is σ⁻ for a qubit and a for a mode, with its name below."""

    times = r"\,"

    def coefficient(self, value: complex) -> str:
        value, unit = self._in_units(value)
        digits = re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", number(value)).replace("j", "i")
        return digits + (rf"\,\text{{{unit}}}" if unit else "")

    def term(self, value: complex, sums: str, product: str, *, is_paired: bool = False) -> str:
        factor = self.coefficient(value)
        if is_paired and re.search(r"\di", factor):  # the adjoint has the conjugate factor
            return rf"{sums}({factor}\,{product} + \text{{h.c.}})"
        if product and factor in ("1", "-1"):
            factor = factor[:-1]
        product = rf"({product} + \text{{h.c.}})" if is_paired else product
        return rf"{factor}\,{sums}{product}".removeprefix(r"\,")

    def member(self, label: str) -> str:
        part, _, index = label.removesuffix("]").partition("[")
        return latex_name(part) + (f",{index}" if index else "")

    def sum(self, indices: Sequence[str], network: Network, group: Group) -> str:
        below = r" \neq ".join(indices)
        if not _is_a_whole_part(network, group):
            below += rf" \in \text{{{members_of(network, group.places)}}}"
        return rf"\sum_{{{below}}} "

    def on_a_member(self, group: Group, site_op: SiteOperator, name: str) -> str:
        up, down = site_op.up, site_op.down
        if site_op == PARITY:
            return f"(1 - 2n_{{{name}}})"
        if site_op.is_odd:
            return rf"c^{{\dagger}}_{{{name}}}" if up else f"c_{{{name}}}"
        if _is_a_transition(group, site_op):
            return rf"|{up}\rangle\langle {down}|_{{{name}}}"
        if up == down == 1:
            return f"n_{{{name}}}"
        if group.site.size == 2:
            return rf"\sigma^{{{'+' if up else '-'}}}_{{{name}}}"
        raised = [rf"a^{{\dagger {up if up > 1 else ''}}}_{{{name}}}"] if up else []
        lowered = [f"a{f'^{{{down}}}' if down > 1 else ''}_{{{name}}}"] if down else []
        return self.times.join(raised + lowered)


_PLAIN = Notation()


def latex_name(name: str) -> str:
    r"""A user's name as a symbol.

    >>> print(latex_name("gamma_2"), latex_name("J0"), latex_name("cavity"))
    \gamma_{2} J_{0} \mathrm{cavity}
    """
    name = re.sub(r"\W", "", name)
    if parts := re.fullmatch(rf"({'|'.join(_GREEK)}|[^\W\d_])(?:_([^\W_]+)|(\d+))?", name):
        base = f"\\{parts[1]}" if parts[1] in _GREEK else parts[1]
        return f"{base}_{{{latex_name(below)}}}" if (below := parts[2] or parts[3]) else base
    return name if name.isdecimal() else rf"\mathrm{{{name.replace('_', chr(92) + '_')}}}"


def operator_lines(network: Network, operator: Operator, notation: Notation = _PLAIN) -> list[str]:
    """A line for each product, or for a product with its adjoint. Constants are left out."""
    lines, adjoint, skipped = [], operator.adjoint().strings, set()
    for string, value in operator.strings.items():
        if not string or string in skipped:
            continue
        mirror = adjoint_of(string)
        is_paired = mirror != string and abs(adjoint.get(string, 0) - value) <= 1e-12 * abs(value)
        lines.append(
            notation.term(value, *_product(network, string, notation), is_paired=is_paired)
        )
        if is_paired:
            skipped.add(mirror)
    if (matrix := operator.matrix) is not None:
        lines.append(f"a matrix of {matrix.shape[0]} rows with {matrix.nnz} entries")
    return lines or ["0"]


def site_operator_text(
    group: Group, operator: SiteSum, notation: Notation = _PLAIN, name: str = "b"
) -> str:
    """The text of an operator on one member, which is called by the `name`."""
    terms = [notation.term(v, "", notation.on_a_member(group, op, name)) for op, v in operator]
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


def _product(network: Network, string: OperatorString, notation: Notation) -> tuple[str, str]:
    """The sums over members, and the factors."""
    factors, sums, taken = [], [], 0
    for k, pairs in groupby(string, key=lambda pair: pair[0]):
        group, site_ops = network.groups[k], [site_op for _, site_op in pairs]
        labels = [network.label(group.places[0])]
        if group.count > 1:
            indices = [_INDICES[(taken + n) % len(_INDICES)] for n in range(len(site_ops))]
            taken += len(site_ops)
            labels = [f"{group.part}[{index}]" for index in indices]
            sums.append(notation.sum(indices, network, group))
        for site_op, label in zip(site_ops, labels, strict=True):
            factors.append(notation.on_a_member(group, site_op, notation.member(label)))
    return "".join(sums), notation.times.join(factors)


def _is_a_whole_part(network: Network, group: Group) -> bool:
    ends_in_part = network.label(group.places[-1]).startswith(f"{group.part}[")
    return (group.part, group.count) in network.parts and ends_in_part


def _is_a_transition(group: Group, site_op: SiteOperator) -> bool:
    return site_op.is_level and (group.site.size != 2 or not (site_op.up or site_op.down))
