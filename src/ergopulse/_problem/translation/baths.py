"""The baths' operators and environments, read from their tables."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ergopulse._baths.environment import Environment, MeasuredSpectrum, SpectrumFormula
from ergopulse._baths.panels import probes
from ergopulse._expressions.dimensions import in_words
from ergopulse._expressions.syntax import TextFault
from ergopulse._expressions.unit_names import RATE
from ergopulse._network.network import Bath
from ergopulse._network.operator_strings import Operator, on_each
from ergopulse._problem.schema import tables
from ergopulse._problem.translation.fermions import require_even
from ergopulse._problem.translation.group_layout import Layout
from ergopulse._problem.translation.operator_sums import Keys, OperatorSum, Symbols, read_sum
from ergopulse._problem.values.filter_field import FILE
from ergopulse._problem.values.key_fault import KeyFault, faults_of
from ergopulse._problem.values.scope import Scope, Value
from ergopulse._problem.values.spectrum_field import endless
from ergopulse._problem.values.unbound import tree_of
from ergopulse._runtime.errors import InputError
from ergopulse._runtime.unsupported import Unsupported
from ergopulse._setup.bath_transitions import with_transitions
from ergopulse._setup.setup import Setup


class ParsedBath(NamedTuple):
    sum: OperatorSum
    environment: Environment
    approximation: str


def read_baths(baths: Mapping[str, tables.Bath], symbols: Symbols) -> list[ParsedBath]:
    parsed_baths, scale = [], symbols.scale
    for name, bath in baths.items():
        key = f"baths.{name}"
        keys = Keys(*(f"{key}.{field}" for field in ("operator", "over", "spectrum")))
        parsed = read_sum(keys, bath.operator, bath.over, 1.0, symbols, "observable")
        tree = tree_of(bath.operator)
        if tree and symbols.scope.dimension(tree, lambda node: node.text in symbols.parts).power:
            raise KeyFault((keys.operator, "expected no unit, as the spectrum has it"))
        low, high = (endless(end) or scale(f"{key}.band", end, "frequency") for end in bath.band)
        if low >= high:
            raise KeyFault((f"{key}.band", "expected [low, high], with low below high"))
        temperature = scale(f"{key}.temperature", bath.temperature, "temperature")
        spectrum = _spectrum(keys.weights, bath.spectrum, symbols)
        environment = Environment(key, spectrum, (low, high), temperature)
        parsed_baths.append(ParsedBath(parsed, environment, bath.approximation))
    return parsed_baths


def placed_baths(parsed: ParsedBath, layout: Layout) -> Iterator[Bath]:
    """A bath for each member or pair that the table runs over."""
    key = parsed.environment.key
    if at_rest := [group.part for group in layout.groups if not group.site.rotates]:
        raise KeyFault((key, Unsupported.BATH_AT_REST.message(part=at_rest[0])))
    if not (placed := list(layout.jumps(parsed.sum))) and not parsed.sum.is_empty:
        raise KeyFault((f"{key}.operator", "is zero or a constant, so it does nothing"))
    for jump in placed:
        operator = jump if isinstance(jump, Operator) else on_each(*jump, 1)
        require_even(f"{key}.operator", operator)
        odd = (operator - operator.adjoint()).strings.values()
        is_hermitian = max(map(abs, odd), default=0) <= 1e-12 * operator.largest
        if parsed.environment.band[0] < 0 and (is_hermitian or parsed.environment.temperature):
            message = "may reach below zero only for a cold bath on a non-Hermitian operator"
            raise KeyFault((f"{key}.band", message))
        environment = replace(parsed.environment, is_hermitian=is_hermitian)
        yield Bath(operator, environment, parsed.approximation)


def with_checked_baths(setup: Setup) -> Setup:
    """The setup with the time and the frequencies for which each bath is to be fitted."""
    baths = []
    for bath in setup.network.baths:
        try:
            baths.append(with_transitions(bath, setup))
            if not isinstance((environment := baths[-1].environment).spectrum, str):
                environment.rate(probes(environment))
        except InputError as error:
            key, _, message = str(error).partition(": ")
            raise KeyFault((key, message)) from None
    return replace(setup, network=replace(setup.network, baths=tuple(baths))) if baths else setup


def _spectrum(
    key: str, value: float | str | MeasuredSpectrum, symbols: Symbols
) -> SpectrumFormula | MeasuredSpectrum | str:
    scale = symbols.scale
    if isinstance(value, MeasuredSpectrum):
        first, second = (f"1 {unit}" for unit in value.units) if value.units else (1.0, 1.0)
        sizes = scale(key, first, "frequency"), scale(key, second, "rate")
        columns = np.array([value.frequencies, value.rates]).T * sizes
        return MeasuredSpectrum(*map(tuple, columns.T.tolist()))
    if isinstance(value, str) and FILE.search(value.strip()):
        return value
    tree = SpectrumFormula(text := str(value)).tree
    used = {name: symbols.scope.values[name] for name in symbols.scope.used_in(text)}
    if "w" in used:
        raise KeyFault((key, "w is the frequency here, so the parameter w needs another name"))
    known = symbols.scope.with_values(w=Value(1.0, RATE))
    with faults_of(key, text):
        known.require_known_numbers(tree)
        has_units = any(node.kind == "unit" for node in tree.names())
        if has_units or scale.has_units or any(value.dimension.power for value in used.values()):
            scale.has_a_unit(key)
            if (power := known.dimension(tree).power) not in (-1, None):
                message = f"expected a rate, got {in_words(power or 0)}; w is a frequency"
                raise TextFault(message, tree.place)
    return SpectrumFormula(text, tuple(sorted(Scope(used).numbers(tree).items())))
