"""Many rows reduced to a few with the same cross-products: R of their QR decomposition.

Least squares on those few rows is least squares on all, and the triangles of two blocks combine
into that of both.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from ..._linalg import BLOCK, cross_products, thin_product, triangle_of
from ..._threads import cut_up, over_rows
from ..._types import Floats
from ...extract.solved import spread_of

#: Cholesky's factor of the cross-products is as good as QR while the correlations of the columns
#: have no eigenvalue below the first of these. Down to the second, a second factoring repairs it.
#: Below that, the second is added to their diagonal first (shifted Cholesky QR).
_WELL_CONDITIONED, _REPAIRABLE = 0.02, 1e-11


@dataclass(frozen=True)
class Triangle:
    """The triangle R of a column of ones and some columns, each times the root of the weights."""

    factor: Floats

    @classmethod
    def of(cls, values: Floats, weights: Floats | None = None) -> Triangle:
        """Factor some columns. Their typical values are taken off first, to save digits."""
        centred = _Centred(values, weights)
        factor = centred.by_cholesky() if len(values) > 2000 else None
        factor = centred.by_householder() if factor is None else factor
        factor[0, 1:] += factor[0, 0] * centred.centres
        return cls(factor)

    def __add__(self, other: Triangle) -> Triangle:
        return Triangle(triangle_of(np.vstack([self.factor, other.factor])))

    @property
    def ones(self) -> Floats:
        """What stands for the column of ones."""
        return self.factor[:, 0]

    @property
    def columns(self) -> Floats:
        """What stands for the other columns. Without their first row, they are centred."""
        return self.factor[:, 1:]

    @property
    def squares(self) -> Floats:
        """Each column's weighted sum of squares."""
        return np.sum(self.columns**2, axis=0)

    @property
    def total_weight(self) -> float:
        """The sum of the weights."""
        return float(self.factor[0, 0] ** 2)


class _Centred:
    """A column of ones and some centred columns, read in pieces that stay in the cache."""

    def __init__(self, values: Floats, weights: Floats | None) -> None:
        self.values, self.weights = values, weights
        self.width = 1 + values.shape[1]
        sample = np.sort(values[spread_of(len(values), 65)], axis=0)
        self.centres = sample[len(sample) // 2]

    def by_cholesky(self) -> Floats | None:
        """Return R from the cross-products, or None if they lose too many digits."""
        gram = self._gram(None)
        varying = np.flatnonzero(np.diag(gram) > 0)  # a constant column is now zero
        gram = gram[np.ix_(varying, varying)]
        if not np.isfinite(gram).all():
            return None
        lengths = np.sqrt(np.diag(gram))
        smallest = np.linalg.eigvalsh(gram / np.outer(lengths, lengths))[0]
        if smallest < -_REPAIRABLE / 10:  # the sums' own rounding is too large
            return None
        is_singular = smallest < _REPAIRABLE
        root = linalg.cholesky(gram + np.diag(is_singular * _REPAIRABLE * lengths**2))
        if smallest < _WELL_CONDITIONED:
            basis = np.zeros((self.width, len(root)))
            basis[varying] = np.linalg.inv(root)
            second_gram = self._gram(basis)
            repair = _singular_root(second_gram) if is_singular else linalg.cholesky(second_gram)
            if repair is None:
                return None
            root = triangle_of(repair @ root) if is_singular else repair @ root
        factor = np.zeros((self.width, self.width))
        factor[np.ix_(varying, varying)] = root
        return factor

    def by_householder(self) -> Floats:
        """Return R by orthogonal reflections, which collinear columns cannot upset."""

        def of_stretch(stretch: slice) -> Floats:
            factor = np.zeros((self.width, self.width))
            for piece in self._pieces(stretch):
                factor = triangle_of(np.hstack([piece, factor.T]).T)
            return factor

        first, *others = over_rows(of_stretch, len(self.values))
        return triangle_of(np.vstack([first, *others])) if others else first

    def _gram(self, basis: Floats | None) -> Floats:
        def of_stretch(stretch: slice) -> Any:
            pieces = self._pieces(stretch)
            if basis is not None:
                pieces = (thin_product(piece.T, basis).T for piece in pieces)
            return sum(map(cross_products, pieces))

        # BLAS shares the work on a wide table by itself.
        return np.sum(over_rows(of_stretch, len(self.values), most=8 if self.width <= 16 else 1), 0)

    def _pieces(self, stretch: slice) -> Iterator[Floats]:
        """Yield some rows at a time, transposed, times the roots of their weights."""
        for rows in cut_up(stretch, max(BLOCK // min(self.width, 32), 8 * self.width)):
            piece = np.empty((self.width, rows.stop - rows.start))
            piece[0] = 1
            np.subtract(self.values[rows].T, self.centres[:, None], out=piece[1:])
            if self.weights is not None:
                piece *= np.sqrt(self.weights[rows])
            yield piece


def _singular_root(gram: Floats) -> Floats | None:
    """Return a root of the cross-products in a shifted basis, if the columns are plainly collinear.

    Each column then has about length one, or else is next to nothing. None if some lie between.
    """
    squares = np.diag(gram)
    if np.sum(1 - squares[squares > 1e-6]) > 0.1:
        return None
    lengths = np.sqrt(np.where(squares > 0, squares, 1e-300))
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * lengths
