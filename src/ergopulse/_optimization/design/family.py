"""A problem over the ranges of its free parameters: each number in it as a function of them.

Only the problem's constructor knows what its keys mean, so the numbers are read from problems made
at some points. Most are affine in the parameters, as couplings, frequencies and rates are, and then
a few points give them everywhere. For any other, a problem is made at each point of the search, and
differences of its numbers give their derivatives. No propagation is ever differenced.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ergopulse._expressions.arithmetic import Formula
from ergopulse._expressions.derivatives import JUMPING
from ergopulse._network.network import Bath
from ergopulse._optimization.design.coefficients import (
    Key,
    coefficients_of,
    fixed_facts,
    places_of_lengths,
)
from ergopulse._optimization.design.dependence import nonlinear_names
from ergopulse._optimization.design.sparse_slopes import sparse_slopes
from ergopulse._problem.parameters.free import FreeParameters
from ergopulse._problem.problem import Problem, resolve
from ergopulse._pulses.pulse import midpoints, subdivided
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError
from ergopulse._runtime.unsupported import Unsupported
from ergopulse._setup.bath_transitions import baths_for_all
from ergopulse._setup.setup import Setup

# Each coordinate is moved inward by about this, and by its own amount. Then no two members are
# alike by chance, and no rate or strength vanishes.
_INSIDE = 1e-7
_STEP, _ONE_SIDED_STEP = 1e-5, 1e-7
_ROUND_OFF = 1e-11
_RANDOM_POINTS = 5
# A parameter within a function is sampled at so many values, to find all numbers that it changes.
_POINTS_IF_NONLINEAR = 64


class Device(NamedTuple):
    """A family's `numbers` at the coordinates `shares`, and the values of the `names` that vary in
    formulas. The slopes are by the coordinates: in columns for the numbers, in rows for names.

    The stages' `lengths` are among the numbers.
    """

    shares: Array
    numbers: Array
    slopes: Array
    names: dict[str, Any]
    name_slopes: dict[str, Array]
    lengths: Array
    length_slopes: Array

    @classmethod
    def fixed(cls, setup: Setup) -> "Device":
        nothing, lengths = np.zeros(0), np.diff(setup.ends)
        names, slopes = {"tau": setup.duration}, np.zeros((len(lengths), 0))
        return cls(nothing, nothing, np.zeros((0, 0)), names, {}, lengths, slopes)

    @property
    def duration(self) -> float:
        return self.names["tau"]


class Family:
    """The numbers called `keys` have the `samples` at some points, the first being the reference.

    Only the parameters of these `names` are free. `members` are the setups at the reference: those
    of the ensemble, or else the nominal one. `steps` suits every point that was tried. Numbers are
    not affine along the `curved` coordinates. `unforeseen` says where a number changed that no
    sample had shown to vary.
    """

    def __init__(
        self, problem: Problem, names: Collection[str], *, with_ensemble: bool = True
    ) -> None:
        self.problem, self.free = problem, FreeParameters(problem.parameters, names)
        self._with_ensemble, count = with_ensemble, len(self.free)
        self.unforeseen: str | None = None
        random = np.random.default_rng(0)
        self._nudges = _INSIDE * random.uniform(0.5, 1.5, count)
        reference = random.uniform(0.3, 0.45, count)
        self._baths: list[tuple[Bath, ...]] = []
        self._made = lru_cache(maxsize=64)(self._make)
        self.members = self.members_at(reference)
        self._facts, self.steps = fixed_facts(self.members), self.members[0].steps
        numbers = self._coefficients(self.members)
        self.keys = list(numbers)
        self.places = {key: place for place, key in enumerate(self.keys)}
        self._jumps, self._constants = (
            list(self._jumping(self.members[0])),
            _constants(self.members[0]),
        )

        nonlinear = nonlinear_names(problem)
        self.curved = np.array([free.name in nonlinear for free in self.free.owners])
        at_reference = np.array(list(numbers.values()))
        ends = np.zeros(count), np.ones(count)
        points = np.array([reference, *ends, *random.random((_RANDOM_POINTS, count))])
        samples = [at_reference]

        def changes_by(step: Array) -> Array:
            moved = np.flatnonzero(step).tolist()
            samples.append(self._sampled(reference + step, moved[0] if len(moved) == 1 else None))
            self._sizes = np.maximum(np.abs(at_reference), np.abs(samples[-1]))
            return np.where(
                self._differs(samples[-1] - at_reference), samples[-1] - at_reference, 0
            )

        self._slopes = sparse_slopes(changes_by, random.uniform(0.4, 0.55, count)) / (
            1 - 2 * _INSIDE
        )
        sampled = np.array([at_reference, *map(self._sampled, points[1:])])
        self.samples = np.vstack(
            [*samples, sampled, *map(self._sampled, self._finer_points(random))]
        )
        self._sizes = np.abs(self.samples).max(0)
        self.varies: Array = np.array(self._differs(self.samples - at_reference).any(0))
        self._slopes *= self.varies[:, None]
        # For each number, the coordinates that it may depend on.
        self._reach = self._differs(self._slopes.T).T | np.outer(self.varies, self.curved)
        self._origin = at_reference - self._slopes @ self.inside(reference)
        if self._differs(sampled - self._origin - self.inside(points) @ self._slopes.T).any():
            self._find_curved(points[1:5], sampled[1:5])
        self._refuse_a_moving_start()
        is_read = [key.kind == "readout" for key in self.keys]
        self.readout_coordinates: list[int] = np.flatnonzero(self._reach[is_read].any(0)).tolist()
        self._stages = places_of_lengths(self)
        self._name_places = self._places_of_moving_names()
        if any(member.network.exact_baths for member in self.members):
            # One fit of each bath serves all points, so it must hold for the lines of all.
            by_member = zip(*map(self.members_at, points), strict=True)
            self._baths = [baths_for_all(setups) for setups in by_member]
            self.members = self.members_at(reference)

    @property
    def moving_names(self) -> dict[str, int]:
        """The names in formulas whose values depend on the free parameters, with their lengths."""
        return {name: len(places) for name, places in self._name_places.items()}

    @property
    def ends(self) -> list[Setup]:
        """The first member with all parameters at the low end of their ranges, and at the high."""
        return [self.members_at(np.full(len(self.free), end))[0] for end in (0.0, 1.0)]

    @property
    def has_free_duration(self) -> bool:
        return "tau" in self._name_places

    @property
    def has_free_quantum(self) -> bool:
        return bool(self.varies[[key.place == "quantum" for key in self.keys]].any())

    def inside(self, shares: Array) -> Array:
        return shares * (1 - 2 * _INSIDE) + self._nudges

    def problem_at(self, shares: Array) -> Problem:
        return self.problem.replace(self.free.changes(shares))

    def members_at(self, shares: Array) -> list[Setup]:
        """The setups next to this point, where they have the reference's structure."""
        members = list(self._made(tuple(shares.tolist())))
        for place, baths in enumerate(self._baths):
            network = replace(members[place].network, baths=baths)
            members[place] = replace(members[place], network=network)
        return members

    def device(self, shares: Array, *, with_slopes: bool = True) -> Device:
        numbers, slopes = self._origin + self._slopes @ shares, self._slopes
        if self.curved.any():
            numbers, slopes = self._numbers(shares), slopes.copy()
            if (self._differs(numbers - self.samples[0]) & ~self.varies).any():
                self.unforeseen = self.unforeseen or self._where(shares)
            for k in np.flatnonzero(self.curved).tolist() if with_slopes else ():
                rises = (w * (self._numbers(point) - numbers) for point, w in stencil(shares, k))
                slopes[:, k] = sum(rises) * self.varies
        names: dict[str, Any] = {"tau": self.members[0].duration}
        for name, places in self._name_places.items():
            is_list = isinstance(self._constants.get(name), tuple)
            names[name] = tuple(numbers[places]) if is_list else numbers[places[0]]
        name_slopes = {name: slopes[places].T for name, places in self._name_places.items()}
        lengths = np.where(self.varies, numbers, self.samples[0])[self._stages]
        return Device(shares, numbers, slopes, names, name_slopes, lengths, slopes[self._stages])

    def _make(self, shares: tuple[float, ...]) -> list[Setup]:
        try:
            setup = resolve(self.problem_at(self.inside(np.array(shares))))
        except InputError as error:
            raise InputError(f"{error}\nThis is {self._where(np.array(shares))}.") from None
        setup = replace(setup, hold=setup.hold if setup.plays_the_hold else 0.0)
        return setup.members() if self._with_ensemble else [replace(setup, ensemble=())]

    def _finer_points(self, random: np.random.Generator) -> list[Array]:
        """The nominal point and an even grid along each coordinate, if any is nonlinear."""
        if not self.curved.any():
            return []
        grid = (np.arange(_POINTS_IF_NONLINEAR) + 0.5) / _POINTS_IF_NONLINEAR
        return [self.free.nominal, *np.array([random.permutation(grid) for _ in self.curved]).T]

    def _places_of_moving_names(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for place, key in enumerate(self.keys):
            if key.kind == "scalar" and key.item is not None:
                places.setdefault(key.place, []).append(place)
        moving = {name: entries for name, entries in places.items() if self.varies[entries].any()}
        if self.varies[self._stages].any():  # the time of a step moves, even if their sum does not
            moving["tau"] = [self.places[Key("scalar", 0, "duration")]]
        return moving

    def _find_curved(self, points: Array, sampled: Array) -> None:
        """Mark the coordinates along which some derivative is not the same everywhere."""
        for point, numbers in zip(points, sampled, strict=True):
            for k, way in enumerate(np.eye(len(point))):
                step = 0.4 if point[k] < 0.5 else -0.4
                change = self._sampled(point + step * way, k) - numbers
                self._reach[:, k] |= self._differs(change)
                expected = step * (1 - 2 * _INSIDE) * self._slopes[:, k]
                self.curved[k] |= self._differs(change - expected).any()
        self.curved |= not self.curved.any()

    def _sampled(self, shares: Array, moved: int | None = None) -> Array:
        members = self.members_at(shares)
        subject = "a parameter" if moved is None else self.free.labels[moved]
        for fact, value in fixed_facts(members).items():
            if value != self._facts[fact]:
                raise InputError(f"parameters: {fact.message(name=subject)}")
        for (key, now), (_, before) in zip(self._jumping(members[0]), self._jumps, strict=True):
            if not np.array_equal(now, before):
                raise InputError(f"{key}: {Unsupported.FREE_JUMP.message(name=subject)}")
        self.steps = max(self.steps, members[0].steps)
        return self._numbers(shares)

    def _numbers(self, shares: Array) -> Array:
        numbers = self._coefficients(self.members_at(shares))
        for key in numbers.keys() - self.places.keys():
            if numbers[key]:
                message = "a free parameter changes a term"
                if key.kind == "rate":
                    message = Unsupported.FREE_FORM_OF_A_JUMP.message(name="a parameter")
                raise InputError(f"parameters: {message} ({self._where(shares)})")
        return np.array([numbers.get(key, 0.0) for key in self.keys])

    def _coefficients(self, members: list[Setup]) -> dict[Key, float]:
        names = _constants(members[0])
        return coefficients_of(members, {k: v for k, v in names.items() if np.isrealobj(v)})

    def _jumping(self, setup: Setup) -> Iterator[tuple[str, Array]]:
        """The value of each function that jumps, over the pulse."""
        times = midpoints(subdivided(setup.ends, np.diff(setup.ends) / 997)[0])
        for formula in _formulas(setup):
            for node in formula.tree.walk():
                if node.kind == "call" and node.text in JUMPING:
                    yield (
                        formula.key,
                        formula.part(
                            node, times[formula.acts(times / setup.duration)], setup.duration
                        ),
                    )

    def _refuse_a_moving_start(self) -> None:
        """The lowest and the Gibbs state follow the battery's Hamiltonian."""
        network = self.members[0].network
        if not (start := network.groups[network.cells[0]].site.start).is_of_the_battery:
            return
        places = ("stored",) if start.is_pure else ("stored", "quantum")
        rows = [key.place in places and key.kind != "term" for key in self.keys]
        if (moves := self._reach[rows].any(0)).any():
            label = self.free.labels[moves.argmax()]
            raise InputError(f"parameters: {Unsupported.FREE_START.message(name=label)}")

    def _differs(self, changes: Array) -> Array:
        return np.abs(changes) > _ROUND_OFF * self._sizes + 1e-300

    def _where(self, shares: Array) -> str:
        values = [f"{name} = {x:.6g}" for name, x in self.free.numbers(shares).items()]
        return f"within the ranges, at {', '.join(values[:6])}"


def _formulas(setup: Setup) -> list[Formula]:
    """The shapes of the terms and the controls."""
    shapes = (*setup.shapes, *(channel.shape for channel in setup.channels))
    return [shape for shape in shapes if isinstance(shape, Formula)]


def _constants(setup: Setup) -> dict[str, Any]:
    """The names in the goal and the shapes. A shorthand's g is one, and moves with the coupling."""
    in_shapes = {name: value for shape in _formulas(setup) for name, value in shape.constants}
    return dict(setup.aim.constants) | in_shapes


def stencil(shares: Array, k: int, *, is_rough: bool = False) -> list[tuple[Array, float]]:
    """Points in the ranges, each with the weight of its rise in the derivative along k."""
    inward = 1.0 if shares[k] < 0.5 else -1.0
    if is_rough:
        steps = [(inward * _ONE_SIDED_STEP, inward / _ONE_SIDED_STEP)]
    elif _STEP <= shares[k] <= 1 - _STEP:
        steps = [(-_STEP, -0.5 / _STEP), (_STEP, 0.5 / _STEP)]
    else:
        steps = [(inward * _STEP, 2 * inward / _STEP), (2 * inward * _STEP, -inward / 2 / _STEP)]
    return [(shares + step * np.eye(len(shares))[k], weight) for step, weight in steps]
