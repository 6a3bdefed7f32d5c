"""Users' operators and states, given as arrays or QuTiP objects, checked and converted."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ergopulse import _limits
from ergopulse._arrays import Array, Sparse
from ergopulse._errors import InputError, shown

# States often come from a solver, and carry its error.
_STATE_TOLERANCE = 1e-6


def any_matrix(value: Any, name: str) -> Sparse:
    """A finite complex matrix; a vector becomes a column."""
    # Imported here so that a problem without operators loads without SciPy.
    from scipy import sparse

    try:
        if isinstance(value, Mapping):
            entries = np.array(value["real"]) + 1j * np.array(value["imag"])
            value = sparse.coo_array((entries, (value["rows"], value["columns"])), value["shape"])
        elif hasattr(value, "data_as"):
            value = value.to("csr").data_as("csr_matrix")
        elif not sparse.issparse(value):
            value = np.array(value, dtype=complex)
            value = value[:, None] if value.ndim == 1 else value
        if value.ndim != 2 or not 0 < max(value.shape) <= 2**24:
            raise ValueError
        matrix = sparse.csr_array(value, dtype=complex, copy=True)
    except (TypeError, ValueError, KeyError, AttributeError):
        raise InputError(f"{name}: expected a matrix or a Qobj, got {shown(value)}") from None
    if not np.all(np.abs(matrix.data) <= _limits.MAGNITUDE):
        raise InputError(f"{name}: expected finite entries")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def as_table(matrix: Sparse) -> dict[str, Any]:
    """A matrix as plain lists, which `any_matrix` reads back."""
    entries = matrix.tocoo()
    return {
        "shape": list(entries.shape),
        "rows": entries.row.tolist(),
        "columns": entries.col.tolist(),
        "real": entries.data.real.tolist(),
        "imag": entries.data.imag.tolist(),
    }


def square_matrix(value: Any, name: str, size: int | None = None) -> Sparse:
    matrix = any_matrix(value, name)
    size = size or matrix.shape[0]
    if matrix.shape != (size, size):
        raise InputError(f"{name}: expected shape {(size, size)}, got {matrix.shape}")
    return matrix


def hermitian_matrix(value: Any, name: str, size: int | None = None) -> Sparse:
    matrix = square_matrix(value, name, size)
    error = abs(matrix - matrix.conj().T).max()
    if error > 1e-12 * abs(matrix).max():
        raise InputError(
            f"{name}: expected a Hermitian operator, but it differs from its adjoint by {error:.3g}"
        )
    return matrix


def quantum_state(value: Any, name: str, size: int | None = None) -> Sparse:
    """A normalised ket (a column) or density matrix."""
    state = any_matrix(value, name)
    if size is not None and state.shape[0] != size:
        raise InputError(f"{name}: expected dimension {size}, got {state.shape[0]}")
    if state.shape[1] == 1:
        total = np.sum(np.abs(state.data) ** 2)
    else:
        total = hermitian_matrix(state, name).trace().real
        lowest = np.linalg.eigvalsh(state.toarray())[0]
        if lowest < -_STATE_TOLERANCE:
            raise InputError(f"{name}: expected a state, but it has the eigenvalue {lowest:.3g}")
    if abs(total - 1) > _STATE_TOLERANCE:
        raise InputError(f"{name}: expected a normalised state, but its trace is {total:.9g}")
    return state


def density_matrix(value: Any, name: str) -> Array:
    state = quantum_state(value, name).toarray()
    return state @ state.conj().T if state.shape[1] == 1 else state
