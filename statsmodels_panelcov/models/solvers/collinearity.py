"""Which columns can be estimated: those that add more than rounding error to the ones before."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..._linalg import sums_of_squares
from ..._types import Bools, Floats
from .triangle import Triangle

#: A column counts as absorbed or collinear when less than this share of its length is left.
TOLERANCE = 1e-9


def noise_floors(squares: Floats, rounding: Iterable[float]) -> Floats:
    """Return the squares below which what is left of each column is only its rounding.

    `rounding` is each column's own relative error, as from having been stored as float32.
    """
    return np.maximum(list(rounding), TOLERANCE) ** 2 * squares


def mean_squares(values: Floats) -> Floats:
    """Return each column's mean square."""
    return sums_of_squares(values) / len(values)


def outlasts_rounding(transformed: Floats, original: Floats) -> Bools:
    """Mark the columns of which a transformation has left more than rounding error."""
    return mean_squares(transformed) > TOLERANCE**2 * mean_squares(original)


def independent(design: Floats, weights: Floats | None = None) -> list[int]:
    """Return the columns that are no combination of earlier ones."""
    triangle = Triangle.of(design, weights)
    return independent_above(triangle.columns, TOLERANCE**2 * triangle.squares)


def independent_above(columns: Floats, floors: Floats) -> list[int]:
    """Like `independent`, for a few rows whose columns have these `noise_floors`."""
    lengths = np.linalg.norm(columns, axis=0)
    lengths[lengths == 0] = 1
    units, noise = columns / lengths, np.sqrt(floors) / lengths
    if np.linalg.eigvalsh(units.T @ units).min(initial=1) > max(1e-10, noise @ noise):
        return list(range(len(noise)))
    # The orthonormal axes of the columns kept so far, and how each is made from those columns.
    axes, recipes = np.zeros(units.shape), np.zeros((len(noise), len(noise)))
    kept: list[int] = []
    for j, left in enumerate(units.T):
        count = len(kept)
        recipe = np.eye(1, len(noise), j)[0]
        for _ in range(2):  # the second round repairs the rounding of the first
            shares = left @ axes[:, :count]
            left = left - axes[:, :count] @ shares
            recipe = recipe - recipes[:, :count] @ shares
        # A column that is the difference of much larger ones also carries their rounding.
        inherited = 1e-5 * np.abs(recipe) @ noise
        if (length := np.linalg.norm(left)) > max(noise[j], inherited):
            axes[:, count], recipes[:, count] = left / length, recipe / length
            kept.append(j)
    return kept
