"""A basis for varying slopes in which their origin and unit do not matter.

A trend in the calendar date is almost the same column as its group's level, and the normal
equations would lose it. So each group's variables are made orthogonal to one another first.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ..rows.blocks import Block, EffectBlock, Rows
from .dummies import Dummies, group_grams
from .links import enclosing_groups

#: What is left of a variable within a group is rounding error below this share of its squares.
_ROUNDING = 1e-26
#: A group's variable is a combination of its others, if less than this share of it is left.
_SINGULAR = 1e-13
#: Each round of orthogonalising gains about nine digits, so this many are never reached.
_MOST_ROUNDS = 8


class BorrowedLevel(NamedTuple):
    """A level for a set of slopes alone, which the finer set `lender` spans anyway.

    `enclosing` holds the borrower's group around each of the lender's.
    """

    lender: int
    enclosing: Ints


@dataclass(frozen=True, eq=False)
class Basis:
    """How the user's sets of effects become well-conditioned ones with the same span.

    Attributes
    ----------
    borrowed
        The sets that gain a level, so that their slopes can be centred.
    rounds
        For each set with slopes, the Gram-Schmidt steps to take in turn. Each is a unit triangle U
        for each group, with (variables before) = (variables after)·U.
    varying
        For each such set, whether anything is left of each variable in each group.
    sizes
        For each such set, the typical size of each variable.
    """

    borrowed: dict[int, BorrowedLevel] = field(default_factory=dict)
    rounds: dict[int, list[Floats]] = field(default_factory=dict)
    varying: dict[int, Bools] = field(default_factory=dict)
    sizes: dict[int, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, rows: Rows) -> Basis:
        """Find the basis. Sets without slopes need none, and cost no pass over the rows."""
        sloped = [i for i, one in enumerate(rows.effects) if one.slopes is not None]
        if not sloped:
            return cls()
        basis = cls(_borrowed_levels(rows), {i: [] for i in sloped})
        first_squares: dict[int, Floats] = {}
        for _ in range(_MOST_ROUNDS):
            grams = rows.total(partial(_grams, basis, sloped), "Centring the slopes")
            rounds, varying, sizes = dict(basis.rounds), {}, {}
            for i, gram in grams.items():
                squares = np.einsum("gjj->gj", gram)
                varying[i] = squares > _ROUNDING * first_squares.setdefault(i, squares)
                sizes[i] = _typical_sizes(squares * varying[i], first_squares[i], rows.n_rows)
                gram = gram * varying[i][:, :, None] * varying[i][:, None, :]
                triangles, pivots = eliminate(gram, tolerance=1e-9)
                if (pivots < 0.5 * squares * varying[i]).any():
                    rounds[i] = [*rounds[i], triangles]
            settled = all(rounds[i] is basis.rounds[i] for i in sloped)
            basis = cls(basis.borrowed, rounds, varying, sizes)
            if settled:
                break
        return basis

    def under(self, block: Block, weights: Floats | None) -> Basis:
        """Return the basis in which each set is exactly orthogonal, on one block under weights."""
        sets, rounds = self.dummies(block).sets, {}
        for i, earlier in self.rounds.items():
            rounds[i] = [*earlier, eliminate(group_grams(sets[i], weights), _SINGULAR)[0]]
        return replace(self, rounds=rounds) if rounds else self

    def dummies(self, block: Block) -> Dummies:
        """Return a block's dummies in this basis."""
        return block.remembered(
            "dummies", self, lambda: Dummies(self.to_orthogonal_basis(block.effects))
        )

    def to_orthogonal_basis(self, sets: Sequence[EffectBlock]) -> list[EffectBlock]:
        """Express the sets of any rows in this basis."""
        return [self._orthogonal(i, one) if i in self.rounds else one for i, one in enumerate(sets)]

    def to_user_basis(self, effects: Sequence[Floats]) -> list[Floats]:
        """Turn each set's coefficients into a vector for each level and slope that was given."""
        tables = [np.array(one)[:, None] for one in effects]
        for i, rounds in self.rounds.items():
            tables[i] = tables[i].reshape(self.varying[i].shape)
            for triangles in reversed(rounds):
                tables[i] = back_substitute(triangles, tables[i][:, :, None])[:, :, 0]
        for i, (lender, enclosing) in self.borrowed.items():
            tables[lender][:, 0] += tables[i][enclosing, 0]
            tables[i] = tables[i][:, 1:]
        return [column for table in tables for column in table.T]

    def _orthogonal(self, i: int, one: EffectBlock) -> EffectBlock:
        one = one._replace(level=one.level or i in self.borrowed)
        variables, spread = one.variables, one.groups.spread
        slopes = range(one.level, one.width)
        for triangles in self.rounds[i]:
            for j in slopes:
                for earlier, z in enumerate(variables[:j]):
                    share = spread(triangles[:, earlier, j])
                    variables[j] = variables[j] - (share if z is None else share * z)
        if i in self.varying and not self.varying[i].all():
            for j in slopes:
                variables[j] = variables[j] * spread(self.varying[i][:, j])
        return one._replace(slopes=np.array(variables[one.level :]).T)


