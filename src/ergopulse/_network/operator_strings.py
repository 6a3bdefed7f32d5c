"""Operators on a network, as sums of operator strings.

An operator string ((g₁, o₁), …, (gₙ, oₙ)) pairs groups g of identical members with site operators
o. It stands for

    Σ o₁[j₁] ⋯ oₙ[jₙ],

summed over all choices of distinct members j₁ in g₁, …, jₙ in gₙ. For example, ((g, σ₊), (g, σ₋))
is Σ_{j≠k} σ₊[j] σ₋[k]. With one member in each group, a string is a plain product. So the size of
an operator does not grow with the number of identical members.

Each fermion is a group by itself, and its odd site operators multiply in the order of the string.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import combinations, starmap

from ergopulse._network import site_operators
from ergopulse._network.site_operators import ONE, SiteOperator, SiteSum
from ergopulse._runtime.arrays import Sparse

# Sorted pairs of a group's number and a site operator.
OperatorString = tuple[tuple[int, SiteOperator], ...]


@dataclass(frozen=True, eq=False)
class Operator:
    """The sum Σ coefficient · operator string, plus a `matrix` on all the members at once."""

    strings: Mapping[OperatorString, complex] = field(default_factory=dict)
    matrix: Sparse | None = None

    def __add__(self, other: "Operator") -> "Operator":
        return total([self, other])

    def __sub__(self, other: "Operator") -> "Operator":
        return self + -1 * other

    def __rmul__(self, factor: complex) -> "Operator":
        if not factor:
            return Operator()
        strings = {string: factor * value for string, value in self.strings.items()}
        return Operator(strings, None if self.matrix is None else factor * self.matrix)

    def __bool__(self) -> bool:
        return bool(self.strings) or self.matrix is not None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Operator) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    @cached_property
    def _content(self) -> tuple[object, ...]:
        matrix = self.matrix
        arrays = () if matrix is None else (matrix.indptr, matrix.indices, matrix.data)
        return frozenset(self.strings.items()), *(array.tobytes() for array in arrays)

    @property
    def largest(self) -> float:
        """The largest coefficient or matrix element, constants aside."""
        sizes = [abs(value) for string, value in self.strings.items() if string]
        return max([*sizes, 0.0 if self.matrix is None else float(abs(self.matrix).max())])

    def adjoint(self) -> "Operator":
        strings = {
            adjoint_of(string): _reversal_sign(string) * value.conjugate()
            for string, value in self.strings.items()
        }
        return Operator(strings, None if self.matrix is None else self.matrix.conj().T.tocsr())

    def where(self, keep: Callable[[OperatorString], bool]) -> "Operator":
        return Operator({string: value for string, value in self.strings.items() if keep(string)})

    def renumbered(self, numbers: Mapping[int, int]) -> "Operator":
        return from_terms(
            (tuple((numbers.get(group, group), site_op) for group, site_op in string), value)
            for string, value in self.strings.items()
        )

    def times_sum(self, group: int, factor: SiteSum, count: int, size: int | None) -> "Operator":
        """This operator times Σ_j factor[j], over a group of `count` members with `size` levels."""

        def terms() -> Iterator[tuple[OperatorString, complex]]:
            for string, value in self.strings.items():
                taken = [place for place, (owner, _) in enumerate(string) if owner == group]
                for site_op, weight in factor:
                    if site_op == ONE:
                        yield string, value * weight * count
                        continue
                    if len(taken) < count:
                        yield (*string, (group, site_op)), value * weight
                    for place in taken:
                        rest = string[:place] + string[place + 1 :]
                        products = site_operators.site_product(string[place][1], site_op, size)
                        for merged, share in products:
                            if merged == ONE:  # its member is then any that the rest leave free
                                yield rest, value * weight * share * (count - len(taken) + 1)
                            else:
                                yield (*rest, (group, merged)), value * weight * share

        return from_terms(terms())


IDENTITY = Operator({(): 1})


def from_terms(terms: Iterable[tuple[OperatorString, complex]]) -> Operator:
    def in_order(string: OperatorString, value: complex) -> tuple[OperatorString, complex]:
        if (ordered := tuple(sorted(string))) == string:
            return string, value
        return ordered, value * exchange_sign([k for k, one in string if one.is_odd])

    return Operator(site_operators.collected(starmap(in_order, terms)))


def exchange_sign(groups: Sequence[int]) -> int:
    """The sign of sorting odd operators on these groups."""
    return -1 if sum(first > second for first, second in combinations(groups, 2)) % 2 else 1


def is_odd(string: OperatorString) -> bool:
    return bool(sum(one.is_odd for _, one in string) % 2)


@lru_cache(maxsize=4096)
def _reversal_sign(string: OperatorString) -> int:
    return -1 if sum(one.is_odd for _, one in string) % 4 > 1 else 1


def on_each(group: int, operator: SiteSum, count: int) -> Operator:
    """The sum of one member's operator over its group."""
    return from_terms(
        ((), value * count) if site_op == ONE else (((group, site_op),), value)
        for site_op, value in operator
    )


def total(operators: Iterable[Operator]) -> Operator:
    terms = list(operators)
    matrices = [term.matrix for term in terms if term.matrix is not None]
    strings = site_operators.collected(pair for term in terms for pair in term.strings.items())
    return Operator(strings, sum(matrices[1:], matrices[0]) if matrices else None)


@lru_cache(maxsize=4096)
def adjoint_of(string: OperatorString) -> OperatorString:
    return tuple(sorted((group, site_op.adjoint()) for group, site_op in string))


def charge(string: Iterable[tuple[int, SiteOperator]]) -> int:
    """The number of excitations that an operator string adds."""
    return sum(site_op.charge for _, site_op in string)


def raising_part(operator: Operator) -> tuple[Operator, int] | None:
    """R and n, if the operator is R + R† and all of R adds n > 0 excitations."""
    charges = {abs(charge(string)) for string in operator.strings if string}
    if operator.matrix is not None or len(charges) != 1 or charges == {0}:
        return None
    return operator.where(lambda string: charge(string) > 0), charges.pop()
