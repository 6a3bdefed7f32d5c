"""`describe`."""

from ergopulse._api.arguments import ready
from ergopulse._display.description import description
from ergopulse._problem.problem import Problem


def describe(problem: Problem) -> str:
    """The model as understood, its representation and the time that it needs. It runs nothing.

    >>> import ergopulse as ep
    >>> "symmetric density matrix" in ep.describe(ep.example("budget"))
    True
    """
    return description(ready(problem))
