"""Quasi-demeaning: generalised least squares under random effects of known variances."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._errors import PanelCovError
from ..._linalg import dense, side_by_side
from ..._types import Floats
from ...structure.ordering import sorted_by_label
from ..absorption.dummies import Dummies
from ..absorption.equations import block_diagonal
from ..rows.blocks import EffectBlock
from ..specification.effect_sets import effect_labels, effect_names
from ..specification.inputs import PanelData
from .regressions import regress
from .solution import Solution


class QuasiDemeaning:
    """Multiplies by a square root of the errors' inverse covariance, in units of σ_e.

    For one set of effects that is x − θ·x̄. A second set then leaves the covariance I + ρ·GG', for
    G its quasi-demeaned dummies, whose root comes from the small matrix G'G. On a balanced panel
    this is the familiar transformation with three θs. `ratios` are the sets' ρ = σ²_a / σ²_e.
    """

    def __init__(self, dummies: Dummies, weights: Floats | None, ratios: Floats) -> None:
        self.dummies, self.weights = dummies, weights
        self.totals = dummies.totals(weights)
        pairs = zip(self.totals, ratios, strict=True)
        self.thetas = [1 - 1 / np.sqrt(1 + totals * ratio) for totals, ratio in pairs]
        #: The places of the set with more groups, and of any other.
        self.large = int(np.argmax([len(totals) for totals in self.totals]))
        self.small = 1 - self.large
        self.second_root = None
        if len(ratios) == 2 and ratios[self.small] > 0:
            crossing = dummies.tables(weights)[0, 1]
            self.crossing = crossing.T if self.large else crossing
            self.second_root = self._second_root(ratios[self.small])

    def __call__(self, values: Floats) -> Floats:
        large, small = self.large, self.small
        sums = self.dummies.sums(values, self.weights)
        theta = self.thetas[large][:, None]
        totals = self.totals[large][:, None]
        shifts = [np.zeros_like(one) for one in sums]
        shifts[large] = theta * sums[large] / totals
        if self.second_root is not None:
            demeaned_sums = sums[small] - self.crossing.T @ ((2 - theta) * shifts[large])
            shifts[small] = self.second_root @ demeaned_sums
            shifts[large] -= theta * (self.crossing @ shifts[small]) / totals
        return self.dummies.subtract(values, shifts)

    def _second_root(self, ratio: float) -> Floats:
        """Return the matrix M for which I − GMG' is the inverse root of I + ρ·GG'."""
        theta = self.thetas[self.large]
        shrinkage = theta * (2 - theta) / self.totals[self.large]
        removed = self.crossing.T @ (block_diagonal(shrinkage[:, None, None]) @ self.crossing)
        values, vectors = np.linalg.eigh(np.diag(self.totals[self.small]) - dense(removed))
        roots = np.sqrt(1 + ratio * np.maximum(values, 0))
        return (vectors * (ratio / (roots * (1 + roots)))) @ vectors.T


def quasi_demeaned_fit(
    data: PanelData, effect: str, variances: Floats, instruments: Floats | None
) -> Solution:
    """Run least squares on the quasi-demeaned data, given the variance components.

    The data's instruments are quasi-demeaned too, unless `instruments` replaces them.
    """
    names = ["idiosyncratic", *effect_names(effect)]
    if not variances[0] > 0:
        raise PanelCovError(
            "The idiosyncratic variance is estimated as zero or less, "
            "so the effects cannot be weighted against it. "
            "Check that the outcome varies within groups, or try another method."
        )
    negative = [name for name, variance in zip(names, variances, strict=True) if variance < 0]
    variances = np.maximum(variances, 0)
    sets = effect_labels(data.panel, effect)
    dummies = Dummies([EffectBlock.of(labels) for labels in sets])
    transform = QuasiDemeaning(dummies, data.weights, variances[1:] / variances[0])
    if instruments is None:
        transformed = transform(data.with_instruments())
    else:
        data = data.with_own_instruments(instruments)
        transformed = side_by_side(transform(data.table), instruments)
    solution = regress(data, transformed, data.weights, "all zero")
    thetas = [
        float(theta[0]) if np.ptp(theta) == 0 else sorted_by_label(labels, theta)
        for labels, theta in zip(sets, transform.thetas, strict=True)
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
