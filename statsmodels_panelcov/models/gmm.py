"""Difference and system GMM for dynamic panels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import KeywordError, PanelCovError, choose, flag, listing, warn, whole_number
from .._types import Ints, Results
from ..extract.rows import shallow_copy
from ..inference.joint import joint_test
from ..inference.outcome import HypothesisTest, chi2_test, normal_test
from ..plugin.results import wrap
from . import moment_conditions
from .base import PanelModel
from .data import PanelData
from .formula import mentions
from .gmm_steps import Steps, serial_statistic
from .results import PanelResults
from .solve import independent, mean_squares, under_identified
from .source import Source
from .transforms import earlier_rows, take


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
        "twoways" adds time effects after the slopes, and to system GMM a constant. As in plm,
        "individual" has no constant.
    transformation : {"difference", "system"}, default "difference"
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
        self.transformation = choose("transformation", spelled, ("difference", "system"))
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
            block = source.evaluator.right(f"0 + {expression}")
            if len(block.names) != 1:
                raise PanelCovError(
                    f"gmm lists {expression!r}, which is not one numeric column. Pass one."
                )
            history = np.column_stack([take(block.values[:, 0], rows) for rows in earlier])
            history[np.isinf(history)] = np.nan
            self._lags.append({"history": history, "first": first, "last": last})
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
        equations = moment_conditions.build(
            inputs,
            self._lags,
            inputs.instruments,  # type: ignore[arg-type]
            system=self.transformation == "system",
            time_effects=self.effect == "twoways",
            collapse=self.collapse,
        )
        slopes, design = len(inputs.names) - 1, equations.table[:, 1:]
        moving = mean_squares(design[:, :slopes]) > 1e-18 * mean_squares(inputs.table[:, 1:])
        # Time effects go first, so that a regressor collinear with them is the one dropped.
        order = [*range(slopes, design.shape[1]), *np.flatnonzero(moving).tolist()]
        kept = sorted(order[j] for j in independent(design[:, order]))
        names = [[*inputs.names[1:], *equations.names][j] for j in kept]
        lost = [name for name in inputs.names[1:] if name not in names]
        own = [j for j, name in enumerate(self.inputs.names[1:]) if name in names]
        self._settle(self.inputs, own, {"removed by differencing, or collinear": lost})

        units = inputs.panel.unit.take(equations.rows)
        estimate = Steps(
            equations.table[:, 0], design[:, kept], equations.instruments, equations.errors, units
        )
        if not estimate.identified:
            exogenous = {*(inputs.instrument_names or ()), *equations.names}
            endogenous = [name for name in names if name not in exogenous]
            raise under_identified(estimate.count - len(names) + len(endogenous), endogenous)
        if estimate.count > units.size:
            warn(
                f"There are more instruments ({estimate.count}) than units ({units.size}), which "
                "biases the estimates and disarms the Sargan test. Pass collapse=True, or shorter "
                "lag ranges in gmm."
            )
        return wrap(
            GMMResults.of_steps(self, names, estimate, equations, steps, flag("robust", robust))
        )

    fit.handles_cov_types = True  # type: ignore[attr-defined]

    def predict(self, params: Any, exog: Any = None) -> Any:
        """Return x'b over the slopes."""
        return super().predict(np.asarray(params)[: len(self._kept)], exog)


