"""Removing the effects from columns, wherever their rows live, and checking the answer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._errors import PanelCovError
from ..._linalg import sums_of_squares
from ..._threads import over_columns
from ..._types import Bools, Floats
from ..rows.blocks import Additive, Block, Rows, View, add
from .dummies import Tables
from .equations import PRECISION, NormalEquations
from .rank import Rank, find_rank
from .slopes import Basis, reciprocal

#: The effects are refined until each set explains less than this share of the length of what is
#: left of a column. That is the first-order condition of the regression on the dummies.
TOLERANCE = 1e-11
#: Where refining stops helping, as under weights that differ hugely, this much is still accepted.
_WORST_TOLERANCE = 1e-8
_MOST_REFINEMENTS = 5


@dataclass(frozen=True)
class SumsOfSquares(Additive):
    """The least that a sweep must know of its columns."""

    squares: Floats

    @classmethod
    def of(cls, values: Floats, weights: Floats | None) -> SumsOfSquares:
        """Sum each column's weighted squares."""
        return cls(sums_of_squares(values, weights))


#: Describes a block's columns and weights by something that adds up and has their `squares`.
Summary = Callable[[Floats, Floats | None], Any]


@dataclass(frozen=True, eq=False)
class LessEffects:
    """The `View` of another view's columns less their `effects`, which are in `basis`."""

    view: View
    basis: Basis
    effects: list[Floats]

    def __call__(self, block: Block) -> tuple[Floats, Floats | None]:
        def subtracted() -> tuple[Floats, Floats | None]:
            values, weights = self.view(block)
            return self.basis.dummies(block).subtract(values, self.effects), weights

        return block.remembered("less effects", self, subtracted)


@dataclass(frozen=True)
class EstimatedEffects:
    """The effects on a view's columns, from one pass over the rows.

    Attributes
    ----------
    before
        The `Summary` of the columns.
    sums, effects
        For each set, D'W times the columns, and its effects on them in the absorber's basis.
    """

    view: View
    before: Any
    sums: list[Floats]
    equations: NormalEquations
    effects: list[Floats]


@dataclass(frozen=True)
class Sweep:
    """Columns with the effects removed, and the summaries of them `before` and `after`.

    `means` holds, for each set, the columns' means in its groups.
    """

    view: LessEffects
    before: Any
    after: Any
    means: list[Floats]

    @property
    def effects(self) -> list[Floats]:
        """Each set's effects on each column, in the absorber's basis."""
        return self.view.effects


