"""The tables of a problem file, one class each.

The string under a field is the one description of that key: `help` and docs/reference show it.
"""

from typing import Annotated, Any, ClassVar, Self

from pydantic import model_validator

from ergopulse._baths.environment import MeasuredSpectrum
from ergopulse._figures import catalogue
from ergopulse._network.network import State
from ergopulse._problem.schema import part_kinds
from ergopulse._problem.schema.base_table import Table
from ergopulse._problem.schema.control_kinds import KINDS
from ergopulse._problem.values import event_fields, fields, state_field
from ergopulse._problem.values.fields import check, each_member, number, quantity, whole, word
from ergopulse._problem.values.filter_field import parse_filter
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._problem.values.spectrum_field import parse_band, parse_spectrum
from ergopulse._pulses.filters import StepResponse
from ergopulse._pulses.pulse import Pulse
from ergopulse._runtime import limits
from ergopulse._setup.kinds import REPRESENTATIONS

_ALONE = [name for name, figure in catalogue.FIGURES.items() if figure.goal == "alone"]
# A formula's search is set up for the first that it names, and the fidelity needs the most states.
FIGURES = tuple(sorted(_ALONE, key=lambda name: name != "fidelity"))

Quantity = float | str
Quantities = Quantity | tuple[Quantity, ...]
Pairs = str | tuple[tuple[int, int], ...]
_positive_frequency = quantity("frequency", "positive")
_signed_frequency = quantity("frequency", "any")
_level_spacing = quantity("frequency", "not negative")
_temperature = quantity("temperature", "not negative")
_rate = quantity("rate", "not negative")
_span = quantity("time", "positive")
_Rates = Annotated[Quantities | None, check(each_member(_rate), optional=True)]
_Lifetimes = Annotated[Quantities | None, check(each_member(fields.lifetime), optional=True)]
_Temperatures = Annotated[Quantities | None, check(each_member(_temperature), optional=True)]
_Strengths = Annotated[Quantities, check(each_member(_signed_frequency))]
_Frequency = Annotated[Quantity | None, check(_positive_frequency, optional=True)]
_Number = Annotated[float | None, check(number(), optional=True)]
_Positive = Annotated[float | None, check(number("positive"), optional=True)]
_NotNegative = Annotated[float | None, check(number("not negative"), optional=True)]
_Flag = Annotated[bool, check(fields.flag)]
_Count = Annotated[int, check(whole(1, limits.CELLS))]
_Operator = Annotated[str, check(fields.operator)]
_OptionalOperator = Annotated[str | None, check(fields.operator, optional=True)]
_Over = Annotated[Pairs | None, check(fields.over, optional=True)]
_During = Annotated[tuple[str, ...] | None, check(fields.names, optional=True)]
_Aim = Annotated[str | None, check(fields.goal(*FIGURES), optional=True)]
_Signal = Annotated[
    float | str | Pulse | tuple[Any, ...] | None, check(fields.signal, optional=True)
]


