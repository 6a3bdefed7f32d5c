"""What the summary says of the cutoffs, and the warnings that they draw."""

from ergopulse._figures import Cutoff
from ergopulse._network.setup import Setup
from ergopulse._record import Columns
from ergopulse._remarks import Remarks
from ergopulse._replay.player import REPLAY_ERROR
from ergopulse._replay.settling import SIGNIFICANT, Settled


def cutoff_entry(settled: Settled) -> Cutoff | None:
    setup, cutoffs = settled.sized
    entries: dict[str, object] = {}
    if cutoffs.levels:  # a part that needs no cutoff is listed with the levels that it has
        entries = {group.part: cutoffs.levels_of(group) for group in setup.network.groups}
    most = cutoffs.excitations[1] or cutoffs.excitations[0]
    entries |= {
        key: value for key, value in (("excitations", most), ("rank", cutoffs.rank)) if value
    }
    return Cutoff.of({**entries, "error": settled.change}) if entries else None


def cutoff_words(entry: Cutoff, setup: Setup) -> str:
    whole = {group.part for group in setup.network.groups if group.site.size}
    words = {"excitations": "at most {} excitations", "rank": "rank {}"}
    return ", ".join(
        words.get(key, f"{{}} levels in {key}").format(value)
        for key, value in entry.items()
        if key in words or (key != "error" and key not in whole)
    )


def warn_of_cutoffs(settled: Settled, remarks: Remarks, subject: str, slack: float = 1.0) -> None:
    if (entry := cutoff_entry(settled)) is None:
        return
    used = f"{subject} used {cutoff_words(entry, settled.sized.setup)}"
    if entry.error is None:
        remarks.warnings.append(f"{used}, and no more could be tried as a check.")
    elif entry.error > max(SIGNIFICANT, slack * settled.sized.setup.accuracy):
        is_the_users = any(knob.is_fixed for knob in settled.changes)
        advice = (
            "Raise `levels`, or leave it out to have it chosen."
            if is_the_users
            else "More would take too long; method.accuracy = 1e-8 insists."
        )
        remarks.warnings.append(
            f"{used}, and a replay with more moves its figures by {entry.error:.1e}. {advice}"
        )


def fills_the_top(curves: Columns, remarks: Remarks, subject: str) -> bool:
    """Takes the curve of the top level out of the others, and warns if it matters."""
    if "top_level" not in curves or (peak := curves.pop("top_level").max()) <= SIGNIFICANT:
        return False
    remarks.warnings.append(
        f"{subject} fills the top level of a subsystem to {peak:.2g}. If that is an oscillator "
        "cut off there, the figures are wrong: give it more levels, or write it as a part."
    )
    return True


def error_estimate(settled: Settled, energy: float) -> float | None:
    """The cutoffs' error, and that of the series with its round-off."""
    if settled.error is None:
        return None
    return settled.error + 100 * REPLAY_ERROR * max(energy, settled.sized.setup.network.gap)
