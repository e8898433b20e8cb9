"""The two-way HAC and cosine covariances, from their formulas."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_panelcov as pc
from tests import direct, fits
from tests.datasets import simulate
from tests.direct import assert_close

INDEX = ("firm", "year")
DF = pd.concat([simulate(12, 14, 0.2), simulate(12, 14, 0.8, 1)], ignore_index=True).query(
    "year != 2006"
)
FIT = smf.wls("y ~ x + z", DF, weights=DF.w).fit()


@pytest.mark.parametrize("method", ["chs", "bcchs", "dka"])
def test_the_three_meats_with_gaps_and_repeated_pairs(method):
    unit, near, b = direct.same(DF.firm), direct.bartlett(DF.year, 3), 4 / 14
    bias = 1 - b + b * b / 3
    kernel = (
        unit + near / bias
        if method == "dka"
        else (unit + near - unit * near) / bias ** (method == "bcchs")
    )
    found = pc.vcovCHS(FIT, index=INDEX, method=method, lag=3, type="HC0", time_step=1)
    assert_close(found, direct.weighted(FIT, kernel))


def test_the_default_is_made_of_leave_one_out_changes_with_welchs_df():
    def changes(name):
        parts = (DF[DF[name] != one] for one in np.unique(DF[name]))
        return np.array(
            [smf.wls("y ~ x + z", d, weights=d.w).fit().params - FIT.params for d in parts]
        )

    b, by_unit, by_period = 5 / 13, changes("firm"), changes("year")
    parts = (
        by_unit.T @ by_unit,
        by_period.T @ direct.bartlett(range(13), 4) @ by_period / (1 - b + b * b / 3),
    )
    robust = FIT.get_robustcov_results("two-way-hac", groups="firm", time="year")
    assert_close(robust.cov_params(), sum(parts))
    unit_df = FIT.get_robustcov_results(
        "cluster-robust", groups="firm", df="satterthwaite"
    ).df_satterthwaite
    unit, period = map(np.diag, parts)
    df = (unit + period) ** 2 / (unit**2 / unit_df + period**2 * b / 1.5)
    assert_allclose(robust.pvalues, 2 * stats.t.sf(robust.tvalues.abs(), df))
    assert robust.f_test("x = 1").pvalue == pytest.approx(float(robust.t_test("x = 1").pvalue))
    assert_allclose(
        robust.get_prediction(DF[:3]).conf_int(), robust.t_test(FIT.model.exog[:3]).conf_int()
    )


def test_many_small_units_take_the_series_and_lose_no_digit():
    df = simulate(3000, 3)
    fit = smf.ols("y ~ x", df).fit()
    x, e = fit.model.exog.reshape(3000, 3, 2), fit.resid.to_numpy().reshape(3000, 3, 1)
    changes = np.linalg.solve(
        fit.model.exog.T @ fit.model.exog - x.swapaxes(1, 2) @ x, x.swapaxes(1, 2) @ e
    )[..., 0]
    assert_close(
        pc.vcovJK(fit, "firm", center="estimate"), changes.T @ changes * 2999 / 3000, 1e-12
    )


def test_a_model_without_a_hat_matrix_says_that_it_falls_back():
    robust = fits.fit("NegativeBinomial").get_robustcov_results(
        "two-way-hac", groups="firm", time="year"
    )
    assert "HC1 (the model has no hat matrix" in " ".join(str(robust.summary()).split())


@pytest.mark.parametrize("stretch", [1, 50])
def test_the_cosine_estimator_and_its_tests(stretch):
    time = stretch * (DF.year - 2001)
    waves = np.cos(np.pi * np.outer(time + 0.5, np.arange(1, 6)) / (time.max() + 1))
    robust = FIT.get_robustcov_results("cosine", time=time, terms=5, time_step=1)
    assert_close(robust.cov_params(), direct.weighted(FIT, 2 / 5 * waves @ waves.T))
    assert_allclose(robust.pvalues, 2 * stats.t.sf(robust.tvalues.abs(), 5))
    wald = FIT.params[1:] @ np.linalg.solve(robust.cov_params().iloc[1:, 1:], FIT.params[1:])
    assert robust.f_pvalue == pytest.approx(stats.f.sf(wald * 4 / 10, 2, 4))


def test_the_cosine_estimator_serves_a_single_series():
    fit = smf.ols("y ~ x", simulate(1, 125)).fit()
    assert fit.get_robustcov_results("cosine").cov_kwds["terms"] == 10
    assert_close(pc.vcovEWC(fit), pc.vcovEWC(fit, order_by="year"))
    with pytest.raises(pc.PanelCovError, match="124 or fewer"):
        pc.vcovEWC(fit, terms=125)


@pytest.mark.parametrize("cov_type", ["driscoll-kraay", "double-cluster"])
def test_a_caution_names_the_type_to_use_instead(cov_type):
    assert (
        "two-way-hac"
        in fits.fit("OLS", cov_type=cov_type, cov_kwds=fits.KEYWORDS[cov_type]).cov_kwds[
            "cautions"
        ][0]
    )
