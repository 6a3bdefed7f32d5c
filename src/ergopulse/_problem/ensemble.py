"""An ensemble's members: the combinations of `[robust]`, and the draws of random parameters."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np

from ergopulse._network.network import Network
from ergopulse._problem.dotted_keys import canonical, grid_points, with_changes
from ergopulse._problem.flat_numbers import builder, flattened
from ergopulse._problem.parameters.definitions import Definition, Distribution, definitions
from ergopulse._problem.parameters.evaluation import Draw, depending_on, scope_of, uniform_numbers
from ergopulse._problem.schema.base_table import plain
from ergopulse._problem.values.fields import is_list
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, shown
from ergopulse._setup.setup import Setup, Variant

PHYSICS = ("charger", "battery", "parts", "terms", "jumps", "baths", "start", "events")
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
                "expected a key of the charger, the battery, a part, term, jump, bath or event, a "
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
        if len(member.shapes) != len(self.nominal.shapes):
            raise KeyFault(("robust", "all members share the shapes and the stages"))
        if member.columns != self.nominal.columns:
            raise KeyFault(("robust", "may vary only the controls that the problem has"))
        network = member.network
        if self.draws:  # a mean needs one unit, and random frequencies would change each draw's
            quantum = self.nominal.network.quantum
            network = replace(network, quantum=quantum, gap=network.gap * network.quantum / quantum)
        return Variant(changes, network)

    def networks(self, combination: int, draws: Sequence[int]) -> list[Network]:
        """The networks of some draws, for a problem in whose formulas the draws stand plainly.

        Making a problem takes longer than simulating a small one. If the numbers of the first few
        networks are linear in the random numbers, that law gives the others.
        """
        first = combination * self.draws
        parameters = definitions(
            with_changes(dict(self.tables), self.combinations[combination])["parameters"]
        )
        names, rows = random_names(parameters), []
        for draw in draws:
            values = scope_of(parameters, Draw(self.seed, draw)).values
            rows.append(np.hstack([1.0, *(values[name].number for name in names)]))
        count = 2 * len(rows[0]) + 4
        made = [self[first + draw].network for draw in draws[:count]]
        flats = list(map(flattened, made))
        if len(draws) <= count or any(flat.all_else != flats[0].all_else for flat in flats):
            return made + [self[first + draw].network for draw in draws[count:]]
        table, known = np.array(rows), np.array([flat.numbers for flat in flats])
        table[:, 1:] -= table[0, 1:]
        table /= np.maximum(np.abs(table).max(0), 1e-300)
        varies = (known != known[0]).any(0)
        changes, numbers = known[:, varies] - known[0, varies], np.tile(known[0], (len(table), 1))
        slopes, _, rank, _ = np.linalg.lstsq(table[:count], changes, rcond=1e-3)
        numbers[:, varies] += table @ slopes
        sizes = np.abs(known[:, varies]).max(0)
        is_linear = rank == table.shape[1] and np.all(
            np.abs(numbers[:count, varies] - known[:, varies]) <= 1e-14 * sizes
        )
        # A draw that is refused, as for a negative frequency, has a number of another sign.
        has_one_sign = (known.real > 0).all(0)
        is_sure = np.logical_and(is_linear, (numbers.real[:, has_one_sign] > 0).all(1)).tolist()
        build = builder(made[0], iter(enumerate(varies.tolist()))) or (lambda _: made[0])
        others = zip(draws[count:], numbers[count:].tolist(), is_sure[count:], strict=True)
        return made + [
            build(row) if sure else self[first + draw].network for draw, row, sure in others
        ]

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
    timed = r"\w+\.\w+\.(during|at|every)|events\.\w+"
    if key := next((key for key in robust if re.fullmatch(timed, key)), None):
        raise KeyFault((f"robust.{key}", "all members share the stages and the times of events"))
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
