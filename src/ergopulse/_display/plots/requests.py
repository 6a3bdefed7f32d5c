"""What a user asks of a plot, checked, and the parts of it that results and sweeps share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ergopulse._display.plots.symbols import figure_label
from ergopulse._problem.problem import Problem
from ergopulse._problem.values.fields import is_list
from ergopulse._runtime.errors import InputError, shown

_MOST_NAMES = 12
KINDS = ("lines", "map", "scaling")
ENSEMBLES = ("deviation", "error", "mean", "nominal")


def names_in(argument: str, given: Any) -> list[str]:
    names = [given] if isinstance(given, str) else [] if given is None else given
    if not is_list(names) or len(names) > _MOST_NAMES:
        raise InputError(f"{argument}: expected a name or up to {_MOST_NAMES}, got {shown(given)}")
    return [str(name) for name in names]


@dataclass
class PlotRequest:
    """The arguments of `plot`. It notes which labels were used, so that no other is ignored."""

    y: list[str]
    x: str | None = None
    kind: str | None = None
    at: Mapping[str, Any] = field(default_factory=dict)
    fit_from: float | None = None
    ensemble: str | None = None
    rivals: bool = True
    log: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    _labelled: dict[str, None] = field(default_factory=dict)

    def label(self, name: str, usual: str) -> str:
        self._labelled[name] = None
        given = (text for key, text in self.labels.items() if _same(key, name))
        return next(given, usual)

    def figure_label(self, name: str, problem: Problem, *, is_bound: bool = False) -> str:
        """With `is_bound`, the ergotropy is only known from below."""
        usual = figure_label(name, problem)
        return self.label(name, usual + ", lower bound" * (is_bound and "ergotropy" in name))

    def refuse_idle_labels(self) -> None:
        for key in self.labels:
            if not any(_same(key, name) for name in self._labelled):
                known = ", ".join(self._labelled)
                raise InputError(f"labels: the plot has no {shown(key)}; it has {known}")

    def band(self, draws: int, combinations: int) -> tuple[float, str]:
        """The band's half width in standard errors, and words for what is drawn."""
        over = f"{draws} realisations" if draws else f"{combinations} sets of values"
        if self.ensemble == "nominal":
            return 0.0, self.label("ensemble", "at the nominal values")
        if self.ensemble in ("deviation", "error") and draws < 2:
            raise InputError("ensemble: a band needs random parameters, and two samples or more")
        if self.ensemble == "deviation" and combinations > 1:
            raise InputError('ensemble: with [robust], only the "error" of the mean is stored')
        if self.ensemble == "mean" or draws < 2:
            return 0.0, self.label("ensemble", f"mean of {over}")
        if self.ensemble == "error" or combinations > 1:
            return 1.0, self.label("ensemble", f"mean ± standard error, {over}")
        return draws**0.5, self.label("ensemble", f"mean ± standard deviation, {over}")


def _same(key: str, name: str) -> bool:
    """A parameter may go by its bare name, and an observable in any letter case."""
    if name.startswith("parameters."):
        return key in (name, name.removeprefix("parameters."))
    spelled = key.lower().replace(".", "_").replace(" ", "")
    return name.lower().replace(".", "_").replace(" ", "") in (spelled, f"observables_{spelled}")
