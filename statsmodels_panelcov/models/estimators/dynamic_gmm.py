"""Difference and system GMM for dynamic panels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import KeywordError, PanelCovError, choose, flag, listing, warn, whole_number
from ..._memory import require_memory
from ..._types import Bools, Floats, Ints, Results
from ...covariance.rows import groups_of
from ...plugin.results import wrap
from ..base.panel_model import PanelModel
from ..results.gmm import GMMResults
from ..solvers.collinearity import independent, mean_squares
from ..solvers.gmm_equations import Equations, as_if_balanced, stack_equations
from ..solvers.gmm_moments import ORDINARY, Instruments, Lagged, build_instruments
from ..solvers.gmm_steps import Steps
from ..solvers.least_squares import under_identified
from ..specification.inputs import PanelData, adjacent_rows
from ..specification.lags import earlier_rows, take
from ..specification.source import Source
from ..specification.syntax import mentions

_TRANSFORMATIONS = ("difference", "orthogonal", "system", "system-orthogonal")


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
    transformation : {"difference", "orthogonal", "system", "system-orthogonal"}
        By default "difference". Forward orthogonal deviations (Arellano and Bover 1995) take from
        each row the mean of its unit's later ones, and so keep the rows around a gap. Lags count
        as for differences.
    collapse : bool, default False
        Use one column for each lag, shared by all periods (Roodman 2009).
    convention : {"plm", "stata"}, default "plm"
        "stata" makes xtabond2's choices. It keeps the equations that are too early for any lag in
        `gmm`. In system GMM, an ordinary instrument or a time effect has one column for both kinds
        of equation; a variable whose first lag is 0 or 1 instruments the levels by its current
        change; and with orthogonal deviations, the first step weights every unit as if it were
        observed to the last period.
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
    convention = "plm"  # of models that were saved without one

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        gmm: Mapping[str, tuple[int, int]] | None = None,
        effect: str = "twoways",
        transformation: str = "difference",
        collapse: bool = False,
        convention: str = "plm",
        **kwargs: Any,
    ) -> None:
        self.gmm = _lag_ranges(gmm)
        self.effect = choose("effect", effect, ("twoways", "individual"))
        spelled = {"d": "difference", "ld": "system"}.get(transformation, transformation)
        self.transformation = choose("transformation", spelled, _TRANSFORMATIONS)
        self.collapse = flag("collapse", collapse)
        self.convention = choose("convention", convention, ("plm", "stata"))
        super().__init__(endog, exog, **kwargs)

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
        equations = self._equations(inputs)
        deterministic, added_names = self._deterministic_terms(inputs, equations)
        regressors = np.column_stack([inputs.table[:, 1:], deterministic])
        kept = self._choose_regressors(inputs, equations.transform @ regressors)
        table = np.column_stack([inputs.table[:, 0], regressors[:, kept]])
        names = [[*inputs.names[1:], *added_names][j] for j in kept]

        instruments = self._instruments(inputs, equations, deterministic)
        estimate = self._estimate(inputs, equations, table, instruments)
        if not estimate.identified:
            exogenous = {*(inputs.instrument_names or ()), *added_names}
            endogenous = [name for name in names if name not in exogenous]
            excluded = estimate.n_instruments - len(names) + len(endogenous)
            raise under_identified(excluded, endogenous)

        results = GMMResults.of_steps(self, names, estimate, steps, flag("robust", robust))
        results.instrument_names = inputs.instrument_names
        results.keep_residuals(estimate, equations, table)
        results.test_instruments(estimate, equations, self._testable_groups(instruments))
        for caution in results._cautions:
            warn(caution)
        return wrap(results)

    fit.handles_cov_types = True  # type: ignore[attr-defined]

    def predict(self, params: Any, exog: Any = None) -> Any:
        """Return x'b over the slopes."""
        return super().predict(np.asarray(params)[: len(self._kept)], exog)

    @property
    def _is_system(self) -> bool:
        return "system" in self.transformation

    @property
    def _is_orthogonal(self) -> bool:
        return "orthogonal" in self.transformation

    def _prepare(self, source: Source, inputs: PanelData, places: Ints) -> PanelData:
        """Keep each GMM variable's past, which incomplete rows hold too."""
        self._lags = [one._asdict() for one in _lagged_variables(self.gmm, source, places)]
        if inputs.instruments is not None:
            return inputs
        endogenous = [*self.gmm, inputs.terms[0]]
        exogenous = [
            j
            for j, term in enumerate(inputs.terms)
            if not any(mentions(term, name) for name in endogenous)
        ]
        if self.formula is None and len(exogenous) == len(inputs.terms) - 1:
            raise PanelCovError(
                "The names of the regressors do not show which are lags of the outcome. "
                "Pass the exogenous ones as instruments=[...], or use from_formula."
            )
        names = [inputs.names[j] for j in exogenous]
        return replace(inputs, instruments=inputs.table[:, exogenous], instrument_names=names)

    def _equations(self, inputs: PanelData) -> Equations:
        # plm has no equation in the periods that are too early for any lag to instrument it.
        first_lag = min(first for first, _ in self.gmm.values())
        return stack_equations(
            inputs.panel.unit.codes,
            inputs.places,
            adjacent_rows(inputs),
            first_lag if self.convention == "plm" else None,
            system=self._is_system,
            orthogonal=self._is_orthogonal,
        )

    def _deterministic_terms(
        self, inputs: PanelData, equations: Equations
    ) -> tuple[Floats, list[str]]:
        """Return the constant of the levels and the time effects, with their names."""
        period = inputs.panel.period
        dated: Ints = np.empty(0, np.intp)
        if self.effect == "twoways":
            rows = equations.transform.indices if self._is_orthogonal else equations.rows
            # The first period is the base. That of differences has no equation, so is not here.
            dated = np.unique(period.codes[rows])[int(self.transformation != "difference") :]
        dummies = (period.codes[:, None] == dated).astype(float)
        names = [f"{period.name}[{value}]" for value in period.values[dated]]
        removed = self.formula is not None and self.inputs.constant() is None
        if self._is_system and (self.effect == "twoways" or not removed):
            return np.column_stack([np.ones(inputs.nobs), dummies]), ["Intercept", *names]
        return dummies, names

    def _choose_regressors(self, inputs: PanelData, design: Floats) -> list[int]:
        """Return the identified columns of the equations' design, and warn of the other slopes."""
        names = inputs.names[1:]
        varies = mean_squares(design[:, : len(names)]) > 1e-18 * mean_squares(inputs.table[:, 1:])
        # Time effects go first, so that a regressor collinear with them is the one dropped.
        order = [*range(len(names), design.shape[1]), *np.flatnonzero(varies).tolist()]
        kept = sorted(order[j] for j in independent(design[:, order]))
        found = [name for j, name in enumerate(names) if j in kept]
        lost = [name for name in names if name not in found]
        places = [j for j, name in enumerate(self.inputs.names[1:]) if name in found]
        self._settle(self.inputs, places, {"removed by differencing, or collinear": lost})
        return kept

    def _instruments(
        self, inputs: PanelData, equations: Equations, deterministic: Floats
    ) -> Instruments:
        assert inputs.instruments is not None
        return build_instruments(
            equations,
            [Lagged(**variable) for variable in self._lags],
            inputs.instruments,
            deterministic,
            orthogonal=self._is_orthogonal,
            collapse=self.collapse,
            xtabond2=self.convention == "stata",
        )

    def _estimate(
        self, inputs: PanelData, equations: Equations, table: Floats, instruments: Instruments
    ) -> Steps:
        errors = equations.transform
        if self.convention == "stata" and self.transformation == "system-orthogonal":
            errors = as_if_balanced(equations, inputs.panel.unit.codes, inputs.places)
        stacked = equations.transform @ table
        units = groups_of(inputs.panel.unit.take(equations.rows))
        return Steps(stacked[:, 0], stacked[:, 1:], instruments.matrix, errors, units)

    def _testable_groups(self, instruments: Instruments) -> dict[str, Bools]:
        """Name and mark the groups of instruments that `difference_in_hansen` leaves out."""
        groups = {"gmm for levels": instruments.for_levels, "iv": instruments.source == ORDINARY}
        for place, name in enumerate(self.gmm):
            groups[f"gmm({name})"] = instruments.source == place
        return {name: own for name, own in groups.items() if own.any() and not own.all()}


