"""The rows behind a fit, and where they are in the user's data."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import PanelCovError, listing, suggest
from .._types import Ints
from .foreign import is_foreign, to_pandas


class Origin(NamedTuple):
    """A table of `length` rows, of which the model kept those at `rows` (None: all, in order)."""

    length: int
    rows: Ints | None


class Column(NamedTuple):
    """A user's values, of which `rows` (None: all) are the ones that count, in the fit's order."""

    name: str
    values: Any
    rows: Ints | None


@dataclass(frozen=True)
class Sample:
    """Finds, in anything a user passes, the rows that a model was fitted on.

    Attributes
    ----------
    origins
        The model's own rows, then each larger table that they were cut from.
    index
        The pandas labels of the model's rows, if it has any.
    frames
        The tables in which names are looked up, in order.
    own
        The model's own outcome and regressors, where they are pandas objects.
    active
        The model's rows that count, if not all do. A row may be listed more than once.
    merged
        Where each row that counts stands for a group of the model's rows, as in a regression on
        means: the group of each of the model's rows.
    """

    origins: tuple[Origin, ...]
    index: pd.Index | None = None
    frames: tuple[pd.DataFrame, ...] = ()
    own: tuple[pd.Series | pd.DataFrame, ...] = ()
    active: Ints | None = None
    merged: Ints | None = None

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> Sample:
        """Describe every row of a table."""
        return cls((Origin(len(frame), None),), frame.index, (frame,))

    @property
    def nobs(self) -> int:
        """The number of rows that count."""
        return self.origins[0].length if self.active is None else len(self.active)

    @cached_property
    def variables(self) -> tuple[pd.DataFrame, ...]:
        """The model's own variables, as tables."""
        return tuple(pd.DataFrame(values) for values in self.own)

    def take(self, rows: Ints) -> Sample:
        """Keep these of the rows that count."""
        return replace(self, active=compose(self.active, rows))

    def with_data(self, data: Any) -> Sample:
        """Look names up in `data` first. Its rows are matched as a Series' would be."""
        frame, index = as_frame(data), self.index
        if not hasattr(data, "index") and index is not None:  # unlabelled, so it goes by position
            rows = self._by_position("data", len(frame))
            frame = (frame if rows is None else frame.iloc[rows]).set_axis(index)
        elif index is None:
            rows = self._by_position("data", len(frame))
            index = frame.index if rows is None else frame.index[rows]
        return replace(self, index=index, frames=(frame, *self.frames))

    def has_length(self, length: int) -> bool:
        """Say whether an array of this length can be matched to the fitted rows."""
        return length == self.nobs or any(origin.length == length for origin in self.origins)

    def names(self) -> list[Hashable]:
        """List the columns and index levels that can be asked for by name."""
        found = [name for frame in self.frames for name in (*frame.columns, *frame.index.names)]
        found += [] if self.index is None else list(self.index.names)
        found += [name for frame in self.variables for name in frame.columns]
        return [name for name in dict.fromkeys(found) if name is not None]

    def named(self, name: Hashable) -> Column:
        """Look a name up in the data, then in the model's index, then among its variables."""
        for frame in self.frames:
            if name in frame.columns or name in frame.index.names:
                return self._from_frame(frame, name)
        if self.index is not None and name in self.index.names:
            return self.level(list(self.index.names).index(name))
        for frame in self.variables:
            if name in frame.columns or name in frame.index.names:
                return self._from_frame(frame, name)
        names = self.names()
        if not self.frames:
            raise PanelCovError(
                f"There is no column {name!r}: the model was built from arrays, "
                f"so it does not know your data frame.{suggest(name, names)} Pass data=<frame>, "
                "or the values."
            )
        raise PanelCovError(
            f"There is no column or index level {name!r} in the data.{suggest(name, names)} "
            f"Use one of {listing(names, 12)}, or pass data=<frame> or the values themselves."
        )

    def level(self, number: int) -> Column:
        """Return a level of the model's own index."""
        assert self.index is not None
        name = self.index.names[number]
        name = f"index level {number}" if name is None else str(name)
        return Column(name, level_values(self.index, number), self.active)

    def aligned(self, name: str, values: Any) -> Column:
        """Match a Series to the fitted rows by label, and anything else by position."""
        if isinstance(values, pd.Series) and self.index is not None:
            rows = self._by_label(name, values.index)
        elif len(values) == self.nobs and all(o.length != self.nobs for o in self.origins):
            return Column(name, values, None)
        else:
            rows = self._by_position(name, len(values))
        return Column(name, values, compose(rows, self.active))

    def _from_frame(self, frame: pd.DataFrame, name: Hashable) -> Column:
        if name in frame.columns:
            values = frame[name]
        else:
            values = level_values(frame.index, list(frame.index.names).index(name))
        if values.ndim > 1:
            raise PanelCovError(
                f"The data has several columns called {name!r}. Rename all but one."
            )
        rows = self._by_label(str(name), frame.index)
        self._check_order(frame, rows, name)
        return Column(str(name), values, compose(rows, self.active))

    def _by_position(self, name: str, length: int) -> Ints | None:
        for origin in self.origins:
            if origin.length == length:
                return origin.rows
        lengths = " or ".join(dict.fromkeys(str(origin.length) for origin in self.origins))
        raise PanelCovError(
            f"{name!r} has {length} rows, but needs {lengths} to match the model by position. "
            "Pass one value for each row, a column name, or a Series with the data's index."
        )

    def _by_label(self, name: str, index: pd.Index) -> Ints | None:
        if self.index is None:
            return self._by_position(name, len(index))
        for length, rows in self.origins:
            if length == len(index) and (index if rows is None else index[rows]).equals(self.index):
                return rows
        if index.is_unique and self.index.is_unique:
            rows = _positions(index, self.index)
            absent = np.flatnonzero(rows < 0)
            if not len(absent):
                return rows
            cause = f"it lacks {len(absent)} of their labels ({listing(self.index[absent], 3)})"
        else:
            cause = "labels repeat, and its own do not come in the same order"
        raise PanelCovError(
            f"{name!r} cannot be aligned with the fitted rows by index: {cause}. "
            "Give it the index that the model's data had, or pass .to_numpy() to match by position."
        )

    def _check_order(self, frame: pd.DataFrame, rows: Ints | None, name: Hashable) -> None:
        """Catch a table that was re-sorted and renumbered, by the model's own variables in it."""
        probe = np.linspace(0, self.origins[0].length - 1, 64).astype(np.intp)
        shared = [(own, c) for own in self.variables for c in own.columns if c in frame.columns]
        samples = [(own[c].to_numpy()[probe], c) for own, c in shared[:3] if own is not frame]
        if not samples:
            return
        fitted, witness = max(samples, key=lambda pair: len(pd.unique(pair[0].ravel())))
        now = frame[witness]
        if fitted.ndim > 1 or now.ndim > 1 or not pd.api.types.is_numeric_dtype(now):
            return
        found = now.iloc[probe if rows is None else rows[probe]].to_numpy(float, na_value=np.nan)
        if (found != fitted).any() and pd.Series(fitted).isin(now.dropna()).all():
            raise PanelCovError(
                f"The rows of the data that holds {name!r} "
                "are not in the order they had in the fit: "
                f"its column {witness!r} has the model's values in other places. "
                "Fit the model again on the data as it is now."
            )