class GMMResults(PanelResults):
    """A fitted :class:`DynamicGMM`. Inference is normal, and the residuals are differenced.

    Attributes
    ----------
    steps, n_instruments : int
    """

    @classmethod
    def of_steps(
        cls, model: Any, names: list[Any], estimate: Steps, equations: Any, steps: int, robust: bool
    ) -> GMMResults:
        """Describe the estimate after one or two steps."""
        step, count = estimate.first if steps == 1 else estimate.second, equations.differenced
        model = shallow_copy(model)  # its names gain the time effects
        model.data = shallow_copy(model.data)
        model.data.param_names = names
        model._data_attr = [*model._data_attr, "_lags"]
        results = cls(model, step.params, estimate.covariance(steps, robust))
        results.use_t, results.steps, results.n_instruments = False, steps, estimate.count
        results.nobs, results.df_resid = (
            float(len(step.residuals)),
            float(len(step.residuals) - len(names)),
        )
        results.df_model, results._space = float(len(model._kept)), "differences"
        results.error_variance = float(np.mean(step.residuals[:count] ** 2))
        kind = ("robust" if steps == 1 else "Windmeijer") if robust else "nonrobust"
        results.cov_type = kind
        if robust:
            correction = ", with Windmeijer's correction" if steps == 2 else ""
            results.cov_kwds = {
                "description": f"Standard errors are clustered by unit{correction}."
            }
        results._arrays = {
            "outcome": equations.table[:count, 0],
            "resid": step.residuals[:count],
            "rows": equations.rows[:count],
            "design": estimate.design[:count],
            "influence": step.influence,
            "units": estimate.units.codes[:count],
        }
        results._sargan = estimate.sargan(steps)
        results._serial = {}
        for order in (1, 2):  # kept, so that the summary outlives the data
            results._serial[order] = results._serial_statistic(order)
        return results

    def sargan(self) -> HypothesisTest:
        """Test the over-identifying restrictions, weighting the moments as the second step does."""
        df = self.n_instruments - len(self.params)
        if not df:
            raise PanelCovError(
                "The model is exactly identified, so it has no restrictions to test. Add lags in "
                "gmm."
            )
        hypotheses = "the instruments are valid", "some instruments are correlated with the errors"
        return chi2_test("Sargan-Hansen test", self._sargan, df, hypotheses)

    def serial_correlation(self, order: int = 1) -> HypothesisTest:
        """Test for serial correlation in the differenced residuals (Arellano and Bond 1991).

        It uses the covariance of the fit. Order 1 should reject, and order 2 should not.
        """
        order = whole_number("order", order, 1)
        statistic = self._serial[order] if order in self._serial else self._serial_statistic(order)
        if np.isnan(statistic):
            raise PanelCovError(
                f"The test's variance is not positive: too few units have residuals {order} "
                "periods apart, or the covariance is not robust. Pass a lower order, or "
                "fit(robust=True)."
            )
        hypotheses = f"no correlation at lag {order}", f"correlation at lag {order}"
        return normal_test(f"Arellano-Bond AR({order}) test", statistic, hypotheses)

    def wald(self, which: str = "slopes") -> HypothesisTest:
        """Test that all the "slopes", or all the "time" effects, are zero."""
        columns = (
            self._slopes()
            if choose("which", which, ("slopes", "time")) == "slopes"
            else self._time_effects()
        )
        if not columns:
            raise PanelCovError("The model has no time effects. Fit it with effect='twoways'.")
        what = "slopes" if columns == self._slopes() else "time effects"
        statistic = joint_test(self, columns, use_f=False)[0]
        return chi2_test(
            f"Wald test of the {what}",
            statistic,
            len(columns),
            (f"all {what} are zero", "some are not"),
        )

    def _serial_statistic(self, order: int) -> float:
        arrays = self._kept_arrays()
        earlier = earlier_rows(self.model.inputs.spaced.take(arrays["rows"]), order)
        return serial_statistic(arrays, earlier, self.cov_params())

    def _slopes(self) -> list[int]:
        return list(range(len(self.model._kept)))

    def _time_effects(self) -> list[int]:
        names = self.model.data.param_names
        return [j for j in range(len(self.model._kept), len(names)) if names[j] != "Intercept"]

    def _notes(self) -> list[str]:
        tests = [self.sargan()] if self.n_instruments > len(self.params) else []
        tests += [
            self.serial_correlation(order) for order, z in self._serial.items() if not np.isnan(z)
        ]
        tests += [self.wald("slopes"), *([self.wald("time")] if self._time_effects() else [])]
        steps = "one step" if self.steps == 1 else "two steps"
        kind = self.model.transformation.capitalize()
        head = f"{kind} GMM, {steps}, {self.n_instruments} instruments"
        rows = [
            f"  {t.name:<32}{t.reference:>10} = {t.statistic:<10.5g} p = {t.pvalue:.4g}"
            for t in tests
        ]
        return [head, *rows, ""]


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
    return replace(
        inputs,
        table=inputs.table[:, columns],
        names=[inputs.names[j] for j in columns],
        instruments=inputs.instruments[:, np.ptp(inputs.instruments, axis=0) > 0],
    )
