"""Beck and Katz's meat, Σ_t X_t' Ω X_t, with one covariance Ω of the members for all clusters t.

Members are units and clusters are periods, or the other way round. A (member, cluster) pair
occurs at most once.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._linalg import BATCH, blocks, triangle_of
from .._threads import in_threads, progress
from .._types import Bools, Floats, Ints
from .groups import Groups


def casewise(
    design: Floats, residuals: Floats, members: Groups, clusters: Groups, complete: Bools
) -> Floats:
    """Estimate Ω = R'R/T from the residuals R of the T `complete` clusters."""
    kept = complete[clusters.codes]
    root: Any = np.empty((np.count_nonzero(complete), members.size))
    root[(np.cumsum(complete) - 1)[clusters.codes[kept]], members.codes[kept]] = residuals[kept]
    root /= np.sqrt(len(root))
    if len(root) > members.size:  # its triangular factor is smaller, and has the same R'R
        root = triangle_of(root)
    k = design.shape[1]
    if _is_dense(members, clusters):
        layers = _layers(design, members, clusters)
    else:
        cells, shape = (members.codes, clusters.codes), (members.size, clusters.size)
        layers = [sparse.csr_array((column, cells), shape=shape) for column in design.T]  # type: ignore[assignment]
    total = np.zeros((k, k))
    for rows in blocks(len(root), k * clusters.size, BATCH):
        products = np.stack([root[rows] @ layer for layer in layers]).reshape(k, -1)
        total += products @ products.T
    return total


def pairwise(design: Floats, residuals: Floats, members: Groups, clusters: Groups) -> Floats:
    """Estimate each entry of Ω from the clusters that hold both its members."""
    if len(design) == members.size * clusters.size:
        return casewise(design, residuals, members, clusters, np.ones(clusters.size, bool))
    if not _is_dense(members, clusters):
        return _by_pairs(design, residuals, members, clusters)
    k = design.shape[1]
    layers = _layers(design, members, clusters)
    errors, present = _layers(np.column_stack([residuals, np.ones(len(design))]), members, clusters)
    total = np.zeros((k, k))
    for rows in blocks(members.size, max(members.size, k * clusters.size), BATCH):
        omega = (errors[rows] @ errors.T) / np.maximum(present[rows] @ present.T, 1)
        total += layers[:, rows].reshape(k, -1) @ (omega @ layers).reshape(k, -1).T
    return total


def _by_pairs(design: Floats, residuals: Floats, members: Groups, clusters: Groups) -> Floats:
    """Visit only the pairs of rows that share a cluster, for a batch of members at a time."""
    n = len(design)
    design = np.ascontiguousarray(design)
    in_cluster = sparse.csr_array((np.ones(n), (clusters.codes, np.arange(n))))
    pairs = np.cumsum(members.sum(clusters.counts[clusters.codes].astype(float)))
    last = np.flatnonzero(np.diff(pairs // (BATCH // 16)))
    batches = np.split(members.order, np.cumsum(members.counts)[last])

    def part(rows: Ints) -> Floats:
        partners = in_cluster[clusters.codes[rows]]
        own, other = np.repeat(rows, np.diff(partners.indptr)), partners.indices
        entry = pd.factorize(members.codes[own] * members.size + members.codes[other])[0]
        omega = np.bincount(entry, residuals[own] * residuals[other]) / np.bincount(entry)
        partners.data = omega[entry]
        bar.update()
        return design[rows].T @ (partners @ design)

    with progress(len(batches), "Pairing units") as bar:
        return np.sum(in_threads(part, batches), axis=0)


def _is_dense(members: Groups, clusters: Groups) -> bool:
    return members.size * clusters.size <= max(1.8 * len(members.codes), 50_000)


def _layers(values: Floats, members: Groups, clusters: Groups) -> Floats:
    """Spread each column over a members × clusters grid, with zeros for absent rows."""
    if len(values) == members.size * clusters.size and members.in_order and clusters.in_cycles:
        return np.ascontiguousarray(values.T).reshape(-1, members.size, clusters.size)
    grid = np.zeros((values.shape[1], members.size * clusters.size))
    grid[:, members.codes * clusters.size + clusters.codes] = values.T
    return grid.reshape(-1, members.size, clusters.size)
