"""Users' operators and states, given as arrays or QuTiP objects, checked and converted."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._runtime.errors import InputError, shown

# States often come from a solver. At its default tolerances, mesolve's are off by up to 5e-5.
SOLVER_ERROR = 1e-4
# What is right to round-off is kept bit for bit, so a stored model equals the one that was saved.
_ROUND_OFF = 1e-12
_SINGLE_PRECISION_ROUND_OFF = 1e-6


def any_matrix(value: Any, name: str) -> Sparse:
    """A finite complex matrix; a vector becomes a column."""
    # Imported here so that a problem without operators loads without SciPy.
    from scipy import sparse

    _refuse_other_qutip_objects(value, name)
    try:
        if isinstance(value, Mapping):
            entries = np.array(value["real"]) + 1j * np.array(value["imag"])
            value = sparse.coo_array((entries, (value["rows"], value["columns"])), value["shape"])
        elif _is_qobj(value):
            value = value.to("csr").data_as("csr_matrix")
        elif not sparse.issparse(value):
            value = np.array(value, dtype=complex)
            value = value[:, None] if value.ndim == 1 else value
        if value.ndim != 2 or not 0 < max(value.shape) <= 2**24:
            raise ValueError
        matrix = sparse.csr_array(value, dtype=complex, copy=True)
    except (TypeError, ValueError, KeyError, AttributeError):
        raise InputError(f"{name}: expected a matrix or a Qobj, got {shown(value)}") from None
    if not np.all(np.abs(matrix.data) <= limits.MAGNITUDE):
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
    is_single = str(getattr(value, "dtype", "")) in ("float32", "complex64")
    share = _SINGLE_PRECISION_ROUND_OFF if is_single else _ROUND_OFF
    return _hermitian_part(matrix, name, share * abs(matrix).max())


def quantum_state(value: Any, name: str, size: int | None = None) -> Sparse:
    """A normalised ket (a column) or density matrix. A solver's error is taken out of it."""
    state = any_matrix(value, name)
    if state.shape[0] == 1 < state.shape[1]:
        raise InputError(f"{name}: expected a ket or a density matrix, got a bra (a row)")
    if size is not None and state.shape[0] != size:
        raise InputError(f"{name}: expected dimension {size}, got {state.shape[0]}")
    is_ket = state.shape[1] == 1
    if not is_ket:
        state = _hermitian_part(square_matrix(state, name), name, SOLVER_ERROR)
    total = np.sum(np.abs(state.data) ** 2) if is_ket else state.trace().real
    if abs(total - 1) > SOLVER_ERROR:
        raise InputError(f"{name}: expected a normalised state, but its trace is {total:.9g}")
    if abs(total - 1) > _ROUND_OFF:
        state = state / (math.sqrt(total) if is_ket else total)
    return state if is_ket else _without_negative_weights(state, name)


def density_matrix(value: Any, name: str) -> Array:
    state = quantum_state(value, name).toarray()
    return state @ state.conj().T if state.shape[1] == 1 else state


def subsystem_sizes(named: Mapping[str, Any]) -> list[int] | None:
    """The dims of the first Qobj that has several subsystems."""
    for name, value in named.items():
        if _is_qobj(value) and len(value.dims[0]) > 1:
            if math.prod(value.dims[0]) != value.shape[0]:
                raise _restricted_space(name, value.dims[0], value.shape[0])
            return list(value.dims[0])
    return None


