"""The Schur complement: the equations left once the largest set of effects is eliminated.

With N the largest set's own table, B that of the other sets and C the table between the two, the
others' effects solve (B − C'N⁻¹C)·a = b. Well-mixed effects settle in a few conjugate gradients
that never form this matrix. Thinly linked ones do not, but then it is sparse and cheap to factor.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..._linalg import dense, thin_product
from ..._types import Floats, Ints
from .conjugate_gradients import Operator, conjugate_gradients
from .slopes import reciprocal

#: Up to this many effects beside the largest set, the matrix may be held dense.
MOST_DENSE = 2500
#: The most steps of conjugate gradients, where nothing stronger is left to try.
MOST_ITERATIONS = 10_000
#: Well-mixed effects settle within this many steps.
_PATIENCE = 80
#: The share of the diagonal that is added to a matrix that may be singular, before factoring it.
_RIDGE = 1e-11
#: Dense arithmetic does about this many operations in the time of one on a sparse matrix.
_DENSE_SPEED = 20


class Method(NamedTuple):
    """One way to run conjugate gradients, and how long to try it."""

    times: Operator
    precondition: Operator
    iterations: int


class SchurComplement:
    """The matrix S = B − C'N⁻¹C, and the solution of its equations.

    Parameters
    ----------
    own
        B, as a grid with a table for each pair of the other sets.
    crossings
        C, as a table for each of the other sets.
    inverse
        N⁻¹, as a sparse matrix.
    """

    def __init__(self, own: list[list[Any]], crossings: Sequence[Any], inverse: Any) -> None:
        self.own, self.crossings, self.inverse = own, crossings, inverse
        #: The diagonal of B, against which all sizes are judged.
        self.totals = np.concatenate([row[i].diagonal() for i, row in enumerate(own)])
        self.size = len(self.totals)
        self._edges = np.cumsum([table.shape[1] for table in crossings])[:-1]
        self._methods = self._ever_stronger_methods()

    def split(self, stacked: Floats) -> list[Floats]:
        """Cut the rows of the other sets' effects into one array for each set."""
        return np.split(stacked, self._edges)

    def solve(self, sums: Floats, start: Floats, goal: Floats, noise: Floats) -> Floats:
        """Move from `start` until each column's error is below its `goal`, or as near as can be.

        See `conjugate_gradients` for the last two. The caller checks the answer on the rows.
        """
        while True:
            start, settled = conjugate_gradients(
                *self._method, self.totals, sums, start, goal, noise
            )
            stronger = None if settled else next(self._methods, None)
            if stronger is None:
                return start
            self._method = stronger

    @cached_property
    def matrix(self) -> Any:
        """S itself, as a sparse matrix."""
        return sparse.csr_array(sparse.bmat(self._by_sets(sparse.csr_array)))

    @cached_property
    def _dense_matrix(self) -> Floats:
        return np.block(self._by_sets(dense))

    def _by_sets(self, in_format: Callable[[Any], Any]) -> list[list[Any]]:
        """Form S, as a grid with a table for each pair of the other sets."""
        scaled = [self.inverse @ table for table in self.crossings]
        grid: list[list[Any]] = [[None] * len(scaled) for _ in scaled]
        for i, j in itertools.combinations_with_replacement(range(len(scaled)), 2):
            explained = thin_product(self.crossings[i].T, scaled[j])
            grid[i][j] = in_format(self.own[i][j]) - in_format(explained)
            grid[j][i] = grid[i][j] if i == j else grid[i][j].T
        return grid

    @property
    def is_cheap_to_factor(self) -> bool:
        """Whether a dense factor costs no more than a few conjugate gradients would."""
        cost = self._forming_cost + self.size**3 / (3 * _DENSE_SPEED)
        return self.size <= MOST_DENSE and cost <= 30 * self._product_cost + 1e7

    @property
    def is_small(self) -> bool:
        """Whether a dense factor is affordable at all."""
        return self.size <= MOST_DENSE and self._forming_cost <= 400 * self._product_cost + 1e9

    def independent_effects(self) -> Ints:
        """Return a largest set of independent effects, by Cholesky's method with pivoting."""
        scale = np.sqrt(reciprocal(self.totals))
        scaled = self._dense_matrix * np.outer(scale, scale)
        if scaled.diagonal().max() <= 1e-10:
            return np.empty(0, np.intp)
        _, pivots, rank, _ = linalg.lapack.dpstrf(scaled, tol=1e-10, overwrite_a=True)
        return np.sort(pivots[:rank] - 1)

    def direct_solver(self, independent: Ints) -> Operator | None:
        """Return the solver that holds all other effects at zero. None if weights defeat it."""
        matrix = self._dense_matrix[np.ix_(independent, independent)]
        try:
            factor = linalg.cho_factor(matrix) if len(independent) else None
        except np.linalg.LinAlgError:
            return None

        def solve(sums: Floats) -> Floats:
            effects = np.zeros(sums.shape)
            if factor is not None:
                effects[independent] = linalg.cho_solve(factor, sums[independent], False, False)
            return effects

        return solve

    @cached_property
    def _times(self) -> Operator:
        """Multiplies by S, of which it forms only the rows and columns of small sets like years."""
        is_small = [not sparse.issparse(one) and one.shape[1] <= 64 for one in self.crossings]
        grid = [list(row) for row in self.own]
        for j in itertools.compress(range(len(grid)), is_small):
            scaled = self.inverse @ self.crossings[j]
            for i, table in enumerate(self.crossings):
                grid[i][j] = self.own[i][j] - thin_product(table.T, scaled)
                grid[j][i] = grid[i][j].T
        large = {j: one for j, one in enumerate(self.crossings) if not is_small[j]}
        transposed = {j: one.T for j, one in large.items()}
        return partial(_product, self._edges, grid, large, transposed, self.inverse)

    @cached_property
    def _method(self) -> Method:
        return next(self._methods)

    def _ever_stronger_methods(self) -> Iterator[Method]:
        """Yield the methods to try. Each gets about as long as the next one takes to set up."""
        is_thin = self._forming_cost <= 10 * self._product_cost
        if not is_thin:
            scale = partial(np.multiply, reciprocal(self.totals)[:, None])
            if self._forming_cost > 5e9 or min(self._forming_cost, self.size**2) > 1e8:
                yield Method(self._times, scale, MOST_ITERATIONS)
                return
            yield Method(self._times, scale, min(_PATIENCE, MOST_ITERATIONS))
        matrix, diagonal = self.matrix, self.matrix.diagonal()
        times = matrix.dot if matrix.nnz < self._product_cost else self._times
        linked = diagonal > 1e-14 * self.totals
        scale = partial(np.multiply, reciprocal(diagonal * linked)[:, None])
        factor, cost = _plan_factor(matrix, self._ridge())
        affordable = int(cost / min(matrix.nnz + self.size, self._product_cost) / 4)
        if affordable > _PATIENCE:
            yield Method(times, scale, min(affordable, MOST_ITERATIONS))
        try:
            strongest = Method(times, factor(), min(1000, MOST_ITERATIONS))
        except (np.linalg.LinAlgError, RuntimeError, MemoryError):
            # Weights that differ hugely, or a lack of memory, leave only the diagonal.
            strongest = Method(times, scale, MOST_ITERATIONS)
        yield strongest

    def _ridge(self) -> Floats:
        """Return a diagonal that makes S definite, and changes no fit by much.

        Each linked part of a set shares a constant with the largest set, so one of its effects is
        tied down. A tiny share on all the others covers any further redundancy.
        """
        ridge = _RIDGE * self.totals + (self.totals == 0)
        for start, stop in itertools.pairwise([0, *self._edges, self.size]):
            links = self.matrix[start:stop, start:stop]
            parts = connected_components(links != 0, directed=False)[1]
            tied = start + np.unique(parts, return_index=True)[1]
            ridge[tied] += self.totals[tied]
        return ridge

    @cached_property
    def _product_cost(self) -> float:
        """The operations in one product with S that does not form it."""
        tables = [*self.crossings, *self.crossings, *itertools.chain(*self.own)]
        return sum(table.nnz if sparse.issparse(table) else table.size / 4 for table in tables)

    @cached_property
    def _forming_cost(self) -> float:
        """The operations in C'N⁻¹C."""
        cells: Any = 0.0
        for table in self.crossings:
            if sparse.issparse(table):
                cells = cells + _cells_by_row(table)
            else:
                cells = cells + np.full(len(table), table.shape[1] / _DENSE_SPEED**0.5)
        return float(np.sum(cells**2))


