"""Clustered covariances in any number of dimensions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._errors import PanelCovError, choose, flag
from .._types import Floats, Matrix, Results, Spec
from ..meat import corrections
from ..meat.cluster import POWERS, clustered, leverage_adjusted
from ..meat.groups import Groups
from ..meat.hat import ClusterHat
from ..structure.labels import Labels
from ..structure.time import Periods
from .cautions import few_clusters
from .distributions import Satterthwaite
from .estimate import Estimate, cluster_details, estimator_of, returns_matrix
from .fit import Fit
from .hat_matrix import HatMatrix
from .rows import groups_of, several

#: D dimensions take 2^D − 1 passes over the data.
MOST_DIMENSIONS = 8


@returns_matrix
def vcovCL(
    results: Results,
    cluster: Spec = None,
    *,
    type: str | None = None,
    cadjust: bool | None = None,
    multi0: bool = False,
    sandwich: bool = True,
    fix: bool = False,
    convention: str = "sandwich",
    information: str | None = None,
    data: Any = None,
) -> Estimate:
    """Clustered covariance, one-way or multiway.

    The meat is Σ_g S_g S_g', for S_g the sum of cluster g's scores. With several dimensions, the
    meats of their intersections are added and subtracted in turn (Cameron, Gelbach and Miller 2011;
    Zeileis, Köll and Graham 2020).

    Parameters
    ----------
    results
        Fitted statsmodels results.
    cluster : optional
        Up to 8 dimensions, as names, a formula or values. By default the units of a panel model or
        of a two-level MultiIndex; failing that, each row is its own cluster.
    type : {"HC0", "HC1", "HC2", "HC3"}, optional
        HC1 multiplies by (n − 1)/(n − k). HC2 and HC3 multiply each cluster's whitened residuals by
        (I − H_gg)^(−1/2) and (I − H_gg)^(−1), and the meat by (G − 1)/G. By default HC1 for least
        squares and HC0 otherwise.
    cadjust : bool, optional
        Multiply each term by G/(G − 1), with G its own number of clusters. True by default.
    multi0 : bool, default False
        With several dimensions, take the plain HC0 meat as the last term.
    sandwich : bool, default True
        If false, return the meat.
    fix : bool, default False
        Set negative eigenvalues to zero.
    convention : str, default "sandwich"
        Take the defaults of `type`, `cadjust` and `information`, and the inference df, from "plm",
        "stata", "fixest", "linearmodels" or "statsmodels" instead.
    information : {"expected", "observed"}, optional
        The bread of a GLM: see :func:`bread`.
    data : DataFrame, optional
        Where to look names up, for a model built from arrays.

    Examples
    --------
    >>> np.sqrt(np.diag(pc.vcovCL(res, "firm"))).round(4).tolist()
    [18.1363, 0.0162, 0.0855]
    """
    convention, rules = corrections.find_convention(convention)
    fit = Fit(results, data, information or rules.information, sandwich)
    clusters = find_clusters(fit, cluster)
    groups = [fit.rows.groups(labels) for labels in clusters]
    fewest = min((labels.size for labels in clusters), default=fit.nobs)
    kind, letters = small_sample(fit, convention, type, cadjust)
    use_fewest = rules.fewest and cadjust is None and kind not in POWERS
    k = fit.count_parameters(rules.effects, groups)
    multi0 = flag("multi0", multi0)

    def factor(count: int | None) -> float:
        return corrections.factor(letters, fit.nobs, k, fewest if use_fewest else count or fit.nobs)

    adjusted = partial(_adjusted_meat, fit, kind) if kind in POWERS else None
    meat = clustered(fit.scores, groups, factor, multi0=multi0, meat_of=adjusted)
    correction = corrections.describe(letters)
    if kind in POWERS:
        correction = kind if "g" in letters else f"{kind} * (G-1)/G"
    details = {**cluster_details(clusters), "type": kind, "correction": correction}
    if len(clusters) > 1:
        details.update(multi0=multi0, fewest_clusters=use_fewest)
    return Estimate(
        fit,
        fit.finish(meat, fix),
        fit.df_resid if rules.df[0] == "residual" else fewest - 1,
        "cluster-robust",
        {**details, "convention": convention},
        few_clusters(clusters),
        clusters,
        structured=bool(clusters),
    )


def meatCL(results: Results, cluster: Spec = None, **kwargs: Any) -> Matrix:
    """Return the meat of :func:`vcovCL`, which lists the keywords.

    Examples
    --------
    >>> pc.meatCL(res, "firm", type="HC0", cadjust=False).shape
    (3, 3)
    """
    return vcovCL(results, cluster, sandwich=False, **kwargs)


def find_clusters(fit: Fit, cluster: Spec) -> list[Labels]:
    """Code the cluster dimensions. There are none if each row is its own cluster."""
    if cluster is None:
        clusters = fit.rows.default_clusters()
    else:
        clusters = fit.rows.find_labels(cluster, "cluster")
    if cluster is not None and not 0 < len(clusters) <= MOST_DIMENSIONS:
        raise PanelCovError(
            f"cluster has {len(clusters)} dimensions, and the limit is 1 to {MOST_DIMENSIONS}. "
            "Leave out those nested in others: they change nothing but small-sample factors."
        )
    own = fit.parts.groups
    for labels in clusters:
        if own is not None and not groups_of(own.labels).within(groups_of(labels)):
            raise PanelCovError(
                f"The clusters of {labels.name!r} split the groups of the {fit.model_name} model, "
                "which has one score for each group. "
                "Cluster on its groups, or on a variable that is constant within them."
            )
        if isinstance(labels, Periods):
            labels.relied_on()
    return [several(labels, "cluster") for labels in clusters]


def fitted_clusters(fit: Fit, cluster: Spec) -> list[Labels]:
    """Like `find_clusters`, but by default the clusters of the results' own covariance."""
    kept = getattr(fit.results, "_clusters", None)
    kwds = getattr(fit.results, "cov_kwds", {})
    if cluster is None and kept and len(kept[0]["numbers"]) == len(fit.arrays.design):
        return [Labels(**one) for one in kept]
    if cluster is None and str(getattr(fit.results, "cov_type", "")).startswith("cluster"):
        cluster = kwds.get("groups")  # statsmodels' own types match them by position
        if cluster is not None:
            cluster = np.transpose(cluster) if isinstance(cluster, tuple) else np.asarray(cluster)
    if cluster is None:
        cluster = kwds.get("clusters") or None  # results of format 1 kept only their names
    return find_clusters(fit, cluster)


