"""Standard errors for functions of the coefficients."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PanelCovError, level, listing, suggest
from .._linalg import symmetric
from .._saving import Saved
from .._types import Floats, Results
from ..covariance.distributions import Distribution, from_plain, to_plain
from ..inference.joint import distribution_of, without_variance
from ..plugin.notes import Summary
from .coefficients import Coefficients
from .derivatives import partial_derivative


def delta_method(results: Results, function: Callable[[Any], Any]) -> DeltaResults:
    """Estimate a function g of the coefficients, with the covariance G V G'.

    G holds the derivatives of g at the estimates, which are found numerically, and V is the
    results' covariance. Each value is tested as the contrast in its row of G would be, with that
    contrast's own df. The approximation is poor where g bends within a few standard errors, as a
    ratio does whose denominator may be zero.

    Parameters
    ----------
    results
        Any results with ``params`` and ``cov_params()``.
    function : callable
        Takes coefficients that are shaped and labelled like ``results.params``. It returns a
        number or a sequence of them, or a dict or Series, whose keys then name the values.

    Examples
    --------
    >>> ratio = pc.delta_method(res, lambda b: {"ratio": b["capital"] / b["value"]})
    >>> ratio.summary_frame()[["estimate", "std_error"]].round(3)
           estimate  std_error
    ratio     1.986      0.273
    """
    coefficients = Coefficients(results)
    names, estimates = _evaluate(function, coefficients)
    gradient = _gradient(function, coefficients, names)
    cov = symmetric(gradient @ np.nan_to_num(coefficients.cov) @ gradient.T)
    unknown = without_variance(results, gradient) | (np.diag(cov) <= 0)
    unknown |= gradient[:, np.isnan(np.diag(coefficients.cov))].any(axis=1)
    cov[unknown, :] = cov[:, unknown] = np.nan
    return DeltaResults(pd.Series(estimates, names), cov, gradient, results)


class DeltaResults(Saved):
    """Functions of the coefficients. Bands, adjusted p-values and plots take it like any results.

    Attributes
    ----------
    params, bse, tvalues, pvalues, df : Series
        The errors are NaN where the covariance gives none. Infinite `df` stand for the normal.
    """

    def __init__(self, params: pd.Series, cov: Floats, gradient: Floats, source: Results) -> None:
        self.params = params
        self.use_t = bool(getattr(source, "use_t", False))
        self.cov_type: str = getattr(source, "cov_type", "nonrobust")
        self._cov = cov
        if isinstance(source, DeltaResults):  # by the chain rule, contrasts of the first results
            self._contrasts: Floats = gradient @ source._contrasts
            self._plain_reference: dict[str, Any] = source._plain_reference
        else:
            self._contrasts = gradient
            self._plain_reference = to_plain(distribution_of(source))

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._labelled(np.sqrt(np.diag(self._cov)))

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values, for the hypothesis that the function is zero."""
        return self._labelled(self._reference.pvalues(self.tvalues.to_numpy(), self._contrasts))

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom."""
        return self._labelled(self._reference.df(self._contrasts))

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the values."""
        return pd.DataFrame(self._cov.copy(), self.params.index, self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the confidence intervals."""
        margins = self.bse * self._reference.critical_values(level(alpha), self._contrasts)
        return pd.DataFrame({0: self.params - margins, 1: self.params + margins})

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the estimates, their errors, tests and intervals as a table."""
        ends = self.conf_int(alpha)
        tests = {"statistic": self.tvalues, "df": self.df, "pvalue": self.pvalues}
        return pd.DataFrame(
            {
                "estimate": self.params,
                "std_error": self.bse,
                **tests,
                "low": ends[0],
                "high": ends[1],
            }
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return statsmodels' table of coefficients."""
        names = [str(name) for name in self.params.index]
        table = Summary()
        table.add_table_params(self, "", names, alpha=alpha, use_t=self.use_t)
        table.tables[0].title = "Delta Method"
        table.add_extra_txt([f"Covariance type: {self.cov_type}."])
        return table

    def __repr__(self) -> str:
        return str(self.summary())

    @property
    def _reference(self) -> Distribution:
        return from_plain(self._plain_reference)

    def _labelled(self, values: Any) -> pd.Series:
        return pd.Series(values, self.params.index, float)


def _evaluate(function: Any, coefficients: Coefficients) -> tuple[pd.Index, Floats]:
    """Return the names and the values of the function at the estimates."""
    if not callable(function):
        raise PanelCovError(
            f"function={function!r:.60} cannot be called. "
            "Pass a function of the coefficients, such as lambda b: b['x'] / (1 - b['lag'])."
        )
    try:
        with np.errstate(all="ignore"):
            returned = function(coefficients.like_params(coefficients.values))
    except KeyError as error:
        key, known = error.args[0], dict.fromkeys(coefficients.regressors)
        raise PanelCovError(
            f"The function asks for {key!r}, "
            f"which is no coefficient.{suggest(key, known)} Use the names {listing(known, 12)}."
        ) from error
    values = _as_numbers(returned)
    names = _names_of(returned, function, len(values))
    if not np.isfinite(values).all():
        failed = ~np.isfinite(values)
        kind = "NaN" if np.isnan(values).any() else "infinity"
        raise PanelCovError(
            f"The function returns {kind} for {listing(names[failed], 6)} at the estimates. "
            "Look for a division by zero, or the logarithm or root of a negative number."
        )
    return names, values


def _as_numbers(returned: Any) -> Floats:
    values = list(returned.values()) if isinstance(returned, Mapping) else returned
    try:
        array = np.atleast_1d(values)
        if values is not None and array.dtype.kind in "iufO" and array.ndim == 1 and len(array):
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise PanelCovError(
        f"The function returns {returned!r:.60}. "
        "It must return a real number, or a flat sequence, dict or Series of them."
    )


def _names_of(returned: Any, function: Any, count: int) -> pd.Index:
    if isinstance(returned, Mapping | pd.Series):
        return pd.Index(list(returned.keys()), tupleize_cols=False)
    name = getattr(function, "__name__", "")
    name = name if name.isidentifier() else "g"
    return pd.Index([name] if count == 1 else [f"{name}[{j}]" for j in range(count)])


def _gradient(function: Any, coefficients: Coefficients, names: pd.Index) -> Floats:
    """Return the derivatives, with a row for each value and a column for each coefficient."""

    def nearby(point: Floats) -> Floats:
        try:
            return _as_numbers(function(coefficients.like_params(point)))
        except (ArithmeticError, ValueError):  # outside its domain, so the step must shrink
            return np.full(len(names), math.nan)

    gradient = np.empty((len(names), len(coefficients)))
    for j, error in enumerate(coefficients.errors):
        with np.errstate(all="ignore"):
            gradient[:, j] = partial_derivative(nearby, coefficients.values, j, error)
        if not np.isfinite(gradient[:, j]).all():
            raise PanelCovError(
                f"{listing(names[~np.isfinite(gradient[:, j])], 6)} has no derivative by "
                f"{coefficients.names[j]!r}: next to the estimates, the function jumps or is NaN. "
                "The delta method needs a smooth function."
            )
    return gradient
