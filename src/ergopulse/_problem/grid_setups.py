"""The setup at each point of a grid, without making a problem at each.

Making a problem takes longer than simulating a small one. But each number in a setup usually
follows one key, or is a sum or a product of numbers that each follow one. Problems made along one
line for each key then give all the others. That is checked at the grid's corners and at random
points, and wherever it is in doubt, the point's own problem is made.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from itertools import combinations, product
from typing import Any

import numpy as np

from ergopulse._problem.dotted_keys import Grid
from ergopulse._problem.flat_numbers import builder, flattened
from ergopulse._problem.parameters.evaluation import depending_on
from ergopulse._problem.problem import Problem, parameter_uses, resolve
from ergopulse._problem.values import units
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError
from ergopulse._setup.setup import Setup

_RANDOM_POINTS, _MOST_KEYS, _ROUND_OFF = 6, 6, 2e-15
# How a number follows from its values on the lines: a copy of one of them, their sum or product.
_COPY, _SUM, _PRODUCT = range(3)


class GridSetups:
    """The setups of a problem with no ensemble, at a grid's points. They may list no parameters."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self._problem, self._grid = problem, grid
        self._line = lru_cache(maxsize=4096)(self._on_a_line)
        self._rules: Array | None = None
        has_few_lines = 2 * (sum(grid.shape) + 2 ** len(grid.shape) + _RANDOM_POINTS) < len(grid)
        if has_few_lines and len(grid.shape) <= _MOST_KEYS and _keeps_keys_apart(problem, grid):
            try:
                self._find_rules()
            except InputError:
                self._rules = None

    def __getitem__(self, index: int) -> Setup:
        places = self._grid.places(index)
        numbers = None if self._rules is None else self._inferred(places, self._rules)
        return self._made(places) if numbers is None else self._rebuilt(numbers.tolist())

    def _made(self, places: list[int]) -> Setup:
        return resolve(self._problem.replace(self._grid.at(places)))

    def _find_rules(self) -> None:
        random, shape = np.random.default_rng(0), self._grid.shape
        # Off the middle of each axis, where a value is often zero.
        self._base = [
            int(length * (0.62 + 0.04 * axis)) % length for axis, length in enumerate(shape)
        ]
        setup = _bare(self._made(self._base))
        self._flat = flattened(setup)
        probes = [
            *product(*map(self._ends, range(len(shape)))),
            *random.integers(0, shape, (_RANDOM_POINTS, len(shape))).tolist(),
        ]
        fits, was_mixed = (
            np.ones((3, len(self._flat.numbers)), bool),
            np.zeros(len(self._flat.numbers), bool),
        )
        for places in map(list, probes):
            if (lines := self._lines(places)) is None:
                continue
            true = flattened(_bare(self._made(places)))
            if true.all_else != self._flat.all_else:
                return
            was_mixed |= (lines != self._flat.numbers).sum(0) > 1
            size = np.maximum(np.abs(true.numbers), np.abs(lines).max(0))
            for rule in (_SUM, _PRODUCT):
                guess = self._combined(lines, np.full(len(size), rule))
                with np.errstate(invalid="ignore"):
                    fits[rule] &= (guess == true.numbers) | (
                        np.abs(guess - true.numbers) <= _ROUND_OFF * size
                    )
        if (fits[_SUM] | fits[_PRODUCT]).all():
            self._rules = np.where(was_mixed, np.where(fits[_PRODUCT], _PRODUCT, _SUM), _COPY)
            self._setup, self._builders = setup, dict[bytes, Callable[[list[complex]], Setup]]()

    def _ends(self, axis: int) -> tuple[int, ...]:
        """The places of the least and the greatest value that leave the setup's form as it is."""
        sizes = [_size(value) for value in list(self._grid.values.values())[axis]]
        order = np.argsort(sizes).tolist()
        usable = (
            next(k for k in some if self._line(axis, k) is not None)
            for some in (order, order[::-1])
        )
        return tuple(dict.fromkeys(usable))

    def _on_a_line(self, axis: int, place: int) -> Array | None:
        try:
            flat = flattened(
                _bare(self._made([*self._base[:axis], place, *self._base[axis + 1 :]]))
            )
        except InputError:
            return None
        return flat.numbers if flat.all_else == self._flat.all_else else None

    def _lines(self, places: list[int]) -> Array | None:
        lines = [self._line(axis, place) for axis, place in enumerate(places)]
        return None if any(line is None for line in lines) else np.array(lines)

    def _combined(self, lines: Array, rules: Array) -> Array:
        base = self._flat.numbers
        differs = lines != base
        numbers = lines[differs.argmax(0), np.arange(len(base))]
        if len(mixed := np.flatnonzero(differs.sum(0) > 1)):
            lines, base, rules = lines[:, mixed], base[mixed], rules[mixed]
            with np.errstate(all="ignore"):
                both = base + (lines - base).sum(0), base * (lines / base).prod(0)
            numbers[mixed] = np.choose(rules, [np.nan, *both])
        return numbers

    def _inferred(self, places: list[int], rules: Array) -> Array | None:
        if (lines := self._lines(places)) is None:
            return None
        numbers = self._combined(lines, rules)
        # A sum that cancels has lost its digits, and may stand for a term that is not there.
        cancels = (rules == _SUM) & (np.abs(numbers) < 1e-3 * np.abs(lines).max(0))
        return None if np.isnan(numbers).any() or cancels.any() else numbers

    def _rebuilt(self, numbers: list[complex]) -> Setup:
        differs = np.array(numbers) != self._flat.numbers
        if (key := differs.tobytes()) not in self._builders:
            build = builder(self._setup, iter(enumerate(differs.tolist())))
            self._builders[key] = build or (lambda _: self._setup)
        return self._builders[key](numbers)


def _size(value: Any) -> float:
    quantity = units.split(value) if isinstance(value, str) else None
    return float(quantity[0] if quantity else value)


def _keeps_keys_apart(problem: Problem, grid: Grid) -> bool:
    """Whether the values are plain numbers in one unit, and no formula uses two of the keys."""
    for values in grid.values.values():
        quantities = [units.split(value) if isinstance(value, str) else None for value in values]
        are_numbers = all(type(value) in (int, float) for value in values)
        if not (are_numbers or (all(quantities) and len({q[1] for q in quantities if q}) == 1)):
            return False
    if any(key.startswith("parameters.") and key.count(".") > 1 for key in grid.values):
        return False
    swept = [key.partition(".")[2] for key in grid.values if key.startswith("parameters.")]
    reached = [depending_on(problem.parameters, [name]) for name in swept]
    formulas = [*parameter_uses(problem).values(), *({name} for name in problem.parameters)]
    return not any(used & a and used & b for a, b in combinations(reached, 2) for used in formulas)


def _bare(setup: Setup) -> Setup:
    return replace(setup.with_usual_steps(), parameters=())
