"""The setup in which a stored result's pulse was played."""

from ergopulse._network.setup import Setup
from ergopulse._problem.problem import resolve
from ergopulse._record import Record
from ergopulse._remarks import Remarks
from ergopulse._replay.baseline import baseline
from ergopulse._replay.fitting import fit


def setup_of(record: Record) -> Setup:
    """With the pulse's own frame and duration, which need not be the problem's."""
    setup = resolve(record.problem)
    if record.is_baseline:
        return baseline(setup).setup
    return fit(record.problem, setup, record.pulse, Remarks())[0]
