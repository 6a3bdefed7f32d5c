"""The keys that were given but have no effect on a run, so that a note can name them.

A rule yields keys with the end of the sentence "… has no effect". It need not ask whether a key was
given. A test holds the rules against the runs, for every key of the schema.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from ergopulse._expressions.arithmetic import Formula
from ergopulse._optimization.spaces.scales import scales_of
from ergopulse._problem.ensemble import varied_names
from ergopulse._problem.parameters.evaluation import needs, scope_of
from ergopulse._problem.problem import Problem, parameter_uses, resolve
from ergopulse._problem.schema.base_table import Table
from ergopulse._problem.schema.tables import Members
from ergopulse._problem.translation import shorthand
from ergopulse._problem.translation.operator_sums import Keys, Symbols, read_sum
from ergopulse._problem.values.fields import FOREVER
from ergopulse._problem.values.unit_system import Scale
from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.factory import kind_of
from ergopulse._setup.setup import Setup
from ergopulse._simulation.baseline import Baseline, baseline
from ergopulse._simulation.shaped_pulse import shaped_pulse

Reasons = Iterator[tuple[list[str], str]]

_KROTOVS = ["method.lambda", "method.scout_lambda", "method.penalty"]
_GRAPES = ["method.starts", "method.seed"]
_STOPPING = ["method.iterations", "method.tolerance"]
_AIMS = ["goal.at_least", "goal.at_most", "goal.within"]
_GAUSSIAN = "on a Gaussian state"
# So few states are always followed exactly.
_FEW_STATES = 16


def unused_in_replay(problem: Problem, pulse: Pulse | None) -> list[str]:
    """The notes for `simulate`, of a pulse or else of the baseline."""
    setup = resolve(problem)
    plain = baseline(setup if setup.channels else replace(setup, steps=len(setup.ends) - 1))
    played = plain.played()[0] if pulse is None and setup.channels else setup
    reasons = [*_replay(problem, setup, plain, pulse), *_model(problem, played)]
    return _notes(problem, reasons) + _choices(problem, setup)


def unused_in_search(problem: Problem, method: str) -> list[str]:
    """The notes for `optimize`, once `method` is chosen."""
    setup = resolve(problem)
    reasons = [*_search(problem, setup, method), *_model(problem, setup)]
    return _notes(problem, reasons) + _choices(problem, setup)


def unused_on_a_front(problem: Problem, *, has_budgets: bool) -> list[str]:
    """The note for `pareto`, which sets the budget and aims at nothing else."""
    keys = [*_AIMS, "goal.budget"] if has_budgets else [*_AIMS]
    if problem.method.name == "krotov":
        keys += ["method.name", *_KROTOVS, *_STOPPING]
    return _notes(problem, [(keys, "on a front")])


def unused_without_output(output: object, **given: bool) -> list[str]:
    """The note for those arguments about the output folder that were given."""
    names = [name for name, is_given in given.items() if is_given and output is None]
    return _sentences(dict.fromkeys(names, "without an output folder"))


def _sentences(reasons: dict[str, str]) -> list[str]:
    """One for each reason."""
    sentences = []
    for reason in dict.fromkeys(reasons.values()):
        *others, last = (key for key in reasons if reasons[key] == reason)
        subject = f"{', '.join(others)} and {last} have" if others else f"{last} has"
        sentences.append(f"{subject} no effect {reason}.")
    return sentences


def _notes(problem: Problem, reasons: Iterable[tuple[list[str], str]]) -> list[str]:
    """A key with several reasons gets the first."""
    reason_of: dict[str, str] = {}
    for keys, reason in reasons:
        reason_of |= {
            key: reason for key in keys if key not in reason_of and _is_given(problem, key)
        }
    return _sentences(reason_of)


def _is_given(problem: Problem, key: str) -> bool:
    """A key at its default asks for nothing, and nor does a penalty, ramp or n of zero."""
    if key == "method.seed" and resolve(problem).draws:  # it sets the draws in every run
        return False
    if key in problem.robust:
        return True
    value: Any = problem
    for name in key.split("."):
        if isinstance(table := value, Table):
            name = "lambda_" if name == "lambda" else name
            if (value := getattr(table, name)) == type(table).model_fields[name].default:
                return False
        elif (value := table.get(name)) is None:
            return False
    return value != 0 or not key.endswith(("penalty", "ramp", "n_bath", "temperature"))


def _replay(problem: Problem, setup: Setup, plain: Baseline, pulse: Pulse | None) -> Reasons:
    protocols = [channel.baseline for channel in setup.channels if channel.baseline is not None]
    keys = []
    if pulse is None or pulse.duration >= setup.duration:  # it lets a pulse be shorter
        keys.append("time.optimize")
    if not any(isinstance(protocol, float) for protocol in protocols):
        keys.append("time.ramp")
    has_own_grid = protocols and all(isinstance(protocol, Pulse) for protocol in protocols)
    # A constant pulse has its curves drawn on the problem's grid.
    is_constant = len((played := plain.played())[1].values) == 1
    has_grid = len(pulse.values) > 1 if pulse else not is_constant
    if has_grid and (has_own_grid or is_constant) and not setup.shapes:
        keys.append("time.steps")
    for channel, played_as in zip(setup.channels, plain.setup.channels, strict=True):
        key, is_off = (
            f"controls.{channel.name}",
            not any(plain.pulse[c].any() for c in played_as.columns),
        )
        if pulse is None and is_off and channel.baseline is None:
            keys.append(key)
        else:
            keys.append(f"{key}.guess")
    if pulse is None and played[0].carrier != setup.carrier:
        keys.append("goal.target")  # its phase is that of another frame
    if pulse is not None and pulse != shaped_pulse(setup):
        keys += [f"controls.{channel.name}.shape" for channel in setup.channels]
    if pulse is not None:
        yield _AIMS, "on a replay of a pulse, except on what a rival may cost"
    keys += [*_AIMS, "method.name", *_KROTOVS, *_STOPPING, *_GRAPES]
    replay = f"on a replay of {'the baseline' if pulse is None else 'a pulse'}"
    yield keys, replay if setup.channels else "on a simulation with no control"


def _search(problem: Problem, setup: Setup, method: str) -> Reasons:
    settings, guesses = problem.method, [f"controls.{c.name}.guess" for c in setup.channels]
    others = {
        "krotov": _GRAPES,
        "grape": _KROTOVS,
        "exact": [*guesses, *_KROTOVS, *_STOPPING, *_GRAPES],
    }
    yield others[method], f"on the method '{method}'"
    if not setup.channels:
        yield ["goal.budget", "time.ramp"], "with no control"
    if settings.iterations == 0:
        yield [*_KROTOVS, "method.tolerance", "method.starts"], "with method.iterations = 0"
    if settings.iterations == 0 or (settings.starts == 1 and setup.wanted is None):
        # All that the seed sets in a first start is its carrier's phase.
        lines = zip(setup.channels, scales_of(setup).resonances, strict=True)
        has_phase = any(channel.quadratures or resonances[0] for channel, resonances in lines)
        has_protocol = settings.iterations != 0 and any(c.baseline for c in setup.channels)
        has_phase &= not any(channel.shape for channel in setup.channels)
        if has_protocol or not has_phase or any(c.guess is not None for c in setup.channels):
            yield ["method.seed"], "where no start is random"


def _model(problem: Problem, setup: Setup) -> Reasons:
    """A key that any member of the ensemble uses is in use."""
    reason_of = {key: reason for keys, reason in _tables(problem) for key in keys}
    if needs_no_levels := not kind_of(setup.dynamics).has_basis:
        reason_of |= {f"{key}.levels": _GAUSSIAN for key in part_tables(problem)}
    reason_of = {key: reason for key, reason in reason_of.items() if _is_given(problem, key)}
    # Draws differ in their values alone, so one stands for all.
    for changes, network in setup.ensemble[:: setup.draws or 1] if reason_of else ():
        variant = problem.replace({"robust": None, **changes})
        unused = {key for keys, _ in _tables(variant) for key in keys}
        stays = not kind_of(replace(resolve(problem), network=network).dynamics).has_basis
        reason_of = {
            k: why for k, why in reason_of.items() if (stays if why == _GAUSSIAN else k in unused)
        }
    yield from (([key], reason) for key, reason in reason_of.items())
    yield from _parameters(problem, setup)
    if setup.channels and all(channel.shape for channel in setup.channels):
        yield ["time.ramp"], "where every control has a shape"

    states = sum(g.count * math.log(g.site.size or math.inf) for g in setup.network.groups)
    signals = (*setup.shapes, *(channel.baseline for channel in setup.channels))
    is_stepped = any(map(setup.offset, setup.channels)) or Formula in map(type, signals)
    is_small = states <= math.log(_FEW_STATES) and not setup.network.exact_baths
    if (needs_no_levels or is_small) and not is_stepped and not setup.ensemble:
        yield ["method.accuracy"], "where nothing is truncated"


def _parameters(problem: Problem, setup: Setup) -> Reasons:
    if not setup.draws:
        yield ["method.samples"], "with no random parameter"
    uses = needs(problem.parameters)
    used = list(set[str]().union(*parameter_uses(problem).values())) if uses else []
    for name in used:
        used += uses[name].difference(used)
    unused = [name for name in problem.parameters if name not in used]
    yield [f"parameters.{name}" for name in unused], "without a key that uses the name"


def _choices(problem: Problem, setup: Setup) -> list[str]:
    notes = _shared_by_the_ensemble(problem)
    network = setup.network
    if not network.has_matrices and not any(
        network.groups[k].site.frequency for k in network.cells
    ):
        unit = "h × 1 GHz" if setup.has_units else "the units of the strengths"
        notes.append(f"The battery's members have no frequency, so energies are in {unit}.")
    return notes


def _shared_by_the_ensemble(problem: Problem) -> list[str]:
    """All members get one pulse, so what times or limits it takes the nominal values."""
    if not resolve(problem).ensemble:
        return []
    varied = varied_names(problem.parameters, problem.robust)
    return [
        f"All members of the ensemble share {key}, so it has the nominal {min(names & varied)}."
        for key, names in parameter_uses(problem).items()
        if names & varied
        and (
            key.startswith(("time.", "stages.", "goal.", "controls."))
            or key.endswith((".at", ".every"))
        )
        and not key.endswith((".strength", ".operator"))
    ]


def _tables(problem: Problem) -> Reasons:
    for key, table in part_tables(problem).items():
        decays = any(each(table.decay)) or not {*each(table.t1)} <= {None, FOREVER}
        if not decays and not any(start.kind == "thermal" for start in each(table.start)):
            yield [f"{key}.n_bath", f"{key}.temperature"], "with no decay and no thermal start"
    if problem.time.repeat == 1:
        yield (
            [f"{key}.fresh" for key in part_tables(problem) if key != "battery"],
            "with a single pass",
        )
    if battery := problem.battery:
        keys = ["battery.links", "battery.link_coupling", "battery.count_links"]
        if battery.links in ("none", ()):
            yield keys[1:], "with no links"
        elif battery.cells == 1:
            yield keys, "with one cell"
    kinds = ("terms", "jumps", "baths")
    sums = {
        f"{kind}.{name}": table for kind in kinds for name, table in getattr(problem, kind).items()
    }
    if paired := {key: one for key, one in sums.items() if one.over is not None}:
        parts = shorthand.all_parts(problem.charger, problem.battery, problem.parts, Scale())
        symbols = Symbols(parts, scope_of(problem.parameters), Scale())
        for key, one in paired.items():
            if read_sum(
                Keys(key, key, key), one.operator, one.over, 1.0, symbols, "observable"
            ).is_empty:
                yield [key], f"with no {'member' if one.over == 'each' else 'pair'} to run over"


def part_tables(problem: Problem) -> dict[str, Members]:
    """By their keys."""
    tables = {"charger": problem.charger, "battery": problem.battery}
    named = {f"parts.{name}": part for name, part in problem.parts.items()}
    return {key: table for key, table in {**tables, **named}.items() if table is not None}


def each(value: Any) -> tuple[Any, ...]:
    """The values of a key that may have one for each member."""
    return value if type(value) is tuple else (value,)
