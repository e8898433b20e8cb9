"""Formulas evaluated on a panel, where they know `lag`, `lead` and `diff`."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from ..._errors import PanelCovError, listing, suggest
from ..._types import Floats
from ...structure.panel import Panel
from .lags import earlier_rows, steps, take


class Block(NamedTuple):
    """Columns with a row for every row of the data, NaN where it is incomplete."""

    values: Floats
    names: list[Any]
    terms: list[str]  # the term of the formula that each column comes from
    recipe: Any = None  # patsy's record of how to build it again
    table: Floats | None = None  # the outcome and these columns, if they are one array already


def follows_time(formula: object) -> bool:
    """Say whether a formula looks at other rows."""
    return isinstance(formula, str) and bool(re.search(r"(?<![\w.])(lag|lead|diff)\s*\(", formula))


def mentions(term: str, expression: str) -> bool:
    """Say whether an expression occurs in a term, as `y` does in `lag(y, 2):x`."""
    try:
        wanted = ast.dump(ast.parse(expression, mode="eval").body)
        tree = ast.parse(term.replace(":", "*"), mode="eval")
    except SyntaxError:
        return term == expression
    return any(ast.dump(node) == wanted for node in ast.walk(tree))


class Evaluator:
    """Evaluates formulas on a table. `panel` gives its units and periods, if a formula asks."""

    def __init__(
        self, frame: pd.DataFrame, environment: patsy.EvalEnvironment, panel: Callable[[], Panel]
    ) -> None:
        self.variables = _Variables(frame)
        earlier = cache(lambda k: earlier_rows(panel(), k))
        functions = {
            "lag": lambda x, k=1: take(x, earlier(steps(k))),
            "lead": lambda x, k=1: take(x, earlier(-steps(k))),
            "diff": lambda x, k=1: x - take(x, earlier(steps(k))),
        }
        self.variables.functions.update(functions)
        self.environment = environment.with_outer_namespace({"np": np})

    def sides(self, formula: str) -> tuple[Block, Block]:
        """Evaluate "outcome ~ regressors"."""
        description = self._parse(formula)
        if len(description.lhs_termlist) != 1:
            raise PanelCovError(f"The formula {formula!r} needs one outcome. Write 'y ~ x + z'.")
        terms = description.lhs_termlist + description.rhs_termlist
        if not self._is_plain(terms):
            return self._block(description.lhs_termlist), self._block(description.rhs_termlist)
        table, names = self._block(terms)[:2]
        design = Block(table[:, 1:], names[1:], names[1:], table=table)
        return Block(table[:, :1], names[:1], names[:1]), design

    def right(self, formula: str) -> Block:
        """Evaluate the terms after "~", which may be left out."""
        return self._block(self._parse(formula).rhs_termlist)

    def rebuild(self, block: Block) -> Floats:
        """Evaluate a block on this table, with the categories and centring of its own."""
        if block.recipe is None:
            return self._plain(block.names).values
        return self._run(
            lambda: patsy.build_design_matrices(
                [block.recipe], self.variables, return_type="dataframe"
            )[0]
        ).values

    def _parse(self, formula: str) -> patsy.ModelDesc:
        if not isinstance(formula, str) or "|" in re.sub(r"\([^()]*\)", "", formula):
            raise PanelCovError(
                f"The formula {formula!r:.80} is not valid. Write it as 'y ~ x + z', with fixed "
                "effects in effect= and instruments in instruments=."
            )
        try:
            return patsy.ModelDesc.from_formula(formula)
        except (patsy.PatsyError, SyntaxError) as error:
            raise PanelCovError(
                f"The formula cannot be read: {error}\nWrite 'y ~ x + z'."
            ) from None

    def _is_plain(self, terms: list[patsy.Term]) -> bool:
        return all(self.variables.is_number(term.name()) for term in terms if term.factors)

    def _block(self, terms: list[patsy.Term]) -> Block:
        if self._is_plain(terms):  # several times faster than patsy, and the same
            return self._plain([term.name() for term in terms])
        description = patsy.ModelDesc([], terms)
        return self._run(
            lambda: patsy.dmatrix(
                description, self.variables, self.environment, return_type="dataframe"
            )
        )

    def _plain(self, names: list[str]) -> Block:
        values = np.empty((len(self.variables.frame), len(names)), order="F")
        for column, name in zip(values.T, names, strict=True):
            if name != "Intercept" and not self.variables.is_number(name):
                raise PanelCovError(f"The data has no numeric column {name!r}. Add it.")
            column[:] = 1 if name == "Intercept" else self.variables[name]
        return Block(values, names, names)

    def _run(self, build: Callable[[], pd.DataFrame]) -> Block:
        try:
            matrix = build()
        except SyntaxError as error:
            raise PanelCovError(
                f"The formula has a term that is not Python: {error.text!r}. Write each lag by "
                "itself, as lag(x, 1) + lag(x, 2), and an unusual column name as Q('name')."
            ) from None
        except patsy.PatsyError as error:
            if isinstance(error.__cause__, PanelCovError):
                raise error.__cause__ from None
            unknown = getattr(error.__cause__, "name", None)
            names = [*self.variables.names, "np.log", "np.exp", "np.sqrt"]
            hint = suggest(unknown, names) if unknown else ""
            raise PanelCovError(
                f"The formula cannot be evaluated: {error.message.rstrip('.')}.{hint} Check it "
                "against the columns of the data."
            ) from error
        recipe = matrix.design_info
        for factor, info in recipe.factor_infos.items():
            if info.type == "categorical" and not factor.name().startswith("C("):
                _refuse_numbers_as_text(factor.name(), info.categories)
        values = np.full((len(self.variables.frame), matrix.shape[1]), np.nan, order="F")
        values[matrix.index] = matrix
        terms = [
            name
            for name, cut in recipe.term_name_slices.items()
            for _ in range(cut.start, cut.stop)
        ]
        return Block(values, list(matrix.columns), terms, recipe)


def _refuse_numbers_as_text(name: str, categories: tuple[Any, ...]) -> None:
    """One stray cell makes a column of decimals text, and a formula would make dummies of it."""
    text = pd.Series([value for value in categories if isinstance(value, str)], dtype=object)
    numbers = pd.to_numeric(text, errors="coerce")
    if len(text) > 10 and 3 * (numbers % 1 > 0).sum() > len(text):
        stray = f", because of cells such as {listing(text[numbers.isna()], 3)}" * numbers.hasnans
        raise PanelCovError(
            f"{name!r} holds numbers as text{stray}. Convert the column with pd.to_numeric, or "
            f"write C({name}) if its values are categories."
        )


class _Variables:
    """A table's columns and index levels, renumbered and in the plain types that patsy knows."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.functions: dict[str, Callable[..., Any]] = {}
        self.names = [*frame.columns, *(name for name in frame.index.names if name is not None)]

    def is_number(self, name: str) -> bool:
        return name in self.names and self._raw(name).dtype.kind in "iuf"

    def __getitem__(self, name: Hashable) -> Any:
        if name not in self.names:
            return self.functions[name]  # type: ignore[index]
        values = self._raw(name)
        if isinstance(values.dtype, pd.CategoricalDtype):
            return pd.Series(values.array.remove_unused_categories())
        if values.dtype.kind in "iuf" and not (values.dtype == np.int64 or values.dtype == float):
            # Small and unsigned integers would overflow in differences and powers.
            exact = values.dtype.kind != "f" and not values.hasnans
            return pd.Series(
                values.to_numpy(np.int64) if exact else values.to_numpy(float, na_value=np.nan)
            )
        if isinstance(values.dtype, np.dtype):
            return pd.Series(values.to_numpy(), dtype=values.dtype, copy=False)
        return pd.Series(values.to_numpy(object, na_value=None), dtype=object)

    def _raw(self, name: Hashable) -> Any:
        if name not in self.frame.columns:
            return self.frame.index.get_level_values(name)
        if self.frame[name].ndim > 1:
            raise PanelCovError(
                f"The data has several columns called {name!r}. Rename all but one."
            )
        return self.frame[name]
