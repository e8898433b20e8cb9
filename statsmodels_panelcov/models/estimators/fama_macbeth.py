"""The mean of one regression for each period."""

from __future__ import annotations

from typing import Any

from ..._errors import KeywordError
from ..._types import Results
from .mean_group import GroupModel


class FamaMacBeth(GroupModel):
    """The mean of one cross-sectional regression for each period (Fama and MacBeth 1973).

    It is :class:`MeanGroup` with periods for units, and takes the same arguments.

    Examples
    --------
    >>> model = pc.FamaMacBeth.from_formula("invest ~ value", grunfeld, ("firm", "year"))
    >>> model.fit(maxlags=3).cov_type
    'newey-west'
    """

    title = "Fama-MacBeth Regression"
    effect = "time"

    def fit(
        self,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
        *,
        maxlags: int | str | None = None,
        **unknown: Any,
    ) -> Results:
        """Estimate the model.

        Parameters
        ----------
        maxlags : int or str, optional
            Give Newey-West errors of the series of coefficients, with this lag, no prewhitening and
            the factor T/(T − 1).
        cov_type, cov_kwds, use_t
            As for the other panel models. The observations are the periods' coefficients.
        """
        if maxlags is not None:
            if cov_type != "nonrobust" or cov_kwds:
                raise KeywordError("maxlags and cov_type both choose the covariance. Pass one.")
            cov_type, cov_kwds = "newey-west", {"lag": maxlags, "prewhite": False, "adjust": True}
        return super().fit(cov_type, cov_kwds, use_t, **unknown)

    fit.handles_cov_types = True  # type: ignore[attr-defined]
