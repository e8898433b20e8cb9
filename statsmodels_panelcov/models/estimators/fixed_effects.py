"""Least squares with absorbed effects."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..._errors import choose, flag
from ..._types import Ints
from ..absorption.effects import Effects
from ..results.solution import Solution
from ..specification.effects import EFFECTS, effect_labels
from ..specification.inputs import PanelData
from ..specification.source import Source
from .base import PanelModel
from .least_squares import regress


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
        return within_fit(inputs, self.effect)


def within_fit(data: PanelData, effect: str) -> Solution:
    """Least squares on the rows less their effects."""
    effects = Effects(effect_labels(data.panel, effect), data.weights)
    own = effects.estimate(data.table)
    solution = regress(
        data,
        lambda values: effects.demean(values, own if values is data.table else None),
        data.weights,
    )
    if (constant := data.constant()) is not None:  # absorbing it is the point, and no news
        solution.dropped["absorbed by the effects"].remove(data.names[1 + constant])
    return replace(
        solution,
        absorbed=effect,
        effects=[one[:, 0] - one[:, 1:][:, solution.kept] @ solution.params for one in own],
        effects_rank=effects.rank,
        mixes_rows=effect != "time",
    )
