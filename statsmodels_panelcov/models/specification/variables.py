"""A table's columns in the plain types that formulas compute with."""

from __future__ import annotations

import itertools
import re
from collections.abc import Hashable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PanelCovError, listing
from ..._types import Floats, Ints
from ...extract.solved import spread_of

#: The relative error of a number after a few operations in float32.
_FLOAT32_ERROR = 2**-22
_INTEGER = re.compile(r"[-+]?(0|[1-9]\d*)")
#: A number with a decimal point or comma, a thousands mark, a currency, a percent sign or a unit.
_FORMATTED = re.compile(
    r"[-+−(]?\s*[$€£¥]?\s*[-+−]?(\d[\d,.'’\s]*|\.\d+)([eE][-+]?\d+)?\s*([%$€£¥kKMB]|bn)?\)?"
)


class Variables:
    """A table's columns and index levels, renumbered from zero."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.names = [*frame.columns, *(name for name in frame.index.names if name is not None)]

    def __getitem__(self, name: Hashable) -> pd.Series:
        return as_numbers(self.as_stored(name))

    def as_labels(self, name: Hashable) -> pd.Series:
        """Like `as_stored`, but integers stay integers beside a missing value."""
        values = self.raw(name)
        return pd.Series(values.array) if values.dtype.kind in "iu" else self.as_stored(name)

    def as_stored(self, name: Hashable) -> pd.Series:
        """Return a column without reading objects as numbers."""
        values = self.raw(name)
        if isinstance(values.dtype, pd.CategoricalDtype):
            return pd.Series(values.array)
        if values.dtype.kind in "iuf" and values.dtype not in (np.int64, np.float64):
            return _in_64_bits(values)
        if isinstance(values.dtype, np.dtype):
            return pd.Series(values.to_numpy(), dtype=values.dtype, copy=False)
        if values.dtype.kind == "b" and not values.hasnans:
            return pd.Series(values.to_numpy(bool))
        if values.dtype.kind == "M":
            return pd.Series(values.array)
        return pd.Series(values.to_numpy(object, na_value=np.nan), dtype=object)

    def raw(self, name: Hashable) -> Any:
        """Return a column or an index level as it is."""
        if name not in self.frame.columns:
            return self.frame.index.get_level_values(name)
        column = self.frame[name]
        if column.ndim > 1:
            raise PanelCovError(
                f"The data has several columns called {name!r}. Rename all but one."
            )
        return column


def as_numbers(values: pd.Series) -> pd.Series:
    """Turn numbers held as objects, Decimal or Fraction into floats, and leave anything else."""
    if values.dtype != object:
        return values
    kind = pd.api.types.infer_dtype(values)
    if kind == "integer" and not values.hasnans and values.abs().max() < 2**63:
        return values.astype(np.int64)
    if kind in ("string", "boolean"):
        return values
    types = set(map(type, values.dropna()))
    numeric = all(issubclass(one, Real | Decimal) and one is not bool for one in types)
    return values.where(values.notna(), np.nan).astype(float) if numeric else values


def signed(values: Any) -> Any:
    """Return true-or-false and integer values in a type whose differences cannot wrap around."""
    if isinstance(values, pd.DataFrame):
        return values.apply(signed)
    if isinstance(values, pd.Series) and values.dtype == object:
        logical = pd.api.types.infer_dtype(values) == "boolean"
        return values.where(values.notna(), np.nan).astype(float) if logical else as_numbers(values)
    dtype = getattr(values, "dtype", None)
    if dtype is None or dtype.kind not in "biu" or (dtype.kind == "i" and dtype.itemsize == 8):
        return values
    wide = "int64" if dtype.kind == "b" or dtype.itemsize < 8 else "float64"
    return values.astype(wide if isinstance(dtype, np.dtype) else wide.capitalize())


def rounding_of(values: Floats) -> float:
    """Return a column's relative rounding error if it has passed through float32, and else zero.

    That shows in its values, so it is found even after a conversion to float64.
    """
    sample = np.abs(values[spread_of(len(values), 64)])
    sample = sample[(sample > 0) & (sample < 1e38)]
    if not len(sample) or (sample.astype(np.float32) != sample).any():
        return 0.0
    fraction, exponent = np.frexp(sample)
    mantissas = (fraction * 2**24).astype(np.int64)
    lowest_bits = mantissas & -mantissas
    grid = np.min(lowest_bits * 2.0 ** (exponent - 24))  # all the values are multiples of it
    if grid < 2**-9:
        return float(np.clip(grid / 2 / np.sqrt(np.mean(sample**2)), _FLOAT32_ERROR, 1e-4))
    # Whole numbers and halves are exact, unless they are large enough to use every bit.
    return _FLOAT32_ERROR if sample.min() > 2**24 and (mantissas & 1).any() else 0.0


def refuse_numbers_as_text(name: str, levels: Sequence[Any], counts: Ints, declared: bool) -> None:
    """Raise if a formula would make dummies of amounts. A `declared` category may hold integers."""
    if len(levels) <= 10 or not any(isinstance(level, str) for level in levels):
        return
    text = [str(level).strip() for level in levels]
    is_number = np.array([bool(_FORMATTED.fullmatch(one)) and one.count(".") < 2 for one in text])
    is_digits = np.array([one.lstrip("+-").isdigit() for one in text])
    is_integer = np.array([bool(_INTEGER.fullmatch(one)) for one in text])
    are_formatted = 3 * np.sum(is_number & ~is_digits) > len(text)
    # Codes in digits alone repeat or have leading zeros, as amounts do not.
    are_codes = declared or (is_integer != is_digits).any() or np.mean(counts == 1) < 0.1
    if are_formatted or (is_number.mean() > 0.8 and not are_codes):
        odd = list(itertools.compress(text, ~is_number))
        shown = f", because of cells such as {listing(odd, 3)}" if odd else f" ({listing(text, 2)})"
        raise PanelCovError(
            f"{name!r} holds numbers as text{shown}. "
            "Remove any symbols and convert the column with pd.to_numeric, "
            f"or write C({name}) if its values are categories."
        )


def _in_64_bits(values: Any) -> pd.Series:
    """Widen numbers: small and unsigned integers would overflow in differences and powers."""
    are_integers = values.dtype.kind != "f" and not values.hasnans
    if are_integers and (not len(values) or values.max() < 2**63):
        return pd.Series(values.to_numpy(np.int64))
    return pd.Series(values.to_numpy(float, na_value=np.nan))
