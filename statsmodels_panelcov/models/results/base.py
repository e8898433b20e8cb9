"""The results of the panel models."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import LikelihoodModelResults, LikelihoodResultsWrapper
from statsmodels.base.wrapper import populate_wrapper
from statsmodels.iolib import summary2
from statsmodels.regression._prediction import PredictionResults

from ..._saving import FORMAT, Saved
from ..._types import Floats, Results, Spec
from ...extract.extractors import data_removed
from ...extract.parts import Parts
from ...inference.joint import joint_test
from ...plugin.robust import robust_results
from ...structure.ordering import sorted_by_label
from ..specification.effects import effect_labels, effect_names
from ..specification.inputs import PanelData, reduced_panel
from . import prediction, summary
from .effects import estimated_effects
from .solution import Solution


class PanelResults(Saved, LikelihoodModelResults):
    """A fitted panel model, with statsmodels' ``params``, ``bse``, ``t_test`` and the rest.

    Attributes
    ----------
    nobs, df_resid, df_model : float
        The rows of the estimated regression; those less all parameters and effects; the slopes.
    n_units, n_periods : int
    rsquared, rsquared_adj : float
        The squared correlation of the transformed outcome with its fit: the within R² for fixed
        effects. Without a constant or effects, it is uncentred.
    ssr, scale : float
        The weighted sum of the transformed regression's squared residuals, and that over df_resid.
    dropped : list
        The regressors that were absorbed or collinear.
    variance_components : Series
        Random effects only.
    theta : float, Series or dict
        Random effects only: the share of the means taken out, for each unit if it varies, and for
        each set of effects if there are two.
    """

    def __init__(self, model: Any, params: Floats, cov: Floats, scale: float = 1.0) -> None:
        super().__init__(model, params, cov, scale, cov_type="nonrobust", use_t=True)
        inputs: PanelData = model.inputs
        self.__dict__.update(describe_panel(inputs))
        self.instrument_names = inputs.instrument_names
        self.df_model = float(len(params) - model.k_constant)
        constant = inputs.constant()  # which effects and differences are meant to remove
        self.dropped = [
            name for j, name in enumerate(inputs.names[1:]) if j not in (*model._kept, constant)
        ]
        #: What predictions need, which outlives remove_data(): see `prediction`.
        self._space = "levels"
        self._effects: dict[str, pd.Series] = {}
        #: What the residuals and the covariances need, which remove_data() takes.
        self._arrays: dict[str, Any] | None = {}
        self._cache: dict[str, Any] = {}
        self._data_attr.append("_arrays")

    @classmethod
    def of(cls, model: Any, solution: Solution) -> PanelResults:
        """Describe a regression on transformed data."""
        scale = solution.report.get("scale", solution.ssr / solution.df_resid)
        results = cls(model, solution.params, solution.bread, scale)
        results._arrays, results._space = vars(solution), solution.space
        results.nobs, results.df_resid = float(len(solution.residuals)), float(solution.df_resid)
        results.ssr = solution.ssr
        centred = bool(model.k_constant or solution.effects_rank)
        results.k_constant = int(centred)  # by which summary2 names the R²
        results.rsquared = _squared_correlation(solution, centred)
        results.rsquared_adj = (
            1 - (1 - results.rsquared) * (results.nobs - centred) / results.df_resid
        )
        if solution.effects:
            for name, values in zip(effect_names(solution.absorbed), solution.effects, strict=True):
                (labels,) = effect_labels(model.inputs.panel, name)
                results._effects[name] = sorted_by_label(labels, values)
            left = model.endog - model.predict(solution.params)  # the residuals average zero
            results._mean_effect = float(np.average(left, weights=model.weights))
        results.__dict__.update(solution.report)
        return results

    @property
    def solution(self) -> Solution:
        """The transformed regression. Not part of the public interface."""
        return Solution(**self._kept_arrays())

    def parts(self) -> Parts:
        """Return what the covariances are made of. Not part of the public interface."""
        solution, panel = self.solution, self.model.inputs.panel
        sets = effect_labels(panel, solution.absorbed) if solution.absorbed else []
        return Parts(
            solution.bread,
            solution.design,
            solution.weighted_residuals,
            len(solution.params),
            weights=solution.weights,
            has_hat=solution.has_hat,
            rows=solution.rows,
            merged=solution.merged,
            linear=True,
            least_squares=solution.has_hat and solution.instrumented is None,
            instrumented=solution.instrumented,
            panel=reduced_panel(panel, solution.rows, solution.space),
            mixes_rows=solution.mixes_rows,
            effects=tuple(labels.codes for labels in sets),
            effects_rank=solution.effects_rank if sets else 0,
        )

    @property
    def resid(self) -> Any:
        """The outcome less `fittedvalues`, with the caller's row labels.

        For first differences these are changes, and for the between estimator means.
        """
        arrays = self._kept_arrays()
        return self._label(arrays["residuals"] if arrays["resid"] is None else arrays["resid"])

    @property
    def wresid(self) -> Any:
        """The residuals of the transformed regression, times the square root of the weights."""
        arrays = self._kept_arrays()
        weights = 1 if arrays.get("weights") is None else np.sqrt(arrays["weights"])
        return self._label(arrays.get("residuals", arrays["resid"]) * weights)

    @property
    def fittedvalues(self) -> Any:
        """The fit, fixed effects included and random effects not."""
        arrays = self._kept_arrays()
        outcome = self.model.endog if self._space == "levels" else arrays["outcome"]
        return self._label(outcome) - self.resid

    @property
    def fvalue(self) -> float:
        """The F statistic for all slopes, from the covariance in use."""
        return joint_test(self, self._slopes())[0]

    @property
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        return joint_test(self, self._slopes())[1]

    def fixed_effects(
        self, effect: str | None = None, *, type: str = "level", se: bool = False
    ) -> Any:
        """Return the estimated fixed effects, sorted by label.

        Parameters
        ----------
        effect : {"individual", "time"}, optional
            By default the model's own, and "individual" if it has both.
        type : {"level", "dmean", "dfirst"}, default "level"
            The effects themselves, or their deviations from their mean over the rows or from the
            first. With two sets, a level includes the first effect of the other set.
        se : bool, default False
            Return a DataFrame with the columns "estimate" and "std_error". The errors take the
            slopes' covariance from these results, and the errors' variance as constant.

        Examples
        --------
        >>> fe = pc.FixedEffects.from_formula("invest ~ value", grunfeld, ("firm", "year")).fit()
        >>> fe.fixed_effects(se=True).shape
        (11, 2)
        """
        return estimated_effects(self, effect, type, se)

    def predict(
        self, exog: Any = None, transform: bool = True, *, index: Spec = None, effects: bool = True
    ) -> Any:
        """Predict the outcome, or for first differences its change.

        Parameters
        ----------
        exog : DataFrame or array, optional
            New data. By default the fitted rows.
        transform : bool, default True
            Whether to run the data through the model's formula.
        index : (unit, time), optional
            Of the new rows. By default the columns or index levels that the model used.
        effects : bool, default True
            Add the fixed effects. A row whose unit or period has no estimate is then NaN.
        """
        if exog is None and (effects or not self._effects):
            return self.fittedvalues
        rows = prediction.Rows(self, exog, transform, index, patsy.EvalEnvironment.capture(1))
        return rows.label(
            self.model.predict(self.params, rows.design) + (rows.effects() if effects else 0)
        )

    def get_prediction(
        self, exog: Any = None, transform: bool = True, *, index: Spec = None, effects: bool = True
    ) -> PredictionResults:
        """Return :meth:`predict` with standard errors and intervals, as statsmodels does.

        Fixed effects add the uncertainty that :meth:`fixed_effects` describes.
        """
        rows = prediction.Rows(self, exog, transform, index, patsy.EvalEnvironment.capture(1))
        gradient, variance = rows.uncertainty(effects)
        cov = self.cov_params()[: gradient.shape[1], : gradient.shape[1]]
        variance = variance + np.sum(gradient @ cov * gradient, axis=1)
        components = getattr(self, "variance_components", None)
        return PredictionResults(
            self.model.predict(self.params, rows.design) + (rows.effects() if effects else 0),
            variance,
            getattr(self, "error_variance", self.scale if components is None else components.sum()),
            df=getattr(self, "df_resid_inference", self.df_resid),
            dist="t" if self.use_t else "norm",
            row_labels=rows.labels,
        )

    def prediction_gradient(
        self, exog: Any = None, transform: bool = True, *, index: Spec = None, effects: bool = True
    ) -> Floats:
        """Return the predictions' derivatives by the slopes. Not part of the public interface."""
        rows = prediction.Rows(self, exog, transform, index, patsy.EvalEnvironment.capture(1))
        return rows.uncertainty(effects)[0]

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **kwds: Any
    ) -> Results:
        """Return new results with another covariance: see :func:`robust_results`."""
        return robust_results(self, cov_type, use_t=use_t, **kwds)

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Any:
        """Summarise the panel, the fit and the coefficients."""
        return summary.summarise(self, yname, xname, title, alpha)

    def summary2(self, alpha: float = 0.05, float_format: str = "%.4f") -> Any:
        """Summarise the fit in statsmodels' other format."""
        table = summary2.Summary()
        table.add_base(self, alpha=alpha, float_format=float_format, title=self.model.title)
        return table

    def _notes(self) -> list[str]:
        """Return the lines that this kind of model adds to its summary."""
        return []

    def _slopes(self) -> list[int]:
        return [j for j in range(len(self.params)) if j != self.model.data.const_idx]

    def _kept_arrays(self) -> dict[str, Any]:
        if self._arrays is None or self.model.endog is None:
            raise data_removed()
        return self._arrays

    def _label(self, values: Floats) -> Any:
        inputs, rows = self.model.inputs, self._kept_arrays().get("rows")
        if self._space in ("individual", "time"):
            labelled = sorted_by_label(effect_labels(inputs.panel, self._space)[0], values)
            return labelled.to_numpy() if inputs.labels is None else labelled
        if inputs.labels is None:
            return values
        return pd.Series(
            values, inputs.labels[rows] if self._space == "differences" else inputs.labels
        )


