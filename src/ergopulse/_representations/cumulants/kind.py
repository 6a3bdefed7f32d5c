"""When cumulants are followed, up to which order, and what that costs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ergopulse._network.network import Network
from ergopulse._network.site_operators import PARITY
from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.common.cost import Size
from ergopulse._representations.common.cutoffs import Cutoff, Cutoffs, Halvings, step_count
from ergopulse._representations.common.kind import Kind
from ergopulse._representations.common.representation import Representation
from ergopulse._representations.cumulants.closure import closure_of, order_of, string_count
from ergopulse._representations.cumulants.cumulant_state import DIVERGENCE, Cumulants
from ergopulse._representations.cumulants.equations import Column, columns_of, typical_rates
from ergopulse._representations.cumulants.figures import cell_hamiltonian
from ergopulse._representations.cumulants.heisenberg import Members
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError
from ergopulse._runtime.unsupported import Unsupported
from ergopulse._setup.setup import Dynamics, Setup

_FIRST_ORDER = 2
# Unless they are asked for, cumulants need a part with so many like members, and so few strings.
_FEWEST_MEMBERS, _MOST_STRINGS = 10_000, 200
# For each monomial of the equations: to derive it, and to take one step with it.
_DERIVING_SECONDS, _STEP_SECONDS, _STEPS_A_RADIAN = 1e-4, 6e-8, 3
_MOST_DERIVING_SECONDS = 120


@dataclass(frozen=True)
class OrderCutoffs(Cutoffs):
    cumulant_order: int = _FIRST_ORDER


def _at(cutoffs: Cutoffs, order: int) -> Cutoffs:
    return replace(OrderCutoffs(**vars(cutoffs)), cumulant_order=order)


def _order(cutoffs: Cutoffs) -> int:
    return cutoffs.cumulant_order if isinstance(cutoffs, OrderCutoffs) else _FIRST_ORDER


@dataclass(frozen=True)
class Order(Cutoff):
    """It rises by two, since a symmetry often makes all cumulants of an odd order vanish. It also
    rises to the order of the `longest` term, below which that term may do nothing at all. The
    highest order that is `observed` is kept, unless the user has fixed a lower one."""

    longest: int = 0
    observed: int = 0

    name, words = "cumulant_order", "cumulants up to the order {value}"
    may_diverge, instability = True, DIVERGENCE

    def first(self, cutoffs: Cutoffs) -> Cutoffs:
        return _at(cutoffs, self.setup.order or max(_FIRST_ORDER, self.observed))

    def cuts(self, cutoffs: Cutoffs) -> bool:
        """Members with finitely many levels have no string of a higher order than their number."""
        groups = self.setup.network.groups
        is_finite = all(group.site.size for group in groups)
        return not (is_finite and sum(group.count for group in groups) <= _order(cutoffs))

    def raised(self, cutoffs: Cutoffs) -> Cutoffs:
        if not self.is_fixed and _order(cutoffs) >= max(_FIRST_ORDER, self.observed) + 2:
            return cutoffs
        return _at(cutoffs, max(_order(cutoffs) + 2, self.longest, self.observed))

    def advice_at_limit(self, cutoffs: Cutoffs) -> str:
        return (
            "The orders need not converge, and do not where fluctuations are amplified, as from an "
            "inverted state. Compare with fewer members in an exact representation."
        )


class Resolution(Halvings):
    """How fast a nonlinear system swings depends on its state, so its grid is always tested."""

    def cuts(self, cutoffs: Cutoffs) -> bool:
        return True


class CumulantKind(Kind):
    name, is_exact, is_linear = "cumulants", False, False
    most_members, is_last_resort = limits.CELLS, True
    unknowns = "the cumulants of products of operators, which are set to zero above an order"
    advice = "Use a lower method.order, or fewer unlike members or levels"
    lower_bound = (
        "is that of the single cells, as cumulants do not give the battery's whole state. What any "
        "unitary could draw lies between it and the energy."
    )

    @classmethod
    def of(cls, dynamics: Dynamics) -> Self | None:
        network, is_asked = dynamics.network, dynamics.representation == cls.name
        if (
            not is_asked
            and max(g.count * bool(g.site.size) for g in network.groups) < _FEWEST_MEMBERS
        ):
            return None
        if (feature := next(_left_out(dynamics), None)) and is_asked:
            raise InputError(
                f"method.representation: {Unsupported.CUMULANTS.message(feature=feature)}"
            )
        kind = cls(dynamics, network, "its members enter only through their number")
        is_small = not feature and string_count(kind._members, _FIRST_ORDER) <= _MOST_STRINGS
        return kind if is_asked or is_small else None

    @cached_property
    def _members(self) -> Members:
        groups = self.network.groups
        return Members(tuple(g.count for g in groups), tuple(g.site.size for g in groups))

    @cached_property
    def _columns(self) -> list[Column]:
        return columns_of(self.dynamics, self.network)

    @cached_property
    def _norms(self) -> Array:
        groups = self.network.groups
        photons = (
            abs(g.site.start.value) ** (1 + (g.site.start.kind == "coherent")) for g in groups
        )
        quanta = sum(self._members.counts) + sum(photons)
        return typical_rates(closure_of(self._members, 1), self._columns, quanta)

    def cutoffs(self, setup: Setup) -> list[Cutoff]:
        terms = (one.first for column in self._columns for one in column)
        longest = max(map(order_of, terms), default=0)
        strings = (string for one in self.network.measured.values() for string in one.strings)
        observed = max(map(order_of, strings), default=0)
        order = Order(setup, is_fixed=bool(setup.order), longest=longest, observed=observed)
        return [Resolution(setup), order]

    def size(self, cutoffs: Cutoffs, stored: bool) -> Size:
        strings = string_count(self._members, order := _order(cutoffs))
        terms = sum(map(len, self._columns)) / len(self._members.counts)
        monomials = strings * min(terms, 10 + terms / 4) * 2.0 ** (order - 2)
        deriving = _DERIVING_SECONDS * monomials * 2.0 ** (order - 4)
        room = 400 * monomials if deriving < _MOST_DERIVING_SECONDS else 1e15
        return Size(
            2 * strings, monomials, False, operator_entries=1e7 * deriving, operator_bytes=room
        )

    def refuse_if_too_large(self, size: Size) -> None:
        if size.build_seconds >= _MOST_DERIVING_SECONDS:
            message = f"its {size.coordinates / 2:.3g} cumulants would take too long to derive"
            raise InputError(f"the problem is too large: {message}. {self.advice}")
        super().refuse_if_too_large(size)

    def seconds(
        self, setup: Setup, cutoffs: Cutoffs, pulse: Pulse, stored: bool, passes: float
    ) -> float:
        steps = (
            step_count(setup, cutoffs, pulse) + _STEPS_A_RADIAN * self._norms[0] * pulse.duration
        )
        return float(steps * self.size(cutoffs, stored).work * _STEP_SECONDS)

    def build(self, cutoffs: Cutoffs, stored: bool, alike: Representation | None) -> Cumulants:
        closure = closure_of(self._members, _order(cutoffs))
        return Cumulants(self.dynamics, self.network, closure, self._columns, self._norms)


def _left_out(dynamics: Dynamics) -> Iterator[str]:
    """The features of a problem that the equations do not have."""
    network = dynamics.network
    sites = [group.site for group in network.groups]
    operators = *network.operators, *network.measured.values()
    factors = {pair for operator in operators for string in operator.strings for pair in string}
    factors |= {(k, one) for k, site in enumerate(sites) for jump in site.jumps for one, _ in jump}
    has_modes = not all(sites[k].size for k in network.cells)
    features = {
        "a model's own matrices": network.has_matrices or network.start is not None,
        "fermions or `jw`": any(s.is_fermion for s in sites)
        or any(o == PARITY for _, o in factors),
        "[baths]": network.baths,
        "time.repeat": network.repeats,
        "events or post-selection": network.events or network.postselected,
        "negative rates": network.signed_terms,
        "measures of subsystems": network.formulas.measures,
        "a joint, lowest or Gibbs start": any(
            s.start.part or s.start.is_equilibrium for s in sites
        ),
        "oscillators or transmons in the battery": has_modes,
        "a mode's `levels`": any(site.levels and not site.size for site in sites),
        "level(...) on a mode": any(one.is_level and not sites[k].size for k, one in factors),
        "an observable of over 1e18 products, unless it is within expect(...)": any(
            network.multiplicity(string) > limits.CELLS
            for _, one in network.observables
            for string in one.strings
        ),
        "stored terms between cells": any(len(string) > 1 for string in network.stored.strings),
    }
    yield from (feature for feature, is_used in features.items() if is_used)
    if not has_modes and not all(_is_lowest_in_level_0(network, k) for k in network.cells):
        yield "a cell whose lowest state is not its level 0"


def _is_lowest_in_level_0(network: Network, group: int) -> bool:
    hamiltonian = cell_hamiltonian(network, group)
    return not hamiltonian[0].any() and np.linalg.eigvalsh(hamiltonian)[0] >= 0
