"""Newton's method for a generalised linear model with absorbed effects.

Each step regresses the working residuals on the regressors and the effects, by the same sweep as
the linear model. The tables keep their pattern, and each sweep starts from the one before.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from statsmodels.genmod.families import links

from ..._errors import PanelCovError
from ..._linalg import symmetric, thin_product
from ..._types import Bools, Floats
from ..absorption.absorber import Absorber, EstimatedEffects, Sweep
from ..absorption.equations import PRECISION
from ..absorption.slopes import Basis
from ..rows.blocks import Block, Rows
from .likelihood import Likelihood, has_open_bounds
from .triangle import Triangle

#: The search ends at a step that moves no linear predictor by more than this.
TOLERANCE = 1e-6
MOST_STEPS = 100
#: A row is far out if its mean is this close to the bound that its outcome is at. It then has no
#: weight, and may drift either way.
_FAR = 1e-13
#: Until the last steps, the effects need be solved for no more precisely than this.
_ROUGH = 1e-4


@dataclass(frozen=True, eq=False)
class Model:
    """What a block needs to evaluate the likelihood.

    Attributes
    ----------
    kept
        The places of the regressors that are estimated.
    mean
        The mean outcome.
    group_means
        Under the log link, that of each group in each set of levels, by the set's place.
    """

    family: Any
    basis: Basis
    kept: list[int]
    mean: float
    group_means: dict[int, Floats]

    def start(self, block: Block) -> Floats:
        """Return an η near the outcomes: halfway to their mean, or to their lowest group's.

        Under the log link, Newton's method takes a step for each unit by which η starts too high.
        """
        towards = np.full(block.n_rows, self.mean)
        for i, means in self.group_means.items():
            np.minimum(towards, block.effects[i].groups.spread(means), out=towards)
        with np.errstate(all="ignore"):
            eta = self.family.link((block.table[:, 0] + towards) / 2)
        return np.where(np.isfinite(eta), eta, self.family.link(np.array(self.mean)))

    def likelihood(self, block: Block) -> Likelihood:
        """Return the likelihood of a block's rows."""
        build = partial(Likelihood.of, self.family, block.table[:, 0], block.prior_weights)
        return block.remembered("likelihood", self.family, build)

    def far_rows(self, block: Block, eta: Floats) -> Bools | None:
        """Mark the rows that are far out. None if there are none."""
        if not has_open_bounds(self.family):
            return None
        link = self.family.link
        low, high = np.log(_FAR * self.mean), np.inf
        if isinstance(link, links.Logit):
            low, high = link(np.array([_FAR, 1 - _FAR]))
        if low < eta.min() and eta.max() < high:
            return None
        side = self.likelihood(block).side
        far = ((eta < low) & (side < 0)) | ((eta > high) & (side > 0))
        return far if far.any() else None


@dataclass(frozen=True, eq=False)
class Point:
    """The linear predictor η = offset + x'params + effects.

    Attributes
    ----------
    start_share
        The search starts from an η near the outcomes, which need not lie in the model. This is
        the share of that η that is still added.
    """

    model: Model
    params: Floats
    effects: list[Floats]
    start_share: float = 0.0

    def in_model(self, block: Block) -> Floats:
        """Return x'params + effects."""
        total = self.model.basis.dummies(block).times(self.effects)
        total += thin_product(block.table[:, 1:], self.params)
        return total

    def from_start(self, block: Block) -> Floats:
        """Return what is left of the starting η."""
        start = block.remembered("start", self.model, partial(self.model.start, block))
        return self.start_share * (start if block.offset is None else start - block.offset)

    def eta(self, block: Block) -> Floats:
        """Return the linear predictor."""
        return block.remembered("eta", self, partial(self._eta, block), keep=2)

    def _eta(self, block: Block) -> Floats:
        eta = self.in_model(block)
        if block.offset is not None:
            eta += block.offset
        if self.start_share:
            eta += self.from_start(block)
        return eta

    def halfway(self, other: Point) -> Point:
        """Return the point between this one and another."""
        return replace(
            self,
            params=(self.params + other.params) / 2,
            effects=[(a + b) / 2 for a, b in zip(self.effects, other.effects, strict=True)],
            start_share=(self.start_share + other.start_share) / 2,
        )


