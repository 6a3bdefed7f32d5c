"""The tables of a problem file, one class each. A key is described under its field."""

from typing import Annotated, Any

from ergopulse._network.network import State
from ergopulse._problem.schema import part_kinds
from ergopulse._problem.schema.base_table import Table
from ergopulse._problem.schema.control_kinds import KINDS
from ergopulse._problem.values import fields
from ergopulse._problem.values.fields import check, each_member, number, quantity, whole, word
from ergopulse._problem.values.filter_field import parse_filter
from ergopulse._problem.values.goal_field import goal_figure
from ergopulse._pulses.filters import StepResponse
from ergopulse._pulses.pulse import Pulse
from ergopulse._runtime import limits

FIGURES = ("fidelity", "energy", "ergotropy", "cell_ergotropy", "collective_ergotropy")
REPRESENTATIONS = ("gaussian", "moments", "symmetric", "blocks", "orbits", "full")

Quantity = float | str
Quantities = Quantity | tuple[Quantity, ...]
Pairs = str | tuple[tuple[int, int], ...]
_positive_frequency = quantity("frequency", "positive")
_signed_frequency = quantity("frequency", "any")
_rate = quantity("rate", "not negative")
_span = quantity("time", "positive")
_Rates = Annotated[Quantities | None, check(each_member(_rate), optional=True)]
_Lifetimes = Annotated[Quantities | None, check(each_member(fields.lifetime), optional=True)]
_Strengths = Annotated[Quantities, check(each_member(_signed_frequency))]
_Frequency = Annotated[Quantity | None, check(_positive_frequency, optional=True)]
_Positive = Annotated[float | None, check(number("positive"), optional=True)]
_NotNegative = Annotated[float | None, check(number("not negative"), optional=True)]
_Flag = Annotated[bool, check(fields.flag)]
_Count = Annotated[int, check(whole(1, limits.CELLS))]
_Operator = Annotated[str, check(fields.operator)]
_Over = Annotated[Pairs | None, check(fields.pairs("each", "chain", "ring", "all"), optional=True)]
_Signal = Annotated[
    float | str | Pulse | tuple[Any, ...] | None, check(fields.signal, optional=True)
]


class Members(Table):
    """The keys that all parts share. A number may be a list, with a value for each member."""

    kind: Annotated[str, check(word(*part_kinds.KINDS))] = "qubit"
    """ "qubit", "oscillator", "transmon" or "qudit"."""
    frequency: Annotated[Quantities, check(each_member(_positive_frequency))] = 1.0
    """ω, the first gap."""
    energies: Annotated[tuple[Quantity, ...] | None, check(fields.energies, optional=True)] = None
    """A qudit's levels from the lowest up, in place of `frequency`."""
    anharmonicity: Annotated[
        Quantities | None, check(each_member(_signed_frequency), optional=True)
    ] = None
    """α = ω₁₂ − ω₀₁, for a transmon only."""
    decay: _Rates = None
    """γ, the rate of loss to the member's own bath."""
    t1: _Lifetimes = None
    """The relaxation time, in place of `decay`. It may be inf."""
    n_bath: Annotated[
        float | tuple[float, ...] | None, check(each_member(number("not negative")), optional=True)
    ] = None
    """n, the bath's mean occupation."""
    temperature: Annotated[
        Quantities | None,
        check(each_member(quantity("temperature", "not negative")), optional=True),
    ] = None
    """The bath's, in place of `n_bath`. A bare number is kT in the units of the frequencies."""
    dephasing: _Rates = None
    """Γ, the rate of the jump b†b."""
    t2: _Lifetimes = None
    """The coherence time, in place of `dephasing`."""
    levels: Annotated[int | None, check(whole(2, limits.LEVELS), optional=True)] = None
    """The Fock cutoff of an oscillator or transmon. By default it is chosen and checked. A
    Gaussian problem needs none, and uses it only in `to_qutip`."""
    start: Annotated[State | tuple[State, ...], check(fields.states)] = State("ground")
    """ "ground", "excited", "thermal" (at the member's own n), {fock = 8}, {coherent = [re, im]},
    {squeezed = r}, or "lowest": the ground state of the battery with its stored terms."""
    picture: Annotated[str, check(word("schroedinger", "interaction"))] = "schroedinger"
    """With "interaction", the part's own energy counts in the figures but is left out of H."""


