"""The value of a part's `start`, and of a goal's `target`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ergopulse._expressions import arithmetic, syntax
from ergopulse._expressions.syntax import TextFault
from ergopulse._network.network import State
from ergopulse._problem.values.fields import is_list, number, quantity, whole, word
from ergopulse._problem.values.unbound import refusal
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
    "dicke": _with_value("dicke", whole(0, limits.CELLS)),
    "gibbs": _gibbs,
}
_EXPECTED = (
    'expected "ground", "excited", "thermal", "lowest", {fock = n}, {coherent = [re, im]}, '
    "{squeezed = r}, {ket = [...]}, {dicke = n} or {gibbs = kT}"
)


def state(value: Any) -> State:
    if isinstance(value, State):
        return value
    if isinstance(value, str) and value.strip().lower() not in _TABLES:
        return State(word("ground", "excited", "thermal", "lowest")(value))
    if isinstance(value, Mapping) and len(value) == 1:
        ((kind, argument),) = value.items()
        return _TABLES[word(*_TABLES)(kind)](argument)
    raise InputError(f"{_EXPECTED}, got {shown(value)}")


def states(value: Any) -> State | tuple[State, ...]:
    if not is_list(value):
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
    if value.amplitudes:
        written = [str(z).strip("()") if z.imag else z.real for z in value.amplitudes]
        return {"ket": dict(zip(value.labels, written, strict=True)) if value.labels else written}
    return value.kind


def coherent_state(value: Any) -> State:
    if isinstance(value, Mapping | State) and state(value).kind == "coherent":
        return state(value)
    raise InputError(f"expected {{coherent = [re, im]}}, got {shown(value)}")