class PanelResultsWrapper(Saved, LikelihoodResultsWrapper):
    """Labels the parameters. The results label their own rows, which may be fewer."""

    _wrap_attrs = {k: v for k, v in LikelihoodResultsWrapper._wrap_attrs.items() if v != "rows"}


populate_wrapper(PanelResultsWrapper, PanelResults)


def describe_panel(inputs: PanelData) -> dict[str, Any]:
    """Return the attributes about the data that results keep even after remove_data()."""
    panel, counts = inputs.panel, np.bincount(inputs.panel.unit.codes)
    return {
        "n_units": panel.unit.size,
        "n_periods": panel.period.size,
        "_shape": {"rows": inputs.nobs, "fewest": int(counts.min()), "most": int(counts.max())},
        "_index_names": (panel.unit.name, panel.period.name),
        "_names": inputs.names,
        "_format": FORMAT,
    }


def _squared_correlation(solution: Solution, centred: bool) -> float:
    outcome, weights = solution.outcome, solution.weights
    pair = [outcome, outcome - solution.residuals]
    if centred:
        pair = [values - np.average(values, weights=weights) for values in pair]
    weighted = pair if weights is None else [weights * values for values in pair]
    total, explained = weighted[0] @ pair[0], weighted[1] @ pair[1]
    return (
        float((weighted[0] @ pair[1]) ** 2 / (total * explained))
        if explained > 1e-24 * total
        else 0.0
    )
