"""The hat matrix of the whitened regression, by its diagonal or by cluster, never as a whole."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._errors import PanelCovError
from .._linalg import gram_root, product, row_blocks
from .._types import Floats, Ints
from .corrections import inverse_power
from .groups import Groups

#: The most numbers that the dummy columns for absorbed effects may take up: about 1 GB.
_MOST_DUMMY_CELLS = 120_000_000


class Spectra(NamedTuple):
    """A batch of clusters, each rotated into m = min(size, rank) orthogonal rows.

    With Q_g the cluster's rows of an orthonormal basis and e_g its whitened residuals, the rows z
    satisfy Σ zz' = Q_g'Q_g, and their `scores` sum to Q_g'e_g. Any function of the cluster's block
    of the hat matrix then acts on each row by its `leverage` alone.
    """

    clusters: Ints  # b
    leverage: Floats  # b × m
    rows: Floats  # b × m × rank
    scores: Floats  # b × m × rank


def largest_nested(effects: Sequence[Groups], clusters: Groups) -> Groups | None:
    """Return the largest set of effects that is nested in the clusters, if any is."""
    nested = [groups for groups in effects if groups.within(clusters)]
    return max(nested, key=lambda groups: groups.size, default=None)


def with_dummies(
    design: Floats, weights: Floats | None, effects: Sequence[Groups], swept: Groups | None
) -> Floats:
    """Append a dummy for each absorbed effect but the `swept` ones, and demean by those."""
    explicit = [groups for groups in effects if groups is not swept]
    n, width = len(design), design.shape[1] + sum(groups.size for groups in explicit)
    if not explicit:
        return design
    if n * width > _MOST_DUMMY_CELLS:
        raise PanelCovError(
            f"This estimator needs {width - design.shape[1]} of the absorbed effects as columns, "
            f"too many for {n} rows. Use type='HC1', or clusters that contain the effects."
        )
    full, column = np.zeros((n, width)), design.shape[1]
    full[:, :column] = design
    for groups in explicit:
        full[np.arange(n), column + groups.codes] = 1
        column += groups.size
    if swept is not None:
        means = swept.sum(full, weights) / swept.sum(np.ones(n), weights)[:, None]
        for rows in row_blocks(full):
            full[rows] -= means[swept.codes[rows]]
        # A dummy that the swept effects contain is left as rounding error.
        full[:, design.shape[1] :][np.abs(full[:, design.shape[1] :]) < 1e-13] = 0
    return full


def diagonal(
    design: Floats, weights: Floats | None, freq: Floats | None, effects: Sequence[Groups] = ()
) -> Floats:
    """Return the leverage of one occurrence of each row, that of absorbed effects included."""
    counted = product(weights, freq)
    swept = max(effects, key=lambda groups: groups.size, default=None)
    design = with_dummies(design, counted, effects, swept)
    basis, hat = gram_root(design, counted).basis, np.empty(len(design))
    for rows in row_blocks(design):
        block = basis.T @ design[rows].T
        hat[rows] = np.einsum("ij,ij->j", block, block)
    if swept is not None:
        hat += (1 / swept.sum(np.ones(len(hat)), counted))[swept.codes]
    return hat if weights is None else hat * weights


class ClusterHat:
    """The diagonal blocks of the hat matrix, one for each cluster.

    Effects nested in the clusters need no columns: the residuals and the demeaned design are
    orthogonal to them cluster by cluster (Pustejovsky and Tipton 2018).
    """

    def __init__(
        self,
        design: Floats,
        residuals: Floats,
        weights: Floats | None,
        clusters: Groups,
        effects: Sequence[Groups] = (),
    ) -> None:
        self.design = with_dummies(design, weights, effects, largest_nested(effects, clusters))
        self.residuals, self.weights, self.clusters = residuals, weights, clusters
        self.basis = gram_root(self.design, weights).basis
        square = self.basis.shape[0] == self.basis.shape[1]
        inverse = np.linalg.inv(self.basis) if square else np.linalg.pinv(self.basis, 0)
        #: Takes rows from the orthonormal basis back to the columns of the design.
        self.back: Floats = inverse[:, : design.shape[1]]

    def adjusted_sums(self, power: float) -> Floats:
        """Return Q_g'(I − H_gg)^(−power) e_g for each cluster, by pseudo-inverse if singular."""
        sums = np.empty((self.clusters.size, self.basis.shape[1]))
        for batch in self.spectra():
            factors = inverse_power(batch.leverage, power)
            sums[batch.clusters] = np.einsum("bm,bmr->br", factors, batch.scores)
        return sums

    def spectra(self) -> Iterator[Spectra]:
        """Decompose the clusters, those of one size at a time."""
        for chosen, rows in self.clusters.by_size(0, self.design.shape[1]):
            q, residuals = self.design[rows] @ self.basis, self.residuals[rows]
            if self.weights is not None:
                root = np.sqrt(self.weights[rows])
                q *= root[:, None]
                residuals = residuals / np.where(root > 0, root, 1)
            shape = len(chosen), len(residuals) // len(chosen), -1
            yield _decompose(chosen, q.reshape(shape), residuals.reshape(shape))


def _decompose(clusters: Ints, q: Floats, residuals: Floats) -> Spectra:
    """Work on Q_g Q_g' or on Q_g'Q_g, whichever is smaller. Both have the same eigenvalues."""
    qt = q.swapaxes(1, 2)
    if q.shape[1] == 1:
        return Spectra(clusters, np.einsum("bmr,bmr->bm", q, q), q, q * residuals)
    if q.shape[1] <= q.shape[2]:
        leverage, vectors = np.linalg.eigh(q @ qt)
        rows = vectors.swapaxes(1, 2) @ q
        return Spectra(clusters, leverage, rows, rows * (vectors.swapaxes(1, 2) @ residuals))
    leverage, vectors = np.linalg.eigh(qt @ q)
    axes = vectors.swapaxes(1, 2)
    rows = np.sqrt(np.maximum(leverage, 0))[..., None] * axes
    return Spectra(clusters, leverage, rows, axes * (axes @ (qt @ residuals)))
