"""Degrees of freedom for the HC2 clustered covariance (Bell and McCaffrey 2002; Pustejovsky and
Tipton 2018), under the working model that the whitened errors are independent with one variance.

The estimated variance of a contrast is Σ_g (p_g'ε)², with p_g = (I − H)_g' A_g X_g B c. The moments
of that sum need only the inner products p_g(s)'p_h(t) = [g = h] a_g(s)·a_g(t) − f_g(s)·f_h(t), and
both a and f come from each cluster's orthogonal rows (see `Spectra`).

What `prepare` returns is saved with the results, so its keys and their meaning must stay.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import PanelCovError
from .._linalg import BATCH, blocks
from .._types import Floats
from ..covariance.estimate import Estimate
from ..meat.corrections import inverse_power
from ..meat.groups import Groups


def prepare(estimate: Estimate) -> dict[str, Any]:
    """Return the arrays from which the df of any contrast follow."""
    if len(estimate.clusters) != 1:
        raise PanelCovError(
            f"df='satterthwaite' is for one cluster dimension, not {len(estimate.clusters)}. "
            "Cluster on the dimension with the fewest clusters, or leave df out."
        )
    hat = estimate.fit.cluster_hat(estimate.clusters[0], "df='satterthwaite'")
    rows, factors, sizes = [], [], []
    for batch in hat.spectra():
        rows.append(batch.rows.reshape(-1, batch.rows.shape[2]))
        factors.append(inverse_power(batch.leverage, 0.5).ravel())
        sizes.append(np.full(len(batch.clusters), batch.rows.shape[1]))
    return {
        "rows": np.concatenate(rows),
        "factors": np.concatenate(factors),
        "sizes": np.concatenate(sizes),
        "to_basis": hat.back @ estimate.fit.parts.bread,
    }


def degrees(prepared: dict[str, Any], contrasts: Floats) -> Floats:
    """Return the Satterthwaite df of each row of `contrasts`; NaN where its variance is zero."""
    df = np.empty(len(contrasts))
    for batch in blocks(len(contrasts), prepared["rows"].size, BATCH):
        a, f, clusters = _loadings(prepared, contrasts[batch])
        own, shared = clusters.sum(a * a), np.einsum("gsr,gsr->gs", f, f)
        by_contrast = f.transpose(1, 0, 2)
        cross = _smaller_product(by_contrast, by_contrast)
        squares = (own * (own - 2 * shared)).sum(axis=0) + (cross * cross).sum(axis=(1, 2))
        with np.errstate(divide="ignore", invalid="ignore"):
            df[batch] = (own - shared).sum(axis=0) ** 2 / squares
    return df


def hotelling(prepared: dict[str, Any], contrasts: Floats) -> tuple[float, float]:
    """Return the HTZ test's multiplier for the F statistic, and its denominator df."""
    a, f, clusters = _loadings(prepared, contrasts)
    mean = a.T @ a - np.einsum("gsr,gtr->st", f, f)
    scale = np.sqrt(np.maximum(np.diag(mean), np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(mean / np.outer(scale, scale))
    kept = values > 1e-10  # repeated restrictions count once
    root = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
    a, f, q = a @ root, np.einsum("gsr,st->tgr", f, root), int(kept.sum())
    eta = 0.0
    if 0 < q < clusters.size:
        own, shared = clusters.sum((a * a).sum(axis=1)), np.einsum("sgr,sgr->g", f, f)
        total = own @ (own - 2 * shared) + _shared_squares(f)
        for s in range(q):
            own, shared = clusters.sum(a, a[:, s]), np.einsum("gr,tgr->gt", f[s], f)
            cross = _smaller_product(f[s][None], f)
            total += (own * (own - 2 * shared)).sum() + (cross * cross.swapaxes(1, 2)).sum()
        eta = q * (q + 1) / total
    if eta <= q - 1 or not q:
        raise PanelCovError(
            f"{clusters.size} clusters leave no degrees of freedom to test {len(contrasts)} "
            "restrictions at once. Test fewer."
        )
    return (eta - q + 1) / eta, eta - q + 1


def cautions(df: Floats) -> list[str]:
    """Caution where the approximation itself is unreliable."""
    if not (df < 4).any():
        return []
    return [
        "Some coefficients have fewer than 4 Satterthwaite df (see df_satterthwaite). A few "
        "clusters decide them, and their tests may not hold their level."
    ]


def _loadings(prepared: dict[str, Any], contrasts: Floats) -> tuple[Floats, Floats, Groups]:
    """Return a (orthogonal rows × contrasts), f (clusters × contrasts × rank) and the clusters."""
    rows, sizes = prepared["rows"], prepared["sizes"]
    clusters = Groups(np.repeat(np.arange(len(sizes)), sizes), len(sizes))
    a = prepared["factors"][:, None] * (rows @ (prepared["to_basis"] @ contrasts.T))
    spread = (a[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)
    return a, clusters.sum(spread).reshape(len(sizes), len(contrasts), -1), clusters


def _smaller_product(left: Floats, right: Floats) -> Floats:
    """Return L'R or LR' for stacked matrices: the traces of their squares are the same."""
    if left.shape[1] >= left.shape[2]:
        return left.swapaxes(1, 2) @ right
    return left @ right.swapaxes(1, 2)


def _shared_squares(f: Floats) -> float:
    """Return Σ_gh (Σ_s f_g(s)·f_h(s))²."""
    wide = f.transpose(1, 0, 2).reshape(1, f.shape[1], -1)
    return float((_smaller_product(wide, wide) ** 2).sum())
