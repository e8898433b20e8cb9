"""The textbook regressions on a panel in memory: pooled, within, between and first-difference."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._types import Floats
from ..absorption.in_memory import Effects
from ..rows.blocks import Block, OneBlock, in_memory
from ..specification.effect_sets import effect_labels
from ..specification.inputs import PanelData, adjacent_rows
from .collinearity import mean_squares
from .linear import fit_linear, fit_transformed, weighted_table
from .solution import Solution


def pooled_fit(data: PanelData) -> Solution:
    """Least squares on the rows as they are."""
    return fit_linear(in_memory(data), data.columns()).in_memory()


def within_fit(data: PanelData, effect: str) -> Solution:
    """Least squares on the rows less their effects."""
    return fit_linear(in_memory(data, effect), data.columns()).in_memory().absorbing(effect)


def between_fit(data: PanelData, effect: str, *, by_size: bool = False) -> Solution:
    """Least squares on the means of each unit or period.

    A mean counts by the average weight of its rows or, with `by_size`, by their total weight.
    """
    (labels,) = effect_labels(data.panel, effect)
    effects = Effects([labels], data.weights)
    (groups,) = effects.groups
    weights = None
    if by_size:
        weights = effects.totals[0]
    elif data.weights is not None:
        weights = effects.totals[0] / groups.counts
    means = effects.estimate(data.with_instruments())[0]
    solution = regress(data, means, weights, "zero on average in every group")
    return replace(solution, rows=groups.one_row_each(), merged=labels.codes, space=effect)


def first_difference_fit(data: PanelData) -> Solution:
    """Least squares on the changes between adjacent periods. A constant stays, as a trend."""
    later, earlier = adjacent_rows(data)
    levels = data.with_instruments()
    changes = (levels.T[:, later] - levels.T[:, earlier]).T
    if data.constant() is not None:
        for j in 1 + np.flatnonzero(~changes[:, 1:].any(axis=0)):
            if (levels[:, j] == levels[0, j]).all():  # a constant, of regressors or instruments
                changes[:, j] = levels[0, j]
    weights = None if data.weights is None else data.weights[later]
    solution = regress(data, changes, weights, "constant over time within every unit")
    return replace(solution, rows=later, space="differences", mixes_rows=True)


def regress(data: PanelData, transformed: Floats, weights: Floats | None, emptied: str) -> Solution:
    """Run least squares on a transformation of `data.with_instruments()`.

    `emptied` says what has become of a column that the transformation leaves empty.
    """
    rows = OneBlock(Block(transformed, weights=weights))
    before = np.r_[mean_squares(data.table), mean_squares(data.further_instruments)]
    return fit_transformed(rows, data.columns(), weighted_table, before, emptied).in_memory()
