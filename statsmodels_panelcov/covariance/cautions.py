"""When a covariance cannot be trusted, in the words that a summary shows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._errors import listing
from .._linalg import product
from .._thresholds import FEW_CLUSTERS, FEW_EFFECTIVE, FEW_PERIODS, HANDFUL
from .._types import Bools, Floats, Ints
from ..extract.parts import Parts
from ..extract.solved import spread_of
from ..meat.groups import Groups
from ..structure.labels import Labels
from ..structure.time import Periods
from .fit import Fit, groups_of

_INSTEAD = "cov_type='two-way-hac' holds its level better."
#: Up to this many rows, all of them are looked at. Beyond, a spread of them comes first.
_PROBED = 8192


def few_clusters(clusters: Sequence[Labels], enough: int = FEW_CLUSTERS) -> list[str]:
    """Caution against the dimensions that have too few clusters."""
    remedy = "Use df='satterthwaite', cov_type='jackknife' or the wild bootstrap test."
    if enough < FEW_CLUSTERS:
        remedy = "Use df='satterthwaite' or the wild bootstrap test."
    if len(clusters) > 1:
        remedy = f"For units and periods, {_INSTEAD}"
    return [
        f"{labels.name} has only {labels.size} clusters. With fewer than {enough}, these "
        f"errors tend to be too small. {remedy}"
        for labels in clusters
        if labels.size < enough
    ]


def few_periods(count: int) -> list[str]:
    """Caution against too short a time dimension, for estimators that average over it."""
    if count >= FEW_PERIODS:
        return []
    return [
        f"There are only {count} periods. With fewer than {FEW_PERIODS}, these errors tend to be "
        f"too small: {_INSTEAD}"
    ]


def handful(count: int, noun: str) -> list[str]:
    """Caution against a dimension that is too small for any estimator."""
    if count >= HANDFUL:
        return []
    return [
        f"There are only {count} {noun}s. With fewer than {HANDFUL}, no interval can be trusted "
        f"to hold its level."
    ]


def decided_by_few(
    fit: Fit, over: Sequence[Labels], columns: Sequence[int] | None = None
) -> list[str]:
    """Name the coefficients that one or two clusters, periods or rows decide."""
    cautions = []
    dimensions: list[Labels | None] = [*over] or [None]
    for labels in dimensions:
        few = np.flatnonzero(_rests_on_few(fit, labels))
        few = few if columns is None else np.intersect1d(few, columns)
        if not len(few):
            continue
        where, remedy = "rows", ""
        if isinstance(labels, Periods):
            where = f"periods of {labels.name}"
            remedy = " If units are independent, use cov_type='cluster-robust' on them."
        elif labels is not None:
            where = f"clusters of {labels.name}"
        cautions.append(
            f"One or two {where} decide {listing(fit.named(few), 12)}, so no robust error "
            f"of {'it' if len(few) == 1 else 'them'} can be trusted.{remedy}"
        )
    return cautions


def partial_leverage(parts: Parts, rows: slice | Ints = slice(None)) -> Floats:
    """Return each row's part in each coefficient's variance, were the errors all alike.

    A model without one linear predictor has only its scores to show that.
    """
    shares = parts.design[rows] @ parts.bread.T
    shares *= shares
    weights = product(*(None if w is None else w[rows] for w in (parts.weights, parts.freq)))
    return shares if weights is None else shares * weights[:, None]


def _rests_on_few(fit: Fit, labels: Labels | None) -> Bools:
    """Mark the coefficients whose effective number of groups, 1 / Σ share², is too small."""
    parts, n = fit.parts, len(fit.parts.design)
    none = np.zeros(len(parts.bread), bool)
    if not fit.in_memory or (labels is None and parts.freq is not None):
        return none  # the rows are not at hand, or each stands for many
    if n > 4 * _PROBED and _evenly_spread(parts, labels):
        return none
    shares = partial_leverage(parts)
    shares = shares if labels is None else groups_of(labels).sum(shares)
    real = np.abs(np.diag(parts.bread)) > 1e-30 * np.abs(parts.bread).max()
    return real & (_effective(shares) < min(FEW_EFFECTIVE - 1e-6, 0.75 * len(shares)))


def _evenly_spread(parts: Parts, labels: Labels | None) -> bool:
    """Say whether some of the rows already account for each variance, and in many groups."""
    rows = spread_of(len(parts.design), _PROBED)
    shares = partial_leverage(parts, rows)
    # With least squares or a likelihood, the shares of all the rows sum to about the bread.
    seen = shares.sum(axis=0) * len(parts.design) / _PROBED / np.abs(np.diag(parts.bread) + 1e-300)
    if not ((seen > 0.8) & (seen < 2)).all():
        return False
    if labels is not None:
        used, codes = np.unique(labels.numbers[rows], return_inverse=True)
        shares = Groups(codes, len(used)).sum(shares)
    return bool((_effective(shares) > 3 * FEW_EFFECTIVE).all())


def _effective(shares: Floats) -> Floats:
    with np.errstate(invalid="ignore", divide="ignore"):
        return 1 / ((shares / shares.sum(axis=0)) ** 2).sum(axis=0)
