"""The errors for cutoffs that end so far from convergence that no figure holds."""

import math
from collections.abc import Collection, Mapping

from ergopulse._runtime.errors import RunError
from ergopulse._simulation.convergence.bath_cutoffs import OF_THE_BATHS
from ergopulse._simulation.convergence.cutoff_steps import CutoffKey
from ergopulse._simulation.simulator import TruncatedModel

# Figures that a cutoff still moves by this much are not reported at all.
_MEANINGLESS = 0.02
_WHAT_TO_TRY = (
    "Try a weaker or colder bath, fewer baths or cells, a narrow peak as an oscillator with decay, "
    'or approximation = "global"; method.accuracy = 1e-8 lifts the limit on time'
)


def refuse_if_meaningless(
    truncated: TruncatedModel,
    changes: Mapping[CutoffKey, float | None],
    exhausted: Collection[CutoffKey],
    heated: Mapping[str, int],
) -> None:
    """`changes` and `exhausted` are as in `Converged`, and `heated` as in `DistantLevels`."""
    setup, cutoffs = truncated
    for key, change in changes.items():
        if change is not None and change <= _MEANINGLESS:
            continue
        if key.kind == "levels" and change and math.isinf(setup.repeat) and not key.is_fixed:
            raise _too_few_levels(
                key.which, dict(cutoffs.levels)[key.which], heated, key in exhausted
            )
        if key.kind in OF_THE_BATHS and key in exhausted:
            raise RunError(
                f"baths: a spectrum cannot be fitted: no more than {cutoffs.exponentials} "
                "exponentials help. Smooth it, or shorten the time"
            )
        if key.kind in OF_THE_BATHS:
            moved = f", where the figures still move by {change:.1g}" if change else ""
            raise RunError(
                f"baths: the hierarchy is too large to go beyond depth {cutoffs.depth} with "
                f"{cutoffs.exponentials} exponentials{moved}. {_WHAT_TO_TRY}"
            )


def _too_few_levels(part: str, levels: int, heated: Mapping[str, int], is_last: bool) -> RunError:
    finding = f"time.repeat: {part} fills all of {levels} levels in the long run"
    if part in heated:
        return RunError(
            f"{finding}, and still gains at level {heated[part]}, so it seems to heat without end; "
            "add a loss, or give a number of passes. If it only needs more levels, "
            "method.accuracy = 1e-8 goes on"
        )
    if is_last:
        return RunError(f"{finding}, which is the limit; make it colder, or weaken its drive")
    return RunError(f"{finding}, and more would take long; method.accuracy = 1e-8 goes on")


def unstable_hierarchy() -> RunError:
    return RunError(f"baths: the hierarchy is unstable. {_WHAT_TO_TRY}")
