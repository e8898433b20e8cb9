"""The algebra of one-step and two-step linear GMM with moments summed by unit."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._errors import PanelCovError
from ..._linalg import BATCH, blocks, gram, gram_root, inverse_root, symmetric
from ..._types import Bools, Floats
from ...meat.groups import Groups
from ...structure.labels import Labels


class Step(NamedTuple):
    """An estimate under one weighting of the moments."""

    params: Floats
    bread: Floats  # (X'Z A Z'X)⁻¹
    effect: Floats  # how the estimate moves with the moments: bread · X'Z A
    residuals: Floats
    moments: Floats  # each unit's Z_i'u_i

    @property
    def influence(self) -> Floats:
        """Each unit's share in the error of the estimate."""
        return self.moments @ self.effect.T


class Steps:
    """GMM on the moments Σ Z_i'(y_i − X_i b). A weighting matrix is kept as a root R, with A = RR'.

    `errors` takes independent errors to those of the equations, which gives the first weighting.
    """

    def __init__(
        self, outcome: Floats, design: Floats, instruments: Any, errors: Any, units: Labels
    ) -> None:
        self.outcome, self.design, self.instruments = outcome, design, instruments
        self.errors, self.units = errors, units
        self._first_root = _sparse_root(sparse.csr_array(errors.T @ instruments))
        self._cross = instruments.T @ design
        #: The number of linearly independent instruments.
        self.count = self._first_root.shape[1]
        self.identified = gram_root(self._first_root.T @ self._cross).rank == design.shape[1]

    @cached_property
    def first(self) -> Step:
        """The estimate that is efficient for independent errors of one variance."""
        return self._step(self._first_root)

    @cached_property
    def second(self) -> Step:
        """The estimate that weights by the moments' covariance at the first."""
        if self._second_root.shape[1] < self.design.shape[1]:
            raise PanelCovError(
                f"{self.units.size} units are too few to weight the moments of "
                f"{self.design.shape[1]} parameters. Pass steps=1."
            )
        return self._step(self._second_root)

    def covariance(self, steps: int, robust: bool) -> Floats:
        """Return the covariance of an estimate."""
        first = self.first
        clustered = first.influence.T @ first.influence
        if steps == 1:
            variance = first.residuals @ first.residuals / self.errors.multiply(self.errors).sum()
            return clustered if robust else variance * first.bread
        second = self.second
        if not robust:
            return second.bread
        # Windmeijer's D: how the second estimate moves with the first, through the weights.
        pull = self._second_root @ (second.moments.sum(axis=0) @ self._second_root)
        by_unit = Groups(self.units.codes, self.units.size)
        change = self.instruments.T @ (self.design * (first.moments @ pull)[by_unit.codes, None])
        change += first.moments.T @ by_unit.sum(self.design, self.instruments @ pull)
        d = second.effect @ change
        return symmetric(second.bread + 2 * d @ second.bread + d @ clustered @ d.T)

    def sargan(self, steps: int) -> float:
        """Return the size of an estimate's moments, under the second weighting."""
        moments = (self.first if steps == 1 else self.second).moments.sum(axis=0)
        return float(np.sum((moments @ self._second_root) ** 2))

    def homoskedastic_sargan(self, transformed: int) -> float:
        """Return the size of the first estimate's moments under the first weighting.

        The errors' variance comes from the first `transformed` equations, as in xtabond2.
        """
        residuals, errors = self.first.residuals[:transformed], self.errors[:transformed]
        variance = residuals @ residuals / errors.multiply(errors).sum()
        return float(np.sum((self.first.moments.sum(axis=0) @ self._first_root) ** 2) / variance)

    def hansen(self, columns: Bools) -> tuple[float, int] | None:
        """Return Hansen's statistic with these instruments alone, and its df.

        They keep their part of the second weighting, so that fewer never give a larger statistic.
        None if they do not identify the model.
        """
        moments = self.first.moments[:, columns]
        root = gram_root(moments).basis
        weighted, total = root.T @ self._cross[columns], moments.sum(axis=0) @ root
        axes = weighted @ gram_root(weighted).basis
        if axes.shape[1] < self.design.shape[1]:
            return None
        count = (
            self.count
            if columns.all()
            else _sparse_root(
                sparse.csr_array(self.errors.T @ self.instruments[:, np.flatnonzero(columns)])
            ).shape[1]
        )
        return float(np.sum((total - axes @ (total @ axes)) ** 2)), count - axes.shape[1]

    @cached_property
    def _second_root(self) -> Floats:
        return gram_root(self.first.moments).basis

    def _step(self, root: Floats) -> Step:
        weighted = root.T @ self._cross
        basis = gram_root(weighted).basis
        effect = basis @ (weighted @ basis).T @ root.T
        params = effect @ (self.instruments.T @ self.outcome)
        residuals = self.outcome - self.design @ params
        by_unit = sparse.csr_array((residuals, (self.units.codes, np.arange(len(residuals)))))
        return Step(
            params, basis @ basis.T, effect, residuals, (by_unit @ self.instruments).toarray()
        )


def _sparse_root(matrix: Any) -> Floats:
    """Return `gram_root` of a sparse matrix, whose columns may share a large mean."""

    def again(basis: Floats) -> Floats:
        return np.sum(
            [
                gram(matrix[rows] @ basis)
                for rows in blocks(matrix.shape[0], matrix.shape[1], BATCH)
            ],
            axis=0,
        )

    return inverse_root((matrix.T @ matrix).toarray(), again, 1e-22).basis
