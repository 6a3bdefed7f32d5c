"""The Bures angle to the start, and the quantum Fisher information, which is its metric."""

import numpy as np

from ergopulse._figures.capabilities import Figure
from ergopulse._measures.capabilities import (
    NO_WEIGHT,
    Composed,
    Measurable,
    Qualified,
    SubsystemState,
)
from ergopulse._measures.definition import MeasureDefinition, state_of
from ergopulse._network.measures import Measure
from ergopulse._network.subsystems import parted
from ergopulse._runtime.arrays import Array

# Near zero, the angle is the root of the fidelity's round-off.
_ANGLE_ROUND_OFF = 3e-7


class _RootFidelity:
    """The sum of the singular values of R₀†R, for the start R₀R₀† and the state RR†."""

    def __init__(self, state: SubsystemState, start: Array) -> None:
        self._state, self._entries = state, state.support_entries()
        roots, kets = state.support(start)
        self._start = kets * roots / np.linalg.norm(roots)

    def values(self, states: Array) -> Array:
        def of(some: Array) -> Array:
            weights, kets = self._state.eigenstates(some)
            roots = np.sqrt(weights / weights.sum(1, keepdims=True))
            overlaps = self._start.conj().T @ kets * roots[:, None]
            return np.linalg.svd(overlaps, compute_uv=False).sum(1)

        return np.hstack(list(map(of, self._state.batches(states, self._entries))))

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        roots, kets = self._state.support(state)
        left, numbers, right = np.linalg.svd(
            self._start.conj().T @ kets * roots, full_matrices=False
        )
        images = self._start @ (left * (numbers > NO_WEIGHT)) @ right / (2 * roots)
        return float(numbers.sum()), self._state.support_costate(state, kets, images)


def angle_from(root_fidelity: Figure) -> Qualified:
    def angle(cosines: Array) -> tuple[Array, list[Array]]:
        angles = np.arccos(np.clip(cosines, 0, 1))
        return angles, [-1 / np.maximum(np.sin(angles), _ANGLE_ROUND_OFF)]

    return Qualified(Composed([root_fidelity], angle), _ANGLE_ROUND_OFF)


class _Fisher:
    """4 Σ_i λ_i ⟨i|O²|i⟩ − 8 Σ_ij λ_i λ_j |⟨i|O|j⟩|² / (λ_i + λ_j), over the support of ρ.

    It is the most of tr ρ(2i[O, L] − L²) over L, which the logarithmic derivative attains. So the
    bracket is its gradient.
    """

    def __init__(self, state: SubsystemState) -> None:
        self._state, self._entries = state, state.support_entries()
        self._operator, self._places = state.operator()
        self._from_the_support = self._operator[:, self._places]

    def _with_elements(self, kets: Array) -> tuple[Array, Array]:
        """O times the kets, and its elements between them."""
        flat = self._from_the_support @ kets.swapaxes(0, 1).reshape(kets.shape[1], -1)
        images = flat.reshape(-1, len(kets), kets.shape[2]).swapaxes(0, 1)
        return images, kets.conj().swapaxes(1, 2) @ images[:, self._places]

    def values(self, states: Array) -> Array:
        def of(some: Array) -> Array:
            weights, kets = self._state.eigenstates(some)
            images, elements = self._with_elements(kets)
            # Apart, so that a large mean of O cancels before it is squared.
            images[:, self._places] -= kets @ elements
            differences, sums = (
                weights[:, None] - weights[..., None],
                weights[:, None] + weights[..., None],
            )
            within = (differences**2 / np.where(sums, sums, 1) * abs(elements) ** 2).sum((1, 2))
            return 2 * within + 4 * np.einsum("tk,tik->t", weights, abs(images) ** 2)

        entries = self._entries * self._operator.shape[0] / self._state.size
        return np.hstack(list(map(of, self._state.batches(states, entries))))

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        roots, kets = self._state.support(state)
        (images,), (elements,) = self._with_elements(kets[None])
        weights, support = roots**2, np.zeros(images.shape, complex)
        support[self._places] = kets
        within = -2j * elements * (weights - weights[:, None]) / (weights + weights[:, None])
        outward = -2j * (images - support @ elements)

        def derivative(columns: Array) -> Array:
            inside = support.conj().T @ columns
            return support @ (within @ inside + outward.conj().T @ columns) + outward @ inside

        moved = derivative(support)
        witnessed = 2j * (self._operator @ moved - derivative(images)) - derivative(moved)
        costate = self._state.support_costate(state, kets, witnessed[self._places])
        return float(self.values(state[None])[0]), costate


def _fisher(whole: Measurable, measure: Measure) -> Figure:
    return _Fisher(whole.subsystem(parted(whole.network, measure.subsystems), leaves=True))


DEFINITIONS = (
    MeasureDefinition(
        "fisher",
        ("O",),
        "The quantum Fisher information for a Hermitian O, in the state of the members that it "
        "acts on. In a pure state it is 4 `variance(O)`.",
        _fisher,
        source="Braunstein and Caves, Phys. Rev. Lett. 72, 3439 (1994)",
    ),
    MeasureDefinition(
        "bures_angle",
        ("A",),
        "arccos tr √(√ρ₀ ρ √ρ₀), for A's start ρ₀. It runs from 0 to π/2.",
        lambda whole, measure: angle_from(_RootFidelity(state_of(whole, measure), whole.start)),
        source="Deffner and Lutz, Phys. Rev. Lett. 111, 010402 (2013)",
        is_local_to_a_frame=True,
    ),
)
