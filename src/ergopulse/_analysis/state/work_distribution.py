"""The distribution of the work that two measurements of the battery's energy find."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ergopulse._analysis import cutoff_warnings
from ergopulse._analysis.result_data import ResultData
from ergopulse._analysis.state.replayed_state import moment_of, played_again, state_at
from ergopulse._figures.capabilities import Unavailable
from ergopulse._measures.capabilities import NO_WEIGHT
from ergopulse._network.measures import Formulas, Measure
from ergopulse._representations.factory import kind_of
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError
from ergopulse._runtime.messages import Messages
from ergopulse._runtime.unsupported import Unsupported
from ergopulse._simulation.convergence.convergence import converge
from ergopulse._simulation.convergence.targets import Target
from ergopulse._simulation.simulator import Evolution, Simulator, TruncatedModel
from ergopulse._simulation.trajectory import Reading, quick_reading

# Values of the work that differ by this share of the largest are one.
_DEGENERATE = 1e-9
# Cutoffs are judged by the characteristic function at these multiples of the inverse gap.
_PROBES = np.array([0.1, 0.7, 2.3, 3.1])


def work_distribution(
    data: ResultData, time: object, simulator: Simulator, messages: Messages
) -> tuple[float, Array, Array]:
    """The time, the ascending values of the work, and their probabilities."""
    setup, pulse = played_again(data)
    if setup.repeat > 1:
        raise InputError(f"time.repeat: {Unsupported.REPEATED_WORK.message()}")
    moment = moment_of(time, setup, pulse.duration)
    is_turning = setup.network.formulas.needs_the_lab_frame
    formulas = Formulas(
        measures=(("", Measure("work_moment", "")),), needs_the_lab_frame=is_turning
    )
    setup = replace(setup, network=replace(setup.network, formulas=formulas))
    if not kind_of(setup.dynamics).has_basis:
        setup = replace(setup, representation="full")

    @lru_cache(maxsize=2)
    def at(model: TruncatedModel) -> tuple[Array, Array]:
        evolution = Evolution(simulator, model, pulse)
        levels, works, weights = evolution.representation.energy_levels(), [], []
        for energy, probability, start in levels.outcomes():
            works.append(levels.energies - energy)
            weights.append(
                probability * levels.populations(state_at(evolution, moment, start)[None])[0]
            )
        return _merged(np.concatenate(works), np.concatenate(weights))

    def read(model: TruncatedModel, *_: object) -> Reading:
        quick = quick_reading(
            Evolution(simulator, model, pulse), hold=target.hold, error=target.error
        )
        works, weights = at(model)
        return replace(
            quick, elements=np.exp(1j * np.outer(_PROBES / setup.network.gap, works)) @ weights
        )

    target = Target(hold=moment > pulse.duration)
    try:
        converged = converge(simulator, setup, pulse, target, read=read)
        cutoff_warnings.warn_of_cutoffs(converged, messages, "The distribution of work")
        return moment, *at(converged.truncated)
    except Unavailable as reason:
        raise InputError(f"the distribution of work cannot be had, as {reason}") from None


def _merged(works: Array, weights: Array) -> tuple[Array, Array]:
    order = np.argsort(works, kind="stable")
    works, weights = works[order], weights[order]
    firsts = np.flatnonzero(np.diff(works, prepend=-np.inf) > _DEGENERATE * np.abs(works).max())
    works, weights = works[firsts], np.add.reduceat(weights, firsts)
    return works[weights > NO_WEIGHT], weights[weights > NO_WEIGHT]
