"""A generalised linear model's likelihood on some rows, as a function of the linear predictor η.

Everything is computed from η and not from the mean, which rounds to zero or one on a row that an
outlying regressor puts far out.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from ..._errors import PanelCovError
from ..._linalg import thin_product
from ..._types import Floats, Ints

#: Under the log link, η is held within ± this, so that powers of the mean stay finite.
_LOG_LIMIT = 150.0


class Derivatives(NamedTuple):
    """Each row's derivative of the log-likelihood by η, and its two kinds of information."""

    scores: Floats
    expected: Floats
    observed: Floats | None = None  # None where it is the expected one


@dataclass(frozen=True)
class Likelihood:
    """The outcomes of some rows and their prior weights, under any family and link."""

    family: Any
    outcome: Floats
    prior: Floats | None
    #: A row far out on the wrong side has a score but no weight. It is given enough to keep its
    #: working residual within this.
    largest_residual: ClassVar[float] = 1e10

    @staticmethod
    def of(family: Any, outcome: Floats, prior: Floats | None) -> Likelihood:
        """Return the likelihood that computes this family's most accurately."""
        if isinstance(family, families.Binomial) and type(family.link) in _BINARY_LINKS:
            return _Binary(family, outcome, prior)
        is_poisson = type(family) is families.Poisson and type(family.link) is links.Log
        return (_Poisson if is_poisson else Likelihood)(family, outcome, prior)

    @cached_property
    def side(self) -> Ints:
        """−1 or 1 where the outcome is at a bound that the mean only approaches, and else 0."""
        side = np.zeros(len(self.outcome), np.int8)
        if has_open_bounds(self.family):
            side -= self.outcome == 0
            if isinstance(self.family.link, links.Logit):
                side += self.outcome == 1
        return side

    def derivatives(self, eta: Floats) -> Derivatives:
        """Return the scores and the information, times the prior weights."""
        with np.errstate(all="ignore"):
            found = self._derivatives(eta)
        if self.prior is None:
            return found
        scores, expected, observed = found
        observed = None if observed is None else observed * self.prior
        return Derivatives(scores * self.prior, expected * self.prior, observed)

    def deviance(self, eta: Floats) -> float:
        """Return the deviance, which is NaN or infinite if a mean is not valid."""
        with np.errstate(all="ignore"):
            deviances = self._deviances(eta)
            if self.prior is None:
                return float(deviances.sum())
            return float(thin_product(deviances, self.prior))

    def pearson_chi2(self, eta: Floats) -> float:
        """Return the sum of the squared residuals, each over its variance."""
        scores, expected, _ = self.derivatives(eta)
        return float(np.sum(scores**2 / np.maximum(expected, 1e-300)))

    def loglike(self, eta: Floats, scale: float, freq: Floats | None) -> float:
        """Return the log-likelihood at this scale."""
        times = 1.0 if freq is None else freq
        weights = 1.0 if self.prior is None else self.prior / times
        with np.errstate(all="ignore"):
            return float(self.family.loglike(self.outcome, self._mean(eta), weights, times, scale))

    def _limited(self, eta: Floats) -> Floats:
        is_log = isinstance(self.family.link, links.Log)
        return np.clip(eta, -_LOG_LIMIT, _LOG_LIMIT) if is_log else eta

    def _mean(self, eta: Floats) -> Floats:
        return self.family.fitted(self._limited(eta))

    def _derivatives(self, eta: Floats) -> Derivatives:
        link, variance, eta = self.family.link, self.family.variance, self._limited(eta)
        mean, slope = link.inverse(eta), link.inverse_deriv(eta)
        bend = slope if isinstance(link, links.Log) else link.inverse_deriv2(eta)
        variances, residuals = variance(mean), self.outcome - mean
        ratio = slope / variances
        expected = ratio * slope
        observed = expected - residuals * (bend / variances - ratio**2 * variance.deriv(mean))
        return Derivatives(residuals * ratio, expected, observed)

    def _deviances(self, eta: Floats) -> Floats:
        mean = self._mean(eta)
        is_valid = isinstance(self.family, families.Gaussian) or (mean >= 0).all()
        if isinstance(self.family, families.Binomial):
            is_valid = is_valid and (mean <= 1).all()
        return (
            self.family._resid_dev(self.outcome, mean) if is_valid else np.full(len(mean), np.nan)
        )


class _Poisson(Likelihood):
    """The Poisson family with the log link, which most large models are."""

    @cached_property
    def _log_outcome(self) -> Floats:
        return np.log(self.outcome + (self.outcome == 0))

    def _mean(self, eta: Floats) -> Floats:
        latest = vars(self).get("_latest")  # a step's deviance and the next one's weights share it
        if latest is None or latest[0] is not eta:
            mean = np.maximum(eta, -2 * _LOG_LIMIT)
            latest = vars(self)["_latest"] = eta, np.exp(mean, out=mean)
        return latest[1]

    def _derivatives(self, eta: Floats) -> Derivatives:
        mean = self._mean(eta)
        return Derivatives(self.outcome - mean, mean)

    def _deviances(self, eta: Floats) -> Floats:
        halves = self._log_outcome - eta
        halves -= 1
        halves *= self.outcome
        halves += self._mean(eta)
        return np.multiply(halves, 2, out=halves)


