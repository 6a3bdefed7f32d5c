"""The figures that no single state determines. `_analysis` derives them from a replay."""

from functools import partial

from ergopulse._figures.definition import Definition
from ergopulse._network.network import Network

_FREE_DURATION = "with a free parameter as time.duration"


def _why_no_work(name: str, network: Network) -> str | None:
    if not all(group.site.rotates for group in network.groups):
        return "the interaction picture hides the work that is put in; use cost"
    if not (network.controls or network.timed or network.switched or network.timed_events):
        return f"no control or shaped term puts work in, so there is no {name}"
    return None


def _maximum(final: str, meaning: str) -> tuple[Definition, Definition]:
    """The greatest value that a final figure takes during the pulse, and its time."""
    name, is_power = f"max_{final}", final == "mean_power"
    define = partial(Definition, rests_on_ergotropy=final == "ergotropy")
    height = partial(define, maximum_of=final, instead=f"{final} {_FREE_DURATION}")
    return (
        height(name, "power" if is_power else "energy", meaning, is_signed=is_power),
        define(f"{name}_time", "time", f"When `{name}` is first reached.", time_of=name),
    )


_flow = partial(Definition, dimension="energy", is_signed=True, is_flow=True)
_ratio = partial(Definition, is_signed=True, goal="in a formula")
DEFINITIONS = (
    _ratio(
        "efficiency",
        "number",
        "The ergotropy gained during the pulse, over the sum of `work_in`, `event_energy` and "
        "`fresh_energy`. None if nothing is put in, or under post-selection.",
        gain_in="ergotropy",
        divisor="work_in",
        refusal=partial(_why_no_work, "efficiency"),
        rests_on_ergotropy=True,
    ),
    _ratio(
        "mean_power",
        "power",
        "The battery's gain in energy over the duration.",
        gain_in="energy",
        divisor="tau",
    ),
    _flow(
        "work_in",
        meaning="The work done by the controls, shaped terms and unitary events, switching on "
        "and off included.",
        goal="in a formula",
        refusal=partial(_why_no_work, "work_in"),
    ),
    _flow(
        "heat_lost",
        meaning="The heat given to the baths; negative if they warm the system. It includes what a "
        "channel, reset or measurement takes away, and what a post-selected jump "
        "changes.",
        instead="work_in",
    ),
    _flow(
        "total_energy_change",
        meaning="The change in the energy of all parts and their couplings: `work_in` + "
        "`event_energy` − `heat_lost`.",
        instead="work_in",
    ),
    _flow(
        "event_energy",
        meaning="The energy that channels, resets and measurements with their feedback put in: the "
        "sum over those occurrences that raise the energy of all parts and their couplings.",
        instead="cost",
    ),
    _flow(
        "fresh_energy",
        meaning="The energy that fresh parts bring, less what the used ones take away, for one "
        "pass.",
    ),
    _flow(
        "bath_coupling_energy",
        meaning="The energy in the coupling to exact baths at the end of the pulse. It is part of "
        "`total_energy_change`, and not of `heat_lost`.",
    ),
    Definition(
        "cost", "time", "The pulse's ∫ε² dt, summed over the controls.", goal="in a formula"
    ),
    Definition("duration", "time", "The length of the pulse, without the hold.", instead="tau"),
    *_maximum(
        "mean_power",
        "The greatest (E(t) − E(0))/t during the pulse, known as P_max. At t = 0 it is dE/dt.",
    ),
    *_maximum("energy", "The battery's greatest energy during the pulse."),
    *_maximum(
        "ergotropy",
        "The greatest ergotropy during the pulse. In the representations `gaussian` and `moments` "
        "it counts Gaussian unitaries only, and in `cumulants` those on single cells.",
    ),
    Definition(
        "peak_power",
        "power",
        "The battery's largest dE/dt, without the jumps at events.",
        is_signed=True,
        instead=f"mean_power {_FREE_DURATION}",
    ),
    Definition(
        "peak_leakage",
        "number",
        "The highest leakage at any time.",
        instead="the mean(...) of an observable that projects on the leaked levels",
    ),
    Definition(
        "ergotropy_fraction",
        "number",
        "ergotropy / energy.",
        divisor="energy",
        instead="ergotropy/energy",
        rests_on_ergotropy=True,
    ),
    Definition(
        "coherent_ergotropy",
        "energy",
        "ergotropy − `incoherent_ergotropy`.",
        instead="ergotropy",
        rests_on_ergotropy=True,
    ),
)
