"""Preconditioned conjugate gradients, for many columns and a matrix that may be singular."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._linalg import thin_product
from ..._threads import in_threads
from ..._types import Floats
from .slopes import reciprocal

#: Multiplies some columns by a matrix.
Operator = Callable[[Floats], Floats]

#: From this many equations on, the columns are shared between threads.
_THREADED = 1000


def conjugate_gradients(
    times: Operator,
    precondition: Operator,
    iterations: int,
    totals: Floats,
    sums: Floats,
    start: Floats,
    goal: Floats,
    noise: Floats,
) -> tuple[Floats, bool]:
    """Solve S·a = sums from `start`. Also return whether every column settled in time.

    A column's error is Σ residual² / totals. It settles once that is below its `goal`. A singular
    S cannot fit the rounding error in `sums`, so it also settles once its error is below `noise`
    and stops falling.
    """
    weights = reciprocal(totals)

    def solve(columns: slice) -> tuple[Floats, bool]:
        solution = start[:, columns].copy()
        residual = sums[:, columns] - (times(solution) if solution.any() else 0)
        direction, going = np.zeros(solution.shape), np.ones(solution.shape[1], bool)
        alignment = error = np.full(solution.shape[1], np.inf)
        for _ in range(iterations):
            error, earlier_error = thin_product(weights, residual**2), error
            going &= (error > goal[columns]) & ((error > noise[columns]) | (error < earlier_error))
            if not going.any():
                return solution, True
            turned = precondition(residual)
            alignment, earlier_alignment = _dots(residual, turned), alignment
            direction = going * (turned + alignment * reciprocal(earlier_alignment) * direction)
            image = times(direction)
            curvature = _dots(direction, image)
            length = thin_product(totals, direction**2)
            going &= curvature > 1e-16 * length  # else it is in the null space
            step = going * alignment * reciprocal(curvature)
            solution += step * direction
            residual -= step * image
        return solution, False

    count = sums.shape[1]
    # Sparse products gain from many columns at once, but not from a few.
    for_one_thread = 1 if count < 8 else min(math.ceil(count / 2), 32)
    batch = count if len(sums) < _THREADED else for_one_thread
    found = in_threads(solve, [slice(j, j + batch) for j in range(0, count, batch)])
    return np.hstack([solution for solution, _ in found]), all(settled for _, settled in found)


def _dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij,ij->j", first, second)