class Members(Table):
    """The keys that all parts share. A number may be a list, or a formula in the member j."""

    kind: Annotated[str, check(word(*part_kinds.KINDS))] = "qubit"
    """What each member is: "qubit", "oscillator", "transmon", "qudit", "spin" or "fermion"."""
    frequency: Annotated[Quantities, check(each_member(_level_spacing))] = 1.0
    """ω, the transition frequency between the two lowest levels, or with units their energy, as in
    "1.8 eV". With 0, the member has no energy of its own."""
    spin: Annotated[float | None, check(fields.spin, optional=True)] = None
    """s, for a spin only: 0.5, 1, 1.5, … Its operators are sx, sy and sz, and its energy ω sz."""
    energies: Annotated[tuple[Quantity, ...] | None, check(fields.energies, optional=True)] = None
    """A qudit's energy levels from the lowest up, in place of `frequency`. Its lowering operator
    has the elements √n, as an oscillator's has."""
    anharmonicity: Annotated[
        Quantities | None, check(each_member(_signed_frequency), optional=True)
    ] = None
    """α = ω₁₂ − ω₀₁, for a transmon only."""
    decay: _Rates = None
    """γ, the rate of loss to the member's own bath: the jumps are √(γ(n + 1)) b and √(γn) b†."""
    t1: _Lifetimes = None
    """The relaxation time T₁, in place of `decay`. It may be inf."""
    n_bath: Annotated[
        float | tuple[float, ...] | None, check(each_member(number("not negative")), optional=True)
    ] = None
    """n, the mean thermal occupation of the member's bath."""
    temperature: _Temperatures = None
    """The bath's temperature, in place of `n_bath`. A bare number is kT in the units of the
    frequencies."""
    dephasing: _Rates = None
    """Γ, the rate of pure dephasing: the jump is √Γ b†b."""
    t2: _Lifetimes = None
    """The coherence time T₂, in place of `dephasing`."""
    levels: Annotated[int | None, check(whole(2, limits.LEVELS), optional=True)] = None
    """The Fock cutoff of an oscillator or transmon. By default it is raised until the figures
    converge. A Gaussian problem needs none, and uses it only in `to_qutip`."""
    start: Annotated[State | tuple[State, ...], check(state_field.states)] = State("ground")
    """The initial state. Of each member: "ground", "excited", "thermal" (at its own n), {fock = 8},
    {coherent = [re, im]}, {squeezed = r}, its amplitudes as in {ket = [0.6, "0.8j"]}, its
    populations as in {mixed = [0.3, 0.7]}, or {matrix = [[…], […]]}. Of the whole part: a larger
    matrix, {ket = {"01" = 1, "10" = -1}}, or {dicke = 6} for the symmetric state with 6
    excitations. Of the whole battery, its `stored` terms included: "lowest", or {gibbs = kT}."""
    picture: Annotated[str, check(word("schroedinger", "interaction"))] = "schroedinger"
    """With "interaction", the part's own energy counts in the figures but is left out of H."""


class Part(Members):
    """A subsystem of one or more members of one kind, which operators call NAME[0], NAME[1], ...

    >>> Part(count=8, battery=True).kind
    'qubit'
    """

    count: _Count = 1
    """The number of members, such as 8 for eight spins."""
    battery: Annotated[bool | tuple[int, ...], check(fields.members)] = False
    """True if the part belongs to the battery, a list of the members that do, or a condition on
    the member j such as "j < N/2"."""
    fresh: _Flag = False
    """Before each pass of `time.repeat`, the part is replaced by one in its start."""


class Charger(Members):
    """Shorthand for a part called `charger`, with one member.

    >>> Charger(kind="qubit", decay=0.05).frequency
    1.0
    """

    fresh: _Flag = False
    """Before each pass of `time.repeat`, the part is replaced by one in its start."""


class Battery(Members):
    """Shorthand for a part called `battery`, with the term Σ g (A†B + AB†) to the charger."""

    _if_missing: ClassVar = {
        "coupling": ", since [battery] is coupled to a charger. For a battery on its own, write "
        "[parts.NAME] with battery = true"
    }

    cells: _Count = 1
    """N, the number of the battery's members."""
    coupling: _Strengths
    """g, the coupling of the charger to each cell."""
    counter_rotating: _Flag = False
    """Keep the counter-rotating terms A†B† + AB in the coupling."""
    links: Annotated[Pairs, check(fields.pairs("none", "chain", "ring", "all"))] = "none"
    """Which cells are coupled to each other: "none", "chain", "ring", "all", or pairs counted from
    0 such as [[0, 1], [2, 3]]."""
    link_coupling: Annotated[Quantity | None, check(_signed_frequency, optional=True)] = None
    """J, in the term J (B_j†B_k + h.c.) on each link. It is required with links."""
    count_links: _Flag = False
    """Count the links' interaction energy as part of the battery's energy."""


