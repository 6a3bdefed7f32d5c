"""The members as groups, and parsed operator sums as operators on those groups."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import product

from ergopulse._expressions.syntax import TextFault
from ergopulse._network import operator_strings, site_operators
from ergopulse._network.network import Group
from ergopulse._network.operator_strings import IDENTITY, Operator, OperatorString
from ergopulse._network.site_operators import SiteOperator, SiteSum
from ergopulse._problem.schema.part_kinds import Population, require_few
from ergopulse._problem.translation import fermions
from ergopulse._problem.translation.operator_products import Factor, Product
from ergopulse._problem.translation.operator_sums import OperatorSum
from ergopulse._problem.values.key_fault import faults_of, located
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError

# Stand-ins for the members j and k of a part that stays one group.
_STAND_INS = {"j": -1, "k": -2}
# A product's coefficient, its factors' groups and its factors.
_Placed = tuple[complex, tuple[int, ...], tuple[Factor, ...]]
Placed = list[_Placed]


class TermsBySupport:
    """An operator whose products are kept apart by their support: the groups that they touch."""

    def __init__(self) -> None:
        self._pieces: dict[frozenset[int], list[Operator]] = defaultdict(list)
        # What acts on a single member, as its part of a cell's own Hamiltonian.
        self.on_one: dict[int, list[tuple[SiteOperator, complex]]] = defaultdict(list)

    def add(self, groups: frozenset[int], operator: Operator) -> None:
        self._pieces[groups].append(operator)

    def total(self, keep: Callable[[frozenset[int]], bool] = lambda _: True) -> Operator:
        kept = (pieces for groups, pieces in self._pieces.items() if keep(groups))
        return operator_strings.total(piece for pieces in kept for piece in pieces)

    def touches(self, keep: Callable[[frozenset[int]], bool]) -> bool:
        return any(groups and keep(groups) for groups in self._pieces)


class Layout:
    """The division of the parts into groups of identical members.

    A part stays one group unless its members differ or some operator singles them out.
    """

    def __init__(self, parts: Mapping[str, Population], singled_out: Collection[str]) -> None:
        self.parts = parts
        self.groups: list[Group] = []
        self.numbers: dict[str, range] = {}
        first = 0
        for name, part in parts.items():
            places = range(first, first + part.count)
            groups = [Group(name, part.sites[0], places)]
            if len(part.sites) > 1 or name in singled_out or part.is_fermion:
                require_few(part.key, part.count)
                sites = part.sites if len(part.sites) > 1 else part.sites * part.count
                groups = [Group(name, site, (p,)) for site, p in zip(sites, places, strict=True)]
            self.numbers[name] = range(len(self.groups), len(self.groups) + len(groups))
            self.groups += groups
            first += part.count

    def groups_of(self, factor: Factor, at: Mapping[str, int] | None = None) -> range:
        numbers = self.numbers[factor.part]
        index = (at or {})[factor.member] if isinstance(factor.member, str) else factor.member
        if index is None:
            return numbers
        return range(index, index + 1) if index < 0 else numbers[index : index + 1]

    def hermitian(self, parsed: OperatorSum) -> TermsBySupport:
        pieces = self.pieces(parsed)
        whole = pieces.total()
        fermions.require_even(parsed.keys.operator, whole)
        lacking = whole - whole.adjoint()
        tolerance = 1e-12 * max(whole.largest, abs(lacking.strings.get((), 0)) / 2)
        if wrong := {string for string, value in lacking.strings.items() if abs(value) > tolerance}:
            places = (
                factors[0].place
                for place, (_, factors) in enumerate(parsed.products)
                if factors
                and wrong & self.pieces(parsed, slice(place, place + 1)).total().strings.keys()
            )
            message = 'is not Hermitian: this product lacks its adjoint, which "+ h.c." would add'
            raise located(parsed.keys.operator, parsed.text, TextFault(message, next(places, 0)))
        return pieces

    def within(self, parsed: OperatorSum, counts: Mapping[int, int]) -> Operator:
        """The sum of the products that lie within so many members of some groups."""
        operators = []
        for at, weight in self.entries(parsed):
            for value, numbers, factors in self._placed(parsed.products_at(at), at):
                if (real := self._real(numbers, factors)) and set(real) <= counts.keys():
                    operator = self._product(numbers, factors, counts)
                    if not self._on_strings(factors, operator) <= counts.keys():
                        continue
                    if self._is_whole(parsed):
                        inside = counts.get(self.numbers[min(parsed.running)][0], 0)
                        written = len({k for k in numbers if k < 0})
                        operator = self._summed(operator, parsed, written, inside)
                    operators.append(weight * value * operator)
        return operator_strings.total(operators)

    def pieces(self, parsed: OperatorSum, chosen: slice = slice(None)) -> TermsBySupport:
        pieces, work = TermsBySupport(), 0
        with faults_of(parsed.keys.operator, parsed.text):
            for at, weight in self.entries(parsed):
                for value, numbers, factors in self._placed(parsed.products_at(at)[chosen], at):
                    operator = self._product(numbers, factors)
                    if (work := work + 1 + len(operator.strings)) > 4 * limits.PRODUCTS:
                        raise _too_many()
                    real = self._real(numbers, factors)
                    if self._is_whole(parsed):
                        written = len({k for k in numbers if k < 0})
                        operator = self._summed(operator, parsed, written, parsed.count)
                    support = frozenset(real) | self._on_strings(factors, operator)
                    pieces.add(support, weight * value * operator)
                    if len(support) == 1 and (len(set(numbers)) == 1 or min(numbers) >= 0):
                        size = self.groups[real[0]].site.size
                        local = site_operators.scaled(_on_one_member(factors, size), weight * value)
                        shared = self._is_whole(parsed) and parsed.over == "all"
                        share = (parsed.count - 1) / 2 if shared else 1
                        pieces.on_one[real[0]] += site_operators.scaled(local, share)
        return pieces

    def jumps(self, parsed: OperatorSum) -> Iterator[tuple[int, SiteSum] | Operator]:
        """The jump operators of a sum: (group, jump on each member), or one on several members."""
        for at, rate in self.entries(parsed):
            if not rate:
                continue
            with faults_of(parsed.keys.operator, parsed.text):
                jump = math.sqrt(rate) * self.operator(self.placed(parsed, at))
            touched = {k for string in jump.strings for k, _ in string}
            fermions.require_one_parity(parsed.keys.operator, jump)
            if any(map(operator_strings.is_odd, jump.strings)):  # it anticommutes with the others
                yield jump
            elif len(touched) == 1 and ((k := min(touched)) < 0 or self.groups[k].count == 1):
                group = k if k >= 0 else self.numbers[min(parsed.running)][0]
                terms = ((s[0][1] if s else site_operators.ONE, v) for s, v in jump.strings.items())
                yield group, site_operators.local(terms)
            elif touched:
                yield jump

    def loss(self, parsed: OperatorSum) -> Operator:
        """Σ J†J over the jump operators of a sum."""
        squares = []
        for at, rate in self.entries(parsed):
            jump = self.placed(parsed, at)
            with faults_of(parsed.keys.operator, parsed.text):
                fermions.require_one_parity(parsed.keys.operator, self.operator(jump))
                squares.append(rate * self.operator(times(adjoint(jump), jump)))
        whole = operator_strings.total(squares)
        return self._summed(whole, parsed, 1, parsed.count) if self._is_whole(parsed) else whole

    def placed(self, parsed: OperatorSum, at: Mapping[str, int]) -> Placed:
        """The products of one entry, on their groups."""
        with faults_of(parsed.keys.operator, parsed.text):
            return list(self._placed(parsed.products_at(at), at))

    def operator(self, placed: Placed) -> Operator:
        return operator_strings.total(value * self._product(on, own) for value, on, own in placed)

    def entries(self, parsed: OperatorSum) -> list[tuple[dict[str, int], float]]:
        if self._is_whole(parsed):
            assert not isinstance(parsed.weights, tuple)
            return [(_STAND_INS, parsed.weights)]
        return parsed.entries()

    def _is_whole(self, parsed: OperatorSum) -> bool:
        return any(self.groups[self.numbers[name][0]].count > 1 for name in parsed.running)

    def _placed(self, products: list[Product], at: Mapping[str, int]) -> Iterator[_Placed]:
        for value, factors in products:
            choices = [self.groups_of(factor, at) for factor in factors]
            if math.prod(map(len, choices)) > limits.PRODUCTS:
                raise _too_many()
            yield from ((value, numbers, factors) for numbers in product(*choices))

    def _real(self, numbers: tuple[int, ...], factors: tuple[Factor, ...]) -> tuple[int, ...]:
        """The factors' groups, with its own for a stand-in."""
        pairs = zip(numbers, factors, strict=True)
        return tuple(self.numbers[factor.part][0] if k < 0 else k for k, factor in pairs)

    def _product(
        self,
        numbers: tuple[int, ...],
        factors: tuple[Factor, ...],
        counts: Mapping[int, int] | None = None,
    ) -> Operator:
        operator, strung = IDENTITY, {factor.part for factor in factors if factor.has_string}
        ordered = defaultdict(list)
        for k, factor in zip(numbers, factors, strict=True):
            if factor.part in strung or self.parts[factor.part].is_fermion:
                ordered[factor.part if factor.part in strung else ""].append((k, factor))
                continue
            count = 1 if k < 0 else counts[k] if counts else self.groups[k].count
            operator = operator.times_sum(k, factor.operator, count, self.parts[factor.part].size)
            if len(operator.strings) > limits.WRITTEN_PRODUCTS:
                raise _too_many()
        for part, own in ordered.items():
            terms = (
                fermions.with_strings(own, self.numbers[part][0])
                if part
                else fermions.of_fermions(own)
            )
            pairs = product(operator.strings.items(), terms)
            operator = operator_strings.from_terms((a + b, x * y) for (a, x), (b, y) in pairs)
        return operator

    @staticmethod
    def _on_strings(factors: tuple[Factor, ...], operator: Operator) -> set[int]:
        """The groups that a product with `jw` reaches."""
        if not any(factor.has_string for factor in factors):
            return set()
        return {k for string in operator.strings for k, _ in string}

    def _summed(
        self, operator: Operator, parsed: OperatorSum, written: int, inside: int
    ) -> Operator:
        """An operator on the stand-ins, summed over all members or all pairs, where the `written`
        ones are among so many members `inside` a subsystem."""
        group, running = self.numbers[min(parsed.running)][0], 2 if parsed.over == "all" else 1

        def summed(string: OperatorString, value: complex) -> tuple[OperatorString, complex]:
            used = sum(k < 0 for k, _ in string)
            ways = math.perm(inside - used, written - used) / running if written <= inside else 0
            ways *= math.perm(parsed.count - written, running - written)
            return tuple((group if k < 0 else k, site_op) for k, site_op in string), value * ways

        return operator_strings.from_terms(summed(*pair) for pair in operator.strings.items())


