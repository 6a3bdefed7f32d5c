"""One problem written in two ways gives every figure alike, within the two error estimates.

ERGOPULSE_CASES=1000 draws so many. A new feature belongs in `drawn`, and a new way in `WAYS`.
"""

import math
import os
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pytest

import ergopulse as ep

CASES = int(os.environ.get("ERGOPULSE_CASES", 0))
OF_THE_END = (
    *("energy", "ergotropy", "cell_ergotropy", "collective_ergotropy", "fidelity", "entropy"),
    *("energy_variance", "incoherent_ergotropy", "coherent_ergotropy", "capacity"),
)
POWERS = ("peak_power", "max_mean_power", "mean_power")
OF_THE_BATTERY = (*OF_THE_END, "max_energy", "max_ergotropy", *POWERS)
FLOWS = ("work_in", "heat_lost", "total_energy_change", "bath_coupling_energy", "fresh_energy")
ALL = (*OF_THE_BATTERY, *FLOWS, "slowest_rate")
# The manual leaves this much round-off out of the estimate.
ROUND_OFF = 1e-8
# A very hot spectator's round-off showed in the heat.
ONCE_WRONG = (617, 681)
CORNERS = np.array([0.2, 1.3, 2.4])


@dataclass(frozen=True)
class Model:
    """A charger c and a battery b of frequency 1, in a unit that is yet to be chosen."""

    kind: str
    cells: int
    detuning: float
    coupling: float
    counter_rotating: bool
    decay: float
    n_bath: float
    leak: float
    dephasing: float
    start: object
    drive: float
    field: float
    bath: dict | None
    duration: float
    hold: float
    repeat: float
    is_fresh: bool


def drawn(random):
    def decades(low, high, chance=1.0):
        return float(10 ** random.uniform(low, high)) if random.random() < chance else 0.0

    kind = str(random.choice(["qubit", "qubit", "oscillator", "spin"]))
    repeat = [1, 1, int(random.integers(2, 5)), math.inf][random.integers(4)]
    bath = None
    if random.random() < 0.5:
        treatments = ["global", "local", *["none"] * (3 if repeat < math.inf else 0)]
        bath = {
            "operator": str(random.choice(["c", "x(c)", "c" if kind == "oscillator" else "n(c)"])),
            "form": str(random.choice(["Ohmic", "Drude", "tent", "mode"])),
            "size": decades(-5, -1.7),
            "temperature": decades(-1.3, 0.3, 0.6),
            "approximation": str(random.choice(treatments)),
        }
    is_exact = bath is not None and bath["approximation"] == "none"
    starts = [{"coherent": [1, 0.5]}, {"squeezed": 0.4}, "ground"]
    if kind != "oscillator":
        starts = ["excited", {"ket": [0.6, "0.8j"]}, "ground"]
    return Model(
        kind=kind,
        cells=1 if is_exact or kind == "spin" else int(random.integers(1, 4)),
        detuning=decades(-7, -0.5, 0.5),
        coupling=decades(-3, -0.7),
        counter_rotating=random.random() < 0.25,
        decay=decades(-6, 0, 1.0 if repeat == math.inf else 0.6),
        n_bath=decades(-3, 2 if kind == "oscillator" else 0.5, 0.5),
        leak=decades(-7, -1, 1.0 if repeat == math.inf else 0.3),
        dephasing=0.0 if kind == "oscillator" else decades(-6, -1, 0.3),
        start=starts[random.integers(3)],
        drive=decades(-3, -0.3, 0.6),
        field=decades(-3, -0.3, 0.4),
        bath=bath,
        duration=decades(-1, 1.2 if is_exact else 2.3),
        hold=decades(-1, 1, 0.25),
        repeat=repeat,
        is_fresh=repeat > 1 and random.random() < 0.4,
    )


def spectrum(form, size, unit):
    w = f"(w/{unit!r})"
    shape = {
        "Ohmic": f"{w}*exp(-{w}/2)",
        "Drude": f"{w}/({w}^2 + 0.5)",
        "tent": f"(1.1 - abs({w} - 1.3))*step(1.1 - abs({w} - 1.3))",
        "mode": f"0.1*{w}/(({w}^2 - 1.2)^2 + 0.04*{w}^2)",
    }
    return f"{size * unit!r}*{shape[form]}"


