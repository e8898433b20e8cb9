"""The pooled, within, between and first-difference estimators."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._errors import PanelCovError
from .._types import Floats, Ints
from ..structure.labels import Labels
from .data import PanelData
from .effects import Effects, effect_labels
from .solve import Solution, regress
from .transforms import earlier_rows


def pooled(data: PanelData) -> Solution:
    """Least squares on the rows as they are."""
    return regress(data, None, data.weights)


def within(data: PanelData, effect: str) -> Solution:
    """Least squares on the rows less their effects."""
    effects = Effects(effect_labels(data.panel, effect), data.weights)
    own = effects.estimate(data.table)
    solution = regress(
        data,
        lambda values: effects.demean(values, own if values is data.table else None),
        data.weights,
    )
    if (constant := data.constant()) is not None:  # absorbing it is the point, and no news
        solution.dropped["absorbed by the effects"].remove(data.names[1 + constant])
    return replace(
        solution,
        absorbed=effect,
        effects=[one[:, 0] - one[:, 1:][:, solution.kept] @ solution.params for one in own],
        effects_rank=effects.rank,
        mixes_rows=effect != "time",
    )


def between(data: PanelData, effect: str, *, by_size: bool = False) -> Solution:
    """Least squares on the means of each unit or period.

    A mean counts by the average weight of its rows or, with `by_size`, by their total weight.
    """
    (labels,) = effect_labels(data.panel, effect)
    effects = Effects([labels], data.weights)
    weights = None if data.weights is None else effects.totals[0] / effects.groups[0].counts
    solution = regress(
        data,
        lambda values: effects.estimate(values)[0],
        effects.totals[0] if by_size else weights,
        lost="zero on average in every group",
    )
    return replace(solution, rows=representatives(labels), merged=labels.codes, space=effect)


def first_difference(data: PanelData) -> Solution:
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


def adjacent_rows(data: PanelData) -> tuple[Ints, Ints]:
    """Return the rows that follow on one of their unit's, and those earlier rows."""
    earlier = earlier_rows(data.spaced, 1)
    later = np.flatnonzero(earlier >= 0)
    if not len(later):
        raise PanelCovError(
            f"No unit of {data.panel.unit.name!r} has two adjacent periods of "
            f"{data.panel.period.name!r}, so nothing can be differenced or lagged. Check that "
            "index is (unit, time), and that the units share their periods."
        )
    return later, earlier[later]


def representatives(labels: Labels) -> Ints:
    """Return one row of each group."""
    rows = np.empty(labels.size, np.intp)
    rows[labels.codes] = np.arange(len(labels.codes))
    return rows
