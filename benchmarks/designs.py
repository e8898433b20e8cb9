"""The simulation designs of Zeileis, Köll and Graham (2020), and some harder ones."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import statsmodels.api as sm
from scipy import special, stats
from statsmodels.discrete.truncated_model import TruncatedLFPoisson
from statsmodels.othermod.betareg import BetaModel

import statsmodels_panelcov as pc

SLOPES = {"x1": 0.85, "x2": 0.5, "x3": 0.7}
#: For each design with common shocks: how much of one lasts into the next period, and the share
#: of the variance that is a unit effect.
SHOCKS = {"passing shocks": (0, 0), "lasting shocks": (0.7, 0), "with unit effects": (0.7, 0.3)}


@dataclass(frozen=True)
class Design:
    """x1 has a cluster component, x2 is constant within clusters, and x3 is independent.

    A Gaussian copula correlates the outcomes by `rho`: equally within a cluster ("exchangeable"),
    or fading over its rows ("AR(1)"). In the designs of `SHOCKS`, `rho` is the share of the
    variance of both x1 and the error that all clusters share in a period. In "placebo", x1 is a
    policy that starts halfway in `treated` clusters, the errors are AR(1), and the fit has two-way
    effects.
    """

    response: str = "gaussian"
    rho: float = 0.25
    clusters: int = 100
    periods: int = 5
    regressors: tuple[str, ...] = ("x1",)
    copula: str = "exchangeable"
    #: If true, each cluster is half as large again as the one before.
    unequal: bool = False
    treated: int = field(default=0, repr=False)

    @property
    def name(self) -> str:
        """What the design's seed is made from."""
        return repr(self) + "treated" * self.treated

    def draw(self, rng: np.random.Generator) -> tuple[Any, np.ndarray, np.ndarray]:
        """Return a fit, with each row's cluster and period."""
        sizes = np.rint(self.periods * (1.5 if self.unequal else 1) ** np.arange(self.clusters))
        unit = np.repeat(np.arange(self.clusters), sizes.astype(int))
        period = np.arange(len(unit)) - np.searchsorted(unit, unit)

        def shared() -> np.ndarray:
            return rng.normal(size=self.clusters)[unit]

        if self.copula in SHOCKS:
            lasting, effect = SHOCKS[self.copula]
            common = autoregressive(rng.normal(size=(2, self.periods)), lasting)[:, period]
            x, error = (
                np.sqrt([self.rho, effect, 1 - self.rho - effect])
                @ [one, shared(), rng.normal(size=len(unit))]
                for one in common
            )
            return fit(self.response, sm.add_constant(x), SLOPES["x1"] * x, error), unit, period
        if self.copula == "placebo":
            x = 1.0 * ((unit < self.treated) & (period >= self.periods // 2))
            error = autoregressive(rng.normal(size=(self.clusters, self.periods)), self.rho).ravel()
            y, index = SLOPES["x1"] * x + error, (unit, period)
            return pc.FixedEffects(y, x, index=index, effect="twoways").fit(), unit, period

        own = rng.normal(size=(3, len(unit)))
        columns = {"x1": 0.25 * shared() + 0.75 * own[0], "x2": shared(), "x3": own[1]}
        if self.copula == "AR(1)":
            latent = autoregressive(own[2].reshape(self.clusters, -1), self.rho).ravel()
        else:
            latent = np.sqrt(self.rho) * shared() + np.sqrt(1 - self.rho) * own[2]
        x = np.column_stack([np.ones(len(unit)), *(columns[name] for name in self.regressors)])
        predictor = x[:, 1:] @ [SLOPES[name] for name in self.regressors]
        return fit(self.response, x, predictor, latent), unit, period


def autoregressive(shocks: np.ndarray, rho: float) -> np.ndarray:
    """Turn rows of independent normals into AR(1) series of variance one."""
    for t in range(1, shocks.shape[1]):
        shocks[:, t] = rho * shocks[:, t - 1] + np.sqrt(1 - rho**2) * shocks[:, t]
    return shocks


def fit(response: str, x: np.ndarray, predictor: np.ndarray, latent: np.ndarray) -> Any:
    """Give the latent normals the response's distribution, and fit its true model."""
    if response == "gaussian":
        return sm.OLS(predictor + latent, x).fit()
    u, share, rate = special.ndtr(latent), special.expit(predictor), np.exp(predictor)
    if response == "binomial":
        return sm.Logit(1.0 * (u > 1 - share), x).fit(disp=0)
    if response == "poisson":
        return sm.Poisson(stats.poisson.ppf(u, rate), x).fit(disp=0)
    if response == "beta":
        y = stats.beta.ppf(u, 10 * share, 10 * (1 - share))
        return BetaModel(np.clip(y, 1e-12, 1 - 1e-12), x).fit(disp=0)
    if response == "zero-truncated":
        y = stats.poisson.ppf(np.exp(-rate) + u * -np.expm1(-rate), rate)
        return TruncatedLFPoisson(np.maximum(y, 1), x).fit(disp=0, maxiter=200)
    y = np.maximum(stats.poisson.ppf(np.maximum(u - 0.3, 0) / 0.7, rate), 0)
    return sm.ZeroInflatedPoisson(y, x).fit(disp=0, maxiter=200)