def as_frame(data: Any) -> pd.DataFrame:
    """Return tabular data as a DataFrame, without copying one."""
    if isinstance(data, pd.DataFrame):
        return data
    if is_foreign(data):
        return pd.DataFrame(to_pandas(data), copy=False)
    if isinstance(data, Mapping):
        columns = {key: as_column(value) for key, value in data.items() if np.ndim(value) == 1}
        return pd.DataFrame(columns)
    if getattr(getattr(data, "dtype", None), "names", None):
        return pd.DataFrame(data)
    if is_partitioned(data):
        raise PanelCovError(
            "This needs the rows in memory, and data is a Dask DataFrame. Pass data.compute(), "
            "or use PooledOLS, FixedEffects or FixedEffectsGLM, whose from_formula takes one."
        )
    raise PanelCovError(f"data is of type {type(data).__name__}. Pass a pandas DataFrame.")


def is_table(data: Any) -> bool:
    """Say whether data has named columns, and so is for `as_frame` to read or to refuse."""
    return hasattr(data, "keys") or is_foreign(data) or is_partitioned(data)


def as_column(values: Any) -> Any:
    """Return a list, or a polars or Arrow column, as an array in which long ids stay exact.

    It has no row labels, so it is matched by position.
    """
    if is_foreign(values):
        return to_pandas(values).array
    if not isinstance(values, list | tuple):
        return values
    column = pd.Index(list(values), tupleize_cols=False)
    if column.dtype.kind == "f" and (np.abs(column) >= 2**53).any():  # a NaN made floats of them
        return pd.Index(list(values), dtype=object)
    return column


def is_partitioned(data: Any) -> bool:
    """Say whether data is a Dask DataFrame, without importing Dask."""
    return hasattr(type(data), "npartitions") and hasattr(type(data), "map_partitions")


def level_values(index: pd.Index, number: int) -> Any:
    """Return one level of an index, reusing the codes that a MultiIndex already has."""
    if isinstance(index, pd.MultiIndex):
        level = index.levels[number]
        if not isinstance(level, pd.CategoricalIndex) and not level.hasnans:
            return pd.Categorical.from_codes(index.codes[number], level)
    return index.get_level_values(number)


def compose(rows: Ints | None, chosen: Ints | None) -> Ints | None:
    """Return `rows[chosen]`, where None stands for every row in order."""
    if rows is None:
        return chosen
    return rows if chosen is None else rows[chosen]


def _positions(index: pd.Index, wanted: pd.Index) -> Ints:
    """Return where each wanted row label is, or -1. Named levels may come in any order."""
    if index.nlevels != wanted.nlevels:
        return np.full(len(wanted), -1)
    if index.nlevels > 1 and None not in wanted.names and set(index.names) == set(wanted.names):
        index = index.reorder_levels(wanted.names)
    return index.get_indexer(wanted)


def called_once(subset: Any, frame: pd.DataFrame) -> Any:
    """Replace the functions in a key of `frame.loc` by what they return."""
    if type(subset) is tuple:
        return tuple(called_once(key, frame) if callable(key) else key for key in subset)
    return subset(frame) if callable(subset) else subset


def chosen_rows(frame: pd.DataFrame, subset: Any) -> Ints:
    """Return the positions of the rows of `frame.loc[subset]`, which may choose columns too."""
    positions = pd.Series(np.arange(len(frame)), index=frame.index)
    if type(subset) is tuple and len(subset) == 2:
        columns = subset[1]
        names = np.ravel(np.array(columns, object)) if not isinstance(columns, slice) else ()
        if frame.index.nlevels == 1 or all(name in frame.columns for name in names):
            subset = subset[0]
    return np.atleast_1d(positions.loc[subset])
