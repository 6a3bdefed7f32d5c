"""What the summary says of the cutoffs, and the warnings that they draw."""

from ergopulse._analysis.curves.time_series import TimeSeries
from ergopulse._representations.common.bath_fits import most_quanta
from ergopulse._results.summary import Cutoff, Memory
from ergopulse._runtime.messages import Messages
from ergopulse._setup.setup import Setup
from ergopulse._simulation.convergence.bath_cutoffs import (
    OF_THE_BATHS,
    fit_error,
    most_exponentials,
)
from ergopulse._simulation.convergence.convergence import SAFETY, Converged
from ergopulse._simulation.convergence.targets import CONVERGED, SIGNIFICANT
from ergopulse._simulation.simulator import REPLAY_ERROR

_OF_THE_STATE = ("levels", "excitations", "rank", "splitting")


def cutoff_entry(converged: Converged) -> Cutoff | None:
    setup, cutoffs = converged.truncated
    entries: dict[str, object] = {}
    if cutoffs.levels:  # a part that needs no cutoff is listed with the levels that it has
        entries = {group.part: cutoffs.levels_of(group) for group in setup.network.groups}
    most = cutoffs.excitations[1] or cutoffs.excitations[0]
    entries |= {
        key: value for key, value in (("excitations", most), ("rank", cutoffs.rank)) if value
    }
    return Cutoff.of({**entries, "error": converged.change(*_OF_THE_STATE)}) if entries else None


def memory_entry(converged: Converged) -> Memory | None:
    setup, cutoffs = converged.truncated
    if not cutoffs.exponentials:
        return None
    return Memory(
        exponentials=most_exponentials(setup.network, cutoffs),
        depth=most_quanta(setup.network, cutoffs) or None,
        fit_error=fit_error(setup.network, cutoffs),
        error=converged.change(*OF_THE_BATHS),
    )


def memory_text(entry: Memory) -> str:
    return f"{entry.exponentials} exponentials" + f" at depth {entry.depth}" * bool(entry.depth)


def cutoff_text(entry: Cutoff, setup: Setup) -> str:
    whole = {group.part for group in setup.network.groups if group.site.size}
    words = {"excitations": "at most {} excitations", "rank": "rank {}"}
    return ", ".join(
        words.get(key, f"{{}} levels in {key}").format(value)
        for key, value in entry.items()
        if key in words or (key != "error" and key not in whole)
    )


def warn_of_cutoffs(
    converged: Converged, messages: Messages, subject: str, slack: float = 1.0
) -> None:
    setup = converged.truncated.setup
    allowed = max(SIGNIFICANT, slack * setup.accuracy)
    if (change := converged.change("halvings")) is None or change > allowed:
        moved = "" if change is None else f" The last halving moved its figures by {change:.1e}."
        messages.warnings.append(
            f"{subject} follows a carrier or a formula in time on as fine a grid as it can, and "
            f"that may not be enough.{moved}"
        )
    if (memory := memory_entry(converged)) and (change := memory.error or 0) > allowed:
        is_stalled = any(key.kind == "exponentials" for key in converged.exhausted)
        advice = (
            "No fit does much better; smooth the spectrum."
            if is_stalled
            else _advice(converged, allowed)
        )
        messages.warnings.append(
            f"{subject} used {memory_text(memory)} for the baths, and the last step in that moved "
            f"its figures by {change:.1e}. {advice}"
        )
    entry = cutoff_entry(converged)
    if entry is None or (entry.error is not None and entry.error <= allowed):
        return
    finding = (
        "no more could be tried as a check"
        if entry.error is None
        else f"the last step in that moved its figures by {entry.error:.1e}"
        if converged.exhausted
        else f"a replay with more moves its figures by {entry.error:.1e}"
    )
    used = f"{subject} used {cutoff_text(entry, setup)}"
    messages.warnings.append(f"{used}, and {finding}. {_advice(converged, allowed)}".strip())


def _advice(converged: Converged, allowed: float) -> str:
    """What helps against the cutoff that is at fault."""
    setup, cutoffs = converged.truncated
    faults = [k for k, change in converged.changes.items() if change is None or change > allowed]
    for key in (key for key in faults if key in converged.exhausted and key.kind == "levels"):
        levels = dict(cutoffs.levels)[key.which]
        if any(g.part == key.which and g.site.most_levels <= levels for g in setup.network.groups):
            return (
                f"The ladder of {key.which} turns over after {levels} levels, so a transmon is no "
                "model for a drive this strong; weaken or detune the drive."
            )
        return f"That is the limit on the levels of {key.which}; weaken the drive."
    if any(key.is_fixed for key in faults):
        return "Raise `levels`, or leave it out to have it chosen."
    if setup.accuracy <= 10 * CONVERGED:
        return "More would not fit in memory."
    return "More would take too long; method.accuracy = 1e-8 insists."


def error_estimate(
    converged: Converged, series: TimeSeries, messages: Messages, subject: str, slack: float
) -> float | None:
    """The cutoffs' error, that of the series with its round-off, and any breach of physics.

    A model's own matrices may hide a cutoff, which makes the error unknown and draws a warning.
    """
    curves, setup = series.curves, converged.truncated.setup
    size = max(float(curves["energy"].max()), setup.network.gap)
    guarantee, breach = max(series.breaches.items(), key=lambda entry: entry[1])
    if breach > max(SIGNIFICANT, slack * setup.accuracy) * size:
        messages.warnings.append(f"{subject} is off by at least {breach:.0e}, as {guarantee}.")
    if "top_level" in curves and (peak := curves["top_level"].max()) > SIGNIFICANT:
        messages.warnings.append(
            f"{subject} fills the top level of a subsystem to {peak:.2g}. If that is an oscillator "
            "cut off there, the figures are wrong: give it more levels, or write it as a part."
        )
        return None
    if converged.error is None:
        return None
    return converged.error + 100 * REPLAY_ERROR * size + SAFETY * breach


def error_beside_cutoffs(
    converged: Converged, series: TimeSeries, messages: Messages, subject: str
) -> float | None:
    """The error from many passes and from the integral of the heat. None if a limit is in doubt."""
    passes = series.passes
    if doubt := converged.doubt or (passes and passes.doubt):
        messages.warnings.append(f"{subject} may not show the long run: {doubt}.")
        return None
    errors = {
        "round-off adds up over its passes": passes.error if passes else 0.0,
        "it is too long for its work and heat to be followed closely": series.balance_error,
    }
    size = max(float(series.curves["energy"].max()), converged.truncated.setup.network.gap)
    for cause, error in errors.items():
        if error > SIGNIFICANT * size:
            messages.warnings.append(f"{subject} may be off by {error:.0e}, as {cause}.")
    return sum(errors.values())
