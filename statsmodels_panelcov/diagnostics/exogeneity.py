"""Hausman's test of whether the effects are correlated with the regressors."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import KeywordError, PanelCovError, choose, warn
from .._types import Floats, Results, Spec
from ..inference.joint import as_restrictions, wald
from ..inference.outcome import HypothesisTest, chi2_test
from ..models.estimators.pooled import PooledOLS
from ..models.solvers.collinearity import independent
from ..models.solvers.random_effects import random_effects
from ..models.solvers.solution import Solution
from .fit_under_test import FitUnderTest

_METHODS = {"chisq": "chisq", "classical": "chisq", "aux": "aux", "auxiliary": "aux"}
_HYPOTHESES = (
    "the effects are uncorrelated with the regressors, so random effects are consistent",
    "they are correlated, so only fixed effects are",
)


def hausman(
    fe: Results,
    re: Results = None,
    *,
    method: str | None = None,
    cov_type: str | None = None,
    cov_kwds: dict[str, Any] | None = None,
    vcov: Any = None,
    index: Spec = None,
    data: Any = None,
) -> HypothesisTest:
    """Hausman's (1978) test of fixed against random effects (plm's ``phtest``).

    The classical form is d'(V_fe − V_re)⁻¹d, for d the difference in the slopes, and holds only for
    independent errors of one variance. The auxiliary form adds the demeaned regressors to the
    random-effects regression and tests them, with any covariance (Wooldridge 2010, section 10.7.3).

    Parameters
    ----------
    fe, re
        Two fits of the same rows, in either order. Given one alone, the fixed-effects and
        random-effects fits are made from it, with Swamy and Arora's variance components or, where
        the groups are too few for those, Wallace and Hussain's. The classical form compares any
        two panel models.
    method : {"chisq", "aux"}, optional
        By default "aux" if a covariance is given, else "chisq".
    cov_type, cov_kwds
        The covariance of the auxiliary regression, as for ``fit``.
    vcov : callable, optional
        That covariance as a function of the results, such as :func:`~statsmodels_panelcov.vcovHC`.

    Examples
    --------
    >>> test = pc.diagnostics.hausman(res, cov_type="cluster-robust", index=("firm", "year"))
    >>> test.df, test.details["covariance"]
    (2, 'cluster-robust')
    """
    if vcov is not None:
        if cov_type is not None:
            raise KeywordError("vcov and cov_type both choose the covariance. Pass one.")
        cov_type, cov_kwds = "custom", {**(cov_kwds or {}), "vcov": vcov}
    robust = cov_type is not None or cov_kwds is not None
    method = _METHODS[choose("method", method or ("aux" if robust else "chisq"), _METHODS)]
    if robust and method == "chisq":
        raise KeywordError("The classical Hausman test takes no covariance. Pass method='aux'.")
    fits = [FitUnderTest(r, index, data, "The Hausman test") for r in (fe, re) if r is not None]
    _require_same_rows(fits)
    if not robust and any(getattr(s.results, "cov_type", "") != "nonrobust" for s in fits):
        warn(
            "The Hausman test does not use the robust covariance of these results. "
            "For a robust test, pass cov_type= to hausman."
        )
    if method == "aux":
        return auxiliary_test(fits, cov_type or "nonrobust", cov_kwds)
    if len(fits) == 1:
        names = fits[0].with_constant.names
        return _classical(*(_of_solution(fit, names) for fit in _within_and_random(fits)[1:]))
    return _classical(*(_of_results(fitted.results) for fitted in fits))


def auxiliary_test(fits: list[FitUnderTest], cov_type: str, cov_kwds: Any) -> HypothesisTest:
    """Test the demeaned regressors in the quasi-demeaned regression."""
    fitted, within, random = _within_and_random(fits)
    fitted.require_least_squares()
    if len(fits) == 2 and (
        {one.kind for one in fits} != {"within", "random"} or fits[0].effect != fits[1].effect
    ):
        raise fitted.refusal(
            "the auxiliary form needs a FixedEffects and a RandomEffects fit with the same effect",
            "Pass those, or one fit alone",
        )
    design = np.column_stack([random.design, within.design])
    kept = independent(design, random.weights)  # what varies in time alone adds nothing
    tested = list(range(len(random.params), len(kept)))
    if not tested:
        raise _nothing_to_compare()
    names = ["y", *(f"x{j}" for j in kept)]
    table = np.asfortranarray(np.column_stack([random.outcome, design[:, kept]]))
    inputs = replace(
        fitted.data, table=table, names=names, terms=names, weights=random.weights, rounding=None
    )
    fit = PooledOLS(inputs).fit(cov_type, cov_kwds)
    found = wald(fit, as_restrictions(fit, tested), use_f=False)
    if np.isnan(found.statistic):
        raise fitted.refusal(
            f"the covariance of the {len(tested)} slopes is singular, as it is with few clusters",
            "Use fewer regressors or another covariance",
        )
    details = {"covariance": fit.cov_type}
    if found.problem:
        details["caution"] = found.problem.partition(". ")[0]  # its remedy is for f_test
    name = "Hausman test, auxiliary regression"
    return replace(chi2_test(name, found.statistic, len(tested), _HYPOTHESES), details=details)


class _Estimates(NamedTuple):
    """The slopes of one fit, with their classical covariance."""

    names: list[Any]
    params: Floats
    cov: Floats

    def only(self, names: list[Any]) -> _Estimates:
        """Keep these slopes, in this order."""
        kept = [self.names.index(name) for name in names]
        return _Estimates(names, self.params[kept], self.cov[np.ix_(kept, kept)])


def _within_and_random(fits: list[FitUnderTest]) -> tuple[FitUnderTest, Solution, Solution]:
    """Return the fit whose data they share, the within fit and the random-effects fit."""
    fitted = next((one for one in fits if one.kind == "random"), fits[0])
    effect = fitted.effect or "individual"
    if fitted.kind == "random":
        return fitted, fitted.within(effect), fitted.own_regression
    try:
        random = random_effects(fitted.with_constant, effect, "swar")
    except PanelCovError:  # its between regression needs more groups than regressors
        random = random_effects(fitted.with_constant, effect, "walhus")
    return fitted, fitted.within(effect), random


def _of_solution(fit: Solution, names: list[Any]) -> _Estimates:
    cov = fit.bread * fit.ssr / fit.df_resid
    return _Estimates([names[1 + j] for j in fit.kept], fit.params, cov)


def _of_results(results: Results) -> _Estimates:
    if np.ndim(results.params) > 1:
        raise _nothing_to_compare()
    names = list(results.model.data.param_names)
    constant = results.model.data.const_idx
    slopes = [j for j in range(len(names)) if j != constant]
    cov = results.normalized_cov_params * results.scale
    return _Estimates(
        [names[j] for j in slopes], results.params[slopes], cov[np.ix_(slopes, slopes)]
    )


def _classical(first: _Estimates, second: _Estimates) -> HypothesisTest:
    shared = [name for name in first.names if name in second.names]
    if not shared:
        raise _nothing_to_compare()
    first, second = first.only(shared), second.only(shared)
    scale = np.sqrt(np.diag(first.cov) + np.diag(second.cov))
    gap = (first.params - second.params) / scale
    spread = (first.cov - second.cov) / np.outer(scale, scale)
    values, vectors = np.linalg.eigh(spread)
    kept = np.abs(values) > 1e-12
    if not kept.any():
        raise PanelCovError(
            "The two fits have the same covariance, so the Hausman test is not defined. "
            "Pass a fixed-effects and a random-effects fit, or method='aux'."
        )
    if values[kept].min() < 0 < values[kept].max():
        warn(
            "The difference of the two covariances is not definite, "
            "so the classical Hausman statistic is not chi-squared. Pass method='aux'."
        )
    statistic = abs(np.sum((gap @ vectors[:, kept]) ** 2 / values[kept]))
    return chi2_test("Hausman test", statistic, int(kept.sum()), _HYPOTHESES)


def _require_same_rows(fits: list[FitUnderTest]) -> None:
    first, last = (np.sort(fits[i].data.table[:, 0]) for i in (0, -1))
    if not np.array_equal(first, last):
        raise fits[0].refusal(
            f"the two fits have different outcomes or rows ({len(first)} and {len(last)})",
            "Fit both on the same complete rows",
        )


def _nothing_to_compare() -> PanelCovError:
    return PanelCovError(
        "The Hausman test has no slopes to compare. "
        "The two fits must share a regressor that varies both within and between the groups."
    )
