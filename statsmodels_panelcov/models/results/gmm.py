"""The results of dynamic GMM, and their tests."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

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

    #: The other tests of the instruments, which format 1 did not save.
    _tests: dict[str, Any] | None = None
    _cautions: Sequence[str] = ()

    @classmethod
    def of_steps(
        cls, model: Any, names: list[Any], estimate: Any, equations: Any, steps: int, robust: bool
    ) -> GMMResults:
        """Describe the estimate after one or two steps."""
        step, changes = estimate.first if steps == 1 else estimate.second, equations.changes
        resid = changes[:, 0] - changes[:, 1:] @ step.params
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
        results.error_variance = float(np.mean(resid**2))
        kind = ("robust" if steps == 1 else "Windmeijer") if robust else "nonrobust"
        results.cov_type = kind
        if robust:
            correction = ", with Windmeijer's correction" if steps == 2 else ""
            results.cov_kwds = {
                "description": f"Standard errors are clustered by unit{correction}."
            }
        units = np.zeros(model.inputs.panel.unit.size, np.intp)
        units[model.inputs.panel.unit.codes[equations.rows]] = estimate.units.codes
        results._arrays = {
            "outcome": changes[:, 0],
            "resid": resid,
            "rows": equations.later,
            "design": changes[:, 1:],
            "influence": step.influence,
            "units": units[model.inputs.panel.unit.codes[equations.later]],
        }
        results._sargan = estimate.sargan(steps)
        results._tests = {
            "sargan": estimate.homoskedastic_sargan(equations.transformed),
            "hansen": estimate.hansen(np.ones(equations.instruments.shape[1], bool)),
            "without": {
                name: estimate.hansen(~own)
                for name, own in equations.groups.items()
                if not own.all()
            },
        }
        if estimate.count > estimate.units.size:
            results._cautions = [
                f"There are more instruments ({estimate.count}) than units "
                f"({estimate.units.size}), "
                "which biases the estimates and disarms the Sargan test. Pass collapse=True, or "
                "shorter lag ranges in gmm."
            ]
        results._serial = {}
        for order in (1, 2):  # kept, so that the summary outlives the data
            results._serial[order] = results._serial_statistic(order)
        return results

    def sargan(self, method: str = "plm") -> HypothesisTest:
        """Test the over-identifying restrictions.

        Parameters
        ----------
        method : {"plm", "sargan", "hansen"}, default "plm"
            "plm" weights this fit's moments as the second step does, which after two steps is
            Hansen's test. The other two are what xtabond2 prints: Sargan's, at the first step with
            its weights, for independent errors of one variance; and Hansen's, at the second step.
        """
        method = choose("method", method, ("plm", "sargan", "hansen"))
        df = self.n_instruments - len(self.params)
        if not df:
            raise PanelCovError(
                "The model is exactly identified, so it has no restrictions to test. Add lags in "
                "gmm."
            )
        hypotheses = "the instruments are valid", "some instruments are correlated with the errors"
        if method == "plm":
            return chi2_test("Sargan-Hansen test", self._sargan, df, hypotheses)
        if method == "sargan":
            return chi2_test(
                "Sargan test (not robust)", self._other_tests()["sargan"], df, hypotheses
            )
        return chi2_test("Hansen test", self._hansen(), df, hypotheses)

    def difference_in_hansen(self) -> pd.DataFrame:
        """Test each group of instruments, given that the others are valid (Roodman 2009).

        The groups are each variable in `gmm`, the ordinary instruments ("iv") and, for system GMM,
        the lagged differences that instrument the levels. One that the model needs is left out.

        Returns
        -------
        DataFrame
            Hansen's statistic without the group and its df, then the difference as "statistic",
            "df" and "pvalue".
        """
        full, df, rows = self._hansen(), self.n_instruments - len(self.params), {}
        for name, without in self._other_tests()["without"].items():
            if without is not None and without[1] < df:
                gap = max(full - without[0], 0.0), df - without[1]
                rows[name] = (*without, *gap, stats.chi2.sf(*gap))
        columns = ["hansen_without", "df_without", "statistic", "df", "pvalue"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    def _other_tests(self) -> dict[str, Any]:
        if self._tests is None:
            raise PanelCovError(
                "These results were saved without this test. Run results.model.fit() for it."
            )
        return self._tests

    def _hansen(self) -> float:
        found = self._other_tests()["hansen"]
        if found is None:
            raise PanelCovError("There are too few units for Hansen's test. Pass method='sargan'.")
        return found[0]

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
        names = self.model.data.param_names
        return [j for j in range(len(self.model._kept)) if names[j] != "Intercept"]

    def _time_effects(self) -> list[int]:
        names = self.model.data.param_names
        return [j for j in range(len(self.model._kept), len(names)) if names[j] != "Intercept"]

    def _notes(self) -> list[str]:
        tests = [self.sargan()] if self.n_instruments > len(self.params) else []
        if tests and self._tests and self._tests["hansen"] and self.steps == 1:
            tests += [self.sargan("sargan"), self.sargan("hansen")]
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
        lags = "; ".join(
            f"{name} from lag {first} to {last}" for name, (first, last) in self.model.gmm.items()
        )
        notes = [f"GMM instruments: {lags}.", *(f"Caution: {text}" for text in self._cautions)]
        return [head, *rows, *(textwrap.fill(note, 78) for note in notes), ""]


def serial_statistic(arrays: dict[str, Any], earlier: Ints, covariance: Floats) -> float:
    """Return Arellano and Bond's statistic for differenced residuals and their `earlier` rows."""
    residuals, influence = arrays["resid"], arrays["influence"]
    lagged = np.nan_to_num(take(residuals, earlier))
    products = np.bincount(arrays["units"], residuals * lagged, len(influence))
    slope = lagged @ arrays["design"]
    variance = products @ products - 2 * slope @ (products @ influence) + slope @ covariance @ slope
    return float(products.sum() / np.sqrt(variance)) if variance > 0 else np.nan
