"""The `Rows` of a Dask DataFrame. Each sum over them is one pass over the partitions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._types import Bools
from ...meat.groups import Groups
from ..specification.complete_rows import require_rows
from ..specification.expressions import names_in
from ..specification.syntax import codes_of
from . import passes
from .blocks import Additive, Block, EffectBlock
from .labels import Key, changing_rows
from .reading import Layout, Partition, Reader


@dataclass(frozen=True)
class Tally(Additive):
    """What every pass counts, to account for the rows and to notice if they change.

    `sums` and `squares` are those of each variable.
    """

    left_out: Counter[str]
    n_rows: int = 0
    nobs: float = 0.0
    sums: Any = 0.0
    squares: Any = 0.0

    @classmethod
    def of(cls, block: Block, left_out: Counter[str]) -> Tally:
        """Count a block."""
        further = [one for one in (block.weights, block.offset) if one is not None]
        columns = [*block.table.T, *further]
        sums = np.array([one.sum() for one in columns])
        squares = np.array([np.einsum("i,i", one, one) for one in columns])
        return cls(left_out, block.n_rows, block.nobs, sums, squares)

    def agrees_with(self, other: Tally) -> bool:
        """Say whether two passes saw the same rows, in whatever order."""
        if (self.n_rows, self.left_out) != (other.n_rows, other.left_out):
            return False
        margin = 1e-9 * np.sqrt(self.n_rows * self.squares)
        is_same_size = np.allclose(self.squares, other.squares, rtol=1e-9, atol=0)
        return is_same_size and bool(np.all(np.abs(self.sums - other.sums) <= margin))


class Partitions:
    """The fitted rows of a Dask DataFrame.

    Parameters
    ----------
    surveyed
        How many rows the survey found, if it saw them all.
    filters
        Each marks the rows that stay, among those that the ones before it have left.
    """

    def __init__(
        self,
        data: Any,
        reader: Reader,
        layout: Layout,
        surveyed: int | None,
        filters: Sequence[Callable[[Block], Bools]] = (),
    ) -> None:
        self.data, self.reader, self.layout = data, reader, layout
        self._surveyed, self._filters = surveyed, filters
        self._tally: Tally | None = None

    @property
    def effects(self) -> list[EffectBlock]:
        """The sets of effects, on no rows."""
        shapes = [(len(term.slopes), term.level) for term in self.reader.spec.effects]
        shapes += [(0, True)] * len(self.reader.index_effects)
        return [
            EffectBlock(
                Groups(np.empty(0, np.intp), coder.labels.size),
                np.empty((0, n_slopes)) if n_slopes else None,
                level,
            )
            for coder, (n_slopes, level) in zip(self.layout.coders, shapes, strict=True)
        ]

    @property
    def tally(self) -> Tally:
        """The count of the rows. It costs a pass only if there has been none."""
        if self._tally is None:
            self.total(_nothing, "Counting the rows")
        assert self._tally is not None
        return self._tally

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return self.tally.n_rows

    @property
    def nobs(self) -> float:
        """The number of observations, counting repeats."""
        return self.tally.nobs

    def total(self, function: Callable[[Any], Any], title: str, keys: Iterable[Key] = ()) -> Any:
        """Add up a function of each partition's block, which may read the columns of `keys`."""
        parts = delayed_partitions(self.data, self.reader, keys)
        summed = passes.total(parts, self.on_blocks(function), title)
        tally, found = summed or (Tally(Counter()), None)
        if self._tally is None and not self._filters:
            require_rows(self.reader.spec, tally.n_rows, tally.left_out)
            if self._surveyed not in (None, tally.n_rows):
                raise changing_rows()
        self._tally = self._tally or tally
        if not tally.agrees_with(self._tally):
            raise changing_rows()
        return found

    def keep(self, marks: Callable[[Block], Bools]) -> Partitions:
        """Return the rows that a function marks. The effects keep their codes."""
        return Partitions(self.data, self.reader, self.layout, None, (*self._filters, marks))

    def on_blocks(self, function: Callable[[Any], Any]) -> Callable[[pd.DataFrame], Any]:
        """Return what a worker runs on a partition. It gives a tally and the function's value."""
        return partial(_on_block, self.reader, self.layout, self._filters, function)


def delayed_partitions(data: Any, reader: Reader, keys: Iterable[Key]) -> list[Any]:
    """Return the partitions, with only the columns that the model and these keys read."""
    used = {name for key in (*reader.effect_keys, *keys) for name in key}
    used.update(reader.spec.numbers.values(), *map(names_in, codes_of(reader.spec.terms)))
    return data[[name for name in data.columns if name in used]].to_delayed()


def on_partition(reader: Reader, function: Callable[[Partition], Any], frame: pd.DataFrame) -> Any:
    """Return why rows of a partition were left out, and a function of any that are left."""
    if not len(frame):
        return None
    partition = reader.read(frame)
    return [partition.rows.left_out, function(partition) if len(partition.rows.places) else None]


def _on_block(
    reader: Reader,
    layout: Layout,
    filters: Sequence[Callable[[Block], Bools]],
    function: Callable[[Block], Any],
    frame: pd.DataFrame,
) -> Any:
    if not len(frame):
        return None
    left_out, block = on_partition(reader, layout.block, frame)
    for marks in filters:
        block = block.keep(marks(block)) if block is not None and block.n_rows else None
    if block is None or not block.n_rows:
        return [Tally(left_out), None]
    return [Tally.of(block, left_out), function(block)]


def _nothing(block: Block) -> None:
    return None