class Absorber:
    """The effects of a model's rows. Everything that no weights can change is found once."""

    def __init__(self, rows: Rows, basis: Basis | None = None) -> None:
        self.rows = rows
        self.basis = basis or Basis.of(rows)
        self.has_level = [
            one.level or i in self.basis.borrowed for i, one in enumerate(rows.effects)
        ]
        self._rank: Rank | None = None

    @property
    def rank(self) -> Rank:
        """The redundant sets, and the number of identified effects."""
        if self._rank is None:
            self.equations(_no_weights)
        assert self._rank is not None
        return self._rank

    def equations(self, weights: Callable[[Block], Floats | None]) -> NormalEquations:
        """Return the normal equations under some weights."""
        tables, weighted = self.rows.total(
            partial(_tables, self.basis, weights), "Crossing effects"
        )
        return self._equations(tables, weighted)

    def estimate(
        self,
        view: View,
        summary: Summary = SumsOfSquares.of,
        *,
        equations: NormalEquations | None = None,
        start: Sequence[Floats] | None = None,
        precision: float = PRECISION,
    ) -> EstimatedEffects:
        """Sum a view's columns by effect, and solve for their effects on the tables.

        `equations` spares crossing the sets under weights that were seen before, and `start` is a
        guess at the effects.
        """
        sets = None if self._rank is None else self._rank.used
        first_pass = partial(_first_pass, self.basis, view, summary, equations is None, sets)
        before, sums, tables, weighted = self.rows.total(first_pass, "Summing by effect")
        equations = equations or self._equations(tables, weighted)
        effects = equations.solve(sums, before.squares, precision, start)
        return EstimatedEffects(view, before, sums, equations, effects)

    def remove(
        self,
        estimated: EstimatedEffects,
        summary: Summary = SumsOfSquares.of,
        *,
        droppable: Bools | bool = False,
    ) -> Sweep:
        """Subtract the effects, in one pass if all goes well.

        What is left meets the first-order conditions of every set as the user gave it. If it does
        not, the effects are refined, and if that fails this raises. A `droppable` column, such as
        a regressor, is not refined once the effects are seen to absorb it.
        """
        effects, rounding = estimated.effects, 1e-30 * estimated.before.squares
        totals = estimated.equations.totals
        earlier_error: Any = np.inf
        for refinement in range(_MOST_REFINEMENTS + 1):
            swept = LessEffects(estimated.view, self.basis, effects)
            second_pass = partial(_second_pass, swept, summary)
            after, sums = self.rows.total(second_pass, "Removing the effects")
            error = _explained(sums, totals)
            settled = error <= TOLERANCE**2 * after.squares + rounding
            settled |= droppable & (after.squares <= 1e6 * rounding)
            if (settled | (error > earlier_error / 4)).all() or refinement == _MOST_REFINEMENTS:
                break
            effects = add(effects, estimated.equations.solve(sums, after.squares))
            earlier_error = error
        if not (error <= _WORST_TOLERANCE**2 * after.squares + 1e6 * rounding).all():
            raise not_converged() if all(self.has_level) else _far_slope()
        return Sweep(swept, estimated.before, after, _group_means(estimated.sums, totals))

    @cached_property
    def null_vector(self) -> list[Floats]:
        """A random vector in the null space of the dummies, in the orthogonal basis.

        A new row can be predicted only if it is orthogonal to it.
        """
        rng, drawn = np.random.default_rng(0), []
        for i, one in enumerate(self.rows.effects):
            sizes = self.basis.sizes.get(i, np.ones(1))  # so that each moves the rows by about one
            drawn.append((rng.normal(size=(one.groups.size, len(sizes))) / sizes).ravel())
        sweep = self.remove(self.estimate(partial(_fit_of, self.basis, drawn)))
        # Effects fit their own sum exactly, unless the solver has taken one for redundant.
        if not all(self.has_level) and sweep.after.squares[0] > 1e-21 * sweep.before.squares[0]:
            raise _far_slope()
        return [own - fitted[:, 0] for own, fitted in zip(drawn, sweep.effects, strict=True)]

    @property
    def shares_only_constant(self) -> bool:
        """Whether the null space only moves a constant between sets, which no prediction sees."""
        rank, sets = self.rank, self.rows.effects
        given = sum(
            np.count_nonzero(rows) * one.width for rows, one in zip(rank.present, sets, strict=True)
        )
        constants = max(sum(one.level for one in sets) - 1, 0)
        return rank.is_exact and given - rank.count == constants

    def of_present_groups(self, effects: Sequence[Floats]) -> list[Floats]:
        """Cut each vector of levels or slopes, in the user's basis, to the groups with rows."""
        pairs = zip(self.rank.present, self.rows.effects, strict=True)
        marks = [present for present, one in pairs for _ in range(one.width)]
        return [vector[present] for vector, present in zip(effects, marks, strict=True)]

    def require_well_posed(self) -> None:
        """Raise if slopes without a level are so near other effects that one is lost among them."""
        if not all(self.has_level) and len(self.has_level) > 1 and not self.shares_only_constant:
            self.null_vector  # noqa: B018  finding it is the check

    def _equations(self, tables: Tables, weighted: bool) -> NormalEquations:
        tables = {pair: _compact(table) for pair, table in tables.items()}
        pattern_suffices = len(self.has_level) <= 2 and not self.basis.rounds
        if self._rank is None and (pattern_suffices or not weighted):
            self._rank, equations = find_rank(tables, self.has_level)
        else:
            equations = NormalEquations(tables, self.rank.used)
            equations.hold_all_but(self.rank.independent)
        return equations


def not_converged() -> PanelCovError:
    """Describe a solver that has not reached its tolerance."""
    return PanelCovError(
        "The effects did not converge: the data is barely connected, or its weights differ hugely. "
        "Drop the groups that link its parts, or trim the weights."
    )


def _far_slope() -> PanelCovError:
    return PanelCovError(
        "A varying slope without a level is almost collinear with the other effects, "
        "as when its variable is far from zero. "
        "Give it a level, as in state[trend], or subtract a constant from the variable."
    )


def _first_pass(
    basis: Basis, view: View, summary: Summary, cross: bool, sets: list[int] | None, block: Block
) -> list[Any]:
    values, weights = view(block)
    dummies = basis.dummies(block)
    tables = partial(dummies.tables, weights, sets) if cross else dict
    jobs = partial(summary, values, weights), partial(dummies.sums, values, weights), tables
    return [*over_columns(lambda job: job(), jobs, block.n_rows), weights is not None]


def _second_pass(swept: LessEffects, summary: Summary, block: Block) -> list[Any]:
    values, weights = swept(block)
    jobs = summary, swept.basis.dummies(block).sums
    return over_columns(lambda job: job(values, weights), jobs, block.n_rows)


def _explained(sums: list[Floats], totals: list[Floats]) -> Floats:
    """Return about the most that any one set explains of each column's squares."""
    pairs = zip(_group_means(sums, totals), sums, strict=True)
    return np.max([np.einsum("gj,gj->j", means, own) for means, own in pairs], axis=0)


def _group_means(sums: list[Floats], totals: list[Floats]) -> list[Floats]:
    return [s * reciprocal(n)[:, None] for s, n in zip(sums, totals, strict=True)]


def _tables(basis: Basis, weights: Callable[[Block], Floats | None], block: Block) -> list[Any]:
    own = weights(block)
    return [basis.dummies(block).tables(own), own is not None]


def _no_weights(block: Block) -> None:
    return None


def _fit_of(basis: Basis, effects: list[Floats], block: Block) -> tuple[Floats, None]:
    return basis.dummies(block).times(effects)[:, None], None


def _compact(table: Any) -> Any:
    """Write out a table that the sum over many blocks has filled, since dense ones are faster."""
    filled = sparse.issparse(table) and 3 * table.nnz > table.shape[0] * table.shape[1]
    return table.toarray() if filled else table
