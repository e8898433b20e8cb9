"""The dummies D of one block of rows, held as group codes, and their products.

A set's coefficients are stored group by group: a group's level, then its slopes.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._linalg import product
from ..._threads import over_columns
from ..._types import Floats, Ints
from ...meat.groups import Groups
from ..rows.blocks import EffectBlock

#: D'WD by pairs of sets. The key (i, i) holds a matrix for each group of set i, and (i, j) with
#: i < j the dense or sparse table that crosses two sets.
Tables = dict[tuple[int, int], Any]


class Dummies:
    """Products with the dummies of some sets of effects."""

    def __init__(self, sets: Sequence[EffectBlock]) -> None:
        self.sets = sets
        self._cells = {
            (i, j): _Cells(sets[i].groups, sets[j].groups)
            for i, j in itertools.combinations(range(len(sets)), 2)
        }

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.sets[0].groups.codes)

    def sums(self, values: Floats, weights: Floats | None) -> list[Floats]:
        """Return D'W·values, for each set."""

        def of_set(one: EffectBlock) -> Floats:
            sums = np.empty((one.groups.size, one.width, values.shape[1]))
            for place, z in enumerate(one.variables):
                sums[:, place] = one.groups.sum(values, product(weights, z))
            return sums.reshape(one.groups.size * one.width, values.shape[1])

        return over_columns(of_set, self.sets, self.n_rows)

    def totals(self, weights: Floats | None) -> list[Floats]:
        """Return the diagonal of D'WD, for each set."""
        return [np.einsum("gjj->gj", group_grams(one, weights)).ravel() for one in self.sets]

    def subtract(self, values: Floats, effects: Sequence[Floats]) -> Floats:
        """Return `values` less D·effects. Each set's effects have a column for each of theirs."""
        left = np.empty(values.shape, order="F")

        def of_column(j: int) -> None:
            column = values[:, j]
            for one, coefficients in zip(self.sets, effects, strict=True):
                own = np.ascontiguousarray(coefficients[:, j])
                if not own.any():
                    continue
                if one.slopes is None:
                    column = one.groups.subtract(column, own, out=left[:, j])
                else:
                    column = np.subtract(column, _spread(one, own), out=left[:, j])
            if column.base is not left:  # it had no effects
                left[:, j] = column

        over_columns(of_column, range(values.shape[1]), self.n_rows)
        return left

    def times(self, effects: Sequence[Floats]) -> Floats:
        """Return D·effects, for one vector of effects in each set."""
        pairs = list(zip(self.sets, effects, strict=True))
        first, *others = over_columns(lambda pair: _spread(*pair), pairs, self.n_rows)
        for other in others:
            first += other
        return first

    def tables(self, weights: Floats | None, chosen: Sequence[int] | None = None) -> Tables:
        """Return D'WD, with the crossings of all the sets or of those `chosen`."""

        def of_pair(pair: tuple[int, int]) -> Any:
            first, second = (self.sets[i] for i in pair)
            if pair[0] == pair[1]:
                return group_grams(first, weights)
            sums = [
                [self._cells[pair].sums(product(weights, a, b)) for b in second.variables]
                for a in first.variables
            ]
            return self._cells[pair].table(sums)

        chosen = range(len(self.sets)) if chosen is None else chosen
        pairs = [*itertools.combinations(chosen, 2), *((i, i) for i in range(len(self.sets)))]
        return dict(zip(pairs, over_columns(of_pair, pairs, self.n_rows), strict=True))

    def matrix(self) -> Any:
        """Return D itself, as a sparse matrix."""
        columns, values, start = [], [], 0
        for one in self.sets:
            for place, z in enumerate(one.variables):
                columns.append(start + one.groups.codes * one.width + place)
                values.append(np.ones(self.n_rows) if z is None else z)
            start += one.groups.size * one.width
        row_starts = np.arange(self.n_rows + 1) * len(columns)
        entries = np.column_stack(values).ravel(), np.column_stack(columns).ravel(), row_starts
        return sparse.csr_array(entries, shape=(self.n_rows, start))


