"""One fit, made ready for the estimators: its parts, its rows and its labels."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from statsmodels.base.data import PandasData

from .._errors import PanelCovError, UnsupportedModelError, flag, listing, warn
from .._linalg import product, symmetric
from .._types import Floats, Matrix, Results, Spec
from ..extract.extractors import extract, unwrap
from ..extract.rows import sample_of
from ..meat import hat
from ..meat.corrections import absorbed_parameters
from ..meat.groups import Groups
from ..meat.scores import Scores
from ..structure import panel
from ..structure.labels import Labels
from ..structure.sample import Sample
from ..structure.time import Periods

L = TypeVar("L", bound=Labels)


class Fit:
    """What every estimator starts from. With `sandwich` false, it ends in the meat."""

    def __init__(
        self,
        results: Results,
        data: Any = None,
        information: str | None = None,
        sandwich: bool = True,
    ) -> None:
        self.results = unwrap(results)
        self.parts = extract(self.results, information)
        self.sandwich = flag("sandwich", sandwich)
        self._data = data

    @cached_property
    def sample(self) -> Sample:
        """The rows that count, and where they are in the user's data."""
        sample = sample_of(self.results.model)
        if self._data is not None:
            sample = sample.with_data(self._data)
        return replace(sample, active=self.parts.rows, merged=self.parts.merged)

    @property
    def nobs(self) -> float:
        """The number of observations: no zero weights, and frequency weights as repeats."""
        return self.parts.nobs

    @property
    def df_resid(self) -> float:
        """Observations less parameters, absorbed effects included."""
        return self.nobs - self.parameters()

    @property
    def effects(self) -> list[Groups]:
        """The sets of absorbed effects."""
        return [Groups(codes, int(codes.max()) + 1) for codes in self.parts.effects]

    def parameters(self, rule: str = "all", clusters: list[Groups] | None = None) -> int:
        """Return k: the rank of the design, and the absorbed effects that `rule` counts."""
        effects = self.effects
        if not clusters and rule != "none":
            rule = "all"
        nested = [[effect.within(groups) for groups in clusters or ()] for effect in effects]
        sizes = [effect.size for effect in effects]
        return self.parts.rank + absorbed_parameters(rule, self.parts.effects_rank, sizes, nested)

    @cached_property
    def scores(self) -> Scores:
        """The scores from which to build the meat that `finish` takes.

        bread · meat · bread loses digits as the square of the design's condition number. Where
        that matters, the bread is applied to the scores first.
        """
        parts = self.parts
        values = np.abs(np.linalg.eigvalsh(self._in_units(symmetric(parts.bread))))
        early = self.sandwich and values.min() < 1e-4 * values.max()
        return Scores(parts.design, parts.residuals, parts.freq, parts.bread.T if early else None)

    def finish(self, meat: Floats, fix: bool = False, *, square: bool = True) -> Floats:
        """Turn a summed meat of `self.scores` into the covariance, or into the mean meat.

        A matrix that is not `square` is a cross-product of lags, and is left as it is.
        """
        if not self.sandwich:
            matrix = meat / self.nobs
        elif self.scores.basis is None:
            matrix = self.parts.bread @ meat @ self.parts.bread.T
        else:
            matrix = meat
        if square and self.sandwich:
            self._warn_if_zero(matrix)
        return self.checked(matrix, fix) if square else matrix

    def checked(self, matrix: Floats, fix: bool) -> Floats:
        """Repair a matrix that is not positive semi-definite, or warn of it."""
        fix, matrix = flag("fix", fix), symmetric(matrix)
        if not np.isfinite(matrix).all():
            raise PanelCovError(
                "The covariance is not finite. Check the data for infinite or huge values, and "
                "the fit for convergence."
            )
        values = np.linalg.eigvalsh(self._in_units(matrix, inverse=not self.sandwich))
        if values.min() >= -1e-9 * np.abs(values).max():
            return matrix
        if fix:
            values, vectors = np.linalg.eigh(matrix)
            return symmetric((vectors * np.maximum(values, 0)) @ vectors.T)
        if self.sandwich:
            negative = " and has negative variances" if (np.diag(matrix) < 0).any() else ""
            warn(
                f"The covariance matrix is not positive semi-definite{negative}. Pass fix=True "
                "to set its negative eigenvalues to zero."
            )
        return matrix

    def label(self, matrix: Floats) -> Matrix:
        """Label a k×k matrix as `cov_params()` would."""
        names = self.names
        if names is None:
            return matrix
        index = names if isinstance(names, pd.Index) else pd.Index(names)
        return pd.DataFrame(matrix, index=index, columns=index.copy())

    def label_vector(self, values: Floats) -> Any:
        """Label one value for each parameter as `params` would."""
        return values if self.names is None else pd.Series(values, index=self.names)

    @property
    def names(self) -> Any:
        """The parameters' labels; None for a model built from arrays."""
        data = getattr(self.results.model, "data", None)
        if not isinstance(data, PandasData):
            return None
        names, k = data.cov_names, len(self.parts.bread)
        return names if names is not None and len(names) == k else pd.RangeIndex(k)

    def expanded(self) -> Fit:
        """Write frequency weights out as repeated rows."""
        freq = self.parts.freq
        if freq is None:
            return self
        if (freq % 1).any():
            raise PanelCovError(
                "This estimator repeats each row freq_weights times, and some are not whole "
                "numbers. Use var_weights for weights that are not counts."
            )
        twin = copy.copy(self)
        rows = np.repeat(np.arange(len(freq)), freq.astype(np.intp))
        twin.parts = replace(self.parts.take(rows), freq=None)
        for cached in ("sample", "scores"):
            twin.__dict__.pop(cached, None)
        return twin

    def locate(
        self, unit: Spec, time: Spec, time_step: Any = None
    ) -> tuple[Labels | None, Periods | None]:
        """Code the units and periods, as far as they are given or in the index."""
        return panel.resolve(self.sample, unit, time, time_step=time_step, default=self.parts.panel)

    def residuals(self, purpose: str) -> Floats:
        """Return the factor that multiplies the regressors in each score."""
        if self.parts.residuals is None:
            raise UnsupportedModelError(
                f"{purpose} needs scores of the form residual × regressors, and those of "
                f"{type(self.results.model).__name__} are not. Use vcovCL, vcovPL or vcovHC with "
                "type 'HC0' or 'HC1', or the jackknife."
            )
        return self.parts.residuals

    def whitened(self, purpose: str) -> tuple[Floats, Floats]:
        """Return the design, in the scores' basis, and the residuals of the whitened regression."""
        residuals, design = self.residuals(purpose), self.scores.in_basis(self.parts.design)
        if self.parts.weights is None:
            return design, residuals
        root = np.sqrt(self.parts.weights)
        return design * root[:, None], residuals / np.where(root > 0, root, 1)

    def leverage(self, purpose: str, *, effects: bool = True) -> Floats:
        """Return the diagonal of the hat matrix, with or without the absorbed effects' share."""
        self._require_hat(purpose)
        parts = self.parts
        return hat.diagonal(
            parts.design, parts.weights, parts.freq, self.effects if effects else ()
        )

    def cluster_hat(self, clusters: Groups, purpose: str) -> hat.ClusterHat:
        """Return the hat matrix's blocks."""
        self._require_hat(purpose)
        parts, residuals = self.parts, self.residuals(purpose)
        residuals = residuals if parts.freq is None else residuals * parts.freq
        weights = product(parts.weights, parts.freq)
        return hat.ClusterHat(parts.design, residuals, weights, clusters, self.effects)

    def _warn_if_zero(self, matrix: Floats) -> None:
        """Catch variances that are mere rounding error beside White's, from a spread of rows."""
        parts, step = self.parts, len(self.parts.design) // 256 + 1
        shares = Scores(parts.design, parts.residuals).columns(slice(None, None, step))
        usual = step * np.sum((parts.bread @ shares) ** 2, axis=1)
        zero = np.flatnonzero(np.abs(np.diag(matrix)) < 1e-13 * usual)
        if len(zero):
            names = [f"parameter {j}" if self.names is None else self.names[j] for j in zero]
            warn(
                f"The variance of {listing(names, 4)} is zero up to rounding, so no test of it is "
                "valid. The scores cancel when each cluster has its own parameters, or when one "
                "lag window or cutoff spans all the data. Use more clusters, or a shorter lag or "
                "cutoff."
            )

    def _require_hat(self, purpose: str) -> None:
        if not self.parts.has_hat:
            raise UnsupportedModelError(
                f"{purpose} needs a hat matrix, and {type(self.results.model).__name__} has none. "
                "Pass type='HC0' or type='HC1', or use the jackknife."
            )

    def _in_units(self, matrix: Floats, inverse: bool = False) -> Floats:
        """Rescale a matrix by the bread's diagonal, so that the regressors' units drop out."""
        scale = np.sqrt(np.abs(np.diag(self.parts.bread)))
        scale[scale == 0] = 1
        return matrix * np.outer(scale, scale) if inverse else matrix / np.outer(scale, scale)


def groups_of(labels: Labels) -> Groups:
    """Hand coded labels over to the estimators."""
    return Groups(labels.numbers, labels.size, labels.first)


def several(
    labels: L,
    noun: str,
    remedy: str = "Pass a variable that varies, or use cov_type='heteroskedastic'",
) -> L:
    """Return labels that take at least two values. `noun` says what they are."""
    if labels.size < 2:
        raise PanelCovError(
            f"{labels.name!r} has only one {noun} on the fitted rows, and at least two are "
            f"needed. {remedy}."
        )
    return labels
