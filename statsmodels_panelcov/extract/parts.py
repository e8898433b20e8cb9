"""What an extractor hands over: the pieces of a fit that covariances are made of."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._types import Floats, Ints
from ..structure.panel import Panel
from ..structure.sample import compose

#: Re-estimates a model on some of its rows, given their positions and optional extra weights.
Refit = Callable[[Ints, Floats | None], Floats]


@dataclass(frozen=True)
class Parts:
    """The scores and bread of one fit. Every per-row array has one entry per row that counts.

    Attributes
    ----------
    bread
        The inverse of the summed information, so that covariance = bread · Σ s s' · bread'.
    design, residuals
        Row i's score is `residuals[i] * design[i]`. For weighted least squares these are x and
        w·e; under instruments, `design` is projected on them. A model with several linear
        predictors has no `residuals`, and its `design` holds the scores themselves.
    rank
        The number of identified parameters, absorbed effects left out.
    weights
        The weights w of the hat matrix of √w·x; None for ones.
    has_hat
        Whether that hat matrix describes the fit, which HC2 and above need.
    freq
        How many times each row occurs; None for once. The other arrays describe one occurrence.
    rows
        Where these rows are among those of `model.data`; None if they are the same.
    linear
        Whether the model is linear, which selects t rather than normal inference.
    least_squares
        Whether the parameters are the weighted regression of a fixed outcome on `design`. That
        selects HC1 for clusters, and lets the bootstrap work from sums.
    panel
        A panel model's units and periods.
    effects, effects_rank
        The codes of each set of fixed effects swept out of `design`, and how many parameters
        they stand for together.
    refit
        How to re-estimate the model, if it can be. Positions are among the rows of `model.data`.
    """

    bread: Floats
    design: Floats
    residuals: Floats | None
    rank: int
    weights: Floats | None = None
    has_hat: bool = False
    freq: Floats | None = None
    rows: Ints | None = None
    linear: bool = False
    least_squares: bool = False
    panel: Panel | None = None
    effects: tuple[Ints, ...] = ()
    effects_rank: int = 0
    refit: Refit | None = None

    @property
    def nobs(self) -> float:
        """The number of observations, counting repeats."""
        return len(self.design) if self.freq is None else float(self.freq.sum())

    def take(self, rows: Ints) -> Parts:
        """Keep these rows, with the bread as it is."""

        def cut(values: Floats | None) -> Floats | None:
            return None if values is None else values[rows]

        return replace(
            self,
            design=self.design[rows],
            residuals=cut(self.residuals),
            weights=cut(self.weights),
            freq=cut(self.freq),
            rows=compose(self.rows, rows),
            panel=self.panel and self.panel.take(rows),
            effects=tuple(np.unique(codes[rows], return_inverse=True)[1] for codes in self.effects),
        )

    def without_zero(self, weights: Floats) -> Parts:
        """Drop the rows whose prior weight is zero."""
        return self if weights.all() else self.take(np.flatnonzero(weights))
