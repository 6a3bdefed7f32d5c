"""The figures of an ensemble: each member is replayed, and the means get their standard errors.

With M draws, let x_i be a figure's mean over the combinations of `[robust]` in draw i. The standard
error of the mean x̄ is √(Σ_i (x_i − x̄)² / (M (M − 1))). The combinations are fixed and share their
draws, so they add no scatter of their own.
"""

import math
from collections.abc import Callable, Collection, Generator
from contextlib import closing
from dataclasses import replace
from functools import partial, reduce
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ergopulse._analysis.batches import (
    BATCH,
    Outcome,
    is_small_and_exact,
    may_be_batched,
    replayed_together,
)
from ergopulse._analysis.curves.time_series import main_curves
from ergopulse._analysis.replay import Request, goal_value_of
from ergopulse._analysis.stage_figures import stage_figures
from ergopulse._network.network import Network
from ergopulse._optimization.design.dependence import draws_are_plain
from ergopulse._problem.ensemble import Ensemble as Drawn
from ergopulse._problem.problem import Problem
from ergopulse._pulses.pulse import Pulse
from ergopulse._results.summary import OBSERVABLE, STAGES, STANDARD_ERROR, Ensemble
from ergopulse._results.sweep_columns import flattened
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._runtime.errors import InputError, RunError
from ergopulse._runtime.messages import Messages
from ergopulse._runtime.processes import Pace, map_in_processes
from ergopulse._setup.setup import Setup
from ergopulse._simulation.convergence.convergence import Converged
from ergopulse._simulation.sample_times import USUAL_TIMES, Times, times_until
from ergopulse._simulation.simulator import Simulator, Watch

# A replay holds finer cutoffs and stored states too, and a worker Python and its libraries.
_STATES_IN_MEMORY, _WORKER_BYTES = 4, 2**28
_MOST_WARNINGS = 3
_SUBJECT = "A member of the ensemble"

# Hears how many members are done, and how many there are.
Tally = Callable[[int, int], None]


class _Member(NamedTuple):
    """Among the `figures`, "value" is the goal's."""

    number: int
    figures: dict[str, float]
    curves: Columns
    warnings: list[str]
    is_lower_bound: bool


class Statistics(NamedTuple):
    """An ensemble's `summary`, each figure by `members`, and the mean `curves`."""

    summary: Ensemble | None = None
    members: Columns | None = None
    curves: Columns | None = None


class _MeanCurves:
    """Welford's running mean and scatter of the draws, each a mean over so many combinations."""

    def __init__(self, combinations: int) -> None:
        self._combinations, self._count, self._draw = combinations, 0, list[Columns]()
        self._means, self._squares = Columns(), Columns()

    def enter(self, curves: Columns) -> None:
        self._draw.append(curves)
        if len(self._draw) < self._combinations:
            return
        self._count += 1
        for name in curves:
            values = reduce(np.add, (member[name] for member in self._draw)) / self._combinations
            change = values - self._means.get(name, 0.0)
            self._means[name] = self._means.get(name, 0.0) + change / self._count
            self._squares[name] = self._squares.get(name, 0.0) + change * (
                values - self._means[name]
            )
        self._draw = []

    def curves(self) -> Columns:
        pairs = self._count * (self._count - 1)
        names = [name for name in self._means if name != "time" and pairs]
        return self._means | {STANDARD_ERROR + k: np.sqrt(self._squares[k] / pairs) for k in names}


