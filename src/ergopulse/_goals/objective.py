"""All that a method sees: a linear system, and a goal with its co-state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ergopulse._arrays import Array
from ergopulse._errors import InputError
from ergopulse._goals.figures import Figure, figures_of
from ergopulse._goals.moments import GaussianErgotropy, GaussianFidelity
from ergopulse._propagation.system import LinearSystem, side_by_side
from ergopulse._representations.choosing import Representation
from ergopulse._representations.gaussian import Gaussian

Goal = Callable[[Array], tuple[float, Array]]

# A Gaussian co-state's covariance grows as exp(γτ), and past this it loses too many digits.
_LARGEST_COSTATE_GROWTH = 20.0


@dataclass(frozen=True)
class GaussianCostate:
    """The target's moments as they run backward, and the rate at which its trace grows."""

    system: LinearSystem
    means: int
    growth: float


@dataclass(frozen=True)
class Quadratic:
    """A goal that rises with (r − centre)ᵀ form(x) (r − centre), where r = x[1 : 1 + len(centre)].

    The controls only add to r, and leave the rest of x alone.
    """

    centre: Array
    form: Callable[[Array], Array]


@dataclass(frozen=True)
class Objective:
    """`lead_in` is what to climb first where the goal is zero and flat."""

    system: LinearSystem
    goal: Goal
    lead_in: Goal | None = None
    gaussian_costate: GaussianCostate | None = None
    quadratic: Quadratic | None = None


def build_objective(members: Sequence[Representation], name: str, duration: float) -> Objective:
    """The named figure, averaged over the members of an ensemble."""
    figures = [figures_of(member) for member in members]
    if not all(name in known for known in figures):
        raise InputError(f"goal.maximize: this battery has no {name}; {_WHY_UNDEFINED[name]}")

    def mean_of(name: str) -> Goal:
        return _mean([known[name] for known in figures], [m.system.size for m in members])

    lead_in = mean_of("energy") if name.endswith("ergotropy") else None
    if len(members) > 1:
        return Objective(side_by_side([m.system for m in members]), mean_of(name), lead_in)
    state, costate, quadratic = members[0].state, None, None
    if isinstance(state, Gaussian):
        if name == "fidelity" and state.total_decay * duration <= _LARGEST_COSTATE_GROWTH:
            costate = GaussianCostate(state.backward_system(), state.means, state.total_decay)
        if all(not control[:, 1:].nnz for control in state.system.generators[1:]):
            quadratic = _quadratic(state, figures[0]["ergotropy" if name == "energy" else name])
    return Objective(state.system, mean_of(name), lead_in, costate, quadratic)


_WHY_UNDEFINED = {
    "fidelity": "its highest level is degenerate, so give the model a target",
    "cell_ergotropy": "its Hamiltonian is not a sum over cells",
    "collective_ergotropy": "that needs qubits or Gaussian oscillators of one frequency, "
    "with no energy counted between them",
}


def _mean(figures: Sequence[Figure], sizes: Sequence[int]) -> Goal:
    if len(figures) == 1:
        return figures[0].value_and_costate
    cuts = np.cumsum(sizes)[:-1]

    def goal(state: Array) -> tuple[float, Array]:
        parts = zip(figures, np.split(state, cuts), strict=True)
        values, costates = zip(*(figure.value_and_costate(x) for figure, x in parts), strict=True)
        return float(np.mean(values)), np.concatenate(costates) / len(figures)

    return goal


def _quadratic(state: Gaussian, figure: Figure) -> Quadratic:
    if isinstance(figure, GaussianFidelity):
        assert state.target is not None
        return Quadratic(state.moments(state.target)[0], figure.means_form)
    assert isinstance(figure, GaussianErgotropy)
    weights = figure.means_form()
    return Quadratic(np.zeros(state.means), lambda _: weights)
