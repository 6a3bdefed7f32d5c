"""`describe`, which shows how a problem was understood before anything is run."""

from ergopulse._api.arguments import ready, serial_linear_algebra
from ergopulse._display.description import description
from ergopulse._problem.problem import Problem
from ergopulse._runtime.plain_text import PlainText


def describe(problem: Problem) -> str:
    """The model's terms, its representation and the time that it needs.

    Terms are shown twice: as they were written, and expanded in ladder operators. The time to
    simulate comes from a trial of a few seconds at most.

    >>> import ergopulse as ep
    >>> "symmetric density matrix" in ep.describe(ep.example("budget"))
    True
    """
    with serial_linear_algebra():
        return PlainText(description(ready(problem)))
