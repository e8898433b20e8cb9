"""From a covariance type and its keywords to new results. Both routes end here."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from statsmodels.base.covtype import get_robustcov_results
from statsmodels.regression.linear_model import RegressionResults

from .._errors import (
    KeywordError,
    PanelCovError,
    UnsupportedModelError,
    choose,
    flag,
    positive_number,
)
from .._types import Results
from ..covariance.estimate import Estimate
from ..extract.extractors import unwrap
from ..inference import satterthwaite
from .cov_types import CovType, as_our_type, find_cov_type, is_statsmodels_type, unknown_type
from .notes import describe
from .results import fresh_copy, robust_class, wrap


def robust_results(results: Results, cov_type: str, **kwds: Any) -> Results:
    """Return new results with another covariance, and leave the old ones as they are.

    This is ``results.get_robustcov_results``, for use with or without the plugin registered.

    Parameters
    ----------
    results
        Fitted statsmodels results.
    cov_type : str
        One of this package's covariance types, or one of statsmodels' own.
    **kwds
        The keywords of the type's function, or statsmodels' spellings `groups`, `time` and
        `maxlags`. Every type also takes:

        - `use_t`: t and F inference. By default true for linear models, or if `df` is given.
        - `df`: the degrees of freedom, or "satterthwaite" for one-way "cluster-robust".
        - `df_correction`: if false, use the residual degrees of freedom.
        - `scaling_factor`: multiplies the covariance.

    Examples
    --------
    >>> robust = pc.robust_results(res, "driscoll-kraay", time="year")
    >>> robust.cov_kwds["lag"], robust.cov_kwds["df"]
    (2, 19.0)
    """
    entry = find_cov_type(cov_type)
    if entry is None:
        if not is_statsmodels_type(cov_type):
            raise unknown_type(cov_type)
        if getattr(unwrap(results).model, "is_panel_model", False):
            ours, kwds = as_our_type(cov_type, kwds)
            return robust_results(results, ours, **kwds)
        return wrap(with_statsmodels_type(unwrap(results), cov_type, kwds))
    own, per_coefficient = entry.translate(kwds), _wants_satterthwaite(entry, kwds)
    if per_coefficient:
        own["type"] = "HC2"
    inner = unwrap(results)
    estimate = entry.estimator(wrap(inner) if results is inner else results, **own)
    if entry.needs and not estimate.structured:
        raise PanelCovError(
            f"cov_type {entry.name!r} does not know how the rows are grouped. {entry.needs}: in "
            "cov_kwds={...} for fit(), or as keywords for get_robustcov_results()."
        )
    robust = fresh_copy(inner)
    robust.__class__ = robust_class(robust.__class__)
    robust.cov_type = entry.name
    if not hasattr(robust, "df_resid"):  # a registered model's; statsmodels' tests read it
        robust.df_resid = estimate.fit.df_resid
    _attach(robust, estimate, kwds, per_coefficient)
    return wrap(robust)


def with_statsmodels_type(results: Results, cov_type: str, kwds: Mapping[str, Any]) -> Results:
    """Have statsmodels put one of its own covariances on a copy of unwrapped results."""
    twin = fresh_copy(results)
    if cov_type == "nonrobust":
        raise PanelCovError("cov_type 'nonrobust' is what fit() gives. Call model.fit() for it.")
    if isinstance(twin, RegressionResults):
        served = (
            hasattr(twin, "_wexog_singular_values") and type(twin).__name__ != "QuantRegResults"
        )
    else:
        served = hasattr(twin.model, "score_obs") and hasattr(twin.model, "hessian")
    if not served or not hasattr(twin, "cov_type"):
        raise UnsupportedModelError(
            f"statsmodels has no cov_type {cov_type!r} for {type(twin.model).__name__}. Use "
            "'heteroskedastic', 'cluster-robust' or another of this package's types."
        )
    if isinstance(twin, RegressionResults):
        twin.get_robustcov_results(cov_type, use_self=True, **kwds)
    else:
        get_robustcov_results(twin, cov_type, use_self=True, **kwds)
    return twin


def _wants_satterthwaite(entry: CovType, kwds: Mapping[str, Any]) -> bool:
    df = kwds.get("df")
    if df is not None and not flag("df_correction", _given(kwds, "df_correction", True)):
        raise KeywordError("df and df_correction=False both set the degrees of freedom. Pass one.")
    if not isinstance(df, str):
        return False
    choose("df", df, ["satterthwaite"])
    if entry.name != "cluster-robust" or str(_given(kwds, "type", "HC2")).upper() != "HC2":
        raise PanelCovError(
            "df='satterthwaite' belongs to the HC2 clustered covariance. Pass "
            "cov_type='cluster-robust' with type='HC2', or df=<number>."
        )
    if not _given(kwds, "use_t", True):
        raise KeywordError("df='satterthwaite' is for t tests. Leave out use_t=False.")
    return True


def _attach(
    robust: Results, estimate: Estimate, kwds: Mapping[str, Any], per_coefficient: bool
) -> None:
    """Set the covariance, the inference and the record of both."""
    df, details = kwds.get("df"), dict(estimate.details)
    robust.use_t = flag("use_t", _given(kwds, "use_t", estimate.fit.parts.linear or df is not None))
    robust.cov_params_default, cautions = estimate.matrix, estimate.cautions
    if kwds.get("scaling_factor") is not None:
        details["scaling_factor"] = positive_number("scaling_factor", kwds["scaling_factor"])
        robust.cov_params_default = estimate.matrix * details["scaling_factor"]
    if per_coefficient:
        robust._satterthwaite = satterthwaite.prepare(estimate)
        each = satterthwaite.degrees(robust._satterthwaite, np.eye(len(estimate.matrix)))
        robust.df_resid_inference = each
        robust.df_satterthwaite = estimate.fit.label_vector(each)
        details.update(
            df="satterthwaite", df_range=[float(np.nanmin(each)), float(np.nanmax(each))]
        )
        cautions = satterthwaite.cautions(each)
    else:
        if df is None:
            corrected = flag("df_correction", _given(kwds, "df_correction", True))
            df = estimate.df if corrected else estimate.fit.df_resid
        robust.df_resid_inference = details["df"] = positive_number("df", df)
    robust.cov_kwds = {
        "estimator": estimate.estimator,
        **details,
        "use_t": robust.use_t,
        "cautions": list(cautions),
    }
    robust.cov_kwds["description"] = describe(robust.cov_kwds)


def _given(kwds: Mapping[str, Any], name: str, default: Any) -> Any:
    return default if kwds.get(name) is None else kwds[name]
