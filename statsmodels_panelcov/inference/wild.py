"""The restricted wild cluster bootstrap test, and the confidence interval from inverting it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from .._errors import PanelCovError, UnsupportedModelError, choose, flag, level, whole_number
from .._linalg import ROUNDING, inverse_root
from .._types import Floats, Results, Spec
from ..covariance.cluster import find_clusters, fitted_clusters, small_sample
from ..covariance.crossed_effects import CrossedEffects
from ..covariance.fit import Fit
from ..covariance.rows import groups_of
from ..meat import corrections
from ..meat.cluster import terms
from ..meat.groups import Groups
from ..structure.labels import Labels, interact
from . import draws
from .joint import restrictions
from .outcome import HypothesisTest
from .wild_instrumented import Instrumented
from .wild_inversion import Draws, WildTest
from .wild_replicates import LeastSquares, Likelihood
from .wild_sums import Term


@dataclass(frozen=True, repr=False)
class WildBootstrapTest(HypothesisTest):
    """A :class:`HypothesisTest` with an estimate and a confidence interval."""

    @property
    def estimate(self) -> Any:
        """The estimate of the tested combination of parameters; a tuple if there are several."""
        return self.details["estimate"]

    @property
    def conf_int(self) -> tuple[float, float] | None:
        """The values around the estimate that the test does not reject at level `alpha`.

        An end may be infinite. There is no interval for several restrictions.
        """
        return self.details.get("conf_int")

    @property
    def R(self) -> int:
        """The number of replicates used."""
        return self.details["replicates"]

    @property
    def enumerated(self) -> bool:
        """Whether they are all the possible ones, so that the p-value has no simulation error."""
        return self.details["enumerated"]


def wild_bootstrap_test(
    results: Results,
    hypothesis: Any,
    cluster: Spec = None,
    *,
    R: int = 9999,
    type: str = "rademacher",
    alpha: float = 0.05,
    seed: Any = None,
    bootcluster: Spec = None,
    interval: bool = True,
    data: Any = None,
) -> WildBootstrapTest:
    """Restricted wild cluster bootstrap test of linear restrictions, as Stata's ``boottest``.

    Outcomes are rebuilt from the fit under the null, with each cluster's residuals multiplied by a
    random factor. The p-value is the share of replicates whose clustered Wald statistic exceeds the
    sample's (Cameron, Gelbach and Miller 2008; Roodman, MacKinnon, Nielsen and Webb 2019).
    Replicates that merely reproduce the sample do not count as exceeding it, and those whose
    multiway covariance is not positive definite are left out. The statistic is t for one
    restriction, and F for several.

    Instrumented fits get the restricted efficient bootstrap (Davidson and MacKinnon 2010), and
    likelihood models the score bootstrap (Kline and Santos 2012).

    Absorbed effects are estimated anew in each replicate. Where thousands of them cut across
    thousands of clusters, or an instrumented fit has too many to write out, the replicates only
    allow for what that would do to their variance. The test then prints a note.

    Parameters
    ----------
    results
        Fitted statsmodels results, those of the panel models included.
    hypothesis : str or array_like
        Written as for ``f_test``: "x = 0", "x - z = 1" or "x = 0, z = 0".
    cluster : optional
        As in :func:`vcovCL`, but by default the clusters of the results' own covariance.
    R : int, default 9999
        The number of replicates. If Rademacher or Webb factors have no more than R combinations,
        each is used once instead.
    type : {"rademacher", "webb", "mammen", "norm"}, default "rademacher"
        The distribution of the factors. Prefer "webb" with fewer than about 12 clusters.
    alpha : float, default 0.05
        The confidence interval has level 1 − alpha.
    bootcluster : optional
        The groups that share a factor. By default the dimension with the fewest clusters.
    interval : bool, default True
        Invert the test of one restriction. Outside least squares that repeats it some 50 times.
    seed, data
        As in :func:`vcovBS`.

    Examples
    --------
    >>> test = pc.wild_bootstrap_test(res, "capital = 0", cluster="firm")
    >>> test.enumerated, test.R, round(test.pvalue, 4)
    (True, 2048, 0.0215)
    """
    scheme = draws.WILD_NAMES[choose("type", type, draws.WILD_NAMES)]
    R = whole_number("R", R, 1)
    alpha, rng = level(alpha), draws.generator(seed)
    fit = Fit(results, data)
    fit.require_memory()
    fit.verify()
    kind = _kind_of_bootstrap(fit)
    matrix, values = _independent_restrictions(fit, hypothesis)
    clusters = fitted_clusters(fit, cluster)
    boot = _bootstrap_clusters(fit, clusters, bootcluster)
    multipliers = Draws(scheme, R, rng, fit, groups_of(boot))
    replicates = kind(fit, matrix, groups_of(boot), _covariance_terms(fit, clusters))
    test = WildTest(replicates, multipliers)

    estimate = matrix @ fit.params
    statistic = _sample_statistic(fit, test, matrix, estimate - values)
    note = _allow_for_held_effects(fit, test, matrix, boot) if replicates.holds_effects else {}
    pvalue = test.pvalue(estimate - values)
    single = len(matrix) == 1
    details: dict[str, Any] = {"estimate": estimate.item() if single else tuple(estimate.tolist())}
    if single and flag("interval", interval):
        ends = (float(estimate[0] - test.edge(side, alpha)) for side in (1, -1))
        details.update(conf_int=tuple(ends), alpha=alpha)
    details.update(replicates=multipliers.count, enumerated=multipliers.enumerated, **note)

    statement = _statement(fit, hypothesis, matrix, values)
    counts = " and ".join(f"{labels.size} clusters of {labels.name}" for labels in clusters)
    drawn_by = f" by {boot.name}" if len(clusters) > 1 or bootcluster is not None else ""
    return WildBootstrapTest(
        name=f"{kind.title}-{'t' if single else 'F'} test ({counts})",
        statistic=statistic,
        pvalue=pvalue,
        df=None,
        null=statement,
        alternative=f"not {statement}",
        distribution=f"{scheme} bootstrap{drawn_by}",
        details=details,
    )


def _kind_of_bootstrap(fit: Fit) -> type[LeastSquares | Instrumented | Likelihood]:
    if fit.parts.least_squares:
        return LeastSquares
    if fit.parts.instrumented is not None:
        return Instrumented
    if fit.parts.at is not None:
        return Likelihood
    raise UnsupportedModelError(
        "The wild bootstrap test needs a fit under the null hypothesis, "
        f"which it cannot make for {fit.model_name}. Use cov_type='jackknife' or 'bootstrap'."
    )


def _bootstrap_clusters(fit: Fit, clusters: list[Labels], bootcluster: Spec) -> Labels:
    """Return the groups of rows that share a multiplier."""
    if not clusters:
        raise PanelCovError("The wild bootstrap test needs clusters. Pass cluster=<name>.")
    if bootcluster is not None:
        return reduce(interact, find_clusters(fit, bootcluster))
    return min(clusters, key=lambda labels: (labels.size, labels.name))


def _independent_restrictions(fit: Fit, hypothesis: Any) -> tuple[Floats, Floats]:
    matrix, values = restrictions(fit.results, hypothesis)
    k = len(fit.parts.bread)
    tested = matrix[:, :k] @ fit.parts.bread @ matrix[:, :k].T
    if matrix[:, k:].any() or inverse_root(tested, tolerance=1e-12).rank < len(matrix):
        raise PanelCovError(
            "The hypothesis repeats a restriction, "
            "or has one that is not on the estimated coefficients. Leave that one out."
        )
    return matrix[:, :k], values


def _covariance_terms(fit: Fit, clusters: list[Labels]) -> list[Term]:
    """List the terms of vcovCL's default covariance."""
    dimensions = [groups_of(labels) for labels in clusters]
    letters = small_sample(fit, "sandwich", None, None)[1]
    k = fit.count_parameters("unnested", dimensions)
    return [
        Term(sign * corrections.factor(letters, fit.nobs, k, groups.size), groups)
        for sign, groups in terms(dimensions, Groups.crossed)
        if groups is not None
    ]


