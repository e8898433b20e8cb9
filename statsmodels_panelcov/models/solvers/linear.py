"""The linear model on any rows: remove the effects, reduce the rest to a triangle, and solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._linalg import sums_of_squares, thin_product
from ..._threads import over_rows
from ..._types import Floats
from ...extract.parts import ScoreArrays
from ..absorption.absorber import Absorber, Sweep
from ..rows.blocks import Additive, Block, OneBlock, Rows, View
from ..specification.columns import Columns
from .collinearity import noise_floors
from .least_squares import least_squares
from .solution import ABSORBED, Solution
from .triangle import Triangle

#: Regressors whose variance the others inflate by more than this get a step of refinement.
_ILL_CONDITIONED = 1e4


@dataclass(frozen=True)
class LinearFit:
    """A regression, and the way back to its rows.

    Attributes
    ----------
    solution
        On the rows of `triangle`.
    view, triangle
        The columns less their effects, block by block and as a whole.
    absorber, sweep
        How the effects were removed, if there are any.
    """

    rows: Rows
    solution: Solution
    view: View
    triangle: Triangle
    absorber: Absorber | None = None
    sweep: Sweep | None = None

    @property
    def scores(self) -> Callable[[Block], ScoreArrays]:
        """What gives the scores of any block. It holds no more than a worker needs."""
        return partial(_scores, self.view, replace(self.solution, effects=[]))

    def in_memory(self) -> Solution:
        """Return the solution with its residuals and design row by row."""
        assert isinstance(self.rows, OneBlock)
        return self.solution.on_rows(*self.view(self.rows.block))


@dataclass(frozen=True)
class Moments(Additive):
    """What the measures of a fit need of the columns, before their effects are removed."""

    squares: Floats
    sums: Floats
    outcome: Triangle
    log_weights: float

    @classmethod
    def of(cls, values: Floats, weights: Floats | None) -> Moments:
        """Describe a block's columns."""
        sums = values.sum(axis=0) if weights is None else thin_product(weights, values)
        outcome = Triangle.of(values[:, :1], weights)
        return cls(sums_of_squares(values, weights), sums, outcome, _log_weights(weights))

    @property
    def means(self) -> Floats:
        """Each column's weighted mean."""
        return self.sums / self.outcome.total_weight


def weighted_table(block: Block) -> tuple[Floats, Floats | None]:
    """The `View` of the columns as they are."""
    return block.table, block.prior_weights


def fit_linear(rows: Rows, columns: Columns, view: View = weighted_table) -> LinearFit:
    """Run least squares, in two stages if there are instruments, with the rows' effects."""
    if not rows.effects:
        return fit_transformed(rows, columns, view, None, "all zero")
    absorber = Absorber(rows)
    estimated = absorber.estimate(view, Moments.of)
    sweep = absorber.remove(estimated, Triangle.of, droppable=np.arange(len(columns.names)) > 0)
    absorber.require_well_posed()
    floors = noise_floors(sweep.before.squares, columns.rounding)
    solution = least_squares(sweep.after, columns, floors, ABSORBED)
    solution = _refined(solution, sweep.after, rows, sweep.view)
    if columns.constant is not None and any(one.level for one in rows.effects):
        # Levels are meant to absorb the constant, so that is no news.
        constant = columns.names[1 + columns.constant]
        solution.dropped[ABSORBED] = [n for n in solution.dropped[ABSORBED] if n != constant]
    effects = [thin_product(one, solution.mix[:, 0]) for one in sweep.effects]
    solution = replace(
        solution,
        effects=absorber.basis.to_user_basis(effects),
        effects_rank=absorber.rank.count,
        effect_sizes=absorber.rank.sizes,
        report={
            "df_exact": absorber.rank.is_exact,
            "_mean_effect": float(sweep.before.means @ solution.mix[:, 0]),
            "_total_squares": float(np.sum(sweep.before.outcome.columns[1:] ** 2)),
            "_log_weights": sweep.before.log_weights,
        },
    )
    return LinearFit(rows, solution, sweep.view, sweep.after, absorber, sweep)


def fit_transformed(
    rows: Rows, columns: Columns, view: View, mean_squares: Floats | None, emptied: str
) -> LinearFit:
    """Run least squares on columns that had these `mean_squares` before some transformation.

    `emptied` says what has become of a column that the transformation leaves empty.
    """
    triangle, log_weights = rows.total(partial(_triangle, view), "Solving for the slopes")
    squares = triangle.squares if mean_squares is None else mean_squares * triangle.total_weight
    solution = least_squares(triangle, columns, noise_floors(squares, columns.rounding), emptied)
    solution.report["_log_weights"] = log_weights
    return LinearFit(rows, _refined(solution, triangle, rows, view), view, triangle)


def _refined(solution: Solution, triangle: Triangle, rows: Rows, view: View) -> Solution:
    """Regress the residuals once more, if rounding in the triangle may have cost digits."""
    spreads = np.sum(solution.design[1:] ** 2, axis=0)
    if (np.diag(solution.bread) * spreads).max(initial=0) < _ILL_CONDITIONED:
        return solution
    gradient = rows.total(partial(_score_sum, view, solution.mix), "Refining the slopes")
    change = (solution.bread @ gradient).astype(float)
    mix = solution.mix.copy()
    mix[np.add(solution.kept, 1), 0] -= change
    residuals = triangle.columns @ mix[:, 0]
    return replace(solution, params=solution.params + change, mix=mix, residuals=residuals)


def _triangle(view: View, block: Block) -> list[Any]:
    values, weights = view(block)
    return [Triangle.of(values, weights), _log_weights(weights)]


def _log_weights(weights: Floats | None) -> float:
    """Sum the logarithms of the weights, which the likelihood needs."""
    if weights is None:
        return 0.0
    return sum(over_rows(lambda rows: float(np.log(weights[rows]).sum()), len(weights)))


def _scores(view: View, solution: Solution, block: Block) -> ScoreArrays:
    own = solution.on_rows(*view(block))
    return ScoreArrays(own.design, own.weighted_residuals, own.weights)


def _score_sum(view: View, mix: Floats, block: Block) -> Floats:
    """Sum the scores: for a small block in extended precision, where the machine has it."""
    table, weights = view(block)
    table = table.astype(np.longdouble) if table.size < 100_000 else table
    residuals = table @ mix[:, 0]
    return ((residuals if weights is None else weights * residuals) @ table) @ mix[:, 1:]