class Start(Table):
    """One initial state of several parts, which then have no `start` of their own.

    >>> Start(parts=["c", "s"], state={"gibbs": 0.3}).parts
    ('c', 's')
    """

    parts: Annotated[tuple[str, ...], check(fields.names)]
    """The names of the parts. A ket or a matrix has their members in this order."""
    state: Annotated[State, check(state_field.joint_state)]
    """Their "lowest" state or {gibbs = kT}, under their own energies and the constant terms among
    them; or a {ket = …} or a {matrix = …}. In Python it may also be an array, a Qobj or a result's
    `state(...)`."""
    terms: Annotated[tuple[str, ...] | None, check(fields.names, optional=True)] = None
    """The only terms that "lowest" and gibbs count besides the members' own energies, by name."""

    @model_validator(mode="before")
    @classmethod
    def _check_order(cls, given: dict[str, Any]) -> dict[str, Any]:
        """A result's state knows its members, which are forgotten once it is a matrix."""
        members = getattr(given.get("state"), "members", ())
        order = tuple(dict.fromkeys(member.partition("[")[0] for member in members))
        parts = fields.names(given["parts"]) if order and "parts" in given else ()
        if parts != order and set(parts) == set(order):
            raise KeyFault(("parts", f"expected the order that the state has, {list(order)}"))
        return given


class Term(Table):
    """A term of the Hamiltonian: strength · shape(t) · operator.

    >>> Term(operator="z(spins[j]) * z(spins[k])", over="ring", strength=0.02).stored
    False
    """

    operator: _Operator
    """A Hermitian operator, such as "dag(cavity) * spins + h.c."."""
    strength: _Strengths = 1.0
    """The operator's coefficient. With `over`, it may be a list with a value for each member or
    pair, or a formula in j and k such as "J/abs(j-k)^3"."""
    over: _Over = None
    """Sum over the members j ("each"), or the pairs (j, k) of "chain", "ring", "all" or a list; or
    over up to four indices under conditions, as in "j < k, l < m"."""
    stored: Annotated[bool | str, check(fields.flag_or_only)] = False
    """Count the term in the battery's energy. Only its products that act on the battery alone are
    counted. With "only", the term is counted but is switched off during the pulse."""
    shape: _Signal = None
    """A given function of time that multiplies the term: a formula in t and tau, a list of equal
    steps, or a pulse file."""
    during: _During = None
    """The stage in which the term acts, or a list of them. By default it acts throughout. A stored
    term is on before and after the pulse too."""


class Jump(Table):
    """A Lindblad jump operator √rate · operator: one of QuTiP's `c_ops`."""

    operator: _Operator
    """Any operator, such as "a + b"."""
    rate: Annotated[Quantities, check(each_member(_rate))] = 1.0
    """The rate. With `over`, it may be a list or a formula in j and k, as a term's strength may."""
    over: _Over = None
    """The members or pairs, as for a term. They are not summed: each gets a jump of its own."""
    shape: _Signal = None
    """A given function of time that multiplies the rate, written like a term's. The jump is then
    off in the hold."""
    allow_negative: _Flag = False
    """Let the `shape` go below zero, as in a time-local equation with memory. A state that then
    stops being positive is an error."""
    during: _During = None
    """The stage in which the jump acts, or a list of them. It is then off in the hold."""
    postselect: _Flag = False
    """Keep only the runs in which the jump J never happens, which adds −iJ†J/2 to the Hamiltonian.
    Figures are those of the normalised state, and `probability` is the share of runs kept."""


