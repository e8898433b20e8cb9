"""Sharing long work between the cores, and showing its progress."""

from __future__ import annotations

import functools
import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

#: Rows for which one more thread is worth starting.
_SHARE = 120_000
#: Rows from which a column is worth a thread.
_LONG_COLUMN = 50_000
#: The most threads, and the most stretches of rows.
_MOST_THREADS = 8


@functools.cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """Return threads that stay, since starting one can take milliseconds. A fork gets its own."""
    return ThreadPoolExecutor(_MOST_THREADS - 1, "panelcov")


def in_threads(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """Apply a function to each item. `OMP_NUM_THREADS` limits the threads, as it does numpy's.

    The caller works too, and waits for no helper that has not begun. So calls may nest.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    count = min(len(items), int(limit) if limit.isdigit() else cores or 1, _MOST_THREADS)
    if count < 2:
        return [function(item) for item in items]
    settings = np.geterr()
    todo = list(enumerate(items))[::-1]
    done: dict[int, T] = {}

    def work() -> None:
        with np.errstate(**settings):
            while True:
                try:
                    place, item = todo.pop()
                except IndexError:
                    return
                done[place] = function(item)

    helpers = [_helpers(os.getpid()).submit(work) for _ in range(count - 1)]
    try:
        work()
    finally:
        todo.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [done[place] for place in range(len(items))]


def over_rows(
    function: Callable[[slice], T], length: int, weight: int = 1, most: int = _MOST_THREADS
) -> list[T]:
    """Apply a function to stretches of `length` items, which each stand for `weight` rows.

    The stretches do not depend on the number of cores, so neither does the rounding.
    """
    count = int(min(length * weight // _SHARE, length, most, _MOST_THREADS))
    if count < 2:
        return [function(slice(0, length))]
    count -= count % 2  # an even number, which two cores share equally
    edges = np.linspace(0, length, count + 1).astype(int).tolist()
    return in_threads(function, [slice(*ends) for ends in itertools.pairwise(edges)])


def over_columns(function: Callable[[Any], T], items: Sequence[Any], n_rows: int) -> list[T]:
    """Apply a function to items that each take a pass over `n_rows`, in threads if that pays."""
    return in_threads(function, items) if n_rows >= _LONG_COLUMN else list(map(function, items))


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
