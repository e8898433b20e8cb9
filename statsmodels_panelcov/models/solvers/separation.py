"""Finding the separated rows of a generalised linear model, for which no estimate exists.

A row is separated if some combination of regressors and effects pushes it towards the bound that
its outcome is at, and moves no row in any other way (Correia, Guimarães and Zylkin 2020). The
likelihood rises for ever along such a combination, but is a poor guide to it: the weights of the
rows on their way out fall exponentially, and soon defeat any solver. So the search climbs a
logarithmic barrier instead. It rises along the same combinations, and its weights fall only with
the square of η. The search ends with a proof either way.

- A Newton step that doubles no row's distance shows that none is separated: the scores that it
  predicts are orthogonal to every combination, and all keep their sign (Stiemke's lemma).
- Otherwise, what the staying rows identify is taken off the step. If the rest still pushes all the
  leaving rows out, it is a separating combination.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._errors import PanelCovError
from ..._types import Bools, Floats
from ..absorption.pruning import Marks
from ..absorption.slopes import Basis
from ..rows.blocks import Block, Rows
from ..specification.columns import Columns
from .likelihood import Derivatives, Likelihood
from .linear import fit_linear
from .newton import Model, Point, Step, not_maximised
from .problem import Problem

#: A row is leaving if a step moves its η outward by this much.
_LEAVING = 1.0
#: What must be left of that move once the identified part is taken off: in all, and as a share of
#: the row's distance, which sets its rounding error.
_STILL_LEAVING, _ROUNDING = 0.01, 1e-6


def not_separated(problem: Problem) -> Marks | None:
    """Mark all the rows but some that are separated. None if no row is."""
    start = replace(problem.start(), model=_BarrierModel(**vars(problem.model)), start_share=0.0)
    earlier_count = np.inf
    for step in problem.steps(start, rough=False):
        if not step.is_whole:
            continue
        count = problem.rows.total(partial(_count_doubling, step), "Looking for separated rows")
        if not count:
            return None
        if count >= 0.9 * earlier_count:  # the others have settled, so a proof is worth trying
            separated = _Leaving(step).proven(problem.rows, problem.columns)
            if separated is not None:
                return separated.staying
        earlier_count = count
    raise not_maximised()


class _Barrier(Likelihood):
    """Like −η²/2 for a row between the bounds or on its wrong side, and like log |η| far out."""

    largest_residual = np.inf

    def _pull(self, eta: Floats) -> Floats:
        """Return the derivative by t = side·η, (√(t² + 4) − t) / 2, without cancellation."""
        larger = (_distance(eta) + np.abs(eta)) / 2
        return np.where(self.side * eta > 0, 1 / larger, larger)

    def _derivatives(self, eta: Floats) -> Derivatives:
        pull, is_at_bound = self._pull(eta), self.side != 0
        scores = np.where(is_at_bound, self.side * pull, -eta)
        return Derivatives(scores, np.where(is_at_bound, pull / _distance(eta), 1))

    def _deviances(self, eta: Floats) -> Floats:
        pull = self._pull(eta)
        return np.where(self.side != 0, pull**2 + 2 * np.log(pull), eta**2)


class _BarrierModel(Model):
    """Has Newton's method climb the barrier, under which no row is too far out to count."""

    def likelihood(self, block: Block) -> Likelihood:
        build = partial(_Barrier, self.family, block.table[:, 0], None)
        return block.remembered("barrier", self.family, build)

    def far_rows(self, block: Block, eta: Floats) -> None:
        return None


@dataclass(frozen=True)
class _Leaving:
    """The rows that a step pushes out, even when any one of its `identified` parts is taken off."""

    step: Step
    identified: tuple[Point, ...] = ()

    def staying(self, block: Block) -> Bools:
        """Mark the other rows."""
        side, change = self.step.old.model.likelihood(block).side, _change(self.step, block)
        least = _STILL_LEAVING + _ROUNDING * _distance(self.step.old.eta(block))
        marks = side * change < _LEAVING
        for part in self.identified:
            marks |= side * (change - part.in_model(block)) < least
        return marks

    def proven(self, rows: Rows, columns: Columns) -> _Leaving | None:
        """Narrow the rows down to some that are separated. None if that leaves none."""
        leaving, earlier_count = self, 0
        while True:
            others = rows.keep(leaving.staying)
            if others.n_rows in (earlier_count, rows.n_rows):
                return None if others.n_rows == rows.n_rows else leaving
            try:
                part = self._fit_of_change(others, columns)
            except PanelCovError:  # those rows are all but singular, so a later step must do
                return None
            leaving = replace(leaving, identified=(*leaving.identified, part))
            earlier_count = others.n_rows

    def _fit_of_change(self, rows: Rows, columns: Columns) -> Point:
        """Return a combination that equals the step on these rows, and can be read on any."""
        solution = fit_linear(rows, columns, self._change_and_regressors).solution
        params = np.zeros(columns.n_regressors)
        params[solution.kept] = solution.params
        vectors = iter(solution.effects)
        tables = [np.column_stack([next(vectors) for _ in one.variables]) for one in rows.effects]
        as_given = replace(self.step.old.model, basis=Basis())
        return Point(as_given, params, [table.ravel() for table in tables])

    def _change_and_regressors(self, block: Block) -> tuple[Floats, None]:
        table = block.table.copy(order="F")
        table[:, 0] = _change(self.step, block)
        return table, None


def _change(step: Step, block: Block) -> Floats:
    return step.new.eta(block) - step.old.eta(block)


def _count_doubling(step: Step, block: Block) -> int:
    """Count the rows whose distance grows by half or more. That of a separated row doubles."""
    outward = step.old.model.likelihood(block).side * _change(step, block)
    return int(np.count_nonzero(outward >= _distance(step.old.eta(block)) / 2))


def _distance(eta: Floats) -> Floats:
    """Return how far out a row is: about |η|, and at least 2."""
    return np.sqrt(eta**2 + 4)