class Bath(Table):
    """A bath of harmonic modes with a spectrum, which acts with its memory or as Lindblad jumps.

    >>> Bath(operator="x(charger)", spectrum="0.05 * w * exp(-w/5)").approximation
    'none'
    """

    operator: _Operator
    """A Hermitian Q couples as Q Σ c (b + b†), and any other L as Σ c (L b† + L† b). No
    counter-term is added."""
    spectrum: Annotated[Quantity | MeasuredSpectrum, check(parse_spectrum)]
    """Γ(w) = 2π Σ c² δ(w − ω), the rate at which a transition of frequency w and matrix element 1
    decays into the cold bath. It is twice QuTiP's J. A formula in w and the parameters, a file of
    measured values, or {frequencies = [...], rates = [...]} with optional `units`."""
    band: Annotated[tuple[Quantity, ...], check(parse_band)] = (0.0, "inf")
    """The frequencies [low, high] outside which the spectrum is zero. It may reach below zero only
    for a cold bath on a non-Hermitian operator."""
    temperature: Annotated[Quantity, check(_temperature)] = 0.0
    """kT. The bath starts thermal, and uncorrelated with the rest."""
    over: _Over = None
    """The members or pairs, as for a jump: each gets a bath of its own."""
    approximation: Annotated[str, check(word("none", "global", "local"))] = "none"
    """With "none" it is exact. "global" is the secular Lindblad equation between the eigenstates
    of the undriven H, with no Lamb shift. "local" is the same between those of the members' own
    energies."""


class Stage(Table):
    """A span of the run, in which the terms, jumps and controls act that name it under `during`.

    Stages run in the order written. In a formula, a stage's name is the time of its end.

    >>> Stage(duration=12, steps=60).steps
    60
    """

    duration: Annotated[Quantity, check(fields.duration)]
    """Its length, written like `time.duration`."""
    steps: Annotated[int | None, check(whole(1, limits.STEPS), optional=True)] = None
    """The number of its steps. By default a stage in which nothing varies has one, and the others
    share `time.steps` by their lengths."""


class Event(Table):
    """What happens in an instant: a kick or gate, a channel, a reset or a measurement.

    The state at that time is the one after it. Events at one time follow the order written.

    >>> Event(unitary="0.35 * x(s)", every=1).every
    1.0
    """

    at: Annotated[Quantities | None, check(event_fields.moments, optional=True)] = None
    """Its time, or a list of times. A stage's name is the time of its end, as in "charge + 1", and
    tau is the run's."""
    every: Annotated[Quantity | None, check(event_fields.moment, optional=True)] = None
    """It happens at 1, 2, … times this, up to the end of the run."""
    over: _Over = None
    """The members or pairs, as for a jump: each gets an event of its own, one after another."""
    unitary: _OptionalOperator = None
    """A Hermitian O, whose exp(−iO) is applied."""
    kraus: Annotated[tuple[str, ...] | None, check(event_fields.operators, optional=True)] = None
    """The operators K of the channel Σ KρK†, which must keep the trace."""
    reset: Annotated[tuple[str, ...] | None, check(event_fields.members, optional=True)] = None
    """A part or member, or a list of them, which is replaced by one in its start."""
    measure: _OptionalOperator = None
    """A Hermitian operator. The state is projected on its eigenvalues, and averaged over these
    outcomes. On a whole part it is the sum that is measured; with `over`, each member."""
    feedback: Annotated[dict[str, str] | None, check(event_fields.feedback, optional=True)] = None
    """For some outcomes, an O whose exp(−iO) follows, as in {"-1" = "pi/2 * z(b)"}."""
    keep: _Number = None
    """Keep only the runs with this outcome. Figures are those of the normalised state, and
    `probability` is the share of runs kept."""


class Time(Table):
    """The pulse's duration, time steps and ramp, and the storage time (hold) that follows it."""

    duration: Annotated[Quantity | None, check(fields.duration, optional=True)] = None
    """τ, the length of the pulse. It is required, unless `[stages]` add up to it. Arithmetic such
    as "pi/g" may use g, the coupling of `[battery]` (its root mean square, if unequal)."""
    steps: Annotated[int | None, check(whole(1, limits.STEPS), optional=True)] = None
    """The number of steps on which the pulse is constant. By default it is at least 1000, and more
    if the fastest frequency needs it. If the guess is a pulse, its steps are used."""
    ramp: Annotated[Quantity, check(fields.ramp)] = 0.005
    """The share of τ that the envelope S(t) takes to rise, and to fall; 0 to 0.5. Or a time: "5
    ns". A control with `during` is ramped so in each span that it acts in."""
    hold: Annotated[Quantity, check(fields.duration_or_zero)] = 0.0
    """A storage time after the pulse, with the controls at rest and the terms that join the battery
    to the rest switched off. All jumps go on, shared ones too."""
    repeat: Annotated[int | str, check(fields.passes)] = 1
    """How many times the pulse and its hold are played. The figures are those of the last pass, or
    with inf those of a pass in the long run. Costs and limits are those of one pass."""
    optimize: Annotated[str, check(word("none", "shortest", "power"))] = "none"
    """Optimise the duration too, up to `duration`: the "shortest" that reaches the goal's value, or
    that with the most mean "power"."""


