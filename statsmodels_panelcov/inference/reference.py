"""The t and F distributions of the covariances that have their own.

Each is a dict of plain data, which is saved with the results, so its keys and their meaning stay:

- "rows", ...: Satterthwaite's df. With "null" it is Hansen's jackknife, which also has a scale.
- "parts", "df": Welch's df for a sum of independent parts, each with a number or the above.
- "wishart": the df of a Wishart matrix.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._linalg import inverse_root
from .._thresholds import FEW_DF
from .._types import Floats
from . import satterthwaite


def each(reference: dict[str, Any], contrasts: Floats) -> tuple[Floats, Floats]:
    """Return each contrast's df, and the scale a by which a·t has the t distribution."""
    ones = np.ones(len(contrasts))
    if "wishart" in reference:
        return reference["wishart"] * ones, ones
    if "rows" in reference:
        df, mean = satterthwaite.degrees(reference, contrasts)
        return df, np.sqrt(mean) if "null" in reference else ones
    parts = [np.sum(contrasts @ part * contrasts, axis=1) for part in reference["parts"]]
    dfs = [each(df, contrasts)[0] if isinstance(df, dict) else df for df in reference["df"]]
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = sum(np.nan_to_num(part**2 / df) for part, df in zip(parts, dfs, strict=True))
        return np.sum(parts, axis=0) ** 2 / spread, ones


def joint(reference: dict[str, Any], contrasts: Floats, count: int) -> tuple[float, float]:
    """Return Hotelling's multiplier for the F statistic of `count` restrictions, and its df."""
    eta, mean = reference.get("wishart"), 1.0
    if "rows" in reference:
        eta, mean = satterthwaite.wishart(reference, contrasts)
        mean = mean if "null" in reference else 1.0
    elif eta is None:  # Krishnamoorthy and Yu (2004)
        root = contrasts.T @ inverse_root(contrasts @ sum(reference["parts"]) @ contrasts.T).basis
        spread = 0.0
        for part, df in zip(reference["parts"], reference["df"], strict=True):
            share = root.T @ part @ root
            df = satterthwaite.wishart(df, contrasts)[0] if isinstance(df, dict) else df
            spread += (np.trace(share) ** 2 + np.sum(share**2)) / max(df, 1)
        eta = count * (count + 1) / spread
    return mean * (eta - count + 1) / max(eta, 1e-300), eta - count + 1


def cautions(reference: dict[str, Any], df: Floats) -> list[str]:
    """Caution where Satterthwaite's approximation is itself unreliable."""
    if "rows" not in reference or not (df < FEW_DF).any():
        return []
    return [
        f"Some coefficients have fewer than {FEW_DF} Satterthwaite df (see df_satterthwaite). A "
        "few clusters decide them, and their tests may not hold their level."
    ]
