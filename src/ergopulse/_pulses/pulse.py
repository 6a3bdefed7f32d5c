"""A pulse: a step function of time, and the ramp that shapes it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array, frozen
from ergopulse._runtime.errors import InputError, shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The controls whose columns NAME_i and NAME_q are I and Q, even with no problem to say so.
# A replay shows the state before an event this share of the run earlier.
INSTANT = 2e-14
USUAL_PAIRS = ("drive", "squeezing")
QUADRATURE_COLUMNS = tuple(f"{name}_{part}" for name in USUAL_PAIRS for part in "iq")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Pulse:
    """ε(t) = values[k] for edges[k] ≤ t < edges[k + 1].

    `values` has a row for each interval and a column for each name in `controls`. `pairs` names
    the controls whose columns NAME_i and NAME_q are I and Q, besides the drive and the squeezing.

    >>> Pulse([0, 1, 3], [2.0, 1.0]).cost
    6.0
    """

    edges: Array
    values: Array
    controls: tuple[str, ...]
    pairs: tuple[str, ...]

    def __init__(
        self,
        edges: Any,
        values: Any,
        controls: Sequence[str] = ("drive",),
        *,
        pairs: Collection[str] = (),
    ) -> None:
        edges, values = real_array(edges, "pulse edges"), real_array(values, "pulse values")
        names = (controls,) if isinstance(controls, str) else tuple(controls)
        if values.ndim == 1:
            values = values[:, None]
        if edges.ndim != 1 or not 2 <= len(edges) <= limits.STEPS + 1:
            raise InputError(
                f"pulse edges: expected 2 to {limits.STEPS + 1} times, got shape {edges.shape}"
            )
        if values.shape != (len(edges) - 1, len(names)):
            raise InputError(
                f"pulse values: expected shape {(len(edges) - 1, len(names))}, a row for each "
                f"interval and a column for each of {list(names)}, got {values.shape}"
            )
        if edges[0] != 0 or np.any(np.diff(edges) <= 0):
            raise InputError("pulse edges: expected times that start at 0 and increase")
        if len(set(names)) != len(names):
            raise InputError(f"pulse controls: expected different names, got {list(names)}")
        if lone := [name for name in pairs if not {f"{name}_i", f"{name}_q"} <= set(names)]:
            raise InputError(f"pulse pairs: expected the columns {lone[0]}_i and {lone[0]}_q")
        pairs = tuple(name for name in pairs if name not in USUAL_PAIRS)
        vars(self).update(edges=edges, values=values, controls=names, pairs=pairs)

    @property
    def duration(self) -> float:
        return float(self.edges[-1])

    @property
    def cost(self) -> float:
        """∫ε² dt over all controls, where an I/Q pair stands for its carrier's ½(I² + Q²)."""
        halved = {f"{name}_{part}" for name in (*USUAL_PAIRS, *self.pairs) for part in "iq"}
        weights = np.array([0.5 if name in halved else 1.0 for name in self.controls])
        return float(np.diff(self.edges) @ self.values**2 @ weights)

    def as_plain(self) -> dict[str, Any]:
        """The constructor's arguments as plain data."""
        arrays = {"edges": self.edges.tolist(), "values": self.values.tolist()}
        pairs = {"pairs": list(self.pairs)} if self.pairs else {}
        return {**arrays, "controls": list(self.controls), **pairs}

    def plot(self, ax: Any = None) -> "Figure":
        """Plot each column against the time, which is in ns for a problem with units."""
        from ergopulse._charts import journal
        from ergopulse._charts.panels import Line, Lines, as_text

        if not self.controls:
            raise InputError("plot: this pulse has no control")
        values, style = np.vstack([self.values, self.values[-1]]), {"drawstyle": "steps-post"}
        lines = [
            Line(self.edges, column, as_text(name), style=style, place=place)
            for place, (name, column) in enumerate(zip(self.controls, values.T, strict=True))
        ]
        panels = [Lines(lines, "$t$", r"$\varepsilon(t)$")]
        return journal.new_figure(panels) if ax is None else journal.on_axes(panels, ax)

    def __getitem__(self, control: str) -> Array:
        if control not in self.controls:
            raise KeyError(f"{control!r} is not among the pulse's controls {list(self.controls)}")
        return self.values[:, self.controls.index(control)]

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Pulse)
            and self.controls == other.controls
            and np.array_equal(self.edges, other.edges)
            and np.array_equal(self.values, other.values)
        )

    def __hash__(self) -> int:
        # Adding zero turns −0.0 into the 0.0 that it equals.
        return hash((self.controls, (self.edges + 0.0).tobytes(), (self.values + 0.0).tobytes()))

    def __repr__(self) -> str:
        return (
            f"Pulse({', '.join(self.controls)}: {len(self.values)} steps, "
            f"duration {self.duration:.6g}, cost {self.cost:.6g})"
        )


