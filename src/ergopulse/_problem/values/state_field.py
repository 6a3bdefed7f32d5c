"""The value of a part's `start`, and of a goal's `target`."""

from collections.abc import Callable, Mapping
from typing import Any

from ergopulse._network.network import State
from ergopulse._problem.values.fields import is_list, number, whole, word
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, shown


def amplitude(value: Any) -> complex:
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


_STATE_VALUES: dict[str, Callable[[Any], complex]] = {
    "fock": whole(0, limits.LEVELS - 1),
    "coherent": amplitude,
    "squeezed": squeezing,
}


def state(value: Any) -> State:
    if isinstance(value, State):
        return value
    if isinstance(value, str):
        return State(word("ground", "excited", "thermal", "lowest")(value))
    if isinstance(value, Mapping) and len(value) == 1:
        ((kind, argument),) = value.items()
        kind = word(*_STATE_VALUES)(kind)
        return State(kind, complex(_STATE_VALUES[kind](argument)))
    raise InputError(
        'expected "ground", "excited", "thermal", "lowest", {fock = n}, {coherent = [re, im]} or '
        f"{{squeezed = r}}, got {shown(value)}"
    )


def states(value: Any) -> State | tuple[State, ...]:
    return tuple(map(state, value)) if is_list(value) else state(value)


def plain_state(value: State) -> Any:
    if value.kind == "coherent":
        return {"coherent": [value.value.real, value.value.imag]}
    if value.kind == "fock":
        return {"fock": int(value.value.real)}
    return {"squeezed": value.value.real} if value.kind == "squeezed" else value.kind


def coherent_state(value: Any) -> State:
    if isinstance(value, Mapping | State) and state(value).kind == "coherent":
        return state(value)
    raise InputError(f"expected {{coherent = [re, im]}}, got {shown(value)}")
