"""The facts about a fit and its panel that results keep as plain data."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._saving import FORMAT
from ..._types import Floats, Ints
from ...structure.labels import Labels
from ..specification.inputs import PanelData
from .solution import Solution


def describe_panel(inputs: PanelData) -> dict[str, Any]:
    """Return the attributes about the data that results keep even after remove_data()."""
    panel = inputs.index
    if panel is None:
        return describe_shape(inputs.names, inputs.nobs, None, None, None)
    return describe_shape(
        inputs.names, inputs.nobs, panel.unit, panel.period, np.bincount(panel.unit.codes)
    )


def describe_shape(
    names: list[Any], nobs: int, unit: Labels | None, period: Labels | None, counts: Ints | None
) -> dict[str, Any]:
    """Describe a panel whose units have these `counts` of rows, or rows that have no index."""
    spread = {} if counts is None else {"fewest": int(counts.min()), "most": int(counts.max())}
    return {
        "n_units": unit and unit.size,
        "n_periods": period and period.size,
        "_shape": {"rows": nobs, **spread},
        "_index_names": (unit and unit.name, period and period.name),
        "_names": names,
        "_format": FORMAT,
    }


def rsquared_of(solution: Solution, centred: bool) -> float:
    pair = [solution.outcome, solution.outcome - solution.residuals]
    if centred:
        pair = [values - np.average(values, weights=solution.weights) for values in pair]
    return squared_correlation(pair[0], pair[1], solution.weights)


def squared_correlation(outcome: Floats, fitted: Floats, weights: Floats | None) -> float:
    """Return the squared cosine between the outcome and its fit."""
    pair = [outcome, fitted]
    weighted = pair if weights is None else [weights * values for values in pair]
    total, explained = weighted[0] @ pair[0], weighted[1] @ pair[1]
    return (
        float((weighted[0] @ pair[1]) ** 2 / (total * explained))
        if explained > 1e-24 * total
        else 0.0
    )


def describe_columns(
    names: list[Any], terms: list[str], kept: list[int], constant: int | None
) -> dict[str, Any]:
    """Return which regressors were dropped, and the term of each of the others."""
    dropped = [name for j, name in enumerate(names[1:]) if j not in (*kept, constant)]
    return {"dropped": dropped, "_term_names": [terms[1 + j] for j in kept]}
