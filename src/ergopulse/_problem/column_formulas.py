"""Names of figures and curves as a user writes them, and formulas in them, such as "energy / N".

A dot in a name is as good as an underscore. A parameter and an observable go by their bare names.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from ergopulse._expressions import arithmetic, syntax
from ergopulse._expressions.syntax import Node, TextFault
from ergopulse._problem.display_units import display_of
from ergopulse._problem.parameters.evaluation import depending_on
from ergopulse._problem.problem import Problem, resolve
from ergopulse._results.sweep_columns import CHOSEN
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError, shown, suggestion

_PARAMETER = "parameters."


def constants_of(problem: Problem, swept: Iterable[str] = ()) -> dict[str, Any]:
    """The parameters that are one plain number, and the same at all values of the `swept` keys."""
    names = [key.split(".")[1] for key in swept if key.startswith(_PARAMETER)]
    setup = resolve(problem)
    varied = {*names, *depending_on(problem.parameters, [*names, *setup.free]), *setup.free}
    return {
        _PARAMETER + name: value
        for name, value in setup.parameters
        if type(value) in (int, float) and (name not in varied or not swept)
    }


def column_named(
    argument: str, text: Any, columns: Collection[str], others: Collection[str] = ()
) -> str:
    """The column that a text names, or the text if it is a formula in columns and `others`."""
    text = str(text).strip()
    if column := _meant(_undotted(text), columns):
        return column
    try:
        names = [node.written for node in _tree(text).names() if node.text != "pi"]
        unknown = [name for name in names if not _meant(name, [*columns, *others])]
        if not unknown and not any(_meant(name, columns) for name in names):
            unknown = [text]
        if not unknown:
            formula_values(text, dict.fromkeys([*columns, *others], np.nan))
            return text
    except TextFault as fault:
        raise InputError(f"{argument}: {fault.within(text)}") from None
    hint = suggestion(unknown[0], columns)
    if hint.startswith("expected"):  # the long list of the groups' columns would hide the plain
        plain = [name for name in columns if not any(name.endswith(f"_{n}") for n in columns)]
        hint = suggestion(unknown[0], plain if len(columns) > 40 else columns)
    raise InputError(f"{argument}: no figure is called {shown(unknown[0])}; {hint}")


def columns_in(name: str, columns: Collection[str]) -> list[str]:
    """Those of the `columns` that a column's name or a formula reads."""
    if name in columns:
        return [name]
    return [column for node in _tree(name).names() if (column := _meant(node.written, columns))]


def is_formula(name: str) -> bool:
    return not (name.replace(".", "_").isidentifier() or name.startswith(CHOSEN))


def formula_label(text: str, problem: Problem) -> str:
    """A formula, with the unit of time if its value depends on that."""
    display = display_of(problem)
    names = ("time" if node.written == "t" else node.text for node in _tree(text).names())
    is_timed = any(display.column_unit(name)[0] for name in names)
    return f"{text} (times in {display.time_unit})" if is_timed else text


def formula_values(name: str, columns: Mapping[str, Any], problem: Problem | None = None) -> Array:
    """A column as stored, or a formula in the columns as they are shown for the `problem`.

    It is NaN where it is not finite, or where a column is missing.
    """
    if name in columns:
        return np.asarray(columns[name], float)
    tree = _tree(name)
    meant = {node.written: _meant(node.written, columns) for node in tree.names()}
    values = {k: columns.get(column or "", np.nan) for k, column in meant.items() if k != "pi"}
    if problem is not None:
        unit_of = display_of(problem).column_unit
        values = {k: np.divide(v, unit_of(meant[k] or "")[1]) for k, v in values.items()}
    arrays = np.broadcast_arrays(*(np.asarray(value, float) for value in values.values()))
    named = dict(zip(values, (array.ravel() for array in arrays), strict=True))
    result = arithmetic.value_of(_as_products(tree), named)
    if np.iscomplexobj(result):
        raise TextFault("expected a real formula", 0)
    return np.where(np.isfinite(result), result, np.nan).reshape(arrays[0].shape)


def _as_products(node: Node) -> Node:
    """The tree with a / b as a · b⁻¹, so that a zero at one point spoils no other."""
    children = tuple(map(_as_products, node.children))
    if node.kind == "unit":  # there are none here, so that is a parameter such as K
        return node._replace(kind="name")
    if node.kind != "product":
        return node._replace(children=children)
    minus_one = syntax.parse("-1")
    factors = (
        Node("power", "^", child.place, (child, minus_one)) if sign == "/" else child
        for sign, child in zip(node.text, children, strict=True)
    )
    return node._replace(text=node.text.replace("/", "*"), children=tuple(factors))


def _tree(text: str) -> Node:
    return syntax.parse(_undotted(text))


def _undotted(text: str) -> str:
    return re.sub(r"[^\W\d][\w.]*", lambda name: name[0].replace(".", "_"), text)


def _meant(name: str, columns: Collection[str]) -> str | None:
    by_name = {column.replace(".", "_"): column for column in columns}
    spellings = name, f"parameters_{name}", name.lower(), f"observables_{name.lower()}"
    if name == "t" and "time" in by_name and "parameters_t" not in by_name:
        return "time"
    is_parameter = name.startswith("parameters_")  # whose letter case counts
    return next((by_name[s] for s in spellings[: 1 if is_parameter else 4] if s in by_name), None)
