"""The kinds of value that a key can hold, each with a message that says what was expected."""

import math
import numbers
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import accumulate
from os import PathLike, fspath
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import PlainValidator

from ergopulse._expressions import arithmetic, syntax
from ergopulse._expressions.syntax import TextFault
from ergopulse._problem.values import units
from ergopulse._problem.values.unbound import FreeName, Unbound, refusal
from ergopulse._pulses.pulse import Pulse, real_array
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, shown, suggestion

_Value = TypeVar("_Value")
Sign = Literal["any", "positive", "not negative"]
FOREVER = "inf"


def check(parse: Callable[[Any], Any], *, optional: bool = False) -> PlainValidator:
    def validate(value: Any) -> Any:
        value = value.value if isinstance(value, Unbound) else value
        try:
            return None if optional and value is None else parse(value)
        except FreeName as fault:
            return Unbound(value, FreeName(str(fault), fault.text, fault.names))

    return PlainValidator(validate)


def checked(name: str, parse: Callable[[Any], _Value], value: Any) -> _Value:
    """Parse an argument, and put its name in front of any complaint."""
    try:
        return parse(value)
    except FreeName as fault:
        raise FreeName(f"{name}: {fault}", fault.text, fault.names) from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def in_range(value: float, sign: Sign, written: Any) -> float:
    if not abs(value) <= limits.MAGNITUDE:
        raise InputError(
            f"expected a finite number up to {limits.MAGNITUDE:g}, got {shown(written)}"
        )
    # A smaller value changes no figure, but its inverse would overflow.
    if abs(value) < (1 / limits.MAGNITUDE if sign == "positive" else limits.WEAKEST):
        value = 0.0
    if sign == "positive" and value <= 0:
        raise InputError(f"expected a positive number, got {shown(written)}")
    if sign == "not negative" and value < 0:
        raise InputError(f"expected zero or a positive number, got {shown(written)}")
    return value


def number(sign: Sign = "any", most: float = math.inf) -> Callable[[Any], float]:
    def parse(value: Any) -> float:
        if isinstance(value, str):
            try:
                result = arithmetic.evaluate(value, {})
            except InputError as error:
                raise refusal(error, value) from None
        elif isinstance(value, numbers.Real) and not isinstance(value, bool):
            result = float(value) if abs(value) < 1e300 else math.inf  # type: ignore[operator]
        else:
            raise InputError(f"expected a number, got {shown(value)}")
        if (result := in_range(result, sign, value)) > most:
            raise InputError(f"expected at most {most:g}, got {shown(value)}")
        return result

    return parse


def whole(least: int, most: int) -> Callable[[Any], int]:
    def parse(value: Any) -> int:
        with suppress(InputError):
            result = number()(value)
            nearest = round(result)
            # A formula such as 0.1 * 30 misses its whole number by round-off.
            if abs(result - nearest) <= 1e-14 * abs(result) and least <= nearest <= most:
                return nearest
        raise refusal(f"expected a whole number from {least} to {most}, got {shown(value)}", value)

    return parse


def flag(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"expected true or false, got {shown(value)}")
    return bool(value)


def flag_or_only(value: Any) -> bool | str:
    if isinstance(value, str) and value.strip().lower() == "only":
        return "only"
    if not isinstance(value, bool | np.bool_):
        raise InputError(f'expected true, false or "only", got {shown(value)}')
    return bool(value)


def spin(value: Any) -> float:
    result = number("positive", most=(limits.QUDIT_LEVELS - 1) / 2)(value)
    if not (2 * result).is_integer():
        raise InputError(f"expected a multiple of 1/2, such as 1 or 1.5, got {shown(value)}")
    return result


def word(*choices: str) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        if isinstance(value, str) and value.strip().lower() in choices:
            return value.strip().lower()
        hint = suggestion(str(value)[:60], choices)
        expected = f"expected one of {', '.join(choices)}, got {shown(value)}"
        raise InputError(f"{expected}; {hint}" if hint.endswith("?") else expected)

    return parse


