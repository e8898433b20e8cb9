"""Linear hypotheses on fitted results."""

from __future__ import annotations

from typing import Any

import numpy as np
import patsy

from .._errors import PanelCovError, listing
from .._types import Floats, Results


def restrictions(results: Results, hypothesis: Any) -> tuple[Floats, Floats]:
    """Read a hypothesis as statsmodels' tests do, and return R and q of Rβ = q."""
    if hasattr(hypothesis, "constraint_matrix"):
        return np.asarray(hypothesis.constraint_matrix), np.ravel(hypothesis.constraint_values)
    names = [str(name) for name in results.model.data.cov_names]
    try:
        read = patsy.DesignInfo(names).linear_constraint(hypothesis)
    except (patsy.PatsyError, ValueError) as error:
        raise PanelCovError(
            f"The hypothesis {hypothesis!r:.60} cannot be read ({str(error).splitlines()[0]}). "
            f"Write it as in '{names[-1]} = 0', using the parameters {listing(names, 12)}."
        ) from None
    return read.coefs, read.constants.ravel()


def joint_test(
    results: Results, columns: list[int], use_f: bool = True
) -> tuple[float, float, Any]:
    """Test that these parameters are all zero. Return the statistic, its p-value and its df.

    They are NaN where the covariance has too low a rank, as it has with few clusters.
    """
    tested = np.eye(np.size(results.params))[columns]
    block = tested @ np.asarray(results.cov_params()) @ tested.T
    if len(tested) and (np.diag(block) > 0).all():
        scale = np.sqrt(np.diag(block))  # so that the regressors' units do not decide the rank
        if np.linalg.eigvalsh(block / np.outer(scale, scale)).min() > 1e-12:
            try:
                test = results.wald_test(tested / scale[:, None], use_f=use_f, scalar=True)
            except PanelCovError:  # too few Satterthwaite df for that many restrictions
                return np.nan, np.nan, np.nan
            df = (len(tested), float(test.df_denom)) if use_f else len(tested)
            return float(test.statistic), float(test.pvalue), df
    return np.nan, np.nan, np.nan
