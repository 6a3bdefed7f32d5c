"""How a result was computed, as a paragraph that a paper can adapt."""

from collections.abc import Iterator

from ergopulse._analysis.cutoff_warnings import cutoff_text, is_truncated, memory_text
from ergopulse._analysis.result_data import ResultData
from ergopulse._analysis.rivals import compared_figure
from ergopulse._analysis.state.stored_setup import setup_of
from ergopulse._display.remarks import rival_limits
from ergopulse._problem.display_units import display_of
from ergopulse._problem.lab_notation import frequency_unit
from ergopulse._problem.problem import resolve
from ergopulse._representations.factory import kind_named
from ergopulse._setup.setup import Channel, Setup
from ergopulse._setup.validity import broken_limits
from ergopulse._simulation.baseline import baseline

_ENDINGS = {
    "optimal": "The pulse is proven optimal for this grid and these limits.",
    "converged": "The search converged; the pulse is not proven to be the global optimum.",
    "reached": "The search stopped on reaching the value asked for, so a cheaper pulse may exist.",
    "iteration_limit": "The search stopped at its iteration limit, and had not converged.",
    "stalled": "The search stalled, at a pulse that is not known to be an optimum.",
    "unreachable": "The value asked for was not reached, and the pulse is the best one found.",
    "interrupted": "The search was interrupted, and the pulse is the best one up to then.",
}

_EVENTS = {"unitary": "unitary", "kraus": "channel", "measure": "measurement", "reset": "reset"}


def method_paragraph(data: ResultData) -> str:
    setup = setup_of(data)
    parts = (_dynamics, _pulse, _search, _rivals, _accuracy)
    return " ".join(sentence for part in parts for sentence in part(data, setup))


def _dynamics(data: ResultData, setup: Setup) -> Iterator[str]:
    network, label = setup.network, data.representation
    equation = "unitary dynamics" if network.is_closed else "Lindblad master equation"
    if data.memory:
        equation = "hierarchical equations of motion" if data.memory.depth else "Langevin equations"
    unknowns = kind_named(label).unknowns_of(label, network)
    yield f"We solved the {equation} with ergopulse, for {unknowns}."
    if data.memory:
        yield f"Each exact bath's correlation function took {memory_text(data.memory)}."
    for name, bath in data.problem.baths.items():
        if bath.approximation != "none":
            yield f"The bath {name} acts by {bath.approximation} secular jumps, with no Lamb shift."
    if resting := dict.fromkeys(g.part for g in network.groups if not g.site.rotates):
        yield f"The model is written in the interaction picture of {_joined(list(resting))}."
    if pairs := [channel.name for channel in setup.channels if channel.quadratures]:
        yield f"The rotating-wave approximation was made for {_controls(pairs)}."


def _pulse(data: ResultData, setup: Setup) -> Iterator[str]:
    duration = _time(data, data.duration)
    if not setup.channels:
        yield f"We simulated the model, which has no control, for a time of {duration}."
    elif data.is_baseline:
        yield f"We simulated {_baseline(data)} for a time of {duration}."
    else:
        steps = f"each of {data.steps} steps" if data.steps > 1 else "a single step"
        costs = {"½∫(I² + Q²) dt" if c.quadratures else "∫ε² dt": 0 for c in setup.channels}
        cost = " or ".join(costs) + (", summed over the controls" if setup.channels[1:] else "")
        yield (
            f"The pulse is constant on {steps}, lasts {duration} and has the cost "
            f"{_time(data, data.cost)} ({cost})."
        )
    if data.stages:
        lengths = [
            f"{name} ({_time(data, stage['duration'])})" for name, stage in data.stages.items()
        ]
        yield f"The run has the stages {_joined(lengths)}."
    for number, event in enumerate(setup.network.timed_events):
        count = sum(k == number for _, k in setup.timeline.events)
        name, times = event.key.removeprefix("events."), "once" if count == 1 else f"{count} times"
        yield f"The instantaneous {_EVENTS[event.kind]} {name} was applied {times}."
    if kept := [key.split(".")[1] for key in setup.network.postselections]:
        yield f"Figures are those of the normalised state, post-selected on {_joined(kept)}."
    if filtered := [channel.name for channel in setup.channels if channel.filter]:
        yield (
            f"The device sees {_controls(filtered)} through a linear filter; the cost and the "
            "limits are those of the signal as sent."
        )
    if setup.hold:
        facts = ["the controls at rest"] if setup.channels else []
        if setup.network.others and not setup.network.has_matrices:
            facts.append("the battery disconnected")
        how = f", with {_joined(facts)}" if facts else ""
        yield f"A hold of {_time(data, setup.hold)} followed{how}."
    if setup.repeat > 1:
        fresh = list(
            dict.fromkeys(setup.network.groups[k].part for k in sorted(setup.network.fresh_groups))
        )
        renewed = f", with {_joined(fresh)} replaced before each" if fresh else ""
        if data.problem.time.repeat == "inf":
            yield f"We found the fixed point of such passes directly{renewed}."
        else:
            yield f"We report the last of {data.passes:,} such passes{renewed}."