def quantity(dimension: units.Dimension, sign: Sign) -> Callable[[Any], float | str]:
    """A bare number, or text with a unit. Text stays text, so that a problem reads as written."""

    def parse(value: Any) -> float | str:
        value = units.as_text(value)
        if not isinstance(value, str) or arithmetic.is_arithmetic(value):
            return number(sign)(value)
        try:
            in_range(units.convert(value, dimension), sign, value)
        except InputError as error:
            raise refusal(error, value) from None
        return value.strip()

    return parse


def lifetime(value: Any) -> float | str:
    """A time, or "inf". That is kept as text, which every file can hold."""
    if isinstance(value := units.as_text(value), str):
        is_endless = bool(re.fullmatch(r"(?i)\s*\+?(inf(inity)?|∞)( +[nuµμm]?s)?\s*", value))
    else:
        is_endless = value == math.inf
    return FOREVER if is_endless else quantity("time", "positive")(value)


def ramp(value: Any) -> float | str:
    """A share of the duration, or a time with its unit."""
    written = quantity("time", "not negative")(value)
    return written if isinstance(written, str) else number("not negative", most=0.5)(value)


def duration(value: Any) -> float | str:
    """A time, or arithmetic whose g is only known together with the battery."""
    if isinstance(value, str) and arithmetic.is_arithmetic(value):
        return value.strip()
    try:
        return quantity("time", "positive")(value)
    except InputError as error:
        if not isinstance(value, str) or "such as" not in str(error) or "," in value:
            raise
        message = (
            f'expected a number, arithmetic in pi and g such as "pi/g", or a time such as '
            f'"200 ns", got {shown(value)}'
        )
        raise refusal(message, value) from None


def duration_or_zero(value: Any) -> float | str:
    return 0.0 if isinstance(value, numbers.Real) and value == 0 else duration(value)


def passes(value: Any) -> int | str:
    """A count, or "inf". That is kept as text, which every file can hold."""
    is_endless = str(value).strip().lower().lstrip("+") in ("inf", "infinity", "∞")
    return FOREVER if is_endless else whole(1, limits.PASSES)(value)


