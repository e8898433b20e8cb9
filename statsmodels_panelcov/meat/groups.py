"""Rows divided into groups: clusters, units, periods or effects. Every group sum is made here."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial, reduce

import numpy as np
from scipy import sparse

from .._lazy import LazyColumn, computed
from .._linalg import BATCH, BLOCK, blocks
from .._threads import cut_up, over_columns, over_rows
from .._types import Floats, Ints

#: Runs and cycles of at least this many rows are summed as dense arrays.
_LONG = 16
#: So many rows are looked at first, where they may answer a question about all.
_PROBED = 4096
#: On fewer rows than this, setting up a sparse product takes longer than the sums themselves.
_FEW = 30_000


class Groups:
    """Rows divided into `size` groups, by numbers that start at `first`."""

    def __init__(self, numbers: Ints, size: int, first: int = 0) -> None:
        self.size = size
        self._numbers = numbers
        self._first = first

    @cached_property
    def codes(self) -> Ints:
        """Each row's group, from 0 to `size - 1`."""
        return self._numbers - self._first if self._first else self._numbers

    @cached_property
    def counts(self) -> Ints:
        """The rows in each group."""
        if not self.in_order:
            return np.bincount(self.codes, minlength=self.size)
        labels = self._first + np.arange(self.size + 1)
        each, spare = divmod(len(self._numbers), self.size)
        if each and not spare:  # in a balanced panel, each group's first and last row show that
            firsts, lasts = self._numbers[::each], self._numbers[each - 1 :: each]
            if np.array_equal(firsts, labels[:-1]) and np.array_equal(lasts, labels[:-1]):
                return np.full(self.size, each)
        return np.diff(np.searchsorted(self._numbers, labels))

    @cached_property
    def in_order(self) -> bool:
        """Whether the rows come group by group."""
        numbers = self._numbers
        probes = numbers[:_PROBED], numbers[:: len(numbers) // 61 + 1]  # which mostly settle a no
        return all((part[1:] >= part[:-1]).all() for part in (*probes, numbers))

    @cached_property
    def in_cycles(self) -> bool:
        """Whether the rows run through all groups again and again, as periods do in a panel."""
        numbers, size = self._numbers, self.size
        if len(numbers) % size or (numbers[:size] != self._first + np.arange(size)).any():
            return False
        return bool((numbers[size:] == numbers[:-size]).all())

    @cached_property
    def _in_long_runs(self) -> bool:
        """Whether the groups are runs of one length, as the units of a sorted, balanced panel."""
        return self.in_order and self.counts.min() == self.counts.max() >= _LONG

    @cached_property
    def order(self) -> Ints:
        """The rows, sorted by group and otherwise as they come."""
        if self.in_order:
            return np.arange(len(self._numbers))
        # Building a compressed matrix is a counting sort, several times faster than argsort.
        n = len(self.codes)
        indicator = sparse.csc_array(
            (np.ones(n, bool), self.codes, np.arange(n + 1)), (self.size, n)
        )
        return indicator.tocsr().indices.astype(np.intp)

    @cached_property
    def starts(self) -> Ints:
        """Where each group begins in `order`."""
        return np.cumsum(self.counts) - self.counts

    def rows_of(self, chosen: Ints | slice) -> tuple[Ints, Ints]:
        """Return the rows of the chosen groups, group by group, and how many each has."""
        counts = self.counts[chosen]
        shifts = self.starts[chosen] - (np.cumsum(counts) - counts)
        return self.order[np.arange(counts.sum()) + np.repeat(shifts, counts)], counts

    def sum(self, values: Floats, weights: Floats | LazyColumn | None = None) -> Floats:
        """Sum the rows of `weights[:, None] * values` by group, without forming that product."""
        if values.ndim == 1:
            products = values if weights is None else values * computed(weights)
            return np.bincount(self.codes, products, self.size).astype(float, copy=False)
        weights = np.ones(len(values)) if weights is None else weights
        if self._in_long_runs:
            return self._sum_of_runs(values, weights)
        if self.size >= _LONG and self.in_cycles:
            return self._sum_of_cycles(values, weights)
        if not values.flags.c_contiguous:
            return self._sum_of_columns(values, computed(weights))
        # Each thread fills a table of its own, so many groups allow few threads.
        most = len(values) // (2 * self.size + 1)
        part = partial(self._sum_of_rows, values, computed(weights))
        return reduce(np.add, over_rows(part, len(values), most=most))

    def _sum_of_runs(self, values: Floats, weights: Floats | LazyColumn) -> Floats:
        """Sum groups that are runs of one length."""
        length, k = len(values) // self.size, values.shape[1]
        sums = np.empty((self.size, 1, k))

        def fill(stretch: slice) -> None:
            for runs, rows in _blocks_of_runs(stretch, length, k):
                left = weights[rows].reshape(-1, 1, length)
                np.matmul(left, values[rows].reshape(len(left), length, k), out=sums[runs])

        over_rows(fill, self.size, length)
        return sums[:, 0]

    def _sum_of_cycles(self, values: Floats, weights: Floats | LazyColumn) -> Floats:
        """Sum groups that take turns, as the periods of a sorted, balanced panel do."""
        k = values.shape[1]

        def part(stretch: slice) -> Floats:
            sums = np.zeros_like(values, float, shape=(self.size, k))
            for _, rows in _blocks_of_runs(stretch, self.size, k):
                left = weights[rows].reshape(-1, self.size)
                sums += np.einsum("cg,cgk->gk", left, values[rows].reshape(*left.shape, k))
            return sums

        return reduce(np.add, over_rows(part, len(values) // self.size, self.size))

    def _sum_of_rows(self, values: Floats, weights: Floats, rows: slice) -> Floats:
        """Sum some rows of a row-major table, by a sparse indicator."""
        codes, places = self._sparse_indices(rows)
        indicator = sparse.csc_array((weights[rows], codes, places), (self.size, len(codes)))
        return indicator @ values[rows]

    def _sum_of_columns(self, values: Floats, weights: Floats) -> Floats:
        """Sum any other table a column at a time, since scipy would copy it whole."""
        sums = np.empty((values.shape[1], self.size))
        if len(values) < _FEW:
            summed = partial(self.sum, weights=weights)
        else:
            codes, places = self._sparse_indices(slice(0, len(values)))
            shape = self.size, len(values)
            if self.in_order:
                edges = np.r_[self.starts, len(values)].astype(places.dtype)
                summed = sparse.csr_array((weights, places[:-1], edges), shape).dot
            else:
                summed = sparse.coo_array((weights, (codes, places[:-1])), shape).dot

        def fill(j: int) -> None:
            sums[j] = summed(values[:, j])

        over_columns(fill, range(len(sums)), len(values))
        return sums.T

    def _sparse_indices(self, rows: slice) -> tuple[Ints, Ints]:
        """Return some rows' codes, and the count from 0 to their number, in scipy's own type."""
        index_type = np.int32 if len(self._numbers) < 2**31 else np.intp
        codes = np.empty(rows.stop - rows.start, index_type)
        np.subtract(self._numbers[rows], self._first, out=codes, dtype=np.intp, casting="unsafe")
        return codes, np.arange(len(codes) + 1, dtype=index_type)

    def spread(self, values: Floats) -> Floats:
        """Give each row its group's value."""
        if self.in_order:
            return np.repeat(values, self.counts)
        if self.in_cycles:
            return np.tile(values, len(self._numbers) // self.size)
        return values.take(self.codes)

    def subtract(self, column: Floats, values: Floats, out: Floats) -> Floats:
        """Write a column less the value of each row's group to `out`, which is contiguous."""
        if self._in_long_runs:
            shape = self.size, -1
            np.subtract(column.reshape(shape), values[:, None], out=out.reshape(shape))
        elif self.size >= _LONG and self.in_cycles:
            shape = -1, self.size
            np.subtract(column.reshape(shape), values, out=out.reshape(shape))
        else:
            np.subtract(column, self.spread(values), out=out)
        return out

    def by_size(self, cells: int, width: int = 16) -> Iterator[tuple[Ints, slice | Ints]]:
        """Yield batches of equally large groups, with their rows group by group.

        Batches are cut to fit memory, given the numbers that each group and each row will need.
        """
        counts, starts = self.counts, self.starts
        ranked = np.argsort(counts, kind="stable")
        for equal in np.split(ranked, np.flatnonzero(np.diff(counts[ranked])) + 1):
            size = int(counts[equal[0]])
            for batch in blocks(len(equal), cells + size * width, BATCH // 8):
                chosen = equal[batch]
                if self.in_order and chosen[-1] - chosen[0] == len(chosen) - 1:
                    yield chosen, slice(starts[chosen[0]], starts[chosen[-1]] + size)
                else:
                    yield chosen, self.order[(starts[chosen, None] + np.arange(size)).ravel()]

    def within(self, other: Groups) -> bool:
        """Say whether each of these groups lies inside one group of `other`."""
        if self.size < other.size:
            return False
        if self._numbers is other._numbers:
            return True
        home = np.empty(self.size, np.intp)
        for rows in slice(_PROBED), slice(None):  # the first rows mostly settle a no
            own, others = self.codes[rows], other.codes[rows]
            home[own] = others
            if not np.array_equal(home[own], others):
                return False
        return True

    def crossed(self, other: Groups) -> Groups:
        """Group the rows by their pair of groups."""
        cells = self.codes * other.size + other.codes
        size = self.size * other.size
        if size > 8 * len(cells) + 1024:
            used, codes = np.unique(cells, return_inverse=True)
            return Groups(codes, len(used))
        seen = np.zeros(size, bool)
        seen[cells] = True
        count = int(np.count_nonzero(seen))
        return Groups(cells if count == size else (np.cumsum(seen) - 1)[cells], count)

    def one_row_each(self) -> Ints:
        """Return a row of each group."""
        rows = np.empty(self.size, np.intp)
        rows[self.codes] = np.arange(len(self.codes))
        return rows


def _blocks_of_runs(runs: slice, length: int, width: int) -> Iterator[tuple[slice, slice]]:
    """Cut runs of `length` rows into blocks that stay in the cache. Yield them, and their rows."""
    for block in cut_up(runs, max(4 * BLOCK // (length * max(width, 1)), 8)):
        yield block, slice(block.start * length, block.stop * length)
