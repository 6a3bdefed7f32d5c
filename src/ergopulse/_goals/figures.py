"""The listed figures, built for one representation."""

from contextlib import suppress

import numpy as np

from ergopulse._figures.capabilities import Figure, Readable, Unavailable
from ergopulse._figures.catalogue import CURVES, FIGURES
from ergopulse._representations.common.representation import Representation
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError


def figures_of(representation: Readable) -> dict[str, Figure]:
    """The curves by name. Those that coincide, as one cell's ergotropies do, are one object."""
    figures: dict[str, Figure] = {}
    for name in CURVES:
        with suppress(Unavailable):
            same = figures.get(_meant(representation, name))
            figures[name] = same or built_figure(representation, name)
    return figures


def goal_figure(representation: Representation, name: str) -> Figure:
    """A figure of the state with its gradient, or else an InputError with the reason."""
    try:
        figure = built_figure(representation, name)
        if FIGURES[name].read != "curve":  # it may learn only from a state what it lacks
            figure.value_and_costate(representation.start)
    except Unavailable as reason:
        advice = f"; use {FIGURES[name].instead}" if FIGURES[name].instead else ""
        raise InputError(f"goal.maximize: this battery has no {name}; {reason}{advice}") from None
    return figure


def final_figures(
    representation: Readable, states: Array
) -> tuple[dict[str, Array | None], dict[str, str]]:
    """What is reported of final states alone, and the reason for each figure that they lack."""
    values: dict[str, Array | None] = {}
    why_null = {}
    for name, definition in FIGURES.items():
        try:
            if definition.read == "curve":
                built_figure(representation, name)
            elif definition.read == "final state":
                values[name] = None
                values[name] = in_range(name, built_figure(representation, name).values(states))
        except Unavailable as reason:
            if not definition.is_optional:
                why_null[name] = str(reason)
    return values, why_null


def in_range(name: str, values: Array) -> Array:
    """The values, without the round-off that takes a figure below zero where it cannot be."""
    return np.maximum(values, 0) if name in FIGURES and not FIGURES[name].is_signed else values


def _meant(representation: Readable, name: str) -> str:
    return (FIGURES[name].for_one_cell or name) if representation.network.cell_count == 1 else name


def built_figure(representation: Readable, name: str) -> Figure:
    definition = FIGURES[_meant(representation, name)]
    if definition.build is None:
        raise Unavailable("no single state determines it")
    return representation.own_figure(definition.name) or definition.build(representation)
