"""What an extractor hands over: the pieces of a fit that covariances are made of."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._errors import UnsupportedModelError, warn
from .._types import Floats, Ints
from ..structure.panel import Panel
from ..structure.sample import compose

#: Re-estimates the parameters, given how many times to count each row of `model.data`. It pickles.
Refit = Callable[[Floats], Floats]


class RefitError(ArithmeticError):
    """A re-estimate does not exist, or was not found."""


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
    merged
        If each row stands for a group of those of `model.data`, the group of each of the latter.
    linear
        Whether the model is linear, which selects t rather than normal inference.
    least_squares
        Whether the parameters are the weighted regression of a fixed outcome on `design`. That
        selects HC1 for clusters, and lets the bootstrap work from sums.
    instrumented
        The regressors and the instruments of a two-stage least squares fit.
    panel
        A panel model's units and periods.
    mixes_rows
        Whether the model's transformation mixes each unit's rows, so that units cannot be split.
    effects, effects_rank
        The codes of each set of fixed effects swept out of `design`, and how many parameters
        they stand for together.
    refit
        How to re-estimate the model, where sums do not suffice.
    """

    bread: Floats
    design: Floats
    residuals: Floats | None
    rank: int
    weights: Floats | None = None
    has_hat: bool = False
    freq: Floats | None = None
    rows: Ints | None = None
    merged: Ints | None = None
    linear: bool = False
    least_squares: bool = False
    instrumented: tuple[Floats, Floats] | None = None
    panel: Panel | None = None
    mixes_rows: bool = False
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
            instrumented=self.instrumented
            and (self.instrumented[0][rows], self.instrumented[1][rows]),
            rows=compose(self.rows, rows),
            panel=self.panel and self.panel.take(rows),
            effects=tuple(np.unique(codes[rows], return_inverse=True)[1] for codes in self.effects),
        )

    def without_zero(self, weights: Floats) -> Parts:
        """Drop the rows whose prior weight is zero."""
        return self if weights.all() else self.take(np.flatnonzero(weights))


def check_solved(gradient: Floats, covariance: Floats) -> None:
    """Warn if the estimates are over half a standard error from where the scores sum to zero."""
    distance = np.sqrt(abs(gradient @ covariance @ gradient))
    if distance > 0.5:
        warn(
            f"The estimates are about {distance:.2g} standard errors away from the optimum, so "
            "neither they nor their covariance can be trusted. Fit again with a larger maxiter, "
            "another method, or rescaled regressors."
        )


def repeated_rows(counts: Floats, model: str) -> Ints:
    """List each row `counts` times, for a model that takes no weights."""
    if (counts % 1).any():
        raise UnsupportedModelError(
            f"{model} cannot be fitted with fractional weights. Use the pairs bootstrap, type='xy'."
        )
    return np.repeat(np.arange(len(counts)), counts.astype(np.intp))
