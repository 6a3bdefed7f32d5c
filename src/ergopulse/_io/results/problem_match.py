"""Telling whether stored work is for the problem at hand."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ergopulse._problem.problem import Problem
from ergopulse._problem.schema.base_table import Table
from ergopulse._runtime.errors import InputError


def as_asked(stored: Problem, summary: Mapping[str, Any]) -> Problem:
    """A result's problem as it was before a search chose its free parameters."""
    nominal = (summary.get("design") or {}).get("nominal", {})
    changes = {f"parameters.{name}.value": value for name, value in nominal.items()}
    return stored.replace(changes) if changes else stored


def require_same_problem(
    saved: Problem, wanted: Problem, folder: Path, may_differ: tuple[str, ...] = ()
) -> None:
    if changed := differences(saved, wanted, may_differ):
        raise InputError(
            f"{folder}: belongs to another problem, which differs in {', '.join(changed)}; "
            "choose another folder, or pass --overwrite in place of --resume"
        )


def differences(saved: Problem, wanted: Problem, may_differ: tuple[str, ...] = ()) -> list[str]:
    """The dotted keys in which two problems differ."""
    if keys := [key for key in _differing_keys(saved, wanted) if key not in may_differ]:
        return keys
    # The order of a network's tables is that of the pulse's columns and of a state's factors.
    tables = ("parts", "controls") if saved.parts else ()
    orders = {name: (list(getattr(saved, name)), list(getattr(wanted, name))) for name in tables}
    return [f"the order of {name}" for name, (old, new) in orders.items() if old != new]


def _differing_keys(left: Any, right: Any, key: str = "") -> Iterator[str]:
    if isinstance(left, Table) and isinstance(right, Table):
        left, right = dict(left), dict(right)
    if isinstance(left, dict) and isinstance(right, dict):
        for name in {**left, **right}:
            yield from _differing_keys(left.get(name), right.get(name), f"{key}.{name.rstrip('_')}")
    elif left != right:
        yield key[1:]
