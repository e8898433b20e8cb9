"""Least squares on changes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import PanelCovError, choose
from ..._types import Floats
from ..results.solution import Solution
from ..specification.effects import EFFECTS
from ..specification.inputs import PanelData, adjacent_rows
from .base import PanelModel
from .least_squares import regress


class FirstDifference(PanelModel):
    """Least squares on the changes between adjacent periods, Δy_it = c + Δx_it'b + Δu_it.

    Nothing is differenced across a period that a unit lacks. The constant stays, as a common trend;
    "- 1" in the formula removes it. A change has the weight of its later row.

    Parameters
    ----------
    effect : {"individual"}
        The only one: for time effects, add ``C(year)`` to the formula.
    endog, exog, **kwargs
        As in :class:`PooledOLS`.

    Examples
    --------
    >>> pc.FirstDifference.from_formula("invest ~ value", grunfeld, ("firm", "year")).fit().nobs
    209.0
    """

    title = "First Difference Regression"

    def __init__(
        self, endog: Any, exog: Any = None, *, effect: str = "individual", **kwargs: Any
    ) -> None:
        if choose("effect", effect, EFFECTS) != "individual":
            raise PanelCovError(
                f"First differences remove individual effects, so effect={effect!r} is not "
                "defined. For time effects, add C(<time>) to the formula."
            )
        super().__init__(endog, exog, **kwargs)

    def _solve(self, inputs: PanelData) -> Solution:
        return first_difference_fit(inputs)


def first_difference_fit(data: PanelData) -> Solution:
    """Least squares on the changes between adjacent periods. A constant stays, as a trend."""
    later, earlier = adjacent_rows(data)
    trend = data.constant() is not None

    def difference(values: Floats) -> Floats:
        changes = (values.T[:, later] - values.T[:, earlier]).T
        for j in np.flatnonzero(~changes.any(axis=0)) if trend else ():
            if j + (values is not data.table) and (values[:, j] == values[0, j]).all():
                changes[:, j] = values[0, j]
        return changes

    weights = None if data.weights is None else data.weights[later]
    solution = regress(data, difference, weights, lost="constant over time within every unit")
    return replace(solution, rows=later, space="differences", mixes_rows=True)
