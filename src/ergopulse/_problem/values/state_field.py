"""The value of a part's `start`, of `start.state`, and of a goal's `target`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ergopulse._expressions import arithmetic, syntax
from ergopulse._expressions.syntax import TextFault
from ergopulse._network.network import State
from ergopulse._problem.values.fields import is_list, number, quantity, whole, word
from ergopulse._problem.values.unbound import refusal
from ergopulse._problem.values.user_matrices import (
    SOLVER_ERROR,
    density_matrix,
    quantum_state,
    subsystem_sizes,
)
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, shown


def amplitude(value: Any) -> complex:
    """A complex number, [real part, imaginary part], or arithmetic such as "0.8j"."""
    if isinstance(value, str):
        try:
            result = complex(arithmetic.value_of(syntax.parse(value), {}))
        except TextFault as fault:
            message = f'expected a number or arithmetic such as "0.8j", got {shown(value)}'
            raise refusal(f"{message}: {fault.message}", value) from None
        if not np.isfinite(result):
            raise InputError(f"{shown(value)} is not a finite number")
        value = result
    if isinstance(value, complex):
        value = [value.real, value.imag]
    parts = value if is_list(value) else [value, 0]
    if len(parts) != 2:
        raise InputError(f"expected [real part, imaginary part], got {shown(value)}")
    return complex(*map(number(), parts))


def squeezing(value: Any) -> float:
    # Beyond this the two variances differ by more than the digits that the figures need.
    if abs(result := number()(value)) > 4:
        raise InputError(f"expected a squeezing parameter from -4 to 4, got {shown(value)}")
    return result


def _ket(value: Any) -> State:
    if is_an_object(value):
        return _of_an_object(value)
    if isinstance(value, Mapping):
        labels = tuple(str(label).strip() for label in value)
        amplitudes = tuple(map(amplitude, value.values()))
    elif is_list(value) and len(value) <= limits.LEVELS:
        labels, amplitudes = (), tuple(map(amplitude, value))
    else:
        raise InputError(
            f"expected a ket as a list of up to {limits.LEVELS} amplitudes, or as a table such as "
            f'{{"01" = 1, "10" = -1}}, got {shown(value)}'
        )
    if not any(amplitudes):
        raise InputError("expected a ket with an amplitude other than zero")
    if len(set(labels)) < len(labels):
        raise InputError("the ket has a label twice")
    return State("joint ket" if labels else "ket", amplitudes=amplitudes, labels=labels)


def _mixed(value: Any) -> State:
    if not is_list(value) or not 0 < len(value) <= limits.LEVELS:
        message = f"expected a list of up to {limits.LEVELS} populations, got {shown(value)}"
        raise InputError(message)
    populations = tuple(map(number("not negative"), value))
    if abs(sum(populations) - 1) > SOLVER_ERROR:
        raise InputError(f"expected populations that add up to 1, got {sum(populations):.9g}")
    return State("populations", amplitudes=populations)


def _matrix(value: Any) -> State:
    if is_an_object(value):
        return _of_an_object(value)
    if not (is_list(value) and all(is_list(row) and len(row) == len(value) for row in value)):
        raise InputError(f"expected a square matrix as a list of its rows, got {shown(value)}")
    if not 0 < len(value) <= limits.START_ROWS:
        raise InputError(f"expected a matrix of 1 to {limits.START_ROWS} rows, got {len(value)}")
    entries = np.array([[amplitude(entry) for entry in row] for row in value])
    matrix = density_matrix(entries, "the matrix")
    return State("matrix", amplitudes=tuple(matrix.ravel().tolist()))


def is_an_object(value: Any) -> bool:
    """Whether it is a Qobj, a result's state or a sparse array."""
    return (hasattr(value, "dims") or hasattr(value, "tocsr")) and not isinstance(value, State)


def _of_an_object(value: Any) -> State:
    if hasattr(value, "members"):
        if value.matrix is None or value.labels is not None:
            raise InputError(
                'expected a state with a matrix in the basis "members"; for oscillators, make it '
                'with method.representation = "full"'
            )
        entries, dims = value.matrix, tuple(value.dims)
    else:
        entries, dims = quantum_state(value, "the state"), tuple(subsystem_sizes({"": value}) or ())
    if entries.shape[0] > (most := limits.LEVELS if entries.shape[1] == 1 else limits.START_ROWS):
        raise InputError(f"expected a state of at most {most} rows, got {entries.shape[0]}")
    rows = entries if isinstance(entries, np.ndarray) else entries.toarray()
    return replace(_of_an_array(rows.tolist()), dims=dims if len(dims) > 1 else ())


