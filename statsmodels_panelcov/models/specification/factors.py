"""The factors of a formula on a table's rows: numbers, or the codes of categories."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PanelCovError, listing
from ..._types import Bools, Floats, Ints
from ...structure.panel import Panel
from .expressions import Scope
from .indicators import Indicator
from .syntax import Term, codes_of, shown
from .variables import Variables, as_numbers, rounding_of

#: A variable's largest value must lie between these, so that its squares can be summed.
_SMALLEST, _LARGEST = 1e-150, 1e150


@dataclass(frozen=True)
class Coding:
    """How the formula asks for a categorical factor to be turned into columns.

    Attributes
    ----------
    order
        Its levels are "sorted", "declared" by a categorical type, or "fixed" whether they occur
        or not.
    contrast
        What `C()` was given.
    is_indicator, reference
        Whether it is an `i()` term, and its `ref`.
    second_order
        The `order` of such a term's second variable, if that is categorical too.
    """

    order: str = "sorted"
    contrast: Any = None
    is_indicator: bool = False
    reference: list[Any] | None = None
    second_order: str | None = None

    @property
    def is_pair(self) -> bool:
        """Whether each level is a pair, of the levels of two variables."""
        return self.second_order is not None


@dataclass(frozen=True)
class Factor:
    """A factor on every row: columns of `numbers`, or `codes` into `levels` with −1 for missing.

    Attributes
    ----------
    by
        What the dummies of an `i()` term are multiplied by.
    rounding
        The relative error of the numbers from having been stored as float32.
    compared
        The rows on which it takes a comparison with a missing value as false.
    """

    numbers: Floats | None = None
    codes: Ints | None = None
    levels: Any = None
    coding: Coding = Coding()
    by: Floats | None = None
    rounding: float = 0.0
    compared: Any = False


@dataclass(frozen=True)
class FactorSurvey:
    """What must be known of a factor over all the fitted rows, before any can be coded.

    It has a `width` if it is numeric, and else the `counts` of its levels. If it `compares` some
    values, `n_compared` counts the rows on which one of them is missing.
    """

    code: str
    coding: Coding
    rounding: float
    compares: bool
    n_compared: int
    width: int | None = None
    counts: dict[Any, int] | None = None

    def __add__(self, other: FactorSurvey) -> FactorSurvey:
        if self.width != other.width:
            raise PanelCovError(
                f"{shown(self.code)} is numbers in some partitions and not in others. "
                "Give it one type."
            )
        is_same_type = self.coding.order == other.coding.order  # else some are not categorical
        return replace(
            self,
            coding=self.coding if is_same_type else replace(self.coding, order="sorted"),
            rounding=max(self.rounding, other.rounding),
            n_compared=self.n_compared + other.n_compared,
            counts=None if self.counts is None else _add_counts(self.counts, other.counts or {}),
        )


class Evaluator:
    """Evaluates factors on a table. `panel` gives its units and periods, if a factor asks."""

    def __init__(
        self,
        frame: pd.DataFrame,
        names: Mapping[str, Any],
        panel: Callable[[], Panel],
        learnt: Any = None,
    ) -> None:
        self.scope = Scope(Variables(frame), names, panel, learnt)
        self.nobs = len(frame)
        self._factors: dict[str, Factor] = {}

    def factor(self, code: str) -> Factor:
        """Evaluate a factor, once."""
        if code not in self._factors:
            value, gaps = self.scope.evaluate(code)
            factor = self._typed(code, value, gaps)
            self._factors[code] = replace(factor, compared=self.scope.compared)
        return self._factors[code]

    def numbers(self, code: str, role: str) -> Floats:
        """Return one numeric column. True and False are 1 and 0."""
        factor = self.factor(code)
        column = _as_one_column(factor)
        if column is None:
            is_wide = factor.codes is None
            found = "several columns" if is_wide else f"the values {listing(factor.levels, 4)}"
            raise PanelCovError(
                f"{role} {shown(code)!r} has {found}. "
                "Pass one numeric column: convert text with pd.to_numeric, or map it to numbers."
            )
        return column

    def known(self, terms: Iterable[Term], wanted: Bools) -> Bools:
        """Mark the rows that have every factor. An infinite value on a `wanted` row is an error."""
        known = np.ones(self.nobs, bool)
        for code in codes_of(terms):
            factor = self.factor(code)
            if factor.codes is not None:
                known &= factor.codes >= 0
            numbers = factor.numbers if factor.by is None else factor.by[:, None]
            if numbers is not None:
                mark_known(known, numbers, [shown(code)] * numbers.shape[1], wanted)
        return known

    def survey(self, terms: Iterable[Term], rows: Ints | None) -> dict[str, FactorSurvey]:
        """Describe each factor on these rows."""
        surveys = {}
        for code in codes_of(terms):
            factor = self.factor(code)
            compares = np.ndim(factor.compared) > 0
            n_compared = int(cut(factor.compared, rows).sum()) if compares else 0
            survey = FactorSurvey(code, factor.coding, factor.rounding, compares, n_compared)
            if factor.numbers is not None:
                surveys[code] = replace(survey, width=factor.numbers.shape[1])
            else:
                codes = 1 + cut(factor.codes, rows)
                counts = np.bincount(codes, minlength=1 + len(factor.levels))[1:].tolist()
                surveys[code] = replace(
                    survey, counts=dict(zip(factor.levels, counts, strict=True))
                )
        return surveys

    def _typed(self, code: str, value: Any, gaps: Any) -> Factor:
        """Read a value as numbers or categories. `gaps` marks rows that rest on a missing lag."""
        if isinstance(value, Indicator):
            return self._indicator(code, value, gaps)
        if all(hasattr(value, name) for name in ("data", "contrast", "levels")):  # made by C()
            factor = _categorical(code, self._by_row(code, value.data), value.levels, gaps)
            return replace(factor, coding=replace(factor.coding, contrast=value.contrast))
        value = self._by_row(code, value)
        if np.ndim(value) == 1:
            value = as_numbers(value)
            if value.dtype.kind not in "iuf":
                return _categorical(code, value, None, gaps)
        width = np.prod(np.shape(value)[1:], dtype=int)
        numbers = np.asarray(value, float).reshape(self.nobs, width)
        numbers = np.where(gaps[:, None], np.nan, numbers) if np.any(gaps) else numbers
        inputs = [one.to_numpy() for one in self.scope.read.values() if one.dtype == float]
        return Factor(numbers, rounding=max(map(rounding_of, inputs), default=0.0))

    def _indicator(self, code: str, term: Indicator, gaps: Any) -> Factor:
        factor = _categorical(code, self._by_row(code, term.factor), None, gaps)
        coding = replace(factor.coding, is_indicator=True, reference=term.reference)
        if term.by is None:
            return replace(factor, coding=coding)
        second = self._typed(code, term.by, gaps)
        by = _as_one_column(second)
        if by is not None:
            return replace(factor, coding=coding, by=by, rounding=second.rounding)
        if factor.codes is None or second.codes is None:
            raise PanelCovError(
                f"The second variable of {shown(code)} has several columns. Pass one."
            )
        codes = factor.codes * len(second.levels) + second.codes
        codes[(factor.codes < 0) | (second.codes < 0)] = -1
        pairs = list(itertools.product(factor.levels, second.levels))
        return Factor(None, codes, pairs, replace(coding, second_order=second.coding.order))

    def _by_row(self, code: str, value: Any) -> Any:
        if np.shape(value)[:1] != (self.nobs,):
            raise PanelCovError(
                f"{shown(code)} has the shape {np.shape(value)}, and the data {self.nobs} rows. "
                "Give it a value for each row."
            )
        is_bare = np.ndim(value) == 1 and not isinstance(value, pd.Series)
        return pd.Series(value, copy=False) if is_bare else value


def mark_known(known: Bools, values: Floats, names: Sequence[Any], wanted: Bools) -> None:
    """Unmark the rows that lack one of these columns. One of extreme size is an error."""
    for name, column in zip(names, values.T, strict=True):
        squares = np.einsum("i,i", column, column)
        if len(column) * _SMALLEST**2 < squares < _LARGEST**2:  # so none is missing either
            continue
        is_known = ~np.isnan(column)
        size = np.abs(column).max(where=wanted & is_known, initial=0)
        if np.isinf(size):
            raise PanelCovError(
                f"{name!r} has infinite values, as the log of zero is. "
                "Drop those rows, or transform the variable otherwise."
            )
        if size > _LARGEST:
            raise PanelCovError(
                f"{name!r} has values beyond {_LARGEST:g}, whose sums of squares overflow. "
                "Divide it by a constant, or take its logarithm."
            )
        if 0 < size < _SMALLEST:
            raise PanelCovError(
                f"{name!r} has no value beyond {_SMALLEST:g}, so its squares round to zero. "
                "Multiply it by a constant, or take its logarithm."
            )
        known &= is_known


def cut(values: Any, rows: Ints | None) -> Any:
    """Return the values of these rows, where None stands for all."""
    return values if rows is None else values[rows]


def _as_one_column(factor: Factor) -> Floats | None:
    if factor.numbers is not None:
        return factor.numbers[:, 0] if factor.numbers.shape[1] == 1 else None
    if factor.codes is None or [type(one) for one in factor.levels] != [bool, bool]:
        return None
    return np.array([*factor.levels, np.nan], float)[factor.codes]


def _categorical(code: str, value: pd.Series, levels: Any, gaps: Any) -> Factor:
    """Code a column by the `levels` that the formula fixes, or else by its own."""
    if isinstance(value.dtype, pd.CategoricalDtype) and levels is None:
        codes = np.where(gaps, -1, value.array.codes.astype(np.intp))
        return Factor(None, codes, value.array.categories.tolist(), Coding("declared"))
    codes, uniques = pd.factorize(value)
    found = uniques.tolist()
    if levels is None and found and all(isinstance(one, bool | np.bool_) for one in found):
        levels = [False, True]
    if levels is None:
        return Factor(None, np.where(gaps, -1, codes), found)
    levels = list(levels)
    if strays := [one for one in found if one not in levels]:
        raise PanelCovError(
            f"{shown(code)} has the value {listing(strays, 4)}, which is not among its levels. "
            "Add it."
        )
    codes = np.array([*map(levels.index, found), -1])[codes]
    return Factor(None, np.where(gaps, -1, codes), levels, Coding("fixed"))


def _add_counts(one: dict[Any, int], other: dict[Any, int]) -> dict[Any, int]:
    """Add two partitions' counts of levels, in the order that one table of both would have."""
    levels = list({**one, **other})
    if len(levels) == len(other) > len(one):  # it has them all, so it knows their order
        levels = list(other)
    elif len(levels) > len(one) and _is_sorted(list(one)) and _is_sorted(list(other)):
        levels = sorted_levels(levels)
    return {level: one.get(level, 0) + other.get(level, 0) for level in levels}


def _is_sorted(levels: list[Any]) -> bool:
    return levels == sorted_levels(levels)


def sorted_levels(levels: Iterable[Any]) -> list[Any]:
    """Sort levels. Where numbers are mixed with text, the numbers come first."""
    levels = list(levels)
    try:
        return sorted(levels)
    except TypeError:
        numbers = [level for level in levels if isinstance(level, int | float)]
        others = [level for level in levels if not isinstance(level, int | float)]
        return [*sorted(numbers), *sorted(others, key=str)]