class _BinaryLink(NamedTuple):
    """The logarithms of a link's p, 1 − p and density, and the last one's derivative."""

    log_p: Callable[[Floats], Floats]
    log_q: Callable[[Floats], Floats]
    log_density: Callable[[Floats], Floats]
    bend: Callable[[Floats], Floats]
    #: Beyond these η, the logarithms themselves round to zero or overflow.
    limits: tuple[float, float] = (-np.inf, np.inf)

    def mirrored(self) -> _BinaryLink:
        return _BinaryLink(
            lambda eta: self.log_q(-eta),
            lambda eta: self.log_p(-eta),
            lambda eta: self.log_density(-eta),
            lambda eta: -self.bend(-eta),
            (-self.limits[1], -self.limits[0]),
        )


def _log_expit(eta: Floats) -> Floats:
    """Return log(1 / (1 + exp(−η))), faster than scipy does."""
    return np.minimum(eta, 0) - np.log1p(np.exp(-np.abs(eta)))


_CLOGLOG = _BinaryLink(
    lambda eta: np.log(-np.expm1(-np.exp(eta))),
    lambda eta: -np.exp(eta),
    lambda eta: eta - np.exp(eta),
    lambda eta: 1 - np.exp(eta),
    (-700, 30),
)
_BINARY_LINKS = {
    links.Logit: _BinaryLink(
        _log_expit,
        lambda eta: _log_expit(-eta),
        lambda eta: 2 * _log_expit(eta) - eta,
        lambda eta: -np.tanh(eta / 2),
    ),
    links.Probit: _BinaryLink(
        special.log_ndtr,
        lambda eta: special.log_ndtr(-eta),
        lambda eta: -(eta**2 + np.log(2 * np.pi)) / 2,
        np.negative,
        (-1e4, 1e4),
    ),
    links.CLogLog: _CLOGLOG,
    links.LogLog: _CLOGLOG.mirrored(),
}


class _Binary(Likelihood):
    """The binomial family with a link whose tails are known in logarithms."""

    @cached_property
    def _is_symmetric(self) -> bool:
        """Whether every outcome is 0 or 1, and a failure at η is as likely as a success at −η."""
        return type(self.family.link) in (links.Logit, links.Probit) and bool(self.side.all())

    @cached_property
    def _saturated(self) -> Floats:
        return -special.entr(self.outcome) - special.entr(1 - self.outcome)

    def _limited(self, eta: Floats) -> Floats:
        return np.clip(eta, *_BINARY_LINKS[type(self.family.link)].limits)

    def _derivatives(self, eta: Floats) -> Derivatives:
        successes, failures = self.outcome, 1 - self.outcome
        if type(self.family.link) is links.Logit:
            p, q = special.expit(eta), special.expit(-eta)
            return Derivatives(successes * q - failures * p, p * q)
        link, eta = _BINARY_LINKS[type(self.family.link)], self._limited(eta)
        density, bend = link.log_density(eta), link.bend(eta)
        rise, fall = np.exp(density - link.log_p(eta)), np.exp(density - link.log_q(eta))
        observed = successes * rise * (rise - bend) + failures * fall * (fall + bend)
        return Derivatives(successes * rise - failures * fall, rise * fall, observed)

    def _deviances(self, eta: Floats) -> Floats:
        link, eta = _BINARY_LINKS[type(self.family.link)], self._limited(eta)
        if self._is_symmetric:
            return -2 * link.log_p(self.side * eta)
        fitted = self.outcome * link.log_p(eta) + (1 - self.outcome) * link.log_q(eta)
        return 2 * (self._saturated - fitted)

    def loglike(self, eta: Floats, scale: float, freq: Floats | None) -> float:
        """Return the log-likelihood: that of a perfect fit, less half the deviance."""
        share = self.outcome
        perfect = self._saturated - special.gammaln(1 + share) - special.gammaln(2 - share)
        total = perfect.sum() if self.prior is None else perfect @ self.prior
        return float(total - self.deviance(eta) / 2)


def is_canonical(family: Any) -> bool:
    """Say whether the observed information is the expected one."""
    kinds = type(family), type(family.link)
    poisson, logit = (families.Poisson, links.Log), (families.Binomial, links.Logit)
    return kinds in (poisson, logit, (families.Gaussian, links.Identity))


def has_open_bounds(family: Any) -> bool:
    """Say whether an outcome can lie at a bound that the mean only approaches."""
    unbounded = links.Log, links.Logit  # the other links of probabilities are subclasses
    positive = families.Gaussian, families.Gamma, families.InverseGaussian
    return isinstance(family.link, unbounded) and not isinstance(family, positive)


def check_outcome(family: Any, name: Any, low: float, high: float) -> None:
    """Raise if the outcome ranges beyond what the family allows."""
    if isinstance(family, families.Binomial) and not 0 <= low <= high <= 1:
        problem = "outside 0 to 1"
    elif isinstance(family, families.Gamma | families.InverseGaussian) and low <= 0:
        problem = "of zero or less"
    elif not isinstance(family, families.Gaussian) and low < 0:
        problem = "that are negative"
    else:
        return
    raise PanelCovError(
        f"The outcome {name!r} has values {problem}, "
        f"which the {type(family).__name__} family cannot have. "
        "Drop or correct those rows, or choose another family."
    )
