"""A formula's value with its round-off, which a small divisor or a root can magnify."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ergopulse._expressions.derivatives import value_and_slope
from ergopulse._expressions.syntax import Node

# A value that round-off may move by more than this share has none.
_LOST = 1e-5


class Noisy(NamedTuple):
    """Numbers, each of which may be off by its `noise`."""

    values: Any
    noise: Any

    def known(self, share: float = _LOST, size: float = 1.0) -> "Noisy":
        """The same, with NaN for both where the value is not finite or is lost in its noise.

        A small value is judged by the `size` of its curve, or by any greater one that is clear.
        """
        values, noise = np.broadcast_arrays(np.asarray(self.values, float), self.noise)
        sizes = np.abs(values)
        with np.errstate(invalid="ignore"):
            is_clear = np.isfinite(values) & (noise <= share * sizes)
            scale = min(float(sizes.max(initial=size, where=is_clear)), 1 / share**0.5)
            is_known = np.isfinite(values) & (noise <= share * np.maximum(sizes, scale))
        return Noisy(np.where(is_known, values, np.nan), np.where(is_known, noise, np.nan))


def evaluated(tree: Node, readings: Mapping[str, Noisy]) -> Noisy:
    """The noise is the sum of what that of each reading does, to whichever side does more."""
    names = {node.text: readings[node.text].values for node in tree.names()}
    values = np.real(value_and_slope(tree, names, {})[0])
    noise = np.zeros(np.shape(values))
    for name in names:
        if np.any(step := readings[name].noise):
            moved = (names | {name: names[name] + sign * step} for sign in (1, -1))
            with np.errstate(invalid="ignore"):
                changes = [np.abs(value_and_slope(tree, x, {})[0] - values) for x in moved]
            noise = noise + np.fmax(*changes)
    return Noisy(values, noise)