def _of_an_array(value: Any) -> State:
    if not any(map(is_list, value)):
        return _ket(value)
    is_column = all(is_list(row) and len(row) == 1 for row in value)
    return _ket([entry for (entry,) in value]) if is_column else _matrix(value)


def _gibbs(value: Any) -> State:
    kt = quantity("temperature", "not negative")(value)
    return State("gibbs", text=kt) if isinstance(kt, str) else State("gibbs", complex(kt))


def _with_value(kind: str, parse: Callable[[Any], complex]) -> Callable[[Any], State]:
    return lambda value: State(kind, complex(parse(value)))


_TABLES: dict[str, Callable[[Any], State]] = {
    "fock": _with_value("fock", whole(0, limits.LEVELS - 1)),
    "coherent": _with_value("coherent", amplitude),
    "squeezed": _with_value("squeezed", squeezing),
    "ket": _ket,
    "mixed": _mixed,
    "matrix": _matrix,
    "dicke": _with_value("dicke", whole(0, limits.CELLS)),
    "gibbs": _gibbs,
}
_EXPECTED = (
    'expected "ground", "excited", "thermal", "lowest", {fock = n}, {coherent = [re, im]}, '
    "{squeezed = r}, {ket = [...]}, {mixed = [...]}, {matrix = [...]}, {dicke = n} or {gibbs = kT}"
)


def state(value: Any) -> State:
    if isinstance(value, State):
        return value
    if isinstance(value, str) and value.strip().lower() not in _TABLES:
        return State(word("ground", "excited", "thermal", "lowest")(value))
    if is_an_object(value):
        return _of_an_object(value)
    if isinstance(value, Mapping) and len(value) == 2 and "dims" in value:
        return _with_dims(state({k: v for k, v in value.items() if k != "dims"}), value["dims"])
    if isinstance(value, Mapping) and len(value) == 1:
        ((kind, argument),) = value.items()
        return _TABLES[word(*_TABLES)(kind)](argument)
    raise InputError(f"{_EXPECTED}, got {shown(value)}")


def _with_dims(start: State, dims: Any) -> State:
    if start.kind not in ("ket", "matrix") or not is_list(dims):
        raise InputError("dims is a list of each member's levels, for a matrix or a list as a ket")
    return replace(start, dims=tuple(map(whole(1, limits.LEVELS), dims)))


def joint_state(value: Any) -> State:
    start = _of_an_array(value) if is_list(value) and not is_an_object(value) else state(value)
    if start.kind not in ("lowest", "gibbs", "ket", "joint ket", "matrix"):
        raise InputError(
            f'expected "lowest", {{gibbs = kT}}, {{ket = ...}} or {{matrix = [...]}}, got '
            f"{shown(value)}; any other is the start of a part"
        )
    return start


def states(value: Any) -> State | tuple[State, ...]:
    if is_an_object(value) or not is_list(value):
        return state(value)
    starts = tuple(map(state, value))
    if len(starts) > 1 and any(start.kind in ("dicke", "joint ket") for start in starts):
        raise InputError(
            "a Dicke state, or a ket given as a table, is one state of all the part's members, so "
            "it cannot stand in a list"
        )
    return starts


def plain_state(value: State) -> Any:
    if value.kind == "coherent":
        return {"coherent": [value.value.real, value.value.imag]}
    if value.kind in ("fock", "dicke"):
        return {value.kind: int(value.value.real)}
    if value.kind in ("squeezed", "gibbs"):
        return {value.kind: value.text or value.value.real}
    dims = {"dims": list(value.dims)} if value.dims else {}
    if value.kind == "matrix":
        return {"matrix": list(map(_written, value.rows))} | dims
    if value.labels:
        return {"ket": dict(zip(value.labels, _written(value.amplitudes), strict=True))}
    if value.amplitudes:
        return {"ket" if value.kind == "ket" else "mixed": _written(value.amplitudes)} | dims
    return value.kind


def _written(amplitudes: tuple[complex, ...]) -> list[Any]:
    return [str(z).strip("()") if z.imag else z.real for z in amplitudes]


def coherent_state(value: Any) -> State:
    if isinstance(value, Mapping | State) and state(value).kind == "coherent":
        return state(value)
    raise InputError(f"expected {{coherent = [re, im]}}, got {shown(value)}")
