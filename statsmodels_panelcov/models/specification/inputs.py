"""A panel model's input, reduced to complete numeric rows."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PanelCovError
from ..._linalg import columns_of, side_by_side
from ..._types import Floats, Ints
from ...structure.labels import Labels
from ...structure.panel import Panel
from ...structure.sample import compose
from ...structure.time import Periods
from .columns import Columns
from .effect_sets import LISTED, EffectSet, effect_labels, effect_names
from .lags import earlier_rows
from .syntax import EffectTerm
from .variables import rounding_of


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
    index
        The units and periods. A model with listed effects, or a pooled one, may have none.
    absorbed
        The effects that are listed after "|" or in `absorb`.
    rounding
        For each column of `table`, its relative error from having been stored as float32.
    instrument_rounding
        The same for instruments that were built from terms, and None for any others.
    offset, freq
        A generalised linear model's offset, and how often each row occurs.
    expendable, instrumented, excluded
        As in `Columns`.
    """

    table: Floats
    names: list[Any]
    terms: list[str]
    index: Panel | None
    places: Ints
    length: int
    rows: Ints | None = None
    weights: Floats | None = None
    instruments: Floats | None = None
    instrument_names: list[Any] | None = None
    labels: pd.Index | None = None
    frame: pd.DataFrame | None = None
    absorbed: tuple[EffectSet, ...] = ()
    rounding: list[float] | None = None
    offset: Floats | None = None
    freq: Floats | None = None
    instrument_rounding: list[float] | None = None
    expendable: dict[Any, int] | None = None
    instrumented: list[Any] | None = None
    excluded: list[Any] | None = None

    @property
    def panel(self) -> Panel:
        """The units and periods, for what cannot do without them."""
        if self.index is None:
            raise needs_index()
        return self.index

    def effect_sets(self, effect: str) -> list[EffectSet]:
        """Return the listed effects, or those of the index that `effect` names."""
        if effect == LISTED:
            return list(self.absorbed)
        found = zip(effect_labels(self.panel, effect), effect_names(effect), strict=True)
        return [EffectSet(labels, EffectTerm([name], [])) for labels, name in found]

    def columns(self) -> Columns:
        """Describe the columns of `with_instruments`."""
        rounding = self.rounding or [0.0] * len(self.names)
        described = Columns(
            self.names, len(self.names) - 1, rounding, self.constant(), self.expendable or {}
        )
        if self.instruments is None:
            return described
        names = self.instrument_names or []
        further = self._further_places()
        own_rounding = self.instrument_rounding or list(map(rounding_of, self.instruments.T))
        shared = [self.names.index(name, 1) for j, name in enumerate(names) if j not in further]
        return replace(
            described,
            names=[*self.names, *(names[j] for j in further)],
            rounding=[*rounding, *(own_rounding[j] for j in further)],
            instruments=[*shared, *range(len(self.names), len(self.names) + len(further))],
            instrumented=self.instrumented or (),
            excluded=self.excluded or (),
        )

    def with_instruments(self) -> Floats:
        """Return the outcome, the regressors, and the instruments that are no regressors."""
        if self.instruments is None:
            return self.table
        return side_by_side(self.table, self.further_instruments)

    @property
    def further_instruments(self) -> Floats:
        """The instruments that are no regressors."""
        if self.instruments is None:
            return self.table[:, :0]
        return columns_of(self.instruments, self._further_places())

    def _further_places(self) -> list[int]:
        """Return their places among the instruments. Only a term's name tells its values."""
        regressors = () if self.instrument_rounding is None else self.names[1:]
        return [j for j, name in enumerate(self.instrument_names or ()) if name not in regressors]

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
            index=self.index and self.index.take(rows),
            absorbed=tuple(one.take(rows) for one in self.absorbed),
            offset=None if self.offset is None else self.offset[rows],
            freq=None if self.freq is None else self.freq[rows],
            places=self.places[rows],
            rows=compose(self.rows, rows),
            weights=None if self.weights is None else self.weights[rows],
            instruments=None if self.instruments is None else self.instruments[rows],
            labels=None if self.labels is None else self.labels[rows],
        )

    def with_regressors(self, kept: list[int]) -> PanelData:
        """Keep the regressors at these places."""
        places = [0, *(1 + j for j in kept)]
        return replace(
            self,
            table=self.table.T[places].T,
            names=[self.names[j] for j in places],
            terms=[self.terms[j] for j in places],
            rounding=self.rounding and [self.rounding[j] for j in places],
        )

    def with_own_instruments(self, instruments: Floats) -> PanelData:
        """Replace the instruments by columns that an estimator has made, which have no names."""
        names = [None] * instruments.shape[1]
        unnamed: Any = dict.fromkeys(("instrument_rounding", "instrumented", "excluded"))
        return replace(self, instruments=instruments, instrument_names=names, **unnamed)

    def plain(self) -> dict[str, Any]:
        """Return the contents as data that names no class of this package, for saving."""
        contents = {field.name: getattr(self, field.name) for field in fields(self)}
        index = contents.pop("index")
        absorbed = [one.plain() for one in self.absorbed]
        return {**contents, "panel": index and index.plain(), "absorbed": absorbed}

    @classmethod
    def from_plain(cls, contents: dict[str, Any]) -> PanelData:
        """Undo `plain`."""
        rest = dict(contents)
        panel = rest.pop("panel")
        absorbed = tuple(map(EffectSet.from_plain, rest.pop("absorbed", ())))
        return cls(**rest, index=panel and Panel.from_plain(panel), absorbed=absorbed)


def needs_index() -> PanelCovError:
    """Describe a model that was given no index, and needs one."""
    return PanelCovError(
        "The units and periods of the panel are not known, "
        "and lag(), lead(), diff() and effect= need them. "
        "Pass index=(unit, time), or give the data a two-level MultiIndex."
    )


def reduced_panel(panel: Panel, rows: Ints | None, space: str) -> Panel:
    """Return the panel of an estimator's own rows. Unit means have one period, and vice versa."""
    panel = panel if rows is None else panel.take(rows)
    single = np.zeros(panel.nobs, np.intp), pd.RangeIndex(1)
    if space == "individual":
        return replace(panel, period=Periods(panel.period.name, *single))
    return replace(panel, unit=Labels(panel.unit.name, *single)) if space == "time" else panel


def adjacent_rows(data: PanelData) -> tuple[Ints, Ints]:
    """Return the rows that follow on one of their unit's, and those earlier rows."""
    earlier = earlier_rows(data.spaced, 1)
    later = np.flatnonzero(earlier >= 0)
    if not len(later):
        raise PanelCovError(
            f"No unit of {data.panel.unit.name!r} "
            f"has two adjacent periods of {data.panel.period.name!r}, "
            "so nothing can be differenced or lagged. "
            "Check that index is (unit, time), and that the units share their periods."
        )
    return later, earlier[later]
