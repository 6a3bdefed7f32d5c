"""The sentence that answers a run: the goal's value, its error and its gain."""

import math

from ergopulse._analysis.result_data import ResultData, has_controls
from ergopulse._problem.display_units import display_of
from ergopulse._problem.problem import resolve

_ENDINGS = {
    "unreachable": "The goal was not reached. ",
    "stalled": "The search stalled. ",
    "interrupted": "The search was interrupted. ",
}


def headline(data: ResultData) -> str:
    setup = resolve(data.problem)
    name, value = _answer(data)
    subject = "The battery reaches"
    if has_controls(data):
        pulse = "baseline" if data.is_baseline else "optimised pulse" if data.method else "pulse"
        subject = f"The {pulse} {'leaves' if setup.sign < 0 and not setup.goal else 'reaches'}"
    elif data.method:
        subject = "The best design reaches"
    is_bound = data.ergotropy_is_lower_bound and "ergotropy" in name
    number = f"{'at least ' * is_bound}{value:#.6g}"
    is_averaged = data.robust is not None and name == data.goal
    if is_averaged and data.robust and data.robust.standard_error is not None:
        number += f" ± {data.robust.standard_error:.2g} (standard error)"
    else:
        number += f" ({_error(data, is_formula=bool(setup.goal) and name == data.goal)})"
    if setup.goal and name == data.goal:
        figure = f"{'the mean of ' * is_averaged}{name} = {number}"
    else:
        words = f"{'mean ' * is_averaged}{name.replace('_', ' ')}"
        figure = f"{'an' if words[0] == 'e' else 'a'} {words} of {number}"
    when = " after the hold" if data.problem.goal.after_hold and data.after_hold else ""
    if data.method and (setup.wanted is not None or setup.timing != "none"):
        display = display_of(data.problem)
        when += f" in a time of {display.time_text(data.duration)}" * (setup.timing != "none")
        when += f" at a cost of {display.time_text(data.cost)}" * has_controls(data)
    return f"{_ENDINGS.get(data.status, '')}{subject} {figure}{when}{_gain(data)}{_peak(data)}."


def _answer(data: ResultData) -> tuple[str, float]:
    """The goal's value, or the ergotropy where that has none. Old results have no `goal_value`."""
    judged = data.after_hold if data.problem.goal.after_hold and data.after_hold else data.summary
    value = data.robust.mean if data.robust else data.goal_value
    value = judged.get(data.goal) if value is None else value
    return ("ergotropy", judged["ergotropy"]) if value is None else (data.goal, value)


def _error(data: ResultData, *, is_formula: bool) -> str:
    if data.error_estimate is None:
        return "error unknown"
    # The estimate leaves out round-off, and a smaller one would claim too much.
    error = max(data.error_estimate, 1e-12 * max(data.energy, resolve(data.problem).network.gap))
    power = 10.0 ** math.floor(math.log10(error))
    text = f"{math.ceil(error / power - 1e-9) * power:.0e}"
    return f"its figures are good to {text}" if is_formula else f"numerical error {text}"


def _gain(data: ResultData) -> str:
    setup = resolve(data.problem)
    if not has_controls(data):
        per_cent = data.design.per_cent if data.design else None
        return (
            "" if per_cent is None else f", {compared(per_cent, 'better', 'worse')} the nominal one"
        )
    if not (gain := data.gain):
        return ""
    rival = (
        f"the {'best sinusoid' if gain.over == 'sinusoid' else gain.over} within the same limits"
    )
    if setup.goal:
        words = f"is {compared(gain.per_cent, 'better', 'worse')} {rival}"
    elif setup.sign < 0:
        words = f"draws {compared(gain.per_cent)} {rival}"
    elif gain.figure != data.goal:
        figure = gain.figure.replace("_", " ")
        return (
            f"; its {figure}, which was not the goal, is {compared(gain.per_cent)} that of {rival}"
        )
    else:
        words = f"is {compared(gain.per_cent)} {rival}"
    if data.robust:
        return f"; on the nominal device, it {words}"
    return f", and {words}" if words.startswith("draws") else f", {words.removeprefix('is ')}"


def compared(per_cent: float, more: str = "more", less: str = "less") -> str:
    """
    >>> compared(9.52), compared(-0.01), compared(-98.4)
    ('9.5 % more than', 'the same as', '98.4 % less than')
    """
    if abs(per_cent) < 0.05:
        return "the same as"
    return f"{abs(per_cent):.1f} % {more if per_cent > 0 else less} than"


def _peak(data: ResultData) -> str:
    """With no control, the duration is only how long one looks, and the peak is the answer."""
    height = getattr(data, f"max_{data.goal}", None)
    if has_controls(data) or data.method or data.robust or height is None:
        return ""
    if height <= getattr(data, data.goal) * (1 + 1e-3) + 1e-9 * resolve(data.problem).network.gap:
        return ""
    time = display_of(data.problem).time_text(getattr(data, f"max_{data.goal}_time"))
    return f" at the end; its maximum is {height:#.6g}, at t = {time}"
