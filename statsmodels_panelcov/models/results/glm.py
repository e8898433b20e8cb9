"""The results of a generalised linear model with absorbed effects."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import patsy
from statsmodels.base._prediction_inference import PredictionResultsMean as MeanPrediction
from statsmodels.genmod.families import Gaussian, links

from ..._errors import PanelCovError, choose
from ..._types import Spec
from ...extract.glm import has_unit_dispersion
from ...extract.parts import Parts
from ...structure.sample import Origin, Sample
from ...structure.spec import numbers
from ..specification.source import offset_from
from .base import PanelResults
from .prediction import Rows
from .solution import Solution


class GLMResults(PanelResults):
    """A fitted :class:`FixedEffectsGLM`. Inference is normal, and the effects are on the link
    scale.

    Attributes
    ----------
    deviance, pearson_chi2, llf : float
    scale : float
        One for the Poisson, binomial and negative binomial families, else Pearson's χ² / df_resid.
    n_separated : int
        The rows that were dropped as separated.
    separated : Index or array
        Their labels, or without labels their positions.
    """

    @classmethod
    def of_sums(
        cls,
        model: Any,
        solution: Solution,
        nobs: float,
        deviance: float,
        measures: Callable[[float | None], float],
    ) -> GLMResults:
        """Describe a fit. `measures` is `Response.measures`, over all the rows."""
        df_resid, pearson = nobs - len(solution.params) - solution.effects_rank, measures(None)
        scale = 1.0 if has_unit_dispersion(model.family) else pearson / df_resid
        results = cls(model, solution.params, solution.bread, scale)
        results.use_t, results.nobs, results.df_resid = False, nobs, df_resid
        results.deviance, results.pearson_chi2, results.n_separated = (
            deviance,
            pearson,
            model.n_separated,
        )
        linear = type(model.family) is Gaussian and type(model.family.link) is links.Identity
        results._llf = measures(pearson / nobs if linear else scale)  # as statsmodels has it
        results.__dict__.update(solution.report)
        return results

    @classmethod
    def of_rows(cls, model: Any, solution: Solution, response: Any, nobs: float) -> GLMResults:
        """Describe a fit whose rows are in memory."""
        eta, inputs = solution.outcome, model.inputs
        measures = partial(response.measures, eta, freq=inputs.freq)
        results = cls.of_sums(model, solution, nobs, response.deviance(eta), measures)
        results._arrays, results.separated = (
            vars(solution),
            getattr(model, "_separated", np.empty(0, int)),
        )
        results.keep_effects(
            inputs.effect_sets(model.effect), solution.effects, results._mean_effect
        )
        return results

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return self._llf

    @property
    def fittedvalues(self) -> Any:
        """The fitted means."""
        return self._label(self.model.family.fitted(self._kept_arrays()["outcome"]))

    @property
    def resid(self) -> Any:
        """The outcome less `fittedvalues`."""
        return -self.fittedvalues + self.model.endog

    mu, resid_response = fittedvalues, resid

    def parts(self, information: str | None = None) -> Parts:
        """Return what the covariances are made of. Not part of the public interface."""
        return self.model._parts(self, information)

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        index: Spec = None,
        effects: bool = True,
        absorb: Spec = None,
        offset: Spec = None,
        exposure: Spec = None,
        which: str = "mean",
    ) -> Any:
        """Predict the mean or, with ``which="linear"``, the linear predictor.

        `offset` and `exposure` are names or values, by default the columns that the model used. The
        rest is as for the linear model.
        """
        rows = Rows(self, exog, transform, index, absorb, patsy.EvalEnvironment.capture(1))
        eta = rows.linear(effects) + self._offset(rows, offset, exposure)
        mean = choose("which", which, ("mean", "linear")) == "mean"
        return rows.label(self.model.family.fitted(eta) if mean else eta)

    def get_prediction(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        index: Spec = None,
        effects: bool = True,
        absorb: Spec = None,
        offset: Spec = None,
        exposure: Spec = None,
    ) -> Any:
        """Return the predicted mean with its standard error and interval, as a GLM does."""
        rows = Rows(self, exog, transform, index, absorb, patsy.EvalEnvironment.capture(1))
        linear, link = (
            self._prediction(rows, effects, self._offset(rows, offset, exposure)),
            self.model.family.link,
        )
        eta = linear.predicted_mean
        return MeanPrediction(
            link.inverse(eta),
            link.inverse_deriv(eta) ** 2 * linear.var_pred_mean,
            self.scale,
            df=linear.df,
            dist="t" if self.use_t else "norm",
            row_labels=rows.labels,
            linpred=linear,
            link=link,
        )

    def _offset(self, rows: Rows, offset: Spec, exposure: Spec) -> Any:
        given = {
            role: spec
            for role, spec in (("offset", offset), ("exposure", exposure))
            if spec is not None
        }
        if rows.fitted and not given:
            return 0 if self.model.inputs.offset is None else self.model.inputs.offset
        sample = Sample((Origin(len(rows.design), None),)) if rows.fitted else rows.sample
        columns = {}
        for role, spec in {**self.model._offsets, **given}.items():
            if spec is None:
                raise PanelCovError(
                    f"The model has an {role}, given as values. Pass the new rows' as {role}=."
                )
            single = isinstance(spec, int | float)
            columns[role] = (
                np.full(len(rows.design), spec)
                if single
                else numbers(sample, spec, role, allow_missing=True)
            )
        found = offset_from(columns)
        return 0 if found is None else found
