"""Tests of an instrumented fit. Each is an auxiliary regression under the fit's own covariance."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PanelCovError, PanelCovWarning, level, listing
from ..._types import Floats, Results
from ...inference.anderson_rubin import AndersonRubinTest, MomentTest, confidence_set
from ...inference.joint import joint_test
from ...inference.outcome import HypothesisTest, chi2_test
from ...plugin.cov_types import COV_TYPES
from ...plugin.stale import fresh_copy
from .stages import Stages

#: A first-stage F below this is weak, by Staiger and Stock's (1997) rule of thumb.
WEAK = 10


class InstrumentTests:
    """Mixed into the results of the panel models."""

    cov_type: str
    model: Any
    _arrays: dict[str, Any] | None
    #: What `_weak_instruments` found before the data was removed.
    _weak_when_removed: tuple[str, ...] = ()

    def first_stage(self) -> pd.DataFrame:
        """Test the excluded instruments in the regression of each instrumented regressor.

        Returns
        -------
        DataFrame
            A row for each, with the columns "F", "pvalue", "partial_r2" and "effective_F". That
            last is Montiel Olea and Pflueger's (2013) measure of strength, π'Z'Zπ / tr(V·Z'Z) for
            coefficients π with covariance V. Several regressors also get Sanderson and Windmeijer's
            (2016) "conditional_F", which is small if the instruments cannot tell them apart.

        Examples
        --------
        >>> iv = pc.FixedEffects.from_formula("invest ~ 1 | firm | value ~ capital", grunfeld).fit()
        >>> list(iv.first_stage().columns)
        ['F', 'pvalue', 'partial_r2', 'effective_F']
        """
        stages, rows = Stages(self), []
        for column in stages.endogenous.T:
            test = stages.instrument_test(column, warns=True)
            share = test.moments @ test.moments / stages.solution_of(column, stages.exogenous).ssr
            rows.append((test.statistic, test.pvalue, share, _effective_f(test)))
        table = pd.DataFrame(rows, stages.names, ["F", "pvalue", "partial_r2", "effective_F"])
        return table.assign(conditional_F=_conditional_f(stages)) if len(table) > 1 else table

    @property
    def first_stage_results(self) -> dict[Any, Results]:
        """Each instrumented regressor's regression on the instruments, with the fit's covariance.

        For random effects and Hausman-Taylor, it is least squares on the transformed variables.
        """
        stages = Stages(self)
        return {name: stages.first_stage_fit(j) for j, name in enumerate(stages.names)}

    def anderson_rubin(self, value: Any = 0, *, alpha: float = 0.05) -> AndersonRubinTest:
        """Test the instrumented coefficients in a way that holds however weak the instruments are.

        It tests that the excluded instruments do not explain y − x·value (Anderson and Rubin 1949).
        With one dimension of clusters, it is Hotelling's test of the clusters' scores under the
        null. Otherwise it is the F test in that regression, with the fit's covariance.

        Parameters
        ----------
        value : float, list or dict, default 0
            The coefficient under the null. For several: one for all, one each, or one by name.
        alpha : float, default 0.05
            With one instrumented regressor, ``conf_set`` has level 1 − alpha.

        Examples
        --------
        >>> iv = pc.FixedEffects.from_formula("invest ~ 1 | firm | value ~ capital", grunfeld).fit()
        >>> np.round(iv.anderson_rubin().conf_set, 2).tolist()
        [[0.52, 0.97]]
        """
        stages, alpha = Stages(self), level(alpha)
        self._require_invertible("anderson_rubin")
        values, own = _null_values(value, stages.names), stages.own
        estimates = own.params[stages.moved]
        # The residuals are free of the exogenous regressors, and so must these be.
        regressors = np.column_stack(
            [stages.solution_of(one, stages.exogenous).residuals for one in stages.endogenous.T]
        )
        test = stages.null_test(own.residuals + regressors @ (estimates - values), warns=True)
        details: dict[str, Any] = {"covariance": self.cov_type}
        if len(values) == 1:
            step = np.linalg.norm(own.residuals) / np.linalg.norm(regressors)
            pair = np.column_stack([own.residuals, step * regressors])
            with warnings.catch_warnings():  # the test above has given them once
                warnings.simplefilter("ignore", PanelCovWarning)
                pieces = confidence_set(lambda mix: stages.null_test(pair @ mix), alpha)
            ends = estimates[0] + step * np.reshape(pieces, (-1, 2))
            details.update(alpha=alpha, conf_set=list(map(tuple, ends.tolist())))
        null = ", ".join(
            f"{name} = {one:g}" for name, one in zip(stages.names, values, strict=True)
        )
        found = test.statistic, test.pvalue, test.df
        return AndersonRubinTest("Anderson-Rubin test", *found, null, f"not {null}", "F", details)

    def endogeneity(self) -> HypothesisTest:
        """Test whether the instrumented regressors are exogenous (Durbin, Wu and Hausman).

        It is the F test of their first-stage residuals in the least-squares regression.
        """
        stages = Stages(self)
        left = stages.beyond(stages.endogenous, stages.instruments)
        fit, tested = stages.regress(stages.own.outcome, stages.regressors, left)
        statistic, pvalue, df = joint_test(fit, tested, warns=True)
        name = "Wu-Hausman test" if self.cov_type == "nonrobust" else "Robust Wu-Hausman test"
        hypotheses = "the instrumented regressors are exogenous", "they are not"
        return HypothesisTest(
            name, statistic, pvalue, df, *hypotheses, "F", {"covariance": self.cov_type}
        )

    def overidentification(self) -> HypothesisTest:
        """Test the over-identifying restrictions.

        It is Sargan's n·R² for the classical covariance. Otherwise it is Wooldridge's robust score
        test, which equals Hansen's J at the two-step estimate, with no small-sample factor.
        """
        stages = Stages(self)
        self._require_invertible("overidentification")
        own = stages.own
        hypotheses = "the instruments are valid", "some are correlated with the errors"
        extra = stages.beyond(stages.instruments, own.design)
        if not extra.shape[1]:
            raise PanelCovError(
                "The model is exactly identified, so it has no restrictions to test. "
                "Add instruments."
            )
        moments = own.weighted_residuals @ extra
        if self.cov_type == "nonrobust":
            statistic = len(extra) * (moments @ moments) / own.ssr
            return chi2_test("Sargan test", statistic, extra.shape[1], hypotheses)
        # The columns are orthonormal, so the bread is the identity and the covariance is the meat.
        scores = replace(
            own, params=moments, bread=np.eye(len(moments)), design=extra, instrumented=None
        )
        fit = stages.results_of(scores, plain=True)
        statistic = joint_test(fit, list(range(len(moments))), use_f=False)[0]
        test = chi2_test("Hansen J test", statistic, extra.shape[1], hypotheses)
        return replace(test, details={"covariance": self.cov_type})

    def remove_data(self) -> None:
        """Remove the data, and keep the summary's caution, which needs it."""
        self._weak_when_removed = tuple(self._weak_instruments())
        super().remove_data()  # type: ignore[misc]

    def _weak_instruments(self) -> list[str]:
        """Return the summary's caution if a first stage is weak. A fit itself never pays for it."""
        if not self._arrays or self.model.endog is None:
            return list(self._weak_when_removed)
        classical = fresh_copy(self)
        classical.cov_type = "nonrobust"
        classical.__dict__.pop("cov_params_default", None)
        # A summary draws no bootstrap, and does not fail for a covariance that cannot be repeated.
        for results in (classical,) if self.cov_type == "bootstrap" else (self, classical):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", PanelCovWarning)
                    return _weakness(Stages(results))
            except PanelCovError:
                continue
        return []

    def _require_invertible(self, method: str) -> None:
        if getattr(COV_TYPES.get(self.cov_type), "own_critical_values", False):
            raise PanelCovError(
                f"{method} inverts the covariance, "
                f"and that of {self.cov_type!r} is valid only with its own critical values. "
                "Use cov_type='conley' or 'cluster-robust' for it."
            )


