"""HAC bandwidths and weights that are chosen from the scores' own autocorrelation."""

from __future__ import annotations

import numpy as np
from scipy import fft, optimize

from .._errors import PanelCovError
from .._types import Floats
from .hac import Series
from .kernels import Kernel
from .lags import Timeline

#: The rate at which Newey and West (1994) let the lags of their pilot estimate grow.
_PILOT_RATES = {"Bartlett": 2 / 9, "Parzen": 4 / 25, "Quadratic Spectral": 2 / 25}


def andrews(series: Series, kernel: Kernel, importance: Floats, approx: str = "AR(1)") -> float:
    """Andrews' (1991) bandwidth, from an AR(1) or ARMA(1,1) fitted to each column.

    `importance` weights the columns.
    """
    used = (importance != 0) & (np.ptp(series.values, axis=0) > 0)
    if len(series.values) < 4 or not used.any():
        raise _no_bandwidth()
    fit = _ar if approx == "AR(1)" else _arma
    rho, psi, variance = fit(series.values[:, used], series.line)
    # Each column's spectral density at frequency zero, and how sharply it falls from there.
    density = variance * (1 + psi) ** 2 / (1 - rho) ** 2
    curvature = 2 * (1 + rho * psi) * (rho + psi) / ((1 + psi) ** 2 * (1 - rho))
    curvature /= 1 + rho if kernel.exponent == 1 else 1 - rho
    weights = importance[used] * density**2
    return _optimal(kernel, weights @ curvature**2 / weights.sum(), len(series.values))


def newey_west(series: Series, kernel: Kernel, importance: Floats, nobs: int) -> float:
    """Newey and West's (1994) bandwidth. `nobs` is the number of rows before prewhitening."""
    if kernel.name not in _PILOT_RATES:
        raise PanelCovError(
            f"Newey and West's bandwidth does not exist for the {kernel.name} kernel. "
            f"Use one of {', '.join(_PILOT_RATES)}, or Andrews' bandwidth."
        )
    constant = 4 if nobs == len(series.values) else 3
    lags = int(constant * (nobs / 100) ** _PILOT_RATES[kernel.name])
    moments = autocovariances(series.values @ importance, series.line, lags)
    density = 2 * moments.sum() - moments[0]
    curvature = 2 * np.arange(len(moments)) ** kernel.exponent @ moments
    if abs(density) <= 1e-12 * moments[0]:
        raise _no_bandwidth()
    return _optimal(kernel, (curvature / density) ** 2, nobs)


def autocovariances(values: Floats, line: Timeline, lags: int) -> Floats:
    """Return Σ v_t v_(t−l) for l from 0 to `lags`, or to the longest lag that there is."""
    lags = min(lags, line.span - 1)
    grid = line.grid(lags)
    if grid[-1] > 16 * len(grid):
        return _sparse_autocovariances(values, line, lags)
    padded = np.zeros(fft.next_fast_len(int(grid[-1]) + lags + 1, real=True))
    padded[grid] = values
    return fft.irfft(np.abs(fft.rfft(padded)) ** 2, len(padded))[: lags + 1]


def _sparse_autocovariances(values: Floats, line: Timeline, lags: int) -> Floats:
    """Pair each row with the next, the one after and so on, for a line that is mostly gaps."""
    too_far = np.int64(lags + 1)
    sums = np.zeros(lags + 2)
    for offset in range(len(values)):
        apart = np.minimum(line.keys[offset:] - line.keys[: len(values) - offset], too_far)
        if apart.min() == too_far:
            break
        sums += np.bincount(apart, values[offset:] * values[: len(apart)], len(sums))
    return sums[:-1]


def isotonic_acf(values: Floats, line: Timeline) -> Floats:
    """Return the autocorrelations at every lag, made to fall by isotonic regression."""
    moments = autocovariances(values - values.mean(), line, line.span - 1)
    moments[-1] *= len(moments) == 1  # the longest lag, seen once, counts as zero, as in R
    falling = optimize.isotonic_regression(moments[1:] / moments[0], increasing=False)
    return np.concatenate([[1.0], falling.x])


def _optimal(kernel: Kernel, alpha: float, nobs: int) -> float:
    bandwidth = kernel.constant * (alpha * nobs) ** (1 / (2 * kernel.exponent + 1))
    if not np.isfinite(bandwidth):
        raise _no_bandwidth()
    return float(bandwidth)


def _ar(values: Floats, line: Timeline) -> tuple[Floats, Floats, Floats]:
    """Return each column's AR coefficient, an MA coefficient of zero, and the errors' variance."""
    later, earlier = line.pairs(1)
    if len(later) < 3:
        raise _no_bandwidth()
    now, then = (values[rows] - values[rows].mean(axis=0) for rows in (later, earlier))
    rho = (now * then).sum(axis=0) / np.maximum((then * then).sum(axis=0), np.finfo(float).tiny)
    return rho, np.zeros_like(rho), ((now - rho * then) ** 2).mean(axis=0)


def _arma(values: Floats, line: Timeline) -> tuple[Floats, Floats, Floats]:
    if not line.unbroken:
        raise PanelCovError("approx='ARMA(1,1)' needs one series without gaps. Use 'AR(1)'.")
    rho, psi, variance = np.array([_fit_arma(column) for column in values.T]).T
    return rho, psi, variance


def _fit_arma(values: Floats) -> tuple[float, float, float]:
    """Maximise the exact Gaussian likelihood, starting from conditional least squares."""
    from scipy.signal import lfilter  # slow to import, and rarely needed

    scale = values.std()
    values = values / scale
    n = len(values)

    def innovations(rho: float, psi: float) -> Floats:
        return lfilter([1], [1, psi], values[1:] - rho * values[:-1])

    def profile(params: Floats) -> tuple[float, float]:
        # Given the first value, only its innovation is unknown, and it is integrated out.
        rho, psi = params
        first_variance = (1 + 2 * rho * psi + psi**2) / (1 - rho**2)
        unknown_variance = 1 - 1 / first_variance
        decay = (-psi) ** np.arange(1, n)  # how that innovation carries into the later ones
        errors = innovations(rho, psi) + decay * values[0] / first_variance
        determinant = 1 + unknown_variance * (decay @ decay)
        explained = unknown_variance * (decay @ errors) ** 2 / determinant
        squares = values[0] ** 2 / first_variance + errors @ errors - explained
        return np.log(squares / n) + np.log(first_variance * determinant) / n, squares / n

    def log_mean_square(params: Floats) -> float:
        return np.log(np.mean(innovations(*params) ** 2))

    options = {"bounds": [(-0.9999, 0.9999)] * 2, "method": "L-BFGS-B", "jac": "3-point"}
    start = optimize.minimize(log_mean_square, [0, 0], **options).x
    best = optimize.minimize(lambda p: profile(p)[0], start, tol=1e-13, **options).x
    return best[0], best[1], profile(best)[1] * scale**2


def _no_bandwidth() -> PanelCovError:
    return PanelCovError(
        "A bandwidth cannot be chosen from these scores: the series is too short or does not vary. "
        "Pass the lag or the bandwidth as a number."
    )
