"""One pass over a Dask DataFrame: a function of each partition, added up by Dask's scheduler."""

from __future__ import annotations

import uuid
import warnings
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.callbacks import Callback

from ..._threads import progress
from ..._types import Floats, Ints
from ...meat.groups import Groups

#: A table with more cells than this is not built whole from each partition, but by a shuffle.
MOST_GATHERED = 2_000_000
_FAN_IN = 4


def add(one: Any, other: Any) -> Any:
    """Add two results, item by item if they are lists."""
    if isinstance(one, list):
        return [add(*pair) for pair in zip(one, other, strict=True)]
    return one + other


def total(
    parts: Sequence[Any],
    function: Callable[[Any], Any],
    title: str,
    combine: Callable[[Any, Any], Any] = add,
) -> Any:
    """Combine `function` of the delayed partitions. It returns None for one that adds nothing."""
    nodes = leaves = _mapped(parts, function)
    while len(nodes) > 1:
        merge = dask.delayed(partial(_merge, combine), pure=False)
        nodes = [merge(*nodes[j : j + _FAN_IN]) for j in range(0, len(nodes), _FAN_IN)]
    with progress(len(leaves), title) as bar:
        return _computed(nodes[0], leaves, bar)


def regrouped(
    parts: Sequence[Any], function: Callable[[Any], Any], keys: int, width: int, by: int
) -> list[Any]:
    """Shuffle cells, so that all those that share their first `by` keys are in one partition.

    `function` gives a partition's codes and values, which are first summed by cell. `cells_of`
    reads the partitions that come back.
    """
    meta = _frame([np.empty(0, np.int32)] * keys, np.empty((0, width)))
    frames = _mapped(parts, partial(_as_cells, function, meta))
    cells = dd.from_delayed(frames, meta=meta, verify_meta=False)
    return cells.shuffle(list(meta.columns[:by]), ignore_index=True).to_delayed()


def cells_of(frame: pd.DataFrame, keys: int) -> tuple[list[Ints], Floats]:
    """Return the codes and the summed values of the distinct cells in a shuffled partition."""
    codes = [frame[name].to_numpy(np.intp) for name in frame.columns[:keys]]
    return _summed(codes, frame.iloc[:, keys:].to_numpy(float))


class _Shared:
    """Hides a function from Dask's graph, so that the tables in it are sent once, not per task."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function


def _mapped(parts: Sequence[Any], function: Callable[[Any], Any]) -> list[Any]:
    shared = dask.delayed(_Shared(function), name=f"tables-{uuid.uuid4().hex}", traverse=False)
    return [dask.delayed(_apply, pure=False)(shared, part) for part in parts]


def _apply(shared: _Shared, part: Any) -> Any:
    return shared.function(part)


def _merge(combine: Callable[[Any, Any], Any], *results: Any) -> Any:
    found = [one for one in results if one is not None]
    return reduce(combine, found) if found else None


def _computed(root: Any, leaves: list[Any], bar: Any) -> Any:
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    if client is None:
        keys = {leaf.key for leaf in leaves}
        with Callback(posttask=lambda key, *_: bar.update(key in keys)):
            return root.compute(optimize_graph=False)
    from distributed import as_completed

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # the tables of labels and effects
        result, *done = client.compute(
            [root, *(dask.delayed(id, pure=False)(leaf) for leaf in leaves)]
        )
    for _ in as_completed(done, loop=client.loop):
        bar.update()
    return result.result()


def _summed(codes: list[Ints], values: Floats) -> tuple[list[Ints], Floats]:
    if not len(values):
        return codes, values
    key = codes[0]
    for more in codes[1:]:
        key = (key if key is codes[0] else pd.factorize(key)[0]) * (int(more.max()) + 1) + more
    cell, distinct = pd.factorize(key)
    if len(distinct) == len(key):
        return codes, values
    cells = Groups(cell, len(distinct))
    rows = cells.one_row_each()
    return [one[rows] for one in codes], cells.sum(values)


def _frame(codes: list[Ints], values: Floats) -> pd.DataFrame:
    keys = {f"key{j}": one.astype(np.int32) for j, one in enumerate(codes)}
    return pd.DataFrame({**keys, **{f"value{j}": one for j, one in enumerate(values.T)}})


def _as_cells(function: Callable[[Any], Any], meta: pd.DataFrame, part: Any) -> pd.DataFrame:
    found = function(part)
    return meta if found is None else _frame(*_summed(*found))
