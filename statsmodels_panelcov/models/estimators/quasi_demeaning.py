"""Generalised least squares under random effects, with or without instruments."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._errors import PanelCovError
from ..._types import Floats
from ...structure.ordering import sorted_by_label
from ..absorption.effects import Effects
from ..absorption.reduced import as_dense, eliminated
from ..results.solution import Solution
from ..specification.effects import effect_labels, effect_names
from ..specification.inputs import PanelData
from .least_squares import regress


class QuasiDemeaning:
    """Multiplies by a square root of the errors' inverse covariance, in units of σ_e.

    For one set of effects that is x − θ·x̄. A second set then leaves the covariance I + ρ·GG', for
    G its quasi-demeaned dummies, whose root comes from the small matrix G'G. On a balanced panel
    this is the familiar transformation with three θs.
    """

    def __init__(self, effects: Effects, ratios: Floats) -> None:
        self.effects, self.ratios = effects, ratios
        self.thetas = [
            1 - 1 / np.sqrt(1 + totals * ratio)
            for totals, ratio in zip(effects.totals, ratios, strict=True)
        ]
        self.second = None
        if effects.small is not None and ratios[effects.small] > 0:
            theta, ratio = self.thetas[effects.large], ratios[effects.small]
            direct = np.diag(effects.totals[effects.small])
            shrunk = theta * (2 - theta) / effects.totals[effects.large]
            values, vectors = np.linalg.eigh(as_dense(eliminated(direct, effects.crossing, shrunk)))
            root = np.sqrt(1 + ratio * np.maximum(values, 0))
            self.second = (vectors * (ratio / (root * (1 + root)))) @ vectors.T

    def __call__(self, values: Floats) -> Floats:
        effects = self.effects
        sums = [groups.sum(values, effects.weights) for groups in effects.groups]
        theta, totals = self.thetas[effects.large][:, None], effects.totals[effects.large][:, None]
        shifts = [np.zeros_like(one) for one in sums]
        shifts[effects.large] = theta * sums[effects.large] / totals
        if self.second is not None and effects.small is not None:
            left = sums[effects.small] - effects.crossing.T @ ((2 - theta) * shifts[effects.large])
            shifts[effects.small] = self.second @ left
            shifts[effects.large] -= theta * (effects.crossing @ shifts[effects.small]) / totals
        return effects.demean(values, shifts)


def quasi_demeaned_fit(
    data: PanelData, effect: str, effects: Effects, variances: Floats, instruments: Floats | None
) -> Solution:
    names = ["idiosyncratic", *effect_names(effect)]
    if not variances[0] > 0:
        raise PanelCovError(
            "The idiosyncratic variance is estimated as zero or less, so the effects cannot be "
            "weighted against it. Check that the outcome varies within groups, or try another "
            "method."
        )
    negative = [name for name, variance in zip(names, variances, strict=True) if variance < 0]
    variances = np.maximum(variances, 0)
    transform = QuasiDemeaning(effects, variances[1:] / variances[0])
    solution = regress(data, transform, data.weights, instruments=instruments, lost="all zero")
    thetas = [
        float(theta[0]) if np.ptp(theta) == 0 else sorted_by_label(labels, theta)
        for labels, theta in zip(effect_labels(data.panel, effect), transform.thetas, strict=True)
    ]
    return replace(
        solution,
        mixes_rows=effect != "time",
        resid=data.table[:, 0] - solution.fitted(data),
        report={
            "variance_components": pd.Series(variances, names, name="variance"),
            "theta": dict(zip(names[1:], thetas, strict=True)) if len(thetas) == 2 else thetas[0],
            "negative_components": negative,
        },
    )
