"""A problem's terms, jumps and controls in the user's own notation, with their values as given."""

from collections.abc import Iterator
from typing import Any

from ergopulse._problem.problem import Problem, resolve, spelled
from ergopulse._problem.schema.base_table import Table, plain, written_values
from ergopulse._problem.schema.tables import Control, Event, Jump, Term
from ergopulse._problem.values.fields import conditions
from ergopulse._problem.values.unbound import Unbound

_OVER = {
    "each": "each member j",
    "chain": "the pairs (j, k) of a chain",
    "ring": "the pairs (j, k) of a ring",
    "all": "all pairs (j, k)",
}
_MOST_VALUES = 8


def written_operators(problem: Problem) -> Iterator[str]:
    """A line for each table that has an `operator`, such as "terms.hop: 0.1 × [a * b + h.c.]"."""
    for name, term in problem.terms.items():
        shape = "" if term.shape is None else f", with shape(t) = {_shape(term.shape)}"
        factor = _as_written(term, "strength") + (" × shape(t)" if shape else "")
        line = f"terms.{name}: {factor} × [{term.operator}]{_over('summed over', term.over)}"
        if term.stored:
            line += ", stored only" if term.stored == "only" else ", stored"
        yield line + shape + _during(term)
    for name, jump in problem.jumps.items():
        shape = "" if jump.shape is None else f" × ({_shape(jump.shape)})"
        rate = _as_written(jump, "rate") + shape
        where = _over("for", jump.over) + _during(jump)
        where += ", post-selected not to happen" if jump.postselect else ""
        yield f"jumps.{name}: [{jump.operator}] at rate {rate}{where}"
    for name, bath in problem.baths.items():
        yield f"baths.{name}: [{bath.operator}]{_over('for', bath.over)}"
    for name, event in problem.events.items():
        when = f"at {_values(event.at)}" if event.every is None else f"every {_values(event.every)}"
        yield f"events.{name}: {_action(event)}{_over('for', event.over)}, {when}"
    for name, control in problem.controls.items():
        if control.operator is not None:
            product = f"{_as_written(control, 'strength')} × ε(t) × [{control.operator}]"
            where = _over("summed over", control.over) + _during(control)
            yield f"controls.{name}: {product}{where}"
        if control.jump is not None:
            rate = f"{_as_written(control, 'strength')} × ε(t)"
            where = _over("for", control.over) + _during(control)
            yield f"controls.{name}: [{control.jump}] at rate {rate}{where}"
    for name, text in problem.observables.items():
        meaning = f"the mean of [{text}]" if is_an_operator(problem, name) else text
        yield f"observables.{spelled(problem, name)}: {meaning}"


def is_an_operator(problem: Problem, observable: str) -> bool:
    return observable in dict(resolve(problem).network.observables)


def _as_written(table: Table, name: str) -> str:
    value = written_values(table).get(name, getattr(table, name))
    if not isinstance(value, Unbound):
        return _values(value)
    if isinstance(text := value.value, list):
        return _values(tuple(text))
    return text if text.isidentifier() else f"({text})"


def _over(preposition: str, over: Any) -> str:
    if over is None:
        return ""
    if conditions(over):
        return f", {preposition} {over}"
    return f", {preposition} {_OVER.get(over) or f'the pairs (j, k) in {_values(over)}'}"


def _action(event: Event) -> str:
    if event.unitary is not None:
        return f"exp(−i [{event.unitary}])"
    if event.measure is None:
        return (
            f"the channel of {_values(event.kraus)}"
            if event.kraus
            else f"reset {_values(event.reset)}"
        )
    feedback = (f", exp(−i [{text}]) after {m}" for m, text in (event.feedback or {}).items())
    kept = "" if event.keep is None else f", keep {event.keep:g}"
    return f"measure [{event.measure}]{kept}{''.join(feedback)}"


def _during(table: Term | Jump | Control) -> str:
    return f", during {' and '.join(table.during)}" if table.during else ""


def _shape(shape: Any) -> str:
    return "a pulse" if isinstance(plain(shape), dict) else _values(shape)


def _values(value: Any) -> str:
    if not isinstance(value, tuple):
        return f"{value:.10g}" if isinstance(value, float) else str(value)
    more = [f"... {len(value)} in all"] if len(value) > _MOST_VALUES else []
    return f"[{', '.join([*map(_values, value[:_MOST_VALUES]), *more])}]"
