"""Predictions for the fitted rows or for new ones, with their effects and their uncertainty."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..._errors import warn
from ..._types import Bools, Floats, Ints
from ...meat.groups import Groups
from ...structure.ordering import label_order
from ..absorption.dummies import Dummies
from ..rows.blocks import EffectBlock
from ..specification.lags import take
from .estimated_effects import null_vector
from .new_rows import NewRows


class Prediction:
    """The linear predictor of some rows, with the effects if they are wanted."""

    def __init__(self, results: Any, rows: NewRows, with_effects: bool) -> None:
        self.results, self.rows = results, rows
        self.with_effects = with_effects and bool(results._effects)

    def linear(self) -> Floats:
        """Return x'b and the effects; NaN where the fit does not identify their sum."""
        results, design = self.results, self.rows.design
        slopes = design @ results.params[: design.shape[1]]
        if not self.with_effects:
            return slopes
        if self.rows.places is None:
            warn(
                "The new data does not say which unit or period each row is in, "
                "so the mean effect is used. "
                "Pass index=(unit, time), or effects=False for x'b alone."
            )
            return slopes + results._mean_effect
        if count := np.count_nonzero(self._unidentified):
            warn(
                f"No fitted rows link the effects of {count} of the new rows, "
                "or they are separated. Their prediction is not identified, and is NaN. "
                "Pass effects=False for x'b alone."
            )
        effects = self._parts([one.to_numpy() for one in results._effects.values()])
        return np.where(self._unidentified, np.nan, slopes + effects.sum(axis=0))

    def uncertainty(self) -> tuple[Floats, Floats | float]:
        """Return the predictions' derivatives by the slopes, and the variance that effects add."""
        results, design = self.results, self.rows.design
        if not self.with_effects:
            return design, 0.0
        exog = results.model.exog
        solver = results.solver()
        if self.rows.places is None:
            total = len(exog) if solver.weights is None else solver.weights.sum()
            return design - np.average(exog, 0, solver.weights), results.scale / total
        ones = [np.ones(len(one)) for one in results._effects.values()]
        known = np.flatnonzero(np.isfinite(self._parts(ones).sum(axis=0)) & ~self._unidentified)
        gradient, variance = np.full(design.shape, np.nan), np.full(len(design), np.nan)
        if len(known):
            sets = solver.absorber.basis.to_orthogonal_basis(self._effect_blocks(known))
            gradient[known] = Dummies(sets).subtract(design[known], solver.estimate(exog))
            variance[known] = solver.equations.variances([Dummies([one]).matrix() for one in sets])
        return gradient, results.scale * variance

    @cached_property
    def _unidentified(self) -> Bools:
        """The rows that are not orthogonal to a null vector of the fitted rows."""
        null = None if self.rows.are_fitted else null_vector(self.results)
        if null is None:
            return np.zeros(len(self.rows.design), bool)
        parts, params = self._parts(null), self.results._null_params
        if params is not None and self.rows.all_regressors is not None:
            parts = np.vstack([parts, (self.rows.all_regressors * params).T])
        return np.abs(parts.sum(axis=0)) > 1e-5 + 1e-13 * np.abs(parts).sum(axis=0)

    def _parts(self, effects: list[Floats]) -> Floats:
        """Return each row's part from each vector of levels or slopes, given those by label."""
        assert self.rows.places is not None
        parts, vectors = [], iter(effects)
        for term, places, slopes in zip(
            self.rows.terms, self.rows.places, self.rows.slopes, strict=True
        ):
            for z in [*[1.0] * term.level, *slopes]:
                parts.append(take(next(vectors), places) * z)
        return np.array(parts)

    def _effect_blocks(self, chosen: Ints) -> list[EffectBlock]:
        """Return some of the rows in the codes of the fitted ones."""
        assert self.rows.places is not None
        sets = self.results.model.inputs.effect_sets(self.results.solution.absorbed)
        blocks = []
        for one, places, slopes in zip(sets, self.rows.places, self.rows.slopes, strict=True):
            groups = Groups(label_order(one.labels)[places[chosen]], one.labels.size)
            variables = np.array(slopes).T[chosen] if slopes else None
            blocks.append(EffectBlock(groups, variables, one.term.level))
        return blocks
