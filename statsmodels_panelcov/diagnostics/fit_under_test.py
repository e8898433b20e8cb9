"""The fit under test, and the other fits of its data that tests need."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.regression.linear_model import OLS, WLS

from .._errors import KeywordError, PanelCovError, UnsupportedModelError
from .._types import Floats, Results, Spec
from ..covariance.fit import Fit
from ..covariance.rows import several
from ..extract.extractors import unwrap
from ..models.base.panel_model import PanelModel
from ..models.estimators.first_difference import FirstDifference
from ..models.estimators.fixed_effects import FixedEffects
from ..models.estimators.pooled import PooledOLS
from ..models.estimators.random_effects import RandomEffects
from ..models.solvers.regressions import pooled_fit, within_fit
from ..models.solvers.solution import Solution
from ..models.specification.effect_sets import EFFECTS, LISTED, effect_labels
from ..models.specification.inputs import PanelData
from ..structure.panel import Panel, resolve_panel, same_groups, split_index
from ..structure.sample import compose

_KINDS = {
    OLS: "pooling",
    WLS: "pooling",
    PooledOLS: "pooling",
    FixedEffects: "within",
    RandomEffects: "random",
    FirstDifference: "fd",
}


class FitUnderTest:
    """Fitted results as panel data, with the pooled and within regressions of that data.

    `test` names the test, for messages.

    Attributes
    ----------
    kind
        "pooling", "within", "random" or "fd"; None for the other panel models.
    effect
        The effects that the model has; None if it has none.
    """

    def __init__(self, results: Results, index: Spec, data: Any, test: str) -> None:
        self.results = unwrap(results)
        self.test = test
        model = self.results.model
        self.kind = next((kind for cls, kind in _KINDS.items() if isinstance(model, cls)), None)
        self.effect = "individual" if self.kind == "fd" else getattr(model, "effect", None)
        if isinstance(model, PanelModel) and not hasattr(model, "family"):
            self.data = model.inputs
            if index is not None and self.data.index is not None:
                raise KeywordError("A panel model knows its index. Leave index out.")
            if self.data.index is None:
                panel = resolve_panel(Fit(results, data).sample, *split_index(index))
                self.data = replace(self.data, index=panel, places=panel.period.places)
            if self.effect == LISTED:
                self.effect = self._index_effect()
        elif self.kind:
            self.data = _panel_data(Fit(results, data), index)
        else:
            raise UnsupportedModelError(
                f"{test} is for linear panel models, not {type(model).__name__}. "
                "Pass the results of a panel model, or of OLS or WLS with index=(unit, time)."
            )
        self.panel.require_unique(test)
        self.panel.period.relied_on()
        several(self.panel.unit, "unit", remedy="Check that index is (unit, time)")
        several(self.panel.period, "period", remedy="Check that index is (unit, time)")
        self._within: dict[str, Solution] = {}

    @property
    def panel(self) -> Panel:
        """The units and periods."""
        return self.data.panel

    @cached_property
    def with_constant(self) -> PanelData:
        """The data, with the constant that effects may have stood in for."""
        data = self.data
        if self.kind == "pooling" or data.constant() is not None:
            return data
        ones = np.ones(data.nobs)
        instruments = data.instruments
        return replace(
            data,
            table=np.asfortranarray(np.column_stack([data.table, ones])),
            names=[*data.names, "Intercept"],
            terms=[*data.terms, "Intercept"],
            rounding=data.rounding and [*data.rounding, 0.0],
            instruments=None if instruments is None else np.column_stack([instruments, ones]),
            instrument_names=data.instrument_names and [*data.instrument_names, "Intercept"],
            instrument_rounding=data.instrument_rounding and [*data.instrument_rounding, 0.0],
        )

    @cached_property
    def pooled(self) -> Solution:
        """The fit without effects."""
        return self.with_residuals(pooled_fit(self.with_constant))

    def within(self, effect: str) -> Solution:
        """Return the fit with these fixed effects."""
        if effect not in self._within:
            self._within[effect] = self.with_residuals(within_fit(self.data, effect))
        return self._within[effect]

    @property
    def own_regression(self) -> Solution:
        """The model's own transformed regression."""
        if self.kind is None:
            raise UnsupportedModelError(
                f"{self.test} needs a pooled, fixed-effects, "
                f"random-effects or first-difference fit, not {type(self.results.model).__name__}. "
                "Fit one of those."
            )
        if self.data.absorbed and self.effect:
            return self.within(self.effect)
        return self.pooled if self.kind == "pooling" else self.with_residuals(self.results.solution)

    def _index_effect(self) -> str:
        """Return the `effect` that listed effects amount to. The tests' refits know no others."""
        roles = set()
        for one in self.data.absorbed:
            same = [
                name
                for name in EFFECTS[:2]
                if same_groups(one.labels, effect_labels(self.panel, name)[0])
            ]
            if one.slopes is not None or not same:
                raise self.refusal(
                    "it is for the effects of the units and periods, "
                    f"and the fit absorbs {one.names[-1]!r}",
                    "Fit the model with those alone",
                )
            roles.add(same[0])
        return "twoways" if len(roles) == 2 else roles.pop()

    def panel_of(self, solution: Solution) -> Panel:
        """Return the panel of a fit's residuals, with its gaps."""
        panel = self.data.spaced
        return panel if solution.rows is None else panel.take(solution.rows)

    def with_residuals(self, solution: Solution) -> Solution:
        """Return a regression, unless it fits exactly and so leaves no residuals to test."""
        size = np.mean(self.data.table[:, 0] ** 2)
        if solution.df_resid < 1 or np.mean(solution.residuals**2) <= 1e-26 * size:
            raise self.refusal("the model that it needs fits the data exactly", "Use more data")
        return solution

    def require_least_squares(self, *, weights: bool = True) -> None:
        """Refuse instruments and, unless the test can use them, weights."""
        if self.data.instruments is not None:
            raise self.refusal("it assumes least squares", "Fit the model without instruments")
        if not weights and self.data.weights is not None and np.ptp(self.data.weights):
            raise self.refusal("it assumes errors of one variance", "Fit the model unweighted")

    def refusal(self, cause: str, remedy: str) -> PanelCovError:
        """Describe why the test does not apply."""
        return PanelCovError(f"{self.test} does not apply: {cause}. {remedy}.")


def whitened(solution: Solution, values: Floats | None = None) -> Floats:
    """Multiply a fit's residuals, or other values on its rows, by the root of its weights."""
    values = solution.residuals if values is None else values
    return values if solution.weights is None else (values.T * np.sqrt(solution.weights)).T


def _panel_data(fit: Fit, index: Spec) -> PanelData:
    model, parts, sample = fit.results.model, fit.parts, fit.sample
    panel = resolve_panel(sample, *split_index(index))
    rows = slice(None) if parts.rows.positions is None else parts.rows.positions
    names = [model.endog_names, *model.exog_names]
    return PanelData(
        np.asfortranarray(np.column_stack([model.endog[rows], parts.arrays.design])),
        names,
        [str(name) for name in names],
        panel,
        panel.period.places,
        sample.origins[-1].length,
        compose(sample.origins[-1].rows, parts.rows.positions),
        weights=parts.arrays.weights,
        labels=None if sample.index is None else sample.index[rows],
        frame=sample.frames[0] if sample.frames else None,
    )
