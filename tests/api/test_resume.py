"""A run that is resumed from its checkpoint ends as an unbroken one does."""

import pytest

import ergopulse as ep

pytestmark = pytest.mark.usefixtures("without_plots")


@pytest.mark.parametrize(
    "changes",
    [{}, {"method.lambda": 1e-4}, {"goal.budget": 4.1}],
    ids=["plain", "guarded", "budget"],
)
def test_resume_counts_right(changes, tmp_path):
    problem = ep.example("qubit").replace(changes | {"method.iterations": 5})
    ep.optimize(problem.replace({"method.iterations": 3}), output=tmp_path)
    heard = []
    resumed = ep.optimize(problem, output=tmp_path, resume=True, progress=heard.append)
    unbroken = ep.optimize(problem)
    assert heard[0].done == 3
    assert resumed.pulse == unbroken.pulse
    assert resumed.to_xarray().identical(unbroken.to_xarray())


@pytest.mark.usefixtures("without_sinusoid")
def test_resume_with_a_stricter_tolerance(tmp_path):
    problem = ep.example("qubit").replace({"method.iterations": 400})
    loose = ep.optimize(problem.replace({"method.tolerance": 1e-3}), output=tmp_path)
    assert (loose.status, loose.iterations < 400) == ("converged", True)
    assert ep.optimize(problem, output=tmp_path, resume=True).pulse == ep.optimize(problem).pulse