def _product(
    edges: Ints,
    grid: list[list[Any]],
    crossings: dict[int, Any],
    transposed: dict[int, Any],
    inverse: Any,
    effects: Floats,
) -> Floats:
    """Return (grid − C'N⁻¹C)·effects, where C has the `crossings` of some of the sets."""
    parts = np.split(effects, edges)
    products = [_row_times(row, parts) for row in grid]
    if crossings:
        means = inverse @ _row_times(list(crossings.values()), [parts[j] for j in crossings])
        for j, table in transposed.items():
            products[j] -= thin_product(table, means)
    return np.concatenate(products)


def _cells_by_row(table: Any) -> Ints:
    if table.format == "csr":
        return np.diff(table.indptr)
    return np.bincount(table.indices, minlength=table.shape[0])


def _row_times(tables: Sequence[Any], parts: Sequence[Floats]) -> Floats:
    """Multiply a row of tables by a column of arrays."""
    return reduce(np.add, map(thin_product, tables, parts))


def _plan_factor(matrix: Any, ridge: Floats) -> tuple[Callable[[], Operator], float]:
    """Return how to factor the matrix plus a ridge, and an upper bound on the operations."""
    size = matrix.shape[0]
    if size <= MOST_DENSE:

        def dense_factor() -> Operator:
            factor = linalg.cho_factor(matrix.toarray() + np.diag(ridge))
            return partial(linalg.cho_solve, factor, check_finite=False)

        return dense_factor, size**3 / (3 * _DENSE_SPEED)
    # A few effects, such as years, touch most others. Their links are left to the iterations.
    is_narrow = np.diff(matrix.indptr) <= max(size // 10, 100)
    keep = sparse.dia_array((is_narrow[None] * 1.0, [0]), matrix.shape)
    diagonal = sparse.dia_array(((matrix.diagonal() * ~is_narrow + ridge)[None], [0]), matrix.shape)
    narrow = sparse.csr_matrix(keep @ matrix @ keep + diagonal)
    order = reverse_cuthill_mckee(narrow, symmetric_mode=True)
    banded = narrow[order][:, order]
    reach = np.arange(size) - np.minimum.reduceat(banded.indices, banded.indptr[:-1])

    def sparse_factor() -> Operator:
        options = {"SymmetricMode": True}
        return splu(narrow.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve

    return sparse_factor, float(np.sum(reach.astype(float) ** 2))
