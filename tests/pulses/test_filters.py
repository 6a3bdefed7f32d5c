"""The line between generator and device, against filters that SciPy integrates."""

import numpy as np
import pytest
import qutip
from scipy import signal
from systems.builders import landscape, random_pulse

import ergopulse as ep
from ergopulse._problem.problem import resolve
from ergopulse._setup.filtered_pulse import seen_by_device

pytestmark = pytest.mark.usefixtures("brief_rival")

RINGING = signal.lti([9], [1, 3, 9])
TIMES = np.linspace(0, 12, 6001)
MEASURED = {"times": TIMES, "values": RINGING.step(T=TIMES)[1]}
LINES = {"pole": (0.4, signal.lti([1], [0.4, 1])), "measured": (MEASURED, RINGING)}
each_line = pytest.mark.parametrize(("written", "system"), LINES.values(), ids=LINES)


def cell(written, steps=40, **control):
    """One qubit with no motion of its own, which turns by twice the area that it sees."""
    return ep.Problem(
        parts={"b": {"battery": True, "picture": "interaction"}},
        controls={"x": {"operator": "x(b)", "filter": written, **control}},
        time={"duration": 2, "steps": steps, "ramp": 0},
    )


def area_seen(system, sent, width):
    """The integral of the output, at the edges of even steps."""
    integrated = signal.lti(system.num, [*system.den, 0])
    times = width * np.arange(len(sent) + 1)
    return signal.lsim(integrated, np.append(sent, 0), times, interp=False)[1]


@each_line
@pytest.mark.parametrize("ticks", [[0, 100, 200], [0, 3, 41, 42, 177, 200]], ids=["even", "uneven"])
def test_the_device_sees_the_mean_over_each_step(written, system, ticks):
    values = np.random.default_rng(0).uniform(0.5, 2, len(ticks) - 1)
    pulse = ep.Pulse(np.array(ticks) / 100, values, "x")
    seen = seen_by_device(resolve(cell(written, range=[0.5, 2])), pulse)
    marks = np.union1d(ticks, np.arange(0, 201, 5))
    area = area_seen(system, np.repeat(values, np.diff(ticks)) - 0.5, 0.01)[marks]
    assert seen.edges == pytest.approx(marks / 100)
    assert seen["x"] == pytest.approx(0.5 + np.diff(area) / np.diff(seen.edges), abs=5e-6)


@each_line
@pytest.mark.parametrize("hold", [0.3, 30])
def test_the_tail_goes_on_in_the_hold_and_the_cost_is_that_sent(written, system, hold):
    result = ep.simulate(cell(written, baseline=0.3).replace({"time.hold": hold}), [0.5])
    area = area_seen(system, np.repeat([0.5, 0], [20, round(10 * hold)]), 0.1)
    assert result.energy == pytest.approx(np.sin(area[20]) ** 2, abs=1e-6)
    assert result.after_hold.energy == pytest.approx(np.sin(area[-1]) ** 2, abs=1e-6)
    assert result.baseline.energy == pytest.approx(np.sin(0.6 * area[20]) ** 2, abs=1e-6)
    assert result.cost == pytest.approx(0.5)


def test_the_hold_disconnects_a_filtered_coupling(qubit):
    changes = {"controls": {"coupling": {"filter": 3}}, "charger.start": "excited", "time.hold": 5}
    result = ep.simulate(qubit.replace(changes | {"method": None}), [0.4])
    assert result.after_hold.energy == pytest.approx(result.energy, abs=1e-9)
    assert result.energy > 0.3


@each_line
@pytest.mark.parametrize("hold", [0, 0.77])
def test_gradients_through_filters_carriers_and_the_hold(written, system, hold):
    rotating = {"kind": "drive", "frame": "rotating", "filter": written}
    problem = ep.Problem(
        battery={"coupling": 0.3, "frequency": 1.2},
        controls={
            "drive": rotating,
            "second": rotating | {"on": "battery"},
            "detuning": {"filter": written, "range": [0.1, 2]},
        },
        time={"duration": 3, "steps": 12, "hold": hold},
        goal={"maximize": "energy", "after_hold": bool(hold)},
    )
    objective, values = landscape(problem), random_pulse(problem, 12, size=0.4).values
    change = 1e-5 * np.random.default_rng(1).normal(size=values.shape)
    slope = (objective.value(values + change) - objective.value(values - change)) / 2
    assert np.sum(objective.value_and_gradient(values)[1] * change) == pytest.approx(
        slope, rel=1e-5
    )


def test_the_transpose_on_an_uneven_grid():
    random = np.random.default_rng(2)
    edges = np.append(0, np.cumsum(random.uniform(0.01, 0.1, 600)))
    line = resolve(cell(MEASURED)).channels[0].filter.on(edges)
    left, right = random.normal(size=(2, 600, 2))
    assert np.sum(left * line.apply(right)) == pytest.approx(np.sum(line.transposed(left) * right))


