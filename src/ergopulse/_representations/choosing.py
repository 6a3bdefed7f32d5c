"""Picking the cheapest exact representation, and refusing what would not fit in memory."""

import math
from dataclasses import dataclass

from ergopulse import _limits
from ergopulse._errors import InputError
from ergopulse._problem.model import Model
from ergopulse._problem.setup import Device, Setup
from ergopulse._propagation.system import LinearSystem
from ergopulse._representations import ladders
from ergopulse._representations.cells import tensor_space
from ergopulse._representations.density import DensityMatrix
from ergopulse._representations.gaussian import Gaussian
from ergopulse._representations.hilbert import Operators, device_operators, model_operators
from ergopulse._representations.ket import Ket
from ergopulse._representations.observable import Observable
from ergopulse._representations.spins import spin_space

# The peak while a generator is built and packed, for each of its entries.
_BYTES_PER_ENTRY = 200
# Krotov's iterates differ for a ket, so the paper's density matrix is kept while it is cheap.
_DENSITY_PREFERRED_UP_TO = 128


@dataclass(frozen=True)
class Representation:
    """A linear system with what is needed to read it. `hamiltonians` match its generators."""

    name: str
    state: DensityMatrix | Ket | Gaussian
    hamiltonians: tuple[Observable, ...]
    observables: dict[str, Observable]

    @property
    def system(self) -> LinearSystem:
        return self.state.system


def choose_space(setup: Setup) -> str:
    """The first space that is exact for the problem, or the one asked for if it is."""
    exact = _exact_spaces(setup.physics)
    if setup.representation == "auto":
        return exact[0]
    if setup.representation not in exact:
        raise InputError(
            f"method.representation: '{setup.representation}' is not exact for this problem; "
            f"expected one of auto, {', '.join(exact)}"
        )
    return setup.representation


def represent(setup: Setup, *, prefer_density: bool = False) -> Representation:
    """The setup's representation. Outside the Gaussian one, every cutoff must be filled in."""
    space = choose_space(setup)
    if space == "gaussian":
        assert isinstance(setup.physics, Device)
        modes = len(setup.physics.cells) + 1
        _refuse_if_too_large(setup, space, 2 * modes**2, 4 * modes**2)
        moments = Gaussian(setup, setup.physics)
        return Representation(space, moments, moments.hamiltonians, moments.observables)
    outer, sectors = _dimensions(setup.physics, space)
    pure = _is_ket(setup.physics, space)
    pure = pure and not (prefer_density and outer * sum(sectors) <= _DENSITY_PREFERRED_UP_TO)
    battery_elements = sum(size**2 for size in sectors)
    _refuse_if_too_large(setup, space, _coordinates(outer, sectors, pure), battery_elements)
    operators = _build_operators(setup, space)
    state = Ket(operators) if pure else DensityMatrix(operators)
    return Representation(
        f"{space} {'ket' if pure else 'density matrix'}",
        state,
        tuple(map(state.observable, operators.hamiltonians)),
        {name: state.observable(operator) for name, operator in operators.observables.items()},
    )


def coordinate_count(setup: Setup) -> int:
    """How large the linear system is at most, outside the Gaussian representation."""
    space = choose_space(setup)
    return _coordinates(*_dimensions(setup.physics, space), _is_ket(setup.physics, space))


def full_operators(setup: Setup) -> Operators:
    """The operators in the full tensor space, whichever space the product itself would use."""
    outer, (inner,) = _dimensions(setup.physics, "full")
    _refuse_if_too_large(setup, "full", outer * inner, inner**2)
    return _build_operators(setup, "full")


def _build_operators(setup: Setup, space: str) -> Operators:
    physics = setup.physics
    if isinstance(physics, Model):
        return model_operators(setup, physics)
    if space == "full":
        return device_operators(setup, physics, tensor_space(physics, setup.target))
    return device_operators(setup, physics, spin_space(physics, all_blocks=space == "blocks"))


def _exact_spaces(physics: Device | Model) -> list[str]:
    if isinstance(physics, Model):
        return ["full"]
    if all(
        mode.kind == "oscillator"
        and not mode.dephasing
        and mode.start.kind != "excited"
        and not (mode.start.kind == "fock" and mode.start.value)
        for mode in (physics.charger, *physics.cells)
    ):
        return ["gaussian", "full"]
    cell, count = physics.cells[0], len(physics.cells)
    alike = len(set(physics.cells)) == len(set(physics.couplings)) == 1
    evenly_linked = len(physics.links) in (0, math.comb(count, 2)) and not physics.count_links
    if cell.kind != "qubit" or not alike or not evenly_linked:
        return ["full"]
    if count == 1 or (ladders.is_pure(cell) and not cell.is_noisy):
        return ["symmetric", "blocks", "full"]
    return ["blocks", "full"]


def _coordinates(outer: int, sectors: list[int], pure: bool) -> int:
    return 2 * outer * sum(sectors) if pure else outer**2 * sum(size**2 for size in sectors)


def _is_ket(physics: Device | Model, space: str) -> bool:
    if space == "blocks":
        return False
    if isinstance(physics, Model):
        return not physics.jumps and physics.start.shape[1] == 1
    return all(
        ladders.is_pure(mode) and not mode.is_noisy for mode in (physics.charger, *physics.cells)
    )


def _dimensions(physics: Device | Model, space: str) -> tuple[int, list[int]]:
    """The dimension outside the battery, and those of the battery's blocks."""
    if isinstance(physics, Model):
        inner = physics.battery_hamiltonian.shape[0]
        return physics.drift.shape[0] // inner, [inner]
    count = len(physics.cells)
    sectors = {
        "symmetric": [count + 1],
        "blocks": list(range(count + 1, 0, -2)),
        "full": [math.prod(map(ladders.size, physics.cells))],
    }
    return ladders.size(physics.charger), sectors[space]


def _refuse_if_too_large(setup: Setup, space: str, coordinates: int, battery_elements: int) -> None:
    physics = setup.physics
    if isinstance(physics, Model):
        terms = (physics.drift, *physics.controls.values())
        size = physics.drift.shape[0]
        per_row = 2 + sum(2 * term.nnz // size + 1 for term in terms)
        per_row += sum((jump.nnz // size + 1) ** 2 for jump in physics.jumps)
    else:
        count, noisy = len(physics.cells), physics.cells[0].is_noisy
        per_row = (
            2 * len(setup.columns)
            + 4
            + {
                "full": count + len(physics.links) + count * noisy,
                "gaussian": 8 + 8 * len(physics.links) // count,
                "blocks": 10,
                "symmetric": 2,
            }[space]
        )
    # Python's integers hold the 4^N of any battery, where a float would overflow.
    needed = _BYTES_PER_ENTRY * (coordinates * per_row + 2 * battery_elements)
    available = _limits.memory_bytes()
    if needed > 0.8 * available:
        advice = {
            "full": "Equal qubit cells with no links (or all links) need only polynomial space, "
            "a system without noise needs only a ket, and fewer cells or levels need less",
            "blocks": "Without noise of their own, the cells need only the symmetric ladder",
        }.get(space, "Use fewer cells or levels")
        raise InputError(
            f"the problem is too large: its {space} representation has {_rough(coordinates)} "
            f"coordinates and needs about {_rough(needed // 2**30 + 1)} GB, where "
            f"{available / 2**30:.3g} GB are available. {advice}"
        )


def _rough(count: int) -> str:
    return f"{count:,}" if count < 10**12 else f"10^{math.log10(count):.0f}"
