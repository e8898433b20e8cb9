"""Feasible GLS under random effects, with Baltagi's instruments and Mundlak's means."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._linalg import side_by_side
from ..._types import Floats
from ...structure.labels import Labels
from ..absorption.in_memory import Effects
from ..specification.effect_sets import effect_labels
from ..specification.inputs import PanelData
from .collinearity import independent, mean_squares, noise_floors, outlasts_rounding
from .quasi_demeaning import quasi_demeaned_fit
from .solution import Solution
from .variance_components import variance_components


def random_effects(data: PanelData, effect: str, method: str, iv_method: str = "bvk") -> Solution:
    """Estimate the variance components, then regress the quasi-demeaned data."""
    if data.weights is not None:  # σ_e is that of a row of average weight
        are_equal = np.ptp(data.weights) == 0
        data = replace(data, weights=None if are_equal else data.weights / data.weights.mean())
    variances = variance_components(data, effect, method)
    instruments = None
    if data.instruments is not None and iv_method == "baltagi":
        instruments = _within_and_between(data, effect, data.instruments)
    return quasi_demeaned_fit(data, effect, variances, instruments)


def mundlak_means(data: PanelData, labels: Labels) -> tuple[list[int], Floats]:
    """Return the regressors whose group means add to the model, and those means by group."""
    design = data.table[:, 1:]
    n_regressors = design.shape[1]
    means = Effects([labels], data.weights).estimate(design)[0]
    by_row = means[labels.codes]
    floors = noise_floors(mean_squares(design), data.columns().rounding[1:])
    has_both_parts = (mean_squares(design - by_row) > floors) & (mean_squares(by_row) > floors)
    candidates = np.flatnonzero(has_both_parts)
    kept = independent(np.column_stack([design, by_row[:, candidates]]), data.weights)
    averaged = [int(candidates[j - n_regressors]) for j in kept if j >= n_regressors]
    return averaged, means[:, averaged]


def _within_and_between(data: PanelData, effect: str, instruments: Floats) -> Floats:
    """Return Baltagi's instruments: the within part of each, and its means."""
    labels = effect_labels(data.panel, effect)
    parts = [Effects(labels, data.weights).demean(instruments)]
    parts += [Effects([one], data.weights).estimate(instruments)[0][one.codes] for one in labels]
    return side_by_side(*(part[:, outlasts_rounding(part, instruments)] for part in parts))