class Control(Table):
    """One control ε(t): what it acts on, where the search starts, and its limits."""

    strength: _Strengths = 1.0
    """μ, the factor of ε(t). With `over`, it may be a list or a formula in j and k, as a term's
    strength may. For a coupling control it has no unit."""
    operator: Annotated[str | None, check(fields.operator, optional=True)] = None
    """The Hermitian operator that is controlled: H gains strength · ε(t) · operator."""
    jump: Annotated[str | None, check(fields.operator, optional=True)] = None
    """In place of `operator`: a jump that acts at the rate strength · ε(t), with ε ≥ 0."""
    over: _Over = None
    """The members or pairs to sum `operator` over, as for a term, or that each get a `jump`."""
    kind: Annotated[str | None, check(word(*KINDS), optional=True)] = None
    """A standard operator, in place of `operator`: "drive", "squeezing", "coupling" or "detuning".
    By default it is the table's name, as in `[controls.drive]`."""
    on: Annotated[str | None, check(fields.name, optional=True)] = None
    """The part or member that a `kind` acts on. By default it is the charger, or the only part."""
    shape: Annotated[str | None, check(fields.formula, optional=True)] = None
    """The pulse as a formula in t, tau and parameters, in place of free steps. It is sampled at the
    middle of each step, and has no ramp. In the rotating frame it is I + iQ."""
    guess: _Signal = None
    """The initial pulse of the search: a number κ for κ S(t), a formula in t and tau, a list of
    equal steps, or a pulse file relative to the problem file. By default it is resonant."""
    baseline: _Signal = None
    """The unoptimised protocol to compare with, in any form that `guess` takes. By default it is
    the paper's sinusoid for a drive, the coupling as written for a coupling control, and else the
    control at rest."""
    max_amplitude: _Positive = None
    """The amplitude limit: |ε(t)| ≤ S(t) · max_amplitude. In the rotating frame it bounds √(I² +
    Q²)."""
    range: Annotated[tuple[float, float] | None, check(fields.interval, optional=True)] = None
    """The limits [low, high] of ε, in place of `max_amplitude`. The ramp starts and ends at the
    value within them that is nearest to zero."""
    bandwidth: _Frequency = None
    """The highest frequency in ε, or in I + iQ."""
    frame: Annotated[str, check(word("lab", "rotating"))] = "lab"
    """With "rotating", the control is a pair of quadratures I and Q on a carrier, in the
    rotating-wave approximation."""
    carrier: _Frequency = None
    """The frequency of a drive's carrier. By default it is that of the part it acts on."""
    filter: Annotated[Quantity | StepResponse | None, check(parse_filter, optional=True)] = None
    """A linear filter between the generator and the device: the time constant of a one-pole
    low-pass, or the response to a unit step, as a file or {times = [...], values = [...]}. It acts
    on ε, or on I and Q."""
    during: _During = None
    """The stage in which the control acts, or a list of them. It is zero in the others."""


