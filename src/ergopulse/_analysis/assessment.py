"""Everything that is reported about a pulse, whoever made it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ergopulse._analysis import cutoff_warnings
from ergopulse._analysis.early_replays import EarlyReplays
from ergopulse._analysis.ensemble import Statistics, Tally, ensemble_figures
from ergopulse._analysis.replay import Replay, Request, Role, goal_value_of
from ergopulse._analysis.result_data import ResultData
from ergopulse._analysis.rivals import NEGLIGIBLE, PlainPulse, best_gain, cost_limit
from ergopulse._analysis.sampling_error import with_sampling_error
from ergopulse._analysis.stage_figures import stage_figures
from ergopulse._figures.catalogue import CURVES
from ergopulse._optimization.planning.start_notes import start_notes
from ergopulse._optimization.planning.unit_notes import unit_notes
from ergopulse._optimization.planning.unused_keys import unused_in_replay
from ergopulse._problem.problem import Problem, resolve
from ergopulse._pulses.pulse import Pulse
from ergopulse._results.summary import (
    OBSERVABLE,
    Ensemble,
    Figures,
    Final,
    LabFrame,
    Named,
    Observables,
    Rival,
    Stages,
    as_summary,
)
from ergopulse._runtime.comparisons import or_null
from ergopulse._runtime.messages import Messages
from ergopulse._setup.setup import Setup
from ergopulse._setup.validity import broken_limits, limit_warnings, validity_warnings
from ergopulse._simulation.baseline import baseline
from ergopulse._simulation.convergence.convergence import converge
from ergopulse._simulation.convergence.targets import Target
from ergopulse._simulation.given_pulse import fit, require_rotating_frame
from ergopulse._simulation.shaped_pulse import shaped_pulse, unresolved_shapes
from ergopulse._simulation.simulator import Evolution, Simulator
from ergopulse._simulation.trajectory import quick_reading

_FEW_STEPS = 8
_MOST_LEAKAGE = 0.5
_LAB_FRAME = Target(tolerance=1e-6)
ABOVE_ONE = (
    "The efficiency exceeds 1, as work_in leaves out the energy from the start, the baths and the "
    "constant terms, couplings included. To count the switching of a term, give it shape = 1."
)


class Assessment(NamedTuple):
    """`result` makes one with the problem, the pulse and the curves, from a summary and history."""

    figures: Figures
    result: Callable[..., ResultData]

    def summary(self, messages: Messages, **changes: Any) -> dict[str, Any]:
        changes["why_null"] = self.figures.why_null | messages.why_null
        return as_summary(replace(self.figures, **changes, **messages.as_summary()))


def simulate(
    problem: Problem,
    pulse: Pulse | None,
    simulator: Simulator,
    *,
    lab_frame: bool = False,
    tally: Tally | None = None,
    is_a_point: bool = False,
) -> ResultData:
    """If it `is_a_point` of a table, it has no rival, and no notes on the problem as such."""
    setup, pulse, messages = as_played(resolve(problem), pulse)
    if not is_a_point:
        messages.notes[:0] = notes_on(problem, pulse)
    if lab_frame:
        require_rotating_frame(setup, has_pulse=pulse is not None)
    assessment = assess(
        problem,
        setup,
        pulse,
        simulator,
        messages,
        lab_frame=lab_frame,
        tally=tally,
        has_rival=not is_a_point,
    )
    return assessment.result(assessment.summary(messages), history={})


def notes_on(problem: Problem, pulse: Pulse | None) -> list[str]:
    return start_notes(problem) + unit_notes(problem) + unused_in_replay(problem, pulse)


def as_played(setup: Setup, pulse: Pulse | None) -> tuple[Setup, Pulse | None, Messages]:
    """The setup and the pulse that a simulation plays, with what the input alone gives to say."""
    messages = Messages()
    if (shaped := shaped_pulse(setup)) is not None and pulse is None:
        pulse = shaped
        messages.warnings += unresolved_shapes(setup, pulse)
    if pulse is not None:
        if setup.free and pulse is not shaped:
            values = ", ".join(f"{name} = {dict(setup.parameters)[name]}" for name in setup.free)
            messages.notes.append(
                f"The pulse is played on the device with {values}. A design's pulse needs its "
                "chosen values, which the result's own problem has."
            )
        setup, pulse = fit(setup, pulse, messages)
        messages.warnings += limit_warnings(setup, pulse)
    # A few long steps are meant as they are, and no attempt at a carrier.
    width = 0.0
    if pulse and len(pulse.values) > _FEW_STEPS and setup.channels:
        acts = np.any([setup.timeline.acts(c.during, pulse.edges) for c in setup.channels], 0)
        width = float(np.diff(pulse.edges)[acts].max())
    messages.warnings += validity_warnings(setup, width, 2)
    return setup, pulse, messages


def assess(
    problem: Problem,
    setup: Setup,
    pulse: Pulse | None,
    simulator: Simulator,
    messages: Messages,
    *,
    sinusoid: PlainPulse | None = None,
    nominal: Setup | None = None,
    lab_frame: bool = False,
    tally: Tally | None = None,
    early: EarlyReplays | None = None,
    has_rival: bool = True,
) -> Assessment:
    """The report on a pulse, or on the baseline if there is none. A rival that fails is null.

    Beside a design, the baseline plays on the `nominal` device, for which it was meant.
    """
    device = setup if nominal is None or pulse is None else nominal
    plain = baseline(device)
    early = early or EarlyReplays(simulator)

    def checked_replay(request: Request) -> Replay:
        replay = early.take(request, messages)
        return with_sampling_error(simulator, request.setup, request.pulse, replay, messages)

    request = baseline_request(device, "own" if pulse is None else "rival")
    reference: Replay | None
    if pulse is None:
        ours = reference = checked_replay(request)
    else:
        rival = partial(checked_replay, request)
        reference = or_null("baseline", rival, messages) if has_rival else None
        ours = checked_replay(pulse_request(setup, pulse))
    breaks = broken_limits(plain.setup, plain.pulse, plain.cost)
    statistics = Statistics()
    if setup.ensemble and (pulse is not None or setup.figure in ours.rival):
        statistics = ensemble_figures(
            problem, setup, pulse, simulator, messages, ours.converged, tally
        )
    elif setup.ensemble:
        kind = "[robust]" if problem.robust else "The ensemble"
        name = request.subject.lower()
        messages.notes.append(f"{kind} has no effect, as {name} has no {setup.figure}.")
    own = own_figures(setup, ours, statistics.summary, messages)
    value = own["goal_value"]
    limit = sinusoid.limit if sinusoid else cost_limit(problem, setup, value)
    competes = not breaks and (limit != "pulse" or plain.cost <= ours.rival.cost * (1 + 1e-9))
    rivals = {"baseline": reference.rival} if reference and pulse is not None and competes else {}
    tuned, sinusoid_curves = None, {}
    if sinusoid is not None:
        take = partial(early.take, sinusoid_request(sinusoid), messages)
        if replay := or_null("sinusoid", take, messages):
            rivals["sinusoid"] = tuned = sinusoid.with_figures(replay.rival)
            sinusoid_curves = replay.curves
            messages.notes += sinusoid.caveats
        if sinusoid.is_unbounded:
            rivals = {}
    if "sinusoid" in messages.why_null or (competes and reference is None):
        rivals = {}  # the one that failed may have been the better
    lab = None
    if lab_frame and pulse:
        in_the_lab = partial(_in_the_lab, simulator, setup, pulse, ours.rival, messages)
        lab = or_null("lab_frame", in_the_lab, messages)

    final, series, gap = ours.rival, ours.series, setup.network.gap
    representation = simulator.representation(ours.converged.truncated)
    rate = series.passes.slowest_rate if series.passes else None
    at_start = float(representation.observables["energy"].values(representation.start[None])[0])
    _explain_lower_bounds(ours, reference, messages)
    figures = Figures(
        status="simulated",
        message=what_ran(setup, pulse),
        is_baseline=pulse is None,
        parameters=Named.of(dict(setup.parameters)),
        passes=series.passes.number if series.passes else 1,
        slowest_rate=rate and min(rate, ours.converged.slowest_rate),
        gain=best_gain(setup, final, rivals, at_start),
        rival_cost_limit=None if pulse is None else limit,
        sinusoid=tuned,
        baseline=reference.rival if reference else None,
        baseline_breaks=list(breaks),
        alpha_ergotropy=_alpha_ergotropy(ours, reference, gap),
        alpha_cost=(plain.cost / final.cost - 1) * 100 if final.cost and plain.cost else None,
        observables=Observables.of(final.observables or {}),
        cutoff=cutoff_warnings.cutoff_entry(ours.converged),
        memory=cutoff_warnings.memory_entry(ours.converged),
        stages=Stages.of(stage_figures(setup, series)),
        after_hold=None if final.after_hold is None else Final(**final.after_hold),
        robust=statistics.summary,
        lab_frame=lab,
        representation=representation.name,
        dimension=representation.size,
        steps=len((pulse or plain.pulse).values),
        time_unit="ns" if setup.has_units else None,
        why_null=ours.why_null,
        **own,
    )
    result = partial(
        ResultData,
        problem,
        pulse or plain.pulse,
        curves=ours.curves,
        baseline_curves=reference.curves if reference else {},
        sinusoid_curves=sinusoid_curves,
        cell_curves=ours.cells,
        member_figures=statistics.members,
        ensemble_curves=statistics.curves,
        pass_curves=series.passes.curves if series.passes else {},
    )
    return Assessment(figures, result)


def own_figures(
    setup: Setup, ours: Replay, ensemble: Ensemble | None, messages: Messages
) -> dict[str, Any]:
    """The numbers of a summary that come from the pulse's own replay, and from no rival's."""
    final, incoherent = ours.rival, ours.extras["incoherent_ergotropy"]
    value = ensemble.mean if ensemble else goal_value_of(setup, final)
    if setup.goal is not None and value is None:
        messages.warnings.append(
            f"The goal {setup.goal.text} has no value here: it is not finite, "
            "or a figure in it is null."
        )
    for name, number in (final.observables or {}).items():
        if number is None:
            messages.notes.append(
                f"{OBSERVABLE}{name} is null: {ours.why_null[OBSERVABLE + name]}."
            )
    if (ours.extras["efficiency"] or 0) > 1 + 1e-6:
        messages.notes.append(ABOVE_ONE)
    has_energy = final.energy > NEGLIGIBLE * setup.network.gap
    leakage = ours.series.curves.get("leakage")
    if (final.leakage or 0) > _MOST_LEAKAGE and setup.goal is None:
        messages.warnings.append(
            f"The battery ends with a leakage of {final.leakage:.3g} out of its transmons' lowest "
            "two levels, and the energy and ergotropy count the levels above. For a charged qubit, "
            'aim at the fidelity, or set kind = "qubit".'
        )
    return {
        "goal": setup.aim.text,
        "goal_value": value,
        **{name: getattr(final, name) for name in CURVES},
        "error_estimate": ours.error,
        "cost": final.cost,
        "duration": setup.duration,
        "ergotropy_fraction": final.ergotropy / final.energy if has_energy else None,
        "coherent_ergotropy": None if incoherent is None else max(final.ergotropy - incoherent, 0),
        "peak_leakage": None if leakage is None else float(leakage.max()),
        **ours.extras,
    }


def baseline_request(setup: Setup, role: Role = "rival") -> Request:
    return Request(setup, None, "The baseline" if setup.channels else "The simulation", role)


def own_request(setup: Setup, pulse: Pulse | None) -> Request:
    return baseline_request(setup, "own") if pulse is None else pulse_request(setup, pulse)


def pulse_request(setup: Setup, pulse: Pulse) -> Request:
    return Request(setup, pulse, "The simulation", "own")


def sinusoid_request(sinusoid: PlainPulse) -> Request:
    return Request(sinusoid.solution.setup, sinusoid.solution.pulse, "The sinusoid", "rival")


def what_ran(setup: Setup, pulse: Pulse | None) -> str:
    if not setup.channels:
        return "A simulation with no control."
    return "The baseline." if pulse is None else "A replay of the given pulse."


def _explain_lower_bounds(ours: Replay, reference: Replay | None, messages: Messages) -> None:
    for subject, replay in (("The ergotropy", ours), ("The baseline's ergotropy", reference)):
        if replay and (caveat := replay.converged.truncated.kind.caveat):
            messages.warnings.append(f"{subject} {caveat}")
            return
    if ours.extras["ergotropy_is_lower_bound"]:
        messages.notes.append(f"The ergotropy {ours.converged.truncated.kind.lower_bound}")


def _alpha_ergotropy(ours: Replay, reference: Replay | None, gap: float) -> float | None:
    if reference is None or reference.rival.ergotropy <= NEGLIGIBLE * gap:
        return None
    if len({replay.converged.truncated.kind.caveat for replay in (ours, reference)}) > 1:
        return None  # against a mere lower bound, a gain would flatter us
    return (ours.rival.ergotropy / reference.rival.ergotropy - 1) * 100


def _in_the_lab(
    simulator: Simulator, setup: Setup, pulse: Pulse, final: Rival, messages: Messages
) -> LabFrame:
    lab, subject = setup.in_lab_frame(), "The replay in the lab frame"
    converged = converge(simulator, lab, pulse, _LAB_FRAME)
    cutoff_warnings.warn_of_cutoffs(converged, messages, subject)
    evolution = Evolution(simulator, converged.truncated, pulse)
    figures = quick_reading(evolution, hold=False, error=_LAB_FRAME.error).figures
    error = abs(figures["ergotropy"] - final.ergotropy)
    return LabFrame(energy=figures["energy"], ergotropy=figures["ergotropy"], error=error)
