"""The wild bootstrap's multipliers, its p-value at any null, and the ends of its interval."""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np

from .._errors import PanelCovError
from .._linalg import BATCH, blocks
from .._types import Floats
from ..covariance.fit import Fit
from ..meat.groups import Groups
from . import draws
from .resampling import canonical_order
from .wild_sums import Replicates


class Draws:
    """The multipliers of the bootstrap clusters: every combination, if there are few enough."""

    def __init__(
        self, scheme: str, count: int, rng: np.random.Generator, fit: Fit, boot: Groups
    ) -> None:
        self.clusters = boot.size
        self._support = support = draws.SUPPORTS.get(scheme, np.empty(0))
        self.enumerated = bool(
            len(support) and boot.size * np.log(len(support)) <= np.log(count + 0.5)
        )
        self.count = len(support) ** boot.size if self.enumerated else count
        self._ranks = None if self.enumerated else canonical_order(fit, boot)
        self._draw = draws.WILD[scheme]
        self._rng, self._rng_at_start = rng, copy.deepcopy(rng)

    def __call__(self) -> Iterator[Floats]:
        """Yield them in batches, the same ones at each call."""
        batches = blocks(self.count, self.clusters, BATCH // 8)
        if self.enumerated:
            return map(self._combinations, batches)
        # The first call advances the user's generator, and the later ones replay it.
        rng, self._rng = self._rng, copy.deepcopy(self._rng_at_start)
        shapes = ((batch.stop - batch.start, self.clusters) for batch in batches)
        return (self._draw(rng, shape)[:, self._ranks] for shape in shapes)

    def _combinations(self, numbers: slice) -> Floats:
        base = len(self._support)
        digits = np.arange(numbers.start, numbers.stop)[:, None] // base ** np.arange(self.clusters)
        return self._support[digits % base]


class WildTest:
    """The test, as a function of the gap between the estimates and the null hypothesis."""

    def __init__(self, replicates: Replicates, multipliers: Draws) -> None:
        self._replicates = replicates
        self._multipliers = multipliers
        self._ones = lambda: [np.ones((1, multipliers.clusters))]
        #: The share of each variance that a replicate would keep, were all its effects fitted anew.
        self.variance_kept: Floats = np.ones(1)

    def sample(self, gap: Floats) -> tuple[Floats, Floats]:
        """Return the sample's errors and their covariance."""
        errors, covariances = next(self._replicates(gap, self._ones))
        return errors[0], covariances[0]

    def sample_wald(self, gap: Floats) -> float:
        """Return the sample's Wald statistic; NaN if its covariance is not positive definite."""
        return float(_wald(*next(self._replicates(gap, self._ones)))[0])

    def pvalue(self, gap: Floats) -> float:
        """Return the share of replicates that are more extreme than the sample."""
        own = self.sample_wald(gap)
        shrinking = np.sqrt(np.outer(self.variance_kept, self.variance_kept))
        batches = self._replicates(gap, self._multipliers)
        drawn = np.concatenate([_wald(errors, matrix * shrinking) for errors, matrix in batches])
        drawn = drawn[~np.isnan(drawn)]
        if not len(drawn) or np.isnan(own):
            return np.nan
        return float(np.mean(drawn > own * (1 + self._replicates.tie_margin)))

    def edge(self, side: int, alpha: float) -> float:
        """Return the gap, on one side of zero, at which the p-value falls to `alpha`."""
        cheap = self._replicates.cheap_to_invert
        cov = self.sample(np.zeros(1))[1]
        standard_error = float(abs(cov[0, 0]) ** 0.5)
        inside, outside = 0.0, side * standard_error
        try:
            while self.pvalue(np.array([outside])) > alpha:
                inside = outside
                outside *= 1.25 if cheap or abs(outside) < 4 * standard_error else 2
                if abs(outside) > 1e4 * standard_error:
                    return side * np.inf
            for _ in range(36 if cheap else 16):
                middle = (inside + outside) / 2
                if self.pvalue(np.array([middle])) > alpha:
                    inside = middle
                else:
                    outside = middle
        except PanelCovError:  # no value that the model can be fitted under is rejected
            return side * np.inf
        return inside


def _wald(errors: Floats, covariances: Floats) -> Floats:
    """Return each replicate's Wald statistic; NaN if its covariance is not positive definite."""
    variances = np.einsum("bqq->bq", covariances)
    scale = np.sqrt(np.where(variances > 0, variances, np.nan))
    if errors.shape[1] == 1:
        return (errors / scale)[:, 0] ** 2
    values, vectors = np.linalg.eigh(np.nan_to_num(covariances / scale[:, None] / scale[..., None]))
    along = np.einsum("bq,bqs->bs", errors / scale, vectors)
    return np.sum(along**2 / np.where(values > 1e-12, values, np.nan), axis=1)