class Goal(Table):
    """The figure to optimise, and either the most that the pulse may cost or the value to reach."""

    maximize: _Aim = None
    """The figure to maximise: "ergotropy" (the default), "energy", "cell_ergotropy",
    "collective_ergotropy", or "fidelity" (the default if there is a target). Or a formula such as
    "ergotropy - 0.3*work_in", in the figures that the reference lists as goals, measures, tau,
    parameters, observables, and mean(...) over the pulse."""
    minimize: _Aim = None
    """The figure to minimise: "energy", to discharge the battery, or a formula as above."""
    after_hold: _Flag = False
    """Evaluate the goal at the end of `time.hold`, and not at the end of the pulse."""
    target: Annotated[State | None, check(state_field.coherent_state, optional=True)] = None
    """The state for the fidelity: {coherent = [re, im]} for each oscillator cell, in the frame of
    the pulse. Oscillators outside the battery are to end in the vacuum."""
    budget: Annotated[Quantity | None, check(_span, optional=True)] = None
    """The most that the pulse may cost, as ∫ε² dt. Where nothing else limits the search, it is by
    default the baseline's cost."""
    at_least: _Number = None
    """The value to reach at the least cost, within the budget if there is one."""
    at_most: _Number = None
    """With `minimize`: the value to get down to at the least cost."""
    within: Annotated[float | None, check(number("positive", most=0.5), optional=True)] = None
    """Take the cheapest pulse that comes within this share of the best, such as 0.001."""


class Method(Table):
    """The optimiser and its settings. The file's `lambda` is `lambda_` in Python."""

    name: Annotated[str, check(word("auto", "krotov", "grape", "exact"))] = "auto"
    """The optimiser: "auto", "krotov", "grape" or "exact"."""
    lambda_: _Positive = None
    """Krotov's λ, the inverse of its step size. By default it is the battery's frequency, or with
    units μ²τ/4 in 1/ns."""
    scout_lambda: _Positive = None
    """Krotov: a small λ for a preliminary run. The main run then aims at the value that this run
    reached."""
    penalty: _NotNegative = None
    """Krotov: the weight ν of the cost, in the functional goal − ν∫ε²/S dt."""
    iterations: Annotated[int | None, check(whole(0, limits.ITERATIONS), optional=True)] = None
    """The most iterations for Krotov, or for one local optimisation of GRAPE; by default 1000. 0
    only evaluates the guess."""
    tolerance: Annotated[float | None, check(number("not negative", most=1), optional=True)] = None
    """The relative gain in an iteration at which Krotov (1e-13) or GRAPE (1e-8) may stop.
    0 runs every iteration that can still gain."""
    starts: Annotated[int | None, check(whole(1, limits.STARTS), optional=True)] = None
    """How many initial pulses GRAPE starts from: by default as many as it takes to confirm the best
    optimum, within a limit on effort. 1 optimises from the guess alone."""
    seed: Annotated[int, check(whole(0, 2**32 - 1))] = 0
    """The seed of GRAPE's random starts, and of the draws of random parameters."""
    samples: Annotated[int, check(whole(2, limits.ENSEMBLE_MEMBERS))] = 100
    """How many draws of the random parameters make the ensemble."""
    representation: Annotated[str, check(word("auto", *REPRESENTATIONS))] = "auto"
    """The state space, in place of the automatic choice: "gaussian", "moments", "symmetric" (Dicke
    basis), "blocks" (permutation-invariant basis), "orbits" (a symmetry sector), "full" (the
    tensor product, with all sectors of excitations and no cutoff but Fock levels) or
    "cumulants"."""
    accuracy: Annotated[float | None, check(number("positive", most=0.1), optional=True)] = None
    """The error that cutoffs may cause where an exact simulation would take too long; by default
    1e-5. It is relative for figures above one quantum. 1e-8 or less asks for an exact simulation,
    however long it takes."""
    order: Annotated[int | None, check(whole(1, limits.CUMULANT_ORDER), optional=True)] = None
    """With `representation = "cumulants"`, the most operators whose correlation is kept; 1 is the
    mean field. By default it is 2 or that of an observable, and two more if that moves a figure."""

    @model_validator(mode="after")
    def _check_the_order(self) -> Self:
        if self.order is not None and self.representation != "cumulants":
            raise KeyFault(("order", 'needs representation = "cumulants"'))
        return self