def eliminate(grams: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Factor each group's Gram matrix as U'·diag(pivots)·U, for a unit triangle U.

    A pivot below `tolerance` times its diagonal entry counts as zero.
    """
    width = grams.shape[1]
    left, pivots, triangles = np.array(grams), np.zeros_like(grams[:, 0]), _identities(grams)
    for j in range(width):
        pivots[:, j] = np.where(left[:, j, j] > tolerance * grams[:, j, j], left[:, j, j], 0)
        shares = left[:, j, j + 1 :] * reciprocal(pivots[:, j])[:, None]
        left[:, j + 1 :, j + 1 :] -= shares[:, :, None] * left[:, j, None, j + 1 :]
        triangles[:, j, j + 1 :] = shares
    return triangles, pivots


def back_substitute(triangles: Floats, targets: Floats) -> Floats:
    """Solve U·x = targets in each group, for unit triangles U."""
    solution = np.array(targets)
    for j in reversed(range(triangles.shape[1] - 1)):
        solution[:, j] -= np.einsum("gi,gik->gk", triangles[:, j, j + 1 :], solution[:, j + 1 :])
    return solution


def invert_each(grams: Floats) -> Floats:
    """Return a generalised inverse of each group's Gram matrix."""
    if grams.shape[1] == 1:
        return reciprocal(grams)
    triangles, pivots = eliminate(grams, _SINGULAR)
    roots = back_substitute(triangles, _identities(grams))
    return np.einsum("gij,gj,gkj->gik", roots, reciprocal(pivots), roots)


def total_rank(grams: Floats) -> int:
    """Add up the ranks of the groups' Gram matrices."""
    pivots = grams if grams.shape[1] == 1 else eliminate(grams, _SINGULAR)[1]
    return int(np.count_nonzero(pivots))


def reciprocal(totals: Floats) -> Floats:
    """Invert the totals that are positive, and give zero for the others."""
    return np.divide(1, totals, out=np.zeros_like(totals, float), where=totals > 0)


def _identities(grams: Floats) -> Floats:
    return np.full_like(grams, np.eye(grams.shape[1]))


def _typical_sizes(squares: Floats, first_squares: Floats, n_rows: int) -> Floats:
    """Return how much each variable varies in a group, or a little more than its rounding."""
    left, first = squares.sum(axis=0), first_squares.sum(axis=0)
    return np.sqrt(np.where(left > 0, left, np.where(first > 0, 1e-14 * first, n_rows)) / n_rows)


def _grams(basis: Basis, sloped: list[int], block: Block) -> dict[int, Floats]:
    sets = basis.to_orthogonal_basis(block.effects)
    return {i: group_grams(sets[i], None) for i in sloped}


def _borrowed_levels(rows: Rows) -> dict[int, BorrowedLevel]:
    """Find the sets of slopes alone whose groups hold whole groups of a set with levels."""
    with_level = [i for i, one in enumerate(rows.effects) if one.level]
    if len(with_level) in (0, len(rows.effects)):
        return {}
    counts = rows.total(_count_cells, "Checking the nesting")
    borrowed = {}
    for i in set(range(len(rows.effects))) - set(with_level):
        for lender in with_level:
            enclosing = enclosing_groups(counts[lender, i] if lender < i else counts[i, lender].T)
            if enclosing is not None:
                borrowed[i] = BorrowedLevel(lender, enclosing)
    return borrowed


def _count_cells(block: Block) -> dict[tuple[int, int], Floats]:
    return Dummies([EffectBlock(one.groups) for one in block.effects]).tables(None)
