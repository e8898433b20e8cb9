"""A policy that some clusters adopt, as paths over time: a row for each cluster."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import PanelCovError, listing
from .._types import Bools, Floats, Spec
from ..covariance.fit import Fit
from ..covariance.rows import groups_of
from ..meat.groups import Groups
from ..structure.labels import Labels
from ..structure.panel import same_groups
from ..structure.spec import dimension
from .resampling import canonical_order

_OTHERWISE = "For other regressors, use wild_bootstrap_test."


class Cells:
    """The rows of each cluster in each period. The clusters are in an order set by their data."""

    def __init__(self, fit: Fit, clusters: Labels, periods: Labels) -> None:
        _require_balanced(clusters, periods)
        ranks = canonical_order(fit, groups_of(clusters))
        self.labels = clusters.values[np.argsort(ranks)]
        self.name = f"{clusters.name!r} and {periods.name!r}" if periods.size > 1 else clusters.name
        self.shape = clusters.size, periods.size
        codes = ranks[clusters.codes] * periods.size + periods.codes
        self.groups = Groups(codes, clusters.size * periods.size)
        self._row_weights = fit.arrays.weights
        self.weights = self.sums(np.ones(len(codes)))

    def sums(self, values: Floats) -> Floats:
        """Return each cell's weighted sum."""
        return self.groups.sum(values, self._row_weights).reshape(self.shape)

    def means(self, values: Floats) -> Floats:
        """Return each cell's weighted mean."""
        return self.sums(values) / self.weights


class Paths(NamedTuple):
    """What the randomization test hands over, as clusters × periods.

    Under the null hypothesis that the effect is δ below its estimate, the residuals are
    `residuals` + δ · `regressor`. The treated clusters' `policy` weights turn their residuals into
    δ, up to a factor. Period effects that weight the clusters unequally leave the heavy ones less
    residual, so such paths are `off_centre`, and not alike until they are `centred`.
    """

    residuals: Floats
    regressor: Floats
    treated: Bools
    policy: Floats
    off_centre: bool

    def centred(self, weights: Floats) -> Paths:
        """Take out each period's mean over the clusters, by these weights and not the fit's."""
        if not self.off_centre:
            return self
        shares = weights / weights.sum()
        return self._replace(
            residuals=self.residuals - shares @ self.residuals,
            regressor=self.regressor - shares @ self.regressor,
        )


def find_periods(fit: Fit, clusters: Labels, time: Spec, contrast: Floats) -> Labels:
    """Return the time that is given or in the index, or else the one that the model has effects of.

    A policy that never changes within a cluster needs just one period.
    """
    tested = _regressors(fit)[:, contrast != 0]
    by_cluster = groups_of(clusters)
    if _constant_within(tested, by_cluster).all():
        return Labels("", np.zeros(len(tested), np.intp), pd.RangeIndex(1))
    if time is not None:
        return dimension(fit.sample, time, "time")
    indexed = fit.rows.find_panel(None, None)[1]
    if indexed is not None and not same_groups(indexed, clusters):
        return indexed
    suitable = [
        labels
        for labels in _categories(fit)
        if _could_be_time(by_cluster, groups_of(labels), tested)
    ]
    if not suitable:
        raise PanelCovError(
            f"The tested regressor varies within the clusters of {clusters.name!r}, "
            "and no periods are known in which it is the same for a whole cluster. "
            "If it is a cluster-level policy that changes over time, pass time=<name>. "
            f"{_OTHERWISE}"
        )
    return max(suitable, key=lambda labels: labels.size)


def policy_paths(fit: Fit, cells: Cells, contrast: Floats) -> Paths:
    """Return the paths for a test of one combination of the coefficients."""
    arrays = fit.arrays
    weighted_errors = fit.residuals("The randomization test")
    errors = weighted_errors if arrays.weights is None else weighted_errors / arrays.weights
    direction = fit.parts.bread @ contrast
    residuals = cells.means(errors)
    regressor = cells.means(arrays.design @ direction / (contrast @ direction))
    # Residuals sum to zero wherever the model has an effect, be it absorbed or a dummy.
    sums = cells.sums(errors)
    rounding = 1e-6 * cells.sums(np.abs(errors))
    cluster_effects = bool((np.abs(sums.sum(axis=1)) <= rounding.sum() / len(sums)).all())
    period_effects = bool((np.abs(sums.sum(axis=0)) <= rounding.sum(axis=0)).all())
    weighted = bool(np.ptp(cells.weights, axis=0).max() > 1e-9 * cells.weights.max())

    columns, paths = _cluster_level(fit, cells, contrast)
    if cluster_effects:
        paths = paths - paths[:, :1]
    untreated = _untreated(fit, paths[:, :, contrast[columns] != 0], contrast, period_effects)
    if period_effects:
        paths = paths - paths[untreated][0]
    # Other regressors that only the treated clusters have are estimated from the same residuals.
    sizes = np.abs(paths).max(axis=(0, 1))
    own = (np.abs(paths[untreated]).max(axis=(0, 1)) <= 1e-8 * sizes) & (sizes > 0)
    policy = _estimator(
        paths[~untreated][:, :, own] / sizes[own],
        cells.weights[~untreated],
        contrast[columns][own] / sizes[own],
        cluster_effects,
    )
    return Paths(residuals, regressor, ~untreated, policy, period_effects and weighted)


