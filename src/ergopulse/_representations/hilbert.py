"""A problem as operators on (everything else) ⊗ (the battery)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ergopulse._arrays import Array, Sparse
from ergopulse._problem.model import Model
from ergopulse._problem.setup import Device, Setup
from ergopulse._representations import ladders
from ergopulse._representations.cells import BatterySpace
from ergopulse._representations.ladders import as_density, diagonal, identity, kron
from ergopulse._representations.terms import Term, charger_terms
from ergopulse._representations.views import Views, partial_trace, tensor_views


@dataclass(frozen=True)
class Operators:
    """`hamiltonians` are the drift and one operator for each column of the pulse.

    `observables` has "energy" and, where they are defined, "fidelity", "number" (of all
    excitations) and "leakage".
    """

    outer: int
    sectors: tuple[int, ...]
    hamiltonians: tuple[Sparse, ...]
    jumps: tuple[Sparse, ...]
    start: Sparse
    observables: dict[str, Sparse]
    views: Views


def device_operators(setup: Setup, device: Device, battery: BatterySpace) -> Operators:
    charger = device.charger
    levels = ladders.size(charger)
    number = np.arange(levels, dtype=float)
    lower = ladders.lowering(levels)
    dims = (levels, sum(battery.sectors))

    def on_charger(operator: Sparse) -> Sparse:
        return ladders.embedded(operator, 0, dims)

    def on_battery(operator: Sparse) -> Sparse:
        return ladders.embedded(operator, 1, dims)

    exchange = kron(
        lower.T + lower if device.counter_rotating else lower.T, battery.coupled_lowering
    )
    dense_raising = lower.T.toarray()

    def operator(term: Term) -> Sparse:
        half = term.linear * dense_raising + np.diag(term.number / 2 * number)
        if term.pair:
            half = half + term.pair * np.diag(np.sqrt(number[2:] * number[1:-1]), -2)
        total = on_charger(sparse.csr_array(half)) + term.exchange * exchange
        return total + total.conj().T

    drift, *controls = map(operator, charger_terms(setup, device))
    drift = drift + on_battery(battery.hamiltonian - setup.carrier * battery.number)
    if charger.anharmonicity:
        drift = drift + on_charger(diagonal(charger.anharmonicity / 2 * number * (number - 1)))

    observables = {
        "energy": on_battery(battery.stored_energy),
        "number": diagonal(np.add.outer(number, battery.number.diagonal()).ravel()),
    }
    if battery.target is not None:
        # Two oscillators aim at |0⟩|α⟩. Any other charger may end as it likes.
        empty = charger.kind == "oscillator" and setup.target is not None
        accepted = diagonal((number == 0) * 1.0) if empty else identity(levels)
        observables["fidelity"] = kron(accepted, as_density(battery.target))
    if "transmon" in (charger.kind, device.cells[0].kind):
        leaked = np.logical_or.outer((number > 1) & (charger.kind == "transmon"), battery.leaked)
        observables["leakage"] = diagonal(leaked.ravel() * 1.0)
    return Operators(
        outer=levels,
        sectors=battery.sectors,
        hamiltonians=(drift, *controls),
        jumps=(*map(on_charger, ladders.jumps(charger)), *map(on_battery, battery.jumps)),
        start=ladders.product_state(ladders.start_state(charger), battery.start),
        observables=observables,
        views=battery.views,
    )


def model_operators(setup: Setup, model: Model) -> Operators:
    rest = [place for place in range(len(model.dims)) if place not in model.battery]
    order = np.arange(math.prod(model.dims)).reshape(model.dims)
    order = order.transpose([*rest, *model.battery]).ravel()

    def battery_last(matrix: Sparse) -> Sparse:
        return matrix[order] if matrix.shape[1] == 1 else matrix[order][:, order]

    dims = [model.dims[place] for place in model.battery]
    size = math.prod(dims)
    energies, eigenstates = np.linalg.eigh(model.battery_hamiltonian.toarray())
    stored = model.battery_hamiltonian - energies[0] * identity(size)
    outer = len(order) // size
    observables = {"energy": kron(identity(outer), stored)}
    target = model.target
    if target is None and size > 1 and not np.isclose(energies[-1], energies[-2], atol=0):
        target = ladders.column(eigenstates[:, -1])
    if target is not None:
        observables["fidelity"] = kron(identity(outer), as_density(target))
    controls = [channel.strength * model.controls[channel.name] for channel in setup.channels]
    return Operators(
        outer=outer,
        sectors=(size,),
        hamiltonians=tuple(map(battery_last, (model.drift, *controls))),
        jumps=tuple(map(battery_last, model.jumps)),
        start=battery_last(model.start),
        observables=observables,
        views=tensor_views(stored.toarray(), _local_parts(stored, dims), dims),
    )


def _local_parts(hamiltonian: Sparse, dims: list[int]) -> list[Array] | None:
    """Each cell's own Hamiltonian, if the battery's is their sum up to a constant."""
    size = hamiltonian.shape[0]
    flat = hamiltonian.toarray().ravel()
    parts = [
        (partial_trace(dims, place) @ flat).reshape(own, own) * own / size
        for place, own in enumerate(dims)
    ]
    rest = hamiltonian + (len(dims) - 1) * hamiltonian.trace() / size * identity(size)
    for place, part in enumerate(parts):
        rest = rest - ladders.embedded(sparse.csr_array(part), place, dims)
    return parts if abs(rest).max() <= 1e-12 * np.abs(flat).max() else None