class Part(Members):
    """One or more members of a kind, called NAME[0] and on.

    >>> Part(count=8, battery=True).kind
    'qubit'
    """

    count: _Count = 1
    """How many members it has."""
    battery: Annotated[bool | tuple[int, ...], check(fields.members)] = False
    """True if it belongs to the battery, or a list of the members that do."""


class Charger(Members):
    """Shorthand for a part called `charger`, with one member.

    >>> Charger(kind="qubit", decay=0.05).frequency
    1.0
    """


class Battery(Members):
    """Shorthand for a part called `battery`, with the term Σ g (A†B + AB†) to the charger."""

    cells: _Count = 1
    """N, the number of members."""
    coupling: _Strengths
    """g, from the charger to each cell."""
    counter_rotating: _Flag = False
    """Keep A†B† + AB in the coupling."""
    links: Annotated[Pairs, check(fields.pairs("none", "chain", "ring", "all"))] = "none"
    """ "none", "chain", "ring", "all", or pairs counted from 0 such as [[0, 1], [2, 3]]."""
    link_coupling: Annotated[Quantity | None, check(_signed_frequency, optional=True)] = None
    """J, in the term J (B_j†B_k + h.c.) on each link. It is required with links."""
    count_links: _Flag = False
    """Count the links in the battery's energy."""


class Term(Table):
    """A term of the Hamiltonian: strength · shape(t) · operator.

    >>> Term(operator="z(spins[j]) * z(spins[k])", over="ring", strength=0.02).stored
    False
    """

    operator: _Operator
    """A Hermitian operator, such as "dag(cavity) * spins + h.c."."""
    strength: _Strengths = 1.0
    """Its factor, or a list with a value for each member or pair of `over`."""
    over: _Over = None
    """Sum over the members j ("each"), or the pairs (j, k) of "chain", "ring", "all" or a list."""
    stored: _Flag = False
    """It counts in the battery's energy, as far as it lies within the battery."""
    shape: _Signal = None
    """A fixed factor in time: a formula in t and tau, a list of equal steps, or a pulse file."""


class Jump(Table):
    """A Lindblad jump, √rate · operator."""

    operator: _Operator
    """Any operator, such as "a + b"."""
    rate: Annotated[Quantities, check(each_member(_rate))] = 1.0
    """Its rate, or a list with a value for each member or pair of `over`."""
    over: _Over = None
    """As for a term, but each member or pair gets a jump of its own."""


class Time(Table):
    """The duration, its grid and ramp, and the hold that follows."""

    duration: Annotated[Quantity, check(fields.duration)]
    """τ. Arithmetic may use g, the coupling of `[battery]` (its root mean square, if unequal)."""
    steps: Annotated[int | None, check(whole(1, limits.STEPS), optional=True)] = None
    """The number of steps of the pulse. By default it is at least 1000, and more if the fastest
    frequency needs it. A guess that is a pulse brings its own."""
    ramp: Annotated[Quantity, check(fields.ramp)] = 0.005
    """The share of τ that the pulse takes to rise, and to fall; 0 to 0.5. Or a time: "5 ns"."""
    hold: Annotated[Quantity, check(fields.duration_or_zero)] = 0.0
    """A time after the pulse, with the controls at rest and the battery disconnected."""
    optimize: Annotated[str, check(word("none", "shortest", "power"))] = "none"
    """ "shortest" or "power" chooses the duration, up to `duration`."""


