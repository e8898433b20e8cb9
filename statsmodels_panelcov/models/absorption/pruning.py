"""Rows that their own effects fit exactly, and so say nothing about the slopes."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..._types import Bools, Ints
from .sets import Set


def without_singletons(sets: Sequence[Set]) -> Ints:
    """Return the rows that are left once no group has a single one."""
    return _pruned(sets, lambda codes, rows, size: np.bincount(codes, minlength=size) > 1)


def without_constant_groups(sets: Sequence[Set], side: Ints) -> Ints:
    """Return the rows that are left once no group has all its outcomes at one bound.

    `side` is −1 for a row at the lower bound, 1 at the upper, and 0 between them.
    """

    def mixed(codes: Ints, rows: Ints, size: int) -> Bools:
        return np.abs(np.bincount(codes, side[rows], size)) < np.bincount(codes, minlength=size)

    return _pruned([one for one in sets if one.level], mixed, len(side))


def _pruned(
    sets: Sequence[Set], stays: Callable[[Ints, Ints, int], Bools], nobs: int | None = None
) -> Ints:
    rows = np.arange(nobs or len(sets[0].groups.codes))
    codes = [one.groups.codes for one in sets]
    while True:
        kept = np.ones(len(rows), bool)
        for one, own in zip(sets, codes, strict=True):
            kept &= stays(own, rows, one.groups.size)[own]
        if kept.all():
            return rows
        rows, codes = rows[kept], [own[kept] for own in codes]
