"""The summary's cautions about the estimates, as opposed to those about their covariance."""

from __future__ import annotations

import numpy as np

from ..._errors import listing
from ..._types import Results


def estimate_cautions(results: Results) -> list[str]:
    """Return those that apply under the covariance that the results carry."""
    return [f"Caution: {one}" for one in (*results._weak_instruments(), *_short_panel(results))]


def _short_panel(results: Results) -> list[str]:
    """Caution if estimating the effects biases a slope by over half its standard error."""
    bias = getattr(results, "_incidental_bias", None)
    if bias is None:
        return []
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.abs(bias) / results.bse
    biased = [results.model.exog_names[j] for j in np.flatnonzero(ratios > 0.5)]
    if not biased:
        return []
    where = "" if results.model._described is None else ", with the data in memory"
    return [
        "The effects rest on few rows each, "
        f"which biases {listing(biased, 6)} by up to {np.nanmax(ratios):.1f} standard errors. "
        f"Pass bias_correction=True{where}."
    ]
