"""A signal is heard soon, however much work one call of a kernel holds."""

import signal
import subprocess
import sys
import time

import pytest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals"),
]

# Unheard, each piece of work here goes on for minutes.
DEADLINE = 10

PROPAGATIONS = """
import signal
import numpy as np
from scipy import sparse
from ergopulse._propagation.liouvillian.propagator import Feedback, Propagator
from ergopulse._propagation.liouvillian.linear_system import LinearSystem

def chain(size):
    hop = sparse.csr_array(sparse.eye_array(size, k=1) - sparse.eye_array(size, k=-1))
    return LinearSystem((hop, hop), np.ones(size))

def feedback(propagator, pulse, means=0):
    rule = Feedback(pulse, 0 * pulse, pulse + np.inf, np.arange(1), means)
    return propagator.feedback(pulse, propagator.system.start, rule)

def gradient(propagator, pulse):
    return propagator.value_and_gradient(pulse, lambda state: (0.0, state))

def interrupt(*_):
    raise KeyboardInterrupt

signal.signal(signal.SIGALRM, interrupt)
small, one, many = Propagator(chain(30), np.arange(2.0)), np.zeros((1, 1)), np.zeros((100, 1))
small.final_state(one), gradient(small, one), feedback(small, one)
large = chain(100_000)
long, fine = Propagator(large, np.array([0, 1e6])), Propagator(large, np.linspace(0, 1e5, 101))
means = 600
# With a singular covariance, the feedback would give up after its first step.
vacuum = np.concatenate([[1], np.zeros(means), np.eye(means)[np.triu_indices(means)] / 2])
modes = LinearSystem(chain(len(vacuum)).generators, vacuum)
gaussian = Propagator(modes, np.linspace(0, 1e-3, 301))
print("ready", flush=True)
for name, work in dict(
    step=lambda: long.final_state(one),
    trajectory=lambda: list(long.trajectory(one)),
    gradient=lambda: gradient(long, one),
    feedback=lambda: feedback(fine, many),
    overlap=lambda: feedback(gaussian, np.zeros((300, 1)), means=means),
).items():
    signal.setitimer(signal.ITIMER_REAL, 1.0 if name == "overlap" else 0.3)
    try:
        work()
    except KeyboardInterrupt:
        print(name, flush=True)
"""

COMMAND = """
import sys, threading
import ergopulse as ep
from ergopulse._cli.main import main
from ergopulse._optimization.planning import plan
from ergopulse._propagation.liouvillian import kernels

for method in ("krotov", "grape"):
    brief = {"name": method, "iterations": 1, "starts": 2}
    ep.optimize(ep.example("qubit").replace({"method": brief}))
propagate = kernels.propagate

def announced(*arguments):
    if (threading.current_thread() is not threading.main_thread()) == ("--threads" in sys.argv):
        print("ready", flush=True)
    propagate(*arguments)

kernels.propagate = announced
plan.refuse_early = lambda *_, **__: None  # it propagates before there is a search to save
main()
"""


@pytest.fixture
def when_ready(tmp_path):
    processes = []

    def launch(code, *arguments):
        process = subprocess.Popen(
            [sys.executable, "-c", code, *arguments],
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        processes.append(process)
        assert process.stdout.readline().startswith("ready"), process.communicate()
        return process

    yield launch
    for process in processes:
        with process:
            process.kill()


def test_every_propagation_hears_a_signal_even_within_one_step(when_ready):
    heard, _ = when_ready(PROPAGATIONS).communicate(timeout=2 * DEADLINE)
    assert heard.split() == ["step", "trajectory", "gradient", "feedback", "overlap"]


@pytest.mark.parametrize(
    ("method", "options"),
    [('name = "krotov"', []), ('name = "grape"\nstarts = 4', ["--threads", "2"])],
    ids=["krotov", "threads"],
)
def test_sigterm_stops_a_long_optimisation(when_ready, tmp_path, method, options):
    (tmp_path / "long.toml").write_text(
        f"""
        charger = {{ kind = "qubit", decay = 0.05 }}
        battery = {{ kind = "qubit", cells = 8, coupling = 0.2 }}
        time = {{ duration = 1e6, steps = 100 }}
        controls.drive = {{ strength = 0.5, guess = 0.5, max_amplitude = 1 }}
        goal.maximize = "fidelity"  # on the whole ladder, with no cutoff to check first
        [method]
        {method}
        """
    )
    process = when_ready(COMMAND, "optimize", "long.toml", "-o", "out", *options)
    time.sleep(0.3)
    process.send_signal(signal.SIGTERM)
    _, said = process.communicate(timeout=DEADLINE)
    assert process.returncode == 130, said
    assert (tmp_path / "out" / "checkpoint.nc").exists()
