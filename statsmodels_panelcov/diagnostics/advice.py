"""The covariance that a fit's scores call for."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._errors import PanelCovError, UnsupportedModelError, level
from .._thresholds import FEW_CLUSTERS, HANDFUL
from .._types import Results, Spec
from ..covariance.cautions import decided_by_few, handful
from ..covariance.cluster import find_clusters
from ..covariance.fit import Fit
from ..covariance.rows import groups_of, partial_leverage, several
from ..inference.outcome import HypothesisTest
from ..structure.labels import Labels
from ..structure.panel import as_spec, by_row_order, split_index
from ..structure.time import Periods
from .battery import Battery
from .diagnosis import Diagnosis
from .shocks import common_shocks, shocks_level

#: If no cluster has a larger share of a slope's leverage, HC2 with Satterthwaite's df changes its
#: interval by about 1% at most, and is not worth its time.
_SLIGHT_SHARE = 0.005


class _Advice(NamedTuple):
    """A covariance type with its keywords, and why it suits."""

    cov_type: str
    cov_kwds: dict[str, Any]
    reason: str


def diagnose(
    results: Results,
    cluster: Spec = None,
    *,
    index: Spec = None,
    alpha: float = 0.05,
    data: Any = None,
) -> Diagnosis:
    """Say which covariance suits a fit, and run the panel tests that apply to it.

    The advice is about the variance of the coefficients, so it rests on their scores. If the period
    sums of a slope's scores vary more than independent units allow, it is "two-way-hac". Otherwise
    it is clusters by unit, with Satterthwaite's df unless they are so many that those make no
    difference. A short panel hides shocks, so with T periods that test has the level 0.1 + 2.5/T.
    The tests of the residuals describe the panel, and do not decide the advice. They run when they
    are first looked at.

    Given `cluster`, the advice is for those clusters instead: one-way as for units, and for two
    or more dimensions "multiway-jackknife" (MacKinnon, Nielsen and Webb 2024).

    Parameters
    ----------
    results
        A fit with a score for each row: linear, generalised linear or discrete, with or without
        effects. A (unit, time) pair may repeat.
    cluster : optional
        One or several dimensions, as in :func:`vcovCL`. With these, any model that has clustered
        errors will do, and the data need not be a panel.
    index : (unit, time), optional
        By default those of a panel model or a two-level MultiIndex.
    alpha : float, default 0.05
        The level of each test of the residuals.
    data : DataFrame, optional
        Where to look names up, for a model built from arrays.

    Examples
    --------
    >>> advice = pc.diagnose(res, index=("firm", "year"))
    >>> res.model.fit(cov_type=advice.cov_type, cov_kwds=advice.cov_kwds).cov_type
    'cluster-robust'
    >>> pc.diagnose(res, cluster=["firm", "year"]).cov_type
    'multiway-jackknife'
    """
    alpha = level(alpha)
    fit = Fit(results, data)
    fit.require_memory()
    fit.verify()
    if cluster is None and (fit.parts.groups is None or index is not None):
        units, periods = _panel(fit, index)
        shocks = common_shocks(fit, units, periods, _slopes(fit))
        advice, cautions = _for_panel(fit, units, periods, shocks)
        shape = _panel_shape(units, periods)
    else:
        clusters = find_clusters(fit, cluster)
        shocks = None
        advice, cautions = _for_clusters(fit, clusters)
        shape = _cluster_shape(clusters)
    is_panel = shocks is not None or index is not None or fit.parts.rows.panel is not None
    return Diagnosis(
        advice.cov_type,
        advice.cov_kwds if data is None else {**advice.cov_kwds, "data": data},
        " ".join([advice.reason, *(f"Caution: {caution}" for caution in cautions)]),
        shape,
        alpha,
        shocks,
        tuple(cautions),
        _battery=Battery(results, index, data) if is_panel else None,
    )


def _slopes(fit: Fit) -> list[int]:
    """List the coefficients but the constant, or the constant if it is alone."""
    constant = getattr(fit.results.model.data, "const_idx", None)
    return [j for j in range(len(fit.parts.bread)) if j != constant] or [0]


def _panel(fit: Fit, index: Spec) -> tuple[Labels, Periods]:
    if fit.parts.rows.merged is not None:
        raise UnsupportedModelError(
            "diagnose needs a score for each row, "
            f"and {fit.model_name} has one for each unit or period. "
            "Pass a pooled, fixed-effects or random-effects fit."
        )
    units, periods = fit.rows.find_panel(*split_index(index))
    if units is None:
        raise PanelCovError(
            "diagnose does not know how the rows are grouped. "
            "Pass index=(unit, time) or cluster=<names>, or give the data a two-level MultiIndex."
        )
    remedy = "Check that index is (unit, time)"
    units = several(units, "unit", remedy)
    periods = several(periods or by_row_order(units), "period", remedy)
    return units, periods.relied_on()


def _panel_shape(units: Labels, periods: Periods) -> str:
    cells = groups_of(units).crossed(groups_of(periods)).size
    balance = "balanced" if cells == units.size * periods.size else "unbalanced"
    return (
        f"{units.size} units ({units.name}), {periods.size} periods ({periods.name}), "
        f"{len(units.numbers)} rows, {balance}"
    )


def _cluster_shape(clusters: list[Labels]) -> str:
    counts = [f"{labels.size} clusters ({labels.name})" for labels in clusters]
    return f"{', '.join(counts)}, {len(clusters[0].numbers)} rows"


def _for_clusters(fit: Fit, clusters: list[Labels]) -> tuple[_Advice, list[str]]:
    """Return the advice for the clusters that the user named, and the cautions about it."""
    outer = _outermost(clusters)
    cautions = decided_by_few(fit, outer, _slopes(fit))
    cautions += handful(min(labels.size for labels in outer), "cluster")
    names = " and ".join(labels.name for labels in outer)
    reason = f"These errors allow for any correlation within the clusters of {names}."
    if len(outer) < len(clusters):
        inner = [one.name for one in clusters if not any(one is kept for kept in outer)]
        reason += f" Those of {' and '.join(inner)} lie within them."
    if len(outer) == 1:
        return _for_one_way(fit, outer[0], reason), cautions
    reason += (
        " Leaving each cluster out allows for few or unequal ones, "
        "and no variance falls below that of one dimension alone."
    )
    groups = [as_spec(fit.sample, labels) for labels in outer]
    return _Advice("multiway-jackknife", {"groups": groups}, reason), cautions


def _outermost(clusters: list[Labels]) -> list[Labels]:
    """Drop the dimensions that are nested in another."""
    kept: list[Labels] = []
    for labels in sorted(clusters, key=lambda one: one.size):
        if not any(groups_of(labels).within(groups_of(other)) for other in kept):
            kept.append(labels)
    return [labels for labels in clusters if any(labels is one for one in kept)]


def _for_panel(
    fit: Fit, units: Labels, periods: Periods, shocks: HypothesisTest
) -> tuple[_Advice, list[str]]:
    """Return the advice for units over time, and the cautions about it."""
    if shocks.pvalue <= shocks_level(periods.size):
        cautions = decided_by_few(fit, [units, periods], _slopes(fit))
        cautions += handful(units.size, "unit") + handful(periods.size, "period")
        return _for_shocks(fit, units, periods, shocks), cautions
    cautions = decided_by_few(fit, [units], _slopes(fit)) + handful(units.size, "unit")
    if periods.size < HANDFUL:
        cautions.append(
            f"With only {periods.size} periods a common shock is easy to miss, "
            "and if there is one, no interval can be trusted to hold its level."
        )
    reason = (
        f"The scores show no shocks that units share (p = {shocks.pvalue:.2f}), "
        "so clusters by unit suffice. They allow for any correlation over time."
    )
    return _for_one_way(fit, units, reason), cautions


def _for_shocks(fit: Fit, units: Labels, periods: Periods, shocks: HypothesisTest) -> _Advice:
    verdict = "Units share shocks"
    if shocks.pvalue > 0.1:
        verdict = f"Units may share shocks, which {periods.size} periods are too few to rule out"
    reason = (
        f"{verdict}: the period sums of the scores of {shocks.details['slope']!r} "
        f"vary {shocks.statistic:.1f} times as much as independent units would give "
        f"(p = {shocks.pvalue:.3f}). These errors allow for that, and for correlation within units."
    )
    unit = as_spec(fit.sample, units)
    time = as_spec(fit.sample, periods)
    if periods.unordered:
        return _Advice("multiway-jackknife", {"groups": [unit, time]}, reason)
    return _Advice("two-way-hac", {"groups": unit, "time": time}, reason)


def _for_one_way(fit: Fit, clusters: Labels, reason: str) -> _Advice:
    """Return the best covariance for independent clusters that this fit allows."""
    groups = as_spec(fit.sample, clusters)
    if _are_plenty(fit, clusters):
        reason += " So many of them decide each slope that no finer correction is needed."
    elif fit.parts.has_hat:
        reason += " Satterthwaite's df allow for few or unequal clusters."
        keywords = {"groups": groups, "type": "HC2", "df": "satterthwaite"}
        return _Advice("cluster-robust", keywords, reason)
    if clusters.size < FEW_CLUSTERS and fit.parts.refit is not None:
        reason += f" With {clusters.size} of them, the jackknife is the safer estimate."
        return _Advice("jackknife", {"groups": groups, "use_t": True}, reason)
    return _Advice("cluster-robust", {"groups": groups, "use_t": True}, reason)


def _are_plenty(fit: Fit, clusters: Labels) -> bool:
    """Say whether no cluster has more than a slight share of any slope's partial leverage."""
    if clusters.size * _SLIGHT_SHARE < 1:
        return False
    leverage = groups_of(clusters).sum(partial_leverage(fit.parts))[:, _slopes(fit)]
    return bool((leverage.max(axis=0) <= _SLIGHT_SHARE * leverage.sum(axis=0)).all())