def written(model, unit=1.0):
    """The plain way: in the lab's frame, with the drive as two shaped terms."""
    is_gaussian = model.kind == "oscillator"
    charger = {
        "kind": "oscillator" if is_gaussian else "qubit",
        "frequency": (1 + model.detuning) * unit,
        "start": model.start,
        "fresh": model.is_fresh,
    }
    if model.decay:
        charger |= {"decay": model.decay * unit, "n_bath": model.n_bath}
    battery = {"kind": model.kind, "frequency": unit, "count": model.cells, "battery": True}
    battery |= {"decay": model.leak * unit, "dephasing": model.dephasing * unit}
    if model.kind == "spin":
        battery["spin"] = 1
    exchange = "(c + dag(c)) * (b + dag(b))" if model.counter_rotating else "dag(c) * b + h.c."
    terms = {"link": {"operator": exchange, "strength": model.coupling * unit}}
    drives = {"cos": "c + h.c.", "sin": "1j*c + h.c."} if model.drive else {}
    for name, operator in drives.items():
        terms[name] = {"operator": operator, "strength": model.drive * unit}
        terms[name]["shape"] = f"{name}({unit!r}*t)"
    if model.field:
        terms["field"] = {"operator": "n(c)", "strength": model.field * unit, "shape": [1, -1]}
    baths = {}
    if bath := model.bath:
        baths["line"] = {
            "operator": bath["operator"],
            "spectrum": spectrum(bath["form"], bath["size"], unit),
            "temperature": bath["temperature"] * unit,
            "approximation": bath["approximation"],
        }
    time = {"duration": model.duration / unit, "hold": model.hold / unit, "ramp": 0}
    return ep.Problem(
        parts={"c": charger, "b": battery},
        terms=terms,
        baths=baths,
        time=time | {"repeat": model.repeat},
        method={"accuracy": 1e-4},
    )


class Pair(NamedTuple):
    """The `other` way to write a `model`, the figures that it shares, and its unit of frequency."""

    model: Model
    other: ep.Problem
    names: tuple[str, ...] = ALL
    pulse: np.ndarray | None = None
    unit: float = 1.0
    # The other's stages that end with the pulse, and with the hold.
    stages: tuple[str, ...] = ()


def without(model, *treatments):
    has_one = model.bath is not None and model.bath["approximation"] in treatments
    return replace(model, bath=None) if has_one else model


def in_another_unit(model, random):
    unit = float(10 ** random.uniform(-9, 9))
    return Pair(model, written(model, unit), unit=unit)


def with_a_hot_spectator(model, random):
    """It is in equilibrium, and relaxes faster than anything else."""
    is_gaussian = model.kind == "oscillator"
    spectator = {
        "kind": "oscillator" if is_gaussian else "qubit",
        "frequency": random.uniform(0.5, 2),
        "decay": random.uniform(3, 6),
        "n_bath": 10 ** random.uniform(0, 5 if is_gaussian else 0.7),
        "start": "thermal",
    }
    return Pair(model, written(model).replace({"parts.s": spectator}))


def with_the_frequency_in_a_term(model, random):
    model, moved = without(model, "local"), random.uniform(-8, 0.95)
    term = {"operator": "n(c)", "strength": moved}
    changes = {"parts.c.frequency": 1 + model.detuning - moved, "terms.moved": term}
    return Pair(model, written(model).replace(changes))


def with_the_frequency_in_a_control(model, random):
    """A control is switched on and off, which takes work, and it rests in a hold."""
    model, moved = replace(without(model, "local", "global"), hold=0.0), random.uniform(-8, 0.95)
    control = {"operator": "n(c)", "baseline": moved}
    changes = {"parts.c.frequency": 1 + model.detuning - moved, "controls.moved": control}
    return Pair(model, written(model).replace(changes), (*OF_THE_BATTERY, "heat_lost"))


