"""The clustered jackknife."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import choose
from .._types import Floats, Results, Spec
from ..covariance.estimate import Estimate, returns_matrix
from ..meat.groups import Groups
from . import resampling
from .moments import Moments


@returns_matrix
def vcovJK(
    results: Results,
    cluster: Spec = None,
    *,
    center: str = "mean",
    n_jobs: int | None = None,
    fix: bool = False,
    data: Any = None,
) -> Estimate:
    """Clustered jackknife covariance, (G − 1)/G · Σ_g (b_g − b)(b_g − b)'.

    b_g is the estimate without cluster g (MacKinnon, Nielsen and Webb 2023). Several dimensions,
    refits and failures are handled as in :func:`vcovBS`.

    Parameters
    ----------
    results
        Fitted statsmodels results.
    cluster : optional
        As in :func:`vcovCL`.
    center : {"mean", "estimate"}, default "mean"
        Whether b is the mean of the b_g or the estimate from all the data.
    n_jobs, fix, data
        As in :func:`vcovBS`.

    Examples
    --------
    >>> jackknife = pc.vcovJK(res, "firm", center="estimate")
    >>> np.allclose(jackknife, pc.vcovCL(res, "firm", type="HC3", cadjust=False))
    True
    """
    center = choose("center", center, ("mean", "estimate"))
    fit, clusters = resampling.prepare(results, cluster, data)

    def covariance(groups: Groups) -> tuple[Floats, int]:
        size = groups.size
        if resampling.from_sums(fit, groups):
            replicates = resampling.Replicates()
            replicates.add(Moments(fit, groups).left_out(), Moments.FAILURE)
        else:
            cuts = resampling.batches(size, groups, fit)
            weights = (1 - np.eye(cut.stop - cut.start, size, cut.start) for cut in cuts)
            replicates = resampling.reweighted(fit, groups, weights, size, n_jobs)
        changes = replicates.stacked("jackknife")
        if center == "mean":
            changes = changes - changes.mean(axis=0)
        return (size - 1) / len(changes) * changes.T @ changes, replicates.failed

    return resampling.multiway(fit, clusters, covariance, "jackknife", {"center": center}, fix)