def small_sample(fit: Fit, convention: str, kind: str | None, cadjust: Any) -> tuple[str, str]:
    """Return the HC type, and its small-sample factors by their letters in `corrections`."""
    rules = corrections.CONVENTIONS[convention]
    parts = fit.parts
    is_panel_model = getattr(fit.results.model, "is_panel_model", False)
    # Stata's `small` treats two-stage least squares as least squares. R's sandwich does not.
    linear = parts.least_squares or (
        parts.instrumented and (is_panel_model or convention == "stata")
    )
    usual = rules.cluster if linear and parts.groups is None else rules.cluster_other
    if kind is None:
        letters = usual.replace("g", "")
        kind = "HC1" if letters else "HC0"
    else:
        kind = choose("type", "HC0" if kind == "HC" else kind, ("HC0", "HC1", *POWERS))
        letters = "c" if kind == "HC1" else ""
    if cadjust is None:  # HC2 and HC3 include (G − 1)/G, which no convention means to keep
        cadjust = "g" in usual or kind in POWERS
    return kind, letters + "g" * flag("cadjust", cadjust)


def _adjusted_meat(fit: Fit, kind: str, groups: Groups | None) -> Floats:
    hat = HatMatrix(fit, f"type={kind!r}")
    count = fit.nobs if groups is None else groups.size
    if groups is None or count == fit.nobs:
        factors = corrections.inverse_power(hat.diagonal(), POWERS[kind])
        return fit.scores.scaled(factors).outer() * (count - 1) / count
    sums = leverage_adjusted(fit.scores, hat.blocks(groups), POWERS[kind])
    return sums.T @ sums * (count - 1) / count


def one_way_hat(fit: Fit, groups: Sequence[Groups]) -> ClusterHat:
    """Return the hat matrix's blocks for Satterthwaite's df."""
    if len(groups) != 1:
        raise PanelCovError(
            f"df='satterthwaite' is for one cluster dimension, not {len(groups)}. "
            "Cluster on the dimension with the fewest clusters, or use cov_type='two-way-hac'."
        )
    return HatMatrix(fit, "df='satterthwaite'").blocks(groups[0])


def with_satterthwaite(results: Results, **kwds: Any) -> Estimate:
    """Return the HC2 clustered covariance, with Satterthwaite's df for each contrast."""
    if str(kwds.get("type") or "HC2").upper() != "HC2":
        raise PanelCovError(
            "df='satterthwaite' belongs to the HC2 clustered covariance. "
            "Pass type='HC2', cov_type='jackknife', or df=<number>."
        )
    estimate = estimator_of(vcovCL)(results, **{**kwds, "type": "HC2"})
    fit = estimate.fit
    groups = [groups_of(labels) for labels in estimate.clusters]

    def reference() -> Satterthwaite:
        hat = one_way_hat(fit, groups)
        return Satterthwaite.of(hat.loadings(0.5, fit.parts.bread))

    return replace(estimate, cautions=[], reference=reference)
