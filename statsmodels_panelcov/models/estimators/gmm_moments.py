"""The equations and instruments of difference and system GMM."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._errors import PanelCovError
from ..._types import Bools, Floats, Ints
from ..specification.inputs import PanelData, adjacent_rows
from .least_squares import mean_squares

#: The name of the instruments for the equations in levels that are lagged differences.
LEVELS = "gmm for levels"


@dataclass(frozen=True)
class Equations:
    """The transformed rows, then for system GMM the rows in levels.

    Attributes
    ----------
    table
        The outcome, the regressors, the constant and the time effects. `names` are of the last two.
    rows
        The row of the data that each equation belongs to.
    transformed
        How many equations are in differences or orthogonal deviations.
    errors
        Takes the data's errors to the equations' errors.
    changes, later
        The table in first differences, whatever the transformation, and the rows that they end in.
    groups
        The instruments' columns in each group that can be tested.
    """

    table: Floats
    instruments: Any
    rows: Ints
    transformed: int
    errors: Any
    names: list[str]
    changes: Floats
    later: Ints
    groups: dict[str, Bools]


class Options(NamedTuple):
    """Which equations and instruments there are."""

    system: bool
    orthogonal: bool
    time_effects: bool
    constant: bool
    collapse: bool


def build(
    data: PanelData, lags: dict[str, dict[str, Any]], standard: Floats, options: Options
) -> Equations:
    """Stack the equations.

    Each of `lags` has a variable's "history" (a row for each of the data's rows and a column for
    each lag from zero), its "lead", and the "first" and "last" lag that instrument the differences.
    `standard` are the ordinary instruments, in levels.
    """
    later, earlier = adjacent_rows(data)
    # Periods too early for any lag to exist as an instrument have no equation.
    first = min(variable["first"] for variable in lags.values())
    used = data.places[later] >= first
    if not used.any():
        raise PanelCovError("The panel is too short for the lags in gmm. Start at an earlier lag.")
    unit = sparse.eye_array(data.nobs, format="csr")
    later, difference = later[used], unit[later[used]] - unit[earlier[used]]
    own, transform, places = later, difference, data.places[later]
    if options.orthogonal:  # dated one period late, so that lags mean what they do for differences
        own, transform = _forward_deviations(data, first - 1)
        places = data.places[own] + 1
    levels = np.flatnonzero(data.places >= places.min() - 1) if options.system else later[:0]
    errors = sparse.vstack([transform, unit[levels]], format="csr")
    dated = np.unique(transform.indices) if options.orthogonal else later
    dummies, names = _deterministic(data, np.concatenate([dated, levels]), options)
    columns = np.column_stack([data.table, dummies])
    table, moved = errors @ columns, transform @ standard
    upper = {"iv": moved[:, mean_squares(moved) > 1e-18 * mean_squares(standard)]}
    lower = {"iv": standard[levels], "": dummies[levels]}
    if not options.system:
        upper[""] = table[:, data.table.shape[1] :]
    for name, variable in lags.items():
        history, start = variable["history"], variable["first"]
        past = np.column_stack([variable["lead"], history]) if options.orthogonal else history
        upper[f"gmm({name})"] = _spread(
            past[own, start : variable["last"] + 1], places, options.collapse
        )
        # The latest change that is as old as the first valid lag allows, and at least one period.
        lag = max(start - 1, 1)
        change = history[levels, lag : lag + 2][:, :1] - history[levels, lag + 1 : lag + 2]
        lower[f"gmm({name})"] = _spread(change, data.places[levels], options.collapse)
    instruments, groups = _stacked([upper, lower][: 1 + options.system])
    rows = np.concatenate([own, levels])
    return Equations(
        table, instruments, rows, len(own), errors, names, difference @ columns, later, groups
    )


def _deterministic(data: PanelData, rows: Ints, options: Options) -> tuple[Floats, list[str]]:
    """Return the constant and the dummies for the periods of these rows, with their names."""
    period = data.panel.period
    codes: Ints = np.empty(0, np.intp)
    if options.time_effects:
        codes = np.unique(period.codes[rows])[int(options.system or options.orthogonal) :]
    dummies = (period.codes[:, None] == codes).astype(float)
    names = [f"{period.name}[{value}]" for value in period.values[codes]]
    if options.system and options.constant:
        return np.column_stack([np.ones(data.nobs), dummies]), ["Intercept", *names]
    return dummies, names


def _forward_deviations(data: PanelData, earliest: int) -> tuple[Ints, Any]:
    """Return the rows that have later ones in their unit, and the matrix that takes from each the
    mean of those m, times √(m/(m + 1)) (Arellano and Bover 1995).
    """
    units = data.panel.unit.codes
    order = np.lexsort((data.places, units))
    ahead = np.cumsum(np.bincount(units))[units[order]] - np.arange(data.nobs) - 1
    at = np.flatnonzero((ahead > 0) & (data.places[order] >= earliest))
    m = ahead[at]
    equation = np.repeat(np.arange(len(at)), m + 1)
    step = np.arange(len(equation)) - (np.cumsum(m + 1) - m - 1)[equation]
    values = np.sqrt(m / (m + 1))[equation] * np.where(step == 0, 1, -1 / m[equation])
    cells = equation, order[at[equation] + step]
    return order[at], sparse.csr_array((values, cells), shape=(len(at), data.nobs))


def _stacked(equations: list[dict[str, Any]]) -> tuple[Any, dict[str, Bools]]:
    """Set the blocks of instruments on a diagonal, and mark the columns of each group."""
    blocks = [sparse.hstack([sparse.csr_array(part) for part in one.values()]) for one in equations]
    instruments = sparse.csc_array(sparse.block_diag(blocks))
    instruments.eliminate_zeros()
    used = np.flatnonzero(np.diff(instruments.indptr))
    names = np.array(
        [name for one in equations for name, part in one.items() for _ in range(part.shape[1])]
    )[used]
    groups = {LEVELS: (used >= blocks[0].shape[1]) & np.char.startswith(names, "gmm")}
    groups.update({str(name): names == name for name in dict.fromkeys(names) if name})
    return sparse.csr_array(instruments[:, used]), {
        name: own for name, own in groups.items() if own.any()
    }


def _spread(values: Floats, places: Ints, collapse: bool) -> Any:
    """Give each period its own copy of each column, unless collapsed. What is missing is zero."""
    rows, columns = np.nonzero(~np.isnan(values))
    keys = columns if collapse else places[rows] * values.shape[1] + columns
    distinct, keys = np.unique(keys, return_inverse=True)
    return sparse.csr_array(
        (values[rows, columns], (rows, keys)), shape=(len(values), len(distinct))
    )