class Control(Table):
    """One control ε(t): what it acts on, where the search starts, and its limits."""

    strength: _Strengths = 1.0
    """μ, or a list with a value for each member or pair of `over`. A coupling's has no unit."""
    operator: Annotated[str | None, check(fields.operator, optional=True)] = None
    """H gains strength · ε(t) · operator."""
    over: _Over = None
    """The members or pairs to sum `operator` over, as for a term."""
    kind: Annotated[str | None, check(word(*KINDS), optional=True)] = None
    """In place of `operator`: "drive", "squeezing", "coupling" or "detuning". By default it is
    the table's name."""
    on: Annotated[str | None, check(fields.name, optional=True)] = None
    """The part or member that a `kind` acts on. By default it is the charger, or the only part."""
    guess: _Signal = None
    """Where the search starts: κ for κ S(t), a formula in t and tau, a list of equal steps, or
    a pulse file relative to the problem file. By default it is resonant."""
    baseline: _Signal = None
    """The protocol to compare with, in any form that `guess` takes. By default it is the
    paper's sinusoid for a drive, the nominal value for a coupling, and else rest."""
    max_amplitude: _Positive = None
    """|ε| ≤ S(t) times this. It bounds √(I² + Q²) in the rotating frame."""
    range: Annotated[tuple[float, float] | None, check(fields.interval, optional=True)] = None
    """[low, high], in place of `max_amplitude`. The ramp leads from and to the value in it that
    is nearest to zero."""
    bandwidth: _Frequency = None
    """The highest frequency in ε, or in I + iQ."""
    frame: Annotated[str, check(word("lab", "rotating"))] = "lab"
    """With "rotating", the control is I and Q on a carrier."""
    carrier: _Frequency = None
    """The frequency of a drive's carrier. By default it is that of the part it acts on."""
    filter: Annotated[Quantity | StepResponse | None, check(parse_filter, optional=True)] = None
    """The line to the device: the time constant of a one-pole low-pass, or its response to a unit
    step, as a file or {times = [...], values = [...]}. It acts on ε, or on I and Q."""


class Goal(Table):
    """What to aim for, and either the most to spend or the value to reach."""

    maximize: Annotated[str | None, check(goal_figure(*FIGURES), optional=True)] = None
    """ "ergotropy" (the default), "energy", "cell_ergotropy", "collective_ergotropy", or
    "fidelity" (the default if there is a target)."""
    minimize: Annotated[str | None, check(goal_figure("energy"), optional=True)] = None
    """ "energy", to discharge the battery."""
    after_hold: _Flag = False
    """Judge the goal at the end of `time.hold`."""
    target: Annotated[State | None, check(fields.coherent_state, optional=True)] = None
    """{coherent = [re, im]} for each oscillator cell, in the frame of the pulse. Oscillators
    outside the battery are to end empty."""
    budget: Annotated[Quantity | None, check(_span, optional=True)] = None
    """The most that the pulse may cost. Where nothing else limits the search, it is by default
    the baseline's cost."""
    at_least: _Positive = None
    """The value to reach at the least cost, within the budget if there is one."""
    at_most: _Positive = None
    """With `minimize`: the value to get down to at the least cost."""
    within: Annotated[float | None, check(number("positive", most=0.5), optional=True)] = None
    """Take the cheapest pulse that comes within this share of the best, such as 0.001."""


class Method(Table):
    """The optimiser and its settings. The file's `lambda` is `lambda_` in Python."""

    name: Annotated[str, check(word("auto", "krotov", "grape", "exact"))] = "auto"
    """ "auto", "krotov", "grape" or "exact"."""
    lambda_: _Positive = None
    """Krotov's λ. By default it is the battery's frequency, or with units μ²τ/4 in 1/ns."""
    scout_lambda: _Positive = None
    """Krotov: a small λ for a first run, which finds the value that a second run then aims at."""
    penalty: _NotNegative = None
    """Krotov: ν in goal − ν∫ε²/S dt."""
    iterations: Annotated[int | None, check(whole(0, limits.ITERATIONS), optional=True)] = None
    """The most iterations for Krotov, or for one climb of GRAPE; by default 1000. 0 only evaluates
    the guess."""
    tolerance: Annotated[float | None, check(number("not negative", most=1), optional=True)] = None
    """The relative gain in an iteration at which Krotov (1e-13) or GRAPE (1e-8) may stop.
    0 runs every iteration that can still gain."""
    starts: Annotated[int | None, check(whole(1, limits.STARTS), optional=True)] = None
    """How many pulses GRAPE starts from: by default 48, or 16 to 32 for a large system. 1 climbs
    from the guess alone."""
    seed: Annotated[int, check(whole(0, 2**32 - 1))] = 0
    """The seed of GRAPE's random starts."""
    representation: Annotated[str, check(word("auto", *REPRESENTATIONS))] = "auto"
    """ "gaussian", "moments", "symmetric", "blocks", "orbits" or "full", in place of the choice
    that the terms suggest. "full" cuts off nothing but Fock levels."""
    accuracy: Annotated[float | None, check(number("positive", most=0.1), optional=True)] = None
    """The error to aim at where an exact replay would take too long (1e-5), relative above one
    quantum. 1e-8 or less asks for an exact one, however long it takes."""
