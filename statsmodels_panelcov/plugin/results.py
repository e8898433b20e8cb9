"""Results that carry one of our covariances.

Files of format 1 look for `restore` in this module.
"""

from __future__ import annotations

import functools
import sys
from typing import Any

import numpy as np
from scipy import stats
from statsmodels.base.model import LikelihoodResultsWrapper
from statsmodels.regression.linear_model import RegressionResults

from .._saving import FORMAT, restore, saved_name, state_of
from .._types import Floats, Results
from ..extract.rows import shallow_copy
from ..inference import satterthwaite
from ..inference.joint import joint_test, restrictions
from . import notes

#: Where statsmodels keeps values that depend on the covariance.
_STALE = (
    *("bse", "tvalues", "pvalues", "fvalue", "f_pvalue", "chisq", "standard_errors"),
    *("_summary_statistics_cache", "df_resid_inference", "n_groups"),
    *("df_satterthwaite", "_satterthwaite"),
)


class Robust:
    """Mixed into a results class, so that all it offers uses the new covariance and its df."""

    _plain: type
    _satterthwaite: dict[str, Any] | None = None
    cov_params_default: Floats
    cov_kwds: dict[str, Any]
    df_resid_inference: Any
    model: Any
    params: Floats
    use_t: bool

    @property
    def bse(self) -> Floats:
        """The standard errors; NaN where a variance is negative."""
        with np.errstate(invalid="ignore"):
            errors = np.sqrt(np.diag(self.cov_params_default))
        return errors.reshape(np.shape(self.params), order="F")

    @property
    def pvalues(self) -> Floats:
        """The two-sided p-values."""
        with np.errstate(divide="ignore", invalid="ignore"):
            size = np.abs(self.params / self.bse)
        return 2 * (
            stats.t.sf(size, self.df_resid_inference) if self.use_t else stats.norm.sf(size)
        )

    def summary(self, *args: Any, **kwargs: Any) -> Any:
        """Summarise the fit, with a note on the covariance."""
        return self._noted(super().summary(*args, **kwargs))  # type: ignore[misc]

    def summary2(self, *args: Any, **kwargs: Any) -> Any:
        """Summarise the fit in statsmodels' other format, with a note on the covariance."""
        return self._noted(super().summary2(*args, **kwargs))  # type: ignore[misc]

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each linear hypothesis; under Satterthwaite inference, each with its own df."""
        df = self.df_resid_inference
        if self._satterthwaite is not None:
            df = satterthwaite.degrees(self._satterthwaite, self._constraints(r_matrix))
            df = df if len(df) > 1 else float(df[0])
        return self._with_df(df).t_test(r_matrix, cov_p=cov_p, use_t=use_t)

    def wald_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> Any:
        """Test hypotheses jointly; under Satterthwaite inference, by Hotelling's T² (HTZ)."""
        if self._satterthwaite is None:
            return super().wald_test(r_matrix, *args, **kwargs)  # type: ignore[misc]
        scale, df = satterthwaite.hotelling(self._satterthwaite, self._constraints(r_matrix))
        test = self._with_df(df).wald_test(r_matrix, *args, **kwargs)
        if test.distribution != "F":
            return test
        return type(test)(F=test.fvalue * scale, df_denom=df, df_num=test.df_num)

    def get_prediction(self, *args: Any, **kwargs: Any) -> Any:
        """Predict, with intervals from the robust covariance and its df."""
        df = self.df_resid_inference
        if self._satterthwaite is not None:
            df = satterthwaite.degrees(self._satterthwaite, self._rows_to_predict(*args, **kwargs))
        twin = self._with_df(df)
        twin.scale = self.scale  # type: ignore[attr-defined]
        twin.df_resid = df  # statsmodels' predictions know nothing of df_resid_inference
        return twin.get_prediction(*args, **kwargs)

    def remove_data(self) -> None:
        """Remove the data from these results alone: the model is shared, so it is copied first."""
        self.model = shallow_copy(self.model)
        if hasattr(self.model, "data"):
            self.model.data = shallow_copy(self.model.data)
            self.model.data._cache = dict(getattr(self.model.data, "_cache", {}))
        # In statsmodels 0.14, GLM's own method recurses for ever in a subclass.
        robust, self.__class__ = self.__class__, self._plain
        try:
            self.remove_data()
        finally:
            self.__class__ = robust

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return restore, (saved_name(self._plain), FORMAT, True), state_of(self)

    def _with_df(self, df: Any) -> Results:
        twin = fresh_copy(self)
        twin.df_resid_inference = df
        return twin

    def _constraints(self, r_matrix: Any) -> Floats:
        return restrictions(self, r_matrix)[0]

    def _rows_to_predict(self, exog: Any = None, *args: Any, **kwargs: Any) -> Floats:
        if hasattr(self, "prediction_gradient"):
            return self.prediction_gradient(exog, *args, **kwargs)
        rows = self.model.exog
        if exog is not None:
            linear = isinstance(self, RegressionResults)
            transform = args[0] if linear and args else kwargs.get("transform", True)
            rows = self._transform_predict_exog(exog, transform=transform)[0]  # type: ignore[attr-defined]
        rows = np.asarray(rows, float).reshape(-1, np.size(self.params))
        return rows.mean(axis=0, keepdims=True) if kwargs.get("average") else rows

    def _noted(self, summary: Any) -> Any:
        note, present = self.cov_kwds["description"], summary.extra_txt
        summary.__class__ = notes.Summary2 if isinstance(present, list) else notes.Summary
        if isinstance(present, list):
            if not any(note in text for text in present):
                summary.add_text(note)
        elif note not in (present or ""):
            summary.add_extra_txt([present, "", note] if present else ["Notes:", note])
        return summary


class RobustRegression(Robust):
    """Adds the overall F test, whose p-value statsmodels takes from the residual df."""

    @property
    def fvalue(self) -> float:
        """The robust F statistic for all coefficients but the constant."""
        return self._overall[0]

    @property
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        return self._overall[1]

    @functools.cached_property
    def _overall(self) -> tuple[float, float]:
        data, tested = self.model.data, list(range(len(self.params)))
        if data.k_constant:  # an implicit constant leaves no such test
            tested = [j for j in tested if data.const_idx not in (None, j)]
        return joint_test(self, tested)[:2]


@functools.cache
def robust_class(plain: type) -> type:
    """Return the subclass of a results class that carries our covariances."""
    mixin = RobustRegression if issubclass(plain, RegressionResults) else Robust
    return type(plain.__name__, (mixin, plain), {"_plain": plain, "__doc__": plain.__doc__})


def fresh_copy(results: Results) -> Results:
    """Copy unwrapped results into statsmodels' own class, less all that the covariance gave."""
    twin: Any = object.__new__(results._plain if isinstance(results, Robust) else type(results))
    for name, value in vars(results).items():
        if name not in (*_STALE, "_overall"):  # the lists are those that remove_data extends
            vars(twin)[name] = list(value) if name.startswith("_data_") else value
    twin._cache = {k: v for k, v in getattr(results, "_cache", {}).items() if k not in _STALE}
    return twin


def wrap(results: Results) -> Results:
    """Put results in the wrapper that labels them, which statsmodels names after their class."""
    for base in type(results).__mro__:
        wrapper = getattr(sys.modules.get(base.__module__), f"{base.__name__}Wrapper", None)
        if wrapper is not None:
            return wrapper(results)
    names = getattr(getattr(results.model, "data", None), "param_names", None)
    labelled = names is not None and len(names) == np.size(results.params)
    return LikelihoodResultsWrapper(results) if labelled else results
