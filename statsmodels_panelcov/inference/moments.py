"""Least squares and two-stage least squares under reweighted clusters, from cluster sums."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._linalg import BATCH, blocks, gram_root
from .._types import Floats
from ..covariance.fit import Fit
from ..meat.groups import Groups
from ..meat.hat import largest_nested, with_dummies


class Moments:
    """Each cluster's cross-products of [instruments, regressors, residual], in orthonormal bases.

    Absorbed effects nested in the clusters leave with their cluster, and need no columns. The
    others are estimated anew in each replicate, as dummies. A replicate fails if it cannot identify
    one of the model's own coefficients.
    """

    FAILURE = "the regressors were collinear"

    def __init__(self, fit: Fit, clusters: Groups) -> None:
        parts, effects = fit.parts, fit.effects
        regressors, instruments = parts.instrumented or (parts.design, None)
        swept = largest_nested(effects, clusters)
        root = None if parts.weights is None else np.sqrt(parts.weights)

        def orthonormal(columns: Floats) -> tuple[Floats, Floats]:
            columns = with_dummies(columns, parts.weights, effects, swept)
            basis = gram_root(columns, parts.weights).basis
            return columns @ basis if root is None else (columns @ basis) * root[:, None], basis

        x, basis = orthonormal(regressors)
        residuals = fit.residuals("Resampling") / (1 if root is None else root)
        self.clusters, self.back = clusters, basis[: regressors.shape[1]].T
        self.left = x if instruments is None else orthonormal(instruments)[0]
        self.right = np.column_stack([*([] if instruments is None else [self.left]), x, residuals])

    def reweighted(self, weights: Floats) -> Floats:
        """Return the change in the estimates under each row of cluster weights; NaN if it fails."""
        shape = self.left.shape[1], self.right.shape[1]
        changes = []
        for batch in blocks(len(weights), shape[0] * shape[1], BATCH):
            if self._sums is not None:
                totals = weights[batch] @ self._sums
            else:
                totals = np.array([self._weighted(row) for row in weights[batch]])
            changes.append(self._solve(totals.reshape(-1, *shape)))
        return np.concatenate(changes)

    def left_out(self) -> Floats:
        """Return the change in the estimates without each cluster in turn; NaN if that fails."""
        total, changes = (
            self.left.T @ self.right,
            np.empty((self.clusters.size, self.back.shape[1])),
        )
        for chosen, rows in self.clusters.by_size(total.size):
            changes[chosen] = self._solve(total - self._products(rows, len(chosen)))
        return changes

    @cached_property
    def _sums(self) -> Floats | None:
        """All the clusters' cross-products, unless they would dwarf the data."""
        cells = self.left.shape[1] * self.right.shape[1]
        if self.clusters.size * cells > max(self.right.size, 8 * BATCH):
            return None
        sums = np.empty((self.clusters.size, cells))
        for chosen, rows in self.clusters.by_size(cells):
            sums[chosen] = self._products(rows, len(chosen)).reshape(len(chosen), -1)
        return sums

    def _products(self, rows: slice | np.ndarray, count: int) -> Floats:
        left = self.left[rows].reshape(count, -1, self.left.shape[1])
        return left.swapaxes(1, 2) @ self.right[rows].reshape(count, -1, self.right.shape[1])

    def _weighted(self, weights: Floats) -> Floats:
        return (self.left.T * weights[self.clusters.codes]) @ self.right

    def _solve(self, totals: Floats) -> Floats:
        """Solve stacked normal equations [Z'Z, Z'X, Z'e], which are [X'X, X'e] without Z."""
        width = self.left.shape[1]
        if totals.shape[2] > width + 1:
            moments = totals[:, :, width:]
            totals = (
                moments[:, :, :-1].swapaxes(1, 2) @ _pseudo_solve(totals[:, :, :width], moments)[0]
            )
        steps, null = _pseudo_solve(totals[:, :, :-1], totals[:, :, -1:])
        changes = steps[:, :, 0] @ self.back
        if null is not None:
            lost = np.abs(null.swapaxes(1, 2) @ self.back) > 1e-6 * np.linalg.norm(
                self.back, axis=0
            )
            changes[lost.any(axis=(1, 2))] = np.nan
        return changes


def _pseudo_solve(matrices: Floats, targets: Floats) -> tuple[Floats, Floats | None]:
    """Solve stacked symmetric systems near the identity. Also return their null spaces, if any."""
    try:
        # Succeeds only if every eigenvalue is above the tolerance, for much less than eigh costs.
        np.linalg.cholesky(matrices - 1e-9 * np.eye(matrices.shape[1]))
        return np.linalg.solve(matrices, targets), None
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrices)
    kept = values > 1e-9
    inverse = np.where(kept, 1 / np.maximum(values, 1e-9), 0)[..., None]
    return vectors @ (inverse * (vectors.swapaxes(1, 2) @ targets)), vectors * ~kept[:, None, :]
