"""Random effects, with or without instruments."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import choose
from ..._types import Floats
from ..absorption.effects import Effects
from ..results.solution import Solution
from ..specification.effects import EFFECTS, effect_labels
from ..specification.inputs import PanelData
from .base import PanelModel
from .least_squares import mean_squares
from .quasi_demeaning import quasi_demeaned_fit
from .variance_components import METHODS, variance_components


class RandomEffects(PanelModel):
    """Feasible GLS for effects that are uncorrelated with the regressors.

    It regresses y_it − θ_i ȳ_i on x_it − θ_i x̄_i, with θ_i = 1 − σ_e / √(σ²_e + T_i σ²_a). With
    weights, a row's idiosyncratic variance is σ²_e over its weight relative to the average.

    Parameters
    ----------
    effect : {"individual", "time", "twoways"}, default "individual"
    method : {"swar", "walhus", "amemiya", "nerlove"}, default "swar"
        The variance estimator of Swamy and Arora, Wallace and Hussain, Amemiya, or Nerlove.
    iv_method : {"bvk", "baltagi"}, default "bvk"
        With instruments: quasi-demean them (Balestra and Varadharajan-Krishnakumar 1987), or use
        their within and between parts separately (Baltagi 1981).
    endog, exog, **kwargs
        As in :class:`PooledOLS`.

    Examples
    --------
    >>> model = pc.RandomEffects.from_formula("invest ~ value", grunfeld, ("firm", "year"))
    >>> round(model.fit().theta, 4)
    0.7547
    """

    title = "Random Effects Regression"

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        effect: str = "individual",
        method: str = "swar",
        iv_method: str = "bvk",
        **kwargs: Any,
    ) -> None:
        self.effect = choose("effect", effect, EFFECTS)
        self.method = choose("method", method, METHODS)
        self.iv_method = choose("iv_method", iv_method, ("bvk", "baltagi"))
        super().__init__(endog, exog, **kwargs)

    def _solve(self, inputs: PanelData) -> Solution:
        return random_effects(inputs, self.effect, self.method, self.iv_method)


def random_effects(data: PanelData, effect: str, method: str, iv_method: str = "bvk") -> Solution:
    """Estimate the variance components, then regress the quasi-demeaned data."""
    if data.weights is not None:  # σ_e is that of a row of average weight
        equal = np.ptp(data.weights) == 0
        data = replace(data, weights=None if equal else data.weights / data.weights.mean())
    variances = variance_components(data, effect, method)
    effects, instruments = Effects(effect_labels(data.panel, effect), data.weights), None
    if data.instruments is not None and iv_method == "baltagi":
        instruments = _split_instruments(data, effect, data.instruments)
    return quasi_demeaned_fit(data, effect, effects, variances, instruments)


def _split_instruments(data: PanelData, effect: str, instruments: Floats) -> Floats:
    """Return Baltagi's instruments: the within part of each, and its means."""
    labels = effect_labels(data.panel, effect)
    parts = [Effects(labels, data.weights).demean(instruments)]
    parts += [Effects([one], data.weights).estimate(instruments)[0][one.codes] for one in labels]
    size = mean_squares(instruments)
    return np.column_stack([part[:, mean_squares(part) > 1e-18 * size] for part in parts])
