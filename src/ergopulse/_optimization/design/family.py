"""A problem over the ranges of its free parameters: each number in it as a function of them.

Only the problem's constructor knows what its keys mean, so the numbers are read from problems made
at some points. Most are affine in the parameters, as couplings, frequencies and rates are, and then
a few points give them everywhere. For any other, a problem is made at each point of the search, and
central differences of its numbers give their derivatives. No propagation is ever differenced.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ergopulse._expressions.arithmetic import Formula
from ergopulse._expressions.derivatives import JUMPING
from ergopulse._network.network import Bath
from ergopulse._optimization.design.coefficients import Key, coefficients_of, fixed_facts
from ergopulse._problem.parameters.free import FreeParameters
from ergopulse._problem.problem import Problem, resolve
from ergopulse._pulses.pulse import midpoints
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError
from ergopulse._setup.bath_transitions import baths_for_all
from ergopulse._setup.setup import Setup

# Each coordinate is moved inward by about this, and by its own amount. Then no two members are
# alike by chance, and no rate or strength vanishes.
_INSIDE = 1e-7
STEP = 1e-5
_ROUND_OFF = 1e-11
_RANDOM_POINTS = 5


class Family:
    """The numbers called `keys` have the `samples` at some points, the first being the `reference`.

    `members` are the setups there: those of the ensemble, or else the nominal one. `reach` says for
    each number which coordinates it depends on, and `steps` suits every point that was tried.
    """

    def __init__(self, problem: Problem, *, with_ensemble: bool = True) -> None:
        self.problem, self.free = problem, FreeParameters(problem.parameters)
        self._with_ensemble, count = with_ensemble, len(self.free)
        random = np.random.default_rng(0)
        self._nudges = _INSIDE * random.uniform(0.5, 1.5, count)
        self.reference = reference = random.uniform(0.3, 0.45, count)
        self._baths: list[tuple[Bath, ...]] = []
        self.members = self.members_at(reference)
        self._facts, self.steps = fixed_facts(self.members), self.members[0].steps
        numbers = self._coefficients(self.members)
        self.keys = list(numbers)
        self.places = {key: place for place, key in enumerate(self.keys)}
        self._jumps = list(self._jumping(self.members[0]))

        at_reference = np.array(list(numbers.values()))
        self._sizes = np.abs(at_reference)
        shifted = self._along_each(reference, 0.5)
        others = [np.zeros(count), np.ones(count), *random.random((_RANDOM_POINTS, count))]
        points = np.array([reference, *others * bool(count)])
        found = np.array([at_reference, *(self._sampled(point) for point in points[1:])])
        self.samples = np.vstack([found, shifted])
        self._sizes = np.abs(self.samples).max(0)
        self.varies: Array = np.array(self._differs(self.samples - at_reference).any(0))
        changes = (shifted - at_reference) * self.varies
        self.reach = self._differs(changes).T
        self._slopes = changes.T / (0.5 * (1 - 2 * _INSIDE))
        self._origin = at_reference - self._slopes @ self.inside(reference)
        misses = found - self._origin - self.inside(points) @ self._slopes.T
        self.curved = np.zeros(count, dtype=bool)
        if self._differs(misses).any():
            self._find_curved(points[1:5], found[1:5])
        self._refuse_a_moving_start()
        if any(member.network.exact_baths for member in self.members):
            # One fit of each bath serves all points, so it must hold for the lines of all.
            by_member = zip(*map(self.members_at, points), strict=True)
            self._baths = [baths_for_all(setups) for setups in by_member]
            self.members = self.members_at(reference)

    def inside(self, shares: Array) -> Array:
        return shares * (1 - 2 * _INSIDE) + self._nudges

    def problem_at(self, shares: Array) -> Problem:
        return self.problem.replace(self.free.changes(shares)) if len(shares) else self.problem

    def members_at(self, shares: Array) -> list[Setup]:
        """Next to this point, where the setups have the reference's structure."""
        try:
            setup = resolve(self.problem_at(self.inside(shares)))
        except InputError as error:
            raise InputError(f"{error}\nThis is {self._where(shares)}.") from None
        setup = replace(setup, hold=setup.hold * setup.plays_the_hold)
        members = setup.members() if self._with_ensemble else [replace(setup, ensemble=())]
        for place, baths in enumerate(self._baths):
            network = replace(members[place].network, baths=baths)
            members[place] = replace(members[place], network=network)
        return members

    def at(self, shares: Array, *, with_slopes: bool = True) -> tuple[Array, Array]:
        """The numbers, and a row for each with its derivatives by the coordinates."""
        if not self.curved.any():
            return self._origin + self._slopes @ shares, self._slopes
        numbers, slopes = self._numbers(self.members_at(shares), shares), self._slopes.copy()
        for k in np.flatnonzero(self.curved).tolist() if with_slopes else ():
            points, weights = stencil(shares, k)
            own = [self._numbers(self.members_at(point), point) for point in points]
            slopes[:, k] = weights @ (np.array(own) - numbers) * self.varies
        return numbers, slopes

    def _along_each(self, shares: Array, step: float) -> Array:
        """The numbers after a step along each coordinate in turn."""
        rows = [self._sampled(shares + step * way, k) for k, way in enumerate(np.eye(len(shares)))]
        return np.reshape(rows, (len(shares), len(self.keys)))

    def _find_curved(self, points: Array, found: Array) -> None:
        """Mark the coordinates along which some derivative is not the same everywhere."""
        for point, numbers in zip(points, found, strict=True):
            for k, way in enumerate(np.eye(len(point))):
                step = 0.4 if point[k] < 0.5 else -0.4
                change = self._sampled(point + step * way, k) - numbers
                self.reach[:, k] |= self._differs(change)
                expected = step * (1 - 2 * _INSIDE) * self._slopes[:, k]
                self.curved[k] |= self._differs(change - expected).any()
        self.curved |= not self.curved.any()

    def _sampled(self, shares: Array, moved: int | None = None) -> Array:
        members = self.members_at(shares)
        subject = "a free parameter" if moved is None else self.free.labels[moved]
        for fact, own in fixed_facts(members).items():
            if own != self._facts[fact]:
                raise InputError(f"parameters: {subject} cannot be free, as it changes {fact}")
        for (key, own), (_, before) in zip(self._jumping(members[0]), self._jumps, strict=True):
            if not np.array_equal(own, before):
                message = f"{subject} moves a jump, which cannot be differentiated; use tanh"
                raise InputError(f"{key}: {message}")
        self.steps = max(self.steps, members[0].steps)
        return self._numbers(members, shares)

    def _numbers(self, members: list[Setup], shares: Array) -> Array:
        found = self._coefficients(members)
        for key in found.keys() - self.places.keys():
            if found[key]:
                what = "the form of a jump; make its rate free" if key.kind == "rate" else "a term"
                message = f"a free parameter changes {what} ({self._where(shares)})"
                raise InputError(f"parameters: {message}")
        return np.array([found.get(key, 0.0) for key in self.keys])

    def _coefficients(self, members: list[Setup]) -> dict[Key, float]:
        own = members[0].aim.constants, *(shape.constants for shape in formulas_of(members[0]))
        # A shorthand's g is among the constants too, and moves with the coupling.
        names = {name: value for constants in own for name, value in constants}
        return coefficients_of(members, {k: v for k, v in names.items() if np.isrealobj(v)})

    def _jumping(self, setup: Setup) -> Iterator[tuple[str, Array]]:
        """The value of each function that jumps, over the pulse."""
        times = midpoints(np.linspace(0, setup.duration, 998))
        for formula in formulas_of(setup):
            for node in formula.tree.walk():
                if node.kind == "call" and node.text in JUMPING:
                    yield formula.key, formula.part(node, times, setup.duration)

    def _refuse_a_moving_start(self) -> None:
        """The lowest and the Gibbs state follow the battery's Hamiltonian."""
        network = self.members[0].network
        kind = network.groups[network.cells[0]].site.start.kind
        places = {"lowest": ("stored",), "gibbs": ("stored", "quantum")}.get(kind, ())
        rows = [key.place in places and key.kind != "term" for key in self.keys]
        for k in np.flatnonzero(self.reach[rows].any(0)):
            label = self.free.labels[k]
            raise InputError(f"parameters: {label} cannot be free, as it changes the start")

    def _differs(self, changes: Array) -> Array:
        return np.abs(changes) > _ROUND_OFF * self._sizes + 1e-300

    def _where(self, shares: Array) -> str:
        values = [f"{name} = {x:.6g}" for name, x in self.free.numbers(shares).items()]
        return f"within the ranges, at {', '.join(values[:6])}"


def formulas_of(setup: Setup) -> list[Formula]:
    """The shapes of the terms and the controls."""
    shapes = (*setup.shapes, *(channel.shape for channel in setup.channels))
    return [shape for shape in shapes if isinstance(shape, Formula)]


def stencil(shares: Array, k: int) -> tuple[Array, Array]:
    """Two points in the ranges, and the weights of their rises in the derivative along k."""
    side = 0 if STEP <= shares[k] <= 1 - STEP else 1 if shares[k] < STEP else -1
    steps, weights = ([side, 2 * side], [2 * side, -side / 2]) if side else ([-1, 1], [-0.5, 0.5])
    points = shares + STEP * np.outer(steps, np.eye(len(shares))[k])
    return points, np.array(weights) / STEP
