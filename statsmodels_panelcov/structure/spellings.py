"""Text labels that are blank, or that spell one thing in two ways."""

from __future__ import annotations

import re
import unicodedata

import numpy as np
import pandas as pd

from .._errors import listing, warn
from .._types import Bools

#: What pandas and spreadsheets write for a missing value. "NA" is not here: it is also Namibia.
_MISSING = frozenset(("nan", "NaN", "<NA>", "NaT", "#N/A", "NULL", "."))
_PADDED = re.compile(r"(?m)^\+?0*(\d+)(?:\.0*)?$")


def blank_or_doubtful(name: str, values: pd.Index) -> Bools | None:
    """Warn of distinct labels that may be the same. Mark the blank ones, if there are any."""
    if values.inferred_type not in ("string", "mixed", "mixed-integer", "unknown-array"):
        return None
    labels = values.tolist()
    text = labels if values.inferred_type == "string" else [str(label) for label in labels]
    joined = "\n".join(text)
    if text is labels and _is_uniform(joined, len(text)):
        return None
    if not (joined.isascii() and joined.replace("\n", "", len(text) - 1).isalnum()):
        text = [" ".join(unicodedata.normalize("NFKC", label).split()) for label in text]
        text = [label.strip("\ufeff\u200b") for label in text]
    if "" in text:
        return np.array([not label for label in text])
    if marks := sorted(_MISSING.intersection(text)):
        warn(
            f"{name!r} has the label {listing(marks)}, which looks like a missing value written "
            "as text. Its rows count as one group. If they are missing, drop or fill them."
        )
    tidy = _PADDED.sub(r"\1", "\n".join(text).casefold()).split("\n")
    if len(set(tidy)) < len(tidy):
        keys = pd.Series(tidy, dtype=object)
        twins = keys[keys.duplicated(keep=False)].sort_values(kind="stable").index
        warn(
            f"{name!r} has labels that differ only in case, leading zeros, type, spaces or "
            f"encoding ({listing(values[twins], 4)}). They count as different. If they are the "
            "same, clean them with pd.to_numeric or .astype(str).str.strip().str.upper(). If not, "
            "pass their pd.factorize codes."
        )
    return None


def _is_uniform(joined: str, count: int) -> bool:
    """Recognise ids in one case, without spaces or padding, in a few passes over their text."""
    if not joined.isascii() or joined.count("\n") != count - 1:
        return False
    if joined != joined.lower() and joined != joined.upper():
        return False
    lines = f"\n{joined}\n"
    odd = (" ", "\t", "\r", "\n\n", "\n0", "\n+", ".0\n", ".00\n", ".\n")
    return not any(mark in lines for mark in (*odd, *(f"\n{word}\n" for word in _MISSING)))
