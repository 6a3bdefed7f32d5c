"""What a goal formula reads from a propagation, with the derivatives by the states that it read.

With states x_n at the edges of steps of the widths h_n, on which the terms H_k have the
coefficients c_nk, the work put in is exactly

    W = Σ_nk c_nk (⟨H_k⟩_n − ⟨H_k⟩_{n+1}),

since H changes only at the edges (Alicki, J. Phys. A 12, L103, 1979). In a frame that rotates at ω,
each excitation that a term adds brings ω besides. That integral over time, and the mean of a
formula, take the trapezoid rule.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ergopulse._figures.catalogue import FIGURES
from ergopulse._goals.figures import figures_of, goal_figure
from ergopulse._goals.formulas import figure_of, reading
from ergopulse._pulses.pulse import midpoints
from ergopulse._representations.common.observable import Figure, Observable, table_of
from ergopulse._representations.common.representation import Representation
from ergopulse._runtime.arrays import Array
from ergopulse._setup.goal_formula import MEAN, START, GoalFormula


class Course(NamedTuple):
    """The `states` at the edges of a pulse's steps, with the steps' `widths` and the `coefficients`
    of the terms that do work. The frame rotates at `carrier`, and energies are in `quantum`."""

    states: Array
    widths: Array
    coefficients: Array
    carrier: float
    quantum: float


class Work(NamedTuple):
    """In quanta: the work, its derivative by each coefficient, and that by the carrier."""

    value: float
    by_coefficients: Array
    by_carrier: float


class Readings:
    """For one representation, whose terms of the numbers `working` do work."""

    def __init__(
        self, representation: Representation, goal: GoalFormula, working: Sequence[int]
    ) -> None:
        self.representation = representation
        known = {**representation.observables, **figures_of(representation)}
        of_a_formula = partial(reading, representation, key="goal", as_goal=True)
        self.finals: dict[str, Figure] = {}
        self._means: dict[str, Figure] = {}
        self._starts: dict[str, float] = {}
        for name in goal.readings:
            if name.startswith(MEAN):
                tree = dict(representation.network.formulas.means)[name]
                figures = {node.text: of_a_formula(node.text) for node in tree.names()}
                self._means[name] = figure_of(tree, figures)
            elif name.startswith(START):
                figure = known[name.removeprefix(START)]
                self._starts[name] = float(figure.values(representation.start[None])[0])
            elif name in known:
                self.finals[name] = known[name]
            elif name not in FIGURES:
                self.finals[name] = of_a_formula(name)
            elif name != "work_in":
                self.finals[name] = goal_figure(representation, name)
        self.has_work = "work_in" in goal.readings
        self._terms, self._gains = list[Figure](), list[Figure]()
        if self.has_work:
            terms, gains = representation.hamiltonians(), representation.changes("number")
            self._terms, self._gains = [terms[k] for k in working], [gains[k] for k in working]
        self._switched = representation.observables.get("switched")

    def of(self, final: Array, course: Course | None) -> tuple[dict[str, float], dict[str, Array]]:
        """All readings, and the co-states of those of the final state."""
        values, costates = dict(self._starts), {}
        for name, figure in self.finals.items():
            values[name], costates[name] = figure.value_and_costate(final)
        if course is not None:
            shares = _trapezoid(course.widths) / course.widths.sum()
            for name, mean in self._means.items():
                values[name] = float(shares @ mean.values(course.states))
            if self.has_work:
                values["work_in"] = self.work(course).value
        return values, costates

    def work(self, course: Course) -> Work:
        states, widths, coefficients, carrier, quantum = course
        slopes, by_carrier = -np.diff(table_of(self._terms, states), axis=0), 0.0
        if carrier:
            rates = table_of(self._gains, states)
            added = widths[:, None] * (rates[:-1] + rates[1:]) / 2
            slopes, by_carrier = slopes + carrier * added, float(np.vdot(coefficients, added))
        value = float(np.vdot(coefficients, slopes))
        if self._switched is not None:
            value += float(np.diff(self._switched.values(states[[0, -1]]))[0])
        return Work(value / quantum, slopes / quantum, by_carrier / quantum)

    def by_widths(self, course: Course, weights: Mapping[str, float]) -> Array:
        """The derivative of Σ weight · reading by each step's width, at fixed states."""
        states, widths, coefficients, carrier, quantum = course
        slopes = np.zeros(len(widths))
        for name, mean in self._means.items():
            values = midpoints(mean.values(states))
            slopes += weights[name] * (values - values @ widths / widths.sum()) / widths.sum()
        if self.has_work and carrier:
            rates = midpoints(table_of(self._gains, states))
            slopes += weights["work_in"] * carrier / quantum * (coefficients * rates).sum(1)
        return slopes

    def sources(self, course: Course, weights: Mapping[str, float]) -> Array:
        """The derivative of Σ weight · reading by each state of the course."""
        states, widths, coefficients, carrier, quantum = course
        shares = _trapezoid(widths) / widths.sum()
        terms = [(mean, weights[name] * shares) for name, mean in self._means.items()]
        if self.has_work:
            weighted = weights["work_in"] / quantum * coefficients
            terms += zip(self._terms, np.diff(weighted, axis=0, prepend=0, append=0).T, strict=True)
            if carrier:
                pairs = zip(self._gains, weighted.T, strict=True)
                terms += [(gain, _trapezoid(carrier * widths * column)) for gain, column in pairs]
            if self._switched is not None:
                last = np.arange(len(states)) == len(states) - 1
                terms.append((self._switched, weights["work_in"] / quantum * last))
        total = np.zeros(states.shape)
        for figure, factors in terms:
            total += factors[:, None] * _costates(figure, states)
        return total


def _trapezoid(widths: Array) -> Array:
    return np.convolve(widths, [0.5, 0.5])


def _costates(figure: Figure, states: Array) -> Array:
    if not isinstance(figure, Observable):
        return np.array([figure.value_and_costate(state)[1] for state in states])
    return figure.linear + (0 if figure.quadratic is None else 2 * (figure.quadratic @ states.T).T)
