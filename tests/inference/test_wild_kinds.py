"""Several restrictions, two-way clusters, instruments and likelihoods, against loops that refit."""

import itertools
import pickle
import warnings

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.sandbox.regression.gmm import IV2SLS

import statsmodels_panelcov as pc
from tests import fits
from tests.datasets import simulate

DF = simulate(7, 9, drop=0.1).assign(
    v=lambda d: d.x + np.cos(d.index), t=lambda d: d.x / 2 + np.sin(d.index**2)
)
X = sm.add_constant(DF[["x", "z"]]).to_numpy()
SIGNS = np.array(list(itertools.product([1, -1], repeat=7)))[:, DF.firm - 1]


def wald(fit, matrix, values, cluster):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cov = matrix @ np.asarray(pc.vcovCL(fit, DF[cluster].to_numpy())) @ matrix.T
    gap = matrix @ fit.params - values
    return gap @ np.linalg.solve(cov, gap) if np.linalg.eigvalsh(cov).min() > 0 else np.nan


def under_null(outcome, design, matrix, values):
    params, pull = (
        np.linalg.lstsq(design, outcome, rcond=None)[0],
        np.linalg.solve(design.T @ design, matrix.T),
    )
    return params - pull @ np.linalg.solve(matrix @ pull, matrix @ params - values)


def assert_matches(test, statistics, count):
    own, drawn = statistics[0], statistics[~np.isnan(statistics)]
    assert (test.statistic**2 if count == 1 else test.statistic * count) == pytest.approx(own)
    assert test.pvalue == pytest.approx(np.mean(drawn > own * (1 + 1e-6)))
    assert 0 < test.pvalue < 1


CASES = [
    (np.eye(3)[rows], np.array([1.2, -0.3])[np.subtract(rows, 1)], cluster)
    for rows in ([1], [2], [1, 2])
    for cluster in (["firm"], ["year", "firm"])
]


@pytest.mark.parametrize(("matrix", "values", "cluster"), CASES)
def test_least_squares(matrix, values, cluster):
    fitted = X @ under_null(DF.y, X, matrix, values)
    fits_ = (sm.OLS(fitted + v * (DF.y.to_numpy() - fitted), X).fit() for v in SIGNS)
    test = pc.wild_bootstrap_test(smf.ols("y ~ x + z", DF).fit(), (matrix, values), cluster)
    assert_matches(
        test, np.array([wald(one, matrix, values, cluster) for one in fits_]), len(matrix)
    )


@pytest.mark.parametrize(("matrix", "values", "cluster"), CASES)
def test_the_restricted_efficient_bootstrap(matrix, values, cluster):
    z, y = sm.add_constant(DF[["v", "t", "z"]]).to_numpy(), DF.y.to_numpy()
    params = under_null(y, z @ np.linalg.lstsq(z, X, rcond=None)[0], matrix, values)
    u = y - X @ params
    first = z @ np.linalg.lstsq(np.c_[z, u], X, rcond=None)[0][:-1]
    drawn = ((v, first + v[:, None] * (X - first)) for v in SIGNS)
    statistics = [
        wald(IV2SLS(x @ params + v * u, x, z).fit(), matrix, values, cluster) for v, x in drawn
    ]
    test = pc.wild_bootstrap_test(IV2SLS(y, X, z).fit(), (matrix, values), DF[cluster].to_numpy())
    assert_matches(test, np.array(statistics), len(matrix))


def test_absorbed_effects_are_dummies_under_instruments():
    ours = pc.FixedEffects.from_formula("y ~ z | firm + year | x ~ v + t", DF).fit(
        "cluster-robust", {"groups": "firm"}
    )
    dummies = pc.PooledOLS.from_formula("y ~ z + C(firm) + C(year) | x ~ v + t", DF).fit()
    one, other = (
        pc.wild_bootstrap_test(ours, "x = 0.5"),
        pc.wild_bootstrap_test(dummies, "x = 0.5", "firm"),
    )
    assert one.pvalue == other.pvalue
    assert_allclose(one.conf_int, other.conf_int, rtol=1e-4)


@pytest.mark.parametrize("kind", ["GLM", "absorbed"])
def test_the_score_bootstrap(kind):
    terms, family = "z + C(industry)", sm.families.Poisson()
    null = smf.glm(f"count ~ {terms}", DF, family=family, offset=0.5 * DF.x).fit(tol=1e-12)
    left = smf.wls(f"x ~ {terms}", DF, weights=null.mu).fit().resid
    sums = np.array([(v * left * null.resid_response).groupby(DF.firm).sum() for v in SIGNS])
    centred = sums - sums.sum(axis=1, keepdims=True) * DF.groupby("firm").size().to_numpy() / len(
        DF
    )
    fit = smf.glm(f"count ~ x + {terms}", DF, family=family).fit()
    if kind == "absorbed":
        fit = pc.FixedEffectsGLM.from_formula("count ~ x + z | industry", DF, family=family).fit()
    test = pc.wild_bootstrap_test(fit, "x = 0.5", "firm", alpha=0.2)
    assert_matches(test, sums.sum(axis=1) ** 2 / (7 / 6 * np.sum(centred**2, axis=1)), 1)
    inside, outside = (
        pc.wild_bootstrap_test(fit, f"x = {test.conf_int[1] + d}", "firm", interval=False)
        for d in (-1e-3, 1e-3)
    )
    assert outside.pvalue <= 0.2 < inside.pvalue


@pytest.mark.parametrize(
    "name", ["Probit", "NegativeBinomial", "MNLogit", "OrderedModel", "PHReg", "RLM", *fits.GROUPED]
)
def test_every_likelihood_rejects_far_from_the_estimate_and_not_near_it(name):
    fit, df = fits.fit(name), fits.outcomes()
    robust = fit.get_robustcov_results("cluster-robust", groups=df.firm)
    row, estimate, error = (
        np.eye(np.size(fit.params))[:1],
        np.ravel(fit.params)[0],
        np.ravel(robust.bse)[0],
    )
    near, far = (
        pc.wild_bootstrap_test(robust, (row, estimate - d * error), R=499, seed=0, interval=False)
        for d in (0.5, 4)
    )
    assert near.statistic == pytest.approx(0.5, abs=0.1)
    assert near.pvalue > 0.5 > 0.05 > far.pvalue


def test_the_clusters_of_the_fit_are_the_default():
    model = smf.ols("y ~ x", DF)
    expected = pc.wild_bootstrap_test(model.fit(), "x = 1", "year").pvalue
    for cov_type, groups in (
        ("cluster-robust", DF.year.to_numpy()),
        ("jackknife", "year"),
        ("cluster", DF.year),
    ):
        fit = pickle.loads(pickle.dumps(model.fit(cov_type=cov_type, cov_kwds={"groups": groups})))
        assert pc.wild_bootstrap_test(fit, "x = 1").pvalue == expected
