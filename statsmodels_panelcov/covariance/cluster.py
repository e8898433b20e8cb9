"""Clustered covariances in any number of dimensions."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np

from .._errors import PanelCovError, choose, flag
from .._types import Floats, Matrix, Results, Spec
from ..meat import corrections
from ..meat.groups import Groups
from ..structure.labels import Labels, interact
from ..structure.panel import default_units
from ..structure.spec import dimensions
from .estimate import Estimate, cluster_details, few_clusters, returns_matrix
from .fit import Fit, groups_of, several

#: D dimensions take 2^D − 1 passes over the data.
MOST_DIMENSIONS = 8
_POWERS = {"HC2": 0.5, "HC3": 1.0}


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
    convention, habits = corrections.find_convention(convention)
    fit = Fit(results, data, information or habits.information, sandwich)
    clusters = find_clusters(fit, cluster)
    groups = [groups_of(labels) for labels in clusters]
    fewest = min((labels.size for labels in clusters), default=fit.nobs)

    kind, letters = _small_sample(fit, convention, type, cadjust)
    common = habits.fewest and cadjust is None and kind not in _POWERS
    k, multi0 = fit.parameters(habits.effects, groups), flag("multi0", multi0)

    meat = np.zeros((fit.scores.width, fit.scores.width))
    for sign, term, last in terms(clusters, groups):
        count = fit.nobs if term is None else term.size
        if multi0 and last:
            meat += sign * fit.scores.outer()
        else:
            scale = corrections.factor(letters, fit.nobs, k, fewest if common else count)
            meat += sign * scale * _term_meat(fit, term, kind, count)

    correction = corrections.describe(letters)
    if kind in _POWERS:
        correction = kind if "g" in letters else f"{kind} * (G-1)/G"
    details = {**cluster_details(clusters), "type": kind, "correction": correction}
    if len(clusters) > 1:
        details.update(multi0=multi0, fewest_clusters=common)
    return Estimate(
        fit,
        fit.finish(meat, fix),
        fit.df_resid if habits.df[0] == "residual" else fewest - 1,
        "cluster-robust",
        {**details, "convention": convention},
        few_clusters(clusters),
        groups,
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
        units = default_units(fit.sample, fit.parts.panel)
        if fit.parts.panel and fit.parts.merged is not None and fit.parts.panel.unit.size == 1:
            units = fit.parts.panel.period  # a model with one observation for each period
        clusters = [] if units is None else [units]
    else:
        clusters = dimensions(fit.sample, cluster, "cluster")
        if not 0 < len(clusters) <= MOST_DIMENSIONS:
            raise PanelCovError(
                f"cluster has {len(clusters)} dimensions, and the limit is 1 to {MOST_DIMENSIONS}. "
                "Leave out those nested in others: they change nothing but small-sample factors."
            )
    return [several(labels, "cluster") for labels in clusters]


def terms(
    clusters: list[Labels], groups: list[Groups]
) -> Iterator[tuple[int, Groups | None, bool]]:
    """Yield each term of a multiway sum: its sign, its groups and whether it intersects them all.

    Without clusters there is one term, whose groups are None.
    """
    if not clusters:
        yield 1, None, False
    yield from ((1, one, False) for one in groups)
    for size in range(2, len(clusters) + 1):
        for chosen in combinations(clusters, size):
            yield (-1) ** (size + 1), groups_of(reduce(interact, chosen)), size == len(clusters)


def _small_sample(fit: Fit, convention: str, kind: str | None, cadjust: Any) -> tuple[str, str]:
    """Return the HC type, and the letters of the factors that go with it."""
    habits, parts = corrections.CONVENTIONS[convention], fit.parts
    # Stata's `small` treats two-stage least squares as least squares. R's sandwich does not.
    linear = parts.least_squares or (parts.instrumented and (parts.panel or convention == "stata"))
    usual = habits.cluster if linear else habits.cluster_other
    if kind is None:
        letters = usual.replace("g", "")
        kind = "HC1" if letters else "HC0"
    else:
        kind = choose("type", "HC0" if kind == "HC" else kind, ("HC0", "HC1", *_POWERS))
        letters = "c" if kind == "HC1" else ""
    if cadjust is None:  # HC2 and HC3 include (G − 1)/G, which no convention means to keep
        cadjust = "g" in usual or kind in _POWERS
    return kind, letters + "g" * flag("cadjust", cadjust)


def _term_meat(fit: Fit, groups: Groups | None, kind: str, count: float) -> Floats:
    if kind not in _POWERS:
        return fit.scores.outer(groups)
    purpose = f"type={kind!r}"
    if groups is None or groups.size == fit.nobs:
        factors = corrections.inverse_power(fit.leverage(purpose), _POWERS[kind])
        return fit.scores.scaled(factors).outer() * (count - 1) / count
    hat = fit.cluster_hat(groups, purpose)
    sums = hat.adjusted_sums(_POWERS[kind]) @ fit.scores.in_basis(hat.back)
    return sums.T @ sums * (count - 1) / count
