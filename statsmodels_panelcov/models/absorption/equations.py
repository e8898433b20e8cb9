"""The normal equations of the effects, D'WD·a = D'Wv, solved on their tables alone."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._linalg import BATCH, blocks, dense, thin_product
from ..._threads import in_threads
from ..._types import Floats, Ints
from .conjugate_gradients import Operator
from .dummies import Tables
from .schur import SchurComplement
from .slopes import invert_each, reciprocal

#: The relative error to which an iterative solution of the tables is taken.
PRECISION = 1e-13


class NormalEquations:
    """D'WD under one set of weights. The largest set is eliminated group by group.

    Arrays of sums and of effects come in lists, with an item for each set of the model. The sets
    that are not `used` get effects of zero.
    """

    def __init__(self, tables: Tables, used: Sequence[int]) -> None:
        self.grams = {i: tables[i, i] for i in used}
        #: Each set's part of the diagonal of D'WD, whether it is used or not.
        self.totals = [
            np.einsum("gjj->gj", tables[i, j]).ravel() for i, j in sorted(tables) if i == j
        ]
        self.largest = max(used, key=lambda i: len(tables[i, i]) * tables[i, i].shape[1])
        self.others = [i for i in used if i != self.largest]
        self._direct_solver: Operator | None = None
        self._tables = {pair: tables[pair] for pair in tables if set(pair) <= set(used)}
        self._inverse = block_diagonal(invert_each(self.grams[self.largest]))

    def hold_all_but(self, independent: Ints | None) -> None:
        """Solve directly from now on, for these effects outside the largest set."""
        if independent is not None:
            self._direct_solver = self.schur.direct_solver(independent)

    def table(self, first: int, second: int) -> Any:
        """Return the part of D'WD that has the rows of one set and the columns of another."""
        if first == second:
            return block_diagonal(self.grams[first])
        return self._tables[first, second] if first < second else self._tables[second, first].T

    @cached_property
    def schur(self) -> SchurComplement:
        """The equations of the other sets, once the largest is eliminated."""
        own = [[self.table(i, j) for j in self.others] for i in self.others]
        crossings = [self.table(self.largest, j) for j in self.others]
        return SchurComplement(own, crossings, self._inverse)

    @property
    def is_direct(self) -> bool:
        """Whether `solve` needs no iterations, and so applies one generalised inverse."""
        return not self.others or self._direct_solver is not None

    def times(self, effects: Sequence[Floats]) -> list[Floats]:
        """Return D'WD·effects."""
        products = [np.zeros(one.shape) for one in effects]
        for i, j in itertools.product(self.grams, repeat=2):
            products[i] += thin_product(self.table(i, j), effects[j])
        return products

    def solve(
        self,
        sums: Sequence[Floats],
        squares: Floats | None = None,
        precision: float = PRECISION,
        start: Sequence[Floats] | None = None,
    ) -> list[Floats]:
        """Return the effects on columns that have these `sums`, D'Wv.

        `squares` are the columns' weighted sums of squares, which set the size of the rounding
        error in the sums. An iterative solver begins at `start`, and stops at `precision`.
        """
        effects = [np.zeros(one.shape) for one in sums]
        means = effects[self.largest] = self._inverse @ sums[self.largest]
        if not self.others or not means.shape[1]:
            return effects
        crossings = dict(zip(self.others, self.schur.crossings, strict=True))
        unexplained = self._each_other(lambda j: sums[j] - thin_product(crossings[j].T, means))
        left = np.concatenate(unexplained)
        if self._direct_solver is not None:
            solved = self._direct_solver(left)
        else:
            first_error = thin_product(reciprocal(self.schur.totals), left**2)
            if squares is None:
                squares = first_error + thin_product(self.totals[self.largest], means**2)
            goal = np.maximum(precision**2 * first_error, 1e-31 * squares)
            guess = np.concatenate([(start or effects)[j] for j in self.others])
            solved = self.schur.solve(left, guess, goal, noise=1e-24 * squares)
        for j, part in zip(self.others, self.schur.split(solved), strict=True):
            effects[j] = part
        for explained in self._each_other(lambda j: thin_product(crossings[j], effects[j])):
            means -= self._inverse @ explained
        return effects

    def _each_other(self, function: Callable[[int], Floats]) -> list[Floats]:
        is_large = len(self.grams[self.largest]) > 5000
        return in_threads(function, self.others) if is_large else list(map(function, self.others))

    def variances(self, contrasts: Sequence[Any]) -> Floats:
        """Return c'(D'WD)⁻c for each row c of some sparse matrices, one for each set."""
        weighted = contrasts[self.largest] @ self._inverse
        total = np.asarray(weighted.multiply(contrasts[self.largest]).sum(axis=1)).ravel()
        if not self.others:
            return total
        for rows in blocks(len(total), self.schur.size, BATCH):
            pairs = zip(self.others, self.schur.crossings, strict=True)
            left = np.hstack(
                [contrasts[j][rows].toarray() - dense(weighted[rows] @ table) for j, table in pairs]
            ).T
            if self._direct_solver is not None:
                solved = self._direct_solver(left)
            else:
                size = reciprocal(self.schur.totals) @ left**2
                solved = self.schur.solve(left, 0 * left, 1e-22 * size, noise=1e-18 * size)
            total[rows] += np.einsum("ij,ij->j", left, solved)
        return total


def block_diagonal(matrices: Floats) -> Any:
    """Return the sparse matrix that has these square matrices on its diagonal."""
    count, width, _ = matrices.shape
    columns = np.arange(count * width).reshape(count, 1, width).repeat(width, axis=1)
    entries = matrices.ravel(), columns.ravel(), np.arange(count * width + 1) * width
    return sparse.csr_array(entries, shape=(count * width,) * 2)
