"""One fit, made ready for the estimators: its parts, its rows and its labels."""

from __future__ import annotations

import copy
import weakref
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import linalg
from statsmodels.base.data import PandasData

from .._errors import PanelCovError, UnsupportedModelError, flag, listing, warn
from .._linalg import gram, product, symmetric
from .._types import Floats, Matrix, Results, Spec
from ..extract.extractors import extract, unwrap
from ..extract.parts import Parts
from ..extract.rows import sample_of
from ..extract.solved import dispersion, spread_of
from ..meat import hat
from ..meat.corrections import absorbed_parameters
from ..meat.groups import Groups
from ..meat.scores import Scores
from ..meat.working import WorkingHat
from ..structure.labels import Labels
from ..structure.panel import default_units, resolve
from ..structure.sample import Sample
from ..structure.spec import dimensions
from ..structure.time import Periods

L = TypeVar("L", bound=Labels)

#: A variance below this share of the classical one is zero up to rounding.
ROUNDING = 1e-13


class Fit:
    """What every estimator starts from. With `sandwich` false, it ends in the meat."""

    in_memory = True

    def __init__(
        self,
        results: Results,
        data: Any = None,
        information: str | None = None,
        sandwich: bool = True,
    ) -> None:
        self.results = unwrap(results)
        self.parts = self._extracted(information)
        self.sandwich = flag("sandwich", sandwich)
        self._data, self._verified = data, False

    @staticmethod
    def of(results: Results, *args: Any) -> Fit:
        """Make a fit for an estimator that needs only sums, which partitioned data can give too."""
        source = getattr(unwrap(results), "_partitioned", None)
        return Fit(results, *args) if source is None else source.fit(results, *args)

    def _extracted(self, information: str | None) -> Parts:
        return extract(self.results, information)

    def verify(self, total: Floats | None = None) -> None:
        """Check, once, that the scores sum to zero. `total` is their sum, if it is at hand."""
        if self.parts.verify is not None and not self._verified:
            self._verified = True
            self.parts.verify(self.scores.total() if total is None else total)

    @property
    def params(self) -> Floats:
        """The estimates that the scores belong to."""
        return np.asarray(self.results.params, float).ravel(order="F")[: len(self.parts.bread)]

    def dimensions(self, spec: Spec, role: str) -> list[Labels]:
        """Code each variable in `spec`."""
        return dimensions(self.sample, spec, role)

    def default_clusters(self) -> list[Labels]:
        """Return the model's own groups or units, or none if its rows have no such."""
        parts = self.parts
        units = parts.groups or default_units(self.sample, parts.panel)
        if parts.panel and parts.merged is not None and parts.panel.unit.size == 1:
            units = parts.panel.period  # a model with one observation for each period
        return [] if units is None else [units]

    def groups(self, labels: Labels) -> Groups:
        """Return the rows' groups, as `scores` takes them."""
        return groups_of(labels)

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
        return list(self.parts.effects.groups) if self.parts.effects else []

    def parameters(self, rule: str = "all", clusters: list[Groups] | None = None) -> int:
        """Return k: the rank of the design, and the absorbed effects that `rule` counts."""
        effects = self.effects
        if not clusters and rule not in ("none", "constant"):
            rule = "all"
        nested = [[effect.within(groups) for groups in clusters or ()] for effect in effects]
        sizes = self.parts.effects.sizes if self.parts.effects else []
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
        return self._scores(parts.bread.T if early else None)

    def _scores(self, basis: Floats | None) -> Scores:
        parts, verify = self.parts, weakref.WeakMethod(self.verify)  # a cycle would hold the rows

        def check(total: Floats) -> None:
            if (method := verify()) is not None:
                method(total)

        return Scores(parts.design, parts.residuals, parts.freq, basis, check)

    @cached_property
    def yardstick(self) -> Floats:
        """About the classical covariance, beside which a variance can be mere rounding error."""
        parts = self.parts
        scores = Scores(parts.design, parts.residuals).columns(spread_of(len(parts.design))).T
        if parts.residuals is None and parts.linear:  # means, whose bread knows no units
            return parts.bread @ gram(scores) @ parts.bread.T * self.nobs / len(scores)
        return parts.bread * dispersion(scores, parts.bread, self.nobs)

    def around(self, meat: Floats) -> Floats:
        """Put the bread around a summed meat of `self.scores`."""
        return self.parts.bread @ meat @ self.parts.bread.T if self.scores.basis is None else meat

    def finish(self, meat: Floats, fix: bool = False, *, square: bool = True) -> Floats:
        """Turn a summed meat of `self.scores` into the covariance, or into the mean meat.

        A matrix that is not `square` is a cross-product of lags, and is left as it is.
        """
        matrix = self.around(meat) if self.sandwich else meat / self.nobs
        self.verify()
        if square and self.sandwich:
            self._warn_if_zero(matrix)
        return self.checked(matrix, fix) if square else matrix

    def checked(self, matrix: Floats, fix: bool) -> Floats:
        """Repair a matrix that is not positive semi-definite, or warn of it."""
        self.verify()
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
        names = self.names_of(len(matrix))
        if names is None:
            return matrix
        index = names if isinstance(names, pd.Index) else pd.Index(names)
        return pd.DataFrame(matrix, index=index, columns=index.copy())

    def label_vector(self, values: Floats) -> Any:
        """Label one value for each parameter as `params` would."""
        names = self.names_of(len(values))
        return values if names is None else pd.Series(values, index=names)

    def widened(self, matrix: Floats) -> Floats:
        """Give a covariance the shape of `cov_params()`, with the block that has no scores."""
        rest = self.parts.nuisance
        return matrix if rest is None or not self.sandwich else linalg.block_diag(matrix, rest)

    def named(self, columns: Iterable[Any]) -> list[Any]:
        """Name some parameters, for a message."""
        names = getattr(getattr(self.results.model, "data", None), "cov_names", None)
        known = names is not None and len(names) >= len(self.parts.bread)
        return [names[j] if names is not None and known else f"parameter {j}" for j in columns]

    @property
    def names(self) -> Any:
        """The parameters' labels; None for a model built from arrays."""
        return self.names_of(len(self.parts.bread))

    def names_of(self, k: int) -> Any:
        """Return the labels of the first k parameters, as `names` does."""
        data = getattr(self.results.model, "data", None)
        if not isinstance(data, PandasData):
            return None
        names = data.cov_names
        known = names is not None and len(names) == np.size(self.results.params)
        return names[:k] if known else pd.RangeIndex(k)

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
        self.verify()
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
        self.require_rows("An estimator that uses units and periods")
        return resolve(self.sample, unit, time, time_step=time_step, default=self.parts.panel)

    def require_rows(self, purpose: str) -> None:
        """Raise if the scores of single rows mean nothing, but only their sums by group."""
        if self.parts.groups is not None:
            raise UnsupportedModelError(
                f"{purpose} does not apply to {type(self.results.model).__name__}, which has one "
                "score for each of its groups. Use cov_type='cluster-robust', 'jackknife' or "
                "'bootstrap'."
            )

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
        """Return the leverage of one occurrence of each row, with or without the effects' share."""
        self._require_hat(purpose)
        parts, counted = self.parts, product(self.parts.weights, self.parts.freq)
        if effects and parts.effects:
            share, swept = parts.effects.leverage()
            leverage = share + hat.diagonal(
                _beside(parts.design, parts.effects.dummies(swept)), counted
            )
        else:
            leverage = hat.diagonal(parts.design, counted)
        return leverage if parts.weights is None else leverage * parts.weights

    def with_effects(self, columns: Floats, clusters: Groups) -> Floats:
        """Append dummies for the absorbed effects that are not nested in the clusters."""
        if not self.parts.effects:
            return columns
        nested = [effect.within(clusters) for effect in self.effects]
        return _beside(columns, self.parts.effects.dummies(nested))

    def cluster_hat(
        self, clusters: Groups, purpose: str, *, effects: bool = True
    ) -> hat.ClusterHat:
        """Return the hat matrix's blocks, with or without the absorbed effects' share."""
        self._require_hat(purpose)
        parts, residuals = self.parts, self.residuals(purpose)
        residuals = residuals if parts.freq is None else residuals * parts.freq
        if parts.random is not None and parts.groups is not None:
            return WorkingHat(
                parts.design, residuals, clusters, parts.random, groups_of(parts.groups)
            )
        design = self.with_effects(parts.design, clusters) if effects else parts.design
        weights = product(parts.weights, parts.freq)
        return hat.ClusterHat(design, residuals, weights, clusters, len(parts.bread))

    def _warn_if_zero(self, matrix: Floats) -> None:
        zero = np.flatnonzero(np.abs(np.diag(matrix)) < ROUNDING * np.diag(self.yardstick))
        if len(zero):
            warn(
                f"The variance of {listing(self.named(zero), 4)} is zero up to rounding, so no "
                "test of it is valid. The scores cancel when a row or a cluster has its own "
                "parameters, or when one lag window or cutoff spans all the data. Use more "
                "clusters, or a shorter lag or cutoff."
            )

    def _require_hat(self, purpose: str) -> None:
        if not self.in_memory:
            raise self.results.model.without_rows()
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


def _beside(columns: Floats, dummies: Floats) -> Floats:
    return np.hstack([columns, dummies]) if dummies.shape[1] else columns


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
