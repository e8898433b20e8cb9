"""The auxiliary regressions of an instrumented fit, under the fit's own covariance."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._errors import PanelCovError, PanelCovWarning
from ..._linalg import gram, gram_root
from ..._types import Floats, Results
from ...covariance.cluster import fitted_clusters
from ...covariance.fit import Fit
from ...covariance.rows import groups_of
from ...extract.extractors import unwrap
from ...extract.rows import shallow_copy
from ...inference.anderson_rubin import MomentTest, hotelling
from ...inference.joint import joint_test
from ...meat.groups import Groups
from ...plugin.cov_types import COV_TYPES
from ...plugin.results import wrap
from ...plugin.robust import repeated
from ...plugin.stale import fresh_copy
from ..absorption.in_memory import Effects
from ..rows.blocks import Block, OneBlock
from ..solvers.linear import fit_linear
from ..solvers.regressions import pooled_fit
from ..solvers.solution import Solution
from ..specification.columns import Columns
from ..specification.effect_sets import effect_labels
from ..specification.inputs import PanelData


class Stages:
    """The transformed regression's columns, split by their roles."""

    def __init__(self, results: Results) -> None:
        if results._kept_arrays().get("instrumented") is None:
            raise PanelCovError(
                "This is no two-stage least squares fit. "
                "Give the model instruments, as in 'y ~ x | firm | price ~ cost'. "
                "A GMM fit has sargan() instead."
            )
        self.results = results
        self.own = own = results.solution
        self.regressors, self.instruments = own.instrumented
        left_over = np.sum((self.regressors - own.design) ** 2, axis=0)
        self.moved = moved = left_over > 1e-14 * np.sum(self.regressors**2, axis=0)
        if not moved.any():
            raise PanelCovError(
                "Every regressor is its own instrument. Leave one out of the instruments."
            )
        self.names = [
            name for name, one in zip(results.model.exog_names, moved, strict=True) if one
        ]
        self.endogenous, self.exogenous = self.regressors[:, moved], self.regressors[:, ~moved]
        self.excluded = self.beyond(self.instruments, self.exogenous)

    def beyond(self, columns: Floats, given: Floats) -> Floats:
        """Return orthonormal columns that span what `columns` add to those `given`."""
        weights = self.own.weights
        axes = columns @ gram_root(columns, weights).basis
        if given.shape[1]:
            known = given @ gram_root(given, weights).basis
            axes = axes - known @ ((known.T if weights is None else known.T * weights) @ axes)
        values, vectors = np.linalg.eigh(gram(axes, weights))
        return axes @ (vectors[:, values > 1e-12] / np.sqrt(values[values > 1e-12]))

    def solution_of(self, outcome: Floats, *columns: Floats) -> Solution:
        """Regress on these columns, in the fit's transformed space."""
        table = np.column_stack([outcome, *columns])
        rows = OneBlock(Block(table, weights=self.own.weights))
        numbered = Columns.plain(list(range(table.shape[1])))
        found = fit_linear(rows, numbered).in_memory()
        taken = ("params", "bread", "design", "residuals", "outcome", "instrumented")
        return replace(self.own, **{name: getattr(found, name) for name in taken})

    def regress(self, outcome: Floats, kept: Floats, tested: Floats) -> tuple[Results, list[int]]:
        """Return the regression on both sets of columns, and the places of the second."""
        fit = self.results_of(self.solution_of(outcome, kept, tested))
        return fit, list(range(kept.shape[1], kept.shape[1] + tested.shape[1]))

    def results_of(self, solution: Solution, *, plain: bool = False) -> Results:
        """Dress a regression as results with the fit's covariance; if `plain`, with no factor."""
        twin = fresh_copy(self.results)
        twin.model = shallow_copy(twin.model)
        twin.model.data = shallow_copy(twin.model.data)
        # A warning may quote these names, so they must not look like the user's own.
        places = range(len(solution.params))
        twin.model.data.param_names = [f"auxiliary regressor {j}" for j in places]
        twin.model.data._cache, twin.model.data._cov_names = {}, None
        twin.__dict__.pop("cov_params_default", None)
        twin.params, twin.normalized_cov_params = solution.params, solution.bread
        twin._arrays = vars(solution)
        twin.df_resid, twin.scale = solution.df_resid, solution.ssr / solution.df_resid
        return unwrap(self._with_covariance(twin, plain))

    def instrument_test(self, column: Floats, *, warns: bool = False) -> MomentTest:
        """Test the excluded instruments in the regression of a column on all the instruments."""
        fit, tested = self.regress(column, self.exogenous, self.excluded)
        cov = np.asarray(fit.cov_params())[np.ix_(tested, tested)]
        return MomentTest(fit.params[tested], cov, *joint_test(fit, tested, warns=warns))

    def null_test(self, errors: Floats, *, warns: bool = False) -> MomentTest:
        """Test that some errors, less the exogenous regressors, do not move with an instrument."""
        if self.clusters is not None:
            weighted = errors if self.own.weights is None else errors * self.own.weights
            return hotelling(self.clusters.sum(self.excluded, weighted))
        if self.results.cov_type == "bootstrap":
            raise PanelCovError(
                "anderson_rubin takes a bootstrap only with one dimension of clusters. "
                "Use cov_type='cluster-robust' or 'heteroskedastic'."
            )
        return self.instrument_test(errors, warns=warns)

    @cached_property
    def clusters(self) -> Groups | None:
        """The clusters of the fit's covariance, if it has one dimension of them."""
        if self.results.cov_type not in ("cluster-robust", "jackknife", "bootstrap"):
            return None
        found = fitted_clusters(Fit(self.results), None)
        return groups_of(found[0]) if len(found) == 1 else None

    def given_the_others(self, j: int) -> Floats:
        """Return an instrumented regressor's residuals from two stages on the other regressors."""
        place = np.flatnonzero(self.moved)[j]
        column = self.regressors[:, place]
        slopes = self.solution_of(column, np.delete(self.own.design, place, axis=1)).params
        return column - np.delete(self.regressors, place, axis=1) @ slopes

    def first_stage_fit(self, j: int) -> Results:
        """Fit the model anew, with an instrumented regressor on the instruments."""
        model, name = shallow_copy(self.results.model), self.names[j]
        vars(model).update(formula=None, _recipe=None, _evaluated=None)
        model._data_attr = list(model._data_attr)
        inputs = model.inputs
        if hasattr(self.results, "theta"):  # the variance components must stay the fit's own
            names = self._transformed_instrument_names(inputs)
            stage = _regression(inputs, [name, *names], self.endogenous[:, j], self.instruments)
            stage = replace(stage, weights=self.own.weights)
            model._adopt(stage, list(range(len(names))))
            solution = replace(pooled_fit(stage), mixes_rows=self.own.mixes_rows)
            return self._with_covariance(model._results_of(stage, solution))
        names, column = inputs.instrument_names, inputs.table[:, inputs.names.index(name, 1)]
        stage = _regression(inputs, [name, *names], column, inputs.instruments)
        model._adopt(stage, list(range(len(names))))
        with warnings.catch_warnings():  # the fit has told of the instruments that it drops
            warnings.simplefilter("ignore", PanelCovWarning)
            fit = model._fitted()
        return self._with_covariance(fit)

    def _transformed_instrument_names(self, inputs: PanelData) -> list[Any]:
        """Name the instruments of random effects: quasi-demeaned ones, or parts of variables."""
        model, places = self.results.model, self.own.instrument_places
        if places is not None and getattr(model, "iv_method", None) == "bvk":
            return [inputs.columns().names[j] for j in places]
        labels = effect_labels(inputs.panel, getattr(model, "effect", "individual"))
        table = inputs.with_instruments()
        parts = {"{}": table, "within({})": Effects(labels, self.own.weights).demean(table)}
        for one in labels:
            means = table - Effects([one], self.own.weights).demean(table)
            parts["mean({})" if len(labels) == 1 else f"mean({{}}, {one.name})"] = means
        known = {
            form.replace("{}", str(name), 1): column
            for form, part in parts.items()
            for name, column in zip(inputs.columns().names, part.T, strict=True)
        }
        return [
            next((name for name in known if _are_equal(known[name], column)), f"instrument {j}")
            for j, column in enumerate(self.instruments.T, 1)
        ]

    def _with_covariance(self, fit: Results, plain: bool = False) -> Results:
        if self.results.cov_type == "nonrobust":
            fit.use_t = self.results.use_t
            return wrap(fit)
        return repeated(self._with_keywords, fit, plain=plain)

    @cached_property
    def _with_keywords(self) -> Results:
        """Format 1 kept no keywords, but a description. Use it, if it gives the same matrix."""
        results = self.results
        if "_keywords" in vars(results) or results.cov_type not in COV_TYPES:
            return results
        described = {**results.cov_kwds, "groups": results.cov_kwds.get("clusters") or None}
        takes = set(COV_TYPES[results.cov_type].keywords) - {"df"}
        twin = shallow_copy(results)
        twin._keywords = {k: v for k, v in described.items() if k in takes and v is not None}
        again = repeated(twin, results)
        is_same = _are_equal(unwrap(again).cov_params(), results.cov_params())
        return twin if is_same and np.allclose(again.pvalues, results.pvalues) else results


def _regression(inputs: PanelData, names: list[Any], outcome: Floats, design: Floats) -> PanelData:
    """Put another outcome and other regressors, and no instruments, on the same rows."""
    rounding = None
    if inputs.rounding and inputs.instrument_rounding and design is inputs.instruments:
        rounding = [0.0, *inputs.instrument_rounding]
    unused = "instruments", "instrument_names", "instrument_rounding", "instrumented", "excluded"
    cleared: Any = dict.fromkeys(unused)
    table = np.asfortranarray(np.column_stack([outcome, design]))
    terms = [str(name) for name in names]
    return replace(inputs, table=table, names=names, terms=terms, rounding=rounding, **cleared)


def _are_equal(one: Floats, other: Floats) -> bool:
    return bool(np.abs(one - other).max() <= 1e-9 * np.abs(other).max())
