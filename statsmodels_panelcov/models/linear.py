"""The panel models that are one regression on transformed data (Croissant and Millo 2008)."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .._errors import PanelCovError, choose, flag
from .._types import Ints
from . import error_components, estimators
from .base import PanelModel
from .components import METHODS
from .data import PanelData
from .effects import EFFECTS
from .solve import Solution
from .source import Source


class PooledOLS(PanelModel):
    """Least squares on all rows, y_it = x_it'b + u_it, that knows its panel.

    Parameters
    ----------
    endog, exog : array_like
        The outcome and the regressors, with a constant if one is wanted. :meth:`from_formula` takes
        a formula and a table instead.
    index : (unit, time), optional
        Names or values. By default the two levels of a MultiIndex.
    weights : optional
        A name or values, inversely proportional to each row's variance.
    instruments : str or array_like, optional
        For two-stage least squares: all the instruments, the exogenous regressors included.
    effect : str, optional
        Has no effect on a pooled fit, as in plm.
    data : DataFrame, optional
        Where to look names up.
    time_step : number or pandas frequency, optional
        Count periods on the calendar in lags, differences and covariances.
    missing : {"drop", "raise"}, default "drop"

    Examples
    --------
    >>> model = pc.PooledOLS.from_formula("invest ~ value + capital", grunfeld, ("firm", "year"))
    >>> np.allclose(model.fit(cov_type="cluster-robust").cov_params(), pc.vcovCL(res, "firm"))
    True
    """

    title = "Pooled Regression"

    def __init__(
        self, endog: Any, exog: Any = None, *, effect: str = "individual", **kwargs: Any
    ) -> None:
        choose("effect", effect, EFFECTS)
        super().__init__(endog, exog, **kwargs)

    def _solve(self, inputs: PanelData) -> Solution:
        return estimators.pooled(inputs)


class FixedEffects(PanelModel):
    """The within estimator of y_it = x_it'b + a_i + g_t + u_it.

    It equals least squares with a dummy for each effect, and builds none. A regressor that the
    effects absorb is dropped with a warning.

    Parameters
    ----------
    effect : {"individual", "time", "twoways"}, default "individual"
    drop_singletons : bool, default False
        Leave out the rows that their own effect fits exactly, as reghdfe does.
    endog, exog, **kwargs
        As in :class:`PooledOLS`.

    Examples
    --------
    >>> model = pc.FixedEffects.from_formula("invest ~ value + capital", grunfeld, ("firm", "year"))
    >>> model.fit(cov_type="driscoll-kraay").params.round(4).to_dict()
    {'value': 0.1101, 'capital': 0.31}
    """

    title = "Fixed Effects Regression"

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        effect: str = "individual",
        drop_singletons: bool = False,
        **kwargs: Any,
    ) -> None:
        self.effect = choose("effect", effect, EFFECTS)
        self.drop_singletons = flag("drop_singletons", drop_singletons)
        super().__init__(endog, exog, **kwargs)

    def _prepare(self, source: Source, inputs: PanelData, places: Ints) -> PanelData:
        return inputs.without_singletons(self.effect) if self.drop_singletons else inputs

    def _solve(self, inputs: PanelData) -> Solution:
        return estimators.within(inputs, self.effect)


class Between(PanelModel):
    """Least squares on the means of each unit or period, ȳ_i = x̄_i'b + ū_i.

    With weights, the means are weighted, and each counts by the average weight of its rows.

    Parameters
    ----------
    effect : {"individual", "time"}, default "individual"
    endog, exog, **kwargs
        As in :class:`PooledOLS`.

    Examples
    --------
    >>> pc.Between.from_formula("invest ~ value", grunfeld, ("firm", "year")).fit().nobs
    11.0
    """

    title = "Between Regression"

    def __init__(
        self, endog: Any, exog: Any = None, *, effect: str = "individual", **kwargs: Any
    ) -> None:
        self.effect = choose("effect", effect, EFFECTS[:2])
        super().__init__(endog, exog, **kwargs)

    def _solve(self, inputs: PanelData) -> Solution:
        return estimators.between(inputs, self.effect)


class FirstDifference(PanelModel):
    """Least squares on the changes between adjacent periods, Δy_it = c + Δx_it'b + Δu_it.

    Nothing is differenced across a period that a unit lacks. The constant stays, as a common trend;
    "- 1" in the formula removes it. A change has the weight of its later row.

    Parameters
    ----------
    effect : {"individual"}
        The only one: for time effects, add ``C(year)`` to the formula.
    endog, exog, **kwargs
        As in :class:`PooledOLS`.

    Examples
    --------
    >>> pc.FirstDifference.from_formula("invest ~ value", grunfeld, ("firm", "year")).fit().nobs
    209.0
    """

    title = "First Difference Regression"

    def __init__(
        self, endog: Any, exog: Any = None, *, effect: str = "individual", **kwargs: Any
    ) -> None:
        if choose("effect", effect, EFFECTS) != "individual":
            raise PanelCovError(
                f"First differences remove individual effects, so effect={effect!r} is not "
                "defined. For time effects, add C(<time>) to the formula."
            )
        super().__init__(endog, exog, **kwargs)

    def _solve(self, inputs: PanelData) -> Solution:
        return estimators.first_difference(inputs)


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
        return error_components.random_effects(inputs, self.effect, self.method, self.iv_method)


class HausmanTaylor(PanelModel):
    """Hausman and Taylor's (1981) random effects, where some regressors correlate with the effects.

    The instruments are the within parts of all time-varying regressors, and the means of the
    exogenous ones. So there must be at least as many time-varying exogenous regressors as
    time-invariant endogenous ones.

    Parameters
    ----------
    exogenous : list of str
        The regressors, or terms of the formula, that are uncorrelated with the effects.
    endog, exog, **kwargs
        As in :class:`PooledOLS`, without weights or instruments.

    Examples
    --------
    >>> model = pc.HausmanTaylor.from_formula(
    ...     "invest ~ value + capital", grunfeld, ("firm", "year"), exogenous=["capital"]
    ... )
    >>> model.fit().classification["time-varying endogenous"]
    ['value']
    """

    title = "Hausman-Taylor Regression"
    accepts = ()

    def __init__(
        self, endog: Any, exog: Any = None, *, exogenous: Iterable[str] | None = None, **kwargs: Any
    ) -> None:
        super().__init__(endog, exog, **kwargs)
        if exogenous is None:
            raise PanelCovError(
                "HausmanTaylor needs to know which regressors are uncorrelated with the effects. "
                "Pass exogenous=[...]."
            )
        self.exogenous = [exogenous] if isinstance(exogenous, str) else list(exogenous)

    def _solve(self, inputs: PanelData) -> Solution:
        return error_components.hausman_taylor(inputs, self.exogenous)
