"""Every listed figure in every representation: against an oracle, within the error that the result
states, and with a gradient that a finite difference confirms."""

from dataclasses import replace

import numpy as np
import pytest
from systems import protocol_oracle
from systems.figure_oracle import FigureOracle
from systems.representation_cases import CASES, ROUND_OFF, problem_and_pulse, with_its_engine

import ergopulse as ep
from ergopulse._figures.catalogue import CURVES, FIGURES
from ergopulse._goals.figures import goal_figure
from ergopulse._problem.problem import resolve
from ergopulse._representations.factory import first_cutoffs, represent
from ergopulse._setup.kinds import REPRESENTATIONS


@pytest.fixture(params=CASES.values(), ids=CASES)
def case(request):
    with with_its_engine(request.param):
        yield request.param


def test_the_cases_cover_every_representation():
    assert {case.representation.split()[0] for case in CASES.values()} == set(REPRESENTATIONS)


def allowed_error(name, expected, estimate):
    """A curve is flat at its top, which leaves the time half the digits."""
    error, figure = estimate + ROUND_OFF, FIGURES[name]
    if figure.time_of:
        return error**0.5
    if figure.divisor in expected:
        return error * (2 + abs(expected[name])) / abs(expected[figure.divisor])
    return error


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is a lower bound:ergopulse.AccuracyWarning")
def test_every_figure_is_within_its_stated_error_of_the_oracle(case):
    problem, pulse = problem_and_pulse(case)
    result = ep.simulate(problem, pulse)
    assert result.representation.startswith(case.representation)
    assert result.error_estimate < 1e-4
    assert result.ergotropy_is_lower_bound == case.gaussian_unitaries

    in_full = problem.replace({"parts.s.levels": case.levels})
    oracle = FigureOracle(in_full, pulse, gaussian_unitaries=case.gaussian_unitaries)
    expected = {k: v for k, v in oracle.of_the_run().items() if k not in case.lacks.split()}
    assert {name for name in FIGURES if result.summary[name] is not None} == set(expected)
    for name, value in expected.items():
        allowed = allowed_error(name, expected, result.error_estimate)
        assert result.summary[name] == pytest.approx(value, abs=allowed), name
        assert FIGURES[name].is_signed or result.summary[name] >= 0, name

    row = len(result.curves["time"]) // 3
    earlier = oracle.of_the_state(oracle.state_at(result.curves["time"][row]))
    for name in set(CURVES) & set(expected):
        allowed = allowed_error(name, expected, result.error_estimate)
        assert result.curves[name][row] == pytest.approx(earlier[name], abs=allowed), name

    of_a_state = {name for name, figure in FIGURES.items() if figure.build}
    needs_a_reason = {name for name in of_a_state if not FIGURES[name].is_optional}
    assert set(result.why_null) == needs_a_reason - set(expected)


def test_every_figure_has_an_oracle():
    """Without this, a figure that is null in every case would pass."""
    known = set()
    for name in ("fresh charger", "transmon", "hierarchy"):
        problem, pulse = problem_and_pulse(case := CASES[name])
        known |= set(
            FigureOracle(problem.replace({"parts.s.levels": case.levels}), pulse).of_the_run()
        )
    protocol = protocol_oracle.drawn(np.random.default_rng(0))
    _, held, flows = protocol_oracle.followed(protocol, [])
    assert known | held.keys() | flows.keys() == set(FIGURES)


def test_every_goal_has_its_gradient_or_a_reason(case):
    problem, pulse = problem_and_pulse(case)
    setup = resolve(problem)
    cutoffs = first_cutoffs(setup)
    if case.engine == "low rank":
        cutoffs = replace(cutoffs, rank=8)
    representation = represent(setup.dynamics, cutoffs)
    assert representation.name.startswith(case.representation)
    assert (representation.system is not None) == (case.engine == "stored")
    propagator = representation.propagator(pulse.edges, 1, 1e-13)
    direction = np.random.default_rng(0).normal(size=pulse.values.shape)
    finals = np.array(
        [propagator.final_state(pulse.values + h * direction) for h in (-1e-5, 0, 1e-5)]
    )

    refused = set()
    for name in (name for name, figure in FIGURES.items() if figure.build and figure.goal != "no"):
        try:
            figure = goal_figure(representation, name)
        except ep.InputError as error:
            assert f"this battery has no {name}; " in str(error)
            refused.add(name)
            continue
        below, middle, above = figure.values(finals)
        value, gradient = propagator.value_and_gradient(pulse.values, figure.value_and_costate)
        assert value == pytest.approx(middle, abs=1e-10), name
        slope = (above - below) / 2e-5
        assert np.vdot(gradient, direction) == pytest.approx(slope, rel=1e-6, abs=1e-8), name
    for change in representation.changes("energy"):
        shift = 1e-5 * np.random.default_rng(1).normal(size=representation.size)
        below, middle, above = change.values(finals[1] + np.outer([-1, 0, 1], shift))
        value, costate = change.value_and_costate(finals[1])
        assert value == pytest.approx(middle, abs=1e-10)
        assert 2 * costate @ shift == pytest.approx(above - below, abs=1e-11)
    lacking = *case.lacks.split(), "probability"
    assert refused == {name for name in lacking if FIGURES[name].goal != "no"}
