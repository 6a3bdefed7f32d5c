"""From a problem's tables to its setup, with the checks that span several tables."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ergopulse._errors import InputError, suggestion
from ergopulse._problem import expression, fields
from ergopulse._problem.devices import Scale
from ergopulse._problem.frequencies import default_steps
from ergopulse._problem.model import Model
from ergopulse._problem.setup import HARMONICS, Channel, Device, Setup
from ergopulse._problem.table import KeyFault
from ergopulse._problem.tables import Control, Goal, Method, Time
from ergopulse._pulse import Pulse

# A pulse typed with a few digits ends this near its duration; one in other units does not.
DURATION_TOLERANCE = 1e-4


def build_setup(
    physics: Device | Model,
    time: Time,
    controls: Mapping[str, Control],
    goal: Goal,
    method: Method,
    scale: Scale,
) -> Setup:
    duration = _span("time.duration", time.duration, physics, scale)
    names = list(HARMONICS if isinstance(physics, Device) else physics.controls)
    for name in controls:
        if name not in names:
            raise KeyFault((f"controls.{name}", f"unknown control; {suggestion(name, names)}"))
    if isinstance(physics, Model):
        controls = {name: controls.get(name, Control()) for name in names}
    channels = tuple(
        _channel(name, controls[name], physics, duration, scale)
        for name in names
        if name in controls
    )
    setup = Setup(
        physics=physics,
        channels=channels,
        carrier=_carrier(physics, controls, scale),
        duration=duration,
        steps=0,
        ramp=time.ramp,
        hold=_span("time.hold", time.hold, physics, scale) if time.hold else 0.0,
        figure=goal.maximize or ("fidelity" if goal.target else "ergotropy"),
        target=goal.target.value if goal.target else None,
        budget=scale("goal.budget", goal.budget, "time") or None,
        at_least=goal.at_least,
        representation=method.representation,
        has_units=scale.has_units,
    )
    scale.refuse_mixture()
    _check_goal(setup, time)
    sampled = [len(c.guess.values) for c in channels if isinstance(c.guess, Pulse)]
    return replace(setup, steps=time.steps or max(sampled, default=0) or default_steps(setup))


def _span(key: str, value: float | str, physics: Device | Model, scale: Scale) -> float:
    if not (isinstance(value, str) and expression.is_arithmetic(value)):
        return scale(key, value, "time")
    names = {}
    if isinstance(physics, Device):
        names["g"] = float(np.sqrt(np.mean(np.square(physics.couplings))))
        if len(set(physics.couplings)) == 1:
            names["g"] = abs(physics.couplings[0])
    try:
        result = fields.in_range(expression.evaluate(value, names), "positive", value)
        if "g" not in value.lower():
            return scale(key, result, "time")
        halved = (
            expression.evaluate(value, {"g": names["g"] / 2}) if scale.has_units else 2 * result
        )
    except InputError as error:
        raise KeyFault((key, str(error))) from None
    if not np.isclose(halved, 2 * result, rtol=1e-9, atol=0):
        raise KeyFault((key, f"with units, arithmetic must be a multiple of 1/g, got {value!r}"))
    return result


def _channel(
    name: str, control: Control, physics: Device | Model, duration: float, scale: Scale
) -> Channel:
    key = f"controls.{name}"
    of_device = isinstance(physics, Device)
    if control.frame == "rotating" and not (of_device and HARMONICS[name]):
        raise KeyFault((f"{key}.frame", "applies to the drive and the squeezing of a charger only"))
    if isinstance(physics, Device) and name == "squeezing" and physics.charger.kind == "qubit":
        raise KeyFault((key, "a qubit charger cannot be squeezed; it needs more levels"))
    if of_device and name == "coupling":
        if isinstance(control.strength, str):
            raise KeyFault((f"{key}.strength", "multiplies battery.coupling, so it has no unit"))
        strength = control.strength
    else:
        strength = scale(f"{key}.strength", control.strength, "frequency")
    if strength == 0:
        raise KeyFault((f"{key}.strength", "expected a number other than zero"))
    channel = Channel(
        name,
        strength,
        quadratures=control.frame == "rotating",
        max_amplitude=control.max_amplitude,
        bandwidth=scale(f"{key}.bandwidth", control.bandwidth, "frequency") or None,
    )
    try:
        return replace(channel, guess=_guess(control, channel, duration))
    except InputError as error:
        raise KeyFault((f"{key}.guess", str(error))) from None


def _guess(control: Control, channel: Channel, duration: float) -> float | Pulse | str | None:
    guess = control.guess
    if isinstance(guess, tuple):
        return Pulse(np.linspace(0, duration, len(guess) + 1), guess, channel.columns)
    return columns_of(guess, channel.columns, duration) if isinstance(guess, Pulse) else guess


def columns_of(pulse: Pulse, columns: tuple[str, ...], duration: float) -> Pulse:
    """These columns of a pulse, which must last as long as the problem does."""
    if abs(pulse.duration - duration) > DURATION_TOLERANCE * duration:
        raise InputError(
            f"the pulse lasts {pulse.duration:.10g}, but time.duration is {duration:.10g} "
            "(with units, both in ns); change one of them"
        )
    if missing := [column for column in columns if column not in pulse.controls]:
        raise InputError(
            f"the pulse has the columns {list(pulse.controls)}, but the problem needs {missing}"
        )
    return Pulse(pulse.edges, np.column_stack([pulse[column] for column in columns]), columns)


def _carrier(physics: Device | Model, controls: Mapping[str, Control], scale: Scale) -> float:
    for name, control in controls.items():
        if control.carrier is not None and (name != "drive" or control.frame != "rotating"):
            message = 'applies only to the drive, with frame = "rotating"'
            raise KeyFault((f"controls.{name}.carrier", message))
    if isinstance(physics, Model):
        return 0.0
    frames = {control.frame for name, control in controls.items() if HARMONICS[name]}
    if len(frames) > 1:
        raise KeyFault(("controls.squeezing.frame", "expected the same frame as the drive's"))
    if frames != {"rotating"}:
        return 0.0
    if physics.counter_rotating:
        raise KeyFault(("battery.counter_rotating", "these terms exist in the lab frame only"))
    given = controls["drive"].carrier if "drive" in controls else None
    return scale("controls.drive.carrier", given, "frequency") or physics.charger.frequency


def _check_goal(setup: Setup, time: Time) -> None:
    physics = setup.physics
    oscillators = isinstance(physics, Device) and physics.cells[0].kind == "oscillator"
    if setup.target is not None and not oscillators:
        raise KeyFault(("goal.target", "applies to a battery of oscillators only"))
    if setup.figure == "fidelity" and oscillators and setup.target is None:
        message = "is required for the fidelity of oscillators, as in {coherent = [1, 0]}"
        raise KeyFault(("goal.target", message))
    if time.optimize == "shortest" and setup.at_least is None:
        raise KeyFault(("goal.at_least", 'is required for time.optimize = "shortest"'))
    if time.optimize == "power" and (setup.at_least is not None or setup.figure == "fidelity"):
        message = '"power" needs an energy or ergotropy to maximise, and no goal.at_least'
        raise KeyFault(("time.optimize", message))
