"""Prais-Winsten, Mundlak, Stata's random effects, and the GMM options of xtabond2."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_panelcov as pc
from tests.datasets import load, simulate
from tests.models.test_other_estimators import dynamic_panel, gmm

INDEX = ("firm", "year")


@pytest.mark.parametrize("drop", [0, 0.15])
@pytest.mark.parametrize("rho", ["common", "unit", 0.3])
def test_prais_winsten_is_its_transformed_regression(rho, drop):
    df = simulate(8, 14, drop=drop).set_index(list(INDEX)).assign(one=1.0)
    e = smf.ols("y ~ x", df).fit().resid
    pairs = pd.DataFrame({"cross": e * pc.lag(e), "square": pc.lag(e) ** 2}).groupby("firm")
    each = (pairs.cross.sum() / pairs.square.sum()).clip(-1, 1)
    common = np.average(each, weights=pairs.cross.count())
    used = {"common": common + 0 * each, "unit": each}.get(rho, 0.3 + 0 * each)
    r = used[df.index.get_level_values("firm")].to_numpy()
    moved = df[["y", "one", "x"]].apply(lambda v: (v - r * pc.lag(v)).fillna(v * np.sqrt(1 - r**2)))
    direct = sm.OLS(moved.y, moved[["one", "x"]]).fit()
    model = pc.PraisWinsten.from_formula("y ~ x", df.sample(frac=1, random_state=0), rho=rho)
    fit = model.fit("panel-corrected", {"pairwise": True})
    assert_allclose(fit.params, direct.params)
    assert_allclose(fit.cov_params(), pc.vcovPC(direct, pairwise=True))
    assert_allclose(np.mean(fit.rho), used.mean())


def test_stata_random_effects_on_nlswork():
    formula = """ln_wage ~ grade + age + I(age**2) + ttl_exp + I(ttl_exp**2) + tenure
        + I(tenure**2) + I(race == 2) + not_smsa + south"""
    df = load("sampleSelection", "nlswork")
    fit = pc.RandomEffects.from_formula(formula, df, ("idcode", "year"), method="stata").fit()
    assert np.sqrt(fit.variance_components["individual"]) == pytest.approx(0.25790526, abs=1e-8)


@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster-robust"])
def test_mundlak_gives_the_within_slopes_and_tests_the_means(cov_type):
    df = simulate(30, 6, drop=0.2).eval("trait = sin(firm)")
    fit = pc.RandomEffects.from_formula("y ~ x + z + trait", df, INDEX, mundlak=True).fit(cov_type)
    assert list(fit.params.index) == ["Intercept", "x", "z", "trait", "mean(x)", "mean(z)"]
    assert_allclose(
        fit.params[1:3], pc.FixedEffects.from_formula("y ~ x + z", df, INDEX).fit().params
    )
    assert fit.mundlak().pvalue == pytest.approx(fit.f_test(np.eye(6)[4:]).pvalue)


def test_xtscc_counts_the_slopes_and_one_constant():
    fit = pc.FixedEffects.from_formula("y ~ x + z", simulate(12, 9), INDEX).fit()
    plain = pc.vcovPL(fit, lag=2, adjust=False)
    assert_allclose(pc.vcovPL(fit, lag=2, convention="stata"), plain * 9 / 8 * 107 / 105)


@pytest.mark.parametrize("transformation", ["system", "system-orthogonal"])
def test_system_gmm_has_a_constant_that_is_no_slope(transformation):
    df = dynamic_panel()
    options = {"effect": "individual", "transformation": transformation}
    plain, moved = (gmm(d, **options).fit(2) for d in (df, df.assign(y=df.y + 10)))
    assert moved.params["lag(y, 1)"] == pytest.approx(plain.params["lag(y, 1)"], abs=0.05)
    assert "Intercept" in moved.params
    assert moved.wald().df == 2


@pytest.mark.parametrize("steps", [1, 2])
def test_orthogonal_deviations_equal_differences_on_a_balanced_panel(steps):
    one, other = (
        pc.DynamicGMM.from_formula(
            "y ~ lag(y)",
            dynamic_panel(),
            INDEX,
            gmm={"y": (2, 99)},
            effect="individual",
            transformation=t,
        ).fit(steps)
        for t in ("difference", "orthogonal")
    )
    assert_allclose([one.params, one.bse], [other.params, other.bse])
    assert one.serial_correlation(2).statistic == pytest.approx(
        other.serial_correlation(2).statistic
    )


def test_orthogonal_deviations_keep_the_rows_around_a_gap():
    df = dynamic_panel(drop=0.15)
    assert gmm(df, transformation="orthogonal").fit().nobs > gmm(df).fit().nobs


def test_the_two_statistics_of_xtabond2():
    df = dynamic_panel().set_index(list(INDEX))
    model = pc.DynamicGMM.from_formula(
        "y ~ lag(y) + x", df, gmm={"y": (2, 3)}, effect="individual", collapse=True
    )
    one, two = model.fit(1), model.fit(2)
    z = pd.concat([pc.lag(df.y, 2), pc.lag(df.y, 3), pc.diff(df.x)], axis=1).fillna(0)
    z = z.loc[one.resid.index].to_numpy().reshape(one.n_units, -1, 3)
    e, second = (fit.resid.to_numpy().reshape(z.shape[:2]) for fit in (one, two))
    h = 2 * np.eye(z.shape[1]) - np.eye(z.shape[1], k=1) - np.eye(z.shape[1], k=-1)
    each, total = np.einsum("gtj,gt->gj", z, e), np.einsum("gtj,gt->j", z, second)
    plain = np.einsum("gtj,ts,gsl->jl", z, h, z) * np.mean(e**2) / 2
    sargan = each.sum(axis=0) @ np.linalg.solve(plain, each.sum(axis=0))
    for fit in (one, two):
        assert fit.sargan("sargan").statistic == pytest.approx(sargan)
        assert fit.sargan("hansen").statistic == pytest.approx(
            total @ np.linalg.solve(each.T @ each, total)
        )


def test_difference_in_hansen_finds_invalid_level_instruments():
    rng, units = np.random.default_rng(0), 600
    effect, y, rows = rng.normal(size=units), np.zeros(units), []
    for year in range(6):  # the units start far from their long-run means
        x = rng.normal(size=units)
        y = 0.5 * y + x + 2 * effect + rng.normal(size=units)
        rows.append(pd.DataFrame({"firm": range(units), "year": year, "x": x, "y": y}))
    fit = gmm(pd.concat(rows), transformation="system").fit(2)
    table = fit.difference_in_hansen()
    assert_allclose(table.iloc[:, 0] + table.statistic, fit.sargan("hansen").statistic)
    assert table.filter(like="level", axis=0).pvalue.item() < 1e-4
