"""Generalised least squares under random effects, with or without instruments."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._errors import PanelCovError, listing, suggest
from .._types import Floats
from . import estimators
from .components import variance_components
from .data import PanelData
from .effects import Effects, effect_labels, effect_names, sorted_by_label
from .solve import Solution, mean_squares, regress, under_identified


class QuasiDemeaning:
    """Multiplies by a square root of the errors' inverse covariance, in units of σ_e.

    For one set of effects that is x − θ·x̄. A second set then leaves the covariance I + ρ·GG', for G
    its quasi-demeaned dummies, whose root comes from the small matrix G'G. On a balanced panel this
    is the familiar transformation with three θs.
    """

    def __init__(self, effects: Effects, ratios: Floats) -> None:
        self.effects, self.ratios = effects, ratios
        self.thetas = [
            1 - 1 / np.sqrt(1 + totals * ratio)
            for totals, ratio in zip(effects.totals, ratios, strict=True)
        ]
        self.second = None
        if effects.small is not None and ratios[effects.small] > 0:
            theta, ratio = self.thetas[effects.large], ratios[effects.small]
            overlap = effects.overlap(theta * (2 - theta) / effects.totals[effects.large])
            overlap = overlap.toarray() if sparse.issparse(overlap) else overlap
            values, vectors = np.linalg.eigh(np.diag(effects.totals[effects.small]) - overlap)
            root = np.sqrt(1 + ratio * np.maximum(values, 0))
            self.second = (vectors * (ratio / (root * (1 + root)))) @ vectors.T

    def __call__(self, values: Floats) -> Floats:
        effects = self.effects
        sums = [groups.sum(values, effects.weights) for groups in effects.groups]
        theta, totals = self.thetas[effects.large][:, None], effects.totals[effects.large][:, None]
        shifts = [np.zeros_like(one) for one in sums]
        shifts[effects.large] = theta * sums[effects.large] / totals
        if self.second is not None and effects.small is not None:
            left = sums[effects.small] - effects.crossing.T @ ((2 - theta) * shifts[effects.large])
            shifts[effects.small] = self.second @ left
            shifts[effects.large] -= theta * (effects.crossing @ shifts[effects.small]) / totals
        return effects.demean(values, shifts)


def random_effects(data: PanelData, effect: str, method: str, iv_method: str = "bvk") -> Solution:
    """Estimate the variance components, then regress the quasi-demeaned data."""
    if data.weights is not None:  # σ_e is that of a row of average weight
        equal = np.ptp(data.weights) == 0
        data = replace(data, weights=None if equal else data.weights / data.weights.mean())
    variances = variance_components(data, effect, method)
    effects, instruments = Effects(effect_labels(data.panel, effect), data.weights), None
    if data.instruments is not None and iv_method == "baltagi":
        instruments = _split_instruments(data, effect, data.instruments)
    return _gls(data, effect, effects, variances, instruments)


def hausman_taylor(data: PanelData, exogenous: list[Any]) -> Solution:
    """Hausman and Taylor's (1981) estimator. `exogenous` lists regressors, by name or by term."""
    names, terms, design = data.names[1:], data.terms[1:], data.table[:, 1:]
    for name in exogenous:
        if name not in names and name not in terms:
            raise PanelCovError(
                f"exogenous lists {name!r}, which is no regressor.{suggest(name, terms)} "
                f"Choose among {listing(dict.fromkeys(terms))}."
            )
    effects, inner = Effects([data.panel.unit]), estimators.within(data, "individual")
    demeaned = effects.demean(design)
    varying = mean_squares(demeaned) > 1e-18 * mean_squares(design)
    clean = np.array(
        [name in exogenous or term in exogenous for name, term in zip(names, terms, strict=True)]
    )
    if (constant := data.constant()) is not None:
        clean[constant] = True
    if (~varying & ~clean).sum() > (varying & clean).sum():
        raise under_identified(
            int((varying & clean).sum()), [names[j] for j in np.flatnonzero(~varying & ~clean)]
        )

    # The effects, regressed on the time-invariant regressors, leave the individual component.
    fixed = np.flatnonzero(~varying)
    table = np.column_stack([inner.effects[0][data.panel.unit.codes], design[:, fixed]])
    outer = regress(
        replace(data, table=table, names=[data.names[0], *(names[j] for j in fixed)]),
        instruments=design[:, clean],
    )
    error, units = inner.ssr / (data.nobs - effects.rank), effects.rank
    periods = units / np.sum(1 / effects.totals[0])
    variances = np.array([error, (outer.ssr / units - error) / periods])
    instruments = np.column_stack([demeaned[:, varying], (design - demeaned * varying)[:, clean]])
    solution = _gls(data, "individual", effects, variances, instruments)
    solution.report["classification"] = {
        f"time-{'varying' if moves else 'invariant'} {'exogenous' if good else 'endogenous'}": [
            names[j] for j in np.flatnonzero((varying == moves) & (clean == good)) if j != constant
        ]
        for moves in (True, False)
        for good in (True, False)
    }
    return solution


def _split_instruments(data: PanelData, effect: str, instruments: Floats) -> Floats:
    """Return Baltagi's instruments: the within part of each, and its means."""
    labels = effect_labels(data.panel, effect)
    parts = [Effects(labels, data.weights).demean(instruments)]
    parts += [Effects([one], data.weights).estimate(instruments)[0][one.codes] for one in labels]
    size = mean_squares(instruments)
    return np.column_stack([part[:, mean_squares(part) > 1e-18 * size] for part in parts])


def _gls(
    data: PanelData, effect: str, effects: Effects, variances: Floats, instruments: Floats | None
) -> Solution:
    names = ["idiosyncratic", *effect_names(effect)]
    if not variances[0] > 0:
        raise PanelCovError(
            "The idiosyncratic variance is estimated as zero or less, so the effects cannot be "
            "weighted against it. Check that the outcome varies within groups, or try another "
            "method."
        )
    negative = [name for name, variance in zip(names, variances, strict=True) if variance < 0]
    variances = np.maximum(variances, 0)
    transform = QuasiDemeaning(effects, variances[1:] / variances[0])
    solution = regress(data, transform, data.weights, instruments=instruments, lost="all zero")
    thetas = [
        float(theta[0]) if np.ptp(theta) == 0 else sorted_by_label(labels, theta)
        for labels, theta in zip(effect_labels(data.panel, effect), transform.thetas, strict=True)
    ]
    return replace(
        solution,
        mixes_rows=effect != "time",
        resid=data.table[:, 0] - solution.fitted(data),
        report={
            "variance_components": pd.Series(variances, names, name="variance"),
            "theta": dict(zip(names[1:], thetas, strict=True)) if len(thetas) == 2 else thetas[0],
            "negative_components": negative,
        },
    )
