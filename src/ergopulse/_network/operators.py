"""Operators on a network, in a form whose size does not grow with the number of like members."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from ergopulse._arrays import Sparse
from ergopulse._network import letters
from ergopulse._network.letters import ONE, Letter, Local

# Sorted pairs of a group's number and a letter.
Word = tuple[tuple[int, Letter], ...]


@dataclass(frozen=True, eq=False)
class Operator:
    """Σ coefficient · word, plus a `matrix` on all the members at once.

    A word stands for the sum over all ways to put its letters on different members of their
    groups. With one member to each group it is a plain product.
    """

    words: Mapping[Word, complex] = field(default_factory=dict)
    matrix: Sparse | None = None

    def __add__(self, other: "Operator") -> "Operator":
        return total([self, other])

    def __sub__(self, other: "Operator") -> "Operator":
        return self + -1 * other

    def __rmul__(self, factor: complex) -> "Operator":
        if not factor:
            return Operator()
        words = {word: factor * value for word, value in self.words.items()}
        return Operator(words, None if self.matrix is None else factor * self.matrix)

    def __bool__(self) -> bool:
        return bool(self.words) or self.matrix is not None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Operator) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    @cached_property
    def _content(self) -> tuple[object, ...]:
        matrix = self.matrix
        arrays = () if matrix is None else (matrix.indptr, matrix.indices, matrix.data)
        return frozenset(self.words.items()), *(array.tobytes() for array in arrays)

    @property
    def largest(self) -> float:
        """The largest coefficient or matrix element, constants aside."""
        sizes = [abs(value) for word, value in self.words.items() if word]
        return max([*sizes, 0.0 if self.matrix is None else float(abs(self.matrix).max())])

    def adjoint(self) -> "Operator":
        words = {
            tuple(sorted((group, letter.adjoint()) for group, letter in word)): value.conjugate()
            for word, value in self.words.items()
        }
        return Operator(words, None if self.matrix is None else self.matrix.conj().T.tocsr())

    def where(self, keep: Callable[[Word], bool]) -> "Operator":
        return Operator({word: value for word, value in self.words.items() if keep(word)})

    def renumbered(self, numbers: Mapping[int, int]) -> "Operator":
        return from_terms(
            (tuple((numbers.get(group, group), letter) for group, letter in word), value)
            for word, value in self.words.items()
        )

    def times_sum(self, group: int, factor: Local, count: int, size: int | None) -> "Operator":
        """This times the sum of `factor` over a group of `count` members with `size` levels."""

        def terms() -> Iterator[tuple[Word, complex]]:
            for word, value in self.words.items():
                taken = [place for place, (owner, _) in enumerate(word) if owner == group]
                for letter, weight in factor:
                    if letter == ONE:
                        yield word, value * weight * count
                        continue
                    if len(taken) < count:
                        yield (*word, (group, letter)), value * weight
                    for place in taken:
                        rest = word[:place] + word[place + 1 :]
                        for merged, share in letters.letter_product(word[place][1], letter, size):
                            if merged == ONE:  # its member is then any that the rest leave free
                                yield rest, value * weight * share * (count - len(taken) + 1)
                            else:
                                yield (*rest, (group, merged)), value * weight * share

        return from_terms(terms())


IDENTITY = Operator({(): 1})


def from_terms(terms: Iterable[tuple[Word, complex]]) -> Operator:
    return Operator(letters.collected((tuple(sorted(word)), value) for word, value in terms))


def on_each(group: int, operator: Local, count: int) -> Operator:
    """The sum of one member's operator over its group."""
    return from_terms(
        ((), value * count) if letter == ONE else (((group, letter),), value)
        for letter, value in operator
    )


def total(operators: Iterable[Operator]) -> Operator:
    terms = list(operators)
    matrices = [term.matrix for term in terms if term.matrix is not None]
    words = letters.collected(pair for term in terms for pair in term.words.items())
    return Operator(words, sum(matrices[1:], matrices[0]) if matrices else None)


def charge(word: Iterable[tuple[int, Letter]]) -> int:
    """How many excitations a word adds."""
    return sum(letter.charge for _, letter in word)


def raising_part(operator: Operator) -> tuple[Operator, int] | None:
    """R and n, if the operator is R + R† and all of R adds n > 0 excitations."""
    charges = {abs(charge(word)) for word in operator.words if word}
    if operator.matrix is not None or len(charges) != 1 or charges == {0}:
        return None
    return operator.where(lambda word: charge(word) > 0), charges.pop()
