"""All that a method sees: systems to propagate, and a goal with its co-state.

    J = (1/M) Σ_m F(x_m(τ))

is the mean of a figure F over the final states of the M members of an ensemble. The co-state ∂F/∂x
at the final time τ is where the backward propagation of a gradient starts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ergopulse._goals.figures import figures_of
from ergopulse._propagation.liouvillian.linear_system import LinearSystem, side_by_side
from ergopulse._propagation.liouvillian.propagator import Propagator
from ergopulse._propagation.repetition.pass_map import Repetition
from ergopulse._representations.common.observable import Figure
from ergopulse._representations.common.representation import (
    AnyPropagator,
    MixedState,
    Representation,
)
from ergopulse._representations.gaussian.formulas import GaussianErgotropy, GaussianFidelity
from ergopulse._representations.gaussian.gaussian_state import Gaussian
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError
from ergopulse._setup.setup import Setup

# A Gaussian co-state's covariance grows as exp(γτ), and past this it loses too many digits.
_LARGEST_COSTATE_GROWTH = 20.0
_WHY_UNDEFINED = {
    "fidelity": "its highest level is degenerate, so give the model a target; or only its moments "
    "are known",
    "cell_ergotropy": "its Hamiltonian is not a sum over cells",
    "collective_ergotropy": "that needs qubits or Gaussian oscillators of one frequency, "
    "with no energy counted between them",
}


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
class Member:
    """One system of an ensemble, or all side by side. `propagator` is as a representation's.

    `surrogate` is a figure to optimise first where the goal is zero and flat: the energy, for an
    ergotropy. A pulse that is played more than once has its `repetition`.
    """

    propagator: Callable[..., AnyPropagator]
    start: Array
    system: LinearSystem | None
    goal: Figure
    surrogate: Figure | None
    repetition: Repetition | None = None


@dataclass(frozen=True)
class Objective:
    """The mean of the members' goals, whose natural unit is `scale`.

    To lower a figure, methods raise its distance below a `ceiling`.
    """

    members: tuple[Member, ...]
    scale: float
    ceiling: float | None = None
    gaussian_costate: GaussianCostate | None = None
    quadratic: Quadratic | None = None

    @property
    def size(self) -> int:
        return sum(len(member.start) for member in self.members)

    def flipped(self, value: float) -> float:
        """Convert a figure to the value that methods maximise, or that value to the figure."""
        return value if self.ceiling is None else self.ceiling - value

    def lowering(self, ceiling: float) -> "Objective":
        """The objective that minimises this one's figure."""
        members = tuple(replace(m, goal=_Below(ceiling, m.goal)) for m in self.members)
        quadratic = rising = self.quadratic
        if rising is not None:
            quadratic = Quadratic(rising.centre, lambda state: -rising.form(state))
        return replace(self, members=members, ceiling=ceiling, quadratic=quadratic)


def undefined(name: str) -> InputError:
    """The error for a goal's figure that a representation lacks."""
    why = _WHY_UNDEFINED.get(
        name, "only its moments or its lowest levels are known; use the energy"
    )
    return InputError(f"goal.maximize: this battery has no {name}; {why}")


def build_objective(spaces: Sequence[Representation], name: str, setup: Setup) -> Objective:
    """The named figure, averaged over the members of an ensemble."""
    members = []
    for space in spaces:
        if name not in (figures := figures_of(space)):
            raise undefined(name)
        surrogate = figures["energy"] if name.endswith("ergotropy") else None
        repetition = (
            space.repetition(setup) if setup.repeat > 1 and isinstance(space, MixedState) else None
        )
        members.append(
            Member(
                space.propagator, space.start, space.system, figures[name], surrogate, repetition
            )
        )
    scale = 1.0 if name == "fidelity" else spaces[0].gap
    if setup.repeat > 1:
        return Objective(tuple(members), scale)
    if len(members) > 1:
        return Objective(_joined(members), scale)
    space, costate, quadratic = spaces[0], None, None
    if type(space) is Gaussian:
        duration = setup.duration + setup.after_hold * setup.hold
        is_tame = abs(space.total_decay) * duration <= _LARGEST_COSTATE_GROWTH
        if name == "fidelity" and is_tame and space.has_constant_noise:
            costate = GaussianCostate(space.backward_system(), space.means, space.total_decay)
        controls = space.system.generators[1 : 1 + len(setup.columns)]
        if all(not control[:, 1:].nnz for control in controls):
            quadratic = _quadratic(space, figures["ergotropy" if name == "energy" else name])
    return Objective(tuple(members), scale, None, costate, quadratic)


def _joined(members: list[Member]) -> tuple[Member, ...]:
    """Stored systems go side by side, which saves calls and lets Krotov's method see them all."""
    systems = [member.system for member in members if member.system is not None]
    if len(systems) < len(members):
        return tuple(members)
    system, sizes = side_by_side(systems), [own.size for own in systems]

    def propagator(edges: Array, columns: int, error: float, **_: object) -> AnyPropagator:
        return Propagator(system.with_controls(columns), edges, error)

    surrogates = [member.surrogate for member in members if member.surrogate is not None]
    goal = _Mean([member.goal for member in members], sizes)
    return (
        Member(
            propagator, system.start, system, goal, _Mean(surrogates, sizes) if surrogates else None
        ),
    )


class _Mean:
    def __init__(self, figures: Sequence[Figure], sizes: Sequence[int]) -> None:
        self._figures, self._cuts = figures, np.cumsum(sizes)[:-1]

    def values(self, states: Array) -> Array:
        parts = zip(self._figures, np.split(states, self._cuts, axis=1), strict=True)
        return np.mean([figure.values(own) for figure, own in parts], axis=0)

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        parts = zip(self._figures, np.split(state, self._cuts), strict=True)
        values, costates = zip(*(figure.value_and_costate(x) for figure, x in parts), strict=True)
        return float(np.mean(values)), np.concatenate(costates) / len(values)


@dataclass(frozen=True)
class _Below:
    ceiling: float
    figure: Figure

    def values(self, states: Array) -> Array:
        return self.ceiling - self.figure.values(states)

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        value, costate = self.figure.value_and_costate(state)
        return self.ceiling - value, -costate


def _quadratic(space: Gaussian, figure: Figure) -> Quadratic:
    if isinstance(figure, GaussianFidelity):
        assert space.target is not None
        return Quadratic(space.moments(space.target)[0], figure.means_form)
    assert isinstance(figure, GaussianErgotropy)
    weights, centre = figure.means_form()
    return Quadratic(centre, lambda _: weights)