def in_the_rotating_frame(model, _random):
    model = replace(model, counter_rotating=False)
    if model.bath and model.bath["approximation"] == "none":
        bath = model.bath | {"operator": model.bath["operator"].replace("x(c)", "c")}
        model = replace(model, bath=bath, repeat=1, is_fresh=False)
    control = {"on": "c", "frame": "rotating", "carrier": 1, "baseline": 0}
    other = written(replace(model, drive=0.0)).replace({"controls.drive": control})
    return Pair(model, other, pulse=np.array([[-2 * model.drive, 0.0]]))


def in_the_interaction_picture(model, _random):
    """A pass of whole periods begins with the two pictures in phase."""
    model = replace(model, counter_rotating=False, bath=None, detuning=0.0)
    if model.repeat > 1:
        duration = 2 * math.pi * math.ceil((model.duration + model.hold) / (2 * math.pi))
        model = replace(model, duration=duration - model.hold)
    changes = {"parts.c.picture": "interaction", "parts.b.picture": "interaction"}
    if model.drive:
        changes["terms.drive"] = {"operator": "c + h.c.", "strength": model.drive, "shape": 1}
    return Pair(model, written(replace(model, drive=0.0)).replace(changes), OF_THE_BATTERY)


def unrolled(model, random):
    passes = int(random.integers(2, 5))
    model = replace(model, repeat=passes, hold=0.0, is_fresh=False, duration=model.duration / 2)
    other = written(replace(model, repeat=1, duration=passes * model.duration))
    changes = {"terms.field.shape": [1, -1] * passes} if model.field else {}
    for name in ("cos", "sin") if model.drive else ():
        changes[f"terms.{name}.shape"] = f"{name}(t % {model.duration!r})"
    return Pair(model, other.replace(changes), OF_THE_END)


def with_tables_for_formulas(model, _random):
    """The spectrum becomes a table, and the field's table a formula."""
    model, changes = replace(model, field=model.field or 0.1), {}
    if model.bath:
        model = replace(model, bath=model.bath | {"form": "tent"})
        rates = model.bath["size"] * np.array([0, 1.1, 0])
        changes["baths.line.spectrum"] = np.column_stack([CORNERS, rates])
    changes["terms.field.shape"] = "1 - 2*step(t - tau/2)"
    return Pair(model, written(model).replace(changes))


def in_two_stages(model, random):
    """The exchange is written once for each, so switching it counts as work."""
    model, first = replace(model, hold=0.0), random.uniform(0.05, 0.95) * model.duration
    link = written(model).terms["link"].to_dict()
    changes = {
        "time.duration": None,
        "stages": {"first": {"duration": first}, "second": {"duration": model.duration - first}},
        "terms.link.during": "first",
        "terms.again": link | {"during": "second"},
    }
    return Pair(model, written(model).replace(changes), (*OF_THE_BATTERY, "heat_lost"))


def with_a_stage_for_the_hold(model, _random):
    """The other terms end with the first stage, and tau is then the end of both."""
    model = replace(model, hold=model.hold or model.duration)
    stages = {"charge": {"duration": model.duration}, "store": {"duration": model.hold}}
    changes = {f"terms.{name}.during": "charge" for name in written(model).terms}
    changes |= {"time.duration": None, "time.hold": None, "stages": stages}
    return Pair(model, written(model).replace(changes), (), stages=("charge", "store"))


WAYS = (
    in_another_unit,
    with_a_hot_spectator,
    with_the_frequency_in_a_term,
    with_the_frequency_in_a_control,
    in_the_rotating_frame,
    in_the_interaction_picture,
    unrolled,
    with_tables_for_formulas,
)
# These come after the others, so that the cases that were once wrong keep their seeds.
STAGED = in_two_stages, with_a_stage_for_the_hold


