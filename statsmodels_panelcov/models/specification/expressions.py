"""One factor of a formula, evaluated as Python but with a statistician's arithmetic.

The code is rewritten so that a column hides no function, integers do not overflow, a missing lag
is not compared, and transforms such as `center` skip missing values.
"""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Callable, Collection, Hashable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ..._errors import PanelCovError, suggest
from ..._types import Bools, Floats
from ...structure.panel import Panel
from .indicators import i
from .lags import earlier_rows, steps, take
from .syntax import shown, unquoted
from .variables import Variables, signed

TIME_FUNCTIONS = ("lag", "lead", "diff")
#: Functions and methods that turn a missing value into an ordinary one.
_HIDE_MISSING = frozenset(
    {"where", "select", "mask", "isin", "digitize", "between", "astype"}
    | {"gt", "ge", "lt", "le", "eq", "ne", "greater", "less", "equal"}
    | {"logical_and", "logical_or", "logical_not"}
)
#: Those by which a user deals with missing values.
_HANDLE_MISSING = frozenset(
    {"isna", "isnan", "isnull", "notna", "notnull", "isfinite", "fillna", "nan_to_num"}
)
#: Those in which integers may overflow.
_PRODUCTS = frozenset({"power", "square", "multiply", "pow", "mul", "prod", "cumprod"})

#: What a formula may use without the caller having imported it.
BUILT_IN = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
BUILT_IN.update(np=np, i=i)


