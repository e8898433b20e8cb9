"""Heteroskedasticity and autocorrelation consistent covariances of a time series."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import PanelCovError, choose, flag, positive_number
from .._types import Floats, Matrix, Results, Spec
from ..meat import bandwidths, corrections
from ..meat.kernels import KERNELS, find_kernel, find_lag
from .effective import window_of
from .estimate import Estimate, returns_matrix
from .fit import Fit
from .series import TimeSeries


@returns_matrix
def vcovHAC(
    results: Results,
    *,
    order_by: Spec = None,
    prewhite: int = False,
    weights: ArrayLike | Callable[..., ArrayLike] | None = None,
    adjust: bool = True,
    diagnostics: bool = False,
    sandwich: bool = True,
    ar_method: str = "ols",
    fix: bool = False,
    time_step: Any = None,
    information: str | None = None,
    data: Any = None,
) -> Estimate:
    """HAC covariance with any weights.

    The meat is Σ_ij w_l ψ_i ψ_j', l rows apart (Andrews 1991; Zeileis 2004). On a panel model or a
    two-level MultiIndex, lags stay within units.

    Parameters
    ----------
    results
        Fitted statsmodels results.
    order_by : optional
        The time. By default the rows count as ordered.
    prewhite : int, default False
        The order of the VAR that the scores are filtered by (Andrews and Monahan 1992).
    weights : array_like or callable, optional
        The weights of lags 0, 1, ..., or a function of the results that returns them. It is passed
        those of `order_by`, `prewhite`, `ar_method` and `data` that it takes. By default the
        quadratic spectral kernel with Andrews' bandwidth.
    adjust : bool, default True
        Multiply by n/(n − k).
    diagnostics : bool, default False
        Return a DataFrame whose ``attrs["diagnostics"]`` holds the bias correction and degrees of
        freedom of Lumley and Heagerty (1999).
    ar_method : {"ols", "yule-walker"}, default "ols"
        How the VAR is fitted.
    time_step
        As in :func:`vcovPL`.
    sandwich, fix, information, data
        As in :func:`vcovCL`.

    Examples
    --------
    >>> pc.vcovHAC(series, order_by="year", weights=[1, 0.5]).shape
    (3, 3)
    """
    fit = Fit(results, data, information, sandwich)
    series = TimeSeries.of_fit(fit, order_by, time_step, prewhite, ar_method)
    details: dict[str, Any] = {"kernel": "user weights"}
    if weights is None:
        kernel = KERNELS["Quadratic Spectral"]
        details = {"kernel": kernel.name, "bw": series.bandwidth("andrews", kernel)}
        lagged = _cut_off(kernel.weights(details["bw"], series.lags), 1e-7)
    else:
        if callable(weights):
            offered = {"order_by": order_by, "prewhite": prewhite, "ar_method": ar_method}
            weights = _call_with_known(weights, results, **offered, data=data)
        lagged = np.atleast_1d(np.asarray(weights, float))
        if lagged.ndim > 1 or not len(lagged) or not np.isfinite(lagged).all():
            raise PanelCovError("weights is not valid. Pass one finite weight for each lag from 0.")
    return _estimate(series, lagged, "HAC", details, adjust, diagnostics, fix)


def meatHAC(results: Results, **kwargs: Any) -> Matrix:
    """Return the meat of :func:`vcovHAC`, which lists the keywords.

    Examples
    --------
    >>> np.allclose(pc.meatHAC(series, weights=[1], adjust=False), pc.meat(series))
    True
    """
    return vcovHAC(results, sandwich=False, **kwargs)


@returns_matrix
def kernHAC(
    results: Results,
    *,
    order_by: Spec = None,
    prewhite: int = 1,
    bw: float | str | Callable[..., float] = "andrews",
    kernel: str = "Quadratic Spectral",
    approx: str = "AR(1)",
    adjust: bool = True,
    diagnostics: bool = False,
    sandwich: bool = True,
    ar_method: str = "ols",
    tol: float = 1e-7,
    verbose: bool = False,
    fix: bool = False,
    time_step: Any = None,
    information: str | None = None,
    data: Any = None,
) -> Estimate:
    """Kernel HAC covariance of Andrews (1991): :func:`vcovHAC` with w_l = kernel(l / bw).

    Parameters
    ----------
    results
        Fitted statsmodels results.
    bw : float, {"andrews", "newey-west"} or callable, default "andrews"
        The bandwidth, the rule that chooses it, or a function such as :func:`bwNeweyWest`.
    kernel : str, default "Quadratic Spectral"
        See :func:`kweights`.
    approx : {"AR(1)", "ARMA(1,1)"}, default "AR(1)"
        The model behind Andrews' bandwidth.
    tol : float, default 1e-7
        Lags after the last weight above this are left out.
    verbose : bool, default False
        Print the bandwidth.
    order_by, prewhite, adjust, diagnostics, sandwich, ar_method, fix, time_step, information, data
        As in :func:`vcovHAC`, but with `prewhite` 1 by default.

    Examples
    --------
    >>> pc.kernHAC(series, order_by="year", kernel="Parzen", bw=4).shape
    (3, 3)
    """
    fit = Fit(results, data, information, sandwich)
    lag_kernel = find_kernel(kernel)
    series = TimeSeries.of_fit(fit, order_by, time_step, prewhite, ar_method)
    if callable(bw):
        offered = {"order_by": order_by, "kernel": kernel, "approx": approx, "prewhite": prewhite}
        bw = _call_with_known(
            bw, results, **offered, ar_method=ar_method, time_step=time_step, data=data
        )
    if isinstance(bw, str):
        bandwidth = series.bandwidth(bw, lag_kernel, approx=approx)
    else:
        bandwidth = positive_number("bw", bw)
    if verbose:
        print(f"Bandwidth: {bandwidth:.7g}")
    weights = _cut_off(lag_kernel.weights(bandwidth, series.lags), tol)
    details = {"kernel": lag_kernel.name, "bw": bandwidth}
    return _estimate(series, weights, "kernel HAC", details, adjust, diagnostics, fix)


@returns_matrix
def NeweyWest(
    results: Results,
    *,
    lag: int | str | None = None,
    order_by: Spec = None,
    prewhite: int = True,
    adjust: bool = False,
    diagnostics: bool = False,
    sandwich: bool = True,
    ar_method: str = "ols",
    verbose: bool = False,
    time_step: Any = None,
    information: str | None = None,
    data: Any = None,
) -> Estimate:
    """Newey and West's (1987, 1994) covariance: :func:`vcovHAC` with w_l = 1 − l/(lag + 1).

    As in R, the scores are prewhitened by default. Stata's ``newey`` is ``prewhite=False,
    adjust=True``.

    Parameters
    ----------
    results
        Fitted statsmodels results.
    lag : int or str, optional
        The last lag, or a rule of :func:`vcovPL`. By default :func:`bwNeweyWest`, rounded down.
    verbose : bool, default False
        Print the lag.
    order_by, prewhite, adjust, diagnostics, sandwich, ar_method, time_step, information, data
        As in :func:`vcovHAC`, but with `prewhite` true and `adjust` false by default.

    Examples
    --------
    >>> theirs = series.get_robustcov_results("HAC", maxlags=2).cov_params()
    >>> np.allclose(pc.NeweyWest(series, lag=2, prewhite=False), theirs)
    True
    """
    fit = Fit(results, data, information, sandwich)
    kernel = KERNELS["Bartlett"]
    series = TimeSeries.of_fit(fit, order_by, time_step, prewhite, ar_method)
    if lag is None:
        lag = int(series.bandwidth("newey-west", kernel))
    lag = find_lag("lag", lag, series.details.get("n_periods", series.nobs), series.line.span)
    if verbose:
        print(f"Lag: {lag}")
    weights = kernel.weights(lag + 1, series.lags)
    details = {"kernel": kernel.name, "lag": lag}
    return _estimate(series, weights, "Newey-West", details, adjust, diagnostics, False)


@returns_matrix
def weave(
    results: Results,
    *,
    order_by: Spec = None,
    prewhite: int = False,
    C: float | None = None,
    method: str = "truncate",
    acf: Callable[[Floats], ArrayLike] | None = None,
    adjust: bool = False,
    diagnostics: bool = False,
    sandwich: bool = True,
    tol: float = 1e-7,
    fix: bool = False,
    time_step: Any = None,
    information: str | None = None,
    data: Any = None,
) -> Estimate:
    """Weighted empirical adaptive covariance of Lumley and Heagerty (1999).

    With r_l the autocorrelations of the residuals, the weights of :func:`vcovHAC` are one up to the
    last lag with n·r² > C, or min(1, C·n·r²).

    Parameters
    ----------
    results
        Fitted statsmodels results.
    C : float, optional
        By default 4 to truncate and 1 to smooth.
    method : {"truncate", "smooth"}, default "truncate"
    acf : callable, optional
        Takes the ordered residuals and returns r_0, r_1, .... By default the sample
        autocorrelations, made to fall by isotonic regression.
    tol
        As in :func:`kernHAC`.
    order_by, prewhite, adjust, diagnostics, sandwich, fix, time_step, information, data
        As in :func:`vcovHAC`, but with `adjust` false by default.

    Examples
    --------
    >>> pc.weave(series, order_by="year", method="smooth", fix=True).shape
    (3, 3)
    """
    method = choose("method", method, ("truncate", "smooth"))
    default = 4 if method == "truncate" else 1
    constant = default if C is None else positive_number("C", C)
    series = TimeSeries.of_fit(
        Fit(results, data, information, sandwich), order_by, time_step, prewhite
    )
    residuals = series.residuals()
    if acf is None:
        correlations = bandwidths.isotonic_acf(residuals, series.line)
    else:
        correlations = np.asarray(acf(residuals), float)
    evidence = series.nobs * correlations**2
    if method == "truncate":
        weights: Floats = np.ones(len(_cut_off(evidence, constant)))
    else:
        weights = _cut_off(np.minimum(constant * evidence, 1), tol)
    details = {"kernel": f"Lumley-Heagerty, {method}"}
    return _estimate(
        series, weights, "weighted empirical adaptive", details, adjust, diagnostics, fix
    )


def _estimate(
    series: TimeSeries,
    weights: Floats,
    estimator: str,
    details: dict[str, Any],
    adjust: bool,
    diagnostics: bool,
    fix: bool,
) -> Estimate:
    fit = series.fit
    weights = weights[: series.lags + 1]
    assert fit is not None
    letters = "h" * flag("adjust", adjust)
    meat = series.long_run(weights) * corrections.factor(letters, fit.nobs, fit.count_parameters())
    details = {
        **series.details,
        "lag": len(weights) - 1,
        **details,
        "correction": corrections.describe(letters),
    }
    if flag("diagnostics", diagnostics):
        line = series.filtered.line
        n = len(line.keys)
        pairs = np.rint(bandwidths.autocovariances(np.ones(n), line, len(weights) - 1))
        pairs[1:] *= 2
        details["diagnostics"] = {
            "bias_correction": float(n**2 / (n**2 - pairs @ weights)),
            "df": float(n**2 / (pairs @ weights**2)),
        }
    return Estimate(
        fit, fit.finish(meat, fix), fit.df_resid, estimator, details, window=window_of(weights)
    )


def _cut_off(weights: Floats, tol: float) -> Floats:
    """Cut the weights off after the last that exceeds `tol`, but keep that of lag zero."""
    return weights[: np.flatnonzero(np.abs(weights) > tol).max(initial=0) + 1]


def _call_with_known(function: Callable[..., Any], results: Results, **offered: Any) -> Any:
    """Call a user's function with those of the offered keywords that it takes."""
    parameters = inspect.signature(function).parameters
    takes_all = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return function(results, **{k: v for k, v in offered.items() if takes_all or k in parameters})
