"""What a linear estimator hands to its results."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._types import Floats, Ints
from ...structure.labels import Labels
from ..specification.inputs import PanelData


@dataclass
class Solution:
    """An estimator's output. Results save it as a dict, so its fields stay, and are plain data.

    Attributes
    ----------
    kept, dropped
        The places of the estimated regressors, and by reason the names of the others.
    design, residuals, weights, instrumented
        The transformed regression, as `Parts` describes it but with unweighted residuals.
    outcome
        The transformed outcome.
    rows, merged, effects_rank, mixes_rows, has_hat
        As in `Parts`.
    absorbed
        The `effect` that was swept out, if any.
    effects
        The estimates of each set of those effects.
    space
        What the fit explains: "levels", "differences", or means by "individual" or "time".
    resid
        The residuals in that space, where they are not those of the transformed regression.
    report
        What else the results show, as attributes.
    """

    params: Floats
    bread: Floats
    kept: list[int]
    dropped: dict[str, list[Any]]
    design: Floats
    residuals: Floats
    outcome: Floats
    weights: Floats | None = None
    instrumented: tuple[Floats, Floats] | None = None
    rows: Ints | None = None
    merged: Ints | None = None
    effects_rank: int = 0
    mixes_rows: bool = False
    has_hat: bool = True
    absorbed: str | None = None
    effects: list[Floats] = field(default_factory=list)
    space: str = "levels"
    resid: Floats | None = None
    report: dict[str, Any] = field(default_factory=dict)

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals of the transformed regression."""
        return float(self.weighted_residuals @ self.residuals)

    @property
    def weighted_residuals(self) -> Floats:
        """The residuals times the weights."""
        return self.residuals if self.weights is None else self.weights * self.residuals

    @property
    def df_resid(self) -> int:
        """Rows less parameters, absorbed effects included."""
        return len(self.residuals) - len(self.params) - self.effects_rank

    def fitted(self, data: PanelData) -> Floats:
        """Return x'b on the untransformed rows, without effects."""
        params = np.zeros(data.table.shape[1])
        params[1:][self.kept] = self.params
        return data.table @ params


@dataclass(frozen=True)
class Separate:
    """The groups' regressions. `ranks` below the number of regressors mark those not identified."""

    labels: Labels
    params: Floats  # groups × k
    inverses: Floats  # groups × k × k: (X'WX)⁺
    ranks: Ints
    residuals: Floats  # unweighted, for each row
    ssr: Floats
    counts: Ints

    @property
    def covariances(self) -> Floats:
        """Each regression's classical covariance."""
        return self.inverses * (self.ssr / (self.counts - self.ranks))[:, None, None]
