"""The restricted wild cluster bootstrap-t test, and the confidence interval from inverting it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import PanelCovError, UnsupportedModelError, choose, level, whole_number
from .._linalg import BATCH, blocks, gram_root
from .._types import Floats, Results, Spec
from ..covariance.cluster import find_clusters
from ..covariance.fit import Fit, groups_of
from ..meat import corrections
from ..meat.groups import Groups
from ..meat.hat import largest_nested, with_dummies
from . import draws
from .joint import restrictions
from .outcome import HypothesisTest
from .resampling import canonical_order


@dataclass(frozen=True, repr=False)
class WildBootstrapTest(HypothesisTest):
    """A :class:`HypothesisTest` with an estimate and a confidence interval.

    Users pickle it, so its import path must stay.
    """

    @property
    def estimate(self) -> float:
        """The estimate of the tested combination of parameters."""
        return self.details["estimate"]

    @property
    def conf_int(self) -> tuple[float, float]:
        """The values that the test does not reject at level `alpha`. An end may be infinite."""
        return self.details["conf_int"]

    @property
    def R(self) -> int:
        """The number of replicates used."""
        return self.details["replicates"]

    @property
    def enumerated(self) -> bool:
        """Whether they are all the possible ones, so that the p-value has no simulation error."""
        return self.details["enumerated"]


def wild_bootstrap_test(
    results: Results,
    hypothesis: Any,
    cluster: Spec = None,
    *,
    R: int = 9999,
    type: str = "rademacher",
    alpha: float = 0.05,
    seed: Any = None,
    data: Any = None,
) -> WildBootstrapTest:
    """Restricted wild cluster bootstrap-t test of one linear restriction.

    Outcomes are rebuilt from the fit under the null, with each cluster's residuals multiplied by a
    random factor. The p-value is the share of replicates whose clustered (HC1) t statistic exceeds
    the sample's in absolute value (Cameron, Gelbach and Miller 2008; Roodman, MacKinnon, Nielsen
    and Webb 2019). Replicates that merely reproduce the sample do not count as exceeding it.

    Parameters
    ----------
    results
        Fitted least-squares results, those of the panel models included.
    hypothesis : str or array_like
        One restriction, written as for ``t_test``: "x = 0" or "x - z = 1".
    cluster : optional
        One dimension, as in :func:`vcovCL`.
    R : int, default 9999
        The number of replicates. If Rademacher or Webb factors have no more than R combinations,
        each is used once instead.
    type : {"rademacher", "webb", "mammen", "norm"}, default "rademacher"
        The distribution of the factors. Prefer "webb" with fewer than about 12 clusters.
    alpha : float, default 0.05
        The confidence interval has level 1 − alpha.
    seed, data
        As in :func:`vcovBS`.

    Examples
    --------
    >>> test = pc.wild_bootstrap_test(res, "capital = 0", cluster="firm")
    >>> test.enumerated, test.R, round(test.pvalue, 4)
    (True, 2048, 0.0215)
    """
    scheme = draws.WILD_NAMES[choose("type", type, draws.WILD_NAMES)]
    R, rng = whole_number("R", R, 1), draws.generator(seed)
    fit, alpha = Fit(results, data), level(alpha)
    if not fit.parts.least_squares:
        raise UnsupportedModelError(
            f"The wild bootstrap test is for least squares, not "
            f"{fit.results.model.__class__.__name__}. Use cov_type='jackknife' or 'bootstrap'."
        )
    matrix, values = restrictions(fit.results, hypothesis)
    if len(matrix) != 1:
        raise PanelCovError(f"The hypothesis has {len(matrix)} restrictions. Test one at a time.")
    clusters = find_clusters(fit, cluster)
    if len(clusters) != 1:
        raise PanelCovError(
            f"The wild bootstrap test takes one cluster dimension, not {len(clusters)}. Pass "
            "cluster=<name>: of several, the one with the fewest clusters."
        )
    groups = groups_of(clusters[0])
    support = draws.SUPPORTS.get(scheme)
    enumerated = support is not None and groups.size * np.log(len(support)) <= np.log(R + 0.5)
    if support is not None and enumerated:
        R = len(support) ** groups.size
        factors = _every_combination(support, groups.size)
    else:
        ranks, draw = canonical_order(fit, groups), draws.WILD[scheme]
        sizes = (batch.stop - batch.start for batch in blocks(R, groups.size, BATCH // 8))
        factors = (draw(rng, (size, groups.size))[:, ranks] for size in sizes)

    estimate = float(matrix[0] @ fit.results.params)
    bootstrap = _Bootstrap(fit, groups, matrix[0], factors)
    gap = estimate - values[0]
    correction = corrections.factor(
        "cg", fit.nobs, fit.parameters("unnested", [groups]), groups.size
    )
    statement = hypothesis if isinstance(hypothesis, str) else "R b"
    statement += "" if "=" in statement else f" = {values[0]:g}"
    return WildBootstrapTest(
        f"Wild cluster bootstrap-t test ({groups.size} clusters of {clusters[0].name})",
        float(gap / bootstrap.error / np.sqrt(correction)),
        bootstrap.pvalue(gap),
        None,
        statement,
        f"not {statement}",
        f"{scheme} bootstrap",
        {
            "estimate": estimate,
            "conf_int": (estimate - bootstrap.edge(1, alpha), estimate - bootstrap.edge(-1, alpha)),
            "alpha": alpha,
            "replicates": R,
            "enumerated": bool(enumerated),
        },
    )


class _Bootstrap:
    """The replicates' t statistics, as functions of the gap between the estimate and the null.

    In an orthonormal basis, the estimate's error is t'Σ u_g, with u_g cluster g's score, and the
    null turns each score into u_g + gap · A_g t / t't, with A_g the cluster's share of X'X. So each
    replicate's numerator is linear in the gap and its variance quadratic: five numbers hold both.
    """

    def __init__(
        self, fit: Fit, groups: Groups, contrast: Floats, factors: Iterator[Floats]
    ) -> None:
        parts, effects = fit.parts, fit.effects
        # Effects that cut across clusters must be estimated anew from each rebuilt outcome.
        design = with_dummies(parts.design, parts.weights, effects, largest_nested(effects, groups))
        basis = gram_root(design, parts.weights).basis
        t = contrast @ basis[: len(contrast)]
        exposure = design @ (basis @ t)
        exposure = exposure if parts.weights is None else exposure * parts.weights
        scores = groups.sum(design, parts.residuals) @ basis
        shares = groups.sum(design, exposure) @ basis
        self.error = float(np.linalg.norm(scores @ t))
        if not self.error > 1e-10 * np.linalg.norm(t) * np.linalg.norm(scores):
            raise PanelCovError(
                "The clustered standard error of this hypothesis is zero, as that of a cluster's "
                "own dummy can be. Test a regressor that varies across several clusters."
            )
        columns = []
        for batch in factors:
            tops, bottoms = [], []
            for sums in (scores, shares / (t @ t)):
                total = batch @ sums
                tops.append(total @ t)
                bottoms.append(batch * (sums @ t) - total @ shares.T)
            squares = [np.einsum("rg,rg->r", bottoms[i], bottoms[j]) for i, j in _PAIRS]
            columns.append(np.array([*tops, *squares]))
        self.terms = np.hstack(columns)

    def pvalue(self, gap: float) -> float:
        """Return the share of replicates that are more extreme than the sample."""
        top, top_slope, base, slope, bend = self.terms
        variance = base + gap * (2 * slope + gap * bend)
        # The margin keeps rounding from deciding the replicates that equal the sample.
        return float(
            np.mean((top + gap * top_slope) ** 2 > (gap / self.error) ** 2 * variance * (1 + 1e-9))
        )

    def edge(self, side: int, alpha: float) -> float:
        """Return the gap, on one side of zero, at which the p-value falls to `alpha`."""
        inside, outside = 0.0, side * self.error
        while self.pvalue(outside) > alpha:
            inside, outside = outside, 1.25 * outside
            if abs(outside) > 1e4 * self.error:
                return side * np.inf
        for _ in range(36):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self.pvalue(middle) > alpha else (inside, middle)
        return inside


_PAIRS = ((0, 0), (0, 1), (1, 1))


def _every_combination(support: Floats, size: int) -> Iterator[Floats]:
    places = len(support) ** np.arange(size)
    for batch in blocks(len(support) ** size, size, BATCH // 8):
        yield support[np.arange(batch.start, batch.stop)[:, None] // places % len(support)]
