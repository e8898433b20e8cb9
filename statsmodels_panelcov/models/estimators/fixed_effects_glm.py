"""Generalised linear models with absorbed effects."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.genmod import families

from ..._errors import KeywordError, PanelCovError, flag, warn
from ..._types import Floats, Ints, Spec
from ...extract.glm import own_family
from ..base.absorbing import AbsorbingModel
from ..results.corrected_glm import CorrectedGLMResults
from ..results.glm import GLMResults
from ..rows.blocks import OneBlock, Rows
from ..solvers.glm import GLMFit, fit_glm, separating_regressors
from ..solvers.incidental_bias import (
    CorrectedFit,
    NoCorrectionError,
    estimated_bias,
    require_logit_or_probit,
)
from ..solvers.likelihood import check_outcome
from ..solvers.solution import SEPARATING, Solution
from ..specification.complete_rows import SEPARATED
from ..specification.inputs import PanelData
from ..specification.model_spec import Formula, ModelSpec
from ..specification.source import Source


class FixedEffectsGLM(AbsorbingModel):
    """A generalised linear model with any effects, such as Poisson pseudo-likelihood (PPML).

    It equals the GLM with a dummy for each effect, and builds none. Separated rows, which the
    model can fit exactly only with infinite coefficients, are dropped and reported as
    ``n_separated`` (Correia, Guimarães and Zylkin 2020). With few rows in each group, the slopes of
    logit and probit are biased away from zero: with two, logit's are doubled.

    Parameters
    ----------
    family : statsmodels family, optional
        By default Gaussian, as in statsmodels. A Poisson outcome need not be whole.
    offset, exposure : optional
        Names or values. The offset, and the logarithm of the exposure, join the linear predictor.
    weights, var_weights : optional
        Two names for the weights that are inversely proportional to each row's variance.
    freq_weights : optional
        How often each row occurs.
    bias_correction : bool, default False
        Remove the leading term of that bias (Fernández-Val and Weidner 2016). It is for logit and
        probit with one or two sets of effects, and regressors that past outcomes do not move.
    endog, exog, effect, absorb, drop_singletons, **kwargs
        As in :class:`FixedEffects`, without instruments.

    Examples
    --------
    >>> model = pc.FixedEffectsGLM.from_formula(
    ...     "invest ~ np.log(value) | firm + year", grunfeld, family=sm.families.Poisson()
    ... )
    >>> model.fit("cluster-robust", {"groups": "firm"}).params.round(3).tolist()
    [0.579]
    """

    title = "Fixed Effects GLM"
    accepts = ("weights", "absorb")
    n_separated = 0
    bias_correction = False
    #: The regressors that only the separated rows identified, with their `Problem.sizes`.
    _separating: Mapping[int, float] = {}

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        family: Any = None,
        offset: Spec = None,
        exposure: Spec = None,
        var_weights: Spec = None,
        freq_weights: Spec = None,
        effect: str | None = None,
        drop_singletons: bool = False,
        bias_correction: bool = False,
        **kwargs: Any,
    ) -> None:
        family = families.Gaussian() if family is None else family
        if not isinstance(family, families.Family):
            raise PanelCovError(
                f"family={family!r:.60} is not valid. Pass one such as sm.families.Poisson()."
            )
        if var_weights is not None:
            if kwargs.get("weights") is not None:
                raise KeywordError(
                    "weights and var_weights are two spellings of one thing. Pass one."
                )
            kwargs["weights"] = var_weights
        if exposure is not None and not isinstance(family.link, families.links.Log):
            raise PanelCovError("exposure is for the log link. Pass offset instead.")
        self.bias_correction = flag("bias_correction", bias_correction)
        if self.bias_correction:
            require_logit_or_probit(family)
        self.family = own_family(family)
        self._numbers = {"offset": offset, "exposure": exposure, "freq_weights": freq_weights}
        #: The names of those, under which `predict` looks for them.
        self._offsets = {
            role: spec if isinstance(spec, str) else None
            for role, spec in (("offset", offset), ("exposure", exposure))
            if spec is not None
        }
        super().__init__(endog, exog, effect, drop_singletons, **kwargs)

    def predict(self, params: Floats, exog: Any = None, which: str = "mean") -> Floats:
        """Return x'b for ``which="linear"``. The mean needs the effects, which the results have."""
        if which != "linear":
            raise PanelCovError(
                "The mean depends on the effects, which the regressors alone do not give. "
                "Use results.predict(data), or pass which='linear' for x'b."
            )
        return super().predict(params, exog)

    def _prepare(self, source: Source, inputs: PanelData, places: Ints) -> PanelData:
        outcome = inputs.table[:, 0]
        check_outcome(self.family, inputs.names[0], outcome.min(), outcome.max())
        lags = f"lag({inputs.names[0]})", f"lag({inputs.names[0]},"
        if self.bias_correction and any(lag in term for lag in lags for term in inputs.terms):
            warn(
                "A lagged outcome causes a bias of its own, which bias_correction does not remove. "
                "Leave the lag out, unless the panel is long."
            )
        return inputs

    def _read_dask(self, spec: ModelSpec, formula: Formula, data: Any, index: Spec) -> None:
        if self.bias_correction:
            raise PanelCovError(
                "bias_correction needs the rows in memory. Fit the model on data.compute()."
            )
        super()._read_dask(spec, formula, data, index)
        assert self._dask is not None and spec.parsed is not None
        span = self._dask.data.survey.ranges.get(spec.parsed.outcome)
        if span is not None:  # else it is true or false
            check_outcome(self.family, self.endog_names, span.low[0], span.high[0])

    def _fitted(self) -> GLMResults:
        rows, inputs = self._rows()
        fit = fit_glm(rows, inputs.columns(), self.family)
        inputs = self._without_separated(inputs, rows, fit)
        if self.bias_correction and fit.solution.kept:
            fit = CorrectedFit.of(fit, estimated_bias(fit))
        solution = self._with_true_causes(fit.solution, inputs)
        if self._dask is not None:
            self._describe_dask(fit.rows, solution.kept, None)
        self._account_for(inputs, solution, fit.rows.nobs)
        results = self._results_at(fit)
        if self._dask is None:
            effects = fit.absorber.of_present_groups(solution.effects)
            sets = inputs.effect_sets(self.effect)
            results._arrays = vars(replace(fit.in_memory(), absorbed=self.effect, effects=effects))
            results.separated = getattr(self, "_separated", np.empty(0, int))
            results.keep_effects(sets, effects)
        else:
            scores = fit.scores(results.scale)
            sets = self._attach_dask(results, fit.rows, scores, fit.absorber, solution.effects)
        if self._separating:
            null = fit.problem.null_vector(dict(self._separating))
            results._null_params = null.params
            results.keep_null_vector(sets, fit.absorber, null.effects)
        return results

    def _results_at(self, fit: GLMFit) -> GLMResults:
        """Describe a fit. One that could be corrected keeps its bias, for the summary's caution."""
        if isinstance(fit, CorrectedFit):
            return CorrectedGLMResults.of_maximum(self, fit)
        results = GLMResults.of_maximum(self, fit)
        if fit.solution.kept:
            with suppress(NoCorrectionError):
                results._incidental_bias = estimated_bias(fit)
        return results

    def _without_separated(self, inputs: PanelData, given: Rows, fit: GLMFit) -> PanelData:
        """Account for the separated rows. A model in memory goes on without them."""
        if fit.rows.n_rows == given.n_rows:
            return inputs
        self.n_separated = given.n_rows - fit.rows.n_rows
        self._note_left_out({SEPARATED: self.n_separated})
        self._separating = separating_regressors(given, fit)
        if not isinstance(fit.rows, OneBlock):
            return inputs
        staying: Any = fit.rows.block.places
        separated = inputs.take(np.delete(np.arange(inputs.nobs), staying))
        self._separated = separated.rows if separated.labels is None else separated.labels
        inputs = inputs.take(staying)
        self._adopt(inputs, self._kept)
        return inputs

    def _with_true_causes(self, solution: Solution, inputs: PanelData) -> Solution:
        """Without the rows that it separates, a regressor only looks absorbed or collinear."""
        separating = [inputs.names[1 + j] for j in self._separating]
        dropped = {
            cause: [name for name in names if name not in separating]
            for cause, names in solution.dropped.items()
        }
        return replace(solution, dropped={**dropped, SEPARATING: separating})
