"""An ensemble's members: the combinations of `[robust]`, and the draws of random parameters."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, overload

from ergopulse._problem.dotted_keys import canonical, grid_points, with_changes
from ergopulse._problem.parameters.definitions import Definition, Distribution, definitions
from ergopulse._problem.parameters.evaluation import Draw, depending_on, scope_of, uniform_numbers
from ergopulse._problem.schema.base_table import plain
from ergopulse._problem.values.fields import is_list
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, shown
from ergopulse._setup.setup import Setup, Variant

PHYSICS = ("charger", "battery", "parts", "terms", "jumps", "baths")
# So many random numbers of a parameter are looked through for its most extreme draws.
_SCANNED = 10**6


def robust_values(table: Any, prefix: str = "") -> dict[str, tuple[Any, ...]]:
    """The values by dotted key. Without quotes, TOML turns such a key into nested tables."""
    if not isinstance(table, Mapping):
        raise InputError(f"expected a table of keys with lists of values, got {shown(table)}")
    result: dict[str, tuple[Any, ...]] = {}
    for name, values in table.items():
        if (key := canonical(f"{prefix}{name}")) in result:
            raise InputError("a name is given twice, in different letter case")
        if isinstance(values, Mapping):
            result |= robust_values(values, f"{key}.")
        elif not is_list(values) or not len(values):
            raise KeyFault((key, f"expected a list of values, got {shown(values)}"))
        elif key.split(".")[0] not in (*PHYSICS, "parameters") and not key.endswith(".strength"):
            message = (
                "expected a key of the charger, the battery, a part, term, jump or bath, a "
                "strength or a parameter"
            )
            raise KeyFault((key, message))
        else:
            result[key] = tuple(values)
    return result


def random_names(parameters: Mapping[str, Definition]) -> list[str]:
    return [name for name, entry in parameters.items() if isinstance(entry, Distribution)]


def varied_names(parameters: Mapping[str, Definition], robust: Mapping[str, Any]) -> set[str]:
    """The parameters whose values differ between the members."""
    listed = [key.split(".")[1] for key in robust if key.startswith("parameters.")]
    return depending_on(parameters, [*random_names(parameters), *listed])


@dataclass(frozen=True, eq=False)
class Ensemble(Sequence[Variant]):
    """Each of the `combinations` with each of so many `draws`, built when it is asked for.

    `tables` are the problem's without `[robust]`, and `setup_of` resolves such tables.
    """

    tables: dict[str, Any]
    combinations: list[dict[str, Any]]
    draws: int
    seed: int
    nominal: Setup
    setup_of: Callable[[dict[str, Any]], Setup]

    def __len__(self) -> int:
        return len(self.combinations) * max(self.draws, 1)

    @overload
    def __getitem__(self, index: int) -> Variant: ...
    @overload
    def __getitem__(self, index: slice) -> list[Variant]: ...
    def __getitem__(self, index: int | slice) -> Variant | list[Variant]:
        if isinstance(index, slice):
            return [self[k] for k in range(len(self))[index]]
        combination, draw = divmod(range(len(self))[index], max(self.draws, 1))
        changes = self.combinations[combination]
        try:
            changes = changes | (self._drawn(changes, draw) if self.draws else {})
            member = self.setup_of(with_changes(dict(self.tables), changes))
        except KeyFault as error:
            if not self.draws:
                raise in_robust(error) from None
            at = ", ".join(f"{key} = {shown(value)}" for key, value in list(changes.items())[:3])
            faults = ((key, f"in draw {draw}, with {at}: {text}") for key, text in error.faults)
            raise KeyFault(*faults) from None
        if member.columns != self.nominal.columns:
            raise KeyFault(("robust", "may vary only the controls that the problem has"))
        network = member.network
        if self.draws:  # a mean needs one unit, and random frequencies would change each draw's
            quantum = self.nominal.network.quantum
            network = replace(network, quantum=quantum, gap=network.gap * network.quantum / quantum)
        return Variant(changes, network)

    def likely_faulty(self) -> Iterator[int]:
        """The members to try before a long run: those with a parameter's extreme numbers."""
        yield from range(0, len(self), self.draws)
        parameters = definitions(self.tables["parameters"])
        values = scope_of(parameters).values
        for name in random_names(parameters)[:8]:
            count = len(number) if isinstance(number := values[name].number, tuple) else 1
            draws = min(self.draws, _SCANNED // count)
            shares = uniform_numbers(name, Draw(self.seed, 0), count, draws)
            yield from (int(shares.argmin()) // count, int(shares.argmax()) // count)

    def _drawn(self, changes: Mapping[str, Any], draw: int) -> dict[str, Any]:
        parameters = definitions(with_changes(dict(self.tables), changes)["parameters"])
        values = scope_of(parameters, Draw(self.seed, draw)).values
        return {f"parameters.{n}": plain(values[n].as_plain()) for n in random_names(parameters)}


def combinations_of(robust: Mapping[str, Sequence[Any]], draws: int) -> list[dict[str, Any]]:
    shaped = r"terms\.\w+(\.shape)?|jumps\.\w+\.shape"
    if shape := next((key for key in robust if re.fullmatch(shaped, key)), None):
        raise KeyFault((f"robust.{shape}", "all members share the shapes; vary a strength"))
    combinations = grid_points(robust, limits.ROBUST_COMBINATIONS, "robust")
    if (members := len(combinations) * draws) > limits.ENSEMBLE_MEMBERS:
        message = (
            f"with the {len(combinations)} combinations of [robust] it makes {members:,} "
            f"members, and the limit is {limits.ENSEMBLE_MEMBERS:,}"
        )
        raise KeyFault(("method.samples", message))
    return list(combinations)


def in_robust(error: KeyFault) -> KeyFault:
    return KeyFault(*((f"robust.{key}", text) for key, text in error.faults))
