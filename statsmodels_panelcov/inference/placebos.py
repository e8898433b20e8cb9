"""The estimates that a policy would get with the residual paths of other clusters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._linalg import BATCH, blocks
from .._memory import require_memory
from .._types import Floats, Ints
from .policy import Paths

#: A placebo within this share of the sample's own estimate ties with it, and counts against it.
_TIE = 1e-9


class Placebos(NamedTuple):
    """Each placebo's estimate, `intercepts` + δ · `slopes`, where the sample's is δ.

    δ is `centre` less the effect under the null hypothesis. The first placebo is the sample.
    """

    centre: float
    intercepts: Floats
    slopes: Floats
    enumerated: bool

    def pvalue(self, effect: float) -> float:
        """Return the share of placebos that are at least as far from zero as the sample."""
        gap = self.centre - effect
        sizes = np.abs(self.intercepts + gap * self.slopes)
        return float(np.mean(sizes * (1 + _TIE) >= abs(gap)))

    def interval(self, alpha: float) -> tuple[float, float]:
        """Return the least and the greatest effect whose p-value is above alpha.

        A placebo is as large as the sample between the two δ at which they are equal or, if its
        slope is steeper than the sample's, outside them. So the p-value changes only there.
        """
        intercepts = self.intercepts * (1 + _TIE)
        slopes = self.slopes * (1 + _TIE)
        steep = np.abs(slopes) > 1
        needed = math.floor(alpha * len(slopes) + 1e-9) + 1
        if np.count_nonzero(steep) >= needed:
            return -np.inf, np.inf
        lower, upper = np.sort([intercepts / (1 - slopes), -intercepts / (1 + slopes)], axis=0)
        gaps = np.concatenate([lower, upper])
        entered = np.searchsorted(np.sort(np.r_[lower[~steep], upper[steep]]), gaps, "right")
        left = np.searchsorted(np.sort(np.r_[upper[~steep], lower[steep]]), gaps, "left")
        kept = gaps[np.count_nonzero(steep) + entered - left >= needed]
        return float(self.centre - kept.max()), float(self.centre - kept.min())


def hand_over(
    paths: Paths, spreads: Floats, estimate: float, count: int, rng: np.random.Generator
) -> Placebos:
    """Give the treated clusters the paths of any clusters, each rescaled to its new `spreads`.

    Every way to do so is used if there are at most `count`, or just one treated cluster.
    """
    clusters = len(spreads)
    treated = np.flatnonzero(paths.treated)
    policies = paths.policy * spreads[treated, None]
    rounded = np.round(policies / np.abs(policies).max(), 10)
    _, examples, cohort = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    require_memory(
        2 * len(examples) * clusters,
        f"The randomization test of {len(treated):,} treated clusters among {clusters:,}",
        "It is for a few treated clusters: use cov_type='cluster-robust'",
    )
    both = np.stack([paths.residuals, paths.regressor]) / spreads[:, None]
    # What each cluster's paths add to the estimate, in the hands of a cluster of each cohort.
    terms = policies[examples] @ both.swapaxes(1, 2)

    def estimates(givers: Ints) -> Floats:
        return terms[:, cohort.ravel(), givers].sum(axis=2)

    alike = len(examples) == 1  # then it does not matter who gets which path
    ways = (math.comb if alike else math.perm)(clusters, len(treated))
    enumerated = ways <= count or len(treated) == 1
    others = (
        _every_other(clusters, treated, alike) if enumerated else _drawn(clusters, treated, rng)
    )
    batches = blocks(ways - 1 if enumerated else count, len(treated), BATCH // 4)
    found = [estimates(treated[None])]
    for batch in batches:
        assignments = list(itertools.islice(others, batch.stop - batch.start))
        found.append(estimates(np.array(assignments)))
    intercepts, slopes = np.concatenate(found, axis=1) / found[0][1]
    shift = float(intercepts[0])
    intercepts = intercepts - shift * slopes
    intercepts[np.abs(intercepts) <= _TIE * np.abs(intercepts).mean()] = 0
    return Placebos(estimate + shift, intercepts, slopes, enumerated)


def _every_other(clusters: int, treated: Ints, alike: bool) -> Iterator[tuple[int, ...]]:
    choose = itertools.combinations if alike else itertools.permutations
    sample = tuple(treated.tolist())
    return (givers for givers in choose(range(clusters), len(sample)) if givers != sample)


def _drawn(clusters: int, treated: Ints, rng: np.random.Generator) -> Iterator[Ints]:
    while True:
        yield rng.choice(clusters, len(treated), replace=False)
