"""Robust and quantile regression."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from statsmodels.regression.quantile_regression import QuantReg
from statsmodels.robust.robust_linear_model import RLM

from .._errors import PanelCovError
from .._linalg import gram_root
from .._types import Floats, Results
from .extractors import extractor
from .parts import Parts, RefitError, repeated_rows


@extractor(RLM)
def robust(results: Results, information: str | None) -> Parts:
    """Scores ψ(e/σ)·x and information Σ ψ'(e/σ)/σ·xx', with the scale σ held at its estimate."""
    model, design = results.model, np.asarray(results.model.exog, float)
    if not results.scale > 0:
        raise PanelCovError(
            "The scale of this robust fit is zero: it passes through most rows exactly. "
            "Use another scale_est, or least squares."
        )
    standardised = (model.endog - design @ results.params) / results.scale
    root = gram_root(design, model.M.psi_deriv(standardised) / results.scale)
    scale_est = results.fit_options["scale_est"]
    return Parts(
        root.inverse,
        design,
        model.M.psi(standardised),
        root.rank,
        weights=np.asarray(model.M.weights(standardised), float),
        has_hat=True,
        refit=partial(
            _refit_robust, model.endog, design, model.M, scale_est, results.params, results.scale
        ),
    )


@extractor(QuantReg)
def quantile(results: Results, information: str | None) -> Parts:
    """Scores (q − 1[e < 0])·x and Powell's information Σ K(e/h)/h·xx'.

    K is the Epanechnikov kernel and h the bandwidth of the fit.
    """
    model, design = results.model, np.asarray(results.model.exog, float)
    residuals, width = model.endog - design @ results.params, results.bandwidth
    density = 0.75 * np.maximum(1 - (residuals / width) ** 2, 0) / width if width > 0 else None
    root = gram_root(design, density)
    if density is None or root.rank < gram_root(design).rank:
        raise PanelCovError(
            "The density of the errors at this quantile cannot be estimated: the residuals are "
            "mostly tied, or too few are near zero. Use a less extreme quantile or more data."
        )
    return Parts(
        root.inverse,
        design,
        results.q - (residuals < 0),
        root.rank,
        linear=True,
        refit=partial(_refit_quantile, model.endog, design, results.q, root.rank),
    )


def _refit_robust(
    outcome: Floats,
    design: Floats,
    norm: Any,
    scale_est: Any,
    params: Floats,
    scale: float,
    counts: Floats,
) -> Floats:
    rows, limit = repeated_rows(counts, "RLM"), 500
    _require_rank(design, counts, gram_root(design).rank)
    options = {"scale_est": scale_est}
    if scale_est == "fixed":
        options = {"start_scale": scale, "update_scale": False}
    model = RLM(outcome[rows], design[rows], M=norm)
    fit = model.fit(maxiter=limit, tol=1e-10, conv="sresid", start_params=params, **options)
    if fit.fit_history["iteration"] >= limit:
        raise RefitError("the fit did not converge")
    return fit.params


def _refit_quantile(outcome: Floats, design: Floats, q: float, rank: int, counts: Floats) -> Floats:
    """The check loss is linear in a positive weight, so weighting a row is scaling it."""
    _require_rank(design, counts, rank)
    rows, limit = np.flatnonzero(counts), 5000
    model = QuantReg(counts[rows] * outcome[rows], counts[rows, None] * design[rows])
    fit = model.fit(q=q, vcov="iid", max_iter=limit)
    if fit.iterations >= limit:
        raise RefitError("the fit did not converge")
    return fit.params


def _require_rank(design: Floats, counts: Floats, rank: int) -> None:
    if gram_root(design, counts).rank < rank:
        raise RefitError("the regressors were collinear")
