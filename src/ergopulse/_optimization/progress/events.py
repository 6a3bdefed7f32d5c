"""What an optimisation tells of itself. It emits these, and knows nothing of who observes them."""

from typing import NamedTuple

from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._runtime.arrays import Array

# The stage of replays that choose cutoffs, which has no value to show.
PREPARING = "checking the cutoffs"
# Local runs whose cutoffs may still be far too low, so that their values do not count.
PILOT = "sizing the cutoffs"


class _Fields(NamedTuple):
    stage: str
    done: int
    total: int
    value: float | None = None
    cost: float | None = None


class Progress(_Fields):
    """Where a run stands: `done` of at most `total` steps of a stage, at a value and cost.

    It unpacks into those five. `best` is the goal's best value so far, at `best_cost`.
    `seconds_range` holds the least and the most time that the whole run is likely to need still,
    and `seconds_left` is their geometric mean. Each is None until it is known.
    """

    best: float | None = None
    best_cost: float | None = None
    seconds_left: float | None = None
    seconds_range: tuple[float, float] | None = None


class GoalSet(NamedTuple):
    """The values in later events are those that a search maximises, and the goal is `offset` plus
    `factor` times such a value. Once `wanted` is reached, less cost is better.

    A goal that `repeats` takes an unknown number of searches, as one over durations does.
    """

    factor: float
    offset: float
    wanted: float | None
    repeats: bool


class SearchBegan(NamedTuple):
    """A search from many starts begins."""


class RunAdvanced(NamedTuple):
    """The latest state of the local run that has this key."""

    key: str
    run: LocalRun


class RunFinished(NamedTuple):
    """The value and the cost at each iteration of a local run."""

    stage: str
    values: Array
    costs: Array


class PulseChosen(NamedTuple):
    """The search is over. This value takes the place of the best, which a coarse grid overrates."""

    progress: Progress


class WorkAhead(NamedTuple):
    """What a task still needs at the least and at the most, in seconds of the cost model."""

    task: str
    least: float
    most: float


class WorkDone(NamedTuple):
    """So many seconds of the cost model have been done on a task. With 0, it begins."""

    task: str
    work: float = 0.0


_OfTheSearch = GoalSet | SearchBegan | RunAdvanced | RunFinished | PulseChosen
Event = Progress | _OfTheSearch | WorkAhead | WorkDone
