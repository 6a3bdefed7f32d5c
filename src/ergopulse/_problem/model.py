"""The user's own model, given by its operators."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ergopulse._arrays import Sparse
from ergopulse._errors import InputError, shown
from ergopulse._operators import as_table, hermitian_matrix, quantum_state, square_matrix
from ergopulse._problem.fields import checked, is_list, whole
from ergopulse._pulse import QUADRATURE_COLUMNS


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Model:
    """H = drift + Σ μ_k ε_k(t) controls[k], with Lindblad `jumps`, from the state `start`.

    `battery` lists the subsystems, counted from 0, that make up the battery, and
    `battery_hamiltonian` acts on those alone, in ascending order. `dims` gives the size of each
    subsystem; QuTiP objects bring it along. `target` is the battery's ket for the fidelity, and
    by default its highest level. Operators are arrays, sparse matrices or QuTiP objects.

    >>> Model(drift=[[0, 0], [0, 1]], controls={"x": [[0, 1], [1, 0]]}, start=[1, 0],
    ...       battery=[0], battery_hamiltonian=[[0, 0], [0, 1]])
    Model(dims=[2], battery=[0], controls=['x'], 0 jumps)
    """

    drift: Sparse
    controls: Mapping[str, Sparse]
    start: Sparse
    battery: tuple[int, ...]
    battery_hamiltonian: Sparse
    jumps: tuple[Sparse, ...]
    dims: tuple[int, ...]
    target: Sparse | None

    def __init__(
        self,
        *,
        drift: Any,
        controls: Mapping[str, Any],
        start: Any,
        battery: int | Sequence[int],
        battery_hamiltonian: Any,
        jumps: Sequence[Any] = (),
        dims: Sequence[int] | None = None,
        target: Any = None,
    ) -> None:
        matrix = hermitian_matrix(drift, "drift")
        size = matrix.shape[0]
        if dims is None:
            dims = drift.dims[0] if hasattr(drift, "data_as") else [size]
        dims = _whole_numbers(dims, "dims", 1, size)
        if math.prod(dims) != size:
            raise InputError(f"dims: expected a product of {size} as in drift, got {list(dims)}")
        cells = _whole_numbers(battery, "battery", 0, len(dims) - 1)
        if list(cells) != sorted(set(cells)):
            raise InputError(f"battery: expected subsystems in ascending order, got {list(cells)}")
        battery_size = math.prod(dims[cell] for cell in cells)
        if not isinstance(controls, Mapping):
            raise InputError('controls: expected a dictionary, as in {"drive": operator}')
        if wrong := [name for name in controls if not _is_column_name(name)]:
            raise InputError(
                f"controls: {shown(wrong[0])} cannot head a column of a pulse; expected a "
                "lower-case identifier other than those of times and I/Q"
            )
        if not isinstance(jumps, list | tuple):
            raise InputError(f"jumps: expected a list of operators, got {shown(jumps)}")
        if target is not None:
            target = quantum_state(target, "target", battery_size)
            if target.shape[1] != 1:
                raise InputError("target: expected a ket of the battery, got a matrix")
        # A Qobj knows its tensor structure, and one in another order would be misread.
        named = {"start": start, **{f"controls['{key}']": term for key, term in controls.items()}}
        for name, term in (named | {f"jumps[{k}]": term for k, term in enumerate(jumps)}).items():
            if getattr(term, "issuper", False):
                raise InputError(f"{name}: expected an operator, got a superoperator")
            if hasattr(term, "data_as") and tuple(term.dims[0]) not in (dims, (size,)):
                raise InputError(f"{name}: expected dims {list(dims)}, got {term.dims[0]}")
        self.__dict__.update(
            drift=matrix,
            controls={
                name: hermitian_matrix(term, f"controls['{name}']", size)
                for name, term in controls.items()
            },
            start=quantum_state(start, "start", size),
            battery=cells,
            battery_hamiltonian=hermitian_matrix(
                battery_hamiltonian, "battery_hamiltonian", battery_size
            ),
            jumps=tuple(square_matrix(jump, f"jumps[{k}]", size) for k, jump in enumerate(jumps)),
            dims=dims,
            target=target,
        )

    def as_plain(self) -> dict[str, Any]:
        """The constructor's arguments as plain data, which is how a result stores them."""
        return {
            "drift": as_table(self.drift),
            "controls": {name: as_table(term) for name, term in self.controls.items()},
            "start": as_table(self.start),
            "battery": list(self.battery),
            "battery_hamiltonian": as_table(self.battery_hamiltonian),
            "jumps": [as_table(jump) for jump in self.jumps],
            "dims": list(self.dims),
            "target": None if self.target is None else as_table(self.target),
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.as_plain() == other.as_plain()

    def __repr__(self) -> str:
        return (
            f"Model(dims={list(self.dims)}, battery={list(self.battery)}, "
            f"controls={list(self.controls)}, {len(self.jumps)} jumps)"
        )


def as_model(value: Any) -> Model:
    if isinstance(value, Model):
        return value
    try:
        return Model(**value)
    except TypeError:
        raise InputError(f"expected an ergopulse.Model, got {shown(value)}") from None


def _whole_numbers(values: Any, name: str, least: int, most: int) -> tuple[int, ...]:
    entries = values if is_list(values) else [values]
    result = tuple(checked(name, whole(least, most), entry) for entry in entries)
    if not result:
        raise InputError(f"{name}: expected at least one entry")
    return result


def _is_column_name(name: Any) -> bool:
    reserved = ("t", "time", "t_start", "t_end", *QUADRATURE_COLUMNS)
    return isinstance(name, str) and name.isidentifier() and name.islower() and name not in reserved