def _regressors(fit: Fit) -> Floats:
    """Return the regressors before any effects were removed from them."""
    if fit.parts.effects is None:
        return fit.arrays.design
    regressors = np.asarray(fit.results.model.exog, float)
    positions = fit.parts.rows.positions
    return regressors if positions is None else regressors[positions]


def _cluster_level(fit: Fit, cells: Cells, contrast: Floats) -> tuple[Bools, Floats]:
    """Mark the regressors that have one value in each cell, and return their paths."""
    regressors = _regressors(fit)
    columns = _constant_within(regressors, cells.groups)
    varying = np.flatnonzero(~columns & (contrast != 0))
    if len(varying):
        raise PanelCovError(
            f"{listing(fit.labels.names(varying))} is no cluster-level policy: "
            f"it varies within the cells of {cells.name}. Cluster where the policy is decided. "
            f"{_OTHERWISE}"
        )
    values = regressors[cells.groups.one_row_each()][:, columns]
    return columns, values.reshape(*cells.shape, -1)


def _untreated(fit: Fit, paths: Floats, contrast: Floats, period_effects: bool) -> Bools:
    """Mark the clusters whose path is zero or, as period effects take any out, the commonest."""
    rounded = np.round(paths / (np.abs(paths).max(axis=(0, 1)) + 1e-300), 9)
    rounded = rounded.reshape(len(paths), -1)
    untreated = ~rounded.any(axis=1)
    if period_effects:
        distinct, counts = np.unique(rounded, axis=0, return_counts=True)
        if counts.max() > max(untreated.sum(), 1):
            untreated = (rounded == distinct[counts.argmax()]).all(axis=1)
    if untreated.all() or not untreated.any():
        cause = "every cluster has the same path" if untreated.all() else "no cluster is untreated"
        raise PanelCovError(
            f"{listing(fit.labels.names(np.flatnonzero(contrast)))} is no cluster-level policy "
            f"that some clusters adopt and others do not: {cause}. {_OTHERWISE}"
        )
    return untreated


def _estimator(paths: Floats, weights: Floats, contrast: Floats, cluster_effects: bool) -> Floats:
    """Return the weights with which a regression on the treated paths estimates the contrast."""
    if cluster_effects:
        shares = weights / weights.sum(axis=1, keepdims=True)
        paths = paths - np.einsum("gt,gtk->gk", shares, paths)[:, None]
    root = np.sqrt(weights)
    whitened = (paths * root[:, :, None]).reshape(root.size, -1)
    return root * (contrast @ np.linalg.pinv(whitened, 1e-10)).reshape(root.shape)


def _constant_within(columns: Floats, groups: Groups) -> Bools:
    gaps = columns - columns[groups.one_row_each()][groups.codes]
    return np.abs(gaps).max(axis=0) <= 1e-10 * np.abs(columns).max(axis=0)


def _categories(fit: Fit) -> Iterator[Labels]:
    """Yield the columns that the formula or its effects name, and the absorbed effects."""
    model = fit.results.model
    regressors = str(getattr(model, "formula", None) or "").partition("~")[2]
    formula = " ".join([regressors, *getattr(model, "_effect_names", ())])
    for name in fit.sample.names():
        if re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", formula):
            try:
                yield dimension(fit.sample, name, "time")
            except PanelCovError:  # it has missing values, so it is not the time
                continue
    if fit.parts.effects is not None:
        for groups in fit.parts.effects.solver.groups:
            yield Labels("period", groups.codes, pd.RangeIndex(groups.size))


def _could_be_time(clusters: Groups, periods: Groups, policy: Floats) -> bool:
    """Say whether most clusters have each period, with one value of the policy in it."""
    cells = clusters.crossed(periods)
    mostly_filled = 2 * cells.size > clusters.size * periods.size
    is_the_policy = _constant_within(policy, periods).all()
    return bool(mostly_filled and not is_the_policy and _constant_within(policy, cells).all())


def _require_balanced(clusters: Labels, periods: Labels) -> None:
    cells = groups_of(clusters).crossed(groups_of(periods))
    seen = np.bincount(clusters.codes[cells.one_row_each()], minlength=clusters.size)
    short = np.flatnonzero(seen < periods.size)
    if len(short):
        raise PanelCovError(
            "The randomization test hands whole paths from one cluster to another, "
            f"and the panel is unbalanced: {len(short)} clusters of {clusters.name!r} "
            f"lack some of the {periods.size} periods of {periods.name!r} "
            f"({listing(clusters.values[short], 4)}). "
            "Drop those clusters or periods, and fit the model again."
        )
