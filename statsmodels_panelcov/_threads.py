"""Long work: shared between the cores, for which numpy, scipy and Arrow release the GIL, and
shown.
"""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

#: Rows for which one more thread is worth starting.
_SHARE = 300_000


def in_threads(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """Apply a function to each item. `OMP_NUM_THREADS` limits the threads, as it does numpy's."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    count = min(len(items), int(limit) if limit.isdigit() else cores or 1, 8)
    if count < 2:
        return [function(item) for item in items]
    settings = np.geterr()

    def call(item: Any) -> T:
        with np.errstate(**settings):
            return function(item)

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(call, items))


def over_rows(
    function: Callable[[slice], T], length: int, weight: int = 1, most: int = 8
) -> list[T]:
    """Apply a function to stretches of `length` items, which each stand for `weight` rows.

    The stretches do not depend on the number of cores, so neither does the rounding.
    """
    count = int(np.clip(min(length * weight // _SHARE, length, most), 1, 8))
    count -= count % 2 * (count > 1)
    edges = np.linspace(0, length, count + 1).astype(int).tolist()
    return in_threads(function, [slice(*ends) for ends in itertools.pairwise(edges)])


def cut_up(rows: slice, step: int) -> Iterator[slice]:
    """Cut a stretch into blocks that stay in the cache, and that BLAS starts no threads for."""
    return (
        slice(start, min(start + step, rows.stop)) for start in range(rows.start, rows.stop, step)
    )


#: Seconds of work after which a progress bar shows.
PROGRESS_DELAY = 3.0


def progress(total: int, title: str) -> Any:
    """Return a progress bar, which shows only if the work takes a while."""
    from tqdm.auto import tqdm  # slow to import

    return tqdm(total=total, desc=title, delay=PROGRESS_DELAY, leave=False)
