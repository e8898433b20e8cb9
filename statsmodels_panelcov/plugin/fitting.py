"""`fit(cov_type=...)`: fit without a covariance, then add ours."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from .._errors import KeywordError, UnsupportedModelError, listing, unseen_by_warnings, warn
from .._types import Results
from ..extract.extractors import find_extractor, is_served
from .cov_types import CovType, find_cov_type, is_statsmodels_type, unknown_type
from .robust import robust_results

FIT_METHODS = ("fit", "fit_regularized", "fit_constrained")

#: Keywords of our types that statsmodels' optimisers also take through **kwargs.
_OPTIMISER_KEYWORDS = {"tol", "method", "seed", "verbose", "use_t"}


def intercept(fit: Callable[..., Results]) -> Callable[..., Results]:
    """Wrap a fit method, so that it honours our types or raises. Other calls pass through."""
    code = inspect.unwrap(fit).__code__
    positional = code.co_varnames[1 : code.co_argcount]
    named = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]

    @functools.wraps(fit)
    def method(self: Any, *args: Any, **kwargs: Any) -> Results:
        given = {**dict(zip(positional, args, strict=False)), **kwargs}
        entry = find_cov_type(given.get("cov_type"))
        if entry is not None and _model_claims_name(self, fit, entry, given):
            return fit(self, *args, **kwargs)
        if entry is None:
            if given.get("cov_type") not in (None, "nonrobust"):
                _check_foreign_type(self, fit, given["cov_type"], given.get("cov_kwds"))
            return fit(self, *args, **kwargs)
        if fit.__name__ in FIT_METHODS[1:]:
            raise UnsupportedModelError(
                f"{fit.__name__} cannot honour cov_type {entry.name!r}: "
                "the sandwich formula does not describe penalised or constrained estimates. "
                "Use fit() on the reduced model."
            )
        find_extractor(self)
        kwds = covariance_keywords(entry, given.get("cov_kwds"), given.get("use_t"))
        _refuse_strays(entry, [name for name in kwargs if name not in named])
        rest = {k: v for k, v in given.items() if k not in ("cov_type", "cov_kwds", "use_t")}
        extra = args[len(positional) :]

        if extra:  # the method takes *args, so cov_type came by keyword
            results = fit(self, *args, **{k: v for k, v in rest.items() if k in kwargs})
        else:
            results = fit(self, **rest)
        return robust_results(results, entry.name, **kwds)

    method.handles_cov_types = True  # type: ignore[attr-defined]
    return unseen_by_warnings(method)


def _model_claims_name(
    model: Any, fit: Callable[..., Any], entry: CovType, given: dict[str, Any]
) -> bool:
    """Say whether a model means something else by one of our names."""
    if _is_statsmodels(fit):  # state-space and Markov models have "custom"
        kwds = given.get("cov_kwds")
        theirs = isinstance(kwds, Mapping) and "custom_cov_params" in kwds
        return entry.name == "custom" and theirs and not is_served(model)
    code = inspect.unwrap(fit).__code__
    if "cov_type" not in code.co_varnames:
        return False
    # A user's own fit method claims a name by comparing cov_type with it.
    constants = [one if isinstance(one, tuple | frozenset) else [one] for one in code.co_consts]
    return any(given["cov_type"] in words for words in constants) or not is_served(model)


def _is_statsmodels(fit: Callable[..., Any]) -> bool:
    return str(fit.__module__).startswith("statsmodels.")


def covariance_keywords(entry: CovType | None, cov_kwds: Any, use_t: bool | None) -> dict[str, Any]:
    """Merge and check the covariance's keywords, before the fit is paid for."""
    if cov_kwds is not None and not isinstance(cov_kwds, Mapping):
        raise KeywordError(
            f"cov_kwds={cov_kwds!r:.40} is not a dict. Pass one, as {{'groups': 'firm'}}."
        )
    kwds = dict(cov_kwds or {})
    if use_t is not None:
        if kwds.get("use_t") not in (None, use_t):
            raise KeywordError("use_t is given to fit() and, differently, in cov_kwds. Pass one.")
        kwds["use_t"] = use_t
    if entry is not None:
        entry.translate(kwds)
    return kwds


def _refuse_strays(entry: CovType, unnamed: list[str]) -> None:
    """Most fits swallow unknown keywords, so a misplaced `groups=` would go unnoticed."""
    strays = [
        name for name in unnamed if name in entry.keywords and name not in _OPTIMISER_KEYWORDS
    ]
    if strays:
        raise KeywordError(
            f"fit() would ignore {listing(strays)}. Keywords of the covariance go in cov_kwds, "
            f"as in fit(cov_type={entry.name!r}, cov_kwds={{{strays[0]!r}: ...}})."
        )


def _check_foreign_type(model: Any, fit: Callable[..., Any], cov_type: object, kwds: Any) -> None:
    """Catch misspelt types on the models we serve, and the fit that ignores statsmodels' own."""
    if not _is_statsmodels(fit) or not is_served(model):
        return
    if hasattr(model, "cov_struct") or type(model).__name__ == "MixedLM":  # they have other types
        return
    if not is_statsmodels_type(cov_type):
        raise unknown_type(cov_type)
    if cov_type == "cluster" and isinstance(kwds, Mapping) and isinstance(kwds.get("groups"), str):
        raise KeywordError(
            "statsmodels' cov_type 'cluster' takes values, not a column name. "
            "Pass cov_type='cluster-robust', which takes either."
        )
    if fit.__qualname__ == "QuantReg.fit":
        warn(
            f"QuantReg.fit ignores statsmodels' cov_type={cov_type!r}. "
            "Use 'heteroskedastic' with type='HC0', 'cluster-robust', "
            "or another of this package's types."
        )
