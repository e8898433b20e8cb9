"""Where we differ from R on purpose: each side's number from a direct computation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_panelcov as pc
from tests.datasets import load
from tests.direct import same
from tests.reference.test_r_values import STORED

INDEX, FORMULA = ("firm", "year"), "inv ~ value + capital"
HOLES = load("plm", "Grunfeld").query("(firm * 3 + year) % 7 != 0 and year < 1945 + firm")


def test_two_way_nerlove_in_plm_rests_on_its_faulty_effects():
    def spread(effects, labels):
        sizes = labels.value_counts().sort_index()
        return np.cov(effects, fweights=sizes, ddof=0) * len(sizes) / (len(sizes) - 1)

    dummies = smf.ols(FORMULA + " + C(firm) + C(year)", HOLES).fit().params
    right = [spread([0, *dummies.filter(like=name)], HOLES[name]) for name in INDEX]
    ours = pc.RandomEffects.from_formula(FORMULA, HOLES, INDEX, effect="twoways", method="nerlove")
    assert_allclose(ours.fit().variance_components[1:], right)
    theirs = STORED["holes fixef individual"], STORED["holes fixef time"]
    faulty = [spread(one, HOLES[name]) for one, name in zip(theirs, INDEX, strict=True)]
    assert_allclose(STORED["holes nerlove"][1:], faulty)
    assert not np.allclose(right, faulty, rtol=1e-3)


@pytest.mark.parametrize("method", ["walhus", "amemiya"])
def test_components_with_instruments_in_plm_keep_the_traces_of_least_squares(method):
    n, unit = len(HOLES), 1.0 * same(HOLES.firm)
    means = unit / unit.sum(axis=0)
    within, centre = np.eye(n) - means, np.eye(n) - 1 / n

    def residual_maker(instrument):
        x, z = HOLES[["value"]].to_numpy(), HOLES[[instrument]].to_numpy()
        z = (centre if method == "walhus" else within) @ z
        return centre @ (np.eye(n) - x @ np.linalg.solve(z.T @ x, z.T))

    def components(a):
        e = residual_maker("capital") @ HOLES.inv.to_numpy()
        traces = [[np.trace(a.T @ m @ a @ v) for v in (np.eye(n), unit)] for m in (within, means)]
        return np.linalg.solve(traces, [e @ within @ e, e @ means @ e])

    ours = pc.RandomEffects.from_formula(
        "inv ~ value", HOLES, INDEX, instruments="~ capital", method=method
    )
    assert_allclose(ours.fit().variance_components, components(residual_maker("capital")))
    assert_allclose(STORED[f"holes iv {method}"], components(residual_maker("value")))


def employment(suffix="", **options):
    df = load("plm", "EmplUK").eval("n = log(emp)\nw = log(wage)\nk = log(capital)")
    return pc.DynamicGMM.from_formula(
        "n ~ lag(n) + w + k" + suffix, df, INDEX, gmm={"n": (2, 99)}, effect="individual", **options
    )


def test_classical_one_step_errors_in_plm_lack_the_variance():
    fit = employment().fit(1, robust=False)
    variance = fit.resid @ fit.resid / (2 * fit.nobs)  # a difference has twice the variance
    theirs = np.reshape(STORED["gmm one step, classical"], (3, 3))
    assert_allclose(fit.cov_params(), variance * fit.n_units * theirs, rtol=1e-7)


@pytest.mark.parametrize("order", [1, 2])
def test_serial_tests_of_system_gmm_in_plm_leave_out_the_levels(order):
    fit = employment(" - 1", transformation="system").fit(2)
    df = fit.model.data.frame.set_index(list(INDEX))
    levels = pd.DataFrame({"lag": pc.lag(df.n), "w": df.w, "k": df.k})
    changes, e = levels.apply(pc.diff), df.n - levels @ fit.params.to_numpy()
    by_difference = pd.concat(
        {
            **{
                (year, lag): pc.lag(df.n, lag) * (df.index.get_level_values("year") == year)
                for year in range(1978, 1985)
                for lag in range(2, year - 1975)
            },
            **{(0, name): changes[name] for name in "wk"},
        },
        axis=1,
    ).fillna(0)
    by_level = pd.concat(
        {
            **{
                year: changes["lag"] * (df.index.get_level_values("year") == year)
                for year in range(1978, 1985)
            },
            **{name: levels[name] for name in "wk"},
        },
        axis=1,
    ).fillna(0)

    def moments(differences, values):
        parts = by_difference.mul(differences, axis=0), by_level.mul(values, axis=0)
        return np.hstack([one.groupby("firm").sum() for one in parts])

    first = df.n - levels @ fit.model.fit(1).params.to_numpy()
    used, step = changes["lag"].notna(), moments(pc.diff(first), first)
    weights = np.linalg.pinv(step.T @ step)
    zx = np.column_stack(
        [moments(changes[j].where(used), levels[j].where(e.notna())).sum(axis=0) for j in levels]
    )
    influence = np.linalg.solve(zx.T @ weights @ zx, zx.T @ weights)
    lagged = pc.lag(pc.diff(e), order).where(used).fillna(0)
    products, slope = (lagged * pc.diff(e)).groupby("firm").sum(), lagged @ changes.fillna(0)

    def statistic(level_residuals):
        cross = slope @ influence @ (products @ moments(pc.diff(e), level_residuals))
        rest = products @ products + slope.to_numpy() @ fit.cov_params().to_numpy() @ slope
        return products.sum() / np.sqrt(rest - 2 * cross)

    assert fit.serial_correlation(order).statistic == pytest.approx(statistic(e))
    assert STORED["gmm system serial"][order - 1] == pytest.approx(statistic(0 * e))


def test_satterthwaite_with_weights_is_that_of_the_whitened_regression():
    df = load("plm", "Grunfeld")
    fit = smf.wls(FORMULA, df, weights=1 / df.value).fit()
    ours, whitened = (
        one.get_robustcov_results("cluster-robust", groups=df.firm, df="satterthwaite")
        for one in (fit, sm.OLS(fit.model.wendog, fit.model.wexog).fit())
    )
    assert_allclose([ours.bse, ours.df_satterthwaite], [whitened.bse, whitened.df_satterthwaite])

    effect, inside = np.linalg.pinv(fit.model.wexog) * np.sqrt(fit.model.weights), same(df.firm)
    maker = np.eye(len(df)) - fit.model.exog @ effect
    for inverse_var, target in (("TRUE", np.diag(df.value)), ("FALSE", np.eye(len(df)))):
        root = np.sqrt(target)
        values, vectors = np.linalg.eigh(root @ (maker @ target @ maker.T * inside) @ root)
        e = root @ (vectors / np.sqrt(values)) @ vectors.T @ root @ fit.resid
        errors = np.sqrt(np.diag(effect @ (np.outer(e, e) * inside) @ effect.T))
        assert_allclose(STORED[f"weighted satterthwaite {inverse_var}"][:3], errors)