def check_tensor_order(
    named: Mapping[str, Any], dims: Sequence[int] = (), source: str = "dims"
) -> None:
    """Refuse Qobjs of one size that order their subsystems unlike each other, or unlike `dims`.

    One may join neighbours that another tells apart, since that leaves every index where it is.
    """
    size = math.prod(dims)
    owners = {tuple(dims): source}
    for name, value in named.items():
        if _is_qobj(value):
            size = value.shape[0]
            owners.setdefault(tuple(value.dims[0]), name)
            owners.setdefault(tuple(value.dims[1]), f"the columns of {name}")
    divided = [sizes for sizes in owners if _cuts(sizes)]
    for first, second in combinations(divided, 2):
        if math.prod(first) == size != math.prod(second):
            raise _restricted_space(owners[second], second, size)
        nested = _cuts(first) <= _cuts(second) or _cuts(second) <= _cuts(first)
        if not nested or math.prod(first) != math.prod(second):
            raise InputError(
                f"{owners[second]}: expected dims {list(first)} as in {owners[first]}, got "
                f"{list(second)}; put the subsystems in one order, as Qobj.permute does"
            )


def _cuts(dims: Sequence[int]) -> set[int]:
    """Where the dims divide the space, each as the size of all that comes before."""
    return {math.prod(dims[:place]) for place in range(len(dims))} - {1, math.prod(dims)}


def _restricted_space(name: str, dims: Sequence[int], size: int) -> InputError:
    return InputError(
        f"{name}: has only {size} of the {math.prod(dims)} states of its dims {list(dims)}, as "
        "enr_destroy makes it, and such a space has no subsystems to trace out; build the "
        "operators with qutip.tensor and qutip.destroy"
    )


def _is_qobj(value: Any) -> bool:
    return hasattr(value, "data_as")


def _refuse_other_qutip_objects(value: Any, name: str) -> None:
    """Refuse superoperators and the like, which may have the shape of an operator or a ket."""
    if getattr(value, "issuper", False):
        raise InputError(
            f"{name}: expected an operator, got a superoperator such as a Liouvillian; a Model "
            "takes the Hamiltonian as its drift, and the collapse operators as its jumps"
        )
    if getattr(value, "isoperket", False) or getattr(value, "isoperbra", False):
        raise InputError(f"{name}: is a vectorised operator; undo it with qutip.vector_to_operator")
    has_coefficients = isinstance(value, list) and any(
        isinstance(term, list) and len(term) == 2 and _is_qobj(term[0]) for term in value
    )
    if has_coefficients or hasattr(value, "isconstant"):
        raise InputError(
            f"{name}: expected a constant operator, got a QobjEvo or its list of terms; in a "
            "Model, what depends on time is one of the controls"
        )


def _hermitian_part(matrix: Sparse, name: str, tolerance: float) -> Sparse:
    error = abs(matrix - matrix.conj().T).max()
    if error > tolerance:
        raise InputError(
            f"{name}: expected a Hermitian operator, but it differs from its adjoint by {error:.3g}"
        )
    if error <= _ROUND_OFF * abs(matrix).max():
        return matrix
    return any_matrix((matrix + matrix.conj().T) / 2, name)


def _without_negative_weights(state: Sparse, name: str) -> Sparse:
    """The density matrix nearest to a Hermitian matrix of trace 1. Empty levels stay empty."""
    from scipy import sparse

    used = np.union1d(*state.nonzero())
    block = state[used][:, used].toarray()
    lowest = np.linalg.eigvalsh(block)[0]
    if lowest < -SOLVER_ERROR:
        raise InputError(
            f"{name}: expected a state, but it has the eigenvalue {lowest:.3g}; if a solver "
            "made it, tighten the solver's atol and rtol"
        )
    if lowest >= -_ROUND_OFF:
        return state
    weights, vectors = np.linalg.eigh(block)
    # The projection onto probabilities lowers all weights alike, and stops each at zero.
    shift = np.max((np.cumsum(weights[::-1]) - 1) / np.arange(1, len(weights) + 1))
    block = (vectors * np.maximum(weights - shift, 0)) @ vectors.conj().T
    entries = ((block + block.conj().T) / 2).ravel()
    places = np.repeat(used, len(used)), np.tile(used, len(used))
    return any_matrix(sparse.coo_array((entries, places), state.shape), name)
