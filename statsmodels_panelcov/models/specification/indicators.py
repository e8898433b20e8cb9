"""fixest's `i(f, x, ref=)`: a dummy for each level of f but the reference, or x on those rows."""

from __future__ import annotations

import ast
import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import PanelCovError, listing
from .syntax import shown


class Indicator(NamedTuple):
    """What `i(...)` evaluates to."""

    factor: Any
    by: Any
    reference: list[Any] | None


def i(f: Any, x: Any = None, *, ref: Any = None) -> Indicator:
    """Stand for a column for each level of `f` that is not in `ref`, which may be a list."""
    if ref is not None:
        ref = list(ref) if isinstance(ref, range) or np.ndim(ref) else [ref]
    return Indicator(f, x, ref)


def describe_indicator(
    code: str, levels: Sequence[Any], reference: list[Any] | None, is_pair: bool, drop_first: bool
) -> tuple[dict[str, Any], list[int]]:
    """Name the columns of an `i()` term, and return the place of each among the `levels`.

    With a categorical second variable, the levels are pairs. Without a reference, the first level
    is taken for it if `drop_first`.
    """
    factor, by = _argument_names(code)
    own = [level[0] for level in levels] if is_pair else list(levels)
    distinct = list(dict.fromkeys(own))
    if reference is None:
        left_out = distinct[:1] if drop_first and by is None else []
    else:
        left_out = [_find_level(code, one, distinct) for one in reference]
    places = [j for j, level in enumerate(own) if level not in left_out]
    if not places:
        raise PanelCovError(
            f"{shown(code)} has no level but its reference on the fitted rows. "
            "Leave the term out, or name fewer levels in ref."
        )
    columns = {}
    for j in places:
        second = "" if by is None else f":{by}"
        second_level = f"::{levels[j][1]}" if is_pair else ""
        columns[f"{factor}::{_spelled(own[j])}{second}{second_level}"] = own[j]
    facts = {"factor": factor, "by": by, "levels": distinct, "reference": left_out}
    return {**facts, "columns": columns}, places


def _argument_names(code: str) -> tuple[str, str | None]:
    call = ast.parse(code.strip(), mode="eval").body
    if not isinstance(call, ast.Call):
        raise PanelCovError(f"{shown(code)} cannot be read. Write i(...) as a term of its own.")
    given = dict(zip("fx", call.args, strict=False)) | {one.arg: one.value for one in call.keywords}
    factor, by = (shown(ast.unparse(given[name])) if name in given else None for name in "fx")
    return str(factor), by


def _spelled(level: Any) -> str:
    is_date = isinstance(level, pd.Timestamp) and level == level.normalize()
    return str(level.date() if is_date else level)


def _find_level(code: str, wanted: Any, levels: list[Any]) -> Any:
    for level in levels:
        with contextlib.suppress(TypeError, ValueError):
            if level == wanted or (isinstance(wanted, str) and _spelled(level) == wanted):
                return level
    raise PanelCovError(
        f"ref={wanted!r} is no level of {shown(code)} on the fitted rows. "
        f"Choose one of {listing(map(_spelled, levels), 12)}."
    )
