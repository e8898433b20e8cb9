"""HC2 for clusters under a mixed model's own covariance (Pustejovsky and Tipton 2018).

The symmetric A_g that makes the residuals' covariance Φ_g again is not the (I − H_gg)^(−1/2) of
the whitened regression. There it becomes K^(−1/2) Φ_g, with K = Φ_g (I − H_gg) Φ_g. Φ_g is the
identity plus a matrix of low rank, so all of this happens in the span of a few columns.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._errors import PanelCovError
from .._linalg import MOST_CELLS, triangle_of
from .._types import Floats, Ints
from .groups import Groups
from .hat import ClusterHat


class WorkingHat(ClusterHat):
    """The blocks of a whitened regression whose errors had the covariance I + UU' in each group."""

    def __init__(
        self, design: Floats, residuals: Floats, clusters: Groups, random: Floats, groups: Groups
    ) -> None:
        super().__init__(design, residuals, None, clusters)
        self.random = random
        home = clusters.codes[groups.one_row_each()]
        order, counts = np.argsort(home, kind="stable"), np.bincount(home)
        slots = np.empty(groups.size, np.intp)
        slots[order] = np.arange(groups.size) - (np.cumsum(counts) - counts)[home[order]]
        #: The place of each row's group among those of its cluster.
        self.slots, self.widest = slots[groups.codes], int(counts.max()) * random.shape[1]
        if int(clusters.counts.max()) * self.widest > MOST_CELLS // 4:
            raise PanelCovError(
                "HC2 needs each cluster's random effects as columns, and these clusters hold too "
                "many groups. Pass type='HC3', or smaller clusters."
            )

    def adjusted_sums(self, power: float) -> Floats:
        """Return each cluster's sum of adjusted scores."""
        if power != 0.5:
            return super().adjusted_sums(power)
        sums = np.empty((self.clusters.size, self.basis.shape[1]))
        for chosen, _, adjusted, residuals in self._reduced():
            sums[chosen] = np.einsum("bmr,bm->br", adjusted, residuals)
        return sums

    def loadings(self, power: float, bread: Floats) -> dict[str, Any]:
        """Return the arrays from which the Satterthwaite df of any contrast follow."""
        if power != 0.5:
            return super().loadings(power, bread)
        k = self.basis.shape[1]
        found = [triangle_of(np.concatenate([q, a], axis=2)) for _, q, a, _ in self._reduced()]
        rows = np.concatenate([one.reshape(-1, 2 * k) for one in found])
        return {
            "rows": rows[:, :k],
            "adjusted": rows[:, k:],
            "factors": np.ones(len(rows)),
            "sizes": np.concatenate([np.full(len(one), one.shape[1]) for one in found]),
            "to_basis": self.back @ bread,
        }

    def _reduced(self) -> Iterator[tuple[Ints, Floats, Floats, Floats]]:
        """Yield clusters with Q, Φ K^(−1/2) Q and the residuals, in a basis of the span of U
        and Q.
        """
        k, width = self.basis.shape[1], self.random.shape[1]
        for chosen, rows in self.clusters.by_size(0, self.widest + k + 1):
            slots = self.slots[rows]
            table = np.zeros((len(slots), (slots.max() + 1) * width + k + 1))
            np.put_along_axis(
                table, slots[:, None] * width + np.arange(width), self.random[rows], 1
            )
            table[:, -k - 1 : -1], table[:, -1] = (
                self.design[rows] @ self.basis,
                self.residuals[rows],
            )
            small = triangle_of(table.reshape(len(chosen), -1, table.shape[1]))
            u, q, identity = small[..., : -k - 1], small[..., -k - 1 : -1], np.eye(small.shape[1])
            target = identity + u @ u.swapaxes(1, 2)
            # K = CC', and the singular values of C lose half as many digits as K's eigenvalues.
            room, axes = np.linalg.eigh(identity - q @ q.swapaxes(1, 2))
            half = target @ (axes * np.sqrt(np.where(room > 1e-9, room, 0))[:, None])
            axes, values, _ = np.linalg.svd(half)
            inverse = np.where(values > 1e-5, 1 / np.maximum(values, 1e-5), 0)
            yield (
                chosen,
                q,
                target @ (axes * inverse[:, None]) @ (axes.swapaxes(1, 2) @ q),
                small[..., -1],
            )
