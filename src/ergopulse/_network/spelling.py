"""A network's operators as text, in the notation of a problem file."""

from collections.abc import Sequence
from itertools import groupby

from ergopulse._network.letters import Letter, Local
from ergopulse._network.network import Group, Network
from ergopulse._network.operators import Operator, Word

_INDICES = "jklmpqrs"


def spelled(network: Network, operator: Operator) -> list[str]:
    """A line for each product, or for a product with its adjoint. Constants are left out."""
    lines, adjoint, skipped = [], operator.adjoint().words, set()
    for word, value in operator.words.items():
        if not word or word in skipped:
            continue
        mirror = tuple(sorted((k, letter.adjoint()) for k, letter in word))
        is_paired = mirror != word and abs(adjoint.get(word, 0) - value) <= 1e-12 * abs(value)
        skipped |= {mirror} if is_paired else set()
        lines.append(f"{number(value)} {_product(network, word)}{' + h.c.' * is_paired}")
    if (matrix := operator.matrix) is not None:
        lines.append(f"a matrix of {matrix.shape[0]} rows with {matrix.nnz} entries")
    return lines or ["0"]


def spelled_locally(group: Group, operator: Local) -> str:
    """An operator on one member, which is called b."""
    terms = [f"{number(value)} {_letter(group, letter, 'b')}".strip() for letter, value in operator]
    return " + ".join(terms).replace("+ -", "- ")


def members_of(network: Network, places: Sequence[int]) -> str:
    """Such as "spins[0..7]" or "left, right"."""
    if isinstance(places, range):
        runs = [(places[0], places[-1])]
    else:
        keyed = groupby(
            enumerate(places), lambda p: (p[1] - p[0], network.label(p[1]).split("[")[0])
        )
        runs = [(own[0][1], own[-1][1]) for own in (list(pairs) for _, pairs in keyed)]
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


def _product(network: Network, word: Word) -> str:
    factors, sums, taken = [], [], 0
    for k, pairs in groupby(word, key=lambda pair: pair[0]):
        group, letters = network.groups[k], [letter for _, letter in pairs]
        if group.count == 1:
            factors.append(_letter(group, letters[0], network.label(group.places[0])))
            continue
        indices = [_INDICES[(taken + n) % len(_INDICES)] for n in range(len(letters))]
        taken += len(letters)
        pairs_ = zip(letters, indices, strict=True)
        factors += [_letter(group, letter, f"{group.part}[{index}]") for letter, index in pairs_]
        is_whole = (group.part, group.count) in network.parts and network.label(
            group.places[-1]
        ).startswith(f"{group.part}[")
        sums.append(
            " ≠ ".join(indices) + f" in {members_of(network, group.places)}" * (not is_whole)
        )
    return "".join(f"Σ({own}) " for own in sums) + " * ".join(factors)


def _letter(group: Group, letter: Letter, name: str) -> str:
    up, down = letter.up, letter.down
    if letter.is_level and (group.site.size != 2 or not (up or down)):
        return f"level({name}, {up}, {down})"
    if up == down == 1:
        return f"n({name})"
    powers = ((f"dag({name})", up), (name, down))
    return " * ".join(text + f"^{power}" * (power > 1) for text, power in powers if power)
