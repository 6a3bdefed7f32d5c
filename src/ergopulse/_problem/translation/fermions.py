"""Products in which the order of the members counts: of fermions, and of `jw` on qubits.

    jw(s_j) = s_j Π_{k<j} (1 − 2 n_k)

Jordan and Wigner, Z. Phys. 47, 631 (1928).
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache, reduce
from itertools import product

from ergopulse._network import site_operators
from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator, OperatorString, exchange_sign, is_odd
from ergopulse._network.site_operators import ONE, PARITY, SiteOperator, SiteSum
from ergopulse._problem.translation.operator_products import Factor
from ergopulse._problem.values.key_fault import KeyFault

_PARITY_IN_FULL: SiteSum = ((ONE, 1), (SiteOperator(1, 1, True), -2))
Terms = list[tuple[OperatorString, complex]]


@cache
def _on_one(factors: tuple[SiteSum, ...], is_fermion: bool) -> SiteSum:
    local = reduce(lambda left, right: site_operators.product(left, right, 2), factors)
    return tuple((one._replace(is_odd=is_fermion and bool(one.charge)), x) for one, x in local)


def of_fermions(factors: Sequence[tuple[int, Factor]]) -> Terms:
    """The product of factors on these groups, as strings in the order of the groups."""
    sign = exchange_sign([k for k, factor in factors if factor.operator[0][0].charge])
    by_group = {
        k: _on_one(tuple(factor.operator for own, factor in factors if own == k), True)
        for k in sorted({k for k, _ in factors})
    }
    return [(string, sign * value) for string, value in _multiplied_out(by_group)]


def with_strings(factors: Sequence[tuple[int, Factor]], first: int) -> Terms:
    """The same for qubits of one part, which begins with the group `first`."""
    touched, strung = {k for k, _ in factors}, [k for k, factor in factors if factor.has_string]
    between = [k for k in range(first, max(strung)) if sum(k < end for end in strung) % 2]
    between = [k for k in between if k not in touched]
    # In full, a long string would have exponentially many terms. A short one stays canonical.
    by_group = dict.fromkeys(between, ((PARITY, 1),) if len(between) > 1 else _PARITY_IN_FULL)
    for k in touched:
        acting = (
            factor.operator if own == k else _PARITY_IN_FULL
            for own, factor in factors
            if own == k or (factor.has_string and own > k)
        )
        by_group[k] = _on_one(tuple(acting), False)
    return list(_multiplied_out(dict(sorted(by_group.items()))))


def _multiplied_out(by_group: dict[int, SiteSum]) -> Iterator[tuple[OperatorString, complex]]:
    for choice in product(*by_group.values()):
        pairs = zip(by_group, choice, strict=True)
        yield (
            tuple((k, one) for k, (one, _) in pairs if one != ONE),
            math.prod(x for _, x in choice),
        )


def require_even(key: str, operator: Operator) -> None:
    if any(map(is_odd, operator.strings)):
        message = "has a product of an odd number of fermions, which does not keep their parity"
        raise KeyFault((key, message))


def require_one_parity(key: str, operator: Operator) -> None:
    if len(set(map(is_odd, operator.strings))) > 1:
        raise KeyFault((key, "adds products of odd and of even numbers of fermions"))


def require_physical_starts(network: Network, keys: dict[str, str]) -> None:
    """`keys` has the key of each part's start, and of any joint one."""
    fermions = {k for k, group in enumerate(network.groups) if group.site.is_fermion}
    starts = [(network.groups[k].part, network.groups[k].site.start) for k in fermions]
    for part, start in starts:
        if start.kind == "dicke" and start.value.real > 1:
            message = "fermions have no symmetric state of several particles; write it as a ket"
            raise KeyFault((keys.get(part, "start.state"), message))
    faulty = [
        part
        for part, start in starts
        if start.kind == "matrix" or (start.kind == "ket" and all(start.amplitudes))
    ]
    for name, ket in network.joint_kets:
        parities = {sum(k in fermions for k, _ in string) % 2 for string in ket.strings}
        faulty += [name] * (len(parities) > 1)
    if faulty:
        message = "has coherence between odd and even numbers of fermions, which no state has"
        raise KeyFault((keys.get(faulty[0], "start.state"), message))
