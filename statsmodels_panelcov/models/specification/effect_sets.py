"""The sets of effects that a model absorbs: each one's labels and slopes on the fitted rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import pandas as pd

from ..._errors import choose
from ..._types import Floats, Ints
from ...covariance.rows import groups_of
from ...structure.labels import Labels, interact, plain_values
from ...structure.panel import Panel
from .syntax import EffectTerm

EFFECTS = ("individual", "time", "twoways")


def effect_names(effect: str | None) -> list[str]:
    """Return the sets of effects that `effect` stands for."""
    if effect == "twoways":
        return ["individual", "time"]
    return [effect] if effect else []


def effect_labels(panel: Panel, effect: str) -> list[Labels]:
    """Return the units, the periods or both."""
    names = effect_names(choose("effect", effect, EFFECTS))
    return [panel.unit if name == "individual" else panel.period.relied_on() for name in names]


#: What stands in place of `effect` when the effects are listed after "|" or in `absorb`.
LISTED = "listed"


@dataclass(frozen=True)
class EffectSet:
    """One set of effects on the fitted rows. `term` is how a formula lists it."""

    labels: Labels
    term: EffectTerm
    slopes: Floats | None = None

    @property
    def names(self) -> list[str]:
        """A name for the levels, and one for each slope."""
        return self.term.names

    def take(self, rows: Ints) -> EffectSet:
        """Keep these rows."""
        return EffectSet(
            self.labels.take(rows), self.term, None if self.slopes is None else self.slopes[rows]
        )

    def plain(self) -> dict[str, Any]:
        """Return the contents as data that names no class of this package, for saving."""
        return {"labels": self.labels.plain(), "term": tuple(self.term), "slopes": self.slopes}

    @classmethod
    def from_plain(cls, contents: dict[str, Any]) -> EffectSet:
        """Undo `plain`."""
        return cls(Labels(**contents["labels"]), EffectTerm(*contents["term"]), contents["slopes"])


def combined(columns: Sequence[Labels]) -> Labels:
    """Label each row by its labels in all the columns."""
    if len(columns) == 1:
        return columns[0]
    cells = reduce(interact, columns)
    rows = groups_of(cells).one_row_each()
    levels = [plain_values(one.values) for one in columns]
    names = [one.name for one in columns]
    values = pd.MultiIndex(
        levels, [one.codes[rows] for one in columns], names=names, verify_integrity=False
    )
    return Labels("^".join(names), cells.codes, values)
