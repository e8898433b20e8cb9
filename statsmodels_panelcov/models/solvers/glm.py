"""The generalised linear model on any rows: drop the separated ones, and fit the others."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..._errors import PanelCovError
from ..._types import Floats
from ...extract.parts import ScoreArrays
from ..absorption.absorber import Absorber
from ..absorption.pruning import Marks, keeps_all, not_constant_groups
from ..rows.blocks import Block, OneBlock, Rows, View
from ..specification.columns import Columns
from .least_squares import least_squares
from .likelihood import Likelihood, has_open_bounds
from .newton import Point, Step, Working, not_maximised
from .problem import Problem, all_separated
from .separation import not_separated
from .solution import Solution


@dataclass(frozen=True)
class GLMFit:
    """The maximum of the likelihood on the `rows` that are not separated.

    Attributes
    ----------
    solution
        The last step's regression, with the estimates.
    step
        That step. Its sweep holds the regressors less their effects.
    problem
        What the rows identify.
    """

    rows: Rows
    solution: Solution
    step: Step
    problem: Problem

    @property
    def absorber(self) -> Absorber:
        """The solver of the effects."""
        return self.problem.absorber

    @property
    def point(self) -> Point:
        """The linear predictor at the maximum."""
        return self.step.new

    @property
    def _swept(self) -> View:
        assert self.step.sweep is not None
        return self.step.sweep.view

    def scores(self, scale: float) -> Callable[[Block], ScoreArrays]:
        """Return what gives the scores of any block. It holds no more than a worker needs."""
        return partial(_block_scores, self._swept, self.point, scale)

    def in_memory(self) -> Solution:
        """Return the solution row by row, with the linear predictor in place of the outcome."""
        assert isinstance(self.rows, OneBlock)
        block = self.rows.block
        design, residuals, weights = _last_regression(self._swept, self.point, block)
        eta = self.point.eta(block)
        return replace(
            self.solution, design=design, residuals=residuals, outcome=eta, weights=weights
        )


def _last_regression(swept: View, point: Point, block: Block) -> tuple[Floats, Floats, Floats]:
    """Return the regressors less their effects, and the working residuals and weights."""
    design = swept(block)[0][:, 1:]
    working, weights = Working(point, None)(block)
    return design, working[:, 0].copy(), weights


def _block_scores(swept: View, point: Point, scale: float, block: Block) -> ScoreArrays:
    design, residuals, weights = _last_regression(swept, point, block)
    return glm_scores(design, residuals * weights, weights, scale, block.freq)


def glm_scores(
    design: Floats, scores: Floats, weights: Any, scale: float, freq: Floats | None
) -> ScoreArrays:
    """Turn each row's score factor and weight over all its occurrences into those of one."""
    each = scale if freq is None else scale * freq
    return ScoreArrays(design, scores / each, weights / each, freq)


def fit_glm(rows: Rows, columns: Columns, family: Any) -> GLMFit:
    """Drop the separated rows, and maximise the likelihood of the others."""
    while True:
        problem = Problem(_without_constant_groups(rows, family), columns, family)
        found = _search(problem)
        if isinstance(found, Step):
            return GLMFit(problem.rows, _solution(problem, found), found, problem)
        rows = problem.rows.keep(found)


def separating_regressors(given: Rows, fit: GLMFit) -> dict[int, float]:
    """Return the regressors that only the separated rows identified, with their `Problem.sizes`."""
    if fit.rows.n_rows == given.n_rows or not any(fit.solution.dropped.values()):
        return {}
    on_all_rows = Problem(given, fit.problem.columns, fit.point.model.family)
    return {
        j: float(on_all_rows.sizes[j]) for j in on_all_rows.model.kept if j not in fit.solution.kept
    }


def _search(problem: Problem) -> Step | Marks:
    """Return the last step to the maximum or, if some rows are separated, the marks of the rest.

    The search for those rows is made only if the steps give cause for it.
    """
    may_be_separated, has_far_rows = has_open_bounds(problem.model.family), False
    try:
        for step in problem.steps(problem.start()):
            has_far_rows = step.movement.has_far_rows
            if may_be_separated and _suggests_separation(step):
                may_be_separated = False
                if (staying := not_separated(problem)) is not None:
                    return staying
    except PanelCovError as failure:
        if may_be_separated and (staying := not_separated(problem)) is not None:
            return staying
        if has_far_rows:
            raise _nearly_separated() from failure
        raise
    return step


def _nearly_separated() -> PanelCovError:
    return PanelCovError(
        "The fit did not converge. Some rows are all but separated: "
        "their fitted means round to their outcomes, which leaves too little to estimate from. "
        "Use fewer effects or varying slopes, drop the smallest groups, or check for outliers."
    )


def _suggests_separation(step: Step) -> bool:
    """Say whether some rows are far out, or still move out while all the others have settled."""
    movement = step.movement
    is_leaving = movement.outward > 0.01 and movement.other < 1e-3 * movement.outward
    return is_leaving or movement.has_far_rows


def _without_constant_groups(rows: Rows, family: Any) -> Rows:
    """Drop the rows that their own level separates, which takes no search."""
    if not has_open_bounds(family):
        return rows
    staying = not_constant_groups(rows, partial(_sides, family))
    if staying is None:
        raise all_separated()
    return rows if staying is keeps_all else rows.keep(staying)


def _solution(problem: Problem, step: Step) -> Solution:
    assert step.sweep is not None
    kept, names = problem.model.kept, problem.columns.names
    estimated = Columns.plain([names[0], *(names[1 + j] for j in kept)])
    last = least_squares(step.sweep.after, estimated, 1e-26 * step.sweep.after.squares, "")
    if len(last.kept) < len(kept):
        raise not_maximised()
    return replace(
        problem.unweighted.solution,
        params=step.new.params[kept],
        bread=last.bread,
        effects=problem.absorber.basis.to_user_basis(step.new.effects),
        mix=None,
        fit_moments=None,
        report={"df_exact": problem.absorber.rank.is_exact},
    )


def _sides(family: Any, block: Block) -> Floats:
    return Likelihood(family, block.table[:, 0], None).side