def times(left: Placed, right: Placed) -> Placed:
    if len(left) * len(right) > limits.PRODUCTS:
        raise _too_many()
    return [(a[0] * b[0], a[1] + b[1], a[2] + b[2]) for a, b in product(left, right)]


def adjoint(placed: Placed) -> Placed:
    def of(factor: Factor) -> Factor:
        return factor._replace(operator=site_operators.adjoint(factor.operator))

    return [(c.conjugate(), on[::-1], tuple(map(of, factors[::-1]))) for c, on, factors in placed]


def singled_out(parsed: OperatorSum, parts: Mapping[str, Population], *, is_jump: bool) -> set[str]:
    """The parts whose members this sum does not plainly treat alike."""
    named = {factor.part for factor in parsed.factors if isinstance(factor.member, int)}
    running = parsed.running
    if ordered := {f.part for f in parsed.factors if f.has_string or parts[f.part].is_fermion}:
        return named | ordered | running
    plain = {factor.part for factor in parsed.factors if not isinstance(factor.member, str)}
    is_even = (
        len(running) == 1
        and not running & plain
        and not isinstance(parsed.weights, tuple)
        and parsed.kept is None
        and (
            (parsed.over == "each" and not (is_jump and plain))
            or (parsed.over == "all" and not is_jump and _is_mutual(parsed, parts))
        )
    )
    return named if is_even else named | set(running)


def _is_mutual(parsed: OperatorSum, parts: Mapping[str, Population]) -> bool:
    """Whether j and k can be swapped. Other members count as one each, which is enough to tell."""
    numbers: dict[object, int] = {}
    terms = []
    for value, factors in parsed.products:
        operator = value * IDENTITY
        for factor in factors:
            fixed = numbers.setdefault((factor.part, factor.member), len(numbers))
            k = _STAND_INS[factor.member] if isinstance(factor.member, str) else fixed
            count = 1 if k < 0 or factor.member is not None else parts[factor.part].count
            operator = operator.times_sum(k, factor.operator, count, parts[factor.part].size)
            if len(operator.strings) > limits.WRITTEN_PRODUCTS:
                return False
        terms.append(operator)
    whole = operator_strings.total(terms)
    return (whole - whole.renumbered({-1: -2, -2: -1})).largest <= 1e-12 * whole.largest


def _on_one_member(factors: tuple[Factor, ...], size: int | None) -> SiteSum:
    result: SiteSum = ((site_operators.ONE, 1),)
    for factor in factors:
        result = site_operators.product(result, factor.operator, size)
    return result


def _too_many() -> InputError:
    return InputError(f"has more than {limits.PRODUCTS:,} products once its sums are spelled out")
