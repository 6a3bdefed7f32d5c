"""A `Model` as a network whose operators are matrices."""

import math
from collections.abc import Mapping

import numpy as np

from ergopulse._network import site_operators
from ergopulse._network.network import Group, Network, Site
from ergopulse._network.operator_strings import Operator
from ergopulse._network.site_operators import SiteOperator, SiteSum
from ergopulse._problem.schema.model import Model
from ergopulse._problem.schema.tables import Control
from ergopulse._problem.translation.channels import ParsedControl, strength_of
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._problem.values.unit_system import Scale
from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._runtime.errors import suggestion

# With fewer levels, a mode is taken to be truncated on purpose.
_SHORTEST_LADDER = 4


def model_controls(
    model: Model, controls: Mapping[str, Control], scale: Scale
) -> list[ParsedControl]:
    for name, control in controls.items():
        if name not in model.controls:
            hint = suggestion(name, model.controls)
            raise KeyFault((f"controls.{name}", f"unknown control; {hint}"))
        for field in ("operator", "jump", "over", "kind", "on"):
            if getattr(control, field) is not None:
                raise KeyFault((f"controls.{name}.{field}", "the model has the operator already"))
        if not isinstance(control.strength, float | str):
            raise KeyFault((f"controls.{name}.strength", "expected one number"))
    parsed = []
    for name in model.controls:
        key, table = f"controls.{name}", controls.get(name, Control())
        strength = strength_of(key, scale(f"{key}.strength", table.strength, "frequency"))
        parsed.append(ParsedControl(name, table, None, strength, None))
    return parsed


def model_network(model: Model, controls: list[ParsedControl]) -> Network:
    operators = tuple(c.strength * Operator(matrix=model.controls[c.name]) for c in controls)
    drift = held = Operator(matrix=model.drift)
    for control, operator in zip(controls, operators, strict=True):
        held = held + control.rest * operator
    of_cells = _cell_energies(model.battery_hamiltonian, [model.dims[k] for k in model.battery])
    energies, groups = dict(zip(model.battery, of_cells, strict=False)), []
    for place, size in enumerate(model.dims):
        is_cell, is_cut = place in model.battery, _looks_cut_off(model, place)
        site = Site(size, energy=energies.get(place), battery=is_cell, looks_cut_off=is_cut)
        groups.append(Group(f"subsystem {place}", site, (place,)))
    return Network(
        parts=tuple((group.part, 1) for group in groups),
        groups=tuple(groups),
        drift=drift,
        held=held,
        stored=Operator(matrix=model.battery_hamiltonian),
        quantum=1.0,
        controls=operators,
        jumps=tuple(Operator(matrix=jump) for jump in model.jumps),
        gap=_typical_gap(model),
        start=Operator(matrix=model.start),
        target=None if model.target is None else Operator(matrix=model.target),
    )


def _typical_gap(model: Model) -> float:
    """The width of the battery's spectrum over its number of excitations, roughly."""
    stored = model.battery_hamiltonian
    diagonal = stored.diagonal().real
    couplings = np.abs(stored).sum(1) - np.abs(diagonal)
    excitations = sum(model.dims[place] - 1 for place in model.battery)
    width = float((diagonal + couplings).max() - (diagonal - couplings).min())
    return width / max(excitations, 1) or 1.0


def _digits(indices: Array, dims: list[int] | tuple[int, ...], place: int) -> tuple[Array, Array]:
    """The level of one subsystem in each basis state, and the state without that level."""
    stride = math.prod(dims[place + 1 :])
    levels = indices // stride % dims[place]
    return levels, indices - levels * stride


def _cell_energies(hamiltonian: Sparse, dims: list[int]) -> list[SiteSum]:
    """Each cell's own Hamiltonian, if the battery's is their sum up to a constant."""
    if len(dims) == 1:  # the cell is the battery
        return []
    entries, size = hamiltonian.tocoo(), hamiltonian.shape[0]
    mean = hamiltonian.trace() / size
    centred = hamiltonian.diagonal() - mean
    outside = entries.row != entries.col
    # The traceless parts are orthogonal, so their squares add up to the whole only if that is all.
    left = np.sum(np.abs(entries.data[outside]) ** 2) + np.sum(np.abs(centred) ** 2)
    whole, energies = left, []
    for place, levels in enumerate(dims):
        (rows, rest), (columns, other) = (_digits(i, dims, place) for i in entries.coords)
        block = np.zeros((levels, levels), dtype=complex)
        kept = rest == other
        np.add.at(block, (rows[kept], columns[kept]), entries.data[kept] * levels / size)
        block -= mean * np.eye(levels)
        left -= np.sum(np.abs(block) ** 2) * size / levels
        block -= block[0, 0] * np.eye(levels)
        pairs = zip(*np.nonzero(block), strict=True)
        terms = ((SiteOperator(int(i), int(j), True), block[i, j]) for i, j in pairs)
        energies.append(site_operators.local(terms))
    return energies if abs(left) <= 1e-14 * whole else []


def _looks_cut_off(model: Model, place: int) -> bool:
    """Whether the elements that lead down from each level grow to the top, as √n does."""
    if model.dims[place] < _SHORTEST_LADDER:
        return False
    for matrix in (model.drift, *model.controls.values(), *model.jumps):
        entries = matrix.tocoo()
        rows, columns = (_digits(indices, model.dims, place)[0] for indices in entries.coords)
        strongest = np.zeros(model.dims[place])
        moves = rows != columns
        np.maximum.at(strongest, np.maximum(rows, columns)[moves], np.abs(entries.data[moves]))
        if np.all(np.diff(strongest[1:]) > 1e-9 * strongest[2:]):
            return True
    return False
