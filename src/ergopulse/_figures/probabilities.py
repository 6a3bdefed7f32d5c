"""The probabilities of reaching the target, of leaking, and of a run being kept."""

from functools import partial

from ergopulse._figures.capabilities import Figure, Readable, Unavailable
from ergopulse._figures.definition import Definition

_NO_TARGET = "its highest level is degenerate or missing, so give the goal or the model a target"


def _expectation(name: str, why_none: str, battery: Readable) -> Figure:
    if name not in battery.observables:
        raise Unavailable(why_none)
    return battery.observables[name]


DEFINITIONS = (
    Definition(
        "fidelity",
        "number",
        "The probability that every cell is in |1⟩ (a qudit in its top level), or for oscillators "
        "the overlap with `goal.target`.",
        read="curve",
        build=partial(_expectation, "fidelity", _NO_TARGET),
        goal="alone",
    ),
    Definition(
        "leakage",
        "number",
        "The probability that any transmon is above |1⟩ at the end.",
        read="curve",
        build=partial(_expectation, "leakage", "it has no transmon"),
        instead="an observable that projects on the leaked levels",
        is_optional=True,
    ),
    Definition(
        "probability",
        "number",
        "The share of the runs that `keep` and `postselect` have kept.",
        read="curve",
        build=partial(_expectation, "probability", "nothing is post-selected"),
        goal="in a formula",
        is_optional=True,
    ),
)