def _effective_f(test: MomentTest) -> float:
    """The excluded instruments are orthonormal, so Z'Z drops out of the formula."""
    variance = np.trace(test.cov)
    return float(test.moments @ test.moments / variance) if variance > 0 else np.nan


def _conditional_f(stages: Stages) -> Floats:
    """The other regressors use up an instrument each, which leaves the test fewer df."""
    count, instruments = len(stages.names), stages.excluded.shape[1]
    tests = [stages.instrument_test(stages.given_the_others(j)) for j in range(count)]
    return np.array([test.statistic for test in tests]) * instruments / (instruments - count + 1)


def _weakness(stages: Stages) -> list[str]:
    if len(stages.names) == 1:
        measure = "effective"
        strengths = np.array([_effective_f(stages.instrument_test(stages.endogenous[:, 0]))])
    else:
        measure, strengths = "conditional", _conditional_f(stages)
    weak = [name for name, f in zip(stages.names, strengths, strict=True) if f < WEAK]
    if not weak:
        return []
    return [
        f"The instruments are weak for {listing(weak)} ({measure} F = {np.nanmin(strengths):.3g}), "
        "so the estimates are biased and their intervals unreliable. Use anderson_rubin()."
    ]


def _null_values(value: Any, names: list[Any]) -> Floats:
    """Return a number for each instrumented regressor."""
    given = value
    if isinstance(value, Mapping | pd.Series):
        given = [value[name] for name in names] if set(value.keys()) == set(names) else None
    values = np.asarray(given)
    is_shaped = values.shape in ((), (len(names),))
    if values.dtype.kind not in "iuf" or not is_shaped or not np.isfinite(values).all():
        raise PanelCovError(
            f"value={value!r:.60} is not valid. "
            f"Pass a finite number for each instrumented regressor: {listing(names)}."
        )
    return np.broadcast_to(values, len(names)).astype(float)