class Scope:
    """Evaluates code on a table's columns, and failing that on the caller's `names`.

    Attributes
    ----------
    learnt
        The state of each transform such as `center`, by the code of its call. It is plain data.
    """

    def __init__(
        self,
        variables: Variables,
        names: Mapping[str, Any],
        panel: Callable[[], Panel],
        learnt: dict[str, Any] | None = None,
    ) -> None:
        self.variables, self.names = variables, names
        self.learnt = {} if learnt is None else learnt
        self._earlier = cache(lambda k: earlier_rows(panel(), k))
        #: The rows that rest on a missing lag: of the whole code, then of each lag being entered.
        self._gaps: list[Any] = []
        #: The columns that the last code read, and the rows on which it compared a missing value.
        self.read: dict[Hashable, Any] = {}
        self.compared: Any = False

    def evaluate(self, code: str) -> tuple[Any, Any]:
        """Return the value, and the rows on which it rests on a missing lag."""
        self._gaps = [False]
        self.read = {}
        self.compared = False
        tree = parse_factor(code, self.variables.names)
        if isinstance(tree.body, ast.Name) and tree.body.id in self.variables.names:
            return self[tree.body.id], False
        hides_missing = _hides_missing(tree)
        rewriter = _Rewriter(handles_missing=bool(_called(tree) & _HANDLE_MISSING))
        compiled = compile(ast.fix_missing_locations(rewriter.visit(tree)), "<formula>", "eval")
        try:
            value = eval(compiled, {**self.names, "_scope": self}, self)  # type: ignore[arg-type]
        except PanelCovError:
            raise
        except Exception as error:
            raise PanelCovError(
                f"The formula cannot be evaluated: {shown(code)} gives {type(error).__name__}: "
                f"{str(error).rstrip('.')}.{self._hint(code, error)}"
            ) from error
        return value, self._gaps[0] if hides_missing else False

    def _hint(self, code: str, error: Exception) -> str:
        """Return the likely remedy for some code that has failed."""
        columns = [name for name in self.variables.names if isinstance(name, str)]
        for name in columns:
            if not name.isidentifier() and name in code and repr(name) not in code:
                return f" To name the column {name!r}, write `{name}` or Q({name!r})."
        unknown = getattr(error, "name", None)
        hint = suggest(unknown, [*columns, "np.log", "np.exp", "np.sqrt"]) if unknown else ""
        return f"{hint} Check it against the columns of the data."

    def __getitem__(self, name: str) -> Any:
        if name in self.variables.names:
            self.read[name] = self.variables[name]
            return self.read[name]
        return self.names[name] if name in self.names else BUILT_IN[name]

    def stored(self, name: str) -> Any:
        """Return what `C` and `i` take: a column as stored, so that levels keep their names."""
        return self.variables.as_labels(name) if name in self.variables.names else self.name(name)

    def name(self, name: str) -> Any:
        """Return what `Q` stands for: a column, or else a variable of the caller."""
        if name in self.variables.names or name in self.names or name in BUILT_IN:
            return self[name]
        raise NameError(f"name {name!r} is not defined", name=name)

    def function(self, found: Any, code: str) -> Any:
        """Return a function, given itself or its name. No column or loop variable hides it."""
        if found == "Q":
            return self.name
        if isinstance(found, str):
            spaces = self.names, BUILT_IN, vars(builtins)
            meant = [space[found] for space in spaces if found in space]
            if not meant:
                raise NameError(f"name {found!r} is not defined", name=found)
            found = next(filter(callable, meant), meant[0])
        kind = getattr(found, "__patsy_stateful_transform__", None)
        return found if kind is None else partial(self._transform, kind, code)

    def enter_lag(self) -> None:
        """Start on the argument of a lag, which has missing lags of its own."""
        self._gaps.append(False)

    def shifted(self, name: str, hides_missing: bool, _: None, x: Any, k: int = 1) -> Any:
        """Return `lag`, `lead` or `diff`."""
        inner_gaps = self._gaps.pop()
        if hides_missing and np.any(inner_gaps):
            x = pd.Series(x).where(~inner_gaps)
        rows = self._earlier(-steps(k) if name == "lead" else steps(k))
        if name == "diff":
            x = signed(x)
            found = x - take(x, rows)
        else:
            found = take(x, rows)
        self._gaps[-1] = self._gaps[-1] | _missing(found)
        return found

    def operand(self, value: Any) -> Any:
        """Note where one side of a comparison is missing."""
        if np.shape(value) == (len(self.variables.frame),):
            self.compared = self.compared | _missing(value)
        return value

    @staticmethod
    def without_overflow(value: Any) -> Any:
        """Return integers as floats, whose products do not overflow."""
        integers = getattr(getattr(value, "dtype", None), "kind", "f") in ("i", "u")
        return value.astype(float) if integers else value

    signed = staticmethod(signed)

    def _transform(self, kind: type, code: str, *args: Any, **kwargs: Any) -> Floats:
        """Run a stateful transform of patsy on the rows that have its arguments."""
        n_rows = len(self.variables.frame)
        columns = [j for j, one in enumerate(args) if np.shape(one)[:1] == (n_rows,)]
        known = np.ones(n_rows, bool)
        for j in columns:
            known &= ~_missing(args[j])
        if not known.any():
            return np.full(n_rows, np.nan)
        given = [
            np.asarray(one, float)[known] if j in columns else one for j, one in enumerate(args)
        ]
        transform = kind()
        if code in self.learnt:
            vars(transform).update(self.learnt[code])
        else:
            transform.memorize_chunk(*given, **kwargs)
            transform.memorize_finish()
            self.learnt[code] = vars(transform)
        found = np.asarray(transform.transform(*given, **kwargs))
        values = np.full((n_rows, *found.shape[1:]), np.nan)
        values[known] = found
        return values


