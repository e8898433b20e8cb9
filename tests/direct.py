"""The estimators straight from their formulas, with n×n matrices, to check the fast code by."""

import numpy as np


def same(values):
    return np.equal.outer(*[np.asarray(values)] * 2)


def apart(values):
    return np.abs(np.subtract.outer(*[np.asarray(values, float)] * 2))


def bartlett(time, lag):
    return np.maximum(1 - apart(time) / (lag + 1), 0)


def around(x, omega):
    """(X'X)⁻¹ X'ΩX (X'X)⁻¹."""
    effect = np.linalg.pinv(x)
    return effect @ omega @ effect.T


def weighted(results, kernel):
    """The covariance of a least-squares fit whose residual products are weighted by `kernel`."""
    residuals = np.asarray(results.wresid)
    return around(results.model.wexog, np.outer(residuals, residuals) * kernel)


def adjustment(x, clusters, power):
    """The block-diagonal matrix of (I − H_gg)^(−power), by pseudo-inverse."""
    values, vectors = np.linalg.eigh((np.eye(len(x)) - x @ np.linalg.pinv(x)) * same(clusters))
    factors = np.where(values > 1e-9, np.maximum(values, 1e-9) ** -power, 0)
    return (vectors * factors) @ vectors.T * same(clusters)


def assert_close(actual, expected, rtol=1e-9):
    """Compare covariances on the scale of their standard errors."""
    actual, expected = np.asarray(actual, float), np.asarray(expected, float)
    scale = np.outer(*[np.sqrt(np.abs(np.diag(expected)))] * 2)
    assert np.isfinite(actual).all()
    np.testing.assert_allclose(actual / scale, expected / scale, rtol=0, atol=rtol)
