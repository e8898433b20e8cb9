"""Dense algebra that stays accurate on badly scaled designs and never copies a whole one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ._threads import cut_up, over_rows
from ._types import Bools, Floats, Ints

#: Numbers in one block of work: few enough to stay in the processor's cache.
BLOCK = 1 << 16
#: Numbers in one batch of work whose size is set by memory rather than by the cache.
BATCH = 1 << 21
#: The most numbers that a table beside the design may take up: about 1 GB.
MOST_CELLS = 120_000_000
#: A variance below this share of the classical one is zero up to rounding.
ROUNDING = 1e-13
#: OpenBLAS starts no threads for this many multiplications: of matrices, and of two vectors.
_UNTHREADED, _UNTHREADED_DOT = 1 << 18, 10_000


def blocks(length: int, width: int, cells: int = BLOCK) -> Iterator[slice]:
    """Cut `length` rows of `width` numbers into slices of about `cells` numbers."""
    step = max(1, cells // max(1, width))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def row_blocks(matrix: Floats) -> Iterator[slice]:
    """Cut a tall matrix into blocks of rows, each tall enough for BLAS to be efficient."""
    n, k = matrix.shape
    return blocks(n, min(k, 64))


def take_rows(matrix: Floats, rows: slice | Ints) -> Floats:
    """Return `matrix[rows]`. For scattered rows, `take` is about twice as fast as indexing."""
    if isinstance(rows, slice) or not matrix.flags.forc:  # `take` would first copy it whole
        return matrix[rows]
    return matrix.take(rows, axis=0) if matrix.flags.c_contiguous else matrix.T.take(rows, axis=1).T


def columns_of(values: Floats, chosen: list[int]) -> Floats:
    """Return these columns, without a copy if they are neighbours."""
    if chosen and chosen == list(range(chosen[0], chosen[0] + len(chosen))):
        return values[:, chosen[0] : chosen[-1] + 1]
    return values[:, chosen]


def side_by_side(*tables: Floats) -> Floats:
    """Join some tables' columns, in column-major order whatever their own."""
    joined = np.empty((len(tables[0]), sum(one.shape[1] for one in tables)), order="F")
    return np.concatenate(tables, axis=1, out=joined)


def cross_products(piece: Floats) -> Floats:
    """Return `piece @ piece.T`, as one of several threads.

    For a result this small, `@` would keep Python's lock, and the threads would take turns.
    """
    piece = piece if piece.flags.forc else piece.copy(order="K")
    return np.dot(piece, piece.T)


