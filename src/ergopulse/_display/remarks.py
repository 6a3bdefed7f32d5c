"""What to say below a result's table: the remarks that this run calls for, and its provenance."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from ergopulse._analysis.assessment import ABOVE_ONE
from ergopulse._analysis.cutoff_warnings import cutoff_text, is_truncated, memory_text
from ergopulse._analysis.result_data import ResultData, has_controls
from ergopulse._analysis.rivals import compared_figure
from ergopulse._display.headline import compared
from ergopulse._display.shown_columns import round_off
from ergopulse._problem.display_units import display_of
from ergopulse._problem.problem import resolve
from ergopulse._problem.values import units
from ergopulse._results.summary import Search

# A greater relative error shows in the digits that are printed.
_VISIBLE = 1e-6
# A greater gain shows only that the baseline does not suit the problem.
_TELLING_PER_CENT = 1e4
# A peak this much above a final value is worth stopping for.
_HIGHER = 1.01
_MOST_ENTRIES = 4
_SHARES = {2: "half", 3: "a third of", 4: "a quarter of", 5: "a fifth of", 10: "a tenth of"}


def remarks(data: ResultData) -> Iterator[str]:
    parts = (
        _charged_start,
        _stopped_early,
        _baseline,
        _hold,
        _passes,
        _design,
        _rising,
        _ensemble,
        _doubts,
    )
    return (remark for part in parts for remark in part(data))


def provenance(data: ResultData) -> Iterator[str]:
    parts = _goal, _parameters, _comparisons, _accuracy, _run
    return (remark for part in parts for remark in part(data))


def notes_to_show(data: ResultData, *, verbose: bool) -> list[str]:
    """The table leaves out an efficiency above 1, so the note on it would explain nothing."""
    return [note for note in data.notes if verbose or note != ABOVE_ONE]


def _charged_start(data: ResultData) -> Iterator[str]:
    """Stored terms can leave the default start, in which no cell is excited, with work in it."""
    setup, curves = resolve(data.problem), data.curves
    is_default = all(
        setup.network.groups[k].site.start.kind == "ground" for k in setup.network.cells
    )
    shows_it = is_default and not (data.problem.model or data.pass_curves or curves["time"][0])
    if shows_it and (work := curves["ergotropy"][0]) > _VISIBLE * setup.network.gap:
        yield f'The battery starts with an ergotropy of {work:.4g}; start = "lowest" has none.'


def _stopped_early(data: ResultData) -> Iterator[str]:
    """A gain at a fixed time says little if a rival, or the pulse itself, was higher before."""
    setup = resolve(data.problem)
    name = compared_figure(setup)
    is_compared = has_controls(data) and not data.is_baseline
    if not is_compared or setup.goal or setup.sign < 0 or setup.after_hold or data.pass_curves:
        return
    if (ours := getattr(data, name, None)) is None or (data.method and setup.wanted is not None):
        return
    words, floor = name.replace("_", " "), round_off(data.problem)
    winner = data.gain and getattr(data, data.gain.over)
    # A rival within the limits matters already if it takes away half of the gain.
    fair = (ours + winner[name]) / 2 if winner and winner[name] < ours else ours
    for subject, curves, bar in (
        ("the baseline", data.baseline_curves, ours if data.baseline_breaks else fair),
        ("the best sinusoid", data.sinusoid_curves, fair),
        ("this very pulse", data.curves, ours * _HIGHER),
    ):
        if name not in curves:
            continue
        values = curves[name][curves["time"] <= data.duration * (1 + 1e-9)]
        if not values.size or (peak := values.max()) <= max(bar, values[-1] * _HIGHER) + floor:
            continue
        time = f"{curves['time'][values.argmax()] / display_of(data.problem).time_scale:.3g}"
        time = f"{time} {display_of(data.problem).time_unit}".strip()
        advice = "" if data.stages else " Try a shorter time.duration."
        verdict = "more than" if peak > ours else "not far below"
        yield (
            f"Stopped early, at t = {time}, {subject} has {words} {peak:.4g}: {verdict} the "
            f"{ours:.4g} reached at the end.{advice * bool(peak > ours)}"
        )
        return


def _baseline(data: ResultData) -> Iterator[str]:
    if not has_controls(data):
        return
    breaks, setup = ", ".join(data.baseline_breaks), resolve(data.problem)
    words = []
    if (rival := data.baseline) and not data.is_baseline:
        name, own = data.goal, data.summary
        theirs: Mapping[str, Any] = rival
        if setup.after_hold:
            own, theirs = data.after_hold or {}, rival.after_hold or {}
        is_stated = data.gain is not None and data.gain.over == "baseline"
        is_alike = data.alpha_ergotropy is not None and not (setup.goal or is_stated)
        if is_alike and setup.sign > 0 and own.get(name) is not None and theirs.get(name):
            per_cent = (own[name] / theirs[name] - 1) * 100
            if per_cent < _TELLING_PER_CENT:
                amount = compared(per_cent).rpartition(" ")[0]
                words.append(f"{amount} {name.replace('_', ' ')}")
        if data.cost and rival.cost and abs(data.cost / rival.cost - 1) > 0.005:
            words.append(f"{_share(data.cost / rival.cost)} the cost")
    if words:
        caveat = f", which breaks the limits ({breaks})" if breaks else ""
        yield f"Against the baseline{caveat}: {', at '.join(words)}."
    elif breaks:
        yield f"The baseline breaks the limits ({breaks})."


def _share(ratio: float) -> str:
    """
    >>> _share(0.2546), _share(0.42), _share(3)
    ('about a quarter of', '42 % of', '3 times')
    """
    if ratio > 1:
        return f"{ratio:.3g} times"
    if (parts := round(1 / ratio)) in _SHARES and math.isclose(parts * ratio, 1, rel_tol=0.03):
        return f"about {_SHARES[parts]}"
    return f"{100 * ratio:.2g} % of"


def _hold(data: ResultData) -> Iterator[str]:
    setup = resolve(data.problem)
    if setup.hold and setup.network.others and not setup.network.has_matrices:
        hold = display_of(data.problem).time_text(setup.hold)
        yield f"For the hold of {hold}, the battery's couplings to other parts are switched off."


def _design(data: ResultData) -> Iterator[str]:
    if not (design := data.design):
        return
    if design.on_bound:
        yield f"On a bound of its range: {', '.join(design.on_bound)}. A wider range may do better."
    if design.nominal_value is not None:
        gain = "" if design.per_cent is None else f"{design.per_cent:+z.1f} %, "
        reached = "" if data.goal_value is None else f" to {data.goal_value:.6g}"
        yield f"Gain over the nominal design: {gain}from {design.nominal_value:.6g}{reached}."


def _rising(data: ResultData) -> Iterator[str]:
    if (
        has_controls(data)
        or data.method
        or data.pass_curves
        or data.stages
        or not (data.max_mean_power or 0) > 0
    ):
        return
    if math.isclose(data.max_mean_power_time or 0.0, data.duration):
        yield "The mean power is still rising at the end, so a longer time.duration gives more."


def _doubts(data: ResultData) -> Iterator[str]:
    estimate, unit = data.error_estimate, max(data.energy, resolve(data.problem).network.gap)
    if estimate is None and "error_estimate" in data.summary:
        yield "The figures are approximate, and their error is not known."
    elif estimate is not None and estimate > _VISIBLE * unit:
        yield f"The figures are approximate: the ergotropy may be off by {estimate:.0e}."
    if data.ergotropy_is_lower_bound:
        yield "The ergotropy is a lower bound."
    if lab := data.lab_frame:
        # The replay itself is good to about 1e-6.
        error = f"{lab.error:.1e}" if lab.error > 3e-6 else "less than 3e-06"
        yield f"The rotating frame errs by {error} in the ergotropy."
    if data.method and data.status != "converged":
        yield data.message
    if (search := data.search) and not _is_sure(search):
        yield _evidence(data, search)


def _goal(data: ResultData) -> Iterator[str]:
    if resolve(data.problem).goal is not None:
        yield f"Goal: {'minimise' if data.problem.goal.minimize else 'maximise'} {data.goal}."


def _parameters(data: ResultData) -> Iterator[str]:
    if data.parameters:
        title = "Parameters, nominal" if data.robust else "Parameters"
        yield f"{title}: {_assignments(data.parameters)}."
    if data.sinusoid and data.sinusoid.parameters:
        yield f"The sinusoid chose its own: {_assignments(data.sinusoid.parameters)}."


def written_value(value: Any) -> str:
    if isinstance(value, list | tuple):
        more = [f"… {len(value)} in all"] if len(value) > _MOST_ENTRIES else []
        return f"[{', '.join([*map(written_value, value[:_MOST_ENTRIES]), *more])}]"
    if quantity := units.split(value):
        return f"{quantity[0]:.6g} {quantity[1]}"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {written_value(value)}" for name, value in values.items())


def _comparisons(data: ResultData) -> Iterator[str]:
    if not has_controls(data):
        return
    if data.rival_cost_limit and (data.gain or data.sinusoid):
        yield f"Rivals were held to {rival_limits(data)}."
    gains = {
        "α_E, how much more ergotropy the pulse stores than the baseline,": data.alpha_ergotropy,
        "α_W, how much more the baseline costs than the pulse,": data.alpha_cost,
    }
    if (data.alpha_ergotropy or 0) > _TELLING_PER_CENT:
        yield "The baseline stores next to no ergotropy, so α_E and α_W say nothing."
    elif not data.is_baseline and resolve(data.problem).sign > 0:
        yield from (
            f"{name} is {gain:+z.1f} %." for name, gain in gains.items() if gain is not None
        )
    if bound := data.bound:
        yield (
            f"Proven bound on the {data.goal} at this cost: {bound.value:.7g} "
            f"(relative gap {max(bound.gap, 0):.1e})."
        )


def _accuracy(data: ResultData) -> Iterator[str]:
    cutoff = data.cutoff
    if cutoff and cutoff.error is not None and is_truncated(cutoff, data.representation):
        words = cutoff_text(cutoff, resolve(data.problem))
        yield f"Cutoffs: {words}; higher ones change the figures by {cutoff.error:.0e}."
    if memory := data.memory:
        coupling = data.bath_coupling_energy or 0.0
        yield f"Exact baths: {memory_text(memory)}; the energy in their coupling is {coupling:.6g}."


def _run(data: ResultData) -> Iterator[str]:
    duration = display_of(data.problem).time_text(data.duration)
    steps = f" in {data.steps} steps" if has_controls(data) else ", with no control"
    yield (
        f"Duration {duration}{steps}; representation: "
        f"{data.representation}, {data.dimension} coordinates."
    )
    if data.method:
        # A search's winner may arrive on the real grid with nothing left to polish.
        is_telling = data.method != "exact" and bool(data.iterations or not data.search)
        iterations = f", {data.iterations} iterations" if is_telling else ""
        ending = f" {data.message}" if data.status == "converged" else ""
        yield f"Method {data.method}{iterations}.{ending}"
    if (search := data.search) and _is_sure(search):
        yield _evidence(data, search)


def _is_sure(search: Search) -> bool:
    """A stored result may not say whether it was confirmed."""
    return search.starts > 1 and (search.hits > 1 if search.confirmed is None else search.confirmed)


def _evidence(data: ResultData, search: Search) -> str:
    if search.starts == 1:
        return "Search: one start only, so a better optimum may exist; raise method.starts."
    goal = "goal value" if resolve(data.problem).goal else data.goal.replace("_", " ")
    second = "no other was among the best"
    if search.runner_up is not None:
        second = f"the next best has {goal} {search.runner_up:.5g}"
    words = f"Search: {search.hits} of {search.starts} starts reached this optimum; {second}."
    if _is_sure(search):
        return f"{words} It is confirmed." if search.confirmed else words
    return f"{words} It is unconfirmed, so a better one may exist; raise method.starts."


def _passes(data: ResultData) -> Iterator[str]:
    if not data.pass_curves:
        return
    which = f"the last of {data.passes:,} passes"
    if data.problem.time.repeat == "inf":
        which = f"a pass in the long run, which about {data.passes:,} passes reach"
    yield f"The figures are those of {which}. Cost, work, heat and power are for that one pass."
    if data.slowest_rate is not None:
        unit = " per ns" if data.time_unit else ""
        yield f"The slowest mode decays at the rate {data.slowest_rate:.4g}{unit}."
    if data.fresh_energy is not None:
        yield f"The fresh parts bring a net energy of {data.fresh_energy:.6g} in it."


def _ensemble(data: ResultData) -> Iterator[str]:
    if not (robust := data.robust):
        return
    goal = data.goal.replace("_", " ") + (" after the hold" if data.problem.goal.after_hold else "")
    worst_at = dict(robust.worst_at)
    for key, values in data.problem.robust.items():
        if isinstance(worst_at.get(key), Mapping) and worst_at[key] in values:  # too long to print
            worst_at[key] = f"entry {values.index(worst_at[key]) + 1} of {len(values)}"
    size, where = "", f"at {_assignments(worst_at)}"
    if robust.draws:
        sets = f" at each of {len(robust.members)} combinations" if len(robust.members) > 1 else ""
        size = f" of {robust.draws} realisations{sets}, with seed {data.problem.method.seed}"
        where = f"in realisation {robust.worst_member}"
    error = "" if robust.standard_error is None else f" ± {robust.standard_error:.2g}"
    line = f"mean {robust.mean:.6g}{error}, worst {robust.worst:.6g} {where}"
    yield f"Ensemble{size}: {line} ({goal})."
    yield "Every figure that is not marked as the ensemble's is that of the nominal device."
    if robust.draws and data.method:
        yield (
            "The pulse was tuned to these very realisations, which flatters the mean; simulate it "
            "with another method.seed for a fair one."
        )


def rival_limits(data: ResultData) -> str:
    """The limits that the reference pulses had to keep, as a phrase.

    A stored result without `rival_cost_limit` held them to the pulse's cost.
    """
    setup, display = resolve(data.problem), display_of(data.problem)
    limits = []
    if data.rival_cost_limit == "budget":
        limits.append(f"the budget of {display.time_text(data.budget or setup.budget or 0.0)}")
    elif data.rival_cost_limit != "none":
        limits.append("the pulse's cost")
    if data.method and data.problem.time.optimize == "shortest":
        limits.append("the pulse's duration")
    if any(channel.is_limited for channel in setup.channels):
        limits.append("the allowed amplitude")
    if any(channel.bandwidth for channel in setup.channels):
        limits.append("the bandwidth")
    words = " and ".join(filter(None, [", ".join(limits[:-1]), *limits[-1:]]))
    if data.rival_cost_limit == "none":
        return f"{words}, at any cost" if words else "no limit on cost or amplitude"
    return words
