"""The results of the panel models."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg
from statsmodels.base.model import LikelihoodResultsWrapper
from statsmodels.base.wrapper import populate_wrapper
from statsmodels.iolib import summary2

from ..._errors import PanelCovError
from ..._saving import Saved
from ..._types import Floats, Results
from ...extract.abilities import AbsorbedEffects, Regression
from ...extract.parts import FittedRows, Parts, ScoreArrays
from ...inference.joint import Tests, joint_test
from ...inference.outcome import HypothesisTest
from ...plugin.robust import robust_results
from ...plugin.tables import Tabulated, summary_col_rows
from ...structure.ordering import sorted_by_label
from ..absorption.absorber import Absorber
from ..absorption.in_memory import Effects
from ..solvers.solution import Solution
from ..specification.effect_sets import LISTED, EffectSet, effect_labels
from ..specification.inputs import PanelData, reduced_panel
from . import summary
from .description import squared_correlation
from .estimated_effects import (
    estimated_effects,
    first_holds_constant,
    labelled_effects,
    null_vector,
)
from .fit_statistics import statistics_from_rows, statistics_from_sums
from .instruments import InstrumentTests
from .predicting import PredictingResults
from .terms import TermTests


class PanelResults(Saved, Tests, TermTests, InstrumentTests, PredictingResults):
    """A fitted panel model, with statsmodels' ``params``, ``bse``, ``t_test`` and the rest.

    Attributes
    ----------
    nobs, df_resid, df_model : float
        The rows of the estimated regression; those less all parameters and effects; the slopes.
    n_units, n_periods : int
    rsquared, rsquared_adj : float
        The squared correlation of the transformed outcome with its fit: the within R² for fixed
        effects. Without a constant or effects, it is uncentred.
    rsquared_overall, rsquared_overall_adj, rsquared_within, rsquared_within_adj : float
        Pooled and fixed effects only: one less `ssr` over the outcome's sum of squares, around its
        mean or around the effects, as in fixest. With instruments they can be negative.
    llf, aic, bic : float
        Least squares without instruments only. The effects count as parameters.
    ssr, scale : float
        The weighted sum of the transformed regression's squared residuals, and that over df_resid.
    dropped : list
        The regressors that were absorbed or collinear.
    df_exact : bool
        False where `df_resid` may count redundant effects, and so be too low.
    n_singletons : int
        The rows that `drop_singletons` left out.
    variance_components : Series
        Random effects only.
    theta : float, Series or dict
        Random effects only: the share of the means taken out, for each unit if it varies, and for
        each set of effects if there are two.
    """

    df_exact = True
    n_singletons = 0
    #: The listed effects, each as the fields of an `EffectTerm`.
    _terms: list[tuple[Any, ...]] = []
    #: The combination of the regressors that is one on every row, if no single one is.
    _ones: Floats | None = None
    #: The regressors' part of the `null_vector`, if some regressor separates.
    _null_params: Floats | None = None
    #: The regressors that the first stage changes.
    _instrumented: Sequence[Any] = ()
    #: Further sentences for the summary's notes.
    _remarks: Sequence[str] = ()

    def __init__(self, model: Any, params: Floats, cov: Floats, scale: float = 1.0) -> None:
        super().__init__(model, params, cov, scale, cov_type="nonrobust", use_t=True)
        self.__dict__.update(model._description())
        self.k_constant = int(model.k_constant or self._ones is not None)
        self.df_model = float(len(params) - self.k_constant)
        #: What predictions need, which outlives remove_data(): see `prediction`.
        self._space = "levels"
        self._effects: dict[str, pd.Series] = {}
        #: What the residuals and the covariances need, which remove_data() takes.
        self._arrays: dict[str, Any] | None = {}
        self._cache: dict[str, Any] = {}
        self._data_attr.append("_arrays")

    @classmethod
    def of(cls, model: Any, solution: Solution, nobs: float) -> PanelResults:
        """Describe a regression on `nobs` rows of transformed data."""
        df_resid, ssr = nobs - len(solution.params) - solution.effects_rank, solution.ssr
        results = cls(model, solution.params, solution.bread, ssr / df_resid)
        results._arrays, results._space = vars(solution), solution.space
        results._instrumented = solution.instrumented_names
        results.nobs, results.df_resid, results.ssr = nobs, df_resid, ssr
        if solution.space == "differences" and results._ones is not None:  # it is differenced away
            results._ones, results.k_constant = None, 0
            results.df_model = float(len(solution.params))
        results.k_constant = int(bool(results.k_constant or solution.effects_rank))
        results.rsquared = squared_correlation(solution, bool(results.k_constant))
        results.__dict__.update(solution.report)
        results.__dict__.update(statistics_from_sums(results, solution))
        results.rsquared_adj = 1 - (1 - results.rsquared) * (nobs - results.k_constant) / df_resid
        return results

    def keep_effects(self, sets: Sequence[EffectSet], values: list[Floats]) -> None:
        """Label the estimated effects. Not part of the public interface."""
        self._effects = labelled_effects(sets, values)
        if self.model.effect == LISTED:
            self._terms = [tuple(one.term) for one in sets]
            first_holds_constant(self._effects, [one.names[0] for one in sets if one.term.level])

    def keep_null_vector(
        self, sets: Sequence[EffectSet], absorber: Absorber, vector: list[Floats] | None = None
    ) -> None:
        """Keep what tells which new rows can be predicted. Not part of the public interface."""
        # Saved results know the null vector by this name.
        self._blind = None
        if vector is not None or not absorber.shares_only_constant:
            vector = absorber.basis.to_user_basis(vector or absorber.null_vector)
            by_label = labelled_effects(sets, absorber.of_present_groups(vector))
            self._blind = [one.to_numpy() for one in by_label.values()]

    def solver(self) -> Effects:
        """Return all the effects, under the fit's weights. Not part of the public interface."""
        solution = self.solution
        return Effects(self.model.inputs.effect_sets(solution.absorbed or ""), solution.weights)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_partitioned"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if state.get("_format", 1) < 3 and self._arrays and self.model.endog is not None:
            self.__dict__.update(self._later_statistics())

    def _later_statistics(self) -> dict[str, float]:
        """Return the fit statistics that formats 1 and 2 did not save, from their rows."""
        return statistics_from_rows(self) if self._kept_arrays().get("resid") is None else {}

    def remove_data(self) -> None:
        """Remove the data, and keep what summaries, tests and predictions need."""
        if self._arrays is not None and self.model.endog is not None:
            null_vector(self)
        super().remove_data()

    @property
    def default_model_infos(self) -> dict[str, Callable[[Results], str]]:
        """The rows that ``summary_col`` adds under the coefficients."""
        return summary_col_rows(self)

    @property
    def solution(self) -> Solution:
        """The transformed regression. Not part of the public interface."""
        return Solution(**self._kept_arrays())

    def parts(self, information: str | None = None) -> Parts:
        """Return what the covariances are made of. Not part of the public interface."""
        solution, inputs = self.solution, self.model.inputs
        panel = inputs.index and reduced_panel(inputs.index, solution.rows, solution.space)
        regression = Regression(solution.instrumented is None, solution.instrumented)
        return Parts(
            solution.bread,
            ScoreArrays(solution.design, solution.weighted_residuals, solution.weights),
            len(solution.params),
            FittedRows(solution.rows, solution.merged, panel, solution.mixes_rows),
            linear=True,
            regression=regression if solution.has_hat else None,
            effects=absorbed_effects(inputs, solution, solution.weights),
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
    def llf(self) -> float:
        """The log-likelihood."""
        if "_llf" not in vars(self):
            raise AttributeError(
                "These results have no log-likelihood: the estimator maximises none, "
                "or an earlier release saved them without their rows."
            )
        return self._llf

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
        effect : str, optional
            "individual" or "time", or a listed effect such as "firm", "industry^year" or, for its
            slopes, "state[trend]". By default the model's first.
        type : {"level", "dmean", "dfirst"}, default "level"
            The effects themselves, or their deviations from their mean over the rows or from the
            first. With two sets, a level includes the first effect of the other set. Listed
            effects add up to the fit instead: the first set holds the constant, and the others
            start at zero.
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

    def mundlak(self) -> HypothesisTest:
        """Test that the means of ``RandomEffects(mundlak=True)`` matter, with the fit's covariance.

        Under a clustered covariance, it is a robust Hausman test.
        """
        added = len(self.model._means.columns) if getattr(self.model, "mundlak", False) else 0
        columns = [i for i, j in enumerate(self.model._kept) if j >= len(self._names) - 1 - added]
        if not columns:
            raise PanelCovError(
                "The model has no means to test. Fit RandomEffects with mundlak=True, "
                "and a regressor that varies both within and between the units."
            )
        test = self.wald_test(np.eye(len(self.params))[columns], use_f=self.use_t)
        df = (len(columns), float(test.df_denom)) if self.use_t else len(columns)
        hypotheses = "the effects are uncorrelated with the regressors", "they are correlated"
        found = float(test.statistic), float(test.pvalue), df, *hypotheses
        return HypothesisTest(
            "Mundlak test", *found, test.distribution, {"covariance": self.cov_type}
        )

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

    def _slopes(self) -> Any:
        """Return the places of the slopes, or the restrictions that leave only a constant."""
        if self._ones is not None:
            return linalg.null_space(self._ones[None]).T
        return [j for j in range(len(self.params)) if j != self.model.data.const_idx]

    def _kept_arrays(self) -> dict[str, Any]:
        if self._arrays is None or self.model.endog is None:
            raise self.model.without_rows()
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


def absorbed_effects(
    inputs: PanelData, solution: Solution, weights: Floats | None
) -> AbsorbedEffects | None:
    """Return the effects that a covariance must reckon with: all but the redundant sets."""
    if not solution.absorbed:
        return None
    sets, sizes = inputs.effect_sets(solution.absorbed), solution.effect_sizes
    if sizes is not None:  # which formats 1 and 2 did not save
        sets, sizes = list(itertools.compress(sets, sizes)), [size for size in sizes if size]
    return AbsorbedEffects(Effects(sets, weights, sizes), solution.effects_rank)


class PanelResultsWrapper(Saved, Tabulated, LikelihoodResultsWrapper):
    """Labels the parameters. The results label their own rows, which may be fewer."""

    _wrap_attrs = {k: v for k, v in LikelihoodResultsWrapper._wrap_attrs.items() if v != "rows"}


populate_wrapper(PanelResultsWrapper, PanelResults)