def group_grams(one: EffectBlock, weights: Floats | None) -> Floats:
    """Return, for each group, the weighted cross-products of the set's variables."""
    variables = one.variables
    # In this order, arithmetic on the small matrices runs along the groups.
    grams = np.empty((one.groups.size, one.width, one.width), order="F")
    for i, j in itertools.combinations_with_replacement(range(one.width), 2):
        products = product(weights, variables[i], variables[j])
        sums = one.groups.counts if products is None else one.groups.sum(products)
        grams[:, i, j] = grams[:, j, i] = sums
    return grams


def _spread(one: EffectBlock, coefficients: Floats) -> Floats:
    """Return a set's part in each row's value."""
    total = None
    for place, z in enumerate(one.variables):
        part = one.groups.spread(np.ascontiguousarray(coefficients[place :: one.width]))
        if z is not None:
            part *= z
        total = part if total is None else np.add(total, part, out=total)
    assert total is not None
    return total


class _Cells:
    """The pairs of groups that the rows fall in. A table under new weights reuses them."""

    def __init__(self, first: Groups, second: Groups) -> None:
        self.first, self.second = first, second
        self.shape = first.size, second.size

    @cached_property
    def is_dense(self) -> bool:
        """Whether the full table has few more cells than there are rows."""
        return self.first.size * self.second.size <= 2 * len(self.first.codes) + 1024

    def sums(self, values: Floats | None) -> Floats:
        """Sum some values, or count the rows, in each cell that the table stores."""
        if self.is_dense:
            sums = np.bincount(self._codes, values, self.shape[0] * self.shape[1])
            return sums.astype(float, copy=False)
        order, starts, _, _ = self._pattern
        if values is None:
            return np.diff(starts, append=len(order)).astype(float)
        values = values.take(order)
        return values if len(starts) == len(order) else np.add.reduceat(values, starts)

    def table(self, sums: list[list[Floats]]) -> Any:
        """Lay out `sums`, which has an item for each pair of the two sets' variables."""
        (rows, columns), height, width = self.shape, len(sums), len(sums[0])
        shape = rows * height, columns * width
        if height == width == 1:
            (cells,) = sums[0]
            if self.is_dense:
                return cells.reshape(shape)
            return sparse.csr_array((cells, *self._pattern[2:]), shape=shape)
        cells = np.array(sums).transpose(2, 0, 1)
        if self.is_dense:
            return cells.reshape(rows, columns, height, width).swapaxes(1, 2).reshape(shape)
        return sparse.bsr_array((cells, *self._pattern[2:]), shape=shape).tocsr()

    @cached_property
    def _codes(self) -> Ints:
        return self.first.codes * self.second.size + self.second.codes

    @cached_property
    def _pattern(self) -> tuple[Ints, Ints, Ints, Ints]:
        """The rows sorted by cell, where each cell starts, and a CSR matrix's two index arrays."""
        column_bits = self.second.size.bit_length()
        order, cells = _sorted((self.first.codes << column_bits) | self.second.codes)
        starts = np.flatnonzero(np.r_[True, cells[1:] != cells[:-1]])
        cells = cells if len(starts) == len(cells) else cells[starts]
        row_starts = np.searchsorted(cells, np.arange(self.first.size + 1) << column_bits)
        index_type: Any = np.int32 if len(cells) < 2**31 else np.int64
        columns = (cells & ((1 << column_bits) - 1)).astype(index_type)
        return order, starts, columns, row_starts.astype(index_type)


def _sorted(keys: Ints) -> tuple[Ints, Ints]:
    """Return the order that sorts some keys, and the sorted keys.

    Sorting numbers is several times faster than `argsort`, so each key carries its own position.
    """
    bits = len(keys).bit_length()
    if int(keys.max()).bit_length() + bits > 64:
        order = np.argsort(keys)
        return order, keys[order]
    packed = keys.astype(np.uint64) << np.uint64(bits)
    packed |= np.arange(len(keys), dtype=np.uint64)
    packed.sort()
    order = packed & np.uint64((1 << bits) - 1)
    packed >>= np.uint64(bits)
    return order.view(np.int64), packed.view(np.int64)
