"""What an extractor hands over: the pieces of a fit that covariances are made of."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from .._errors import UnsupportedModelError
from .._linalg import gram, gram_root, identified
from .._types import Bools, Floats, Ints
from ..structure.labels import Labels
from ..structure.panel import Panel
from ..structure.sample import compose
from .solved import Verify

#: Re-estimates the parameters, given how many times to count each row of `model.data`. Those that
#: the rows do not identify are NaN. It pickles.
Refit = Callable[[Floats], Floats]


class RefitError(ArithmeticError):
    """A re-estimate does not exist, or was not found."""


class Absorbed(Protocol):
    """The sets of fixed effects that were swept out of a design."""

    @property
    def groups(self) -> Sequence[Any]:
        """Each set's `Groups`."""

    @property
    def sizes(self) -> list[int]:
        """Each set's number of effects, slopes included."""

    def can_write(self, swept: Sequence[bool]) -> bool:
        """Say whether the sets that are not `swept` are few enough to be written out."""

    def dummies(self, swept: Sequence[bool]) -> Floats:
        """Write out the sets that are not `swept`, less their projection on those that are."""

    def leverage(self) -> tuple[Floats, list[bool]]:
        """Return the largest set's share in each row's leverage per unit weight, and mark it."""

    def take(self, rows: Ints, weights: Floats | None) -> Absorbed:
        """Keep these rows, with new weights."""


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
        The fixed effects swept out of `design`, and how many parameters they stand for.
    refit
        How to re-estimate the model, where sums do not suffice.
    at
        Returns the parts at other parameters, which a fit under a null hypothesis needs.
    verify
        Takes the sum of the scores, which estimators get for free, and checks that it is zero.
    groups
        The model's own groups, whose rows are dependent. Clusters must hold them whole.
    random
        A mixed model's U, where the errors of a group have the covariance σ²(I + UU').
    nuisance
        The covariance of the parameters that follow those of the scores. It stays as it is.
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
    effects: Absorbed | None = None
    effects_rank: int = 0
    refit: Refit | None = None
    at: Callable[[Floats], Parts] | None = None
    verify: Verify | None = None
    groups: Labels | None = None
    random: Floats | None = None
    nuisance: Floats | None = None

    @property
    def nobs(self) -> float:
        """The number of observations, counting repeats."""
        return len(self.design) if self.freq is None else float(self.freq.sum())

    def take(self, rows: Ints) -> Parts:
        """Keep these rows, with the bread as it is."""

        at = self.at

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
            effects=self.effects and self.effects.take(rows, cut(self.weights)),
            at=None if at is None else lambda params: at(params).take(rows),
            groups=self.groups and self.groups.take(rows),
        )

    def without_zero(self, weights: Floats) -> Parts:
        """Drop the rows whose prior weight is zero."""
        return self if weights.all() else self.take(np.flatnonzero(weights))


def repeated_rows(counts: Floats, model: str) -> Ints:
    """List each row `counts` times, for a model that takes no weights."""
    if (counts % 1).any():
        raise UnsupportedModelError(
            f"{model} cannot be fitted with fractional weights. Use the pairs bootstrap, type='xy'."
        )
    return np.repeat(np.arange(len(counts)), counts.astype(np.intp))


def identified_axes(design: Floats, counts: Floats) -> tuple[Floats, Bools]:
    """Return the directions that the counted rows identify, and the parameters that they do not."""
    basis = gram_root(design).basis
    _, vectors, lost = identified(gram(design, counts, basis), basis)
    return (basis @ vectors * np.sqrt(len(design)) if lost.any() else np.eye(len(basis))), lost


def on_rows(refit: Refit, rows: Ints, counts: Floats) -> Floats:
    """Run a refit that knows only these of the model's rows."""
    return refit(counts[rows])