def _search(data: ResultData, setup: Setup) -> Iterator[str]:
    method = data.problem.method
    if not data.method:
        if setup.channels:
            yield "Nothing was optimised."
        return
    if method.iterations == 0 and data.method != "exact":
        yield "The pulse is the first guess, with no iteration."
        return
    if data.method == "exact":
        means = "directly from the linear response of the oscillators"
    elif data.method == "krotov":
        means = f"by Krotov's method, in {data.iterations} iterations"
        means += f" with a last λ of {data.lambda_:.4g}" if data.lambda_ else ""
        means += f" and a penalty of {method.penalty:g} on the cost" if method.penalty else ""
    else:
        assert data.method == "grape", data.method
        means = "by gradient ascent with L-BFGS (GRAPE)"
        if search := data.search:
            means += f" from {search.starts} starts" if search.starts > 1 else " from one start"
    sought = ["the pulse"] if setup.channels else []
    verb = "were" if len(sought) + len(setup.free) > 1 else "was"
    if setup.free:
        sought.append(_named("parameter", list(setup.free)))
    yield f"T{' and '.join(sought)[1:]} {verb} sought {means}, to {_aim(data, setup)}."
    for channel in (channel for channel in setup.channels if channel.shape):
        yield f"The control “{channel.name}” has the shape {channel.shape and channel.shape.text}."
    broken = broken_limits(setup, data.pulse, data.cost)
    if limits := list(_limits(data, setup)):
        yield f"The limits were {_joined(limits)}."
    if broken:
        yield f"The pulse breaks {_joined(list(broken))}."
    if data.method == "exact" and data.status == "converged":
        yield "The pulse is not proven to be the global optimum."
    elif data.status in _ENDINGS:
        yield _ENDINGS[data.status]
    if (search := data.search) and search.starts > 1:
        yield f"Of the starts, {search.hits} reached this optimum."
        if search.confirmed is False:
            yield "The search ended with that optimum unconfirmed."


def _aim(data: ResultData, setup: Setup) -> str:
    figure = f"the {setup.figure.replace('_', ' ')}"
    figure += " after the hold" if setup.after_hold else " at its end"
    if setup.goal is not None:
        when = ", with final figures after the hold" if setup.after_hold else ""
        figure = setup.goal.text + when
    if data.robust:
        count = len(data.robust.members) * (data.robust.draws or 1)
        figure = f"the mean, over {count} sets of parameters, of {figure}"
    timing, verb = data.problem.time.optimize, "maximise" if setup.sign > 0 else "minimise"
    longest = _time(data, resolve(data.problem).duration)
    if timing == "power":
        return f"gain the most per unit time in {figure}, over durations up to {longest}"
    if setup.wanted is None:
        return f"{verb} {figure}"
    reach = f"bring {figure} to at {'least' if setup.sign > 0 else 'most'} {setup.wanted:.6g}"
    if timing == "shortest":
        return f"{reach} in the shortest time up to {longest}"
    return reach if data.method == "krotov" else f"{reach} at the least cost"