def _lag_ranges(gmm: Any) -> dict[str, tuple[int, int]]:
    valid = (
        isinstance(gmm, Mapping) and gmm and all(np.shape(lags) == (2,) for lags in gmm.values())
    )
    if not valid:
        raise PanelCovError(
            f"gmm={gmm!r} is not valid. "
            "Pass each variable's first and last lag, as in gmm={'y': (2, 99)}."
        )
    ranges = {}
    for name, (first, last) in gmm.items():
        first = whole_number(f"the first lag of {name}", first)
        ranges[str(name)] = first, whole_number(f"the last lag of {name}", last, first)
    return ranges


def _lagged_variables(
    gmm: Mapping[str, tuple[int, int]], source: Source, places: Ints
) -> list[Lagged]:
    """Look up the past of each variable, for the rows at these places."""
    longest = max(2, *(last for _, last in gmm.values()))  # the levels need lag 2 for a change
    n_lags = min(source.panel.period.span, longest + 1)
    require_memory(
        10 * len(places) * n_lags * len(gmm),  # with the sparse instruments that they become
        f"GMM with {n_lags - 1} lags of {len(places):,} rows",
        "Pass shorter lag ranges in gmm",
    )
    earlier = [earlier_rows(source.panel, lag)[places] for lag in range(n_lags)]
    following = earlier_rows(source.panel, -1)[places]
    variables = []
    for expression, (first, last) in gmm.items():
        values = source.evaluator.numbers(expression, "The gmm variable")
        values = np.where(np.isinf(values), np.nan, values)
        history = np.column_stack([take(values, rows) for rows in earlier])
        variables.append(Lagged(history, take(values, following), first, last))
    return variables


def _without_constant(inputs: PanelData) -> PanelData:
    """Leave the constant out of the regressors and instruments: only the levels get one."""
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
