"""Terms turned into columns. patsy chooses their coding, which is kept as a plain recipe."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from ..._errors import PanelCovError, listing, warn
from ..._types import Bools, Floats, Ints
from ...structure.panel import Panel
from ...structure.spellings import blank_or_doubtful
from .expressions import Scope
from .syntax import Term
from .variables import Variables, as_numbers, refuse_numbers_as_text, rounding_of

#: How to build some terms again, as plain data: their column "names" and "terms", each categorical
#: factor's "levels", the "products" of (factor, contrast matrix or None), and what was "learnt".
Recipe = dict[str, Any]


class Factor(NamedTuple):
    """A factor on every row: `numbers`, or `codes` into `levels` with −1 for missing."""

    numbers: Floats | None = None  # rows × columns
    codes: Ints | None = None
    levels: Any = None
    #: "sorted", "declared" by a categorical type, or "fixed" whether they occur or not.
    order: str = "sorted"
    contrast: Any = None
    rounding: float = 0.0
    compared: Any = False  # the rows on which it takes a comparison with a missing value as false


class Evaluator:
    """Evaluates terms on a table. `panel` gives its units and periods, if a term asks."""

    def __init__(
        self,
        frame: pd.DataFrame,
        names: Mapping[str, Any],
        panel: Callable[[], Panel],
        learnt: Any = None,
    ) -> None:
        self.scope, self.nobs = Scope(Variables(frame), names, panel, learnt), len(frame)
        self._factors: dict[str, Factor] = {}

    def factor(self, code: str) -> Factor:
        """Evaluate a factor, once."""
        if code not in self._factors:
            value, gaps = self.scope.evaluate(code)
            self._factors[code] = self._typed(code, value, gaps)._replace(
                compared=self.scope.compared
            )
        return self._factors[code]

    def numbers(self, code: str, role: str) -> Floats:
        """Return one numeric column. True and False are 1 and 0."""
        factor = self.factor(code)
        if factor.codes is not None and [type(one) for one in factor.levels] == [bool, bool]:
            return np.where(factor.codes < 0, np.nan, np.array(factor.levels, float)[factor.codes])
        if factor.numbers is None or factor.numbers.shape[1] != 1:
            found = (
                "several columns"
                if factor.codes is None
                else f"the values {listing(factor.levels, 4)}"
            )
            raise PanelCovError(
                f"{role} {code!r} has {found}. Pass one numeric column: convert text with "
                "pd.to_numeric, or map it to numbers."
            )
        return factor.numbers[:, 0]

    def known(self, terms: Iterable[Term], wanted: Bools) -> Bools:
        """Mark the rows that have every factor. An infinite value on a `wanted` row is an error."""
        known = np.ones(self.nobs, bool)
        for code in codes_of(terms):
            factor = self.factor(code)
            if factor.codes is not None:
                known &= factor.codes >= 0
            elif factor.numbers is not None:
                mark_known(known, factor.numbers, [code] * factor.numbers.shape[1], wanted)
        return known

    def survey(self, terms: Iterable[Term], rows: Ints | None) -> dict[str, dict[str, Any]]:
        """Describe each factor on these rows: its width, or the counts of its levels."""
        found: dict[str, dict[str, Any]] = {}
        for code in codes_of(terms):
            factor = self.factor(code)
            found[code] = {
                name: getattr(factor, name) for name in ("order", "contrast", "rounding")
            }
            found[code]["compared"] = (
                int(np.sum(_cut(factor.compared, rows))) if np.ndim(factor.compared) else 0
            )
            if factor.numbers is not None:
                found[code]["width"] = factor.numbers.shape[1]
            else:
                codes = _cut(factor.codes, rows)
                counts = np.bincount(codes[codes >= 0], minlength=len(factor.levels))
                found[code]["counts"] = dict(zip(factor.levels, counts.tolist(), strict=True))
        return found

    def recipe(self, terms: list[Term], rows: Ints | None) -> Recipe:
        """Choose the columns of some terms, with the categories that these rows have."""
        return {**recipe_of(terms, self.survey(terms, rows)), "learnt": self.scope.learnt}

    def build(self, recipe: Recipe, rows: Ints | None = None, out: Floats | None = None) -> Floats:
        """Return a recipe's columns on these rows."""
        shape = self.nobs if rows is None else len(rows), len(recipe["names"])
        out = np.empty(shape, order="F") if out is None else out
        columns = iter(out.T)
        for factors in recipe["products"]:
            parts = [self._columns(recipe, code, matrix, rows) for code, matrix in factors]
            for chosen in itertools.product(*parts[::-1]):  # the first factor varies fastest
                next(columns)[:] = reduce(np.multiply, [one() for one in chosen]) if chosen else 1
        return out

    def _columns(
        self, recipe: Recipe, code: str, matrix: Floats | None, rows: Ints | None
    ) -> list[Callable[[], Floats]]:
        if matrix is None:
            numbers = self.factor(code).numbers
            numbers = self.numbers(code, "The variable")[:, None] if numbers is None else numbers
            return [partial(_cut, column, rows) for column in numbers.T]
        factor = self.factor(code)
        codes, levels = (
            (factor.codes, factor.levels)
            if factor.numbers is None
            else pd.factorize(factor.numbers[:, 0])
        )
        codes, place = _cut(codes, rows), {one: j for j, one in enumerate(recipe["levels"][code])}
        if new := [
            levels[j] for j in np.flatnonzero(np.bincount(codes + 1)[1:]) if levels[j] not in place
        ]:
            raise PanelCovError(
                f"{code} has the level {listing(new, 4)}, which the fit did not have. Drop those "
                "rows, or fit the model with them."
            )
        table = np.vstack([matrix, np.full(matrix.shape[1], np.nan)])
        table = table[[*(place.get(one, -1) for one in levels), -1]]
        return [partial(np.take, column, codes) for column in table.T]

    def _typed(self, code: str, value: Any, gaps: Any) -> Factor:
        boxed = all(hasattr(value, name) for name in ("data", "contrast", "levels"))  # by C()
        contrast, levels, value = (
            (value.contrast, value.levels, value.data) if boxed else (None, None, value)
        )
        if np.shape(value)[:1] != (self.nobs,):
            raise PanelCovError(
                f"{code} has the shape {np.shape(value)}, and the data {self.nobs} rows. Give it "
                "a value for each row."
            )
        if np.ndim(value) == 1:
            value = pd.Series(value, copy=False)
            value = value if boxed else as_numbers(value)
        if not boxed and (np.ndim(value) == 2 or value.dtype.kind in "iuf"):
            numbers = np.asarray(value, float).reshape(
                self.nobs, np.prod(np.shape(value)[1:], dtype=int)
            )
            read = [one.to_numpy() for one in self.scope.read.values() if one.dtype == float]
            numbers = np.where(gaps[:, None], np.nan, numbers) if np.any(gaps) else numbers
            return Factor(numbers, rounding=max(map(rounding_of, read), default=0.0))
        if isinstance(value.dtype, pd.CategoricalDtype) and levels is None:
            codes, found, order = (
                value.array.codes.astype(np.intp),
                value.array.categories.tolist(),
                "declared",
            )
        else:
            (codes, uniques), order = pd.factorize(value), "sorted"
            found = uniques.tolist()
            if levels is None and found and all(isinstance(one, bool | np.bool_) for one in found):
                levels = [False, True]
        if levels is not None:
            if odd := [one for one in found if one not in list(levels)]:
                raise PanelCovError(
                    f"{code} has the value {listing(odd, 4)}, which is not among its levels. Add "
                    f"it."
                )
            codes = np.array([*map(list(levels).index, found), -1])[codes]
            found, order = list(levels), "fixed"
        return Factor(None, np.where(gaps, -1, codes), found, order, contrast)


