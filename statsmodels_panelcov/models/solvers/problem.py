"""What the rows of a generalised linear model identify, and where the search on them starts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.genmod.families import links

from ..._errors import PanelCovError
from ..._types import Floats
from ..rows.blocks import Block, Rows
from ..specification.columns import Columns
from .collinearity import noise_floors
from .likelihood import has_open_bounds
from .linear import LinearFit, fit_linear
from .newton import Model, Point, Step, newton_steps


class Problem:
    """Some rows, and which regressors and effects they identify. No weights can change that."""

    def __init__(self, rows: Rows, columns: Columns, family: Any) -> None:
        if not rows.n_rows:
            raise all_separated()
        self.rows, self.columns = rows, columns
        self.unweighted: LinearFit = fit_linear(rows, columns, _unweighted_table)
        assert self.unweighted.absorber is not None and self.unweighted.sweep is not None
        self.absorber, self._sweep = self.unweighted.absorber, self.unweighted.sweep
        kept, mean = self.unweighted.solution.kept, float(self._sweep.before.means[0])
        self.model = Model(family, self.absorber.basis, kept, mean, self._group_means(family))

    def _group_means(self, family: Any) -> dict[int, Floats]:
        if not has_open_bounds(family) or not isinstance(family.link, links.Log):
            return {}
        means = {}
        for i, one in enumerate(self.rows.effects):
            if one.level:
                means[i] = self._sweep.means[i][:: one.width, 0]
        return means

    def start(self) -> Point:
        """Return the first point."""
        effects = [np.zeros(len(one)) for one in self._sweep.effects]
        return Point(self.model, np.zeros(self.columns.n_regressors), effects, start_share=1.0)

    def steps(self, point: Point, *, rough: bool = True) -> Iterator[Step]:
        """Return Newton's steps from a point, of which the early ones may be `rough`."""
        places = [0, *(1 + j for j in self.model.kept)]
        guess = [one[:, places] * (np.array(places) > 0) for one in self._sweep.effects]
        return newton_steps(self.rows, self.absorber, point, guess, rough=rough)

    def null_vector(self, lost: dict[int, float]) -> Point:
        """Return a random combination of effects and regressors that is zero on these rows.

        `lost` holds the unidentified regressors that take part, with their `Problem.sizes`.
        """
        kept, regressors = self.model.kept, self.unweighted.triangle.columns[:, 1:]
        params = np.zeros(self.columns.n_regressors)
        params[list(lost)] = np.random.default_rng(1).uniform(1, 2, len(lost)) / [*lost.values()]
        lengths = np.linalg.norm(regressors[:, kept], axis=0)
        scaled = np.linalg.lstsq(regressors[:, kept] / lengths, regressors @ params, rcond=None)[0]
        params[kept] = -scaled / lengths
        pairs = zip(self.absorber.null_vector, self._sweep.effects, strict=True)
        # A slope that does not vary on these rows may do so on others.
        model = replace(self.model, basis=replace(self.model.basis, varying={}))
        return Point(model, params, [null - own[:, 1:] @ params for null, own in pairs])

    @property
    def sizes(self) -> Floats:
        """A value of each regressor that is small, but far above its rounding error."""
        squares = self._sweep.before.squares[1:] / self.rows.n_rows
        return 1e5 * np.sqrt(
            noise_floors(np.where(squares > 0, squares, 1), self.columns.rounding[1:])
        )


def all_separated() -> PanelCovError:
    """Describe outcomes that the model fits exactly."""
    return PanelCovError(
        "Every row is separated: the regressors and the effects fit the outcome exactly, "
        "so no estimate exists. Use fewer of them, or an outcome that varies within the groups."
    )


def _unweighted_table(block: Block) -> tuple[Floats, None]:
    return block.table, None
