"""Least squares with absorbed effects."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..._errors import KeywordError, PanelCovError, choose, flag
from ..._types import Spec
from ..results.solution import Solution
from ..specification.effects import EFFECTS, LISTED
from ..specification.inputs import PanelData
from ..specification.syntax import Parsed
from .least_squares import regress
from .partitionable import Partitionable

ABSORBED = "absorbed by the effects"


class AbsorbingModel(Partitionable):
    """What the linear and the generalised linear model with fixed effects share."""

    estimates_level = False

    def __init__(
        self, endog: Any, exog: Any, effect: str | None, drop_singletons: bool, **kwargs: Any
    ) -> None:
        self.effect = None if effect is None else choose("effect", effect, EFFECTS)
        self.drop_singletons = flag("drop_singletons", drop_singletons)
        super().__init__(endog, exog, **kwargs)

    def _check_formula(self, parsed: Parsed | None, absorb: Spec) -> None:
        super()._check_formula(parsed, absorb)
        listed = absorb is not None or bool(parsed and parsed.effects)
        if listed and self.effect is not None:
            raise KeywordError(
                f"effect={self.effect!r} and '|' or absorb both choose the effects. Pass one."
            )
        if not listed and self.effect is None and parsed and parsed.instruments:
            raise PanelCovError(
                "The formula has instruments but no effects. List them, as in "
                "'y ~ x | firm | price ~ cost', or use PooledOLS for none."
            )
        self.effect = LISTED if listed else self.effect or "individual"


class FixedEffects(AbsorbingModel):
    """The within estimator of y = x'b + effects + u, for any sets of effects.

    It equals least squares with a dummy for each effect, and builds none. A regressor that the
    effects absorb is dropped with a warning.

    A formula lists effects as fixest does: ``"y ~ x | worker + industry^year + state[trend]"``.
    ``^`` interacts, ``state[trend]`` gives each state a level and a slope, and ``state[[trend]]`` a
    slope alone. Instruments come last: ``"y ~ x | firm | price ~ cost"``. With listed effects the
    index is optional, and a (unit, time) pair may repeat.

    Parameters
    ----------
    effect : {"individual", "time", "twoways"}, optional
        The effects of the index, where none are listed. By default "individual".
    absorb : optional
        The effects of a model built from arrays: a DataFrame, or a list of names or of labels.
    drop_singletons : bool, default False
        Leave out the rows that are alone in a group, until none is left, as reghdfe does.
    endog, exog, **kwargs
        As in :class:`PooledOLS`.

    Examples
    --------
    >>> model = pc.FixedEffects.from_formula("invest ~ value + capital", grunfeld, ("firm", "year"))
    >>> model.fit(cov_type="driscoll-kraay").params.round(4).to_dict()
    {'value': 0.1101, 'capital': 0.31}
    >>> pc.FixedEffects.from_formula("invest ~ value | firm + year", grunfeld).fit().df_resid
    189.0
    """

    title = "Fixed Effects Regression"
    accepts = ("weights", "instruments", "absorb")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        effect: str | None = None,
        drop_singletons: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(endog, exog, effect, drop_singletons, **kwargs)

    def _solve(self, inputs: PanelData) -> Solution:
        return within_fit(inputs, self.effect or "individual")


def within_fit(data: PanelData, effect: str) -> Solution:
    """Least squares on the rows less their effects."""
    effects = data.effects(effect, data.weights)
    # A constant is absorbed by any set of levels, which is the point, and no news.
    constant = data.constant() if any(one.level for one in effects.sets) else None
    left, own = effects.sweep(data.table, skip=None if constant is None else 1 + constant)
    solution = regress(
        data, lambda values: left if values is data.table else effects.demean(values), data.weights
    )
    if constant is not None:
        solution.dropped[ABSORBED].remove(data.names[1 + constant])
    return replace(
        solution,
        absorbed=effect,
        effects=effects.natural(
            [one[:, 0] - one[:, 1:][:, solution.kept] @ solution.params for one in own]
        ),
        effects_rank=effects.rank,
        mixes_rows=effect not in ("time", LISTED),
        report={} if effects.exact else {"df_exact": False},
    )
