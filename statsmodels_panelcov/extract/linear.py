"""Least squares: OLS, WLS, GLS, GLSAR and two-stage."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from statsmodels.regression.linear_model import GLS, GLSAR, OLS, WLS
from statsmodels.sandbox.regression.gmm import IV2SLS

from .._errors import PanelCovError, UnsupportedModelError
from .._linalg import gram_root
from .._types import Floats, Results
from .extractors import extractor
from .parts import Parts, check_solved


@extractor(OLS, WLS)
def weighted(results: Results, information: str | None) -> Parts:
    """Scores w·e·x."""
    model = results.model
    if isinstance(model, OLS):
        return _least_squares(results, model.exog, model.endog, None)
    weights = np.broadcast_to(np.asarray(model.weights, float), len(model.endog))
    return _least_squares(results, model.exog, model.endog, weights).without_zero(weights)


@extractor(GLS)
def generalised(results: Results, information: str | None) -> Parts:
    """Scores of the whitened regression. A diagonal `sigma` is a set of weights."""
    model = results.model
    if np.ndim(model.sigma) == 1:
        return _least_squares(results, model.exog, model.endog, 1 / model.sigma)
    return _least_squares(results, model.wexog, model.wendog, None)


@extractor(GLSAR)
def autoregressive(results: Results, information: str | None) -> Parts:
    """Scores of the quasi-differenced regression, which loses the first rows."""
    model = results.model
    if not np.allclose(results.normalized_cov_params, model.normalized_cov_params, 1e-9, 0):
        raise PanelCovError(
            "This GLSAR model was fitted again with another rho after these results were made. "
            "Use the results of its latest fit."
        )
    parts = _least_squares(results, model.wexog, model.wendog, None)
    return replace(parts, rows=np.arange(model.order, len(model.endog)))


@extractor(IV2SLS)
def two_stage(results: Results, information: str | None) -> Parts:
    """Scores e·x̂, with x̂ the first-stage fit and e the structural residual."""
    model = results.model
    regressors, instruments = np.asarray(model.exog, float), np.asarray(model.instrument, float)
    design = np.asarray(results.exog_hat, float)
    root = gram_root(design)
    return Parts(
        root.inverse,
        design,
        model.endog - regressors @ results.params,
        root.rank,
        has_hat=True,
        linear=True,
        instrumented=(regressors, instruments),
    )


def _least_squares(
    results: Results, design: Floats, outcome: Floats, weights: Floats | None
) -> Parts:
    if outcome.ndim > 1:
        raise UnsupportedModelError("The model has several outcomes. Fit one model for each.")
    design = np.asarray(design, float)
    residuals = design @ -np.asarray(results.params, float)
    residuals += outcome
    bread, rank = results.normalized_cov_params, design.shape[1]
    spread = getattr(results.model, "wexog_singular_values", None)
    doubtful = (
        type(results.model) not in (OLS, WLS, GLS, GLSAR)
        or spread is None
        or spread.dtype != float
        or len(spread) < rank
        or spread.min() < 1e-11 * spread.max()
    )
    if doubtful:
        root = gram_root(design, weights)
        bread, rank = root.inverse, root.rank
    weighted_residuals = residuals if weights is None else weights * residuals
    if doubtful:
        variance = weighted_residuals @ residuals / len(residuals) + 1e-20 * np.mean(outcome**2)
        check_solved(weighted_residuals @ design, bread / (variance or 1))
    return Parts(
        bread,
        design,
        weighted_residuals,
        rank,
        weights=weights,
        has_hat=True,
        linear=True,
        least_squares=True,
    )
