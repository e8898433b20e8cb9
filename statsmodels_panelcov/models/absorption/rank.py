"""Which sets of effects are redundant, and how many parameters the others stand for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..._types import Bools, Floats, Ints
from .dummies import Tables
from .equations import NormalEquations, block_diagonal
from .links import connected_parts, enclosing_groups
from .slopes import invert_each, total_rank


@dataclass(frozen=True)
class Rank:
    """What the pattern of the rows says about the effects, whatever the weights.

    Attributes
    ----------
    sizes
        The number of effects in each set, less a level that a finer set spans. It is zero for a
        redundant set, which another spans whole.
    present
        For each set, the groups that have rows.
    count, is_exact
        The number of identified effects, and whether it is exact rather than an upper bound.
    independent
        The effects outside the largest set that a direct solver leaves free, if one is to be used.
    """

    sizes: list[int]
    present: list[Bools]
    count: int
    is_exact: bool
    independent: Ints | None = None

    @property
    def used(self) -> list[int]:
        """The sets that are not redundant."""
        return [i for i, size in enumerate(self.sizes) if size]


def find_rank(tables: Tables, has_level: Sequence[bool]) -> tuple[Rank, NormalEquations]:
    """Count the effects, given their tables. Also return the equations, with the work done so far.

    Weights can make an effect look redundant, so the tables must be unweighted, unless there are
    at most two sets and no slopes.
    """
    sets = _Sets(tables, has_level)
    used = sets.without_redundant()
    sizes = [sets.size_beside(i, used) if i in used else 0 for i in range(len(has_level))]
    equations = NormalEquations(tables, used)
    rank = Rank(sizes, sets.present, *_count(sets, used, equations))
    equations.hold_all_but(rank.independent)
    return rank, equations


def _count(
    sets: _Sets, used: list[int], equations: NormalEquations
) -> tuple[int, bool, Ints | None]:
    """Return the last three fields of `Rank`."""
    in_largest = sets.ranks[equations.largest]
    if not equations.others:
        return in_largest, True, None
    schur, is_plain = equations.schur, all(sets.is_plain(i) for i in used)
    if is_plain and len(used) == 2:
        independent = sets.all_but_one_of_each_part(equations.largest, equations.others[0])
        return (
            in_largest + len(independent),
            True,
            independent if schur.is_cheap_to_factor else None,
        )
    if not schur.is_cheap_to_factor:
        shared = sets.shared_levels(used)
        bound = sum(sets.ranks[i] for i in used) - shared
        if is_plain and shared == len(used) - 1 and sets.share_only_constant(equations):
            return bound, True, None
        if not schur.is_small:
            return bound, False, None
    independent = schur.independent_effects()
    return in_largest + len(independent), True, independent


class _Sets:
    """Questions about pairs of sets."""

    def __init__(self, tables: Tables, has_level: Sequence[bool]) -> None:
        self.tables, self.has_level = tables, has_level
        self.grams = [tables[i, i] for i in range(len(has_level))]
        self.widths = [grams.shape[1] for grams in self.grams]
        self.present = [grams.any(axis=(1, 2)) for grams in self.grams]
        self.ranks = [total_rank(grams) for grams in self.grams]

    def is_plain(self, one: int) -> bool:
        return self.has_level[one] and self.widths[one] == 1

    def without_redundant(self) -> list[int]:
        """Return the sets that no other spans. Of two equal ones, the first stays."""
        used = list(range(len(self.grams)))
        for one in reversed(range(len(used))):
            if any(self._spans(other, one) for other in used if other != one):
                used.remove(one)
        return used

    def size_beside(self, one: int, used: list[int]) -> int:
        """Count a set's effects, but not its levels if a finer set has them."""
        others = [other for other in used if other != one]
        lent = not self.is_plain(one) and any(self._spans_levels(other, one) for other in others)
        return max(np.count_nonzero(self.present[one]) * (self.widths[one] - lent), 1)

    def all_but_one_of_each_part(self, largest: int, other: int) -> Ints:
        """Return the independent effects of a set, beside another: each part shares a constant."""
        parts = connected_parts(self._levels_table(largest, other))
        return np.delete(np.arange(len(parts)), np.unique(parts, return_index=True)[1])

    def shared_levels(self, used: list[int]) -> int:
        """Count the levels that pairs of sets show to be redundant, as reghdfe does."""
        order = [i for i in used if self.has_level[i]]
        order.sort(key=lambda i: -np.count_nonzero(self.present[i]))
        return sum(
            max(self._count_parts(larger, one) for larger in order[:place])
            for place, one in enumerate(order[1:], 1)
        )

    def share_only_constant(self, equations: NormalEquations) -> bool:
        """Say whether a random null vector of the dummies is constant within each set."""
        rng = np.random.default_rng(0)
        drawn = [rng.normal(size=(len(grams), 1)) for grams in self.grams]
        fitted = equations.solve(equations.times(drawn), precision=1e-8)
        return all(np.ptp((drawn[i] - fitted[i])[self.present[i]]) < 1e-5 for i in equations.others)

    def _count_parts(self, larger: int, one: int) -> int:
        parts = connected_parts(self._levels_table(larger, one))
        return len(np.unique(parts[self.present[one]]))

    def _spans(self, other: int, one: int) -> bool:
        """Say whether all the columns of `one` are combinations of those of `other`."""
        if self.ranks[other] < self.ranks[one]:
            return False
        if self.is_plain(one) and self.is_plain(other):
            return self._spans_levels(other, one)
        table = sparse.csr_array(self._table(other, one))
        inverse = block_diagonal(invert_each(self.grams[other]))
        explained: Floats = np.asarray(table.multiply(inverse @ table).sum(axis=0)).ravel()
        squares = np.einsum("gjj->gj", self.grams[one]).ravel()
        return bool((explained >= (1 - 1e-12) * squares).all())

    def _spans_levels(self, other: int, one: int) -> bool:
        both = self.has_level[one] and self.has_level[other]
        return both and enclosing_groups(self._levels_table(other, one)) is not None

    def _table(self, rows: int, columns: int) -> Any:
        return self.tables[rows, columns] if rows < columns else self.tables[columns, rows].T

    def _levels_table(self, rows: int, columns: int) -> Any:
        table = self._table(rows, columns)
        if self.is_plain(rows) and self.is_plain(columns):
            return table
        return table[:: self.widths[rows]][:, :: self.widths[columns]]
