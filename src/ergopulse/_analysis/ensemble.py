"""The figures of an ensemble: each member is replayed, and the means get their standard errors.

With M draws, let x_i be a figure's mean over the combinations of `[robust]` in draw i. The standard
error of the mean x̄ is √(Σ_i (x_i − x̄)² / (M (M − 1))). The combinations are fixed and share their
draws, so they add no scatter of their own.
"""

import math
import time
from collections.abc import Callable, Collection, Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ergopulse._analysis.replay import goal_value_of, replayed, replayed_baseline
from ergopulse._problem.problem import Problem
from ergopulse._pulses.pulse import Pulse
from ergopulse._results.summary import Ensemble
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._runtime.errors import InputError, RunError
from ergopulse._runtime.messages import Messages
from ergopulse._runtime.processes import map_in_processes
from ergopulse._setup.setup import Setup
from ergopulse._simulation.simulator import Simulator, Watch

# A small member spends about 95 % of its time in Python, so the workers are processes.
# They take a few seconds to start, and get only work that would take longer than this here.
_WORTH_WORKERS_SECONDS = 8.0
_BATCH_SECONDS = 0.5
# A replay holds finer cutoffs and stored states too, and a worker Python and its libraries.
_STATES_IN_MEMORY, _WORKER_BYTES = 4, 2**28
_MOST_WARNINGS = 3
_SUBJECT = "A member of the ensemble"

# Hears how many members are done, and how many there are.
Tally = Callable[[int, int], None]


class _Member(NamedTuple):
    """Among the `figures`, "value" is the goal's."""

    figures: dict[str, float]
    warnings: list[str]
    is_lower_bound: bool


def ensemble_figures(
    problem: Problem,
    setup: Setup,
    pulse: Pulse | None,
    simulator: Simulator,
    messages: Messages,
    memory: float,
    tally: Tally | None = None,
) -> tuple[Ensemble | None, Columns]:
    """The summary and each member's figures under a pulse, or under the baseline if there is none.

    `memory` is what the nominal device's representation takes. A figure that any member lacks is
    left out.
    """
    count, table, warned, bounded = len(setup.ensemble), dict[str, Array](), 0, 0
    warnings: dict[str, None] = {}
    fitting = int(limits.memory_bytes() // (_STATES_IN_MEMORY * memory + _WORKER_BYTES))
    watch = None if tally else simulator.watch
    with closing(_members(setup, pulse, simulator.threads, fitting, watch)) as members:
        for index, member in enumerate(members):
            if "value" not in member.figures:
                messages.notes.append(
                    f"The ensemble has no effect, as its member {index} has no {setup.aim.text}."
                )
                return None, {}
            table = table or {name: np.empty(count) for name in member.figures}
            table = {name: values for name, values in table.items() if name in member.figures}
            for name, values in table.items():
                values[index] = member.figures[name]
            warned, bounded = warned + bool(member.warnings), bounded + member.is_lower_bound
            warnings |= dict.fromkeys(member.warnings if len(warnings) < _MOST_WARNINGS else ())
            if tally:
                tally(index + 1, count)
    messages.warnings += warnings
    if warned > 1:
        messages.warnings.append(f"Of the ensemble's {count} members, {warned} have such warnings.")
    if bounded:
        messages.notes.append(
            f"In {bounded} of the ensemble's {count} members the ergotropy allows Gaussian "
            "unitaries only, so its mean is a lower bound."
        )
    return _summary(setup, table, problem.robust), table


def _summary(setup: Setup, table: Columns, listed: Collection[str]) -> Ensemble:
    """The summary of the members' figures. `listed` are the keys of `[robust]`."""
    draws, values = setup.draws, table["value"]
    worst = int(np.argmin(setup.sign * values))

    def error(sample: Array) -> float | None:
        if not draws:
            return None
        return float(sample.reshape(-1, draws).mean(0).std(ddof=1)) / math.sqrt(draws)

    def row(number: int, sample: Array) -> dict[str, Any]:
        changes = setup.ensemble[number * len(sample)].changes
        at = {key: value for key, value in changes.items() if key in listed}
        figures = {"at": at, "value": float(sample.mean())}
        return figures | {"standard_error": error(sample)} if draws else figures

    names = [name for name in table if name != "value"]
    return Ensemble(
        mean=float(values.mean()),
        standard_error=error(values),
        worst=float(values[worst]),
        worst_at=setup.ensemble[worst].changes,
        worst_member=worst,
        members=[row(*pair) for pair in enumerate(values.reshape(-1, max(draws, 1)))],
        draws=draws,
        figures={name: float(table[name].mean()) for name in names},
        standard_errors={name: error(table[name]) for name in names} if draws else None,
    )


def _members(
    setup: Setup, pulse: Pulse | None, cores: int, most_workers: int, watch: Watch | None
) -> Generator[_Member, None, None]:
    """The members in order. They are replayed here until the pace shows that workers pay."""
    count, fastest = len(setup.ensemble), math.inf
    for index in range(count):
        left, workers = count - index, min(cores, most_workers, count - index)
        # The first may have loaded the kernels, so it tells little.
        if index > 1 and workers > 1 and fastest * left >= _WORTH_WORKERS_SECONDS:
            size = max(1, min(int(_BATCH_SECONDS / fastest), left // workers))
            batches = [range(k, min(k + size, count)) for k in range(index, count, size)]
            for batch in map_in_processes(partial(_batch, setup, pulse), batches, workers):
                yield from batch
            return
        began = time.perf_counter()
        # A simulator of its own keeps nothing of the members before.
        yield _member(setup, pulse, index, Simulator(cores, watch))
        fastest = min(fastest, time.perf_counter() - began)


def _batch(setup: Setup, pulse: Pulse | None, indices: range) -> list[_Member]:
    return [_member(setup, pulse, index, Simulator()) for index in indices]


def _member(setup: Setup, pulse: Pulse | None, index: int, simulator: Simulator) -> _Member:
    network, messages = setup.ensemble[index].network, Messages()
    hold = setup.hold if setup.after_hold else 0.0
    setup = replace(setup, network=network, ensemble=(), draws=0, hold=hold)
    try:
        if pulse is None:
            replay = replayed_baseline(simulator, setup, messages, _SUBJECT, role="member")
        else:
            replay = replayed(
                simulator, setup, pulse, pulse.cost, messages, _SUBJECT, role="member"
            )
    except (InputError, RunError) as error:
        kind = RunError if isinstance(error, RunError) else InputError
        raise kind(f"{error} (in member {index} of the ensemble)") from None
    if caveat := replay.converged.truncated.kind.caveat:
        messages.warnings.append(f"The ergotropy of a member of the ensemble {caveat}")
    final = replay.rival
    named = {f"observables.{name}": value for name, value in (final.observables or {}).items()}
    figures = {"value": goal_value_of(setup, final), **final, **replay.extras, **named}
    figures |= {"cost": None}
    numbers = {name: value for name, value in figures.items() if isinstance(value, float)}
    return _Member(numbers, messages.warnings, replay.extras["ergotropy_is_lower_bound"])
