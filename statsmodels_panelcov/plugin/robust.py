"""From a covariance type and its keywords to new results.

`fit(cov_type=...)` and `get_robustcov_results` both end here.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from statsmodels.base.covtype import get_robustcov_results

from .._errors import (
    KeywordError,
    PanelCovError,
    choose,
    flag,
    fold,
    positive_number,
    warn,
)
from .._types import Results
from ..covariance.cautions import rest_on_few
from ..covariance.distributions import Distribution, StudentT, WithVarianceComponents
from ..covariance.effective import effective_groups
from ..covariance.estimate import Estimate, model_defaults
from ..covariance.fit import Fit
from ..covariance.rows import MemoryRows
from ..extract import glm, likelihood, linear
from ..extract.extractors import find_extractor, refuse_unusual_fit, unwrap
from ..extract.likelihood import detached
from ..inference.joint import as_restrictions, distribution_of
from ..inference.support import weak_support
from .cov_types import (
    COV_TYPES,
    CovType,
    as_our_type,
    find_cov_type,
    is_statsmodels_type,
    unknown_type,
)
from .notes import describe
from .results import robust_class, wrap
from .stale import fresh_copy

#: The extractors of the models whose own covariances statsmodels gets right.
_LEAST_SQUARES = (linear.weighted, linear.generalised, linear.autoregressive)
_ONE_LIKELIHOOD = (glm.generalised_linear, glm.discrete, likelihood.maximum_likelihood)
#: The keywords that turn the small-sample factors off, for the types that take them.
_NO_FACTOR = {"type": "HC0", "cadjust": False, "adjust": False, "convention": "plm"}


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

        - `use_t`: t and F inference. By default true for linear models, for "two-way-hac" and
          "cosine", or if `df` is given.
        - `df`: the degrees of freedom, or "satterthwaite" for one-way "cluster-robust" and
          "jackknife".
        - `df_correction`: if false, use the residual degrees of freedom.
        - `scaling_factor`: multiplies the covariance.

    Examples
    --------
    >>> robust = pc.robust_results(res, "driscoll-kraay", time="year")
    >>> robust.cov_kwds["lag"], robust.cov_kwds["df"]
    (2, 19.0)
    """
    entry = find_cov_type(cov_type)
    inner = unwrap(results)
    if entry is None:
        return _with_statsmodels_type(results, cov_type, kwds)
    own = {**model_defaults(entry.estimator, inner), **entry.translate(kwds)}
    estimator = _estimator(entry, kwds)
    estimate = estimator(wrap(inner) if results is inner else results, **own)
    if entry.needs and not estimate.structured:
        raise PanelCovError(
            f"cov_type {entry.name!r} does not know how the rows are grouped. {entry.needs}: "
            "in cov_kwds={...} for fit(), or as keywords for get_robustcov_results()."
        )
    robust = fresh_copy(inner)
    robust.__class__ = robust_class(robust.__class__)
    robust.cov_type = entry.name
    if not hasattr(robust, "df_resid"):  # a registered model's; statsmodels' tests read it
        robust.df_resid = estimate.fit.df_resid
    _attach(robust, estimate, kwds)
    has_stages = estimate.fit.parts.instrumented is not None and hasattr(robust, "first_stage")
    if has_stages or getattr(robust, "repeats_covariance", False):
        _remember(robust, kwds)
    return wrap(robust, like=results)


def repeated(results: Results, other: Results, *, plain: bool = False) -> Results:
    """Give another fit of the same rows the covariance of `results`.

    If `plain`, the small-sample factors are left out.
    """
    kwds = getattr(results, "_keywords", None)
    if kwds is None or results.cov_type == "custom":
        raise PanelCovError(
            f"The covariance {results.cov_type!r} of these "
            "results cannot be made again for another regression. "
            "Fit the model anew, with a cov_type whose keywords hold no function."
        )
    if plain:
        if results.cov_type in ("bootstrap", "jackknife"):  # they vary around the estimates
            groups = [one["numbers"] for one in getattr(results, "_clusters", None) or ()]
            if not groups:
                return robust_results(other, "heteroskedastic", type="HC0")
            return robust_results(other, "cluster-robust", groups=groups, cadjust=False, type="HC0")
        takes = COV_TYPES[results.cov_type].keywords
        kwds = {name: value for name, value in kwds.items() if name not in ("df", "scaling_factor")}
        kwds.update({name: value for name, value in _NO_FACTOR.items() if name in takes})
    return robust_results(other, results.cov_type, **kwds)


def _remember(robust: Results, kwds: Mapping[str, Any]) -> None:
    """Keep the keywords for `repeated`, if they are plain data."""
    if not any(callable(value) for value in kwds.values()):
        robust._keywords = {
            name: v if name == "data" else copy.deepcopy(v) for name, v in kwds.items()
        }
        robust._data_attr = [*robust._data_attr, "_keywords"]


def _with_statsmodels_type(results: Results, cov_type: str, kwds: Mapping[str, Any]) -> Results:
    """Have statsmodels put one of its own covariances on a copy, where it gets them right."""
    inner = unwrap(results)
    if not is_statsmodels_type(cov_type):
        raise unknown_type(cov_type)
    if cov_type == "nonrobust":
        raise PanelCovError("cov_type 'nonrobust' is what fit() gives. Call model.fit() for it.")
    extractor_of = find_extractor(inner.model)
    twin = fresh_copy(inner)
    refuse_unusual_fit(inner)
    if extractor_of in _LEAST_SQUARES and hasattr(twin, "_wexog_singular_values"):
        twin.get_robustcov_results(cov_type, use_self=True, **kwds)
    elif extractor_of in _ONE_LIKELIHOOD and hasattr(twin, "cov_type"):
        if fold(cov_type) in ("hc2", "hc3"):
            warn(
                f"Outside least squares, statsmodels' {cov_type} is HC0. "
                f"For the real one, pass cov_type='heteroskedastic' with type={cov_type!r}."
            )
        Fit(inner).verify()
        twin.model = detached(inner.model)
        get_robustcov_results(twin, cov_type, use_self=True, **kwds)
        twin.model = inner.model
    else:
        ours, kwds = as_our_type(inner.model, cov_type, kwds)
        return robust_results(results, ours, **kwds)
    return wrap(twin, like=results)


