"""One regression for each unit or period, run in batches of groups of one size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._errors import PanelCovError, listing, warn
from ..._types import Floats, Ints
from ...meat.groups import Groups
from ...structure.labels import Labels
from ..absorption.in_memory import Effects
from ..specification.effect_sets import effect_labels
from ..specification.inputs import PanelData

#: Singular values below this count as zero, once the columns have unit length.
_SINGULAR = 1e-10


@dataclass(frozen=True)
class Separate:
    """The groups' regressions. `ranks` below the number of regressors mark those not identified."""

    labels: Labels
    params: Floats  # groups × k
    inverses: Floats  # groups × k × k: (X'WX)⁺
    ranks: Ints
    residuals: Floats  # unweighted, for each row
    ssr: Floats
    counts: Ints

    @property
    def covariances(self) -> Floats:
        """Each regression's classical covariance."""
        return self.inverses * (self.ssr / (self.counts - self.ranks))[:, None, None]


def regress_each(data: PanelData, effect: str, kept: list[int] | None = None) -> Separate:
    """Regress the outcome on the `kept` regressors within each group."""
    (labels,) = effect_labels(data.panel, effect)
    groups = Groups(labels.codes, labels.size)
    outcome = data.table[:, 0]
    design = data.table[:, 1:] if kept is None else data.table[:, 1:][:, kept]
    k = design.shape[1]
    root_weights = np.ones(data.nobs) if data.weights is None else np.sqrt(data.weights)
    params = np.empty((groups.size, k))
    inverses = np.empty((groups.size, k, k))
    ranks = np.empty(groups.size, np.intp)
    for chosen, rows in groups.by_size(k * k, k):
        x = (design[rows] * root_weights[rows, None]).reshape(len(chosen), -1, k)
        y = (outcome[rows] * root_weights[rows]).reshape(len(chosen), -1, 1)
        params[chosen], inverses[chosen], ranks[chosen] = _stacked_least_squares(x, y)
    residuals = outcome - np.einsum("ij,ij->i", design, params[groups.codes])
    ssr = groups.sum((root_weights * residuals) ** 2)
    return Separate(labels, params, inverses, ranks, residuals, ssr, groups.counts)


def identified_regressors(data: PanelData, effect: str) -> tuple[list[int], Separate | None]:
    """Return the regressors that some group can estimate and, if that is all, the regressions."""
    k = len(data.names) - 1
    kept = list(range(k))
    fits = regress_each(data, effect) if k else None
    # If every group is too small, that is the cause to report, and not collinearity.
    if fits is not None and fits.ranks.max() < k <= fits.counts.max():
        kept = []
        for j in range(k):
            if regress_each(data, effect, [*kept, j]).ranks.max() > len(kept):
                kept.append(j)
    return kept, fits if len(kept) == k else None


def usable_groups(
    data: PanelData, effect: str, kept: list[int], fits: Separate, spare: int
) -> tuple[PanelData, Separate]:
    """Drop, with a warning, the groups that cannot estimate all coefficients with rows to spare."""
    usable = (fits.ranks == len(kept)) & (fits.counts >= len(kept) + spare)
    n_unusable = np.count_nonzero(~usable)
    cause = f"fewer than {len(kept) + spare} rows or a regressor that is constant or collinear"
    if np.count_nonzero(usable) < 2:
        raise PanelCovError(
            f"Separate regressions need two or more groups of {fits.labels.name!r}, "
            f"and {n_unusable} of the {len(usable)} have {cause}. "
            "Use fewer regressors, or FixedEffects."
        )
    if not n_unusable:
        return data, fits
    warn(
        f"{n_unusable} of the {len(usable)} groups of {fits.labels.name!r} "
        f"({listing(fits.labels.values[~usable], 5)}) have {cause}, and are left out."
    )
    data = data.take(np.flatnonzero(usable[fits.labels.codes]))
    return data, regress_each(data, effect, kept)


def swamy_weights(fits: Separate) -> tuple[Floats, Floats]:
    """Return Swamy's covariance Δ of the true coefficients, and each group's weight (Δ + V_i)⁻¹."""
    own = fits.covariances
    observed = np.atleast_2d(np.cov(fits.params.T))
    deviations = np.sqrt(np.diag(observed))
    scale = np.outer(deviations, deviations)  # so that the regressors' units do not matter
    delta = observed - own.mean(axis=0)
    if np.linalg.eigvalsh(delta / scale).min() < 0:
        delta = observed
    return delta, np.linalg.inv((delta + own) / scale) / scale


def mean_rsquared(data: PanelData, fits: Separate, *, centred: bool) -> float:
    """Return the mean of the regressions' R², over the groups whose outcome varies."""
    outcome = data.table[:, 0]
    effects = Effects([fits.labels], data.weights)
    if centred:
        outcome = effects.demean(outcome[:, None])[:, 0]
    totals = effects.groups[0].sum(outcome**2, data.weights)
    return float(np.mean(1 - fits.ssr[totals > 0] / totals[totals > 0]))


def _stacked_least_squares(x: Floats, y: Floats) -> tuple[Floats, Floats, Ints]:
    """Return each regression's coefficients, (X'X)⁺ and rank, by the SVD of its scaled design."""
    lengths = np.linalg.norm(x, axis=1, keepdims=True)
    lengths[lengths == 0] = 1
    u, values, vt = np.linalg.svd(x / lengths, full_matrices=False)
    is_nonzero = values > _SINGULAR
    reciprocals = is_nonzero / np.maximum(values, _SINGULAR)
    inverse_roots = (vt / lengths * reciprocals[..., None]).swapaxes(1, 2)
    params = (inverse_roots @ (u.swapaxes(1, 2) @ y))[..., 0]
    return params, inverse_roots @ inverse_roots.swapaxes(1, 2), is_nonzero.sum(axis=1)
