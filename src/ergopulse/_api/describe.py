"""`describe`, which shows how a problem was understood before anything is run."""

from ergopulse._api.arguments import ready
from ergopulse._display.description import description
from ergopulse._problem.problem import Problem


def describe(problem: Problem) -> str:
    """The model's terms, its representation and the time that it needs. It runs nothing.

    Terms are shown twice: as they were written, and expanded in ladder operators.

    >>> import ergopulse as ep
    >>> "symmetric density matrix" in ep.describe(ep.example("budget"))
    True
    """
    return description(ready(problem))
