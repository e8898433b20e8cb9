"""The ways to name or give clusters, units and time."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PanelCovError
from .._types import Floats, Ints, Spec
from .foreign import is_foreign, to_pandas
from .labels import Labels, factorize, interact, missing_error
from .sample import Column, Sample, as_column, level_values

#: A column's name inside C(), Q(), factor() or backticks.
_WRAPPED_NAME = re.compile(r"""(?:(?:C|Q|factor)\(\s*["']?(.+?)["']?\s*\)|`(.+)`)""")


def dimensions(sample: Sample, spec: Spec, role: str) -> list[Labels]:
    """Code each variable in `spec`. `role` is the argument's name, for messages."""
    if sample.merged is not None:
        found = dimensions(replace(sample, active=None, merged=None), spec, role)
        return [
            labels.take(_representatives(sample, labels.name, labels.codes)) for labels in found
        ]
    return [
        reduce(interact, [factorize(*column) for column in term])
        for term in _terms(sample, spec, role)
    ]


def dimension(sample: Sample, spec: Spec, role: str) -> Labels:
    """Code the one variable in `spec`."""
    found = dimensions(sample, spec, role)
    if len(found) != 1:
        raise PanelCovError(f"{role} has {len(found)} variables. Pass exactly one.")
    return found[0]


def numbers(sample: Sample, spec: Spec, role: str, allow_missing: bool = False) -> Floats:
    """Return the one numeric variable in `spec`, on the fitted rows."""
    if sample.merged is not None:
        found = numbers(replace(sample, active=None, merged=None), spec, role)
        return found[_representatives(sample, role, found)]
    terms = _terms(sample, spec, role)
    if len(terms) != 1 or len(terms[0]) != 1:
        raise PanelCovError(f"{role} has several variables. Pass exactly one.")
    name, values, rows = terms[0][0]
    series = pd.Series(values) if rows is None else pd.Series(values).iloc[rows]
    try:
        found = series.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise PanelCovError(f"{name!r} is not numeric ({error}). Convert it to numbers.") from None
    unusable = np.isinf(found) if allow_missing else ~np.isfinite(found)
    if unusable.any():
        raise missing_error(name, np.flatnonzero(unusable), rows)
    return found


def _representatives(sample: Sample, name: str, values: Floats) -> Ints:
    """Return the rows that stand for their groups, if each group has just one of `values`."""
    assert sample.active is not None
    if (values != values[sample.active][sample.merged]).any():
        raise PanelCovError(
            "This model has one observation for each unit or period, "
            f"and {name!r} varies within them. "
            "Pass a variable that is constant there, or use cov_type='heteroskedastic'."
        )
    return sample.active


def _terms(sample: Sample, spec: Spec, role: str) -> list[list[Column]]:
    """Split `spec` into dimensions, each a list of the columns that interact in it."""
    if isinstance(spec, str):
        if spec not in sample.names() and re.search(r"[~+:^`]", spec):
            return _formula(sample, spec, role)
        return [[sample.named(spec)]]
    if isinstance(spec, list | tuple) and _lists_variables(sample, spec):
        roles = [role] if len(spec) == 1 else [f"{role} {i + 1}" for i in range(len(spec))]
        return [t for one, name in zip(spec, roles, strict=True) for t in _terms(sample, one, name)]
    if np.isscalar(spec) and spec in sample.names():
        return [[sample.named(spec)]]
    return [[sample.aligned(name, values)] for name, values in _variables(spec, role)]


def _lists_variables(sample: Sample, items: list[Any] | tuple[Any, ...]) -> bool:
    """Tell a list of names or arrays from a list of values, one per row."""
    if not items:
        return False
    if sample.has_length(len(items)):
        return all(isinstance(item, str) and item in sample.names() for item in items)
    return len(items) <= 32 and all(
        isinstance(item, str) or is_foreign(item) or np.ndim(item) > 0 or item in sample.names()
        for item in items
    )


def _variables(spec: Spec, role: str) -> list[tuple[str, Any]]:
    """Split values of any shape into named one-dimensional ones."""
    if is_foreign(spec):  # whose rows have no labels, and go by position
        columns = pd.DataFrame(to_pandas(spec), copy=False).rename(columns={0: role})
        return [(str(name), values.array) for name, values in columns.items()]
    if isinstance(spec, pd.DataFrame | Mapping):
        return [(str(name), _variables(values, role)[0][1]) for name, values in spec.items()]
    if isinstance(spec, pd.MultiIndex):
        return [(str(name or role), level_values(spec, i)) for i, name in enumerate(spec.names)]
    if isinstance(spec, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        name = getattr(spec, "name", None)
        return [(role if name is None else str(name), spec)]
    if isinstance(spec, list | tuple) and spec and not isinstance(spec[0], list | np.ndarray):
        return [(role, as_column(spec))]
    if isinstance(spec, np.ma.MaskedArray):
        spec = np.array(spec.tolist(), object)  # masked entries become None
    array = np.asarray(None if hasattr(spec, "ngroup") else spec)  # a groupby is no array
    if array.ndim == 1:
        return [(role, array)]
    if array.ndim == 2 and array.shape[1]:
        return [(f"{role} {i + 1}", column) for i, column in enumerate(array.T)]
    raise PanelCovError(
        f"{role}={spec!r:.60} is not valid. "
        "Pass a column name, a list of names, a formula such as '~ firm + year', "
        "or a Series, DataFrame or array with one value for each row."
    )


def _formula(sample: Sample, formula: str, role: str) -> list[list[Column]]:
    *left, right = _split(formula, "~")
    terms = [_split(term, ":^") for term in _split(right, "+")]
    names = [name for term in terms for name in term]
    if "".join(left).strip() or any(not n.strip() or len(_split(n, "*")) > 1 for n in names):
        raise PanelCovError(
            f"{role}={formula!r} cannot be read. Write column names after '~', "
            "with '+' between dimensions and ':' or '^' to combine columns into one: "
            "'~ firm + state:year'."
        )
    return [[sample.named(bare(name)) for name in term] for term in terms]


def _split(text: str, operators: str) -> list[str]:
    """Split text at these characters, except where they are part of a quoted name."""
    hidden = re.sub(r"""`[^`]*`|\(\s*(["']).*?\1\s*\)""", lambda name: "_" * len(name[0]), text)
    cuts = [place for place, character in enumerate(hidden) if character in operators]
    return [text[start + 1 : stop] for start, stop in pairwise([-1, *cuts, len(text)])]


def bare(name: str) -> str:
    """Return the column name in C(name), Q("name") or backticks."""
    match = _WRAPPED_NAME.fullmatch(name.strip())
    return (match[1] or match[2]) if match else name.strip()


def column_names(sample: Sample, spec: Spec, role: str) -> list[tuple[str, ...]]:
    """Return the columns of each dimension, where the values themselves are not at hand."""
    if not all(
        isinstance(one, str) for one in (spec if isinstance(spec, list | tuple) else [spec])
    ):
        raise PanelCovError(
            f"With a Dask DataFrame, {role} must name its columns. "
            "Add the values to the frame as a column, and pass that name."
        )
    return [tuple(column.name for column in term) for term in _terms(sample, spec, role)]
