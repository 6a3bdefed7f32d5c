"""Runs of equal steps under constant controls, taken with the dense exponential of one step.

A series costs a few sparse products for each radian, and squaring one dense product for each
doubling of the radians. So a small system that is stiff, or runs for long, is far cheaper this way.
The matrices are held as exp(hA) − 1, which keeps the digits of slow modes beside fast ones.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.threads import heed_stop

# One dense product of this size takes half a second, during which Ctrl-C is not heard.
LARGEST = 2000
# In multiplications of a sparse product: one of a dense product, one of a matrix with a vector, and
# the Python around a run.
_DENSE, _BY_VECTOR, _OVERHEAD = 0.25, 1.5, 5e6
_PRODUCTS_A_RADIAN, _PRODUCTS_A_STEP, _TERMS = 8, 4, 15
_LONGEST_BLOCK, _KEPT = 128, 4
# Steps are equal if they differ by no more than the round-off in the longest time allowed.
_SLACK_RADIANS = 4e-16 * limits.TOTAL_PHASE


class Run(NamedTuple):
    """The `steps` of a pulse. If they have one `width` and are to be taken densely, it is given."""

    steps: slice
    width: float | None = None


def runs_of(system: LinearSystem, pulse: Array, widths: Array, phases: Array) -> list[Run]:
    """All the steps in order, by runs. `phases` bound each step's width · ‖A‖."""
    if not may_be_dense(system, float(phases.sum()), len(widths)):
        return [Run(slice(0, len(widths)))]
    costs = _sparse_cost(system, phases, 1)
    slacks = _SLACK_RADIANS * widths / np.maximum(phases, 1e-6)
    differs = np.diff(pulse, axis=0).any(1) | (np.abs(np.diff(widths)) > slacks[1:])
    bounds = np.r_[0, np.flatnonzero(differs) + 1, len(widths)]
    is_long = np.add.reduceat(costs, bounds[:-1]) > _OVERHEAD
    runs, done = [], 0
    for first, end in zip(bounds[:-1][is_long].tolist(), bounds[1:][is_long].tolist(), strict=True):
        steps, count = slice(first, end), end - first
        width = _known_width(system, pulse[first], widths[steps], slacks[first])
        products = 0.0 if width else 2 + math.log2(1 + phases[first])
        width = width or float(widths[steps].mean())
        is_even = np.abs(np.cumsum(widths[steps] - width)).max() <= slacks[first]
        if is_even and dense_cost(system.size, count, products) < costs[steps].sum():
            if done < first:
                runs.append(Run(slice(done, first)))
            runs.append(Run(steps, width))
            done = end
    return [*runs, Run(slice(done, len(widths)))] if done < len(widths) else runs


def may_be_dense(system: LinearSystem, phase: float, steps: int) -> bool:
    """Whether so many steps, with this phase in all, cost more than one dense product."""
    least = _OVERHEAD + _DENSE * system.size**3
    return system.size <= LARGEST and _sparse_cost(system, phase, steps) >= least


def _sparse_cost(system: LinearSystem, phases: Any, steps: int) -> Any:
    entries = sum(len(term.data) for term in system.generators)
    return entries * (_PRODUCTS_A_RADIAN * phases + _PRODUCTS_A_STEP * steps)


def dense_cost(size: float, count: float, products: float) -> float:
    """The cost of so many steps, after so many dense `products`, in sparse multiplications."""
    block = _block(size, count)
    squarings = _DENSE * size * (products + math.log2(block))
    return _OVERHEAD + size**2 * (squarings + count * (_DENSE + _BY_VECTOR / block))


def states_of_run(
    system: LinearSystem, controls: Array, width: float, count: int, state: Array, most: int
) -> Iterator[Array]:
    """The states at the edges of a run, in batches of at most so many steps.

    A batch starts with the last state of the one before.
    """
    powers = _powers(system, controls, width)
    longest = min(_block(system.size, count), most)
    with np.errstate(over="ignore", invalid="ignore"):  # growth is found in the states
        while 2 ** len(powers) <= longest:
            powers.append(_squared(powers[-1]))
    for first, end in pairwise([*range(0, count, most), count]):
        states, known = np.empty((end - first + 1, system.size)), 1
        states[0] = state
        while known < len(states):
            doublings = min(known.bit_length(), len(powers)) - 1
            earlier = states[known - 2**doublings : known][: len(states) - known]
            with np.errstate(over="ignore", invalid="ignore"):
                states[known : known + len(earlier)] = earlier + earlier @ powers[doublings]
            known += len(earlier)
            heed_stop()
        state = states[-1].copy()
        yield states


def change_in_a_step(system: LinearSystem, controls: Array, width: float) -> Array:
    """The transpose of exp(width · A) − 1."""
    return _powers(system, controls, width)[0]


def _block(size: float, count: float) -> int:
    """How many states are worth advancing at once, as each doubling costs a dense product."""
    return int(min(max(3 * count / size, 1), _LONGEST_BLOCK))


def _known_width(system: LinearSystem, controls: Array, widths: Array, slack: float) -> float:
    """The width of an exponential at hand that fits these steps, or else zero."""
    for known, width in list(system.exponentials):
        if known == controls.tobytes() and abs(widths.sum() - len(widths) * width) <= slack / 2:
            return width
    return 0.0


def _powers(system: LinearSystem, controls: Array, width: float) -> list[Array]:
    """The transposes of exp(hA) − 1 for h = width, 2 width, …, as far as they are known."""
    key, known = (controls.tobytes(), width), system.exponentials
    if (powers := known.get(key)) is not None:
        return powers
    drift, *driven = system.generators
    generator = sum((value * term for value, term in zip(controls, driven, strict=True)), drift)
    phase = width * (system.norms[0] + np.abs(controls) @ system.norms[1:])
    halvings = max(math.ceil(math.log2(2 * phase + 1e-300)), 0)
    generator = (generator.T * (width / 2**halvings)).tocsr()
    power, diagonal = np.zeros((system.size,) * 2), np.diag_indices(system.size)
    for order in range(_TERMS, 0, -1):  # Horner's rule
        power[diagonal] += 1
        power = (generator / order) @ power
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(halvings):
            power = _squared(power)
    for oldest in list(known)[: 1 - _KEPT]:
        known.pop(oldest, None)
    return known.setdefault(key, [power])


def _squared(power: Array) -> Array:
    heed_stop()
    # Products of entries that have all but decayed would be subnormal numbers, which are slow.
    power = np.where(np.abs(power) < 1e-140, 0, power)
    return power @ power + 2 * power
