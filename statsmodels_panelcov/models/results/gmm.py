"""The results of dynamic GMM, and their tests."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._errors import PanelCovError, choose, whole_number
from ..._types import Bools, Floats
from ...extract.rows import shallow_copy
from ...inference.joint import joint_test
from ...inference.outcome import HypothesisTest, chi2_test, normal_test
from ..solvers.gmm_equations import Equations
from ..solvers.gmm_steps import FEWER_INSTRUMENTS, Steps
from ..specification.lags import earlier_rows, take
from .base import PanelResults


class GMMResults(PanelResults):
    """A fitted :class:`DynamicGMM`. Inference is normal, and the residuals are differenced.

    Attributes
    ----------
    steps, n_instruments : int
    """

    steps: int
    n_instruments: int
    #: The other tests of the instruments, which format 1 did not save.
    _tests: dict[str, Any] | None = None
    _cautions: Sequence[str] = ()

    @classmethod
    def of_steps(
        cls, model: Any, names: list[Any], estimate: Steps, steps: int, robust: bool
    ) -> GMMResults:
        """Describe the coefficients after one or two steps."""
        model = shallow_copy(model)  # its names gain the time effects
        model.data = shallow_copy(model.data)
        model.data.param_names = names
        model._data_attr = [*model._data_attr, "_lags"]
        results = cls(model, estimate.after(steps).params, estimate.covariance(steps, robust))
        results.use_t = False
        results.steps = steps
        results.n_instruments = estimate.n_instruments
        results.nobs = float(len(estimate.outcome))
        results.df_resid = results.nobs - len(names)
        results.df_model = float(len(model._kept))
        results._space = "differences"
        if robust:
            results.cov_type = "robust" if steps == 1 else "Windmeijer"
            correction = "" if steps == 1 else ", with Windmeijer's correction"
            description = f"Standard errors are clustered by unit{correction}."
            results.cov_kwds = {"description": description}
        return results

    def keep_residuals(self, estimate: Steps, equations: Equations, table: Floats) -> None:
        """Keep the differenced regression of a table's first column on its others, and test its
        residuals. Not part of the public interface.
        """
        changes = equations.difference @ table
        residuals = changes[:, 0] - changes[:, 1:] @ self.params
        self.error_variance = float(np.mean(residuals**2))
        units = self.model.inputs.panel.unit
        renumbered = np.zeros(units.size, np.intp)  # among the units that have an equation
        renumbered[units.codes[equations.rows]] = estimate.units.codes
        self._arrays = {
            "outcome": changes[:, 0],
            "design": changes[:, 1:],
            "resid": residuals,
            "rows": equations.differenced_rows,
            "units": renumbered[units.codes[equations.differenced_rows]],
            "influence": estimate.after(self.steps).influence,
        }
        # The summary shows these two, also once the data is removed.
        self._serial = {order: self._serial_statistic(order) for order in (1, 2)}

    def test_instruments(
        self, estimate: Steps, equations: Equations, groups: dict[str, Bools]
    ) -> None:
        """Test all the instruments, and all but each group. Not part of the public interface."""
        self._sargan = estimate.sargan(self.steps)
        self._tests = {
            "sargan": estimate.homoskedastic_sargan(equations.n_transformed),
            "hansen": estimate.hansen(np.ones(estimate.instruments.shape[1], bool)),
            "without": {name: estimate.hansen(~own) for name, own in groups.items()},
        }
        if self.n_instruments > estimate.units.size:
            self._cautions = [
                f"There are more instruments ({self.n_instruments}) "
                f"than units ({estimate.units.size}), "
                f"which biases the estimates and disarms the Sargan test. {FEWER_INSTRUMENTS}."
            ]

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
                "The model is exactly identified, so it has no restrictions to test. "
                "Add lags in gmm."
            )
        hypotheses = "the instruments are valid", "some instruments are correlated with the errors"
        if method == "plm":
            return chi2_test("Sargan-Hansen test", self._sargan, df, hypotheses)
        if method == "sargan":
            statistic = self._other_tests()["sargan"]
            return chi2_test("Sargan test (not robust)", statistic, df, hypotheses)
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
        hansen, df = self._hansen(), self.n_instruments - len(self.params)
        rows = {}
        for name, without in self._other_tests()["without"].items():
            if without is not None and without[1] < df:
                statistic, tested = max(hansen - without[0], 0.0), df - without[1]
                rows[name] = (*without, statistic, tested, stats.chi2.sf(statistic, tested))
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
                "The test's variance is not positive: "
                f"too few units have residuals {order} periods apart, "
                "or the covariance is not robust. Pass a lower order, or fit(robust=True)."
            )
        hypotheses = f"no correlation at lag {order}", f"correlation at lag {order}"
        return normal_test(f"Arellano-Bond AR({order}) test", statistic, hypotheses)

    def wald(self, which: str = "slopes") -> HypothesisTest:
        """Test that all the "slopes", or all the "time" effects, are zero."""
        if choose("which", which, ("slopes", "time")) == "slopes":
            what, columns = "slopes", self._slopes()
        else:
            what, columns = "time effects", self._time_effects()
        if not columns:
            raise PanelCovError("The model has no time effects. Fit it with effect='twoways'.")
        statistic = joint_test(self, columns, use_f=False)[0]
        hypotheses = f"all {what} are zero", "some are not"
        return chi2_test(f"Wald test of the {what}", statistic, len(columns), hypotheses)

    def _serial_statistic(self, order: int) -> float:
        """Return Arellano and Bond's z, or NaN if its variance is not positive."""
        arrays = self._kept_arrays()
        residuals, influence = arrays["resid"], arrays["influence"]
        earlier = earlier_rows(self.model.inputs.spaced.take(arrays["rows"]), order)
        lagged = np.nan_to_num(take(residuals, earlier))
        products = np.bincount(arrays["units"], residuals * lagged, len(influence))
        # The residuals rest on the estimates, which adds the last two terms.
        gradient = lagged @ arrays["design"]
        variance = (
            products @ products
            - 2 * gradient @ (products @ influence)
            + gradient @ self.cov_params() @ gradient
        )
        return float(products.sum() / np.sqrt(variance)) if variance > 0 else np.nan

    def _slopes(self) -> list[int]:
        names = self.model.data.param_names
        return [j for j in range(len(self.model._kept)) if names[j] != "Intercept"]

    def _time_effects(self) -> list[int]:
        names = self.model.data.param_names
        return [j for j in range(len(self.model._kept), len(names)) if names[j] != "Intercept"]

    def _summary_tests(self) -> list[HypothesisTest]:
        tests = [self.sargan()] if self.n_instruments > len(self.params) else []
        if tests and self._tests and self._tests["hansen"] and self.steps == 1:
            tests += [self.sargan("sargan"), self.sargan("hansen")]
        orders = [order for order, z in self._serial.items() if not np.isnan(z)]
        tests += [*map(self.serial_correlation, orders), self.wald("slopes")]
        return [*tests, self.wald("time")] if self._time_effects() else tests

    def _notes(self) -> list[str]:
        model, steps = self.model, "one step" if self.steps == 1 else "two steps"
        head = f"{model.transformation.capitalize()} GMM, {steps}, {self.n_instruments} instruments"
        if model.convention == "stata":
            head += ", as in xtabond2"
        rows = [
            f"  {t.name:<32}{t.reference:>10} = {t.statistic:<10.5g} p = {t.pvalue:.4g}"
            for t in self._summary_tests()
        ]
        lags = [f"{name} from lag {first} to {last}" for name, (first, last) in model.gmm.items()]
        notes = [f"GMM instruments: {'; '.join(lags)}."]
        notes += [f"Caution: {text}" for text in self._cautions]
        return [head, *rows, *(textwrap.fill(note, 78) for note in notes), ""]