@dataclass(frozen=True, eq=False)
class Working:
    """The `View` of the working residuals and the regressors, under the weights of a point.

    The weights are the observed information, but at least `floor` times the expected. Without a
    floor they are the expected information.
    """

    point: Point
    floor: float | None

    def __call__(self, block: Block) -> tuple[Floats, Floats]:
        return block.remembered("working", self, partial(self._columns, block))

    def _columns(self, block: Block) -> tuple[Floats, Floats]:
        point, kept = self.point, self.point.model.kept
        likelihood = point.model.likelihood(block)
        scores, weights, observed = likelihood.derivatives(point.eta(block))
        if self.floor is not None and observed is not None:
            weights = np.maximum(observed, self.floor * weights)
        if weights.min() < np.abs(scores).max() / likelihood.largest_residual + 1e-200:
            weights = np.maximum(weights, np.abs(scores) / likelihood.largest_residual + 1e-200)
        table = np.empty((block.n_rows, 1 + len(kept)), order="F")
        np.divide(scores, weights, out=table[:, 0])
        if point.start_share:
            table[:, 0] += point.from_start(block)
        for place, j in enumerate(kept, 1):
            table[:, place] = block.table[:, 1 + j]
        return table, weights


@dataclass(frozen=True)
class Movement:
    """How a step moves the rows that are not far out, and the deviance where it ends.

    Attributes
    ----------
    outward, other
        The largest move of a row towards the bound that its outcome is at, and any other.
    size
        The scale of η: one, unless the link gives it the outcome's unit.
    """

    deviance: float
    outward: float
    other: float
    size: float
    has_far_rows: bool

    @classmethod
    def of(cls, old: Point, new: Point, block: Block) -> Movement:
        """Measure a step on a block's rows."""
        model, before, eta = new.model, old.eta(block), new.eta(block)
        likelihood, change = model.likelihood(block), eta - before
        far = model.far_rows(block, eta)
        if far is not None:
            change[far] = 0
        outward = likelihood.side * change
        other = np.abs(change, out=change)
        other *= outward <= 0
        is_unitless = isinstance(model.family.link, links.Log | links.Logit)
        size = 1.0 if is_unitless else np.abs(eta).max() + 1e-300
        return cls(likelihood.deviance(eta), outward.max(), other.max(), size, far is not None)

    def __add__(self, more: Movement) -> Movement:
        return Movement(
            self.deviance + more.deviance,
            max(self.outward, more.outward),
            max(self.other, more.other),
            max(self.size, more.size),
            self.has_far_rows or more.has_far_rows,
        )

    @property
    def largest(self) -> float:
        """The largest move of all, relative to the scale of η."""
        return max(self.outward, self.other) / self.size


@dataclass(frozen=True)
class Step:
    """One step of the search, which `is_whole` unless it had to be shortened.

    Only the last has a `sweep`: exact, with the expected information.
    """

    old: Point
    new: Point
    movement: Movement
    is_whole: bool
    sweep: Sweep | None = None


def newton_steps(
    rows: Rows, absorber: Absorber, point: Point, start: list[Floats], *, rough: bool = True
) -> Iterator[Step]:
    """Climb the likelihood from a point. `start` is a guess at the effects on the working columns.

    The steps end with one that confirms the first-order conditions. If none does, this raises.
    Until they near the maximum, `rough` steps solve for the effects only approximately.
    """
    lowest, moves = np.inf, [1.0, 1.0]
    floor: float | None = 1.0  # far from the maximum, little curvature must not cause a leap
    precision = 1e-3 if rough else PRECISION
    for count in range(MOST_STEPS):
        is_exact = _has_converged(*moves[-2:])
        view = Working(point, None if is_exact else floor)
        estimated = absorber.estimate(view, Triangle.of, start=start, precision=precision)
        regression = _from_tables(estimated) if precision >= _ROUGH else None
        sweep, effects = None, estimated.effects
        if regression is None:
            sweep = absorber.remove(estimated, Triangle.of)
            regression, effects = sweep.after.columns, sweep.effects
        proposed = _newton_point(point, regression, effects)
        new, movement, is_whole = _line_search(rows, point, proposed, lowest)
        is_whole = is_whole and not point.start_share
        if is_exact and is_whole and movement.largest < TOLERANCE:
            yield Step(point, new, movement, is_whole, sweep)
            return
        yield Step(point, new, movement, is_whole)
        point, lowest = new, np.inf if new.start_share else movement.deviance
        start = [np.column_stack([np.zeros(len(one)), one[:, 1:]]) for one in effects]
        moves.append(movement.largest if is_whole else 1.0)
        floor = 1.0 if movement.other > 0.1 * movement.size and count < 30 else 1e-3
        may_be_rough = rough and not _has_converged(*moves[-2:])
        precision = _precision(movement, count) if may_be_rough else PRECISION
    raise not_maximised()


