"""What a problem's formulas read from a state, built for one representation."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ergopulse._expressions.derivatives import value_and_slope
from ergopulse._expressions.syntax import Node
from ergopulse._figures.capabilities import Figure, Unavailable
from ergopulse._figures.catalogue import FIGURES
from ergopulse._goals.figures import built_figure
from ergopulse._measures.capabilities import Composed, OfTheMotion
from ergopulse._measures.catalogue import MEASURES
from ergopulse._measures.fluctuations import OverOutcomes
from ergopulse._measures.reductions import DURATION, POWER, TIME, is_curve, is_reduction
from ergopulse._network.measures import Formulas
from ergopulse._representations.common.representation import Representation
from ergopulse._results.summary import OBSERVABLE
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError

NOT_OF_THE_STATE = {TIME, DURATION, POWER}


class _Constant(NamedTuple):
    value: float

    def values(self, states: Array) -> Array:
        return np.full(len(states), self.value)

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        return self.value, np.zeros(len(state))


def trees_of(formulas: Formulas) -> dict[str, Node]:
    """All that a replay evaluates, by its name among the curves or the goal's readings."""
    trees = {OBSERVABLE + name: tree for name, tree in formulas.entries}
    trees |= {key: Node("call", "mean", 0, (tree,)) for key, tree in formulas.means}
    return trees | {key: Node("name", key, 0) for key in formulas.of_the_goal}


def readings_of(representation: Representation) -> dict[str, Figure]:
    """The figure for each name in the formulas, or else an InputError with the reason."""
    figures = dict[str, Figure]()
    for owner, tree in trees_of(representation.network.formulas).items():
        for node in tree.names():
            if node.text not in (*figures, *NOT_OF_THE_STATE):
                key = owner if owner.startswith(OBSERVABLE) else "goal"
                figures[node.text] = reading(representation, node.text, key)
    return figures


def reading(whole: Representation, name: str, key: str, *, as_goal: bool = False) -> Figure:
    """A refusal is a fault of the `key`."""
    formulas = whole.network.formulas
    measure = dict(formulas.measures).get(name)
    try:
        if name not in whole.readings:
            whole.readings[name] = _built(whole, name)
        if as_goal and isinstance(figure := whole.readings[name], OverOutcomes):
            figure.values(whole.start[None])
    except Unavailable as reason:
        label, verb = measure.text if measure else name, "be a goal" if as_goal else "be had"
        raise InputError(f"{key}: {label} cannot {verb} here, as {reason}") from None
    return whole.readings[name]


def _built(whole: Representation, name: str) -> Figure:
    formulas = whole.network.formulas
    if measure := dict(formulas.measures).get(name):
        return whole.own_measure(measure) or MEASURES[measure.name].build(whole, measure)
    if name in FIGURES:
        figure = built_figure(whole, name)
        if FIGURES[name].read != "curve":  # it may learn only from a state what it lacks
            figure.values(whole.start[None])
        return figure if FIGURES[name].is_signed else Composed([figure], _not_negative)
    if name == "charger_energy":
        if (energy := whole.charger_energy()) is None:
            raise Unavailable("no member outside the battery has an energy")
        return energy
    return whole.observables.get(name) or _Constant(dict(formulas.constants)[name])


def _not_negative(values: Array) -> tuple[Array, list[float]]:
    return np.maximum(values, 0), [1.0]


def figure_of(tree: Node, figures: Mapping[str, Figure]) -> Figure:
    """A formula of the state alone, whose names are among the figures."""
    names = list(dict.fromkeys(node.text for node in tree.names()))
    if tree.kind == "name":
        return figures[tree.text]

    def function(*values: Array) -> tuple[Array, Array]:
        seeds = dict(zip(names, np.eye(len(names))[..., None], strict=True))
        value, slopes = value_and_slope(tree, dict(zip(names, values, strict=True)), seeds)
        assert slopes is not None
        return value, slopes[:, 0].real

    return Composed([figures[name] for name in names], function)  # type: ignore[arg-type]


def of_the_state_alone(representation: Representation) -> dict[str, Figure]:
    """The observables whose formulas need no time, no control and no other state."""
    figures, found = readings_of(representation), {}
    plain = {k for k, f in figures.items() if not isinstance(f, OfTheMotion | OverOutcomes)}
    for name, tree in representation.network.formulas.entries:
        is_plain = all(node.text in plain for node in tree.names())
        if is_plain and is_curve(tree) and not any(map(is_reduction, tree.walk())):
            found[OBSERVABLE + name] = figure_of(tree, figures)
    return found
