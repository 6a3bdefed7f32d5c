"""Everything that a result reports, typed and frozen. `summary.json` is a view of it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from inspect import get_annotations
from typing import Any, ClassVar, Self, TypeVar, get_args

from ergopulse._figures.catalogue import CURVES, FIGURES

FORMAT_VERSION = 4
# In front of a mean curve's name, for its standard error.
STANDARD_ERROR = "standard_error_"
# Among curves and figures, an observable's name follows this.
OBSERVABLE = "observables."
# Among columns, a stage's name follows this, and its figure follows that.
STAGES = "stages_"

_Class = TypeVar("_Class", bound=type)


def _with_figures(names: Iterable[str]) -> Callable[[_Class], _Class]:
    """Give a class a field for each figure. One that it declares keeps its type and its place."""

    def extended(cls: _Class) -> _Class:
        declared = get_annotations(cls)
        for name in (name for name in names if name not in declared):
            declared[name] = float | None
            setattr(cls, name, None)
        cls.__annotations__ = declared
        return cls

    return extended


class _Group(dict[str, Any]):
    """A group of figures, read by attribute or by key. A figure that has no key is None."""

    _omits_none: ClassVar[bool] = False

    def __post_init__(self) -> None:
        keeps_none = not self._omits_none
        dict.update(self, {k: v for k, v in vars(self).items() if keeps_none or v is not None})

    @classmethod
    def of(cls, entries: Mapping[str, Any]) -> Self:
        """The group with just these keys, whichever release wrote them."""
        group = cls.__new__(cls)
        dict.update(group, entries)
        vars(group).update({slot.name: entries.get(slot.name) for slot in fields(cls)})  # type: ignore[arg-type]
        return group

    def __reduce__(self) -> Any:
        return type(self).of, (dict(self),)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Named(_Group):
    """Values under the user's own names, read by attribute or by key."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"there is no {name!r} here, only {list(self)}")
        return self[name]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _InAnyCase(Named):
    _what = ""

    def __missing__(self, name: str) -> Any:
        if str(name).lower() not in self:
            raise KeyError(f"there is no {self._what} {name!r}, only {list(self)}")
        return self[name.lower()]

    def __getattr__(self, name: str) -> Any:
        return super().__getattr__(name.lower() if name.lower() in self else name)

    def get(self, name: str, default: Any = None) -> Any:
        return super().get(str(name).lower(), default)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Observables(_InAnyCase):
    """Values under the observables' names, read by attribute or by key in any letter case."""

    _what = "observable"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