def test_the_exact_optimum_is_the_matched_filter():
    problem = cell(0.4, steps=400).replace({"parts.b.kind": "oscillator", "goal.budget": 1})
    result = ep.optimize(problem)
    # The amplitude is the area seen, ∫ε(t) s(τ − t) dt, so the best energy is the cost times ∫s².
    best = 2 - 0.8 * (1 - np.exp(-5)) + 0.2 * (1 - np.exp(-10))
    assert (result.method, result.ergotropy) == ("exact", pytest.approx(best, rel=1e-5))
    optimised = ep.optimize(problem.replace({"method": {"name": "grape", "starts": 1}}))
    assert optimised.ergotropy == pytest.approx(best, rel=1e-5)


def test_the_baseline_of_a_lab_frame_line_is_filtered_with_its_carrier():
    problem = ep.Problem(
        parts={"b": {"battery": True}},
        controls={"drive": {"strength": 0.1, "filter": 2}},
        time={"duration": 10},
    )

    def field(t):  # 2 cos t behind the pole
        return 0.4 * (np.cos(t) + 2 * np.sin(t) - np.exp(-t / 2))

    hamiltonian = [qutip.num(2), [0.1 * qutip.sigmax(), field]]
    state = qutip.sesolve(hamiltonian, qutip.basis(2), [0, 10]).final_state
    assert ep.simulate(problem).energy == pytest.approx(qutip.expect(qutip.num(2), state), abs=2e-5)
    with pytest.raises(ep.InputError, match="filter acts on drive, but the pulse has drive_i"):
        ep.simulate(problem, ep.Pulse([0, 10], [[1, 0]], ["drive_i", "drive_q"]))


def test_every_member_of_an_ensemble_is_filtered():
    problem = cell(0.4).replace({"robust": {"controls.x.strength": [0.9, 1.1]}})
    area = 0.5 * (2 - 0.4 * (1 - np.exp(-5)))
    found = [member["value"] for member in ep.simulate(problem, [0.5]).robust.members]
    assert found == pytest.approx([np.sin(s * area) ** 2 for s in (0.9, 1.1)])


PROBLEM = """
[parts.b]
battery = true
frequency = "5 GHz"
picture = "interaction"
[controls.x]
operator = "x(b)"
strength = "0.1 rad/ns"
filter = "step.csv"
[time]
duration = "10 ns"
"""


def with_response(folder, text):
    (folder / "problem.toml").write_text(PROBLEM)
    (folder / "step.csv").write_text(text)
    return ep.load(folder / "problem.toml")


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        "t,response\n0,0\n4,1\n",
        "0 0\n2 0.5\n4 1\n9 1\n",
        "Time (s);Ch1\n-1e-9;0,01\n0;0\n4e-9;1\n",
        ",amplitude,t_us\n0,0,0\n1,1,0.004\n",
    ],
)
def test_a_step_response_from_a_file_stays_with_the_result(tmp_path, text):
    ep.simulate(with_response(tmp_path, text), [1]).save(tmp_path / "out")
    (tmp_path / "step.csv").unlink()
    again = ep.simulate(ep.load_result(tmp_path / "out").problem, [1])
    assert again.energy == pytest.approx(np.sin(0.8) ** 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\n0.5\n1\n", "expected two columns"),
        ("t,a,b\n0,0,0\n1,1,1\n", "expected two columns"),
        ("t,response (mV)\n0,0\n1,250\n", "divide it by the height"),
        ("t,response\n20,0\n21,1\n", "add a row for t = 0"),
        ("t,response\n-2,0\n-1,0.5\n1,1\n", "before the step is sent"),
        ("t,response\n0,0\n2,1\n1,1\n", "times that increase"),
        ("t,response\n0,0\n1,1+1j\n", "expected real numbers"),
    ],
)
def test_a_wrong_step_response(tmp_path, text, message):
    with pytest.raises(ep.InputError, match=rf"controls\.x\.filter: .*step\.csv: .*{message}"):
        with_response(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "message"), [("0,0\n4,0.25\n", "ends at 0.25"), ("0,0\n4e-9,1\n", "within one step")]
)
def test_a_doubtful_step_response(tmp_path, text, message):
    with pytest.warns(ep.AccuracyWarning, match=message):
        ep.simulate(with_response(tmp_path, text), [1])


def test_what_is_said_of_a_filter():
    assert "through a low-pass of time constant 0.4" in str(ep.describe(cell(0.4)))
    with pytest.raises(ep.InputError, match="'krotov' cannot see through a filter"):
        ep.optimize(cell(0.4), "krotov")
    with pytest.raises(ep.InputError, match=r"time constant of a low-pass, 1/\(2π f\)"):
        cell("300 MHz")
    with pytest.raises(ep.InputError, match=r"controls\.drive\.filter: is a bare number"):
        ep.example("transmon").replace({"controls.drive.filter": 2})
