"""The solver's equations, summed over partitions. `Effects` then solves and counts them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._types import Floats, Ints
from ...meat.groups import Groups
from ..specification import passes
from . import reduced
from .effects import Effects
from .sets import Line, Set, crossing

#: Gives some columns and the weights on a partition's rows.
View = Callable[[Any], tuple[Floats, Floats | None]]
#: Gives each set's groups on a partition's rows.
Grouping = Callable[[Any], list[Groups]]


class PartitionedEffects(Effects):
    """Plain sets of effects on rows that come in partitions, and the sums of one view of them.

    The table of the largest set by the others can have as many cells as there are rows. If it is
    small, one pass gathers it. If not, a shuffle brings each of that set's groups together to
    eliminate it, and the two products with the table cost a pass each.
    """

    def __init__(self, rows: Any, view: View, structure: dict[str, Any] | None = None) -> None:
        sizes = [coder.labels.size for coder in rows.layout.coders]
        super().__init__([Set(Groups(np.empty(0, np.intp), size)) for size in sizes])
        self.rows, self.view, self.grouping = rows, view, rows.layout.groups
        self._structure = {} if structure is None else structure
        whole = sizes[self.large] * (sum(sizes) - sizes[self.large]) <= passes.MOST_GATHERED
        sums, tables = rows.total(
            partial(_sums, view, self.grouping, self.large, whole), "Summing by effect"
        )
        self.totals, self.sums = [one[:, 0] for one in sums], [one[:, 1:] for one in sums]
        if not self._small:
            return
        self.direct = tables[0]
        if whole:
            self.crossing = tables[1]
            self._matrix = reduced.eliminated(self.direct, self.crossing, self._inverse)
        else:
            self.crossing = _Crossing(self, False)
            cells = rows.regrouped(
                partial(_cells, view, self.grouping, self.large), len(sizes), 1, 1
            )
            links = passes.total(
                cells, partial(_links, [sizes[j] for j in self._small]), "Linking effects"
            )
            self._matrix = sparse.csr_array(self.direct - links)

    def of(self, view: View) -> list[Floats]:
        """Return the effects on other columns, under the same weights."""
        sums = self.rows.total(
            partial(_sums, view, self.grouping, None, False), "Summing by effect"
        )[0]
        return self.solve([one[:, 1:] for one in sums])

    def _parts(self, first: int, second: int) -> int:
        edges = np.cumsum([0, *(self.sizes[j] for j in self._small)])
        own = {j: np.arange(*edges[place : place + 2]) for place, j in enumerate(self._small)}
        if first == self.large:
            links = sparse.csr_array(self._matrix)[own[second]][:, own[second]]
        else:
            both = np.concatenate([own[first], own[second]])
            links = self.direct[both][:, both]
        return connected_components(links != 0, directed=False)[0]

    @cached_property
    def _chain(self) -> None:
        return None

    @cached_property
    def _factored(self) -> bool:
        return sum(self.sizes) - self.sizes[self.large] <= reduced.MOST_FACTORED


class _Crossing:
    """D'WD between the largest set and the others, or its transpose, applied by a pass."""

    def __init__(self, effects: PartitionedEffects, transposed: bool) -> None:
        self.effects, self.transposed = effects, transposed

    @property
    def T(self) -> _Crossing:
        return _Crossing(self.effects, not self.transposed)

    def __matmul__(self, values: Floats) -> Floats:
        effects = self.effects
        large, small = [effects.large], effects._small
        given, wanted = (large, small) if self.transposed else (small, large)
        function = partial(
            _product, effects.view, effects.grouping, effects._split(values, given), wanted
        )
        return np.concatenate(effects.rows.total(function, "Solving for the effects"))


def less_effects(values: Floats, groups: Sequence[Groups], effects: Sequence[Floats]) -> Floats:
    """Take each row's effects from its values."""
    for one, effect in zip(groups, effects, strict=True):
        values = values - effect.take(one.codes, axis=0)
    return values


def _sums(view: View, grouping: Grouping, large: int | None, whole: bool, chunk: Any) -> list[Any]:
    (values, weights), groups = view(chunk), grouping(chunk)
    table = np.ones((len(values), 1 + values.shape[1]))
    table[:, 1:] = values
    tables, small = [], [Line(one) for j, one in enumerate(groups) if j != large]
    if large is not None and small:
        sides = [small, [Line(groups[large])]][: 1 + whole]
        tables = [sparse.csr_array(crossing(side, small, weights)) for side in sides]
    return [[one.sum(table, weights) for one in groups], tables]


def _cells(view: View, grouping: Grouping, large: int, chunk: Any) -> tuple[list[Ints], Floats]:
    codes, weights = [one.codes for one in grouping(chunk)], view(chunk)[1]
    weights = np.ones(len(codes[0])) if weights is None else weights
    return [codes.pop(large), *codes], weights[:, None]


def _links(sizes: list[int], frame: Any) -> Any:
    """Return C' diag(1/totals) C for whole groups of the largest set."""
    if not len(frame):
        return None
    (first, *others), weights = passes.cells_of(frame, 1 + len(sizes))
    codes, distinct = pd.factorize(first)
    large, small = (
        Line(Groups(codes, len(distinct))),
        [Line(Groups(*one)) for one in zip(others, sizes, strict=True)],
    )
    table = crossing([large], small, weights[:, 0])
    return sparse.csr_array(
        table.T @ (reduced.diagonal_matrix(1 / large.totals(weights[:, 0])) @ table)
    )


def _product(
    view: View, grouping: Grouping, given: dict[int, Floats], wanted: list[int], chunk: Any
) -> list[Floats]:
    groups, weights = grouping(chunk), view(chunk)[1]
    values = reduce(np.add, [effect.take(groups[j].codes, axis=0) for j, effect in given.items()])
    return [groups[j].sum(values, weights) for j in wanted]