def _limits(data: ResultData, setup: Setup) -> Iterator[str]:
    # Where the least cost is sought, the summary's budget may be only the search's last.
    is_cheapest = setup.wanted is not None and data.problem.time.optimize == "none"
    if (budget := setup.budget if is_cheapest else data.budget) is not None:
        yield f"a cost of at most {_time(data, budget)}"
    for channel in setup.channels:
        yield from _limits_of(channel, setup)
    if setup.ramp and setup.channels:
        span = "each span of a control" if any(c.during for c in setup.channels) else "the pulse"
        length = f"{100 * setup.ramp:.3g} %"
        if setup.timeline.ramp_is_a_time:
            length = _time(data, setup.ramp * setup.duration)
        yield f"a sin² ramp over the first and last {length} of {span}"


def _limits_of(channel: Channel, setup: Setup) -> Iterator[str]:
    if channel.is_limited and channel.quadratures:
        yield f"√(I² + Q²) ≤ {channel.high:.6g} for “{channel.name}”"
    elif channel.is_limited:
        yield f"{channel.low:.6g} ≤ ε ≤ {channel.high:.6g} for “{channel.name}”"
    if width := channel.bandwidth:
        unit, length = frequency_unit(width) if setup.has_units else ("in angular frequency", 1.0)
        centre = " around the carrier" if channel.quadratures else ""
        yield f"a band of ±{width / length:.6g} {unit}{centre} for “{channel.name}”"


def _rivals(data: ResultData, setup: Setup) -> Iterator[str]:
    if data.is_baseline or not setup.channels:
        return
    if data.baseline:
        breaks = f", and breaks {_joined(data.baseline_breaks)}" if data.baseline_breaks else ""
        cost = _time(data, data.baseline.cost)
        where = ", on the nominal device" if data.design else ""
        yield f"The baseline is {_baseline(data)}{where}; it costs {cost}{breaks}."
    if data.sinusoid:
        figure = setup.goal.text if setup.goal else compared_figure(setup).replace("_", " ")
        free = ", with the same free parameters" if data.sinusoid.parameters else ""
        yield (
            f"The best sinusoid is that with the {'highest' if setup.sign > 0 else 'lowest'} "
            f"{figure} in a search over amplitude, frequency and phase{free}. "
            f"It was held to {rival_limits(data)}."
        )


def _baseline(data: ResultData) -> str:
    setup = resolve(data.problem)
    if any(channel.baseline is not None for channel in setup.channels):
        return "the protocol given with the problem"
    if baseline(setup).is_papers:
        return "a sinusoidal drive of amplitude 2 under the rotating-wave approximation"
    if any(channel.is_drive for channel in setup.channels):
        return "a constant drive"
    if any(channel.nominal for channel in setup.channels):
        return "the model with its controls at rest and its coupling nominal"
    return "the model with its controls at rest"


def _accuracy(data: ResultData, setup: Setup) -> Iterator[str]:
    if data.cutoff and is_truncated(data.cutoff, data.representation):
        yield f"The state was truncated to {cutoff_text(data.cutoff, setup)}."
    if data.method:
        yield "All figures come from a new replay of the final pulse."
    if data.robust and data.robust.draws:
        yield (
            f"Means and their standard errors are over {data.robust.draws} draws with the seed "
            f"{data.problem.method.seed}; all other figures are at the nominal values."
        )
    estimate = data.error_estimate
    error = "not known" if estimate is None else f"estimated at {estimate:.0e}"
    yield f"The numerical error of the ergotropy is {error}."
    if data.ergotropy_is_lower_bound:
        yield f"The ergotropy {kind_named(data.representation).lower_bound}"
    if lab := data.lab_frame:
        yield f"Without the rotating-wave approximation, the ergotropy is {lab.ergotropy:.6g}."


def _time(data: ResultData, value: float) -> str:
    return display_of(data.problem).time_text(value)


def _controls(names: list[str]) -> str:
    return _named("control", [f"“{name}”" for name in names])


def _named(noun: str, names: list[str]) -> str:
    return f"the {noun}{'s' if len(names) > 1 else ''} {_joined(names)}"


def _joined(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
