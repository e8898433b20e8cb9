"""Label codes that hold over all the partitions of a Dask DataFrame."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PanelCovError
from ..._types import Bools, Ints
from ...meat.groups import Groups
from ...structure.labels import Labels
from ...structure.spellings import blank_or_doubtful
from ...structure.time import in_order

#: The columns whose labels together name a group.
Key = tuple[str, ...]

#: pandas fills an index's hash table on first use, which two threads must not do at once.
_LOOKUP = threading.Lock()


@dataclass(frozen=True)
class Coder:
    """Codes rows by their labels. `labels` has a row for each of the `distinct` ones as spelled."""

    key: Key
    distinct: pd.Index
    labels: Labels
    counts: Ints

    @classmethod
    def of(cls, key: Key, counts: pd.Series, dtype: Any = None) -> Coder:
        """Take the count of each label. An ordered categorical `dtype` keeps its order."""
        values = distinct = counts.index.set_names(list(key))
        if getattr(dtype, "ordered", False) and distinct.isin(dtype.categories).all():
            values = pd.CategoricalIndex(distinct, dtype=dtype)
        for name, level in zip(key, getattr(distinct, "levels", [distinct]), strict=True):
            blank_or_doubtful(name, level)
        labels = Labels(":".join(key), np.arange(len(values)), values)
        return cls(key, distinct, labels, counts.to_numpy())

    def in_time(self, time_step: Any) -> Coder:
        """Return the same labels as periods."""
        return replace(self, labels=in_order(self.labels, time_step))

    def groups(self, columns: Callable[[str], pd.Series]) -> Groups:
        """Return the groups of some rows, given their columns by name."""
        if len(self.key) > 1:
            codes, found = (
                slice(None),
                pd.MultiIndex.from_arrays([_plain(columns(name)) for name in self.key]),
            )
        elif (
            self._table is not None
            and (values := columns(self.key[0])).dtype == self.distinct.dtype
        ):
            codes, found = values.to_numpy() - self._table[0], None
        else:
            codes, found = pd.factorize(_plain(columns(self.key[0])))
        with _LOOKUP:
            places = (
                self._table[1]
                if found is None and self._table
                else self.distinct.get_indexer(found)
            )
        inside = found is not None or 0 <= np.min(codes) <= np.max(codes) < len(places)  # type: ignore[call-overload]
        places = places[codes] if inside else -np.ones(1, int)
        if places.min() < 0:
            raise PanelCovError(
                f"{self.labels.name!r} has other labels than it had in an earlier pass. The Dask "
                "DataFrame must give the same rows each time: write it to Parquet, and read that."
            )
        return Groups(self.labels.codes[places], self.labels.size)

    @cached_property
    def _table(self) -> tuple[int, Ints] | None:
        """For dense integers, the lowest and the place of each from there on."""
        if self.distinct.dtype not in (np.int32, np.int64):
            return None
        values = self.distinct.to_numpy()
        low, span = int(values.min()), int(values.max()) - int(values.min()) + 1
        if span > 4 * len(values) + 1024:
            return None
        table = np.full(span, -1)
        table[values - low] = np.arange(len(values))
        return low, table


def count_labels(key: Key, columns: Callable[[str], pd.Series]) -> pd.Series:
    """Count the rows of each label. A missing one is an error."""
    for name in key:
        if lacking := np.count_nonzero(~has_label(columns(name))):
            raise PanelCovError(
                f"{name!r} is missing on {lacking} of the fitted rows of a partition. Fill it in, "
                "or drop those rows and fit the model again."
            )
    frame = pd.DataFrame({name: _plain(columns(name)) for name in key})
    return (frame if len(key) > 1 else frame[key[0]]).value_counts(sort=False)


def add_counts(one: pd.Series, other: pd.Series) -> pd.Series:
    """Add the counts of two partitions."""
    both = pd.concat([one, other])
    return both.groupby(
        level=list(range(both.index.nlevels)) if both.index.nlevels > 1 else 0, sort=False
    ).sum()


def has_label(values: pd.Series) -> Bools:
    """Mark the rows whose label is neither missing nor blank."""
    known = values.notna().to_numpy()
    if values.dtype.kind not in "OU":
        return known
    blank = [
        one for one in pd.unique(values[known]).tolist() if isinstance(one, str) and not one.strip()
    ]
    return known & ~values.isin(blank).to_numpy() if blank else known


def _plain(values: pd.Series) -> pd.Series:
    """Each partition may have categories of its own."""
    categorical = isinstance(values.dtype, pd.CategoricalDtype)
    return values.astype(values.dtype.categories.dtype) if categorical else values
