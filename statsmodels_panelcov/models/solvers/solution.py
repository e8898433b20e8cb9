"""What a solver hands to the results: a regression, and what was left out of it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._linalg import columns_of, thin_product
from ..._types import Floats, Ints
from ..specification.effect_sets import LISTED
from ..specification.inputs import PanelData

#: The causes for which a regressor or an instrument is dropped, as messages give them.
ABSORBED = "absorbed by the effects"
COLLINEAR = "collinear with the regressors before it"
SEPARATING = "it separates the rows that were dropped, so it has no finite estimate"


@dataclass
class Solution:
    """An estimator's output. Results save it as a dict, so its fields stay, and are plain data.

    Attributes
    ----------
    kept, dropped
        The places of the estimated regressors, and by cause the names of the others.
    design, residuals, outcome, weights
        The transformed regression, with unweighted residuals. Under instruments, `design` is the
        first stage's fit. For rows that are not in memory, these are the rows of a `Triangle`.
    instrumented
        The transformed regressors and instruments.
    rows, merged, mixes_rows
        Where those rows are among the model's, the group that each of the model's rows was merged
        into, and whether the transformation mixes each unit's rows.
    has_hat
        Whether the design's hat matrix describes the fit.
    absorbed, effects
        The `effect` that was swept out, if any, and the estimates of each of its levels and slopes.
    effects_rank, effect_sizes
        The number of identified effects, and `Rank.sizes`.
    space
        What the fit explains: "levels", "differences", or means by "individual" or "time".
    resid
        The residuals in that space, where they are not those of the transformed regression.
    mix
        The combinations of the transformed columns that give the residuals and then the design.
    instrument_places, dropped_instruments, instrumented_names
        The columns that serve as instruments, by cause the names of those that do not, and the
        regressors that the first stage changes.
    fit_moments
        The outcome and its fit, as columns of a `Triangle`.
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
    mixes_rows: bool = False
    has_hat: bool = True
    absorbed: str | None = None
    effects: list[Floats] = field(default_factory=list)
    effects_rank: int = 0
    effect_sizes: list[int] | None = None
    space: str = "levels"
    resid: Floats | None = None
    mix: Any = None
    instrument_places: list[int] | None = None
    dropped_instruments: dict[str, list[Any]] = field(default_factory=dict)
    instrumented_names: list[Any] = field(default_factory=list)
    fit_moments: Any = None
    report: dict[str, Any] = field(default_factory=dict)

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals of the transformed regression."""
        return float(thin_product(self.weighted_residuals, self.residuals))

    @property
    def weighted_residuals(self) -> Floats:
        """The residuals times the weights."""
        return self.residuals if self.weights is None else self.weights * self.residuals

    @property
    def df_resid(self) -> int:
        """Rows less parameters, absorbed effects included."""
        return len(self.residuals) - len(self.params) - self.effects_rank

    def absorbing(self, effect: str) -> Solution:
        """Note which effects were swept out. Those of the units mix each unit's rows."""
        return replace(self, absorbed=effect, mixes_rows=effect not in ("time", LISTED))

    def on_rows(self, table: Floats, weights: Floats | None) -> Solution:
        """Return the regression on some rows of the transformed columns."""
        design = regressors = columns_of(table, [1 + j for j in self.kept])
        instrumented = None
        if self.instrument_places is not None:
            design = thin_product(table, self.mix[:, 1:])
            instrumented = regressors, columns_of(table, self.instrument_places)
        return replace(
            self,
            design=design,
            residuals=thin_product(table, self.mix[:, 0]),
            outcome=table[:, 0],
            weights=weights,
            instrumented=instrumented,
        )

    def fitted(self, data: PanelData) -> Floats:
        """Return x'b on the untransformed rows, without effects."""
        params = np.zeros(data.table.shape[1])
        params[1:][self.kept] = self.params
        return thin_product(data.table, params)
