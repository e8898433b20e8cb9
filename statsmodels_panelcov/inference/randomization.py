"""The randomization test, for a policy that one or a few clusters adopt."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from .._errors import PanelCovError, UnsupportedModelError, level, listing, warn, whole_number
from .._types import Floats, Results, Spec
from ..covariance.cluster import fitted_clusters
from ..covariance.fit import Fit
from ..structure.labels import Labels
from ..structure.spec import numbers
from . import draws
from .joint import restrictions
from .outcome import HypothesisTest
from .placebos import Placebos, hand_over
from .policy import Cells, Paths, find_periods, policy_paths


@dataclass(frozen=True, repr=False)
class RandomizationTest(HypothesisTest):
    """A :class:`HypothesisTest` whose statistic is the estimate less its value under the null."""

    @property
    def estimate(self) -> float:
        """The estimated effect."""
        return self.details["estimate"]

    @property
    def conf_int(self) -> tuple[float, float]:
        """The least and the greatest effect that the test does not reject at level `alpha`.

        Both are infinite if there are too few clusters for that level.
        """
        return self.details["conf_int"]

    @property
    def R(self) -> int:
        """The number of assignments of paths, the sample's own included."""
        return self.details["assignments"]

    @property
    def enumerated(self) -> bool:
        """Whether those are all there are, so that the p-value has no simulation error."""
        return self.details["enumerated"]


def randomization_test(
    results: Results,
    hypothesis: Any,
    cluster: Spec = None,
    *,
    time: Spec = None,
    sizes: Spec = None,
    R: int = 9999,
    alpha: float = 0.05,
    seed: Any = None,
    data: Any = None,
) -> RandomizationTest:
    """Test the effect of a policy that one or a few clusters adopt (Conley and Taber 2011).

    Under the null hypothesis, each cluster has a path of mean residuals over time. The treated
    clusters are handed the paths of any clusters, and the p-value is the share of these
    assignments whose estimate is at least as far from the null as the sample's. It assumes that
    the clusters' paths are independent and alike, up to the scale that `sizes` explains.

    Parameters
    ----------
    results
        A least-squares fit, with or without weights, covariates and effects. Every cluster needs
        rows in every period, and may have any number of them.
    hypothesis : str or array_like
        One restriction, written as for ``t_test``. Its regressors have one value for each cluster
        and period. Clusters may adopt the policy at different times.
    cluster : optional
        One dimension, as in :func:`vcovCL`. By default the clusters of the results' covariance, or
        the units of the panel.
    time : optional
        By default that of the panel's index, or else the periods that the model has effects of.
    sizes : optional
        The number of people behind each row, as a name or values, or True to count the rows of a
        cluster in a period. Values that differ among those rows are added up. The paths are then
        rescaled by a variance of a + b/size, fitted to the mean squared residuals of the untreated
        clusters (Ferman and Pinto 2019).
    R : int, default 9999
        The number of assignments to draw. All are used if there are no more, or if just one
        cluster is treated.
    alpha : float, default 0.05
        The confidence interval has level 1 − alpha.
    seed, data
        As in :func:`vcovBS`.

    Examples
    --------
    >>> df = grunfeld.assign(tax=1.0 * ((grunfeld.firm == "IBM") & (grunfeld.year >= 1945)))
    >>> fit = smf.ols("np.log(invest) ~ tax + C(firm) + C(year)", df).fit()
    >>> test = pc.randomization_test(fit, "tax = 0", cluster="firm", alpha=0.1)
    >>> test.enumerated, test.R, round(test.pvalue, 3)
    (True, 11, 0.182)
    """
    R = whole_number("R", R, 1)
    alpha = level(alpha)
    rng = draws.generator(seed)
    fit = Fit(results, data)
    _require_least_squares(fit)
    contrast, value = _restriction(fit, hypothesis)
    clusters = _clusters(fit, cluster)
    cells = Cells(fit, clusters, find_periods(fit, clusters, time, contrast))
    spreads = np.ones(clusters.size)
    paths = policy_paths(fit, cells, contrast).centred(spreads)
    rescaled = sizes is not None and sizes is not False
    if rescaled:
        spreads = _spreads(paths, _cell_sizes(fit, cells, sizes))
        paths = paths.centred(spreads**-2)  # keeps the noise of small clusters out of the others
    estimate = float(contrast @ fit.params)
    placebos = hand_over(paths, spreads, estimate, R, rng)
    interval = placebos.interval(alpha)
    details = {
        "estimate": estimate,
        "conf_int": interval,
        "alpha": alpha,
        "treated": listing(sorted(cells.labels[paths.treated], key=str), 6),
        "assignments": len(placebos.slopes),
        "enumerated": placebos.enumerated,
    }
    cautions = [] if rescaled else _small_treated(cells, paths)
    if np.isinf(interval[0]):
        cautions.append(_too_few(placebos, clusters, alpha))
        warn(cautions[-1])
    if cautions:
        details["caution"] = " ".join(cautions)
    statement = hypothesis if isinstance(hypothesis, str) else "R b"
    statement += "" if "=" in statement else f" = {value:g}"
    counts = f"{np.count_nonzero(paths.treated)} of {clusters.size} clusters of {clusters.name}"
    return RandomizationTest(
        f"Randomization test ({counts} treated)",
        placebos.centre - value,
        placebos.pvalue(value),
        None,
        statement,
        f"not {statement}",
        "residual paths, rescaled by size" if rescaled else "residual paths",
        details,
    )


