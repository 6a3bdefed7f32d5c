"""The setup in which a stored result's pulse was played."""

from ergopulse._analysis.result_data import ResultData
from ergopulse._problem.problem import resolve
from ergopulse._runtime.messages import Messages
from ergopulse._setup.setup import Setup
from ergopulse._simulation.baseline import baseline
from ergopulse._simulation.given_pulse import fit


def setup_of(data: ResultData) -> Setup:
    """The setup with the pulse's own frame and duration, which need not be the problem's."""
    setup = resolve(data.problem)
    if data.is_baseline:
        return baseline(setup).setup
    return fit(setup, data.pulse, Messages())[0]
