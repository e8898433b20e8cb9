import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_panelcov as pc
from tests import direct
from tests.datasets import simulate

DF = simulate(drop=0.3)
OPTIONS = {
    "cov_type": "cluster-robust",
    "cov_kwds": {"groups": "firm", "type": "HC2", "df": "satterthwaite"},
}


def bell_mccaffrey(x, contrast):
    """The df from the eigenvalues of the estimated variance as a quadratic form in the errors."""
    pull = direct.adjustment(x, DF.firm, 0.5) @ np.linalg.pinv(x).T @ contrast
    residual_maker = np.eye(len(x)) - x @ np.linalg.pinv(x)
    form = residual_maker @ (np.outer(pull, pull) * direct.same(DF.firm)) @ residual_maker
    return np.trace(form) ** 2 / np.sum(form**2)


@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ x + industry", "y ~ C(firm) + x + z"])
@pytest.mark.parametrize("weights", [1.0, DF.w], ids=["plain", "weighted"])
def test_each_contrast_has_its_own_df(formula, weights):
    results = smf.wls(formula, DF, weights=weights).fit(**OPTIONS)
    x, axes = results.model.wexog, np.eye(len(results.params))
    df = np.array([bell_mccaffrey(x, axis) for axis in axes[-2:]])
    assert_allclose(results.df_satterthwaite[-2:], df)
    assert_allclose(results.pvalues[-2:], 2 * stats.t.sf(abs(results.tvalues[-2:]), df))
    assert_allclose(
        results.conf_int()[1][-2:], results.params[-2:] + stats.t.isf(0.025, df) * results.bse[-2:]
    )
    assert_allclose(results.t_test(axes[-2:]).pvalue, results.pvalues[-2:])
    assert_allclose(
        results.t_test(axes[-1] - axes[-2]).df_denom, bell_mccaffrey(x, axes[-1] - axes[-2])
    )
    assert_allclose(results.f_test(axes[-1]).pvalue, results.pvalues.iloc[-1])
    assert f"{results.conf_int()[1].iloc[-1]:.3f}" in str(results.summary())


def test_a_glm_has_the_df_of_its_whitened_regression():
    results = smf.glm("count ~ x", DF, family=sm.families.Poisson()).fit(tol=1e-13, **OPTIONS)
    x = results.model.exog * np.sqrt(results.mu)[:, None]
    assert results.use_t
    assert_allclose(results.df_satterthwaite, [bell_mccaffrey(x, axis) for axis in np.eye(2)])


@pytest.mark.parametrize(
    ("effect", "dummies"), [("individual", "C(firm)"), ("twoways", "C(firm) + C(year)")]
)
def test_absorbed_effects_equal_dummies(effect, dummies):
    absorbed = pc.FixedEffects.from_formula("y ~ x + z", DF, ("firm", "year"), effect=effect).fit(
        **OPTIONS
    )
    explicit = smf.ols(f"y ~ {dummies} + x + z", DF).fit(**OPTIONS)
    assert_allclose(absorbed.pvalues, explicit.pvalues[-2:], rtol=1e-7)
    assert_allclose(absorbed.f_pvalue, explicit.f_test("x = 0, z = 0").pvalue, rtol=1e-7)


def test_predictions_use_the_df_of_their_own_row():
    results = smf.ols("y ~ x", DF).fit(**OPTIONS)
    intervals = results.get_prediction(DF[:3]).conf_int()
    assert_allclose(intervals, results.t_test(results.model.exog[:3]).conf_int())


@pytest.mark.parametrize(
    ("kwds", "message"),
    [
        ({"groups": ["firm", "year"]}, "one cluster dimension"),
        ({"groups": "firm", "type": "HC1"}, "type='HC2'"),
        ({"groups": "firm", "use_t": False}, "t tests"),
    ],
)
def test_where_it_does_not_apply(kwds, message):
    with pytest.raises(pc.PanelCovError, match=message):
        smf.ols("y ~ x", DF).fit(
            cov_type="cluster-robust", cov_kwds={**kwds, "df": "satterthwaite"}
        )
