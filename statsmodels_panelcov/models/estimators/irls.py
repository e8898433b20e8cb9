"""Newton's method for a generalised linear model with absorbed effects, and its separated rows.

The rows are behind a `Problem`, so that one loop serves data in memory and data in partitions.

A row is separated if some combination of regressors and effects is zero on all other rows and
pushes it towards the bound that its outcome is at (Correia, Guimarães and Zylkin 2020). The
likelihood then rises for ever along that combination. So once the other rows have settled,
Newton's step is such a combination, and shows which rows to drop.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np
from statsmodels.genmod import families

from ..._errors import PanelCovError
from ..._types import Floats, Ints
from ...extract.glm import Index

#: Newton's method stops at a step of this size in the linear predictor. One more step follows.
TOLERANCE = 1e-6
MOST_STEPS = 100
_UNBOUNDED = (families.links.Log, families.links.Logit)  # Probit and CLogLog are subclasses


@dataclass(frozen=True)
class Response:
    """The outcome of some rows, with their prior weights and offset."""

    family: Any
    outcome: Floats
    prior: Floats | None
    offset: Floats | float

    @cached_property
    def side(self) -> Ints:
        """−1 or 1 where the outcome is at a bound that the mean only approaches, and else 0."""
        side, link = np.zeros(len(self.outcome), np.int8), self.family.link
        if isinstance(link, _UNBOUNDED) and not isinstance(self.family, families.Gaussian):
            side -= self.outcome == 0
            if isinstance(link, families.links.Logit):
                side += self.outcome == 1
        return side

    def start(self, mean: float) -> Floats:
        """Return a linear predictor near the outcomes, which need not lie in the model."""
        return self.family.link((self.outcome + mean) / 2)

    def working(self, eta: Floats, expected: bool = False) -> tuple[Floats, Floats]:
        """Return the working residuals and weights: Newton's, or else Fisher's."""
        index, mean = self._index, self.family.fitted(eta)
        scores, weights = index.factors(mean)
        if not expected and not index.canonical:
            weights = np.maximum(index.observed(mean, weights), 1e-3 * weights)
        weights = np.maximum(weights, 1e-250)
        return scores / weights, weights

    def deviance(self, eta: Floats) -> float:
        """Return the deviance; NaN if a mean is not valid."""
        with np.errstate(all="ignore"):
            mean = self.family.fitted(eta)
            positive = isinstance(self.family, families.Gaussian) or not (mean < 0).any()
            return self._index.deviance(mean) if positive else np.nan

    def movement(self, eta: Floats, step: Floats) -> Floats:
        """Return the largest move towards a row's bound, the largest other move, and |η|."""
        outward = self.side * step
        # A row far beyond its bound's reach has no weight, and may drift either way.
        other = np.abs(step) * ((outward <= 0) & ((self.side * eta < 30) | (self.side == 0)))
        size = 1 if isinstance(self.family.link, _UNBOUNDED) else np.abs(eta).max(initial=0)
        return np.array([outward.max(initial=0), other.max(initial=0), size])

    def measures(self, eta: Floats, scale: float | None, freq: Floats | None = None) -> float:
        """Return the log-likelihood at this scale or, without one, Pearson's χ²."""
        mean, prior = self.family.fitted(eta), 1.0 if self.prior is None else self.prior
        if scale is None:
            return float(np.sum(prior * (self.outcome - mean) ** 2 / self.family.variance(mean)))
        times = 1.0 if freq is None else freq
        with np.errstate(all="ignore"):
            return float(self.family.loglike(self.outcome, mean, prior / times, times, scale))

    @property
    def _index(self) -> Index:
        return Index(self.family, np.empty(0), self.outcome, 0.0, self.prior)


@dataclass(frozen=True)
class Point:
    """A linear predictor: offset + x'params + effects + share · (the start less the offset)."""

    params: Floats
    effects: list[Floats]
    share: float = 0.0
    eta: Floats | None = None  # on the rows, where they are in memory

    def towards(self, other: Point, part: float) -> Point:
        """Move part of the way to another point."""

        def mix(one: Any, two: Any) -> Any:
            return one + part * (two - one)

        effects = [mix(*pair) for pair in zip(self.effects, other.effects, strict=True)]
        eta = None if self.eta is None else mix(self.eta, other.eta)
        return Point(mix(self.params, other.params), effects, mix(self.share, other.share), eta)


class Problem(Protocol):
    """The rows of a model."""

    def start(self) -> Point:
        """Return the first point."""

    def step(self, point: Point, tolerance: float, final: bool = False) -> Point:
        """Take one step, with the effects solved to this tolerance. The `final` one is Fisher's."""

    def compare(self, old: Point, new: Point) -> tuple[float, Floats]:
        """Return the new point's deviance, and `Response.movement`."""

    def without(self, old: Point, new: Point, least: float) -> Problem:
        """Drop the rows that the step moves further than `least` towards their bound."""


P = TypeVar("P", bound=Problem)


def maximise(problem: P) -> tuple[P, Point]:
    """Return the problem less its separated rows, and the point of highest likelihood."""
    point, lowest, move = problem.start(), np.inf, 1.0
    for count in range(MOST_STEPS):
        # Early steps need not be exact. Late ones must be, to tell separated rows from the others.
        new = problem.step(point, max(1e-4 * min(move, 1), 1e-9) if count < 8 else 1e-11)
        for _ in range(40):
            deviance, (outward, other, size) = problem.compare(point, new)
            if deviance <= lowest + 1e-9 * abs(lowest) + 1e-300:
                break
            new = point.towards(new, 0.5)
        else:
            break
        move = max(outward, other) / size
        if not point.share and outward > 0.01 and other < 1e-6 * outward:
            return maximise(problem.without(point, new, 1e-3 * outward))  # type: ignore[arg-type]
        point, lowest = new, np.inf if new.share else deviance
        if move < TOLERANCE and not point.share:
            return problem, problem.step(point, 0.0, final=True)
    raise PanelCovError(
        f"The fit did not converge in {MOST_STEPS} steps. Check the outcome for huge values and "
        f"the "
        "regressors for outliers, or use a link under which any mean is valid, such as the log."
    )


def check_outcome(family: Any, name: Any, low: float, high: float) -> None:
    """Raise if the outcome ranges beyond what the family allows."""
    kind = type(family).__name__
    if isinstance(family, families.Binomial) and not 0 <= low <= high <= 1:
        problem = "outside 0 to 1"
    elif isinstance(family, families.Gamma | families.InverseGaussian) and low <= 0:
        problem = "of zero or less"
    elif not isinstance(family, families.Gaussian) and low < 0:
        problem = "that are negative"
    else:
        return
    raise PanelCovError(
        f"The outcome {name!r} has values {problem}, which the {kind} family cannot have. Drop or "
        "correct those rows, or choose another family."
    )


def all_separated() -> PanelCovError:
    """Describe outcomes that the model fits exactly."""
    return PanelCovError(
        "Every row is separated: the regressors and the effects fit the outcome exactly, so no "
        "estimate exists. Use fewer of them, or an outcome that varies within the groups."
    )
