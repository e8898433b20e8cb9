"""A set of effects as columns that are orthogonal within each of its groups."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._linalg import product
from ..._types import Floats, Ints
from ...meat.groups import Groups


class Set(NamedTuple):
    """Groups that each have a `level`, a coefficient on each column of `slopes`, or both."""

    groups: Groups
    slopes: Floats | None = None
    level: bool = True

    @property
    def width(self) -> int:
        """The number of coefficients of one group."""
        return self.level + (0 if self.slopes is None else self.slopes.shape[1])

    def take(self, rows: Ints) -> Set:
        """Keep these rows, and the groups that they use."""
        used, codes = np.unique(self.groups.codes[rows], return_inverse=True)
        slopes = None if self.slopes is None else self.slopes[rows]
        return Set(Groups(codes, len(used)), slopes, self.level)


class Line(NamedTuple):
    """One coefficient for each group, on the column `z`. None is a column of ones."""

    groups: Groups
    z: Floats | None = None

    def sum(self, values: Floats, weights: Floats | None) -> Floats:
        """Return D'W·values."""
        return self.groups.sum(values, product(weights, self.z))

    def spread(self, coefficients: Floats) -> Floats:
        """Return D·coefficients."""
        values = self.groups.spread(coefficients)
        return values if self.z is None else values * self.z

    def totals(self, weights: Floats | None) -> Floats:
        """Return the diagonal of D'WD."""
        squares = product(weights, self.z, self.z)
        return self.groups.counts.astype(float) if squares is None else self.groups.sum(squares)


def orthogonal(one: Set, weights: Floats | None) -> tuple[list[Line], Floats]:
    """Return a set's lines, and each group's unit triangle M with columns = lines · M.

    A slope whose variable does not vary within a group has a line of zeros there.
    """
    lines = [Line(one.groups)] * one.level
    mix = np.broadcast_to(np.eye(one.width), (one.groups.size, one.width, one.width))
    if one.slopes is not None:
        mix = mix.copy()
        for column in one.slopes.T:
            size = Line(one.groups, column).totals(weights)
            for i, line in 2 * list(enumerate(lines)):  # the second round repairs the rounding
                share = line.sum(column, weights) * reciprocal(line.totals(weights))
                column = column - line.spread(share)
                mix[:, i, len(lines)] += share
            varies = Line(one.groups, column).totals(weights) > 1e-22 * size
            lines.append(Line(one.groups, column * varies[one.groups.codes]))
    return lines, mix


def crossing(left: Sequence[Line], right: Sequence[Line], weights: Floats | None) -> Any:
    """Return D_left' W D_right: dense if it has few more cells than there are rows, else sparse."""
    n = len(left[0].groups.codes)
    dense = sum(a.groups.size for a in left) * sum(b.groups.size for b in right) <= 4 * n

    def block(a: Line, b: Line) -> Any:
        values, shape = product(weights, a.z, b.z), (a.groups.size, b.groups.size)
        if dense:
            cells = a.groups.codes * shape[1] + b.groups.codes
            return np.bincount(cells, values, shape[0] * shape[1]).reshape(shape).astype(float)
        values = np.ones(n) if values is None else values
        return sparse.csr_array((values, (a.groups.codes, b.groups.codes)), shape=shape)

    grid = [[block(a, b) for b in right] for a in left]
    if len(left) == len(right) == 1:
        return grid[0][0]
    return np.block(grid) if dense else sparse.csr_array(sparse.bmat(grid))


def reciprocal(totals: Floats) -> Floats:
    """Invert the totals that are not zero."""
    return (totals > 0) / np.where(totals > 0, totals, 1)
