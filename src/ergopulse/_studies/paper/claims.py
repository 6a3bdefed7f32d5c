"""A statement of the paper held against our results, by rules fixed in advance."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

RULES = (
    "A gain in ergotropy agrees within half a percentage point, and any other number within 2 %. "
    "α_W agrees if its cost does."
)


class Claim(NamedTuple):
    """A value of the `paper`, with ours by its `method` and ours by the `best` method."""

    section: str
    quantity: str
    paper: str
    method: str
    best: str
    agrees: bool
    remark: str


class Section(NamedTuple):
    title: str
    caption: str
    draw: Callable[[Figure], None]
    claims: list[Claim]


class ClaimTable:
    """Collects a section's claims. `why` is shown only where we disagree with the paper."""

    def __init__(self, section: str) -> None:
        self.section = section
        self.claims: list[Claim] = []

    def statement(
        self, quantity: str, paper: str, method: str, agrees: bool, best: str = "", why: str = ""
    ) -> None:
        remark = "" if agrees else why or "The cause is not known."
        self.claims.append(Claim(self.section, quantity, paper, method, best, bool(agrees), remark))

    def number(
        self, quantity: str, paper: float, method: float, best: float | None = None, why: str = ""
    ) -> None:
        agrees = abs(method / paper - 1) <= 0.02
        ours = "" if best is None else f"{best:.4g}"
        self.statement(quantity, f"{paper:.4g}", f"{method:.4g}", agrees, ours, why)

    def gain(self, quantity: str, paper: float, method: float, best: float, why: str = "") -> None:
        self._per_cent(quantity, paper, method, best, abs(method - paper) <= 0.5, why)

    def saving(self, quantity: str, paper: float, method: float, best: float) -> None:
        agrees = abs((100 + paper) / (100 + method) - 1) <= 0.02
        self._per_cent(quantity, paper, method, best, agrees, "It follows from the cost.")

    def _per_cent(
        self, quantity: str, paper: float, method: float, best: float, agrees: bool, why: str
    ) -> None:
        self.statement(quantity, f"{paper:+g} %", f"{method:+.1f} %", agrees, f"{best:+.1f} %", why)
