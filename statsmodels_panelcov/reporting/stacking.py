"""One covariance for the coefficients of several fits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from .._errors import PanelCovError, UnsupportedModelError, fold
from .._types import Results
from ..covariance.distributions import FewestDf
from ..inference.joint import distribution_of, usual_df
from ..plugin.cov_types import (
    CovType,
    as_our_type,
    find_cov_type,
    is_statsmodels_type,
    unknown_type,
)
from ..plugin.notes import describe
from ..plugin.results import wrap
from .joint_model import fit_jointly
from .matching import check_positional
from .members import PLACES, Member, blamed_on, keywords_for

#: The types that resample, or that read more than the scores.
_NOT_SCORE_SUMS = ("bootstrap", "jackknife", "multiway-jackknife", "panel-corrected", "custom")
_INSTEAD = "Use cov_type='cluster-robust', 'heteroskedastic' or 'driscoll-kraay'"
_SCORES_ALONE = (
    "These scores are not a residual times the regressors. "
    "So no df or critical value of the stack allows for the regressors' leverage, "
    "and intervals may be shorter than those of a fit alone."
)


def stack(fits: Mapping[Any, Results], cov_type: str, **kwds: Any) -> Results:
    """Return results for several fits at once, to test hypotheses across them (Stata's ``suest``).

    The fits' scores are put side by side, and the covariance type is applied to them as to one
    model with a block-diagonal bread. The fits may differ in model, outcome and rows, and their
    own covariances play no part. Clusters, units, periods and places are matched by their labels.
    Where the covariance uses none of those, rows are matched by theirs.

    Each fit keeps the small-sample factor and the df that it would have alone. A test across fits
    has the fewest df of those in it, unless the covariance gives each contrast its own.

    Parameters
    ----------
    fits : dict
        Fitted results by name. The coefficient "x" of the fit "a" is called "a: x".
    cov_type : str
        Any type that is made of sums of scores: all but the bootstrap, the jackknives,
        "panel-corrected" and "custom".
    **kwds
        As in :func:`robust_results`. Where a column has another name in each fit, or `data`
        another frame, pass a dict by fit: ``groups={"a": "firm", "b": "firm_id"}``.

    Returns
    -------
    results
        With ``params``, ``bse``, ``conf_int()``, ``t_test``, ``f_test``, ``summary()`` and
        ``save``. They hold no data.

    Examples
    --------
    >>> early = smf.ols("invest ~ value + capital", grunfeld[grunfeld.year < 1945]).fit()
    >>> late = smf.ols("invest ~ value + capital", grunfeld[grunfeld.year >= 1945]).fit()
    >>> both = pc.stack({"early": early, "late": late}, "cluster-robust", groups="firm")
    >>> round(float(both.t_test("early: value = late: value").pvalue), 3)
    0.005
    """
    named = _named(fits)
    entry, kwds = _cov_type(cov_type, kwds)
    members = [
        Member(name, results, entry, keywords_for(name, list(named), kwds))
        for name, results in named.items()
    ]
    for keyword in ("groups", "cluster", "time", "order_by", "index", *PLACES):
        check_positional({one.name: one.fit for one in members}, keyword, kwds.get(keyword))
    for member in members:
        with blamed_on(member.name):
            member.scale = np.sqrt(_small_sample_factor(member, members, entry, kwds))
    joint = fit_jointly(members, members, entry, kwds)
    joint.describe_fits(
        {member.name: member.alone for member in members},
        [member.size for member in members],
        [member.fit.nobs for member in members],
    )
    _take_over_inference(joint, members)
    return wrap(joint)


def _named(fits: Any) -> dict[str, Results]:
    if not isinstance(fits, Mapping) or not fits:
        raise PanelCovError(
            "stack takes a dict of fitted results. "
            "Call it as stack({'a': fit, 'b': other}, 'cluster-robust', groups=<cluster>)."
        )
    named = {str(name): results for name, results in fits.items()}
    if len(named) < len(fits):
        raise PanelCovError("Two of the fits have names that read the same. Rename one.")
    return named


def _cov_type(name: str, kwds: dict[str, Any]) -> tuple[CovType, dict[str, Any]]:
    """Look the type up, and check its keywords. statsmodels' simplest types are translated."""
    if fold(str(name)) in ("hc0", "hc1", "hc2", "hc3", "cluster"):
        name, kwds = as_our_type(None, name, kwds)
    entry = find_cov_type(name)
    if entry is None and not is_statsmodels_type(name):
        raise unknown_type(name)
    if entry is None:
        raise UnsupportedModelError(f"stack does not take statsmodels' {name!r}. {_INSTEAD}.")
    if entry.name in _NOT_SCORE_SUMS:
        raise UnsupportedModelError(
            f"cov_type {entry.name!r} is not made of sums of scores, which a stack needs. "
            f"{_INSTEAD}."
        )
    entry.translate(kwds)
    return entry, kwds


def _small_sample_factor(
    member: Member, members: Sequence[Member], entry: CovType, kwds: dict[str, Any]
) -> float:
    """Return the ratio of a fit's own covariance to that of a stack of it alone, without factors.

    If they differ by more than a factor, the stack would get this covariance wrong.
    """
    plain = np.asarray(fit_jointly([member], members, entry, kwds).cov_params())
    variances = np.abs(np.diag(plain)) + 1e-8 * np.diag(member.fit.variance_scale)
    sizes = np.sqrt(np.where(variances > 0, variances, 1))
    own, plain = (matrix / sizes / sizes[:, None] for matrix in (member.cov, plain))
    factor = np.sum(own * plain) / np.sum(plain * plain) if plain.any() else 1.0
    if not np.allclose(own, factor * plain, rtol=0, atol=1e-5 * factor):
        raise UnsupportedModelError(
            f"With these keywords, its {entry.name!r} covariance needs more than sums of scores. "
            f"{_INSTEAD}, with type='HC0' or 'HC1' where it takes one."
        )
    return factor


def _take_over_inference(joint: Results, members: Sequence[Member]) -> None:
    """Give the joint results each fit's own df, cautions and scale of rounding error."""
    record = joint.cov_kwds
    own_records = [member.alone.cov_kwds for member in members]
    for key in ("type", "correction", "scaling_factor"):
        values = list(dict.fromkeys(own[key] for own in own_records if key in own))
        if values:
            record[key] = values[0] if len(values) == 1 else " or ".join(values) + ", by fit"
    if joint._distribution is None:
        _use_own_df(joint, members)
    factor = record.get("scaling_factor", 1)
    joint._yardstick = factor * linalg.block_diag(*(one.fit.variance_scale for one in members))
    joint._clusters = None
    notes = [note for own in (record, *own_records) for note in own.get("notes", ())]
    if notes:
        record["notes"] = list(dict.fromkeys(notes))
    record["cautions"] = _cautions(members)
    record["description"] = describe(record)


def _use_own_df(joint: Results, members: Sequence[Member]) -> None:
    dfs = [float(np.min(distribution_of(member.alone).df())) for member in members]
    joint.use_t = joint.cov_kwds["use_t"] = any(member.alone.use_t for member in members)
    joint.df_resid = sum(member.fit.df_resid for member in members)
    fewest = min(usual_df(member.alone) for member in members)
    if len(set(dfs)) == 1:
        joint.df_resid_inference = joint.cov_kwds["df"] = min(fewest, *dfs)
        return
    joint._distribution = FewestDf(np.repeat(dfs, [member.size for member in members]))
    joint._usual_df = fewest
    joint.df_resid_inference = joint._distribution.df()
    joint.cov_kwds.update(joint._distribution.details())


def _cautions(members: Sequence[Member]) -> list[str]:
    """Collect the fits' cautions, each once, with the fits that it is about."""
    about: dict[str, list[str]] = {}
    for member in members:
        for caution in member.alone.cov_kwds["cautions"]:
            about.setdefault(caution, []).append(member.name)
    if any(distribution_of(one.alone).by_contrast for one in members if one.has_regressors):
        about[_SCORES_ALONE] = [one.name for one in members if not one.has_regressors]
    return [f"({', '.join(names)}) {caution}" for caution, names in about.items() if names]
