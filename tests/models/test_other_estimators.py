"""Separate regressions, feasible GLS and dynamic GMM."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_panelcov as pc
from tests.datasets import disguised, simulate
from tests.direct import assert_close, same

INDEX = ("firm", "year")


@pytest.mark.parametrize(("effect", "name"), [("individual", "firm"), ("time", "year")])
def test_one_regression_for_each_group(effect, name):
    df = simulate(drop=0.15)
    ours = pc.VariableCoefficients.from_formula(
        "y ~ x", df, INDEX, effect=effect, weights="w"
    ).fit()
    for label, part in df.groupby(name):
        theirs = smf.wls("y ~ x", part, weights=part.w).fit()
        assert_allclose(ours.params.loc[label], theirs.params)
        assert_allclose(ours.pvalues.loc[label], theirs.pvalues)
    assert_allclose(pickle.loads(pickle.dumps(ours)).predict(df), ours.fittedvalues)
    assert "R-squared" in str(ours.summary())


def test_fama_macbeth_with_newey_west_errors():
    results = pc.FamaMacBeth.from_formula("y ~ x", disguised(simulate(12, 25)), INDEX).fit(
        maxlags=3
    )
    options = {"cov_type": "HAC", "cov_kwds": {"maxlags": 3, "use_correction": True}, "use_t": True}
    mean = smf.ols("x ~ 1", results.group_params).fit(**options)
    assert (results.bse["x"], results.pvalues["x"]) == pytest.approx(
        (mean.bse.item(), mean.pvalues.item())
    )


def test_a_group_too_short_for_its_regression_is_left_out():
    df = simulate().query("firm != 4 or year == 2001")
    with pytest.warns(pc.PanelCovWarning, match=r"1 of the 12 groups of 'firm' \(4\)"):
        results = pc.MeanGroup.from_formula("y ~ x", df, INDEX).fit("jackknife")
    assert_allclose(
        results.bse, pc.MeanGroup.from_formula("y ~ x", df[df.firm != 4], INDEX).fit().bse
    )


def test_a_regressor_that_is_constant_in_every_group_is_dropped():
    with pytest.warns(pc.PanelCovWarning, match="'industry' .constant or collinear within every"):
        results = pc.MeanGroup.from_formula("y ~ industry + x", simulate(), INDEX).fit()
    assert_allclose(
        results.params, pc.MeanGroup.from_formula("y ~ x", simulate(), INDEX).fit().params
    )


@pytest.mark.parametrize("model", ["pooling", "within"])
@pytest.mark.parametrize("drop", [0, 0.1])
def test_feasible_gls_against_one_large_matrix(model, drop):
    df = simulate(80, 4, drop=drop)
    results = pc.PanelGLS.from_formula("y ~ x + z", df, INDEX, model=model).fit()
    sigma = results.sigma.loc[df.year, df.year].to_numpy() * same(df.firm)
    x = results.model.exog
    centre = np.eye(len(df)) - (model == "within") * same(df.firm) / same(df.firm).sum(axis=0)
    weight = np.linalg.pinv(centre @ sigma @ centre, 1e-10)
    assert_close(results.cov_params(), np.linalg.inv(x.T @ weight @ x))
    assert_allclose(results.params, results.cov_params() @ (x.T @ weight @ df.y))


def test_a_singular_error_covariance_is_an_error():
    with pytest.raises(pc.PanelCovError, match="singular.*only 5 of 'firm'"):
        pc.PanelGLS.from_formula("y ~ x", simulate(5, 9), INDEX, model="pooling").fit()


def test_hausman_taylor_counts_its_instruments():
    model = pc.HausmanTaylor.from_formula("y ~ x + industry", simulate(), INDEX, exogenous=[])
    with pytest.raises(pc.PanelCovError, match=r"1 endogenous regressor.*industry.* 0 usable"):
        model.fit()


def dynamic_panel(units=2000, periods=7, drop=0.0):
    rng = np.random.default_rng(0)
    effect = rng.normal(size=units)
    x, y = rng.normal(size=(2, units, periods + 30))
    for t in range(1, periods + 30):
        y[:, t] += 0.5 * y[:, t - 1] + x[:, t] + effect
    firm, year = np.divmod(np.arange(units * periods), periods)
    df = pd.DataFrame(
        {"firm": firm, "year": 2001 + year, "y": y[:, 30:].ravel(), "x": x[:, 30:].ravel()}
    )
    return df[rng.random(len(df)) >= drop]


def gmm(df, **options):
    return pc.DynamicGMM.from_formula(
        "y ~ lag(y, 1) + x", df, INDEX, **{"gmm": {"y": (2, 99)}, **options}
    )


@pytest.mark.parametrize("transformation", ["difference", "system"])
@pytest.mark.parametrize("steps", [1, 2])
def test_gmm_finds_the_truth_across_gaps(transformation, steps):
    results = gmm(dynamic_panel(drop=0.15), transformation=transformation).fit(steps)
    assert (np.abs(results.params[:2] - [0.5, 1]) < 3 * results.bse[:2]).all()
    assert results.bse[:2].max() < 0.03
    assert results.serial_correlation(1).pvalue < 1e-6
    assert min(results.serial_correlation(2).pvalue, results.sargan().pvalue) > 0.01
    text = str(pickle.loads(pickle.dumps(results)).summary())
    assert all(word in text for word in ("Sargan", "AR(1)", "AR(2)", "slopes", "time effects"))


def test_exactly_identified_gmm_is_anderson_hsiao():
    df = dynamic_panel(100)
    ours = gmm(df, gmm={"y": (2, 2)}, collapse=True, effect="individual").fit()
    formula, instruments = "diff(y) ~ 0 + lag(diff(y)) + diff(x)", "0 + lag(y, 2) + diff(x)"
    theirs = pc.PooledOLS.from_formula(formula, df, INDEX, instruments=instruments).fit("panel-hc")
    assert_allclose(ours.params, theirs.params)
    assert_close(ours.cov_params(), theirs.cov_params())


def test_gmm_from_arrays():
    df = dynamic_panel(90, drop=0.1).set_index(list(INDEX))
    x = pd.DataFrame({"lag(y, 1)": pc.lag(df.y), "x": df.x})
    assert_allclose(pc.DynamicGMM(df.y, x, gmm={"y": (2, 99)}).fit(2).bse, gmm(df).fit(2).bse)


def test_gmm_ignores_row_order_and_labels():
    df = dynamic_panel(90, drop=0.1).assign(industry=0)
    one, other = (gmm(d, transformation="system").fit(2) for d in (df, disguised(df)))
    assert_close(one.cov_params(), other.cov_params(), 1e-7)


def test_gmm_warns_of_too_many_instruments_and_refuses_too_few():
    with pytest.warns(pc.PanelCovWarning, match="more instruments"):
        gmm(dynamic_panel(15)).fit()
    options = {"gmm": {"y": (3, 3)}, "collapse": True, "effect": "individual"}
    with pytest.raises(pc.PanelCovError, match="2 endogenous regressor.* 1 usable"):
        pc.DynamicGMM.from_formula(
            "y ~ lag(y, 1) + lag(y, 2)", dynamic_panel(50), INDEX, **options
        ).fit()