def disagreements(first, second, pair):
    """The figures that differ by more than the manual's table of errors allows."""
    allowed, found = first.error_estimate + second.error_estimate + ROUND_OFF, {}
    size = max(float(first.curves["energy"].max()), 1.0)
    rate = max(1 / pair.model.duration, pair.model.coupling, np.abs(first.curves["power"]).max())
    figures = [(name, first.summary[name], second.summary[name]) for name in pair.names]
    if pair.stages:
        ends = zip((first.summary, first.after_hold), pair.stages, strict=True)
        figures += [
            (k, ours[k], second.stages[stage][k]) for ours, stage in ends for k in OF_THE_END[:2]
        ]
    elif pair.model.hold:
        figures += [(k, first.after_hold[k], second.after_hold[k]) for k in ("energy", "ergotropy")]
    for name, ours, theirs in figures:
        if ours is None or theirs is None:
            is_equal = ours is theirs
        elif name == "slowest_rate":
            is_equal = theirs / pair.unit == pytest.approx(ours, rel=1e-3)
        elif name in POWERS:
            is_equal = abs(theirs / pair.unit - ours) <= allowed * rate
        elif name == "energy_variance":
            is_equal = abs(theirs - ours) <= allowed * max(ours, 1)
        else:
            is_equal = abs(theirs - ours) <= allowed + ROUND_OFF * max(size, abs(ours))
        if not is_equal:
            found[name] = ours, theirs, allowed
    return found


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ergopulse.AccuracyWarning")
@pytest.mark.parametrize("seed", range(CASES) or [*range(4 * len(WAYS)), *ONCE_WRONG])
def test_two_ways(seed):
    random = np.random.default_rng(seed)
    require_agreement(WAYS[seed % len(WAYS)](drawn(random), random))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ergopulse.AccuracyWarning")
@pytest.mark.parametrize("seed", range(CASES or 4 * len(STAGED)))
def test_with_stages_or_without(seed):
    random = np.random.default_rng(seed)
    require_agreement(STAGED[seed % len(STAGED)](drawn(random), random))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ergopulse.AccuracyWarning")
@pytest.mark.parametrize("seed", range(CASES or 6))
def test_a_kick_is_a_short_strong_pulse(seed):
    """The pulse differs by what else happens within its width."""
    random = np.random.default_rng(seed)
    model = replace(without(drawn(random), "none"), repeat=1, is_fresh=False)
    model = replace(without(model, "global"), field=0.0)  # its jumps would follow the pulse
    angle, first = random.uniform(0.2, 2), random.uniform(0.1, 0.9) * model.duration
    lengths = {"before": first, "kick": (width := 3e-7), "after": model.duration - first - width}
    pulse = {"operator": "x(b)", "strength": angle / width, "during": "kick"}
    stages = {name: {"duration": length} for name, length in lengths.items()}
    kick = {"unitary": f"{angle!r} * x(b)", "at": first + width / 2}
    kicked = ep.simulate(written(model).replace({"events.kick": kick}))
    pulsed = ep.simulate(
        written(model).replace({"time.duration": None, "stages": stages, "terms.kick": pulse})
    )
    # A jump on the battery turns a share of so strong a term into heat, however short it is.
    flows = () if model.leak or model.dephasing else ("work_in", "heat_lost")
    for name in ("energy", "ergotropy", "total_energy_change", *flows):
        assert kicked.summary[name] == pytest.approx(pulsed.summary[name], rel=2e-5, abs=2e-5)


def require_agreement(pair):
    try:
        first = ep.simulate(written(pair.model))
    except ep.RunError as error:
        assert "time.repeat" in str(error)
        with pytest.raises(ep.RunError, match=r"time\.repeat"):
            ep.simulate(pair.other, pair.pulse)
        return
    second = ep.simulate(pair.other, pair.pulse)
    if first.error_estimate is None or second.error_estimate is None:
        assert first.warnings or second.warnings
        pytest.skip("a run warns that its error is unknown")
    assert disagreements(first, second, pair) == {}, pair.model


def test_the_comparison_sees_a_small_difference():
    model = replace(drawn(np.random.default_rng(0)), bath=None, repeat=1, is_fresh=False)
    model = replace(model, kind="qubit", start="excited", coupling=0.1, duration=5.0)
    pair = Pair(model, written(replace(model, coupling=0.100001)))
    assert "energy" in disagreements(ep.simulate(written(model)), ep.simulate(pair.other), pair)
