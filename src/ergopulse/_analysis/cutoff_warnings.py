"""What the summary says of the cutoffs, and the warnings that they draw."""

from ergopulse._analysis.curves.time_series import TimeSeries
from ergopulse._representations.common.bath_fits import fit_error, most_exponentials, most_quanta
from ergopulse._representations.common.cutoffs import Cutoff
from ergopulse._results import summary
from ergopulse._results.summary import Memory
from ergopulse._runtime.messages import Messages
from ergopulse._setup.setup import Setup
from ergopulse._simulation import effort
from ergopulse._simulation.convergence.convergence import SAFETY, Converged
from ergopulse._simulation.convergence.targets import SIGNIFICANT


def cutoff_entry(converged: Converged) -> summary.Cutoff | None:
    model, entries = converged.truncated, dict[str, int]()
    for cutoff in model.kind.cutoffs(model.setup):
        entries |= cutoff.entries(model.cutoffs)
    error = converged.change(lambda cutoff: not (cutoff.is_of_the_baths or cutoff.is_of_the_grid))
    return summary.Cutoff.of({**entries, "error": error}) if entries else None


def memory_entry(converged: Converged) -> Memory | None:
    setup, cutoffs = converged.truncated
    if not cutoffs.exponentials:
        return None
    return Memory(
        exponentials=most_exponentials(setup.network, cutoffs),
        depth=most_quanta(setup.network, cutoffs) or None,
        fit_error=fit_error(setup.network, cutoffs),
        error=converged.change(lambda cutoff: cutoff.is_of_the_baths),
    )


def memory_text(entry: Memory) -> str:
    depth = f" at depth {entry.depth}" if entry.depth else ""
    return f"{entry.exponentials} exponentials{depth}"


def cutoff_text(entry: summary.Cutoff, setup: Setup) -> str:
    """A summary lists levels under their part's name, and other cutoffs under their own."""
    words = {cutoff.name: cutoff.words for cutoff in Cutoff.__subclasses__() if cutoff.words}
    levels, whole = words.pop("levels"), {g.part for g in setup.network.groups if g.site.size}
    return ", ".join(
        words.get(key, levels).format(value=value, part=key)
        for key, value in entry.items()
        if key in words or (key != "error" and key not in whole)
    )


def is_truncated(entry: summary.Cutoff, representation: str) -> bool:
    """In sectors, the levels that a result lists may be all that the state can reach."""
    return entry.error != 0 or " sector" not in representation


def warn_of_cutoffs(
    converged: Converged, messages: Messages, subject: str, slack: float = 1.0
) -> None:
    setup = converged.truncated.setup
    allowed = max(SIGNIFICANT, slack * setup.accuracy)
    if (change := converged.change(lambda c: c.is_of_the_grid)) is None or change > allowed:
        moved = "" if change is None else f" The last halving moved its figures by {change:.1e}."
        messages.warnings.append(
            f"{subject} follows a carrier or a formula in time on as fine a grid as it can, and "
            f"that may not be enough.{moved}"
        )
    if (memory := memory_entry(converged)) and (change := memory.error or 0) > allowed:
        stalled = [cutoff for cutoff in converged.exhausted if cutoff.is_of_the_baths]
        advice = _advice(converged, allowed, stalled)
        messages.warnings.append(
            f"{subject} used {memory_text(memory)} for the baths, and the last step in that moved "
            f"its figures by {change:.1e}. {advice}"
        )
    entry = cutoff_entry(converged)
    if entry is None or (entry.error is not None and entry.error <= allowed):
        return
    if entry.error is None:
        finding = "no more could be tried as a check"
    elif converged.exhausted:
        finding = f"the last step in that moved its figures by {entry.error:.1e}"
    else:
        finding = f"a replay with more moves its figures by {entry.error:.1e}"
    used = f"{subject} used {cutoff_text(entry, setup)}"
    messages.warnings.append(f"{used}, and {finding}. {_advice(converged, allowed, [])}")


def _advice(converged: Converged, allowed: float, stalled: list[Cutoff]) -> str:
    """What helps against the `stalled` cutoffs, or else against the one that is at fault."""
    setup, cutoffs = converged.truncated
    faults = [c for c, change in converged.changes.items() if change is None or change > allowed]
    at_limit = [c for c in faults if c in converged.exhausted and not c.is_of_the_baths]
    at_limit += [cutoff for cutoff in faults if cutoff.may_diverge]
    for cutoff in stalled or at_limit:
        if advice := cutoff.advice_at_limit(cutoffs):
            return advice
    if any(cutoff.is_fixed for cutoff in faults):
        return "Raise `levels`, or leave it out to have it chosen."
    if effort.insists(setup):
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
    if series.positivity:
        series.positivity.require(SIGNIFICANT if converged.error is None else converged.error)
    guarantee, breach = max(series.breaches.items(), key=lambda entry: entry[1])
    if breach > max(SIGNIFICANT, slack * setup.accuracy) * size:
        messages.warnings.append(f"{subject} is off by at least {breach:.0e}, as {guarantee}.")
    if series.may_miss_maxima:
        messages.warnings.append(
            f"{subject} swings too often to follow every swing, so its maxima and its peak power "
            "may be understated, and their times wrong. A shorter duration gives them."
        )
    if "top_level" in curves and (peak := curves["top_level"].max()) > SIGNIFICANT:
        messages.warnings.append(
            f"{subject} fills the top level of a subsystem to {peak:.2g}. If that is an oscillator "
            "cut off there, the figures are wrong: give it more levels, or write it as a part."
        )
        return None
    if converged.error is None:
        return None
    # The heat is a difference of total energies, which a hot part outside the battery makes large.
    if "charger_energy" in curves:
        size = max(size, float(curves["charger_energy"].max()))
    return (
        converged.error
        + 100 * series.state_error * size
        + SAFETY * breach
        + series.formulas.round_off
    )


def error_beside_cutoffs(
    converged: Converged, series: TimeSeries, messages: Messages, subject: str
) -> float | None:
    """The error from many passes, the heat's integral, post-selection and negative rates, or
    None."""
    passes = series.passes
    if doubt := converged.doubt or (passes and passes.doubt):
        messages.warnings.append(f"{subject} may not show the long run: {doubt}.")
        return None
    errors = {
        "round-off adds up over its passes": passes.error if passes else 0.0,
        "it is too long for its work and heat to be followed closely": series.balance_error,
        "post-selection magnifies round-off": series.selection_error,
    }
    size = max(float(series.curves["energy"].max()), converged.truncated.setup.network.gap)
    if series.positivity:
        errors["its negative rates magnify round-off"] = min(series.positivity.error, 1.0) * size
    for cause, error in errors.items():
        if error > SIGNIFICANT * size:
            messages.warnings.append(f"{subject} may be off by {error:.0e}, as {cause}.")
    return sum(errors.values())