class _Rewriter(ast.NodeTransformer):
    """Routes calls, products and comparisons through the `Scope`."""

    def __init__(self, handles_missing: bool) -> None:
        self.handles_missing = handles_missing
        #: Inside `C()` or `i()`, integers stay integers, so that levels keep their names.
        self.in_category = False

    def visit_Call(self, node: ast.Call) -> ast.AST:
        code = ast.unparse(node)
        name = getattr(node.func, "id", None)
        if name in TIME_FUNCTIONS:
            return self._time_function(name, node)
        is_category = name in ("C", "i")
        column = _column_name(node.args[0]) if is_category and node.args else None
        was_in_category = self.in_category
        self.in_category |= is_category
        self.generic_visit(node)
        self.in_category = was_in_category
        if column is not None:
            node.args[0] = _hook("stored", ast.Constant(column))
        if isinstance(node.func, ast.Attribute) and node.func.attr in _PRODUCTS:
            node.func.value = self._widened(node.func.value)
            node.args = [self._widened(one) for one in node.args]
        node.func = _hook("function", ast.Constant(name) if name else node.func, ast.Constant(code))
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        right = getattr(node.right, "value", None)
        if isinstance(node.op, ast.BitXor) and type(right) in (int, float):
            raise PanelCovError(f"In Python, {ast.unparse(node)} is no power. Write ** for ^.")
        self.generic_visit(node)
        if isinstance(node.op, ast.Pow | ast.Mult):
            node.left, node.right = self._widened(node.left), self._widened(node.right)
        elif isinstance(node.op, ast.Add | ast.Sub):
            node.left, node.right = _hook("signed", node.left), _hook("signed", node.right)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        has_lag = not _called(node).isdisjoint(TIME_FUNCTIONS)
        self.generic_visit(node)
        if not has_lag and not self.handles_missing:
            node.left = _hook("operand", node.left)
            node.comparators = [_hook("operand", one) for one in node.comparators]
        return node

    def _time_function(self, name: str, node: ast.Call) -> ast.AST:
        hides_missing = any(_hides_missing(one) for one in node.args[:1])
        self.generic_visit(node)
        # Arguments are evaluated in order, so `enter_lag` runs before the lag's own.
        first = [ast.Constant(name), ast.Constant(hides_missing), _hook("enter_lag")]
        return ast.Call(_hook("shifted").func, [*first, *node.args], node.keywords)

    def _widened(self, node: ast.expr) -> ast.expr:
        return node if self.in_category else _hook("without_overflow", node)


def parse_factor(code: str, columns: Collection[Hashable]) -> ast.Expression:
    """Read a factor as Python. It may not index one column by another, as effects do."""
    try:
        tree = ast.parse(unquoted(code).strip(), mode="eval")
    except SyntaxError:
        raise PanelCovError(
            f"The formula has a term that is not Python: {code!r}. "
            "Write each lag by itself, as lag(x, 1) + lag(x, 2), "
            "and an unusual column name in backticks or as Q('name')."
        ) from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Subscript) and _column_name(node.value) in columns:
            keys = getattr(node.slice, "elts", [node.slice])
            if any(_column_name(key) in columns for key in keys):
                raise PanelCovError(
                    f"{shown(code)} would look rows up by position. "
                    "List varying slopes after '|', as in 'y ~ x | state[trend]', "
                    "or write them as regressors, as in C(state):trend."
                )
    return tree


def _column_name(node: ast.AST) -> str | None:
    """Return the name that a node spells, bare or quoted."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q" and node.args:
        return getattr(node.args[0], "value", None)
    return node.id if isinstance(node, ast.Name) else None


def names_in(code: str) -> set[str]:
    """Return the words of some code, those in quotes included."""
    quoted = [text for _, text in re.findall(r"(['\"`])(.+?)\1", code)]
    return {*re.findall(r"[^\W\d]\w*", code), *quoted}


def _hook(name: str, *args: Any) -> ast.Call:
    """Return the code that calls a method of the `Scope`."""
    return ast.Call(ast.Attribute(ast.Name("_scope", ast.Load()), name, ast.Load()), list(args), [])


def _called(tree: ast.AST) -> set[Any]:
    calls = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    return {getattr(one, "id", None) or getattr(one, "attr", None) for one in calls}


def _hides_missing(tree: ast.AST) -> bool:
    """Say whether code would give a missing value an ordinary result, without meaning to."""
    called = _called(tree)
    has_logic = any(isinstance(n, ast.Compare | ast.BitAnd | ast.BitOr) for n in ast.walk(tree))
    return bool(has_logic or called & _HIDE_MISSING) and not called & _HANDLE_MISSING


def _missing(values: Any) -> Bools:
    marks = np.asarray(pd.isna(values))
    return marks if marks.ndim == 1 else np.asarray(marks.any(axis=1))


def callers_names(text: str, environment: patsy.EvalEnvironment) -> dict[str, Any]:
    """Return the caller's variables and functions that some text may mean."""
    space = environment.namespace
    return {name: space[name] for name in names_in(text) if name in space}
