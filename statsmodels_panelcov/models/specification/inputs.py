"""A panel model's input, reduced to complete numeric rows."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PanelCovError
from ..._types import Floats, Ints
from ...structure.labels import Labels
from ...structure.panel import Panel
from ...structure.sample import compose
from ...structure.time import Periods
from .effects import effect_labels
from .lags import earlier_rows


@dataclass(frozen=True)
class PanelData:
    """The rows that a panel model uses, in the caller's order.

    Attributes
    ----------
    table
        The outcome, then the regressors, in column-major order.
    names, terms
        The names of those columns, and the formula term that each comes from.
    places
        Each row's position in time among the periods of all the caller's data. Lags and differences
        go by these, so a period whose rows are all incomplete is still a gap.
    length, rows
        How many rows the caller gave, and which of them these are; None for all.
    labels, frame
        The caller's row labels and table, if there are any.
    """

    table: Floats
    names: list[Any]
    terms: list[str]
    panel: Panel
    places: Ints
    length: int
    rows: Ints | None = None
    weights: Floats | None = None
    instruments: Floats | None = None
    instrument_names: list[Any] | None = None
    labels: pd.Index | None = None
    frame: pd.DataFrame | None = None

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return len(self.table)

    @property
    def spaced(self) -> Panel:
        """The panel, with its periods as far apart as `places` says."""
        calendar = np.empty(self.panel.period.size, np.intp)
        calendar[self.panel.period.codes] = self.places
        return replace(self.panel, period=replace(self.panel.period, calendar=calendar))

    def constant(self) -> int | None:
        """Return the place of the constant among the regressors, if there is one."""
        design = self.table[:, 1:]
        for j in np.flatnonzero((design[:8] == design[0]).all(axis=0) & (design[0] != 0)):
            if (design[:, j] == design[0, j]).all():
                return int(j)
        return None

    def take(self, rows: Ints) -> PanelData:
        """Keep these rows."""
        return replace(
            self,
            table=self.table.T[:, rows].T,
            panel=self.panel.take(rows),
            places=self.places[rows],
            rows=compose(self.rows, rows),
            weights=None if self.weights is None else self.weights[rows],
            instruments=None if self.instruments is None else self.instruments[rows],
            labels=None if self.labels is None else self.labels[rows],
        )

    def without_singletons(self, effect: str) -> PanelData:
        """Drop the rows that their own effect fits exactly, until none is left."""
        data = self
        while True:
            sets = effect_labels(data.panel, effect)
            shared = np.all([np.bincount(one.codes)[one.codes] > 1 for one in sets], axis=0)
            if shared.all() or not shared.any():
                return data
            data = data.take(np.flatnonzero(shared))

    def plain(self) -> dict[str, Any]:
        """Return the contents as data that names no class of this package, for saving."""
        contents = {field.name: getattr(self, field.name) for field in fields(self)}
        return {**contents, "panel": self.panel.plain()}

    @classmethod
    def from_plain(cls, contents: dict[str, Any]) -> PanelData:
        """Undo `plain`."""
        return cls(**{**contents, "panel": Panel.from_plain(contents["panel"])})


def reduced_panel(panel: Panel, rows: Ints | None, space: str) -> Panel:
    """Return the panel of an estimator's own rows. Unit means have one period, and vice versa."""
    panel = panel if rows is None else panel.take(rows)
    single = np.zeros(panel.nobs, np.intp), pd.RangeIndex(1)
    if space == "individual":
        return replace(panel, period=Periods(panel.period.name, *single))
    return replace(panel, unit=Labels(panel.unit.name, *single)) if space == "time" else panel


def representatives(labels: Labels) -> Ints:
    """Return one row of each group."""
    rows = np.empty(labels.size, np.intp)
    rows[labels.codes] = np.arange(len(labels.codes))
    return rows


def adjacent_rows(data: PanelData) -> tuple[Ints, Ints]:
    """Return the rows that follow on one of their unit's, and those earlier rows."""
    earlier = earlier_rows(data.spaced, 1)
    later = np.flatnonzero(earlier >= 0)
    if not len(later):
        raise PanelCovError(
            f"No unit of {data.panel.unit.name!r} has two adjacent periods of "
            f"{data.panel.period.name!r}, so nothing can be differenced or lagged. Check that "
            "index is (unit, time), and that the units share their periods."
        )
    return later, earlier[later]
