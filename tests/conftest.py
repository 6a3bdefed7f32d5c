import gc
import os
import sys

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import ergopulse as ep

matplotlib.use("agg")
# Each of the suite's workers has a core. A test of threads or processes asks for them by number.
os.environ.setdefault("ERGOPULSE_CORES", "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Order the tests for workers that each take a stretch of the list, and share out its end.

    The longest test starts first, and one worker optimises the transmon for all that use it.
    """
    items.sort(
        key=lambda item: (
            item.path.name != "test_reproduce.py",
            "transmon" not in item.fixturenames,
        )
    )
    gc.freeze()  # or every full collection would walk through all that was imported
    gc.set_threshold(20_000)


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


@pytest.fixture
def loaded(tmp_path):
    def load(text):
        (tmp_path / "problem.toml").write_text(text)
        return ep.load(tmp_path / "problem.toml")

    return load


@pytest.fixture
def without_plots(monkeypatch):
    """Drawing takes nearly all the time of saving a small result."""
    monkeypatch.setattr("ergopulse._charts.style.png", lambda *_, **__: b"a plot")


@pytest.fixture
def brief_rival(monkeypatch, request):
    """Each stage of the search for the best sinusoid runs, but briefly, unless a test is marked.

    That search takes most of the time of a small optimisation, and leaves the pulse as it is.
    """
    if request.node.get_closest_marker("full_rival"):
        return
    for name in ("_TRYING", "_FOLLOWING", "_POLISHING"):
        monkeypatch.setattr(f"ergopulse._optimization.multistart.sinusoid.{name}", 1)
    for name in ("FEWEST_POINTS", "MOST_POINTS"):
        monkeypatch.setattr(f"ergopulse._analysis.rivals.{name}", 32)


@pytest.fixture
def same_levels_as_the_oracle(monkeypatch):
    """Skip the long replays that only estimate how far a problem's own `levels` are from none."""
    monkeypatch.setattr("ergopulse._simulation.effort.PAST_A_FIXED_CUTOFF", 0)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
