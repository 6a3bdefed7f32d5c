import sys

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import ergopulse as ep

matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def qubit():
    """The paper's qubit problem, with no goal or method."""
    return ep.example("qubit").replace({"goal": None, "method": None, "controls.drive.guess": None})


@pytest.fixture(scope="session")
def oscillator():
    """The paper's oscillator problem, with no goal or method."""
    return ep.example("exact").replace({"goal": None, "time.steps": 1000})


@pytest.fixture(scope="session")
def transmon():
    """The transmon example, optimised with a shorter search."""
    return ep.optimize(
        ep.example("transmon").replace({"method.starts": 4, "method.iterations": 60})
    )


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
