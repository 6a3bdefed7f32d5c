"""`WorkDistribution`, which a result gives."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ergopulse._runtime.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A plot leaves out the values that are less likely than this share of the likeliest.
_VISIBLE = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class WorkDistribution:
    """The ascending values of the `work`, in battery quanta, and the `probability` of each.

    The work is the difference between measurements of the battery's energy at `time` and at the
    start. Values with a probability below 1e-14 are left out.
    """

    time: float
    work: Array
    probability: Array

    def __repr__(self) -> str:
        deviation = max(self.moment(2) - self.moment(1) ** 2, 0.0) ** 0.5
        return (
            f"WorkDistribution({len(self.work)} values at t = {self.time:.6g}: mean "
            f"{self.moment(1):.6g}, standard deviation {deviation:.6g})"
        )

    def moment(self, n: int) -> float:
        """⟨Wⁿ⟩, as `work_moment(n)` has it."""
        return float(self.probability @ self.work**n)

    def plot(self, *, ax: Any = None) -> "Figure":
        """A stem for each value, in a figure of one column's width, or on your own `ax`."""
        from ergopulse._charts import journal
        from ergopulse._charts.panels import Stems

        shown = self.probability >= _VISIBLE * self.probability.max()
        panel = Stems(self.work[shown], self.probability[shown], "work $W$ (quanta)", "$P(W)$")
        return journal.new_figure([panel]) if ax is None else journal.on_axes([panel], ax)
