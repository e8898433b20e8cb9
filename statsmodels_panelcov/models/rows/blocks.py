"""Rows as the estimators see them: blocks of numbers, over which functions are added up.

Group sums, crossings of effects, triangular factors and score sums all add up over blocks. So
each estimator is written once, and data in memory is the case of a single block.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ..._linalg import product
from ..._types import Bools, Floats, Ints
from ...covariance.rows import groups_of
from ...meat.groups import Groups
from ...structure.labels import Labels
from ...structure.sample import compose
from ..specification.effect_sets import EffectSet
from ..specification.inputs import PanelData

T = TypeVar("T")


class EffectBlock(NamedTuple):
    """One set of effects on some rows: each group has a `level`, `slopes`, or both."""

    groups: Groups
    slopes: Floats | None = None
    level: bool = True

    @classmethod
    def of(cls, effects: EffectSet | Labels) -> EffectBlock:
        """Leave the labels behind. Bare labels stand for a level for each group."""
        if isinstance(effects, Labels):
            return cls(groups_of(effects))
        return cls(groups_of(effects.labels), effects.slopes, effects.term.level)

    @property
    def variables(self) -> list[Floats | None]:
        """What each of a group's coefficients multiplies. None is the level's column of ones."""
        slopes = [] if self.slopes is None else list(self.slopes.T)
        return [None, *slopes] if self.level else slopes

    @property
    def width(self) -> int:
        """The number of coefficients of one group."""
        return len(self.variables)

    def take(self, rows: Ints) -> EffectBlock:
        """Keep these rows. The groups keep their codes, so some may be left empty."""
        groups = Groups(self.groups.codes[rows], self.groups.size)
        return EffectBlock(groups, _taken(self.slopes, rows), self.level)


@dataclass(eq=False)
class Block:
    """Some complete rows of a model.

    Attributes
    ----------
    table
        The outcome, the regressors and the further instruments, in column-major order.
    weights, freq, offset
        The weights, how often each row occurs, and a generalised linear model's offset.
    places
        Where the rows are among those that the block began with; None if it has them all.
    """

    table: Floats
    effects: Sequence[EffectBlock] = ()
    weights: Floats | None = None
    freq: Floats | None = None
    offset: Floats | None = None
    places: Ints | None = None
    _memory: dict[str, list[Any]] = field(default_factory=dict, init=False, repr=False)

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.table)

    @property
    def nobs(self) -> float:
        """The number of observations, counting repeats."""
        return float(self.n_rows if self.freq is None else self.freq.sum())

    @property
    def prior_weights(self) -> Floats | None:
        """The weights, times how often each row occurs."""
        return product(self.weights, self.freq)

    def keep(self, marks: Bools) -> Block:
        """Keep the marked rows."""
        if marks.all():
            return self
        rows = np.flatnonzero(marks)
        return replace(
            self,
            table=self.table.T[:, rows].T,
            effects=[one.take(rows) for one in self.effects],
            weights=_taken(self.weights, rows),
            freq=_taken(self.freq, rows),
            offset=_taken(self.offset, rows),
            places=compose(self.places, rows),
        )

    def remembered(self, slot: str, owner: object, compute: Callable[[], T], keep: int = 1) -> T:
        """Return `compute()`, or what it gave if `owner` is among the last `keep` to use `slot`.

        That is how a block in memory is spared the work that a partition repeats in each pass.
        """
        for earlier, value in self._memory.get(slot, ()):
            if earlier is owner:
                return value
        self._memory[slot] = self._memory.get(slot, [])[: keep - 1]  # make room first
        value = compute()
        self._memory[slot] = [(owner, value), *self._memory[slot][: keep - 1]]
        return value


#: Gives some columns and the weights on a block's rows.
View = Callable[[Block], tuple[Floats, Floats | None]]


def add(one: Any, other: Any) -> Any:
    """Add the results of two blocks, item by item if they are lists or dicts.

    None adds nothing.
    """
    if one is None or other is None:
        return other if one is None else one
    if isinstance(one, list):
        return [add(*pair) for pair in zip(one, other, strict=True)]
    if type(one) is dict:
        return {key: add(value, other[key]) for key, value in one.items()}
    return one + other


class Additive:
    """A dataclass of sums over a block's rows. Those of two blocks `add` up field by field."""

    def __add__(self: T, other: T) -> T:
        return type(self)(**add(vars(self), vars(other)))


class Rows(Protocol):
    """All the rows of a model."""

    @property
    def effects(self) -> Sequence[EffectBlock]:
        """The sets of effects, of which only the sizes, the widths and the levels may be read."""

    @property
    def n_rows(self) -> int:
        """The number of rows."""

    @property
    def nobs(self) -> float:
        """The number of observations, counting repeats."""

    def total(self, function: Callable[[Block], Any], title: str) -> Any:
        """Apply a function to each block and `add` the results. A progress bar shows `title`."""

    def keep(self, marks: Callable[[Block], Bools]) -> Rows:
        """Return the rows that a function marks. The effects keep their codes."""


@dataclass(frozen=True)
class OneBlock:
    """`Rows` in memory."""

    block: Block

    @property
    def effects(self) -> Sequence[EffectBlock]:
        """The sets of effects."""
        return self.block.effects

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return self.block.n_rows

    @property
    def nobs(self) -> float:
        """The number of observations, counting repeats."""
        return self.block.nobs

    def total(self, function: Callable[[Block], Any], title: str) -> Any:
        """Apply a function to the block."""
        return function(self.block)

    def keep(self, marks: Callable[[Block], Bools]) -> OneBlock:
        """Return the rows that a function marks."""
        return OneBlock(self.block.keep(marks(self.block)))


def in_memory(data: PanelData, effect: str | None = None) -> OneBlock:
    """Return a model's rows, with the effects that `effect` names."""
    effects = [] if effect is None else [EffectBlock.of(one) for one in data.effect_sets(effect)]
    return OneBlock(Block(data.with_instruments(), effects, data.weights, data.freq, data.offset))


def effects_alone(effects: Sequence[EffectBlock], freq: Floats | None = None) -> OneBlock:
    """Return rows in memory that have these effects, and no variables."""
    return OneBlock(Block(np.empty((len(effects[0].groups.codes), 0)), effects, freq=freq))


def _taken(values: Floats | None, rows: Ints) -> Floats | None:
    return None if values is None else values[rows]
