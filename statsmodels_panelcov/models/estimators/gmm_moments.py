"""The equations and instruments of difference and system GMM."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..._errors import PanelCovError
from ..._types import Floats, Ints
from ..specification.inputs import PanelData, adjacent_rows
from .least_squares import mean_squares


@dataclass(frozen=True)
class Equations:
    """The differenced rows, then for system GMM the rows in levels.

    Attributes
    ----------
    table
        The outcome, the regressors and the time effects, of which `names` are the last.
    rows
        The row of the data that each equation belongs to.
    differenced
        How many equations are in differences.
    errors
        Takes the data's errors to the equations' errors.
    """

    table: Floats
    instruments: Any
    rows: Ints
    differenced: int
    errors: Any
    names: list[str]


def build(
    data: PanelData,
    lags: list[dict[str, Any]],
    standard: Floats,
    *,
    system: bool,
    time_effects: bool,
    collapse: bool,
) -> Equations:
    """Stack the equations.

    Each of `lags` has a variable's "history" (a row for each of the data's rows and a column for
    each lag from zero) and the "first" and "last" lag that instrument the differences. `standard`
    are the ordinary instruments, in levels.
    """
    later, earlier = adjacent_rows(data)
    # Periods too early for any lag to exist as an instrument have no equation.
    used = data.places[later] >= min(variable["first"] for variable in lags)
    if not used.any():
        raise PanelCovError("The panel is too short for the lags in gmm. Start at an earlier lag.")
    later, earlier = later[used], earlier[used]
    start = data.places[later].min() - 1
    levels = np.flatnonzero(data.places >= start) if system else later[:0]
    rows, count = np.concatenate([later, levels]), len(later)
    unit = sparse.eye_array(data.nobs, format="csr")
    errors = sparse.vstack([unit[later] - unit[earlier], unit[levels]], format="csr")

    dummies, names = np.empty((data.nobs, 0)), []
    if time_effects:
        period = data.panel.period
        codes = np.unique(period.codes[rows])[int(system) :]
        dummies = (period.codes[:, None] == codes).astype(float)
        names = [f"{period.name}[{value}]" for value in period.values[codes]]
        if system:
            dummies, names = np.column_stack([np.ones(data.nobs), dummies]), ["Intercept", *names]
    table = errors @ np.column_stack([data.table, dummies])

    changes = errors[:count] @ standard
    own = [changes[:, mean_squares(changes) > 1e-18 * mean_squares(standard)]]
    shifted = [standard[levels], dummies[levels]]
    if not system:
        own.append(table[:, data.table.shape[1] :])
    for variable in lags:
        history, first = variable["history"], variable["first"]
        own.append(
            _spread(history[later, first : variable["last"] + 1], data.places[later], collapse)
        )
        # The latest change that is as old as the first valid lag allows, and at least one period.
        lag = max(first - 1, 1)
        change = history[levels, lag : lag + 2][:, :1] - history[levels, lag + 1 : lag + 2]
        shifted.append(_spread(change, data.places[levels], collapse))
    blocks = [
        sparse.hstack([sparse.csr_array(part) for part in parts])
        for parts in (own, shifted)[: 1 + system]
    ]
    instruments = sparse.csc_array(sparse.block_diag(blocks))
    instruments.eliminate_zeros()
    instruments = instruments[:, np.flatnonzero(np.diff(instruments.indptr))]
    return Equations(table, sparse.csr_array(instruments), rows, count, errors, names)


def _spread(values: Floats, places: Ints, collapse: bool) -> Any:
    """Give each period its own copy of each column, unless collapsed. What is missing is zero."""
    rows, columns = np.nonzero(~np.isnan(values))
    keys = columns if collapse else places[rows] * values.shape[1] + columns
    distinct, keys = np.unique(keys, return_inverse=True)
    return sparse.csr_array(
        (values[rows, columns], (rows, keys)), shape=(len(values), len(distinct))
    )
