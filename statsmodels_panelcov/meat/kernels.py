"""Kernels (Andrews 1991), and the rules of thumb for how many lags they reach."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._errors import choose, whole_number
from .._types import Floats


class Kernel(NamedTuple):
    """A kernel, as a function of |x|, and its constants."""

    name: str
    function: Callable[[Floats], Floats]
    reach: float  # the |x| beyond which it is zero, or below 1e-12
    square_integral: float
    exponent: int  # Andrews' q
    constant: float  # of the optimal bandwidth, constant · (α(q) n)^(1 / (2q + 1))

    def weights(self, bandwidth: float, lags: int) -> Floats:
        """Return the weights of lags 0 to `lags`, without trailing zeros."""
        reach = min(lags, int(bandwidth * self.reach))
        return np.trim_zeros(self.function(np.arange(reach + 1) / (bandwidth or 1)), "b")


def _parzen(x: Floats) -> Floats:
    return np.where(x < 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * np.maximum(1 - x, 0) ** 3)


def _tukey_hanning(x: Floats) -> Floats:
    return (1 + np.cos(np.pi * np.minimum(x, 1))) / 2


def _quadratic_spectral(x: Floats) -> Floats:
    y = 6 * np.pi * x / 5
    safe = np.maximum(y, 0.03)  # below this the closed form cancels, and the series is exact
    closed = 3 * (np.sin(safe) / safe - np.cos(safe)) / safe**2
    return np.where(y < 0.03, 1 - y**2 / 10 + y**4 / 280 - y**6 / 15120, closed)


KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel("Truncated", lambda x: 1.0 * (x <= 1), 1, 2, 2, 0.6611),
        Kernel("Bartlett", lambda x: np.maximum(1 - x, 0), 1, 2 / 3, 1, 1.1447),
        Kernel("Parzen", _parzen, 1, 0.539285, 2, 2.6614),
        Kernel("Tukey-Hanning", _tukey_hanning, 1, 3 / 4, 2, 1.7462),
        Kernel("Quadratic Spectral", _quadratic_spectral, 5e5, 1, 2, 1.3221),
        Kernel("uniform", lambda x: 1.0 * (x < 1), 1, 2, 2, 0.6611),
    )
}

#: The number of lags, from the number of periods and the steps that they span.
LAG_RULES: dict[str, Callable[[int, int], int]] = {
    "NW1987": lambda periods, span: int(np.sqrt(np.sqrt(periods))),
    "NW1994": lambda periods, span: int(4 * (periods / 100) ** (2 / 9)),
    "max": lambda periods, span: span - 1,
    "P2009": lambda periods, span: span - 1,
}


def find_kernel(name: object) -> Kernel:
    """Look a kernel up by name, in any case."""
    return KERNELS[choose("kernel", name, KERNELS)]


def find_lag(name: str, lag: object, periods: int, span: int) -> int:
    """Return the number of lags that a number or a rule's name stands for."""
    if isinstance(lag, str):
        return LAG_RULES[choose(name, lag, LAG_RULES)](periods, span)
    return whole_number(name, lag)
