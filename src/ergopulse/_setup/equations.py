"""A setup's Hamiltonian and jumps as typeset equations, for a notebook and the report."""

from collections.abc import Callable, Iterator
from html import escape
from itertools import zip_longest

from ergopulse._network.operator_text import Latex, latex_name, operator_lines, site_operator_text
from ergopulse._setup.setup import Setup

_MOST_TERMS, _MOST_JUMPS = 16, 8
# A frequency or a rate, as its number and its unit.
InUnits = Callable[[complex], tuple[complex, str]]


def equations_html(setup: Setup, frequency: InUnits, rate: InUnits, left_side: str) -> str:
    """MathML, which needs no script or network. Each term may move to a line of its own."""
    network = setup.network
    if network.has_matrices:
        return "<p>The model is given by matrices.</p>"
    notation = Latex(frequency)
    terms = [t for t in operator_lines(network, network.drift, notation) if t != "0"]
    for number, term in enumerate(network.shaped, 1):
        terms += (
            _times(f"s_{{{number}}}(t)", operator_lines(network, term, notation)) if term else ()
        )
    for switch, term in enumerate(network.staged):
        names = (latex_name(s.name) for s in setup.timeline.stages if s.switch == switch)
        terms += _times(rf"\chi_{{{','.join(names)}}}(t)", operator_lines(network, term, notation))
    for channel, term in zip(setup.channels, network.controls, strict=True):
        signal = rf"\varepsilon_{{{latex_name(channel.name)}}}(t)"
        terms += _times(signal, operator_lines(network, term, notation)) if term else ()
    rows = [
        _sum(left_side, terms),
        _sum(left_side.replace("H", "H_B"), operator_lines(network, network.stored, notation)),
    ]
    jumps = list(_jumps(setup, rate))
    if jumps:
        rows.append(
            _sum(r"\dot\rho_\mathrm{jumps}", [rf"{jump}\rho" for jump in jumps[:_MOST_JUMPS]])
        )
    if len(jumps) > _MOST_JUMPS:
        rows.append(f"… and {len(jumps) - _MOST_JUMPS} more jumps")
    remarks = ["<i>H<sub>B</sub></i> is the battery's energy, and constants are left out"]
    if any(network.shaped):
        remarks.append("each <i>s</i>(<i>t</i>) is a term's shape")
    if network.staged:
        remarks.append("each <i>χ</i>(<i>t</i>) is 1 in its stages and 0 in the others")
    if resting := dict.fromkeys(g.part for g in network.groups if not g.site.rotates):
        remarks.append(f"this is the interaction picture of {escape(', '.join(resting))}")
    if any(channel.quadratures for channel in setup.channels):
        remarks.append("this is the lab frame, where <i>ε</i> includes its carrier")
    keys = [
        *(bath.environment.key for bath in network.baths),
        *(e.key for e in network.timed_events),
    ]
    if others := dict.fromkeys(keys):
        remarks.append(f"{escape(', '.join(others))} act{'s' * (len(others) == 1)} besides")
    lines = "".join(f'<div style="margin: .4em 0; line-height: 2.2">{row}</div>' for row in rows)
    return f"<div>{lines}<small>{'; '.join(remarks)}.</small></div>"


def _jumps(setup: Setup, rate: InUnits) -> Iterator[str]:
    network = setup.network
    plain = Latex(lambda value: (value, ""))

    def dissipator(size: float, operator: str, varies: object, where: str = "") -> str:
        factor = Latex(rate).coefficient(size**2) + (r"\,f(t)" if varies else "")
        return rf"{factor}\,{where}\mathcal{{D}}[{operator}]"

    for group in network.groups:
        name = plain.member(
            f"{group.part}[j]" if group.count > 1 else network.label(group.places[0])
        )
        where = plain.sum(["j"], network, group) if group.count > 1 else ""
        for jump, term in zip_longest(group.site.jumps, group.site.jump_terms):
            size = max(abs(value) for _, value in jump)
            unit = tuple((operator, value / size) for operator, value in jump)
            yield dissipator(size, site_operator_text(group, unit, plain, name), term, where)
    for jump, term in zip_longest(network.jumps, network.jump_terms):
        size = max(map(abs, jump.strings.values()), default=0.0) or 1.0
        lines = operator_lines(network, (1 / size) * jump, plain)
        lines += [plain.coefficient(jump.strings[()] / size) or "1"] if () in jump.strings else []
        yield dissipator(size, " + ".join(lines).replace("+ -", "- "), term)


def _times(signal: str, terms: list[str]) -> list[str]:
    if len(terms) > _MOST_TERMS // 4:
        terms = [*terms[: _MOST_TERMS // 4], r"\cdots"]
    return [rf"{signal}\,[{' + '.join(terms).replace('+ -', '- ')}]"]


def _sum(left_side: str, terms: list[str]) -> str:
    if len(terms) > _MOST_TERMS:  # the last are the controls
        terms = [*terms[: _MOST_TERMS - 4], r"\cdots", *terms[-3:]]
    first, *rest = terms or ["0"]
    signed = (f"{{}}{term}" if term.startswith("-") else f"{{}}+ {term}" for term in rest)
    return " ".join(map(_math, [f"{left_side} = {first}", *signed]))


def _math(latex: str) -> str:
    from latex2mathml.converter import convert

    # The namespace would be the page's only address, and HTML needs none.
    markup = convert(latex).replace(' xmlns="http://www.w3.org/1998/Math/MathML"', "")
    return markup.replace('<mo stretchy="false">[', '<mo stretchy="false" form="prefix">[')
