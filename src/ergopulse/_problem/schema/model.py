"""The user's own model, given by its operators."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ergopulse._problem.values.fields import checked, is_list, whole
from ergopulse._problem.values.user_matrices import (
    as_table,
    check_tensor_order,
    hermitian_matrix,
    quantum_state,
    square_matrix,
    subsystem_sizes,
)
from ergopulse._pulses.pulse import QUADRATURE_COLUMNS
from ergopulse._runtime.arrays import Sparse
from ergopulse._runtime.errors import InputError, shown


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
        if not isinstance(controls, Mapping):
            raise InputError('controls: expected a dictionary, as in {"drive": operator}')
        if wrong := [name for name in controls if not _is_column_name(name)]:
            raise InputError(
                f"controls: {shown(wrong[0])} cannot head a column of a pulse; expected a "
                "lower-case identifier other than those of times and I/Q"
            )
        if not isinstance(jumps, list | tuple):
            raise InputError(f"jumps: expected a list of operators, got {shown(jumps)}")
        control_terms = {f"controls['{name}']": term for name, term in controls.items()}
        jump_terms = {f"jumps[{k}]": term for k, term in enumerate(jumps)}
        matrix = hermitian_matrix(drift, "drift")
        size = matrix.shape[0]
        self.__dict__.update(
            drift=matrix,
            controls={
                name: hermitian_matrix(term, label, size)
                for name, (label, term) in zip(controls, control_terms.items(), strict=True)
            },
            start=quantum_state(start, "start", size),
            jumps=tuple(square_matrix(term, label, size) for label, term in jump_terms.items()),
        )

        on_all = {"drift": drift, "start": start, **control_terms, **jump_terms}
        if dims is None:
            check_tensor_order(on_all)
            dims = subsystem_sizes(on_all) or [size]
        else:
            dims = _whole_numbers(dims, "dims", 1, size)
            if math.prod(dims) != size:
                subsystem_sizes(on_all)  # names the cause if the space is a restricted one
                raise InputError(
                    f"dims: expected a product of {size} as in drift, got {list(dims)}"
                )
            check_tensor_order(on_all, dims)
        cells = _whole_numbers(battery, "battery", 0, len(dims) - 1)
        if list(cells) != sorted(set(cells)):
            raise InputError(f"battery: expected subsystems in ascending order, got {list(cells)}")

        battery_dims = [dims[cell] for cell in cells]
        battery_size = math.prod(battery_dims)
        stored = hermitian_matrix(battery_hamiltonian, "battery_hamiltonian", battery_size)
        ket = None if target is None else quantum_state(target, "target", battery_size)
        if ket is not None and ket.shape[1] != 1:
            raise InputError("target: expected a ket of the battery, got a matrix")
        on_battery = {"battery_hamiltonian": battery_hamiltonian, "target": target}
        check_tensor_order(on_battery, battery_dims, "the battery's subsystems")
        self.__dict__.update(
            dims=tuple(dims), battery=cells, battery_hamiltonian=stored, target=ket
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

    def __hash__(self) -> int:
        # Adding zero turns −0.0 into the 0.0 that it equals.
        entries = (self.drift.data + 0j).tobytes()
        return hash((self.dims, self.battery, frozenset(self.controls), entries))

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
