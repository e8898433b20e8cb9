"""Labels that may not mean what they seem to: blank, spelled in two ways, or rounded."""

from __future__ import annotations

import re
import unicodedata

import numpy as np
import pandas as pd

from .._errors import listing, warn
from .._types import Bools

#: What pandas and spreadsheets write for a missing value. "NA" is not here: it is also Namibia.
_MISSING = frozenset(("nan", "NaN", "<NA>", "NaT", "#N/A", "NULL", "."))
#: The byte-order mark and the space of no width.
_INVISIBLE = "\ufeff\u200b"
_PADDED_NUMBER = re.compile(r"(?m)^\+?0*(\d+)(?:\.0*)?$")
_FULL_STOP = re.compile(r"(?m) ?\.$(?<![.\n]\.)")


def blank_or_doubtful(name: str, values: pd.Index) -> Bools | None:
    """Warn of distinct labels that the user should look at. Mark the blank ones, if any are."""
    if values.inferred_type == "floating":
        _warn_of_rounded_ids(name, values)
    if not _may_hold_text(values):
        return None
    text, all_text = values.tolist(), values.inferred_type == "string"
    if all_text and _are_tidy(text):
        return None
    text = _normalised(text if all_text else [str(label) for label in text])
    if "" in text:
        return np.array([not label for label in text])
    if marks := sorted(_MISSING.intersection(text)):
        warn(
            f"{name!r} has the label {listing(marks)}, "
            "which looks like a missing value written as text. Its rows count as one group. "
            "If they are missing, drop or fill them."
        )
    _warn_of_two_spellings(name, values, text)
    return None


def find_blank(values: pd.Index) -> Bools | None:
    """Mark the blank labels, if any are, and look no further."""
    if not _may_hold_text(values):
        return None
    blank = [not str(label).strip().strip(_INVISIBLE) for label in values.tolist()]
    return np.array(blank) if any(blank) else None


def _may_hold_text(values: pd.Index) -> bool:
    return values.inferred_type in ("string", "mixed", "mixed-integer", "unknown-array")


def _are_tidy(text: list[str]) -> bool:
    """Recognise ids in one case, without spaces or padding, in a few passes over their text."""
    joined = "\n".join(text)
    if not joined.isascii() or joined.count("\n") != len(text) - 1:
        return False
    if joined != joined.lower() and joined != joined.upper():
        return False
    lines = f"\n{joined}\n"
    untidy = (" ", "\t", "\r", "\n\n", "\n0", "\n+", ".0\n", ".00\n", ".\n")
    return not any(mark in lines for mark in (*untidy, *(f"\n{word}\n" for word in _MISSING)))


def _normalised(text: list[str]) -> list[str]:
    """Give each character one encoding, and leave single spaces between words."""
    joined = "".join(text)
    if joined.isascii() and joined.isalnum():
        return text
    words = (unicodedata.normalize("NFKC", label).split() for label in text)
    return [" ".join(one).strip(_INVISIBLE) for one in words]


def _warn_of_two_spellings(name: str, values: pd.Index, text: list[str]) -> None:
    lines = _PADDED_NUMBER.sub(r"\1", "\n".join(text).casefold())
    keys = (_FULL_STOP.sub("", lines) if "." in lines else lines).split("\n")
    if len(set(keys)) == len(keys):
        return
    series = pd.Series(keys, dtype=object)
    alike = series[series.duplicated(keep=False)].sort_values(kind="stable").index
    warn(
        f"{name!r} has labels that differ only in case, leading zeros, a final full stop, type, "
        f"spaces or encoding ({listing(values[alike], 4)}). They count as different. "
        "If they are the same, "
        "clean them with pd.to_numeric or .astype(str).str.strip(' .').str.upper(). "
        "If not, pass their pd.factorize codes."
    )


def _warn_of_rounded_ids(name: str, values: pd.Index) -> None:
    """Beyond the digits that a float holds, neighbouring ids become one number."""
    floats = np.asarray(values, np.float32 if values.dtype.itemsize == 4 else float)
    bits = np.finfo(floats.dtype).nmant + 1
    too_long = floats[np.isfinite(floats) & (np.abs(floats) >= 2.0**bits)]
    if len(too_long):
        warn(
            f"{name!r} holds labels such as {too_long[0]:.0f} as {floats.dtype}, "
            f"which rounds whole numbers beyond 2^{bits}, so different ids may have merged. "
            "Read the column again as text, or as dtype='Int64', which allows missing values. "
            "If the labels are right, pass their pd.factorize codes."
        )
