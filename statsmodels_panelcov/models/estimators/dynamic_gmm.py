"""Difference and system GMM for dynamic panels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import KeywordError, PanelCovError, choose, flag, listing, warn, whole_number
from ..._types import Ints, Results
from ...plugin.results import wrap
from ..results.gmm import GMMResults
from ..specification.inputs import PanelData
from ..specification.lags import earlier_rows, take
from ..specification.source import Source
from ..specification.syntax import mentions
from . import gmm_moments
from .base import PanelModel
from .gmm_steps import Steps
from .least_squares import independent, mean_squares, under_identified


class DynamicGMM(PanelModel):
    """Difference GMM (Arellano and Bond 1991) and system GMM (Blundell and Bond 1998).

    The equations in first differences are instrumented by lagged levels, one column for each period
    and lag. System GMM adds the equations in levels, instrumented by lagged differences. Regressors
    that involve neither the outcome nor a variable in `gmm` instrument themselves.

    Parameters
    ----------
    gmm : dict
        Each variable, or expression as in the formula, with its first and last lag: ``{"y": (2,
        99)}``.
    effect : {"twoways", "individual"}, default "twoways"
        "twoways" adds time effects after the slopes. The equations in levels have a constant,
        unless the effect is "individual" and the formula has "- 1", which gives plm's estimator.
    transformation : {"difference", "orthogonal", "system", "system-orthogonal"}, default
    "difference"
        Forward orthogonal deviations (Arellano and Bover 1995) take from each row the mean of its
        unit's later ones, and so keep the rows around a gap. Lags count as for differences.
    collapse : bool, default False
        Use one column for each lag, shared by all periods (Roodman 2009).
    instruments : str or array_like, optional
        The ordinary instruments, in place of the regressors that would instrument themselves.
    endog, exog, **kwargs
        As in :class:`PooledOLS`, without weights. With arrays, keep the rows whose lags are
        missing, and pass `instruments` unless the lagged columns have names such as "lag(y, 1)".

    Examples
    --------
    >>> model = pc.DynamicGMM.from_formula(
    ...     "invest ~ lag(invest, 1) + value", grunfeld, ("firm", "year"),
    ...     gmm={"invest": (2, 4)}, effect="individual", collapse=True,
    ... )
    >>> model.fit(steps=2).sargan().df
    2
    """

    title = "Dynamic Panel GMM"
    accepts = ("instruments",)
    estimates_level = False

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        gmm: Mapping[str, tuple[int, int]] | None = None,
        effect: str = "twoways",
        transformation: str = "difference",
        collapse: bool = False,
        **kwargs: Any,
    ) -> None:
        self.gmm = _lag_ranges(gmm)
        self.effect = choose("effect", effect, ("twoways", "individual"))
        spelled = {"d": "difference", "ld": "system"}.get(transformation, transformation)
        self.transformation = choose(
            "transformation", spelled, ("difference", "orthogonal", "system", "system-orthogonal")
        )
        self.collapse = flag("collapse", collapse)
        super().__init__(endog, exog, **kwargs)

    def _prepare(self, source: Source, inputs: PanelData, places: Ints) -> PanelData:
        """Keep each GMM variable's past, which incomplete rows hold too."""
        longest = min(
            source.panel.period.span, 1 + max(max(last, 2) for _, last in self.gmm.values())
        )
        earlier = [earlier_rows(source.panel, lag)[places] for lag in range(longest)]
        self._lags = []
        for expression, (first, last) in self.gmm.items():
            values = source.evaluator.numbers(expression, "The gmm variable")
            history = np.column_stack([take(values, rows) for rows in earlier])
            lead = take(values, earlier_rows(source.panel, -1)[places])
            history[np.isinf(history)], lead[np.isinf(lead)] = np.nan, np.nan
            self._lags.append({"history": history, "lead": lead, "first": first, "last": last})
        if inputs.instruments is not None:
            return inputs
        suspects = [*self.gmm, inputs.terms[0]]
        clean = [
            j for j, term in enumerate(inputs.terms) if not any(mentions(term, s) for s in suspects)
        ]
        if self.formula is None and len(clean) == len(inputs.terms) - 1:
            raise PanelCovError(
                "The names of the regressors do not show which are lags of the outcome. Pass the "
                "exogenous ones as instruments=[...], or use from_formula."
            )
        names = [inputs.names[j] for j in clean]
        return replace(inputs, instruments=inputs.table[:, clean], instrument_names=names)

    def fit(self, steps: int = 1, robust: bool = True, **unknown: Any) -> Results:  # type: ignore[override]
        """Estimate the model.

        Parameters
        ----------
        steps : {1, 2}, default 1
            The second step weights the moments by their covariance at the first.
        robust : bool, default True
            Cluster the covariance by unit, with Windmeijer's (2005) correction after two steps. If
            false, one step assumes independent errors of one variance, and two are uncorrected.
        """
        if unknown:
            raise KeywordError(
                f"DynamicGMM.fit() has no keyword {listing(unknown)}: its covariance is its own. "
                "Pass steps=1 or 2, and robust=True or False."
            )
        if whole_number("steps", steps, 1) > 2:
            raise PanelCovError(f"steps={steps!r} is not valid. Pass 1 or 2.")
        inputs = _without_constant(self.inputs)
        no_constant = self.formula is not None and self.inputs.constant() is None
        options = gmm_moments.Options(
            system="system" in self.transformation,
            orthogonal="orthogonal" in self.transformation,
            time_effects=self.effect == "twoways",
            constant=self.effect == "twoways" or not no_constant,
            collapse=self.collapse,
        )
        assert inputs.instruments is not None
        lags = dict(zip(self.gmm, self._lags, strict=True))
        equations = gmm_moments.build(inputs, lags, inputs.instruments, options)
        slopes, design = len(inputs.names) - 1, equations.table[:, 1:]
        moving = mean_squares(design[:, :slopes]) > 1e-18 * mean_squares(inputs.table[:, 1:])
        # Time effects go first, so that a regressor collinear with them is the one dropped.
        order = [*range(slopes, design.shape[1]), *np.flatnonzero(moving).tolist()]
        kept = sorted(order[j] for j in independent(design[:, order]))
        names = [[*inputs.names[1:], *equations.names][j] for j in kept]
        lost = [name for name in inputs.names[1:] if name not in names]
        found = [inputs.names[1 + j] for j in kept if j < slopes]
        own = [j for j, name in enumerate(self.inputs.names[1:]) if name in found]
        self._settle(self.inputs, own, {"removed by differencing, or collinear": lost})

        units = inputs.panel.unit.take(equations.rows)
        estimate = Steps(
            equations.table[:, 0], design[:, kept], equations.instruments, equations.errors, units
        )
        if not estimate.identified:
            exogenous = {*(inputs.instrument_names or ()), *equations.names}
            endogenous = [name for name in names if name not in exogenous]
            raise under_identified(estimate.count - len(names) + len(endogenous), endogenous)
        equations = replace(equations, changes=equations.changes[:, [0, *(1 + j for j in kept)]])
        results = GMMResults.of_steps(
            self, names, estimate, equations, steps, flag("robust", robust)
        )
        results.instrument_names = inputs.instrument_names
        for caution in results._cautions:
            warn(caution)
        return wrap(results)

    fit.handles_cov_types = True  # type: ignore[attr-defined]

    def predict(self, params: Any, exog: Any = None) -> Any:
        """Return x'b over the slopes."""
        return super().predict(np.asarray(params)[: len(self._kept)], exog)


def _lag_ranges(gmm: Any) -> dict[str, tuple[int, int]]:
    valid = (
        isinstance(gmm, Mapping) and gmm and all(np.shape(lags) == (2,) for lags in gmm.values())
    )
    if not valid:
        raise PanelCovError(
            f"gmm={gmm!r} is not valid. Pass each variable's first and last lag, as in "
            "gmm={'y': (2, 99)}."
        )
    ranges = {}
    for name, (first, last) in gmm.items():
        first = whole_number(f"the first lag of {name}", first)
        ranges[str(name)] = first, whole_number(f"the last lag of {name}", last, first)
    return ranges


def _without_constant(inputs: PanelData) -> PanelData:
    constant = inputs.constant()
    columns = [j for j in range(len(inputs.names)) if j - 1 != constant]
    assert inputs.instruments is not None
    varying = np.flatnonzero(np.ptp(inputs.instruments, axis=0) > 0)
    return replace(
        inputs,
        table=inputs.table[:, columns],
        instrument_names=[(inputs.instrument_names or [])[j] for j in varying],
        names=[inputs.names[j] for j in columns],
        instruments=inputs.instruments[:, varying],
    )
