"""When a covariance cannot be trusted, in the words that a summary shows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._errors import listing
from .._thresholds import FEW_CLUSTERS, FEW_EFFECTIVE, FEW_PERIODS, HANDFUL
from ..structure.labels import Labels
from .effective import EffectiveGroups, effective_groups
from .fit import Fit

_INSTEAD = "cov_type='two-way-hac' holds its level better."


def few_clusters(clusters: Sequence[Labels], enough: int = FEW_CLUSTERS) -> list[str]:
    """Caution against the dimensions that have too few clusters."""
    remedy = "Use df='satterthwaite', cov_type='jackknife' or the wild bootstrap test."
    if enough < FEW_CLUSTERS:
        remedy = "Use df='satterthwaite' or the wild bootstrap test."
    if len(clusters) > 1:
        remedy = f"Use diagnose(results, cluster=[...]). For units and periods, {_INSTEAD}"
    return [
        f"{labels.name} has only {labels.size} clusters. "
        f"With fewer than {enough}, these errors tend to be too small. {remedy}"
        for labels in clusters
        if labels.size < enough
    ]


def few_periods(count: int) -> list[str]:
    """Caution against too short a time dimension, for estimators that average over it."""
    if count >= FEW_PERIODS:
        return []
    return [
        f"There are only {count} periods. "
        f"With fewer than {FEW_PERIODS}, these errors tend to be too small: {_INSTEAD}"
    ]


def wide_cutoff(share: float) -> list[str]:
    """Caution against a cutoff within which this share of all the pairs of places lies."""
    if share * FEW_CLUSTERS <= 1:
        return []
    return [
        f"The cutoff leaves room for only {1 / share:.0f} separate neighbourhoods. "
        f"With fewer than {FEW_CLUSTERS}, these errors tend to be too small: use cov_type='scpc'."
    ]


def handful(count: int, noun: str) -> list[str]:
    """Caution against a dimension that is too small for any estimator."""
    if count >= HANDFUL:
        return []
    return [
        f"There are only {count} {noun}s. "
        f"With fewer than {HANDFUL}, no interval can be trusted to hold its level."
    ]


def decided_by_few(
    fit: Fit, over: Sequence[Labels], columns: Sequence[int] | None = None
) -> list[str]:
    """Name the coefficients, among `columns`, that one or two clusters, periods or rows decide."""
    return rest_on_few(fit, effective_groups(fit, over), columns)


def rest_on_few(
    fit: Fit, dimensions: Sequence[EffectiveGroups], columns: Sequence[int] | None = None
) -> list[str]:
    """Do the same for groups that are measured already."""
    cautions = []
    for groups in dimensions:
        enough = min(FEW_EFFECTIVE - 1e-6, 0.75 * groups.total)
        few = np.flatnonzero(groups.by_coefficient() < enough)
        few = few if columns is None else np.intersect1d(few, columns)
        if not len(few):
            continue
        remedy = ""
        if groups.noun.startswith("periods"):
            remedy = " If units are independent, use cov_type='cluster-robust' on them."
        elif groups.noun.startswith("clusters") and fit.parts.least_squares:
            remedy = " For a policy that so few adopt, use randomization_test."
        cautions.append(
            f"One or two {groups.noun} decide {listing(fit.labels.names(few), 12)}, "
            f"so no robust error of {'it' if len(few) == 1 else 'them'} can be trusted.{remedy}"
        )
    return cautions