@_with_figures(CURVES)
class Final(_Group):
    """The battery's figures at the end of a hold."""

    _omits_none = True
    energy: float
    ergotropy: float
    cell_ergotropy: float | None = None
    collective_ergotropy: float | None = None
    fidelity: float | None = None
    leakage: float | None = None
    probability: float | None = None
    observables: dict[str, float | None] | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StageFigures(Final):
    """The battery's figures at the `end` of a stage, and the flows of energy in it.

    A stage counts as a run of its own: its work includes switching on and off whatever does not
    act alike throughout. So the stages' flows add up to those of the run.
    """

    end: float
    duration: float
    work_in: float | None = None
    heat_lost: float | None = None
    total_energy_change: float | None = None
    event_energy: float | None = None
    bath_coupling_energy: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Stages(_InAnyCase):
    """Each stage's figures under its name, read by attribute or by key in any letter case."""

    _what = "stage"

    @classmethod
    def of(cls, entries: Mapping[str, Any]) -> Self:
        return super().of({name: StageFigures.of(stage) for name, stage in entries.items()})


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Rival(Final):
    """The battery's figures at the end of a reference pulse, with that pulse's cost."""

    cost: float
    after_hold: dict[str, Any] | None = None
    """The same figures at the end of the hold."""
    goal_value: float | None = None
    """The value of a goal that is a formula."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sinusoid(Rival):
    """The best S(t) (offset + amplitude · cos(frequency · t + phase)) on `control`."""

    control: str
    amplitude: float
    frequency: float
    phase: float
    offset: float
    others: list[dict[str, Any]] | None = None
    """The same five keys for each further control that it uses."""
    parameters: dict[str, Any] | None = None
    """The values that it chose for the device's free parameters."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Gain(_Group):
    """The pulse's `figure` is so many `per_cent` better than that of the reference pulse `over`."""

    over: str
    figure: str
    per_cent: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DesignOutcome(_Group):
    """What became of the free parameters."""

    chosen: dict[str, float]
    """Each free number, such as "g" or "J[2]", in the unit of its range."""
    on_bound: list[str]
    """The free numbers that lie at an end of their range."""
    nominal: dict[str, Any]
    """Each free parameter's `value`, as the problem gave it before the search, or None."""
    nominal_value: float | None
    """The goal's best value on the nominal device, whose pulse was optimised too. If only the
    controls' shapes have free parameters, they have their nominal values here."""
    per_cent: float | None
    """How much better than that the goal's value is."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Bound(_Group):
    """The best `value` that any pulse of this cost can reach, the pulse's relative `gap` to it, and
    the least `cost` at which any pulse can reach the value that this one has.
    """

    value: float
    gap: float
    cost: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Search(_Group):
    """The outcome of GRAPE's multistart search.

    Of so many `starts`, at least `hits` led to the best local optimum, directly or through their
    own `neighbours`, which are variations of an optimum. It is `confirmed` if enough starts led to
    it and enough of its neighbours did no better. If not, the search spent its effort first.
    `runner_up` is roughly the goal's figure at the next best optimum, or None if none was seen.
    """

    starts: int
    neighbours: int
    hits: int
    runner_up: float | None
    confirmed: bool | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Ensemble(_Group):
    """The goal's figure over the ensemble: all combinations of the values in `[robust]`, each with
    all draws of the random parameters.
    """

    mean: float
    standard_error: float | None = None
    """The standard error of the mean, over the draws. None with no random parameter."""
    worst: float
    worst_at: dict[str, Any]
    """The keys of the worst member, with their values."""
    worst_member: int | None = None
    """The worst member's number, as in `member_figures`."""
    members: list[dict[str, Any]]
    """For each combination, its keys `at` and the goal's `value`. With draws, that is their mean,
    which has a `standard_error`."""
    draws: int | None = None
    """The number of draws; 0 with no random parameter."""
    figures: dict[str, float] | None = None
    """The mean of each figure that all members have, by name, such as "max_mean_power" or
    "observables.photons". These are of the pulse, without the hold."""
    standard_errors: dict[str, Any] | None = None
    """The standard error of each of those means."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LabFrame(_Group):
    """A replay without the rotating-wave approximation, and the `error` in the ergotropy."""

    energy: float
    ergotropy: float
    error: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Cutoff(_Group):
    """The truncation of the state.

    It has the Fock levels of each part under the part's name, the most `excitations` in the
    battery, and the `rank` of the density matrix. `error` is how far the figures changed with
    higher cutoffs.
    """

    error: float | None
    excitations: int | None = None
    rank: int | None = None

    def __getattr__(self, part: str) -> int:
        if part not in self:
            raise AttributeError(f"no part called {part!r} has levels here; there are {list(self)}")
        return self[part]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Memory(_Group):
    """The cutoffs on the memory of the exact baths."""

    exponentials: int
    """The most in one bath's correlation function, of which conjugates count as two."""
    depth: int | None
    """The most quanta that the hierarchy keeps in any mode. A Gaussian state needs none."""
    fit_error: float
    """The largest relative error of a correlation function, in the mean square over the
    frequencies that matter to the run."""
    error: float | None
    """How far the figures changed with higher cutoffs."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
@_with_figures(FIGURES)
class Figures:
    """Energies are in battery quanta, and a figure that has no meaning is None."""

    # `_figures` describes the fields that have no text here.
    _field_docs: ClassVar = {name: figure.meaning for name, figure in FIGURES.items()}

    format_version: int = FORMAT_VERSION
    """The version of the files' format."""
    status: str
    """How the run ended, such as "converged" or "iteration_limit"."""
    message: str
    """How the run ended, in a sentence."""
    is_baseline: bool
    """Whether no pulse was given, so that the pulse is the baseline itself. With no control, that
    is a pulse with no columns."""
    parameters: Named = field(default_factory=Named)
    """The value of each of the problem's parameters, by name: for a random one its mean, and after
    a search, for a free one the value chosen."""
    goal: str
    """The name of the figure that the goal is about, such as "ergotropy", or the goal's formula."""
    goal_value: float | None = None
    """The goal's value: after the hold with `goal.after_hold`, and for an ensemble its mean."""
    energy: float
    ergotropy: float
    cell_ergotropy: float | None
    collective_ergotropy: float | None
    fidelity: float | None
    error_estimate: float | None = None
    """An estimate of how far any of the pulse's figures or curves may be off, at any time, from all
    cutoffs together. None if that is unknown."""
    cost: float
    duration: float
    passes: int = 1
    """How many passes were followed. All other figures, such as work, heat and power, are those of
    the last pass alone. With `time.repeat` = inf they are those of the limit, and this is about how
    many passes it takes to come within 1e-4 of it."""
    slowest_rate: float | None = None
    """With `time.repeat` = inf, the gap: the rate per unit of time at which the slowest mode
    decays, among those that the start can reach and that decay at all. None if one pass leaves
    nothing of any mode, or if the state is too large to tell."""
    gain: Gain | None = None
    """The gain over the better of the baseline and the best sinusoid, among those that keep the
    problem's limits."""
    design: DesignOutcome | None = None
    """The free parameters that a search chose, and the gain over the nominal device."""
    rival_cost_limit: str | None = None
    """The most that a reference pulse was allowed to cost: the "budget", the cost of the "pulse",
    or "none"."""
    sinusoid: Sinusoid | None = None
    """The best plain sinusoid within the problem's limits."""
    baseline: Rival | None
    """The figures and cost of the baseline, the unoptimised protocol. None if it fails."""
    baseline_breaks: list[str] = field(default_factory=list)
    """The keys of the limits that the baseline does not keep."""
    alpha_ergotropy: float | None
    """α_E = (ergotropy / the baseline's − 1) · 100."""
    alpha_cost: float | None
    """α_W = (the baseline's cost / cost − 1) · 100."""
    ergotropy_fraction: float | None
    energy_variance: float | None
    entropy: float | None
    incoherent_ergotropy: float | None
    ergotropy_is_lower_bound: bool
    """True where only Gaussian unitaries or those on single cells were counted, and others could
    do better."""
    coherent_ergotropy: float | None
    mean_power: float
    peak_power: float | None
    max_mean_power: float | None
    max_mean_power_time: float | None
    max_energy: float | None
    max_energy_time: float | None
    max_ergotropy: float | None
    max_ergotropy_time: float | None
    capacity: float | None
    efficiency: float | None
    work_in: float | None
    heat_lost: float | None
    total_energy_change: float | None
    event_energy: float | None = None
    fresh_energy: float | None = None
    bath_coupling_energy: float | None = None
    leakage: float | None
    peak_leakage: float | None
    probability: float | None = None
    observables: Observables = field(default_factory=Observables)
    """Each of the problem's observables at the end of the pulse, by name. A formula with no value
    is None."""
    cutoff: Cutoff | None
    """The cutoffs at which the figures were computed."""
    memory: Memory | None = None
    """The cutoffs of the exact baths."""
    stages: Stages = field(default_factory=Stages)
    """The figures of each of the problem's stages, by name."""
    after_hold: Final | None
    """The figures after `time.hold`."""
    robust: Ensemble | None
    """The ensemble's figures. All others are for the nominal values."""
    lab_frame: LabFrame | None
    """The replay without the rotating-wave approximation."""
    bound: Bound | None = None
    """A proven limit on what any pulse can reach, for oscillators under a linear drive."""
    search: Search | None = None
    """How many of GRAPE's starts reached the optimum, and the next best optimum."""
    budget: float | None = None
    """The budget that was kept, whether given or chosen."""
    method: str | None = None
    """The method that was used."""
    lambda_: float | None = None
    """Krotov's λ at the end. Its key is `lambda`."""
    seed: int | None = None
    """The seed of the random starts."""
    proven_optimal: bool = False
    """Whether no pulse within the limits does better."""
    iterations: int = 0
    """The iterations of the local optimisation that found the pulse."""
    representation: str
    """The state space and the form of the state, such as "symmetric ket". Where the number of
    excitations is conserved, the sectors that were kept follow."""
    dimension: int
    """The state's number of real coordinates."""
    steps: int
    """The number of steps of the pulse."""
    time_unit: str | None
    """The unit of times and costs: "ns" for a problem with units, and else None."""
    why_null: dict[str, str] = field(default_factory=dict)
    """The reason why a figure of the state, `efficiency` or a comparison is None, by name."""
    notes: list[str] = field(default_factory=list)
    """The choices that the run made where the problem left them open."""
    warnings: list[str] = field(default_factory=list)
    """The reasons why a figure may mislead, such as a cutoff that did not converge."""


GROUPS: dict[str, type[_Group]] = {
    slot.name: kind
    for slot in fields(Figures)
    for kind in (slot.type, *get_args(slot.type))
    if isinstance(kind, type) and issubclass(kind, _Group)
}


def as_summary(figures: Figures) -> dict[str, Any]:
    values = {slot.name.rstrip("_"): getattr(figures, slot.name) for slot in fields(Figures)}
    return {name: _plain(value) for name, value in values.items()}


def _plain(value: Any) -> Any:
    return {k: _plain(v) for k, v in value.items()} if isinstance(value, _Group) else value


def from_summary(summary: Mapping[str, Any]) -> dict[str, Any]:
    """The fields for a summary. Those that its release did not know yet get their defaults."""
    values = {}
    for slot in fields(Figures):
        default = None if slot.default is MISSING else slot.default
        default = default if slot.default_factory is MISSING else slot.default_factory()
        value, kind = summary.get(slot.name.rstrip("_"), default), GROUPS.get(slot.name)
        values[slot.name] = kind.of(value) if kind and value is not None else value
    return values
