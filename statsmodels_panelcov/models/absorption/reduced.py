"""The equations that are left once the largest set of effects is eliminated, and their rank."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..._errors import PanelCovError
from ..._types import Floats, Ints
from ...extract.solved import spread_of
from ...meat.groups import Groups
from .sets import reciprocal

#: Up to this many effects beside the largest set, the equations are factored and counted exactly.
MOST_FACTORED = 2500


class Reduced:
    """Solves S·a = b for a positive semi-definite S, with all but the `free` effects at zero."""

    def __init__(self, matrix: Any, free: Ints) -> None:
        self.free, self.matrix = free, matrix[free][:, free]
        self.factor: Any = None
        if 0 < len(free) <= MOST_FACTORED:
            with contextlib.suppress(np.linalg.LinAlgError):  # weights that differ hugely
                self.factor = partial(linalg.cho_solve, linalg.cho_factor(as_dense(self.matrix)))

    def solve(self, sums: Floats) -> Floats:
        """Solve for each column."""
        effects = np.zeros(sums.shape)
        if len(self.free):
            effects[self.free] = (self.factor or self._iterate)(sums[self.free])
        return effects

    def _iterate(self, sums: Floats) -> Floats:
        """Conjugate gradients settle quickly where the effects are well connected. Where they do
        not, the matrix is thin, and its sparse factor is cheap.
        """
        matrix = sparse.csr_array(self.matrix)
        scale = reciprocal(matrix.diagonal())[:, None]
        found = _conjugate_gradients(matrix, sums, lambda residual: scale * residual)
        if found is None:
            ridged = matrix + diagonal_matrix(1e-11 * matrix.diagonal())
            found = _conjugate_gradients(
                matrix, sums, _sparse_factor(ridged, "MMD_AT_PLUS_A").solve
            )
        if found is None:
            raise not_converged()
        return found


def _sparse_factor(matrix: Any, order: str) -> Any:
    return splu(
        sparse.csc_array(matrix), order, diag_pivot_thresh=0, options={"SymmetricMode": True}
    )


def banded(matrix: Any, free: Ints, budget: float) -> Reduced | None:
    """Order the equations so that their factor stays in a band, as it does on a chain.

    The few that touch most others come last. None if the factor would cost more than `budget`, or
    if some of the effects are redundant.
    """
    own = sparse.csr_array(matrix)[free][:, free]
    wide = np.diff(own.indptr) > max(len(free) // 10, 100)
    narrow = np.flatnonzero(~wide)
    if not len(narrow):
        return None
    order = narrow[reverse_cuthill_mckee(sparse.csr_matrix(own[narrow][:, narrow]), True)]
    own = own[order][:, order]
    reach = np.arange(len(order)) - np.minimum.reduceat(own.indices, own.indptr[:-1])
    if np.sum((reach + float(wide.sum())) ** 2) + float(wide.sum()) ** 3 > budget:
        return None
    found = Reduced(matrix, free[np.r_[order, np.flatnonzero(wide)]])
    try:
        factor = _sparse_factor(found.matrix, "NATURAL")
    except RuntimeError:  # singular
        return None
    if (factor.U.diagonal() < 1e-8 * found.matrix.diagonal()).any():
        return None
    found.factor = factor.solve
    return found


def eliminated(direct: Any, crossed: Any, factors: Floats) -> Any:
    """Return S = D'WD − C' diag(factors) C."""
    links = crossed.T @ (diagonal_matrix(factors) @ crossed)
    if sparse.issparse(links):
        return sparse.csr_array(sparse.csr_array(direct) - links)
    return as_dense(direct) - links


def free_in_graph(matrix: Any) -> Ints:
    """Return all the effects of one plain set but the first of each connected part."""
    part = connected_components(sparse.csr_array(matrix != 0), directed=False)[1]
    return np.setdiff1d(np.arange(len(part)), np.unique(part, return_index=True)[1])


def free_by_pivoting(matrix: Any, totals: Floats) -> Ints:
    """Return a largest set of independent effects. `totals` is the diagonal before elimination."""
    scale = np.sqrt(reciprocal(totals))
    scaled = as_dense(matrix) * np.outer(scale, scale)
    if scaled.diagonal().max() <= 1e-10:
        return np.empty(0, np.intp)
    _, pivots, rank, _ = linalg.lapack.dpstrf(scaled, tol=1e-10, overwrite_a=True)
    return np.sort(pivots[:rank] - 1)


def connected_parts(large: Groups, small: Groups) -> int:
    """Count the parts that two sets of groups fall into, linked by the rows that they share."""
    home = np.empty(large.size, np.intp)
    home[large.codes] = small.codes
    for rows in (spread_of(len(small.codes), 16 * small.size), slice(None)):  # a few often suffice
        ends = home[large.codes[rows]], small.codes[rows]
        moved = ends[0] != ends[1]
        edges = np.ones(np.count_nonzero(moved), bool), (ends[0][moved], ends[1][moved])
        count = connected_components(sparse.coo_array(edges, (small.size,) * 2), directed=False)[0]
        if count == 1:
            break
    return count


def redundant(sizes: Sequence[int], parts: Callable[[int, int], int]) -> int:
    """Count the effects that a pair of sets shows to be redundant, as reghdfe does.

    `parts(i, j)` counts the connected parts of the sets i and j, of which i is the larger.
    """
    order = np.argsort(-np.asarray(sizes), kind="stable").tolist()
    return sum(max(parts(i, j) for i in order[:place]) for place, j in enumerate(order) if place)


def diagonal_matrix(values: Floats) -> Any:
    """Return a sparse diagonal matrix."""
    return sparse.dia_array((values[None], [0]), (len(values),) * 2)


def as_dense(matrix: Any) -> Floats:
    """Write a matrix out, if it is sparse."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def not_converged() -> PanelCovError:
    """Describe a solver that has not reached its tolerance."""
    return PanelCovError(
        "The effects did not converge: the data is barely connected, or its weights differ "
        "hugely. Drop the groups that link its parts, or trim the weights."
    )


def _conjugate_gradients(
    matrix: Any, targets: Floats, precondition: Callable[[Floats], Floats]
) -> Floats | None:
    """Solve for all columns at once. None if that takes too long."""
    solution, residual = np.zeros(targets.shape), targets.copy()
    direction = precondition(residual)
    size = start = np.einsum("ij,ij->j", residual, direction)
    for _ in range(300):
        going = size > 1e-25 * start
        if not going.any():
            return solution
        image = matrix @ direction
        step = going * size / np.where(going, np.einsum("ij,ij->j", direction, image), 1)
        solution += step * direction
        residual -= step * image
        turned = precondition(residual)
        size, before = np.einsum("ij,ij->j", residual, turned), size
        direction = turned + going * size / np.where(going, before, 1) * direction
    return None
