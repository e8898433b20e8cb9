"""The panel models as the marginaleffects package sees them.

It takes its errors from the coefficients alone. So where a model has removed effects, only what
they cancel from can have errors: slopes and differences of a linear model. The rest is refused.
"""

from __future__ import annotations

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PanelCovError, PanelCovWarning, listing
from ..._types import Floats, Results
from ...inference.joint import usual_df
from ...plugin.tables import effect_names
from ..specification.factors import Evaluator
from ..specification.recipes import build
from .new_rows import recipe_for

#: The comparisons that a level added to both predictions does not change.
_WITHOUT_LEVELS = ("difference", "dydx", "dyex")
_REMEDY = "Use results.get_prediction, results.t_test or, for a GLM, results.get_margeff"


class Counterfactuals:
    """Mixed into marginaleffects' adapter of statsmodels' results."""

    model: Results
    vault: Any
    wants_errors = True

    def __init__(self, results: Results) -> None:
        model = results.model
        self.fitted_rows = model.inputs.rows
        if model.formula is None or np.ndim(results.params) != 1:
            raise PanelCovError(
                "marginaleffects needs a model from a formula, with one set of coefficients. "
                "Use results.predict."
            )
        super().__init__(results)  # type: ignore[call-arg]
        self.df_resid = float(usual_df(results)) if results.use_t else np.inf

    def validation(self) -> None:
        """Keep the fitted rows, over which means are taken, before marginaleffects checks them."""
        if self.fitted_rows is not None:
            self.vault.modeldata = self.vault.modeldata[self.fitted_rows]
        super().validation()  # type: ignore[misc]

    def get_df(self) -> float:
        return self.df_resid

    def get_vcov(self, vcov: Any = True) -> Any:
        self.wants_errors = vcov is not False
        return super().get_vcov(vcov)  # type: ignore[misc]

    def get_exog(self, newdata: Any) -> Floats:
        """Return the regressors and, as a last column, the rest of each row's prediction."""
        results, frame = self.model, newdata.to_pandas()
        design = self._design(frame)
        is_nonlinear = hasattr(results.model, "family")
        needs_others = _needs_other_rows(results)
        self._require_estimated(frame)
        if not (results._effects or needs_others):
            return np.column_stack([design, np.zeros(len(design))])
        kinds = frame.get("marginaleffects_comparison", pd.Series(["prediction"])).dropna().unique()
        if is_nonlinear or not all(kind.startswith(_WITHOUT_LEVELS) for kind in kinds):
            if self.wants_errors or needs_others:
                raise PanelCovError(
                    "This depends on the model's effects, "
                    f"whose uncertainty marginaleffects cannot count. {_REMEDY}."
                    + " For estimates without errors, pass vcov=False."
                    * (not needs_others)
                )
            return np.column_stack([0 * design, results.predict(frame)])
        return np.column_stack([design, self._effects(frame, design)])

    def get_predict(self, params: Floats, newdata: Floats) -> Any:
        import polars

        estimates = polars.DataFrame({"estimate": newdata @ np.append(params, 1)})
        return estimates.with_row_index("rowid").cast({"rowid": polars.Int32})

    def _design(self, frame: pd.DataFrame) -> Floats:
        """Build the formula's estimated columns. Those that a model adds to them are held fixed."""
        results, names = self.model, vars(self.model.model).get("_names", {"np": np})
        recipe = recipe_for(results, names)
        built = build(Evaluator(frame, names, _refuse_lags, dict(recipe.get("learnt", {}))), recipe)
        kept = [j for j in results.model._kept if j < built.shape[1]]
        return np.pad(built[:, kept], [(0, 0), (0, len(results.params) - len(kept))])

    def _effects(self, frame: pd.DataFrame, design: Floats) -> Floats:
        """Return the rows' effects, which cancel. A row in no fitted group gets their mean."""
        results = self.model
        if not results._effects:
            return np.zeros(len(frame))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PanelCovWarning)
            try:
                effects = np.asarray(results.predict(frame)) - design @ np.asarray(results.params)
            except PanelCovError:  # the rows do not name their groups
                effects = np.full(len(frame), np.nan)
        return np.nan_to_num(effects, nan=results._mean_effect)

    def _require_estimated(self, frame: pd.DataFrame) -> None:
        """Refuse to vary a variable whose part in the outcome the coefficients do not hold."""
        if "marginaleffects_comparison" not in frame:
            return
        results = self.model
        crossed = [name.removeprefix("contrast_") for name in frame if name.startswith("contrast_")]
        elsewhere = [name for name in results.dropped if name != "Intercept"]
        text = " ".join(map(str, [*elsewhere, *effect_names(results)]))
        varied = dict.fromkeys([*frame["term"].dropna().unique(), *crossed])
        if lost := [name for name in varied if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)]:
            raise PanelCovError(
                f"{listing(lost)} is part of the absorbed effects or of a dropped regressor, "
                "so the coefficients do not give its effect. Name the others in variables=."
            )


def _needs_other_rows(results: Results) -> bool:
    """Say whether a row's prediction takes more than its own regressors and estimated effects."""
    has_level = results.model.estimates_level or results._effects
    uses_means = getattr(results.model, "mundlak", False)
    return results._space == "differences" or uses_means or not has_level


def _refuse_lags() -> Any:
    raise PanelCovError(
        "marginaleffects stacks altered copies of the rows, "
        "in which lags and differences mean nothing. "
        f"{_REMEDY}, or make those columns beforehand with pc.lag or pc.diff."
    )
