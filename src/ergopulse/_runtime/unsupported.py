"""The pairs of features that are refused. The manual's table of them is made from this one."""

from enum import Enum

_NOT_FREE = "{name} cannot be free, as it changes "


class Unsupported(Enum):
    """Each has the pair in the manual's words, and the message with the places for its names."""

    FREE_KEY = (
        "a free parameter in a count, the steps, a limit or a bath",
        "cannot use the free parameter {name}, as {reason}; sweep it",
    )
    FREE_JUMP = (
        "a free parameter in `step(...)` or the like",
        "{name} moves a jump, which cannot be differentiated; use tanh",
    )
    FREE_START = "a free parameter behind the start", _NOT_FREE + "the start"
    FREE_FORM_OF_A_JUMP = (
        "a free parameter in the operator of a jump",
        _NOT_FREE + "the form of a jump; make its rate free",
    )
    FREE_MEMBERS = (
        "a free parameter that makes members alike for some values only",
        _NOT_FREE + "which members are alike",
    )
    FREE_CONTROL = "a free parameter in a control's form", _NOT_FREE + "the kind of a control"
    FREE_OFFSET = (
        "a free parameter behind a second carrier",
        _NOT_FREE + "a carrier's offset from the frame",
    )
    FREE_EIGENSTATES = (
        "a free parameter in the energies behind a global or local bath",
        _NOT_FREE + "the eigenstates between which a bath's jumps act; make its approximation "
        '"none"',
    )
    FREE_DURATION_OF_A_BATH = (
        "a free duration with an exact bath",
        _NOT_FREE + "the time for which a bath is fitted",
    )
    FREE_DURATION_OF_A_FILTER = (
        "a free duration with a `filter`, a `bandwidth` or a second carrier",
        _NOT_FREE + "the duration, which a filter, a bandwidth or a second carrier needs fixed",
    )
    FREE_DURATION_OF_A_RAMP = (
        "a free duration with a ramp that is a time",
        _NOT_FREE + "the ramp's share of the duration; give time.ramp as a share",
    )
    FREE_PLACE_IN_A_STAGE = (
        "a free parameter that moves an event, or a step of a shape, within its stage",
        _NOT_FREE + "where in its stage an event or a step of a shape lies; put that at the end "
        "of a stage, and make the stage's duration free",
    )
    FREE_TURN = (
        "a free duration or carrier with a repeat in the rotating frame",
        _NOT_FREE + "the turn of the rotating frame in a pass",
    )
    DESIGN_BY_A_METHOD = (
        "`krotov` or `exact` with a free parameter, a shape or a goal formula",
        "'{method}' takes free steps and one figure, and not {cause}; use 'grape'",
    )
    DESIGN_OF_A_DURATION = (
        '`time.optimize` with a free parameter or a shape, and `"power"` with a goal formula',
        "does not go with {cause}: make time.duration a free parameter, and aim for "
        '"mean_power" or "ergotropy/tau"',
    )
    SHAPE_AND_STEPS = (
        "a control's `shape` with its `guess` or `bandwidth`",
        "applies to free steps, but {control}.shape is the whole pulse",
    )
    KROTOV = (
        "`krotov` with a `bandwidth`, a `filter`, a second carrier, a repeat, `within`, or a "
        "control's `jump` that has no range",
        "'krotov' cannot {task}; use 'grape'",
    )
    EXACT = (
        "`exact` with anything but linear drives on Gaussian oscillators, or with limits on the "
        "amplitude, a repeat, an exact bath or an ensemble",
        "'exact' needs {conditions}; use 'grape'",
    )
    BATH_AT_REST = (
        'a bath with `picture = "interaction"`',
        "needs the energies that the interaction picture of {part} leaves out",
    )
    LAB_TERM_IN_A_FRAME = (
        "a term, a measure such as `magic`, or an exact bath on `x(a)`, that does not rotate with "
        '`frame = "rotating"`',
        "changes the number of excitations or reads their phases, so it exists in the lab frame "
        "only; take "
        'frame = "rotating" off controls.{name}',
    )
    ENDLESS_AND_CLOSED = (
        "`repeat = inf` with a closed system",
        "a closed system never settles; add a loss or a fresh part, or give a number of passes",
    )
    ENDLESS_MEMORY = (
        "`repeat = inf` with an exact bath",
        "inf does not go with an exact bath, whose memory is fitted for a finite time; give a "
        'number of passes, or approximation = "global"',
    )
    REPEATED_MEMORY_IN_A_FRAME = (
        "a repeat with an exact bath in the rotating frame",
        'with an exact bath, it does not go with frame = "rotating" on {name}',
    )
    RESET_AND_JOINT = (
        "a start that joins a `fresh` or `reset` member to one that is not",
        "{name} is replaced, so it needs a start of its own, and cannot share one with {other}",
    )
    CONTINUOUS_OUTCOMES = (
        "`measure` of an oscillator's quadrature, or the like",
        "changes the quanta of an oscillator, so its outcomes may be continuous; measure a "
        "function of n(...) or level(...), or couple a qubit to it and measure that",
    )
    ENDLESS_EVENTS = (
        "`repeat = inf` with events; `fresh` parts work",
        "inf does not go with [events]; give a number of passes, which may be a billion",
    )
    POSTSELECTION = (
        "`keep` or `postselect` with a repeat, `allow_negative` or a measurement of work",
        "keeps only some runs, which does not go with {other}",
    )
    POSTSELECTION_IN_A_BATH = (
        "`postselect` with `[baths]`",
        "does not go with [baths], whose transitions need a Hermitian H; write them as jumps",
    )
    RUNNING_GOAL_WITH_EVENTS = (
        "`work_in`, `efficiency` or `mean` in a goal, with events or `postselect`",
        "work_in, efficiency and mean(...) cannot be goals with events or post-selection; they "
        "are reported, and cost or a parameter may take their place",
    )
    REPEATED_FILTER = (
        "a repeat with a `filter`; a `bandwidth` works",
        "does not go with controls.{name}.filter, whose tail would reach into the next pass",
    )
    REPEATED_TIMING = (
        "a repeat with `time.optimize`",
        "does not go with time.optimize; make time.duration a free parameter",
    )
    REPEATED_RUNNING_GOAL = (
        "a repeat with a goal that reads the whole pulse",
        "does not go with work_in, efficiency, mean_power or mean(...) in the goal; they are "
        "reported, and cost may take their place",
    )
    TIMING_OF_A_PROTOCOL = (
        "`time.optimize` with stages or events",
        "does not go with stages or events; make a duration a free parameter",
    )
    RANGE_IN_A_STAGE = (
        "a `range` that leaves out zero with `during`",
        "leaves out zero, which the control is outside its stages; move the offset into a term",
    )
    BAND_ACROSS_STAGES = (
        "a `bandwidth` on a control that acts in two stages in a row",
        "needs even steps, so the control cannot act in two stages in a row; give it `during`",
    )
    RATE_IN_A_BAND = (
        "a control's `jump` with a `bandwidth`",
        "would make a rate swing below zero; use a filter",
    )
    RATE_THROUGH_A_FILTER = (
        "a control's `jump` with a filter that rings",
        "its step response falls somewhere, which could make the rate negative",
    )
    RATE_WITH_A_SHAPE = (
        "a control's `jump` with its `shape`",
        "a rate with a shape is a jump: write jumps.NAME.shape",
    )
    NEGATIVE_RATE = (
        "`allow_negative` with a repeat or an exact bath",
        "does not go with a repeat or an exact bath, where positivity cannot be checked",
    )
    MEASURE_OF_A_MODEL = (
        "a measure or a subsystem of a `model`",
        "{name} needs the members of [parts], and a model has only matrices",
    )
    REPEATED_WORK = (
        "a repeat with `work_moment` or `work_distribution`",
        "does not go with a measurement of the energy at the start; write the passes as one pulse",
    )
    GOAL_AT_ANOTHER_TIME = (
        "`max`, `min`, `time_of_max`, `time_to` or `at` in a goal",
        "{name} cannot be a goal; aim for the final value, with a free parameter as time.duration",
    )
    GOAL_WITH_A_MEAN_IN_TIME = (
        "`t`, `tau` or a reduction within a goal's `mean`",
        "in a goal, mean takes a formula of the state alone",
    )
    FREE_QUANTUM_IN_A_MEAN = (
        "a free frequency of the cells with a goal's `mean` of a formula in energies",
        "the cells' frequency is free, so mean takes one energy at a time, as in mean(ergotropy)",
    )
    QUTIP_REPEAT = (
        "`to_qutip` with a repeat",
        "to_qutip gives one pass; set it to 1, and repeat that in QuTiP",
    )
    CUMULANTS = (
        "cumulants with [some features](../cumulants.md#limits)",
        "cumulants do not go with {feature}",
    )
    QUTIP_EVENTS = (
        "`to_qutip` with events or `postselect`",
        "to_qutip gives one master equation, which has no events and keeps all runs",
    )
    QUTIP_BATH = (
        "`to_qutip` with an exact bath on an operator that is not Hermitian",
        "QuTiP's bosonic baths need a Hermitian one",
    )

    def __init__(self, pair: str, template: str) -> None:
        self.pair, self.template = pair, template

    def message(self, **names: object) -> str:
        return self.template.format(**names)