def not_maximised() -> PanelCovError:
    """Describe a search that has not reached the maximum."""
    return PanelCovError(
        f"The fit did not converge in {MOST_STEPS} steps. "
        "Check the outcome for huge values and the regressors for outliers, "
        "or use a link under which any mean is valid, such as the log."
    )


def _from_tables(estimated: EstimatedEffects) -> Floats | None:
    """Return a few rows with about the regression of the columns less their effects.

    That spares a rough step its second pass. None if the subtraction would lose too many digits.
    """
    columns = estimated.before.columns
    pairs = zip(estimated.effects, estimated.sums, strict=True)
    products = (columns.T @ columns - sum(effects.T @ sums for effects, sums in pairs))[1:]
    information, lengths = symmetric(products[:, 1:]), np.linalg.norm(columns[1:, 1:], axis=0)
    if not np.isfinite(products).all() or (lengths <= 1e-5 * np.abs(columns[0, 1:])).any():
        return None
    if np.linalg.eigvalsh(information / np.outer(lengths, lengths)).min(initial=1) < 0.01:
        return None
    root = np.linalg.cholesky(information)
    return np.column_stack([np.linalg.solve(root, products[:, 0]), root.T])


def _newton_point(point: Point, columns: Floats, swept_out: list[Floats]) -> Point:
    """Regress the working residuals, given the working columns less the effects `swept_out`."""
    if not np.isfinite(columns).all():
        raise not_maximised()
    lengths = np.linalg.norm(columns[:, 1:], axis=0) + 1e-300
    change = np.linalg.pinv(columns[:, 1:] / lengths, 1e-13) @ columns[:, 0] / lengths
    params = point.params.copy()
    params[point.model.kept] += change
    pairs = zip(point.effects, swept_out, strict=True)
    effects = [old + own[:, 0] - own[:, 1:] @ change for old, own in pairs]
    return replace(point, params=params, effects=effects, start_share=0.0)


def _line_search(rows: Rows, old: Point, new: Point, lowest: float) -> tuple[Point, Movement, bool]:
    """Halve a step until the deviance does not rise. Also say whether the step is whole."""
    for halvings in range(60):
        movement = rows.total(partial(Movement.of, old, new), "Checking the step")
        # So near the maximum, the deviance changes by less than its rounding error.
        is_tiny = not halvings and movement.largest < TOLERANCE and not movement.has_far_rows
        is_lower = movement.deviance <= lowest + 1e-9 * abs(lowest) + 1e-300
        if np.isfinite(movement.deviance) and (is_lower or is_tiny):
            return new, movement, not halvings
        new = old.halfway(new)
    raise not_maximised()


def _has_converged(earlier_move: float, move: float) -> bool:
    """Say whether a step is small, and the next one negligible or no smaller."""
    rate = move / max(earlier_move, 1e-300)
    return move < TOLERANCE and (move * rate < 1e-10 or rate > 0.95)


def _precision(movement: Movement, count: int) -> float:
    """Return how exactly to solve for the effects in the next step.

    It need be no more exact than Newton's own error, unless rows may be separated.
    """
    if count >= 15 or movement.other < 0.03 * movement.outward:
        return PRECISION
    return float(np.clip(0.1 * movement.largest**2, _ROUGH, 1e-2))
