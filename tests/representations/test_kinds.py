"""A kind of representation works from its line in the table, with no help from the layers above."""

from dataclasses import dataclass, replace

import pytest

import ergopulse as ep
from ergopulse._figures.capabilities import StateByState
from ergopulse._figures.catalogue import FIGURES
from ergopulse._representations import factory
from ergopulse._representations.common.cost import Size
from ergopulse._representations.common.cutoffs import Cutoff, Cutoffs
from ergopulse._representations.common.kind import Kind
from ergopulse._representations.common.representation import Representation
from ergopulse._representations.hilbert.density_matrix import MatrixFreeDensity
from ergopulse._representations.hilbert.symmetries import Full
from ergopulse._setup.kinds import REPRESENTATIONS

PROBLEM = ep.Problem(
    parts={"s": {"battery": True, "decay": 0.1}},
    controls={"u": {"operator": "x(s)", "strength": 0.3, "baseline": 1}},
    time={"duration": 4, "steps": 20},
    goal={"maximize": "energy"},
)


@dataclass(frozen=True)
class WithOrder(Cutoffs):
    order: int = 1


class Order(Cutoff):
    name, words = "order", "order {value}"

    def first(self, cutoffs):
        return WithOrder(**vars(cutoffs))

    def cuts(self, cutoffs):
        return True

    def raised(self, cutoffs):
        return replace(cutoffs, order=cutoffs.order + 1)


class Expansion(Kind):
    """A density matrix with no stored system, whose jumps are off by 100^−order."""

    name, unknowns = "expansion", "an expansion"

    @classmethod
    def of(cls, dynamics):
        return cls(dynamics, dynamics.network, "it comes first")

    def cutoffs(self, setup):
        return [Order(setup), *super().cutoffs(setup)]

    def size(self, cutoffs, stored):
        return Size(4, 20 * cutoffs.order, is_stored=False)

    def build(self, cutoffs, stored, alike):
        operators = Full.of(self.dynamics).operators(cutoffs)
        operators.jumps = [(1 + 100.0**-cutoffs.order) * jump for jump in operators.jumps]
        operators.spectrum = operators.levels_for(2)
        return MatrixFreeDensity(self.name, operators)


@pytest.fixture
def exact(monkeypatch):
    """The result without the new kind, which is in the table from then on."""
    result = ep.simulate(PROBLEM)
    monkeypatch.setattr(factory, "KINDS", (Expansion, *factory.KINDS))
    factory.kind_of.cache_clear()
    yield result
    factory.kind_of.cache_clear()


def test_every_kind_is_listed_under_its_own_name():
    assert [kind.name for kind in factory.KINDS] == list(REPRESENTATIONS)


def test_a_new_cutoff_is_raised_and_reported(exact):
    assert "for the first cutoffs, order 1." in ep.describe(PROBLEM)
    result = ep.simulate(PROBLEM)
    assert (result.representation, result.cutoff.order) == ("expansion", 5)
    assert 0 < abs(result.energy - exact.energy) < result.error_estimate < 1e-8
    assert "Cutoffs: order 5;" in result.details()


def test_an_ergotropy_of_its_own_may_be_a_plain_figure(monkeypatch):
    def own_figure(self, name):
        if name in ("ergotropy", "cell_ergotropy"):
            return StateByState(FIGURES[name].build(self).value_and_costate)
        return None

    problem = PROBLEM.replace({"parts.s.count": 2, "time.hold": 1})
    general = ep.simulate(problem)
    monkeypatch.setattr(Representation, "own_figure", own_figure)
    result = ep.simulate(problem)
    for name in ("ergotropy", "cell_ergotropy"):
        assert result.curves[name] == pytest.approx(general.curves[name], abs=1e-12)
    assert general.cell_curves
    assert not result.cell_curves


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"time.repeat": 3}, "cannot be repeated"), ({"method.name": "krotov"}, "linear system")],
)
def test_what_needs_a_linear_system_is_refused(exact, changes, message):
    with pytest.raises(ep.InputError, match=message):
        ep.optimize(PROBLEM.replace(changes))