def gram(design: Floats, weights: Floats | None = None, basis: Floats | None = None) -> Floats:
    """Return Σ wᵢ zᵢ zᵢ', where the rows zᵢ are those of `design @ basis`."""
    n, k = design.shape
    width = k if basis is None else basis.shape[1]
    has_roots = weights is not None and weights.min(initial=0) >= 0

    def part(stretch: slice) -> Floats:
        total = np.zeros((width, width))
        for rows in cut_up(stretch, BLOCK // min(max(k, 1), 64)):
            piece = (design[rows] if basis is None else thin_product(design[rows], basis)).T
            if weights is None:
                total += cross_products(piece)
            elif has_roots:  # BLAS then computes only a triangle
                total += cross_products(piece * np.sqrt(weights[rows]))
            else:
                total += (piece * weights[rows]) @ piece.T
        return total

    # BLAS shares the work on a wide design by itself.
    return symmetric(np.sum(over_rows(part, n, most=8 if k <= 16 else 1), axis=0))


def sums_of_squares(values: Floats, weights: Floats | None = None) -> Floats:
    """Return each column's weighted sum of squares."""

    def part(rows: slice) -> Floats:
        if weights is None:
            return np.einsum("ij,ij->j", values[rows], values[rows])
        return np.einsum("ij,ij,i->j", values[rows], values[rows], weights[rows])

    return np.sum(over_rows(part, len(values)), axis=0)


def combine(design: Floats, params: Floats, finish: Callable[[Floats, slice], Any]) -> Floats:
    """Return `design @ params`, after `finish(block, rows)` has changed each block in place."""
    values = np.empty(len(design))

    def part(stretch: slice) -> None:
        for rows in cut_up(stretch, max(4 * BLOCK // max(design.shape[1], 1), 1024)):
            finish(np.matmul(design[rows], params, out=values[rows]), rows)

    over_rows(part, len(design))
    return values


def thin_product(left: Any, right: Any) -> Any:
    """Return `left @ right`, without waking the threads of BLAS if only one dimension is long.

    Those threads gain little on such a product. Once woken they spin for a tenth of a second, on
    the cores that the package's own threads are about to use.
    """
    if not isinstance(left, np.ndarray) or not isinstance(right, np.ndarray):
        return left @ right
    height, inner = len(left) if left.ndim == 2 else 1, len(right)
    width = right.shape[1] if right.ndim == 2 else 1
    longest = max(height, inner)
    across = height * inner * width // max(longest, 1)
    step = _UNTHREADED_DOT if height == width == 1 else _UNTHREADED // max(across, 1)
    if longest <= step or step < 128:
        return left @ right
    pieces = cut_up(slice(0, longest), step)
    if longest == inner:
        return sum(left[..., piece] @ right[piece] for piece in pieces)
    found = np.empty_like(left, np.result_type(left, right), shape=(height, *right.shape[1:]))
    for piece in pieces:
        np.matmul(left[piece], right, out=found[piece])
    return found


def dense(matrix: Any) -> Floats:
    """Write a matrix out, if it is sparse."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def symmetric(matrix: Floats) -> Floats:
    """Average a matrix with its transpose."""
    return (matrix + matrix.T) / 2


class InverseRoot(NamedTuple):
    """A k×rank `basis` T with T'AT = diag(`signs`), orthogonal to the null space of A."""

    basis: Floats
    signs: Floats

    @property
    def inverse(self) -> Floats:
        """The Moore-Penrose inverse of A."""
        return (self.basis * self.signs) @ self.basis.T

    @property
    def rank(self) -> int:
        """The rank of A."""
        return len(self.signs)


def inverse_root(
    matrix: Floats, again: Callable[[Floats], Floats] | None = None, tolerance: float = 1e-14
) -> InverseRoot:
    """Factor the inverse of a symmetric matrix A, whatever the units of its variables.

    Eigenvalues below `tolerance`, once A has a unit diagonal, count as zero. `again(T)` recomputes
    T'AT from the data; a second pass through it recovers the digits that forming A has lost.
    """
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    basis = vectors / scale[:, None]
    if again is not None and len(values) and np.abs(values).min() < 1e-4:
        floor = 1e-10
        basis = basis / np.sqrt(np.maximum(np.abs(values), floor))
        values, vectors = np.linalg.eigh(again(basis))
        basis = basis @ vectors
        kept = np.abs(values) > tolerance / floor
    else:
        kept = np.abs(values) > tolerance * np.abs(values).max(initial=1)
    root = basis[:, kept] / np.sqrt(np.abs(values[kept]))
    if not kept.all():
        null = np.linalg.qr(basis[:, ~kept])[0]
        root = root - null @ (null.T @ root)
    return InverseRoot(root, np.sign(values[kept]))


def gram_root(design: Floats, weights: Floats | None = None) -> InverseRoot:
    """Factor the inverse of X'WX. The columns of `√w · design @ basis` are orthonormal."""
    return inverse_root(gram(design, weights), lambda basis: gram(design, weights, basis), 1e-22)


def product(*factors: Floats | None) -> Floats | None:
    """Multiply optional weights, where None stands for ones."""
    total = None
    for factor in factors:
        if factor is not None:
            total = factor if total is None else total * factor
    return total


def identified(
    information: Floats, basis: Floats, tolerance: float = 1e-9
) -> tuple[Floats, Floats, Bools]:
    """Split T'AT, for a basis T in which the full sample's information is the identity.

    Return the eigenvalues that are not zero, their vectors, and the parameters that move along the
    others, which A does not identify.
    """
    values, vectors = np.linalg.eigh(information)
    kept = np.abs(values) > tolerance
    lost = np.asarray(moved_by(basis @ vectors[:, ~kept], basis).any(axis=1))
    return values[kept], vectors[:, kept], lost


def moved_by(directions: Floats, basis: Floats) -> Bools:
    """Mark the entries of `basis @ unit vectors` that are more than rounding error."""
    return np.abs(directions) > 1e-6 * np.linalg.norm(basis, axis=1, keepdims=True)


def triangle_of(matrices: Floats) -> Floats:
    """Return R of the QR decomposition, of one matrix or of each in a stack."""
    return np.asarray(np.linalg.qr(matrices, mode="r"))
