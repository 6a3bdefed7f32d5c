"""Each row of the manual's table of refusals is met by some problem."""

import re

import numpy as np
import pytest

import ergopulse as ep
from ergopulse._runtime.unsupported import Unsupported

BASE = ep.Problem(
    charger={"decay": 0.1},
    battery={"coupling": 0.2},
    controls={"drive": {"strength": 0.5}},
    time={"duration": 3, "steps": 40},
)
FREE = {"parameters.a": {"range": [1, 2]}}
FREE_DURATION = FREE | {"time.duration": "a"}
BATH = {"baths.b": {"operator": "charger", "spectrum": "0.01*w*exp(-w)"}}
ROTATING = {"controls.drive.frame": "rotating"}
FILTER = {"controls.drive.filter": 0.2}
TWICE, ENDLESS = {"time.repeat": 2}, {"time.repeat": "inf"}
PUMP = {"controls.pump.jump": "dag(battery)"}
SHAPED = FREE | {"controls.drive.shape": "a*cos(t)"}
STAGES = {"time": None, "stages": {"first": {"duration": 1}, "second": {"duration": 2}}}
KICK = {"events.e": {"unitary": "x(battery)", "at": 1}}
UNSEEN = {"jumps.j": {"operator": "battery", "postselect": True}}
CHANGES = {
    "TIMING_OF_A_PROTOCOL": STAGES | {"time.optimize": "power"},
    "RANGE_IN_A_STAGE": STAGES | {"controls.drive.during": "first", "controls.drive.range": [1, 2]},
    "BAND_ACROSS_STAGES": STAGES | {"controls.drive.bandwidth": 9},
    "FREE_PLACE_IN_A_STAGE": FREE
    | STAGES
    | {"stages.first.duration": "a", "terms.t": {"operator": "x(battery)", "shape": [1, 2]}},
    "FREE_KEY": FREE | BATH | {"baths.b.temperature": "a"},
    "FREE_JUMP": FREE | {"battery.coupling": "step(a - 1.5)"},
    "FREE_START": FREE | {"charger.start": {"ket": [1, "a"]}},
    "FREE_FORM_OF_A_JUMP": FREE | {"jumps.j": {"operator": "battery + a*charger", "shape": "t"}},
    "FREE_MEMBERS": FREE | {"battery.cells": 2, "battery.frequency": [1.5, "a + abs(a - 1.5)"]},
    "FREE_CONTROL": FREE
    | {"controls.drive.operator": "x(charger) + (abs(a - 1.5) + a - 1.5)*x(charger)*x(battery)"},
    "FREE_OFFSET": FREE
    | ROTATING
    | {"controls.other": {"operator": "x(battery)", "frame": "rotating", "carrier": "a"}},
    "FREE_EIGENSTATES": FREE
    | BATH
    | {"baths.b.approximation": "global", "battery.coupling": "a/9"},
    "FREE_DURATION_OF_A_BATH": FREE_DURATION | BATH,
    "FREE_DURATION_OF_A_FILTER": FREE_DURATION | FILTER,
    "FREE_DURATION_OF_A_RAMP": {
        "parameters.a": {"range": ["10 ns", "20 ns"]},
        "charger": {"frequency": "1 GHz"},
        "battery": {"frequency": "1 GHz", "coupling": "10 MHz"},
        "controls.drive.strength": "20 MHz",
        "time": {"duration": "a", "ramp": "1 ns"},
    },
    "FREE_TURN": FREE_DURATION | ROTATING | TWICE,
    "DESIGN_BY_A_METHOD": SHAPED | {"method.name": "krotov"},
    "DESIGN_OF_A_DURATION": SHAPED | {"time.optimize": "power"},
    "SHAPE_AND_STEPS": SHAPED | {"controls.drive.guess": 1},
    "KROTOV": FILTER | {"method.name": "krotov"},
    "EXACT": {"method.name": "exact"},
    "BATH_AT_REST": BATH | {"charger.picture": "interaction", "battery.picture": "interaction"},
    "LAB_TERM_IN_A_FRAME": ROTATING | BATH | {"baths.b.operator": "x(charger)"},
    "ENDLESS_AND_CLOSED": ENDLESS | {"charger.decay": None},
    "ENDLESS_MEMORY": ENDLESS | BATH,
    "REPEATED_MEMORY_IN_A_FRAME": TWICE | BATH | ROTATING | {"baths.b.operator": "x(charger)"},
    "RESET_AND_JOINT": TWICE
    | {"charger.fresh": True, "start": {"parts": ["charger", "battery"], "state": "lowest"}},
    "REPEATED_FILTER": TWICE | FILTER,
    "REPEATED_TIMING": TWICE | {"time.optimize": "power"},
    "REPEATED_RUNNING_GOAL": TWICE | {"goal.maximize": "ergotropy - work_in"},
    "RATE_IN_A_BAND": PUMP | {"controls.pump.bandwidth": 9},
    "RATE_THROUGH_A_FILTER": PUMP | {"controls.pump.filter": "ringing.csv"},
    "RATE_WITH_A_SHAPE": PUMP | {"controls.pump.shape": "t"},
    "NEGATIVE_RATE": TWICE
    | {"jumps.j": {"operator": "battery", "shape": "cos(t)", "allow_negative": True}},
    "MEASURE_OF_A_MODEL": {
        "charger": None,
        "battery": None,
        "controls": None,
        "model": ep.Model(
            drift=np.diag([0, 1]),
            controls={"u": np.ones((2, 2))},
            start=[1, 0],
            battery=0,
            battery_hamiltonian=np.diag([0, 1]),
        ),
        "time.duration": 1,
        "goal.maximize": "purity",
    },
    "REPEATED_WORK": TWICE | {"observables.w": "work_moment(2)"},
    "GOAL_AT_ANOTHER_TIME": {"goal.maximize": "max(energy)"},
    "GOAL_WITH_A_MEAN_IN_TIME": {"goal.maximize": "mean(t * energy)"},
    "FREE_QUANTUM_IN_A_MEAN": FREE | {"battery.frequency": "a", "goal.maximize": "mean(energy^2)"},
    "CUMULANTS": TWICE | {"method.representation": "cumulants"},
    "QUTIP_REPEAT": TWICE,
    "QUTIP_BATH": BATH,
    "QUTIP_EVENTS": KICK,
    "ENDLESS_EVENTS": ENDLESS | KICK,
    "RUNNING_GOAL_WITH_EVENTS": KICK | {"goal.maximize": "efficiency"},
    "POSTSELECTION": TWICE | UNSEEN,
    "POSTSELECTION_IN_A_BATH": BATH | UNSEEN,
    "CONTINUOUS_OUTCOMES": {
        "charger.kind": "oscillator",
        "events.e": {"measure": "x(charger)", "at": 1},
    },
}


@pytest.mark.parametrize("name", [refusal.name for refusal in Unsupported])
def test_a_refusal(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ringing.csv").write_text("time,response\n0,0\n0.1,1.2\n0.2,1\n")
    pattern = ".+".join(map(re.escape, re.split(r"\{\w+\}", Unsupported[name].template)))
    with pytest.raises(ep.InputError, match=pattern):
        (ep.to_qutip if name.startswith("QUTIP") else ep.optimize)(BASE.replace(CHANGES[name]))
