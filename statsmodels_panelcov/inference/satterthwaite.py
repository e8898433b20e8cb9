"""Degrees of freedom for the HC2 clustered covariance (Bell and McCaffrey 2002; Pustejovsky and
Tipton 2018), under the working model that the whitened errors are independent with one variance.

The estimated variance of a contrast is Σ_g (p_g'ε)², with p_g = (I − H)_g' A_g X_g B c. The moments
of that sum need only the inner products p_g(s)'p_h(t) = [g = h] a_g(s)·a_g(t) − f_g(s)·f_h(t), and
both a and f come from each cluster's orthogonal rows (see `Spectra`).

Hansen's (2025) jackknife is the same with another power of I − H_gg. `prepared` is what
`ClusterHat.loadings` returns.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._linalg import BATCH, blocks, inverse_root
from .._types import Floats
from ..meat.groups import Groups


def wishart(prepared: dict[str, Any], contrasts: Floats) -> tuple[float, float]:
    """Return the df of the Wishart matrix that matches the contrasts' estimated covariance (the
    HTZ test), and the mean of that estimate over the true covariance.
    """
    a, f, clusters = _loadings(prepared, contrasts)
    mean = a.T @ a - np.einsum("gsr,gtr->st", f, f).real
    root = inverse_root(mean, tolerance=1e-10).basis  # repeated restrictions count once
    a, f, q = a @ root, np.einsum("gsr,st->tgr", f, root), root.shape[1]
    if not 0 < q < clusters.size:
        return 0.0, 1.0
    own, shared = clusters.sum((a * a).sum(axis=1)), np.einsum("sgr,sgr->g", f, f).real
    total = own @ (own - 2 * shared) + _shared_squares(f)
    for s in range(q):
        own, shared = clusters.sum(a, a[:, s]), np.einsum("gr,tgr->gt", f[s], f).real
        cross = _smaller_product(f[s][None], f)
        total += (own * (own - 2 * shared)).sum() + (cross * cross.swapaxes(1, 2)).sum().real
    return q * (q + 1) / total, q / np.sum((prepared["to_basis"] @ contrasts.T @ root) ** 2)


def degrees(prepared: dict[str, Any], contrasts: Floats) -> tuple[Floats, Floats]:
    """Return each contrast's df, and the mean of its estimated variance over the true one.

    Both are NaN where the variance is zero.
    """
    df, mean = np.empty((2, len(contrasts)))
    for batch in blocks(len(contrasts), prepared["rows"].size, BATCH):
        a, f, clusters = _loadings(prepared, contrasts[batch])
        own, shared = clusters.sum(a * a), np.einsum("gsr,gsr->gs", f, f).real
        by_contrast = f.transpose(1, 0, 2)
        cross = _smaller_product(by_contrast, by_contrast)
        squares = (own * (own - 2 * shared)).sum(axis=0) + (cross * cross).sum(axis=(1, 2)).real
        total, true = (own - shared).sum(axis=0), prepared["to_basis"] @ contrasts[batch].T
        with np.errstate(divide="ignore", invalid="ignore"):
            df[batch], mean[batch] = total**2 / squares, total / (true * true).sum(axis=0)
    return df, mean


def _loadings(prepared: dict[str, Any], contrasts: Floats) -> tuple[Floats, Floats, Groups]:
    """Return a (orthogonal rows × contrasts), f (clusters × contrasts × rank) and the clusters.

    Where the jackknife takes a pseudo-inverse, a cluster estimates the contrast less its part z in
    the null space. That adds z_g·z_h to the inner products, so z joins f as an imaginary part.
    """
    rows, sizes, to_basis = prepared["rows"], prepared["sizes"], prepared["to_basis"]
    clusters = Groups(np.repeat(np.arange(len(sizes)), sizes), len(sizes))
    a, z = prepared.get("adjusted", rows) @ (to_basis @ contrasts.T), None
    if len(null := prepared.get("null", ())):
        z = np.zeros((len(sizes), len(contrasts), rows.shape[1]))
        np.add.at(
            z, prepared["owner"], (null @ contrasts.T)[..., None] * (null @ to_basis.T)[:, None]
        )
        a -= np.einsum("ir,isr->is", rows, z[clusters.codes])
    a *= prepared["factors"][:, None]
    spread = (a[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)
    f = clusters.sum(spread).reshape(len(sizes), len(contrasts), -1)
    return a, f if z is None else np.concatenate([f, 1j * z], axis=2), clusters


def _smaller_product(left: Floats, right: Floats) -> Floats:
    """Return L'R or LR' for stacked matrices: the traces of their squares are the same."""
    if left.shape[1] >= left.shape[2]:
        return left.swapaxes(1, 2) @ right
    return left @ right.swapaxes(1, 2)


def _shared_squares(f: Floats) -> float:
    """Return Σ_gh (Σ_s f_g(s)·f_h(s))²."""
    wide = f.transpose(1, 0, 2).reshape(1, f.shape[1], -1)
    return float((_smaller_product(wide, wide) ** 2).sum().real)