def recipe_of(terms: list[Term], survey: Mapping[str, Mapping[str, Any]]) -> Recipe:
    """Have patsy name and code the terms, given `Evaluator.survey`."""
    factors, example, levels = {}, {}, {}
    for code in codes_of(terms):
        found = survey[code]
        if "width" in found:
            factors[code], example[code] = patsy.LookupFactor(code), np.zeros((1, found["width"]))
        else:
            levels[code] = _levels(code, found)
            factors[code] = patsy.LookupFactor(code, True, found["contrast"], tuple(levels[code]))
            example[code] = pd.Categorical(levels[code][:1], pd.Index(levels[code], dtype=object))
    listed = [patsy.Term([factors[code] for code in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders(
            [listed], lambda: iter([example]), patsy.EvalEnvironment([{}])
        )
    except patsy.PatsyError as error:
        raise PanelCovError(
            f"The formula cannot be evaluated: {error.message.rstrip('.')}. Check it against the "
            "levels that the fitted rows have."
        ) from None
    products, names, rounding = [], [], []
    for term, parts in info.term_codings.items():
        for part in parts:
            matrices = [
                getattr(part.contrast_matrices.get(one), "matrix", None) for one in part.factors
            ]
            products.append(
                [(one.name(), m) for one, m in zip(part.factors, matrices, strict=True)]
            )
            names += [term.name()] * part.num_columns
            rounding += [
                max((survey[one.name()]["rounding"] for one in part.factors), default=0.0)
            ] * part.num_columns
    return {
        "names": info.column_names,
        "terms": names,
        "levels": levels,
        "products": products,
        "rounding": rounding,
        "learnt": {},
    }


def warn_of_comparisons(survey: Mapping[str, Mapping[str, Any]]) -> None:
    """Warn where a fitted row compares a missing value, which Python takes as false."""
    for code, found in survey.items():
        if found["compared"]:
            warn(
                f"{code} compares a missing value on {found['compared']} fitted rows, where the "
                "comparison counts as in Python: false, or true for !=. Drop those rows, or say "
                "what is meant with .fillna(...)."
            )


def codes_of(terms: Iterable[Term]) -> list[str]:
    """List the terms' factors, each once."""
    return list(dict.fromkeys(code for term in terms for code in term))


def mark_known(known: Bools, values: Floats, names: Sequence[Any], wanted: Bools) -> None:
    """Unmark the rows that lack one of these columns. An infinite value is an error."""
    for name, column in zip(names, values.T, strict=True):
        with np.errstate(all="ignore"):
            clean = np.isfinite(column.sum())
        if not clean:
            if (np.isinf(column) & wanted).any():
                raise PanelCovError(
                    f"{name!r} has infinite values, as the log of zero is. Drop those rows, or "
                    "transform the variable otherwise."
                )
            known &= ~np.isnan(column)


def _levels(code: str, found: Mapping[str, Any]) -> list[Any]:
    counts = found["counts"]
    levels = [level for level, count in counts.items() if count or found["order"] == "fixed"]
    if found["order"] == "sorted":
        try:
            levels.sort()
        except TypeError:  # numbers mixed with text
            levels.sort(
                key=lambda level: (
                    isinstance(level, str),
                    level if isinstance(level, int | float) else str(level),
                )
            )
    if not code.startswith("C("):
        refuse_numbers_as_text(
            code, levels, np.array([counts[one] for one in levels]), found["order"] != "sorted"
        )
    blank_or_doubtful(code, pd.Index(levels, dtype=object, tupleize_cols=False))
    return levels


def _cut(values: Any, rows: Ints | None) -> Any:
    return values if rows is None else values[rows]