def _sample_statistic(fit: Fit, test: WildTest, matrix: Floats, gap: Floats) -> float:
    """Return t for one restriction, and F for several."""
    errors, covariance = test.sample(gap)
    wald = test.sample_wald(gap)
    classical = np.sum(matrix @ fit.variance_scale * matrix, axis=1)
    if np.isnan(wald) or (np.diag(covariance) < ROUNDING * classical).any():
        raise PanelCovError(
            "The clustered covariance of this hypothesis is zero, singular or indefinite, "
            "as that of a cluster's own dummy or of more restrictions than clusters is. "
            "Test fewer regressors, which vary across several clusters."
        )
    return float(errors[0] / np.sqrt(covariance[0, 0])) if len(gap) == 1 else wald / len(gap)


def _allow_for_held_effects(
    fit: Fit, test: WildTest, matrix: Floats, boot: Labels
) -> dict[str, str]:
    """Shrink the replicates' variances as estimating the effects would, and return the note."""
    crossed = CrossedEffects.of(fit, groups_of(boot))
    assert crossed is not None
    exposure = fit.arrays.design @ (matrix @ fit.parts.bread).T
    test.variance_kept = crossed.variance_kept(exposure)
    return {"note": crossed.note}


def _statement(fit: Fit, hypothesis: Any, matrix: Floats, values: Floats) -> str:
    """Write the hypothesis with the coefficients' names, unless the user has written it in full."""
    if isinstance(hypothesis, str) and hypothesis.count("=") >= len(matrix):
        return hypothesis
    equations = []
    for row, value in zip(matrix, values, strict=True):
        used = np.flatnonzero(row)
        side = ""
        for weight, name in zip(row[used], fit.labels.names(used), strict=True):
            plus, minus = (" + ", " - ") if side else ("", "-")
            sign = minus if weight < 0 else plus
            side += f"{sign}{name}" if abs(weight) == 1 else f"{sign}{abs(weight):.12g} * {name}"
        equations.append(f"{side} = {value + 0.0:.12g}")  # adding zero drops the sign of −0
    return ", ".join(equations)