def real_array(values: Any, name: str) -> Array:
    """A user's numbers as a read-only array, refusing what a cast would change in silence."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = frozen(values)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name}: expected real numbers, got {shown(values)}") from None
    if not np.all(np.abs(array) <= limits.MAGNITUDE):
        raise InputError(f"{name}: expected finite numbers up to {limits.MAGNITUDE:g} in size")
    return array


def midpoints(edges: Array) -> Array:
    return (edges[:-1] + edges[1:]) / 2


def ramp_shape(edges: Array, ramp: float) -> Array:
    """S(t) at the midpoints: sin² over the first and last `ramp` of the duration, 1 between."""
    if ramp == 0:
        return np.ones(len(edges) - 1)
    position = midpoints(edges) / edges[-1]
    return np.sin(np.pi / 2 * (np.minimum(np.minimum(position, 1 - position), ramp) / ramp)) ** 2


def averaged(edges: Array, values: Array, new_edges: Array) -> Array:
    """The mean of a step function over each new interval; it is zero outside its own grid."""
    if len(edges) == len(new_edges) and np.allclose(edges, new_edges, rtol=1e-12, atol=0):
        return values.copy()
    area = np.vstack([np.zeros(values.shape[1]), np.cumsum(values * np.diff(edges)[:, None], 0)])
    resampled = np.column_stack([np.interp(new_edges, edges, column) for column in area.T])
    means = np.diff(resampled, axis=0) / np.diff(new_edges)[:, None]
    # Differences of running sums can overshoot by round-off, and a limit must still hold.
    return np.clip(means, np.minimum(values.min(0), 0), np.maximum(values.max(0), 0))


def only_within(pulse: Pulse, spans: Sequence[tuple[float, float]]) -> Pulse:
    """The pulse, set to zero outside some spans of time."""
    limits = np.ravel(spans)
    edges = joined_edges(pulse.edges, limits)
    values = pulse.values[pulse.edges.searchsorted(middles := midpoints(edges)) - 1]
    is_inside = limits.searchsorted(middles)[:, None] % 2 == 1
    return Pulse(edges, np.where(is_inside, values, 0.0), pulse.controls, pairs=pulse.pairs)


def is_instant(edges: Array) -> Array:
    """Whether each interval is one across which an event makes the state jump."""
    return np.diff(edges) < 2 * INSTANT * edges[-1]


def with_edges(edges: Array, exact: Array) -> Array:
    """The edges with some `exact` ones, which take the place of any that differ by round-off."""
    return joined_edges(np.union1d(exact, edges[[0, -1]]), edges) if len(exact) else edges


def joined_edges(edges: Array, more: Array) -> Array:
    """The edges with those of `more` that lie clearly between them."""
    after = np.searchsorted(edges, more).clip(1, len(edges) - 1)
    distance = np.minimum(more - edges[after - 1], edges[after] - more)
    return np.sort(np.append(edges, more[distance > 1e-12 * edges[-1]]))


def subdivided(edges: Array, longest: Array | float) -> tuple[Array, Array]:
    """Edges with each interval cut into equal parts up to `longest`, and each part's interval."""
    widths = np.diff(edges)
    parts = np.maximum(np.ceil(widths / longest - 1e-9), 1).astype(int)
    owner = np.repeat(np.arange(len(widths)), parts)
    rank = np.arange(len(owner)) - np.repeat(np.cumsum(parts) - parts, parts)
    return np.append(edges[owner] + rank * (widths / parts)[owner], edges[-1]), owner