def _estimator(entry: CovType, kwds: Mapping[str, Any]) -> Callable[..., Estimate]:
    """Return the type's estimator, or the one that df="satterthwaite" selects."""
    df = kwds.get("df")
    usual = _given(kwds, "use_t", True) and _given(kwds, "df_correction", True) and df is None
    if entry.own_critical_values and not usual:
        raise KeywordError(
            f"cov_type {entry.name!r} is valid only with its own critical values. "
            "Leave out use_t, df and df_correction."
        )
    if df is not None and not flag("df_correction", _given(kwds, "df_correction", True)):
        raise KeywordError("df and df_correction=False both set the degrees of freedom. Pass one.")
    if not isinstance(df, str):
        return entry.estimator
    choose("df", df, ["satterthwaite"])
    if entry.satterthwaite is None:
        raise PanelCovError(
            "df='satterthwaite' belongs to the HC2 clustered covariance and to the jackknife. "
            "Pass cov_type='cluster-robust' or 'jackknife', or df=<number>."
        )
    if not _given(kwds, "use_t", True):
        raise KeywordError("df='satterthwaite' is for t tests. Leave out use_t=False.")
    return entry.satterthwaite


def _attach_distribution(robust: Results, estimate: Estimate, reference: Distribution) -> None:
    """Make the results test against the estimator's own distribution."""
    size = np.size(robust.params)
    components = size - len(estimate.matrix)
    if components and reference.by_contrast:
        reference = WithVarianceComponents(reference, size, components, estimate.df)
    robust._distribution = reference
    robust._usual_df = float(estimate.df)
    df = reference.df()
    robust.df_resid_inference = df if np.ndim(df) else float(df)
    for name, values in reference.attributes().items():
        setattr(robust, name, estimate.fit.labels.vector(values))


def _attach(robust: Results, estimate: Estimate, kwds: Mapping[str, Any]) -> None:
    """Set the covariance, the inference and the record of both."""
    fit = estimate.fit
    details = dict(estimate.details)
    scale = 1.0
    if kwds.get("scaling_factor") is not None:
        scale = positive_number("scaling_factor", kwds["scaling_factor"])
        details["scaling_factor"] = scale
    robust.cov_params_default = fit.padded(estimate.matrix * scale)
    if estimate.clusters and isinstance(fit.rows, MemoryRows):
        robust._clusters = [labels.plain() for labels in estimate.clusters]
        robust._data_attr = [*getattr(robust, "_data_attr", ()), "_clusters"]
    _attach_inference(robust, estimate, kwds)
    reference = robust._distribution or StudentT(robust.df_resid_inference)
    cautions = list(estimate.cautions)
    if estimate.over is not None:
        robust._yardstick = fit.variance_scale * scale
        cautions += _attach_effective_groups(robust, estimate)
    robust.cov_kwds = {
        "estimator": estimate.estimator,
        **details,
        **reference.details(),
        "use_t": robust.use_t,
        "cautions": cautions + reference.cautions(),
    }
    if fit.notes:
        robust.cov_kwds["notes"] = list(fit.notes)
    robust.cov_kwds["description"] = describe(robust.cov_kwds)


def _attach_inference(robust: Results, estimate: Estimate, kwds: Mapping[str, Any]) -> None:
    """Choose between the normal, t with one df, and the estimator's own distribution."""
    df = kwds.get("df")
    t_by_default = estimate.fit.parts.linear or df is not None or estimate.reference is not None
    robust.use_t = flag("use_t", _given(kwds, "use_t", t_by_default))
    corrected = flag("df_correction", _given(kwds, "df_correction", True))
    if estimate.reference and robust.use_t and corrected and not isinstance(df, Real):
        _attach_distribution(robust, estimate, estimate.reference())
        return
    if df is None:
        df = estimate.df if corrected else estimate.fit.df_resid
    robust.df_resid_inference = positive_number("df", df)


def _attach_effective_groups(robust: Results, estimate: Estimate) -> list[str]:
    """Keep what joint tests need to know of the groups, and return the cautions about them."""
    over = estimate.over or estimate.clusters
    dimensions = effective_groups(estimate.fit, over, estimate.window)
    cautions = rest_on_few(estimate.fit, dimensions)
    parts = estimate.fit.parts
    if parts.rows.merged is not None and not parts.has_hat:  # a mean of the groups' coefficients
        dimensions = [groups.all_alike() for groups in dimensions]
    if over or estimate.window > 1:
        robust._effective_groups = [groups._asdict() for groups in dimensions]
    return cautions or _overall_test_cautions(robust)


def _overall_test_cautions(robust: Results) -> list[str]:
    """Caution against the test of all slopes, for the results whose summary shows one."""
    slopes = robust._slopes() if hasattr(robust, "_slopes") else ()
    if not len(slopes):
        return []
    matrix = as_restrictions(robust, slopes)
    support = weak_support(robust, matrix, len(matrix), distribution_of(robust))
    if support is None:
        return []
    return [f"The test of all slopes cannot be trusted: {support.describe()}."]


def _given(kwds: Mapping[str, Any], name: str, default: Any) -> Any:
    """Return a keyword's value. None counts as not given."""
    return default if kwds.get(name) is None else kwds[name]
