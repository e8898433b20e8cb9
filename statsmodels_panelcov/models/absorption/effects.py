"""Exact projection on one or two sets of fixed effects, with no dummy matrix."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from ..._errors import PanelCovError
from ..._linalg import BATCH, blocks
from ..._types import Floats, Ints
from ...meat.groups import Groups
from ...structure.labels import Labels

#: Up to this many effects in the smaller set, their equations are factored; above, iterated.
_MOST_FACTORED = 2500


class Effects:
    """The weighted regression on the dummies D of each set of groups.

    The larger set is eliminated by its means. That leaves one small system for the other, in which
    the first effect of each connected part of the panel is held at zero.
    """

    def __init__(self, labels: Sequence[Labels], weights: Floats | None = None) -> None:
        self.groups = [Groups(one.numbers, one.size, one.first) for one in labels]
        self.weights = weights
        self.totals = [
            groups.counts.astype(float) if weights is None else groups.sum(weights)
            for groups in self.groups
        ]
        #: The places of the larger and of the smaller set in `groups`.
        self.large = int(np.argmax([groups.size for groups in self.groups]))
        self.small = 1 - self.large if len(self.groups) == 2 else None

    @property
    def rank(self) -> int:
        """The number of identified effects."""
        return self.groups[self.large].size + (0 if self.small is None else len(self._free))

    @property
    def parts(self) -> int:
        """The number of pieces of the panel that share no unit and no period."""
        return max(1, sum(groups.size for groups in self.groups) - self.rank)

    def estimate(self, values: Floats) -> list[Floats]:
        """Return each set's effects on the columns of `values`."""
        return self.solve([groups.sum(values, self.weights) for groups in self.groups])

    def demean(self, values: Floats, effects: list[Floats] | None = None) -> Floats:
        """Return `values` less their `effects`, which are estimated unless given."""
        left = np.empty(values.shape, order="F")
        for groups, effect in zip(self.groups, effects or self.estimate(values), strict=True):
            for j, means in enumerate(np.ascontiguousarray(effect.T)):
                np.subtract(values[:, j], groups.spread(means), out=left[:, j])
            values = left
        return left

    def solve(self, sums: list[Floats]) -> list[Floats]:
        """Apply a generalised inverse of D'WD to columns that have a block of rows for each set."""
        means = sums[self.large] / self.totals[self.large][:, None]
        if self.small is None:
            return [means]
        small = self._solve_small(sums[self.small] - self.crossing.T @ means)
        large = means - self.crossing @ small / self.totals[self.large][:, None]
        return [small, large] if self.large else [large, small]

    def variances(self, chosen: Sequence[Ints | None]) -> Floats:
        """Return d'(D'WD)⁻d for each d that picks the `chosen` effect, or none, from each set."""
        large = chosen[self.large]
        count = len(next(codes for codes in chosen if codes is not None))
        total = np.zeros(count) if large is None else 1 / self.totals[self.large][large]
        if self.small is not None:
            small, size = chosen[self.small], self.groups[self.small].size
            for rows in blocks(count, size, BATCH):
                left = np.zeros((rows.stop - rows.start, size))
                if large is not None:
                    left -= _dense(self.crossing[large[rows]]) * total[rows, None]
                if small is not None:
                    left[np.arange(len(left)), small[rows]] += 1
                total[rows] += np.einsum("ij,ji->i", left, self._solve_small(left.T))
        return total

    @cached_property
    def crossing(self) -> Any:
        """The weight in each cell of the larger set by the smaller; sparse if most are empty."""
        assert self.small is not None
        large, small = self.groups[self.large], self.groups[self.small]
        shape, n = (large.size, small.size), len(large.codes)
        if shape[0] * shape[1] <= 4 * n:
            cells = large.codes * small.size + small.codes
            return (
                np.bincount(cells, self.weights, shape[0] * shape[1]).reshape(shape).astype(float)
            )
        weights = np.ones(n) if self.weights is None else self.weights
        return sparse.csr_array((weights, (large.codes, small.codes)), shape=shape)

    def overlap(self, factors: Floats) -> Any:
        """Return C' diag(factors) C, for C the crossing."""
        return self.crossing.T @ (
            sparse.dia_array((factors[None], [0]), (len(factors),) * 2) @ self.crossing
        )

    @cached_property
    def _links(self) -> Any:
        return self.overlap(1 / self.totals[self.large])

    @cached_property
    def _free(self) -> Ints:
        part = connected_components(sparse.csr_array(self._links != 0), directed=False)[1]
        return np.setdiff1d(np.arange(len(part)), np.unique(part, return_index=True)[1])

    @cached_property
    def _system(self) -> Any:
        """The Cholesky factor of the small system, or the system itself if that is too large."""
        assert self.small is not None
        links, totals = self._links[self._free][:, self._free], self.totals[self.small][self._free]
        if len(totals) <= _MOST_FACTORED:
            return linalg.cho_factor(np.diag(totals) - _dense(links))
        return sparse.csr_array(
            sparse.dia_array((totals[None], [0]), links.shape) - sparse.csr_array(links)
        )

    def _solve_small(self, sums: Floats) -> Floats:
        effects, free = np.zeros(sums.shape), self._free
        if len(free) > _MOST_FACTORED:
            effects[free] = _conjugate_gradients(self._system, sums[free])
        elif len(free):
            effects[free] = linalg.cho_solve(self._system, sums[free])
        return effects


def _dense(matrix: Any) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _conjugate_gradients(matrix: Any, targets: Floats) -> Floats:
    """Solve for all columns at once, to machine precision."""
    scale = 1 / matrix.diagonal()[:, None]
    solution, residual = np.zeros(targets.shape), targets.copy()
    direction = scale * residual
    size = start = np.einsum("ij,ij->j", residual, direction)
    for _ in range(20 * len(targets)):
        going = size > 1e-30 * start
        if not going.any():
            return solution
        image = matrix @ direction
        step = going * size / np.where(going, np.einsum("ij,ij->j", direction, image), 1)
        solution += step * direction
        residual -= step * image
        size, before = np.einsum("ij,ij->j", residual, scale * residual), size
        direction = scale * residual + going * size / np.where(going, before, 1) * direction
    raise PanelCovError(
        "The two-way effects did not converge: the panel is barely connected, or its weights "
        "differ hugely. Drop the units that link its parts, or trim the weights."
    )
