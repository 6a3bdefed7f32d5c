"""The entropies of a subsystem, and the mutual information of two."""

from functools import partial

import numpy as np

from ergopulse._figures.capabilities import Figure, SpectralFigure
from ergopulse._figures.statistics import entropy
from ergopulse._measures.capabilities import (
    NO_WEIGHT,
    Composed,
    Measurable,
    Qualified,
    SubsystemState,
    signed_sum,
)
from ergopulse._measures.definition import MeasureDefinition, state_of
from ergopulse._network.measures import Measure
from ergopulse._runtime.arrays import Array


def entropy_of(state: SubsystemState) -> Figure:
    return SpectralFigure(state, partial(entropy, copies=state.copies))


def _renyi_entropy(order: float, copies: Array, weights: Array) -> tuple[Array, Array]:
    """In logarithms, as powers of 2^−N underflow. Below order 1, round-off must not count."""
    counts = weights > (NO_WEIGHT if order < 1 else 0)
    logs = np.log(np.where(counts, weights, 1.0))
    shares = np.where(counts, weights, 0.0) / np.where(counts, weights, 0.0).sum(-1, keepdims=True)
    each = np.where(counts, logs - np.log(copies), -np.inf)
    top = each.max(-1, keepdims=True) if order > 1 else 0.0
    exponents = np.where(counts, (order - 1) * (np.where(counts, each, 0.0) - top), 0.0)
    # Near order 1 the sum is near 1, and the digits are in what it lacks of that.
    lacking = (shares * np.expm1(exponents)).sum(-1, keepdims=True)
    total = (shares * np.exp(exponents)).sum(-1, keepdims=True)
    logarithm = np.where(lacking > -0.5, np.log1p(np.maximum(lacking, -0.5)), np.log(total))
    slopes = np.where(counts, order * np.exp(exponents) / total / (1 - order), 0.0)
    return np.maximum(logarithm / (1 - order) - top, 0)[..., 0], slopes


def _renyi(whole: Measurable, measure: Measure) -> Figure:
    state, order = state_of(whole, measure), measure.number
    figure = SpectralFigure(state, partial(_renyi_entropy, order, state.copies))
    return Qualified(figure, 3 * NO_WEIGHT**order if order < 1 else 0.0)


def purity_from(second_entropy: Figure) -> Figure:
    return Composed([second_entropy], lambda value: (np.exp(-value), [-np.exp(-value)]))


def _purity(whole: Measurable, measure: Measure) -> Figure:
    state = state_of(whole, measure)
    return purity_from(SpectralFigure(state, partial(_renyi_entropy, 2.0, state.copies)))


def _mutual_information(whole: Measurable, measure: Measure) -> Figure:
    first, second, both = (entropy_of(state_of(whole, measure, *s)) for s in ((0,), (1,), ()))
    return signed_sum((1, first), (1, second), (-1, both))


DEFINITIONS = (
    MeasureDefinition(
        "entropy",
        ("A",),
        "The von Neumann entropy S = −tr ρ ln ρ.",
        lambda whole, measure: entropy_of(state_of(whole, measure)),
    ),
    MeasureDefinition("renyi", ("A", "α"), "ln(tr ρ^α) / (1 − α), for α ≥ 1/2.", _renyi),
    MeasureDefinition("purity", ("A",), "tr ρ².", _purity),
    MeasureDefinition(
        "mutual_information", ("A", "B"), "S(A) + S(B) − S(A + B).", _mutual_information
    ),
)
