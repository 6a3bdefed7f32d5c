"""Everything that is reported about a pulse, whoever made it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ergopulse._goals.figures import statistics
from ergopulse._problem.problem import Problem, members
from ergopulse._problem.setup import Channel, Device, Setup
from ergopulse._problem.tables import FIGURES
from ergopulse._propagation.propagator import Propagator
from ergopulse._pulse import Pulse
from ergopulse._record import FORMAT_VERSION, Columns, Record
from ergopulse._representations.choosing import Representation, represent
from ergopulse._run.balance import energy_balance, peak_power
from ergopulse._run.baseline import baseline, baseline_cost
from ergopulse._run.carriers import in_lab_frame
from ergopulse._run.remarks import Remarks
from ergopulse._run.tracing import final_figures, trace
from ergopulse._run.truncation import describe, settle

# A ratio to a figure smaller than this would be round-off.
_NEGLIGIBLE = 1e-9
_LAB_FRAME_TOLERANCE = 1e-6


def assess(
    problem: Problem,
    setup: Setup,
    pulse: Pulse | None,
    remarks: Remarks,
    *,
    lab_frame: bool = False,
) -> Record:
    """The record of a pulse, or of the baseline if there is none."""
    plain = baseline(setup)
    plain_space = represent(plain.cutoff.setup)
    plain_curves, state = trace(
        plain_space, plain.steps or plain.pulse, every=2 * bool(plain.steps)
    )
    if setup.target is not None and plain.cutoff.setup.carrier != setup.carrier:
        del plain_curves["fidelity"]  # the target's phase means something else in that frame
    cutoff_entry = describe(plain.cutoff, remarks, "The baseline")
    if pulse is None:
        cutoff, representation, curves = plain.cutoff, plain_space, plain_curves
        played, cost = plain.steps or plain.pulse, baseline_cost(setup)
    else:
        cutoff = settle(setup, pulse)
        cutoff_entry = describe(cutoff, remarks, "The simulation")
        representation = represent(cutoff.setup)
        curves, state = trace(representation, pulse)
        played, cost = pulse, pulse.cost

    final, reference = _last(curves), {**_last(plain_curves), "cost": baseline_cost(setup)}
    extras = statistics(representation, state)
    incoherent = extras["incoherent_ergotropy"]
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "status": "simulated",
        "message": "The baseline." if pulse is None else "A replay of the given pulse.",
        "is_baseline": pulse is None,
        "goal": setup.figure,
        **{name: final.get(name) for name in (*FIGURES[1:], "fidelity")},
        "cost": cost,
        "duration": played.duration,
        "baseline": reference,
        "alpha_ergotropy": _per_cent_above(final["ergotropy"], reference["ergotropy"]),
        "alpha_cost": (reference["cost"] / cost - 1) * 100 if cost and reference["cost"] else None,
        "ergotropy_fraction": _ratio(final["ergotropy"], final["energy"]),
        **extras,
        "coherent_ergotropy": None
        if incoherent is None
        else max(final["ergotropy"] - incoherent, 0),
        "mean_power": float(curves["energy"][-1] - curves["energy"][0]) / played.duration,
        # Between their edges, Magnus steps are too rough a picture of a smooth drive.
        **_flows(representation, cutoff.setup, None if played is plain.steps else played),
        "leakage": final.get("leakage"),
        "peak_leakage": float(curves["leakage"].max()) if "leakage" in curves else None,
        "cutoff": cutoff_entry,
        "after_hold": None,
        "robust": _ensemble(problem, setup, pulse, remarks) if pulse and problem.robust else None,
        "lab_frame": _lab_replay(setup, pulse, final) if lab_frame and pulse else None,
        **dict.fromkeys(("sinusoid", "bound", "budget", "method", "lambda", "seed")),
        "proven_optimal": False,
        "iterations": 0,
        "representation": representation.name,
        "dimension": representation.system.size,
        "steps": len((pulse or plain.pulse).values),
        "time_unit": "ns" if setup.has_units else None,
    }
    if extras["ergotropy_is_lower_bound"]:
        remarks.notes.append(
            "The ergotropy allows Gaussian unitaries only. For this mixed state of several modes "
            "it is a lower bound on what any unitary could draw."
        )
    if setup.hold:
        held = _hold(replace(cutoff.setup, physics=setup.physics), played, remarks)
        summary["after_hold"] = {k: v for k, v in _last(held).items() if k != "fidelity"}
        curves = {name: np.append(values, held[name]) for name, values in curves.items()}
    summary |= remarks.as_summary()
    return Record(problem, pulse or plain.pulse, summary, curves, plain_curves, {})


def _last(curves: Columns) -> dict[str, float]:
    return {name: float(values[-1]) for name, values in curves.items() if name != "time"}


def _ratio(value: float, reference: float) -> float | None:
    return value / reference if reference > _NEGLIGIBLE else None


def _per_cent_above(value: float, reference: float) -> float | None:
    ratio = _ratio(value, reference)
    return None if ratio is None else (ratio - 1) * 100


def _flows(
    representation: Representation, setup: Setup, pulse: Pulse | None
) -> dict[str, float | None]:
    if pulse is None:
        return dict.fromkeys(("peak_power", "work_in", "heat_lost", "total_energy_change"))
    quantum = setup.physics.quantum if isinstance(setup.physics, Device) else 1.0
    balance = energy_balance(representation, pulse, setup.carrier)
    return {
        "peak_power": peak_power(representation, pulse),
        **{name: value / quantum for name, value in balance.items()},
    }


def _hold(setup: Setup, pulse: Pulse, remarks: Remarks) -> Columns:
    """The figures after the pulse, with every control off and the charger disconnected."""
    values = pulse.values
    if isinstance(setup.physics, Device) and not setup.channel("coupling"):
        setup = replace(setup, channels=(*setup.channels, Channel("coupling", 1.0)))
        values = np.column_stack([values, np.ones(len(values))])
    idle = Pulse([0, setup.hold], np.zeros((1, values.shape[1])), setup.columns)
    # A warm bath goes on filling the levels, so the hold needs a cutoff of its own.
    whole = np.append(pulse.edges, pulse.duration + setup.hold), np.vstack([values, idle.values])
    during = settle(setup, Pulse(pulse.edges, values, setup.columns)).setup
    cutoff = settle(setup, Pulse(*whole, setup.columns), lowest=during)
    describe(cutoff, remarks, "The hold")
    representation = represent(cutoff.setup)
    charged = Propagator(representation.system, pulse.edges).final_state(values)
    curves, _ = trace(representation, idle, start=charged)
    curves["time"] = curves["time"] + pulse.duration
    return {name: column[1:] for name, column in curves.items()}


def _ensemble(problem: Problem, setup: Setup, pulse: Pulse, remarks: Remarks) -> dict[str, Any]:
    rows: list[dict[str, Any]] = []
    for changes, member in members(problem, setup):
        cutoff = settle(member, pulse)
        describe(cutoff, remarks, "A member of the ensemble")
        value = final_figures(represent(cutoff.setup), pulse).get(setup.figure, np.nan)
        rows.append({"at": changes, "value": value})
    worst = min(rows, key=lambda row: row["value"])
    mean = float(np.mean([row["value"] for row in rows]))
    return {"mean": mean, "worst": worst["value"], "worst_at": worst["at"], "members": rows}


def _lab_replay(setup: Setup, pulse: Pulse, final: dict[str, float]) -> dict[str, float]:
    cutoff, steps = in_lab_frame(setup, pulse, setup.carrier, _LAB_FRAME_TOLERANCE, rwa=False)
    figures = final_figures(represent(cutoff.setup), steps)
    error = abs(figures["ergotropy"] - final["ergotropy"])
    return {"energy": figures["energy"], "ergotropy": figures["ergotropy"], "error": error}
