"""The results of dynamic GMM, and their tests."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._errors import PanelCovError, choose, whole_number
from ..._types import Floats, Ints
from ...extract.rows import shallow_copy
from ...inference.joint import joint_test
from ...inference.outcome import HypothesisTest, chi2_test, normal_test
from ..specification.lags import earlier_rows, take
from .base import PanelResults


class GMMResults(PanelResults):
    """A fitted :class:`DynamicGMM`. Inference is normal, and the residuals are differenced.

    Attributes
    ----------
    steps, n_instruments : int
    """

    @classmethod
    def of_steps(
        cls, model: Any, names: list[Any], estimate: Any, equations: Any, steps: int, robust: bool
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


def serial_statistic(arrays: dict[str, Any], earlier: Ints, covariance: Floats) -> float:
    """Return Arellano and Bond's statistic for differenced residuals and their `earlier` rows."""
    residuals, influence = arrays["resid"], arrays["influence"]
    lagged = np.nan_to_num(take(residuals, earlier))
    products = np.bincount(arrays["units"], residuals * lagged, len(influence))
    slope = lagged @ arrays["design"]
    variance = products @ products - 2 * slope @ (products @ influence) + slope @ covariance @ slope
    return float(products.sum() / np.sqrt(variance)) if variance > 0 else np.nan
