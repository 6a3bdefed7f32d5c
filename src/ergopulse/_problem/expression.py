"""Arithmetic such as "0.92*pi/g", computed from its syntax tree and never executed."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping

from ergopulse import _limits
from ergopulse._errors import InputError, shown

_ARITHMETIC = re.compile(r"(?:[-+*/^(). 0-9π]|e(?=[-+0-9])|pi|g|sqrt)+")
_OPERATIONS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def evaluate(text: str, names: Mapping[str, float]) -> float:
    """The value of numbers, `pi` and the names under + − * / ** and sqrt().

    >>> evaluate("sqrt(4) * g", {"g": 0.25})
    0.5
    """
    known = {"pi": math.pi, "π": math.pi, **names}
    refusal = InputError(
        f"expected a number or arithmetic in {' and '.join(['pi', *names])}, got {shown(text)}"
    )

    def value(node: ast.expr) -> float:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return float(number)
            case ast.Name(id=name) if name in known:
                return known[name]
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATIONS:
                return _OPERATIONS[type(sign)](value(operand))
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATIONS:
                return _OPERATIONS[type(sign)](value(left), value(right))
            case ast.Call(func=ast.Name(id="sqrt"), args=[argument], keywords=[]):
                return math.sqrt(value(argument))
        raise refusal

    if len(text) > _limits.EXPRESSION_CHARACTERS:
        raise InputError(f"expected at most {_limits.EXPRESSION_CHARACTERS} characters")
    source = text.strip().lower().replace("^", "**")
    # Python's parser warns of some other text, such as "1if", in place of refusing it.
    if not _ARITHMETIC.fullmatch(source):
        raise refusal
    try:
        return value(ast.parse(source, mode="eval").body)
    except SyntaxError:
        raise refusal from None
    except ZeroDivisionError:
        raise InputError(f"{shown(text)} divides by zero") from None
    except InputError:
        raise
    except (OverflowError, ValueError):
        raise InputError(f"{shown(text)} is not a finite real number") from None


def is_arithmetic(text: str) -> bool:
    """Whether the text is made of nothing but what `evaluate` knows, and so has no unit."""
    return _ARITHMETIC.fullmatch(text.strip().lower()) is not None
