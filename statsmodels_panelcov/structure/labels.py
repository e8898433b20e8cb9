"""Labels of any type, factorised once into integer codes."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PanelCovError, listing
from .._threads import over_rows
from .._types import Bools, Ints
from .spellings import blank_or_doubtful


@dataclass(frozen=True)
class Labels:
    """One label per row, as `values[codes]`. Every value is in use; their order means nothing.

    The codes are `numbers - first`, so that ids and years serve as they are until codes are needed.
    """

    name: str
    numbers: Ints
    values: pd.Index
    first: int = field(default=0, kw_only=True)

    @cached_property
    def codes(self) -> Ints:
        """Each row's place in `values`."""
        return self.numbers - self.first if self.first else self.numbers

    @property
    def size(self) -> int:
        """The number of distinct labels."""
        return len(self.values)

    def take(self, rows: Ints) -> Labels:
        """Keep these rows, and the labels that they use."""
        codes, used = compact(self.codes[rows], self.size)
        return Labels(self.name, codes, self.values[used])

    def plain(self) -> dict[str, Any]:
        """Return the contents as data that names no class of this package, for saving."""
        # The subtraction also copies the caller's ids.
        return {"name": self.name, "numbers": self.numbers - self.first, "values": self.values}


def factorize(name: str, values: Any, rows: Ints | None = None) -> Labels:
    """Code `values[rows]`. A missing or blank label there is an error."""
    codes, uniques = _encode(name, values)
    if rows is not None:
        codes = codes[rows]
    if isinstance(uniques, pd.RangeIndex):
        if _shows_all(codes, len(uniques), uniques.start):
            return Labels(name, codes, uniques, first=uniques.start)
        codes = codes - uniques.start
    elif len(codes) and codes.min() < 0:
        raise missing_error(name, np.flatnonzero(codes < 0), rows)
    if rows is not None or isinstance(uniques, pd.CategoricalIndex | pd.RangeIndex):
        codes, used = compact(codes, len(uniques))
        uniques = uniques[used]
    blank = blank_or_doubtful(name, plain_values(uniques))
    if blank is not None:  # which is how Stata and spreadsheets write missing
        raise missing_error(name, np.flatnonzero(blank[codes]), rows)
    return Labels(name, codes, uniques)


class MissingLabelError(PanelCovError):
    """Some rows lack a value. `missing` holds their positions among the rows that count."""

    missing: Ints


def missing_error(name: str, missing: Ints, rows: Ints | None) -> MissingLabelError:
    """Describe the fitted rows, at positions `missing` of `rows`, that lack a value."""
    positions = missing if rows is None else rows[missing]
    error = MissingLabelError(
        f"{name!r} is missing on {len(missing)} of the fitted rows (at positions "
        f"{listing(positions, 5)}). Fill it in, or drop those rows and fit the model again."
    )
    error.missing = missing
    return error


def compact(codes: Ints, size: int) -> tuple[Ints, Ints]:
    """Renumber codes below `size` without holes, in order. Also return the old codes in use."""
    if _shows_all(codes, size):
        return codes, np.arange(size)
    if size > 8 * len(codes) + 1024:
        used, codes = np.unique(codes, return_inverse=True)
        return codes, used
    seen = np.zeros(size, bool)
    seen[codes] = True
    used = np.flatnonzero(seen)
    return (codes if len(used) == size else (np.cumsum(seen) - 1)[codes]), used