def _require_least_squares(fit: Fit) -> None:
    fit.require_memory()
    fit.verify()
    if not fit.parts.least_squares or fit.parts.groups is not None:
        model = "an instrumented fit" if fit.parts.instrumented else fit.model_name
        raise UnsupportedModelError(
            f"The randomization test needs the residuals of least squares, and {model} has none. "
            "Fit the outcome by OLS, WLS or FixedEffects, without instruments."
        )


def _restriction(fit: Fit, hypothesis: Any) -> tuple[Floats, float]:
    """Return c and q of the hypothesis c'β = q."""
    matrix, values = restrictions(fit.results, hypothesis)
    if len(matrix) != 1:
        raise PanelCovError(
            f"The randomization test takes one restriction, not {len(matrix)}. "
            "Test each by itself, or their sum."
        )
    contrast = matrix[0]
    design = fit.arrays.design
    if fit.parts.rank < design.shape[1]:
        sizes = np.linalg.norm(design, axis=0) + 1e-300
        scaled = (design / sizes).T
        wanted = contrast / sizes
        reached = scaled @ np.linalg.lstsq(scaled, wanted, rcond=1e-10)[0]
        identified = np.allclose(reached, wanted, rtol=0, atol=1e-6 * np.abs(wanted).max())
    else:
        identified = contrast.any()
    if not identified:
        raise PanelCovError(
            f"The data do not identify {hypothesis!r:.60}: "
            "the policy is collinear with other regressors. Leave those out."
        )
    return contrast, float(values[0]) + 0.0  # patsy writes zero as -0


def _clusters(fit: Fit, cluster: Spec) -> Labels:
    clusters = fitted_clusters(fit, cluster)
    if len(clusters) != 1:
        raise PanelCovError(
            f"The randomization test takes one cluster dimension, not {len(clusters)}. "
            "Pass cluster=<name>, the level at which the policy is decided."
        )
    return clusters[0]


def _cell_sizes(fit: Fit, cells: Cells, sizes: Spec) -> Floats:
    """Return the number of people in each cluster and period."""
    groups = cells.groups
    if sizes is True:
        return groups.counts.reshape(cells.shape).astype(float)
    values = numbers(fit.sample, sizes, "sizes")
    if values.min() <= 0:
        raise PanelCovError(
            f"sizes goes down to {values.min():g}. Pass a positive number of people for each row."
        )
    shared = values[groups.one_row_each()]
    is_shared = np.array_equal(shared[groups.codes], values)
    return (shared if is_shared else groups.sum(values)).reshape(cells.shape)


def _spreads(paths: Paths, sizes: Floats) -> Floats:
    """Return each cluster's √(a + b/size), with a, b ≥ 0 fitted to the untreated clusters."""
    inverse = np.mean(1 / sizes, axis=1)
    terms = np.column_stack([np.ones(len(inverse)), inverse / inverse.mean()])
    squares = np.mean(paths.residuals**2, axis=1)[~paths.treated]
    if np.ptp(terms[~paths.treated, 1]) < 1e-9 < np.ptp(terms[:, 1]):
        raise PanelCovError(
            "The untreated clusters are all of one size, "
            "so they do not show how the variance depends on it. "
            "Leave sizes out, or add clusters of other sizes."
        )
    if not squares.any():
        return np.ones(len(inverse))
    return np.sqrt(terms @ optimize.nnls(terms[~paths.treated], squares / squares.mean())[0])


def _small_treated(cells: Cells, paths: Paths) -> list[str]:
    """Caution where the treated clusters' means are plainly noisier than the others'."""
    totals = cells.weights.sum(axis=1)
    if np.median(totals[paths.treated]) >= np.median(totals[~paths.treated]) / 2:
        return []
    return ["The treated clusters are small, so the test may reject too often. Pass sizes=."]


def _too_few(placebos: Placebos, clusters: Labels, alpha: float) -> str:
    floor = np.mean(np.abs(placebos.slopes) > 1 - 1e-9)
    cause = f"{clusters.size} clusters of {clusters.name!r} are too few"
    remedy = "add untreated clusters"
    if not placebos.enumerated and len(placebos.slopes) * alpha < 1:
        cause = f"{len(placebos.slopes) - 1} draws are too few"
        remedy = "a larger R"
    return (
        f"{cause} for a test at level {alpha:g}: "
        f"however large the effect, the p-value is {floor:.3g}, so the interval is unbounded. "
        f"Pass a larger alpha, or {remedy}."
    )
