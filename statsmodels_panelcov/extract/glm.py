"""Models with one linear predictor: GLM, Logit, Probit and Poisson."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from statsmodels.discrete.discrete_model import Logit, Poisson, Probit
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

from .._linalg import gram_root, product
from .._types import Floats, Results
from .extractors import extractor
from .likelihood import maximum_likelihood, refuse_expected
from .parts import Parts, RefitError, check_solved

_UNIT_DISPERSION = (families.Binomial, families.Poisson, families.NegativeBinomial)
_DISCRETE = {
    Logit: families.Binomial,
    Probit: lambda: families.Binomial(families.links.Probit()),
    Poisson: families.Poisson,
}


@dataclass(frozen=True)
class _Index:
    """The estimating equations Σ prior · (y − μ) / (V(μ) g'(μ)) · x = 0."""

    family: Any
    design: Floats
    outcome: Floats
    offset: Floats | float
    prior: Floats | None

    def mean(self, params: Floats) -> Floats:
        return self.family.fitted(self.design @ params + self.offset)

    def factors(self, mean: Floats) -> tuple[Floats, Floats]:
        """Return each row's score factor and its expected information weight."""
        slope = self.family.link.deriv(mean)
        weights = 1 / (slope * slope * self.family.variance(mean))
        if self.prior is not None:
            weights *= self.prior
        return (self.outcome - mean) * slope * weights, weights

    def observed(self, mean: Floats, weights: Floats) -> Floats:
        """Turn expected information weights into observed ones."""
        link, variance = self.family.link, self.family.variance
        bend = link.deriv2(mean) / link.deriv(mean) + variance.deriv(mean) / variance(mean)
        return weights * (1 + (self.outcome - mean) * bend)


@extractor(GLM)
def generalised_linear(results: Results, information: str | None) -> Parts:
    """Quasi-likelihood scores. The bread is from expected information unless asked otherwise."""
    model = results.model
    prior = np.asarray(model.var_weights * model.n_trials, float)
    freq = np.asarray(model.freq_weights, float)
    return _parts(
        results,
        model.family,
        None if (prior == 1).all() else prior,
        None if (freq == 1).all() else freq,
        information == "observed",
    )


@extractor(*_DISCRETE)
def discrete(results: Results, information: str | None) -> Parts:
    """The matching GLM's scores. The bread is from the observed Hessian unless asked otherwise."""
    kind = type(results.model)
    base = next(base for base in _DISCRETE if issubclass(kind, base))
    if any(getattr(kind, f) is not getattr(base, f) for f in ("loglike", "loglikeobs", "cdf")):
        refuse_expected(results, information)
        return maximum_likelihood(results, None)
    observed = base is Probit and information != "expected"  # the other links are canonical
    return _parts(results, _DISCRETE[base](), None, None, observed)


def _parts(
    results: Results, family: Any, prior: Floats | None, freq: Floats | None, observed: bool
) -> Parts:
    model, params = results.model, np.asarray(results.params, float)
    extras = [getattr(model, name, None) for name in ("offset", "exposure")]  # exposure is a log
    offset = sum(np.asarray(extra, float) for extra in extras if extra is not None)
    index = _Index(family, np.asarray(model.exog, float), model.endog, offset, prior)
    mean = index.mean(params)
    residuals, weights = index.factors(mean)
    curvature = index.observed(mean, weights) if observed else weights
    if not isinstance(family, _UNIT_DISPERSION):
        # It cancels in every covariance, and scales the scores and the bread as R's sandwich does.
        dispersion = np.average(residuals**2, weights=freq) / np.average(weights, weights=freq)
        residuals, weights, curvature = (
            a / (dispersion or 1) for a in (residuals, weights, curvature)
        )
    root = gram_root(index.design, product(curvature, freq))
    check_solved((residuals if freq is None else residuals * freq) @ index.design, root.inverse)
    parts = Parts(
        root.inverse,
        index.design,
        residuals,
        root.rank,
        weights=weights,
        has_hat=True,
        freq=freq,
        refit=partial(_refit, index, params, root.rank),
    )
    counted = product(prior, freq)
    return parts if counted is None else parts.without_zero(counted)


def _refit(index: _Index, params: Floats, rank: int, counts: Floats) -> Floats:
    """Run Fisher scoring from the estimate, with each row counted `counts` times."""
    index = replace(index, prior=product(index.prior, counts))

    def deviance(mean: Floats) -> float:
        return float(index.family.deviance(index.outcome, mean, var_weights=index.prior))

    mean = index.mean(params)
    lowest = deviance(mean)
    for _ in range(100):
        residuals, weights = index.factors(mean)
        root = gram_root(index.design, weights)
        if root.rank < rank:
            raise RefitError("the regressors were collinear")
        step = root.inverse @ (residuals @ index.design)
        # Judged on the linear predictor, which keeps moving when outcomes are perfectly separated.
        predictor = np.abs(index.design @ params + index.offset).max()
        if np.abs(index.design @ step).max() <= 1e-10 * (predictor + 1e-3):
            return params + step
        for _ in range(30):
            mean = index.mean(params + step)
            value = deviance(mean)
            if value <= lowest * (1 + 1e-9):
                break
            step = step / 2
        else:
            break
        params, lowest = params + step, value
    raise RefitError("the fit did not converge")