def _shows_all(numbers: Ints, size: int, first: int = 0) -> bool:
    """Say whether the first rows and a spread of the others already hold all `size` numbers."""
    if not 0 < 32 * size <= len(numbers):
        return False
    seen = np.zeros(size, bool)
    seen[numbers[: 4 * size] - first] = seen[numbers[:: len(numbers) // (3 * size)] - first] = True
    return bool(seen.all())


def interact(first: Labels, second: Labels) -> Labels:
    """Label each row by its pair of labels."""
    codes, used = compact(first.codes * second.size + second.codes, first.size * second.size)
    return Labels(f"{first.name}:{second.name}", codes, pd.RangeIndex(len(used)))


def _encode(name: str, values: Any) -> tuple[Ints, pd.Index]:
    """Return codes, with -1 for missing, and the labels. Only ranges and categories have spares.

    The codes of a range start where it does.
    """
    if isinstance(values, pd.Series | pd.Index):
        values = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    if isinstance(values, pd.Categorical):
        every = pd.Categorical.from_codes(np.arange(len(values.categories)), dtype=values.dtype)
        return values.codes.astype(np.intp), pd.CategoricalIndex(every)
    if isinstance(values, np.ndarray) and values.dtype.kind in "iu" and len(values):
        low, high = int(values.min()), int(values.max())
        if high - low < 2 * len(values) and high < 2**62:  # dense enough to need no hashing
            return values.astype(np.intp, copy=False), pd.RangeIndex(low, high + 1)
    if isinstance(values, np.ndarray) and values.dtype.kind in "US":
        values = values.astype(str).astype(object)
    try:
        codes, uniques = _hash(values)
    except TypeError as error:
        raise PanelCovError(
            f"{name!r} holds values that cannot serve as labels ({error}). "
            "Pass one number, text or date for each row."
        ) from None
    return codes, pd.Index(uniques, tupleize_cols=False)


def _hash(values: Any) -> tuple[Ints, Any]:
    """Factorise. Comparing text is cheaper than hashing it, so runs and cycles are hashed once."""
    if len(values) > 4096 and pd.api.types.is_string_dtype(values.dtype):
        arrow = getattr(values.dtype, "storage", "") == "pyarrow"
        plain = values if arrow else np.asarray(values)
        with contextlib.suppress(TypeError, ValueError):  # pd.NA is neither equal nor unequal
            if np.count_nonzero(_changes(plain[:1024])) < 256:
                starts = np.flatnonzero(np.r_[True, _changes(plain)])
                codes, uniques = pd.factorize(values[starts])
                return np.repeat(codes, np.diff(starts, append=len(values))), uniques
            if period := _period(plain):
                codes, uniques = pd.factorize(values[:period])
                return np.resize(codes, len(values)), uniques
        if arrow:
            return _in_stretches(values)
    if isinstance(values, np.ndarray) and values.dtype.kind in "Mf":
        return _in_stretches(values)
    return pd.factorize(values)


def _period(values: Any) -> int:
    """Return after how many rows the labels start again, as a balanced panel's dates do; or 0."""
    again = np.flatnonzero(pd.array(values[1:4097] == values[0]).to_numpy(bool, na_value=False))
    period = int(again[0]) + 1 if len(again) else 0
    for stop in (min(4 * period, len(values)), len(values)) if period else ():
        later, earlier = values[period:stop], values[: stop - period]
        arrow = not isinstance(values, np.ndarray)
        if not (
            later.__arrow_array__().equals(earlier.__arrow_array__())
            if arrow
            else (later == earlier).all()
        ):
            return 0
    return period


def _in_stretches(values: Any) -> tuple[Ints, Any]:
    """Factorise stretches side by side, then their distinct labels together."""
    parts = over_rows(lambda rows: pd.factorize(values[rows]), len(values))
    if len(parts) == 1:
        return parts[0]
    merged, uniques = pd.factorize(pd.concat([pd.Series(found) for _, found in parts]))
    tables = np.split(merged, np.cumsum([len(found) for _, found in parts])[:-1])
    codes = [
        parts[0][0],
        *(np.append(t, -1)[own] for t, (own, _) in zip(tables[1:], parts[1:], strict=True)),
    ]
    return np.concatenate(codes), uniques


def _changes(values: Any) -> Bools:
    if isinstance(values, np.ndarray):
        return np.not_equal(values[1:], values[:-1])
    return pd.array(values[1:] != values[:-1]).to_numpy(bool, na_value=True)


def plain_values(values: pd.Index) -> pd.Index:
    """Return the labels themselves, where they are held as categories."""
    if isinstance(values, pd.CategoricalIndex):
        return values.categories[values.codes]
    return values
