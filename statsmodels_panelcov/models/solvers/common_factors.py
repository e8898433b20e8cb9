"""Pesaran's (2006) regressions, in which the periods' means stand in for unobserved factors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._linalg import BATCH, blocks, inverse_root
from ..._memory import require_memory
from ..._types import Floats
from ...covariance.rows import groups_of
from ...meat.groups import Groups
from ..absorption.slopes import reciprocal
from ..specification.inputs import PanelData

#: Leaving out each of more clusters than this moves the means so little that a derivative will do.
MOST_EXACT = 500
#: What is left of a column is rounding error if it is below this share of the column's length.
_NOISE = 1e-11


@dataclass(frozen=True, eq=False)
class FactorPanel:
    """The outcome and the regressors of a panel, by unit and period.

    Attributes
    ----------
    weights
        Units × periods, and zero where there is no row.
    values
        Units × periods × columns.
    """

    data: PanelData
    weights: Floats
    values: Floats

    @classmethod
    def of(cls, data: PanelData) -> FactorPanel:
        """Lay the rows out."""
        unit, period, width = data.panel.unit, data.panel.period, data.table.shape[1]
        require_memory(
            8 * unit.size * period.size * (width + 1),
            f"A table of {unit.size:,} units by {period.size:,} periods",
            "Use coarser periods, which the units share",
        )
        weights = np.zeros((unit.size, period.size))
        weights[unit.codes, period.codes] = 1 if data.weights is None else data.weights
        values = np.zeros((*weights.shape, width))
        values[unit.codes, period.codes] = data.table
        return cls(data, weights / weights.max(), values)

    def partialled(self) -> tuple[Floats, int]:
        """Return the table less each unit's fit on the factors, and the number of loadings."""
        panel = self.data.panel
        residuals, _, ranks = self._unit_regressions
        return residuals[panel.unit.codes, panel.period.codes], int(ranks.sum())

    @property
    def n_factors(self) -> int:
        """The number of independent means, and one for the constant."""
        return int(self._own_factors.any(axis=0).sum())

    def refit(self, kept: list[int], counts: Floats) -> Floats:
        """Return the pooled slopes when each row, like all its unit's, counts `counts` times."""
        rows = groups_of(self.data.panel.unit).one_row_each()
        return self._slopes(kept, self._products(counts[rows][None]))[0]

    def left_out(self, kept: list[int], clusters: Groups) -> Floats:
        """Return the change in the pooled slopes without each cluster, with the means anew."""
        rows = groups_of(self.data.panel.unit).one_row_each()
        of_units = Groups(clusters.codes[rows], clusters.size)
        whole = self._own_products.sum(axis=0)
        params = self._slopes(kept, whole[None])[0]
        if clusters.size > MOST_EXACT:
            changes = self._through_means() - self._own_products
            by_cluster = of_units.sum(changes.reshape(len(rows), -1)).reshape(-1, *whole.shape)
            return self._slopes(kept, whole + by_cluster) - params
        size = sum(self.weights.shape) * (len(whole) + 1) ** 2
        products = [
            self._products(1.0 * (of_units.codes != np.arange(clusters.size)[batch, None]))
            for batch in blocks(clusters.size, size, BATCH)
        ]
        return self._slopes(kept, np.concatenate(products)) - params

    @cached_property
    def _within(self) -> Floats:
        """The values less their units' means, which the constant among the factors absorbs."""
        shares = self.weights / self.weights.sum(axis=1, keepdims=True)
        return self._without_noise(self.values - shares[:, None] @ self.values)

    @cached_property
    def _standardised(self) -> Floats:
        """The columns whose means are taken. One that is constant within units is zero."""
        shares = self.weights / self.weights.sum()
        spreads = np.sqrt(np.tensordot(shares, self._within**2, 2))
        return (self.values - np.tensordot(shares, self.values, 2)) * reciprocal(spreads)

    def _means(self, counts: Floats) -> Floats:
        """Return a constant and the periods' means, for each row of the units' counts."""
        totals = np.tensordot(counts, self.weights[..., None] * self._standardised, 1)
        means = totals * reciprocal(counts @ self.weights)[..., None]
        return np.concatenate([np.ones((*means.shape[:2], 1)), means], axis=2)

    @cached_property
    def _own_means(self) -> Floats:
        return self._means(np.ones((1, len(self.weights))))[0]

    @cached_property
    def _own_factors(self) -> Floats:
        return _orthonormal(self._own_means)

    @cached_property
    def _unit_regressions(self) -> tuple[Floats, Floats, Floats]:
        """Each unit's residuals from the factors, its loadings on them, and their number."""
        root = np.sqrt(self.weights)[..., None]
        design = root * self._own_factors
        inverse = np.linalg.pinv(design, 1e-10)
        loadings = inverse @ (root * self._within)
        residuals = self._without_noise(self._within - self._own_factors @ loadings)
        return residuals, loadings, np.einsum("ift,itf->i", inverse, design).round()

    @cached_property
    def _own_products(self) -> Floats:
        """The cross-products of each unit's residuals."""
        residuals = self._unit_regressions[0]
        return (self.weights[..., None] * residuals).swapaxes(1, 2) @ residuals

    def _products(self, counts: Floats) -> Floats:
        """Return the cross-products of all the residuals, for each row of the units' counts."""
        factors = _orthonormal(self._means(counts))
        weighted = self.weights[..., None] * self._within
        grams = np.tensordot(self.weights, factors[..., None] * factors[..., None, :], (1, 1))
        grams += 1e-13 * np.eye(factors.shape[2]) * self.weights.max(axis=1)[:, None, None, None]
        moments = np.tensordot(weighted, factors, (1, 1)).transpose(0, 2, 3, 1)
        explained = moments.swapaxes(2, 3) @ np.linalg.solve(grams, moments)
        total = weighted.swapaxes(1, 2) @ self._within
        return np.einsum("ri,irab->rab", counts, total[:, None] - explained)

    def _through_means(self) -> Floats:
        """Return, to first order, how leaving each unit out of the means moves the products."""
        residuals, loadings, _ = self._unit_regressions
        on_means = (np.linalg.pinv(self._own_means, 1e-9) @ self._own_factors @ loadings)[:, 1:]
        by_mean = -np.tensordot(self.weights[..., None] * residuals, on_means, (0, 0))
        shares = self.weights * reciprocal(self.weights.sum(axis=0) - self.weights)
        moves = shares[..., None] * (self._own_means[:, 1:] - self._standardised)
        half = np.tensordot(moves, by_mean, ((1, 2), (0, 2)))
        return half + half.swapaxes(1, 2)

    def _slopes(self, kept: list[int], products: Floats) -> Floats:
        """Solve each set of normal equations; NaN where one does not identify every slope."""
        places = np.add(kept, 1)
        basis = inverse_root(self._own_products.sum(axis=0)[np.ix_(places, places)]).basis
        information = basis.T @ products[:, places][:, :, places] @ basis
        is_identified = np.linalg.eigvalsh(information)[:, 0] > 1e-8
        targets = (products[:, places, 0] @ basis)[is_identified, :, None]
        slopes = np.full((len(products), len(kept)), np.nan)
        slopes[is_identified] = (
            np.linalg.solve(information[is_identified], targets)[..., 0] @ basis.T
        )
        return slopes

    def _without_noise(self, left: Floats) -> Floats:
        """Set to zero the columns of a unit in which a regression has left only rounding error."""
        weights = self.weights[:, None]
        return left * (weights @ left**2 > _NOISE**2 * (weights @ self.values**2))


def _orthonormal(means: Floats) -> Floats:
    """Return orthonormal columns that span the means, and a zero one for each that is redundant."""
    axes, sizes, _ = np.linalg.svd(means, full_matrices=False)
    return axes * (sizes > 1e-9 * sizes[..., :1])[..., None, :]