def each_member(parse: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """One value, or a list with a value for each member or pair."""

    def parse_each(value: Any) -> Any:
        if isinstance(value, str) and "," in value:
            raise InputError(
                f"expected a number with a decimal point, or a list such as [0.1, 0.2], got "
                f"{shown(value)}"
            )
        return tuple(map(parse, value)) if is_list(value) else parse(value)

    return parse_each


def energies(value: Any) -> tuple[float | str, ...]:
    if not is_list(value) or not 2 <= len(value) <= limits.QUDIT_LEVELS:
        message = f"expected a list of 2 to {limits.QUDIT_LEVELS} energies, got {shown(value)}"
        raise refusal(message, value)
    return tuple(map(quantity("frequency", "any"), value))


def interval(value: Any) -> tuple[float, float]:
    if is_list(value) and len(value) == 2:
        low, high = map(number(), value)
        if low < high:
            return low, high
    raise refusal(f"expected [low, high], with low below high, got {shown(value)}", value)


def pairs(*words: str) -> Callable[[Any], str | tuple[tuple[int, int], ...]]:
    """A parser for one of the keywords `words`, or for a list of pairs of members."""

    def parse(value: Any) -> str | tuple[tuple[int, int], ...]:
        if isinstance(value, str):
            return word(*words)(value)
        if not is_list(value) or not all(is_list(pair) and len(pair) == 2 for pair in value):
            choices = ", ".join(f'"{choice}"' for choice in words)
            raise InputError(f"expected {choices} or pairs such as [[0, 1]], got {shown(value)}")
        return tuple((_member(first), _member(second)) for first, second in value)

    return parse


def over(value: Any) -> str | tuple[tuple[int, int], ...]:
    """Members, pairs, or conditions on the indices. Only the grammar of those is checked."""
    if not (written := conditions(value)):
        return pairs("each", "chain", "ring", "all")(value)
    for text in written:
        _grammatical(text, 'conditions such as "j < k, l < m"')
    return str(value).strip()


def conditions(value: Any) -> list[str]:
    """Those in the value of `over`. A comma within brackets parts none."""
    if not isinstance(value, str) or not re.search("[<>=,]", value):
        return []
    depths = accumulate((sign in "([") - (sign in ")]") for sign in value)
    marked = (
        "\0" if sign == "," and not depth else sign
        for sign, depth in zip(value, depths, strict=True)
    )
    return [text.strip() for text in "".join(marked).split("\0")]


_member = whole(0, limits.CELLS - 1)


def members(value: Any) -> bool | tuple[int, ...]:
    if isinstance(value, bool):
        return value
    if not is_list(value) or len(set(chosen := tuple(map(_member, value)))) < len(value):
        message = f"expected true, false or a list of different members, got {shown(value)}"
        raise refusal(message, value)
    return chosen


def operator(value: Any) -> str:
    """An operator's text. Only its grammar is checked, as its names depend on the parts."""
    return _grammatical(value, 'text such as "dag(a) * b + h.c."')


def formula(value: Any) -> str:
    return _grammatical(value, 'a formula such as "A * sin(t)"')


def goal(*figures: str) -> Callable[[Any], str]:
    """A parser for one of the `figures`, or for a formula whose names are checked later."""

    def parse(value: Any) -> str:
        if not isinstance(value, str):
            choices = ", ".join(figures)
            raise InputError(f"expected one of {choices}, or a formula, got {shown(value)}")
        if re.fullmatch(r"[a-z_]+( +[a-z_]+)+", folded := value.strip().lower()):
            return word(*figures)(value)  # bare words are a misspelt figure, and no formula
        return folded if folded in figures else formula(value)

    return parse


def name(value: Any) -> str:
    return _grammatical(value, 'a part or member such as "spins[0]"')


def names(value: Any) -> tuple[str, ...]:
    listed = [value] if isinstance(value, str) else value
    if not is_list(listed) or not all(isinstance(entry, str) for entry in listed):
        raise InputError(f'expected a list of names such as ["a", "b"], got {shown(value)}')
    if len(set(found := tuple(entry.strip().lower() for entry in listed))) < len(found):
        raise InputError(f"a name is given twice in {shown(value)}")
    return found


def _grammatical(value: Any, expected: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected {expected}, got {shown(value)}")
    text = value.strip()
    try:
        syntax.parse(text, limits.OPERATOR_CHARACTERS)
    except TextFault as fault:
        raise fault.within(text) from None
    return text


def is_formula(text: str) -> bool:
    """Whether a signal's text is a formula, even a faulty one, and not the name of a file."""
    if re.search(r"^\./|\.[^\W\d]\w*$", text.strip()):
        return False
    return arithmetic.is_arithmetic(text, "t", "tau") or bool(re.search(r"[(*^]", text))


def _step(entry: Any) -> Any:
    if isinstance(entry, list):
        return [number()(part) if isinstance(part, str) else part for part in entry]
    return number()(entry) if isinstance(entry, str) else entry


def signal(value: Any) -> float | str | Pulse | tuple[Any, ...]:
    """A number, a formula in time, a file's name, a pulse, or a value or I/Q pair for each step."""
    if isinstance(value, Pulse):
        return value
    if isinstance(value, PathLike):  # a file, whatever its name looks like
        return f"./{text}" if is_formula(text := fspath(value)) else text
    if isinstance(value, str):
        if not is_formula(value):
            return value
        text = formula(value)
        is_real = arithmetic.is_arithmetic(text) and not re.search(r"(?i)[\d.]j", text)
        return number()(text) if is_real and not arithmetic.uses(text, "g") else text
    if isinstance(value, Mapping) and set(value) - {"pairs"} == {"edges", "values", "controls"}:
        return Pulse(**value)
    if is_list(value):
        if isinstance(value, list):
            value = [_step(entry) for entry in value]
        samples = real_array(value, "samples")
        if samples.ndim > 2 or not 0 < len(samples) <= limits.STEPS:
            raise InputError(f"expected one value for each step, got shape {samples.shape}")
        return tuple(map(tuple, samples.reshape(len(samples), -1).tolist()))
    return number()(value)
