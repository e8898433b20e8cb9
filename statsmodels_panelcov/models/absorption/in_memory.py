"""The effects of rows in memory, for code that works with whole arrays."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._errors import PanelCovError
from ..._linalg import BATCH, MOST_CELLS, blocks
from ..._types import Floats, Ints
from ...meat.groups import Groups
from ...structure.labels import Labels, compact
from ..rows.blocks import EffectBlock, effects_alone
from ..specification.effect_sets import EffectSet
from .absorber import Absorber
from .dummies import Dummies
from .equations import NormalEquations
from .slopes import Basis, reciprocal

#: The most effects that are written out as columns.
MOST_DUMMIES = 5000


class Effects:
    """The weighted regression of any columns on some sets of effects.

    Attributes
    ----------
    groups
        Each set's groups.
    sizes
        Each set's number of effects, as a small-sample factor counts them.
    """

    def __init__(
        self,
        sets: Sequence[EffectBlock | EffectSet | Labels],
        weights: Floats | None = None,
        sizes: list[int] | None = None,
    ) -> None:
        self.sets = [one if isinstance(one, EffectBlock) else EffectBlock.of(one) for one in sets]
        self.weights = weights
        self.groups = [one.groups for one in self.sets]
        self.sizes = sizes or [one.groups.size * one.width for one in self.sets]
        self._rows = effects_alone(self.sets)

    @cached_property
    def absorber(self) -> Absorber:
        """The solver, in whose basis each set's columns are orthogonal under the weights."""
        return Absorber(self._rows, Basis.of(self._rows).under(self._rows.block, self.weights))

    @cached_property
    def equations(self) -> NormalEquations:
        """D'WD, in the solver's basis."""
        return self.absorber.equations(lambda block: self.weights)

    @property
    def design(self) -> Dummies:
        """The dummies D as group codes, in the solver's basis."""
        return self.absorber.basis.dummies(self._rows.block)

    @property
    def rank(self) -> int:
        """The number of identified effects."""
        return self.absorber.rank.count

    @cached_property
    def totals(self) -> list[Floats]:
        """The diagonal of D'WD, for each set. Without slopes, it is each group's weight."""
        return self.design.totals(self.weights)

    def take(self, rows: Ints, weights: Floats | None) -> Effects:
        """Keep these rows and the groups that they use, with new weights."""
        sets = []
        for one in (one.take(rows) for one in self.sets):
            codes, used = compact(one.groups.codes, one.groups.size)
            sets.append(one._replace(groups=Groups(codes, len(used))))
        lost_groups = any(
            a.groups.size < b.groups.size for a, b in zip(sets, self.sets, strict=True)
        )
        return Effects(sets, weights, None if lost_groups else self.sizes)

    def estimate(self, values: Floats) -> list[Floats]:
        """Return each set's effects on the columns of `values`, in the solver's basis."""
        if self._is_direct_solve_exact:
            return self.equations.solve(self.design.sums(values, self.weights))
        return self._sweep(values)[1]

    def demean(self, values: Floats) -> Floats:
        """Return the columns of `values` less their effects."""
        if self._is_direct_solve_exact:
            return self.design.subtract(values, self.estimate(values))
        return self._sweep(values)[0]

    def leverage(self) -> tuple[Floats, list[bool]]:
        """Return the largest set's share in each row's leverage per unit weight, and mark it."""
        largest = int(np.argmax(self.sizes))
        dummies = Dummies([self.design.sets[largest]]).matrix()
        shares = dummies.multiply(dummies) @ reciprocal(self.totals[largest])
        return shares, [j == largest for j in range(len(self.sets))]

    def columns(self) -> list[Any]:
        """Return each set as a sparse matrix, whose columns are orthogonal under the weights."""
        return [Dummies([one]).matrix() for one in self.design.sets]

    def solve_stacked(self, sums: Floats) -> Floats:
        """Solve D'WD·a = sums, where D holds the sets' `columns` side by side.

        The columns of `sums` must be of like size, or else mere rounding error.
        """
        edges = np.cumsum([len(totals) for totals in self.totals])[:-1]
        largest = (reciprocal(np.concatenate(self.totals)) @ sums**2).max(initial=0)
        squares = np.full(sums.shape[1], largest)
        return np.concatenate(self.equations.solve(np.split(sums, edges), squares, 1e-11))

    def can_write(self, swept: Sequence[bool]) -> bool:
        """Say whether the sets that are not `swept` are few enough to be written out."""
        width = self._width(swept)
        return width <= MOST_DUMMIES and width * self._rows.n_rows <= MOST_CELLS

    def dummies(self, swept: Sequence[bool]) -> Floats:
        """Write out the sets that are not `swept`, less their projection on those that are."""
        n_rows, sets = self._rows.n_rows, self.design.sets
        if not self.can_write(swept):
            raise PanelCovError(
                f"This estimator needs {self._width(swept):,} of the absorbed effects as columns, "
                f"too many for {n_rows:,} rows: "
                f"the limits are {MOST_DUMMIES:,} columns and {MOST_CELLS:,} cells. "
                "Use type='HC1', or clusters that contain the effects."
            )
        if all(swept):
            return np.zeros((n_rows, 0))
        written = [one for one, gone in zip(sets, swept, strict=True) if not gone]
        columns = Dummies(written).matrix().toarray(order="F")
        # Only their span counts. Redundant columns of very different sizes would cost digits.
        columns *= reciprocal(np.maximum(columns.max(axis=0), -columns.min(axis=0)))
        if any(swept):
            others = Effects([one for j, one in enumerate(sets) if swept[j]], self.weights)
            for cut in blocks(columns.shape[1], n_rows, 4 * BATCH):
                left = others.demean(columns[:, cut])
                # A dummy that the swept effects contain is left as rounding error.
                is_real = np.abs(left).max(axis=0) > 1e-9 * np.abs(columns[:, cut]).max(axis=0)
                columns[:, cut] = left * is_real
        return columns

    def _width(self, swept: Sequence[bool]) -> int:
        return sum(size for size, gone in zip(self.sizes, swept, strict=True) if not gone)

    @property
    def _is_direct_solve_exact(self) -> bool:
        """Whether the effects are plain group means, which need no check."""
        return len(self.sets) == 1 and self.sets[0].slopes is None

    def _sweep(self, values: Floats) -> tuple[Floats, list[Floats]]:
        estimated = self.absorber.estimate(
            lambda _: (values, self.weights), equations=self.equations
        )
        sweep = self.absorber.remove(estimated)
        return sweep.view(self._rows.block)[0], sweep.effects
