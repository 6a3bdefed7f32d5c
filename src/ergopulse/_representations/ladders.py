"""One qubit, transmon or truncated oscillator in its number basis."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from ergopulse._arrays import Array, Sparse
from ergopulse._errors import InputError
from ergopulse._problem.fields import State
from ergopulse._problem.setup import Mode


def size(mode: Mode) -> int:
    assert mode.levels is not None, "cutoffs are filled in before operators are built"
    return mode.levels


def diagonal(values: Array) -> Sparse:
    places = np.arange(len(values) + 1)
    return sparse.csr_array((values, places[:-1], places), shape=(len(values), len(values)))


def identity(levels: int) -> Sparse:
    return diagonal(np.ones(levels))


def column(vector: Array) -> Sparse:
    return sparse.csr_array(vector[:, None])


def lowering(levels: int) -> Sparse:
    return sparse.csr_array(np.diag(np.sqrt(np.arange(1, levels)), 1))


def kron(left: Sparse, right: Sparse) -> Sparse:
    return sparse.csr_array(sparse.kron(left, right, format="csr"))


def embedded(operator: Sparse, place: int, dims: Sequence[int]) -> Sparse:
    """An operator on one factor of a tensor product."""
    before, after = math.prod(dims[:place]), math.prod(dims[place + 1 :])
    if before > 1:
        operator = kron(identity(before), operator)
    return kron(operator, identity(after)) if after > 1 else operator


def energies(mode: Mode) -> Array:
    number = np.arange(size(mode))
    return mode.frequency * number + mode.anharmonicity / 2 * number * (number - 1)


def jump_rates(mode: Mode) -> tuple[float, float, float]:
    """The rates of the jumps A, A† and A†A."""
    return mode.decay * (mode.n_bath + 1), mode.decay * mode.n_bath, mode.dephasing


def jumps(mode: Mode) -> list[Sparse]:
    lower = lowering(size(mode))
    operators = (lower, lower.T, lower.T @ lower)
    return [
        np.sqrt(rate) * op for rate, op in zip(jump_rates(mode), operators, strict=True) if rate
    ]


def is_pure(mode: Mode) -> bool:
    return mode.start.kind != "thermal" or mode.n_bath == 0


def populations(mode: Mode, levels: int) -> Array:
    """The start state's populations below a cutoff, as they are before it is renormalised."""
    if is_pure(mode):
        return np.abs(amplitudes(mode.start, levels)) ** 2
    return (mode.n_bath / (mode.n_bath + 1)) ** np.arange(levels) / (mode.n_bath + 1)


def amplitudes(state: State, levels: int) -> Array:
    """A pure state's amplitudes below a cutoff. Squeezing by r > 0 narrows x."""
    number = np.arange(levels)
    if state.kind == "coherent" and state.value:
        alpha = state.value
        return np.exp(number * np.log(alpha) - abs(alpha) ** 2 / 2 - gammaln(number + 1) / 2)
    if state.kind == "squeezed":
        pairs, r = number // 2, state.value.real
        moduli = np.exp(gammaln(2 * pairs + 1) / 2 - gammaln(pairs + 1) - pairs * np.log(2))
        return np.where(number % 2, 0, moduli * (-np.tanh(r)) ** pairs / np.sqrt(np.cosh(r)))
    level = {"excited": 1, "fock": state.value.real}.get(state.kind, 0)
    return (number == level).astype(float)


def start_state(mode: Mode) -> Sparse:
    """A normalised column if the start is pure, and else a density matrix."""
    weights = populations(mode, size(mode))
    if not weights.sum() > 0:
        raise InputError(f"start: the state lies far above the {size(mode)} levels")
    if is_pure(mode):
        return column(amplitudes(mode.start, size(mode)) / np.sqrt(weights.sum()))
    return diagonal(weights / weights.sum())


def as_density(state: Sparse) -> Sparse:
    return state @ state.conj().T if state.shape[1] == 1 else state


def product_state(left: Sparse, right: Sparse) -> Sparse:
    if left.shape[1] == right.shape[1] == 1:
        return kron(left, right)
    return kron(as_density(left), as_density(right))