def ensemble_figures(
    problem: Problem,
    setup: Setup,
    pulse: Pulse | None,
    simulator: Simulator,
    messages: Messages,
    nominal: Converged,
    tally: Tally | None = None,
) -> Statistics:
    """The statistics under a pulse, or under the baseline if there is none.

    `nominal` is the replay on the nominal device. A figure that any member lacks is left out.
    """
    count, table, warned, bounded = len(setup.ensemble), dict[str, Array](), 0, 0
    warnings, means = dict[str, None](), _MeanCurves(count // max(setup.draws, 1))
    memory = _STATES_IN_MEMORY * nominal.truncated.size().memory + _WORKER_BYTES
    samples, watch = min(nominal.samples, USUAL_TIMES - 1), None if tally else simulator.watch
    batch = partial(
        _batch, setup, pulse, samples, simulator.times or samples + 1, draws_are_plain(problem)
    )
    played = Request(setup, pulse, _SUBJECT, "member").played()[1]
    size = (
        BATCH
        if may_be_batched(replace(setup, hold=0.0))
        and is_small_and_exact(nominal.truncated, played)
        else 1
    )
    batches = [range(k, min(k + size, count)) for k in range(0, count, size)]
    fitting = int(limits.memory_bytes() // memory)
    with closing(_members(batch, batches, simulator.threads, fitting, watch)) as members:
        for done, member in enumerate(members, 1):
            if "value" not in member.figures:
                messages.notes.append(
                    f"The ensemble has no effect, as its member {member.number} has no "
                    f"{setup.aim.text}."
                )
                return Statistics()
            table = table or {name: np.empty(count) for name in member.figures}
            table = {name: values for name, values in table.items() if name in member.figures}
            for name, values in table.items():
                values[member.number] = member.figures[name]
            means.enter(member.curves)
            warned, bounded = warned + bool(member.warnings), bounded + member.is_lower_bound
            warnings |= dict.fromkeys(member.warnings if len(warnings) < _MOST_WARNINGS else ())
            if tally:
                tally(done, count)
    messages.warnings += warnings
    if warned > 1:
        messages.warnings.append(f"Of the ensemble's {count} members, {warned} have such warnings.")
    for name in (name for name in problem.observables if OBSERVABLE + name not in table):
        messages.notes.append(f"{OBSERVABLE}{name} has no mean, as it is null in some members.")
    if bounded:
        messages.notes.append(
            f"In {bounded} of the ensemble's {count} members the ergotropy allows only some "
            "unitaries, Gaussian ones or those on single cells, so its mean is a lower bound."
        )
    return Statistics(_summary(setup, table, problem.robust), table, means.curves())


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
    batch: Callable[..., list[_Member]],
    batches: list[range],
    cores: int,
    most_workers: int,
    watch: Watch | None,
) -> Generator[_Member, None, None]:
    """The members, draw by draw. They are replayed here until the pace shows that workers pay."""
    pace = Pace()
    for done, turns in enumerate(batches):
        left = len(batches) - done
        if (workers := min(cores, most_workers, left)) > 1 and pace.is_worth_workers(left):
            size = pace.share(left, workers)
            shares = [batches[k : k + size] for k in range(done, len(batches), size)]
            for members in map_in_processes(partial(_each, batch), shares, workers):
                yield from members
            return
        with pace.timing():
            members = batch(turns, cores, watch)
        yield from members


def _each(batch: Callable[[range], list[_Member]], batches: list[range]) -> list[_Member]:
    return [member for turns in batches for member in batch(turns)]


def _batch(
    setup: Setup,
    pulse: Pulse | None,
    samples: int,
    times: Times,
    are_plain: bool,
    turns: range,
    threads: int = 1,
    watch: Watch | None = None,
) -> list[_Member]:
    draws = max(setup.draws, 1)
    combinations = len(setup.ensemble) // draws
    numbers = [turn % combinations * draws + turn // combinations for turn in turns]
    shared = replace(setup, ensemble=(), draws=0, hold=setup.hold if setup.after_hold else 0.0)
    networks = _networks(setup, numbers, are_plain)
    requests = [Request(replace(shared, network=n), pulse, _SUBJECT, "member") for n in networks]
    times = tuple(times_until(times, setup.duration + shared.hold).tolist())
    outcomes = replayed_together(requests, Simulator(threads, times=times), samples)
    members = []
    for number, request, outcome in zip(numbers, requests, outcomes, strict=True):
        # A simulator of its own keeps nothing of the members before.
        outcome = outcome or _alone(request, number, Simulator(threads, watch, times), samples)
        members.append(_member(number, shared, outcome, np.array(times)))
    return members


def _networks(setup: Setup, numbers: list[int], are_plain: bool) -> list[Network]:
    if not (are_plain and isinstance(members := setup.ensemble, Drawn) and len(numbers) > 1):
        return [setup.ensemble[number].network for number in numbers]
    networks = dict[int, Network]()
    for combination, own in groupby(sorted(numbers), lambda number: number // setup.draws):
        draws = [number % setup.draws for number in own]
        found = members.networks(combination, draws)
        networks |= {combination * setup.draws + k: n for k, n in zip(draws, found, strict=True)}
    return [networks[number] for number in numbers]


def _alone(request: Request, number: int, simulator: Simulator, samples: int) -> Outcome:
    try:
        replay = request.replay(simulator, messages := Messages(), samples)
    except (InputError, RunError) as error:
        kind = RunError if isinstance(error, RunError) else InputError
        raise kind(f"{error} (in member {number} of the ensemble)") from None
    return Outcome(replay, messages, replay.converged.truncated.kind.caveat, "")


def _member(number: int, setup: Setup, outcome: Outcome, times: Array) -> _Member:
    replay, messages, caveat, _ = outcome
    if caveat:
        messages.warnings.append(f"The ergotropy of a member of the ensemble {caveat}")
    final = replay.rival
    named = {f"observables.{name}": value for name, value in (final.observables or {}).items()}
    figures = {"value": goal_value_of(setup, final), **final, **replay.extras, **named}
    figures |= {"cost": None} | flattened(stage_figures(setup, replay.series), STAGES)
    numbers = {name: value for name, value in figures.items() if isinstance(value, float)}
    curves, is_lower_bound = (
        main_curves(replay.curves, times),
        replay.extras["ergotropy_is_lower_bound"],
    )
    return _Member(number, numbers, curves, messages.warnings, is_lower_bound)
