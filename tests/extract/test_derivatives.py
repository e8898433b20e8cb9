"""Each model's scores and bread against plain numerical derivatives of its own objective."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import statsmodels_panelcov as pc
from tests import fits
from tests.direct import assert_close

F, L = sm.families, sm.families.links
NAMES = list(fits.MODELS)
LIKELIHOODS = NAMES[NAMES.index("Logit") : NAMES.index("RLM")]


def row_likelihood(model):
    if type(model).__name__ != "HurdleCountModel":
        return lambda p: model.loglikeobs(p).reshape(len(model.endog), -1).sum(axis=1)

    def hurdle(p):
        first, second = np.exp(model.exog @ p[:2]), np.exp(model.exog @ p[2:])
        count = stats.poisson.logpmf(model.endog, second) - np.log(-np.expm1(-second))
        return np.where(model.endog > 0, np.log(-np.expm1(-first)) + count, -first)

    return hurdle


def check(results, loglike, **options):
    params = np.ravel(results.params, order="F")
    scores = approx_fprime(params, loglike, centered=True)
    bread = np.linalg.inv(-approx_hess(params, lambda p: loglike(p).sum()))
    assert_allclose(pc.estfun(results), scores, atol=1e-6 * np.abs(scores).max())
    assert_close(pc.bread(results, **options) / len(scores), bread, 1e-4)


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_likelihood_models(name):
    results = fits.fit(name)
    results.model._transparams = False
    check(results, row_likelihood(results.model))


def test_zero_inflation_by_probit_with_regressors_and_exposure():
    df = fits.outcomes()
    x = df[["const", "x"]]
    model = sm.ZeroInflatedPoisson(
        df["sparse"], x, df[["const", "z"]], exposure=df.w, inflation="probit"
    )
    check(model.fit(**fits.TIGHT), model.loglikeobs)


def test_a_wrong_analytic_score_is_not_trusted():
    class Careless(fits.Normal):
        def score_obs(self, params):
            return 2 * approx_fprime(params, self.loglikeobs)

    df = fits.outcomes()
    model = Careless(df.y, df[["const", "x"]], extra_params_names=["log_sigma"])
    check(model.fit(start_params=[1, 1, 0], **fits.TIGHT), model.loglikeobs)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize(
    ("outcome", "family"),
    [
        *(
            ("high", F.Binomial(link()))
            for link in (L.Logit, L.Probit, L.CLogLog, L.LogLog, L.Cauchy)
        ),
        *(
            ("count", family)
            for family in (F.Poisson(), F.Poisson(L.Sqrt()), F.NegativeBinomial(alpha=0.5))
        ),
        *(("size", family(L.Log())) for family in (F.Gamma, F.InverseGaussian, F.Gaussian)),
        ("size", F.Gamma()),
        ("size", F.Tweedie(var_power=1.5)),
        ("y", F.Gaussian()),
    ],
    ids=lambda value: (
        value if isinstance(value, str) else type(value).__name__ + type(value.link).__name__
    ),
)
def test_glm_families_and_links(outcome, family):
    df = fits.outcomes()
    model = smf.glm(f"{outcome} ~ x", df, family=family, var_weights=df.w, offset=df.z / 50)
    results = model.fit(tol=1e-13, tol_criterion="params")

    def loglike(p):
        mean = family.fitted(model.exog @ p + model.offset)
        return -(family.resid_dev(model.endog, mean, df.w.values) ** 2) / 2

    scores = approx_fprime(results.params.values, loglike, centered=True)
    bread = np.linalg.inv(approx_hess(results.params.values, lambda p: loglike(p).sum()))
    meat = scores.T @ scores
    assert_close(pc.sandwich(results, information="observed"), bread @ meat @ bread, 1e-4)
    expected = results.normalized_cov_params.values
    assert_close(pc.sandwich(results), expected @ meat @ expected, 1e-5)


def test_binomial_counts_equal_their_trials():
    df = fits.outcomes().assign(wins=lambda d: np.minimum(d["count"], 4))
    trials = df.loc[df.index.repeat(4)].reset_index()
    trials["won"] = 1 * (trials.index % 4 < trials.wins)
    grouped = smf.glm("wins + I(4 - wins) ~ x", df, family=F.Binomial()).fit(tol=1e-13)
    single = smf.logit("won ~ x", trials).fit(disp=0)
    for kind in ("HC0", "HC2"):
        assert_close(
            pc.vcovCL(grouped, "firm", type=kind), pc.vcovCL(single, "firm", type=kind), 1e-7
        )


def test_poisson_exposure_and_offset_match_the_glm():
    df = fits.outcomes()
    extras = {"exposure": df.w, "offset": df.z / 5}
    discrete = smf.poisson("count ~ x", df, **extras).fit(disp=0)
    check(discrete, discrete.model.loglikeobs)
    glm = smf.glm("count ~ x", df, family=F.Poisson(), **extras).fit(tol=1e-13)
    assert_close(pc.vcovCL(glm, "firm"), pc.vcovCL(discrete, "firm"), 1e-7)


@pytest.mark.parametrize("name", ["OLS", "WLS", "GLS", "GLSAR"])
def test_least_squares(name):
    results = fits.fit(name)
    check(results, lambda p: -((results.model.wendog - results.model.wexog @ p) ** 2) / 2)


def test_gls_with_a_full_covariance():
    df = fits.outcomes(units=4)
    sigma = 0.5 ** np.abs(np.subtract.outer(df.index.values, df.index.values))
    results = sm.GLS(df.y, df[["const", "x"]], sigma=sigma).fit()
    check(results, lambda p: -((results.model.wendog - results.model.wexog @ p) ** 2) / 2)


def test_two_stage_least_squares():
    results = fits.fit("IV2SLS")
    model = results.model
    fitted = model.instrument @ np.linalg.lstsq(model.instrument, model.exog, rcond=None)[0]

    def scores(p):
        return fitted * (model.endog - model.exog @ p)[:, None]

    slope = approx_fprime(results.params.values, lambda p: scores(p).mean(axis=0), centered=True)
    assert_allclose(pc.estfun(results), scores(results.params.values), atol=1e-10)
    assert_close(pc.bread(results), np.linalg.inv(-slope), 1e-6)


@pytest.mark.parametrize("norm", [sm.robust.norms.HuberT(), sm.robust.norms.TukeyBiweight()])
def test_robust_regression(norm):
    results = smf.rlm("y ~ x", fits.outcomes(), M=norm).fit()
    model, scale = results.model, results.scale
    check(results, lambda p: -scale * norm.rho((model.endog - model.exog @ p) / scale))


def test_quantile_regression():
    """The bread is the slope of the scores once their step is smoothed by the kernel."""
    results = fits.fit("QuantReg")
    x, y, params = results.model.exog, results.model.endog, results.params.values

    def smoothed(p):
        u = np.clip((x @ p - y) / results.bandwidth, -1, 1)
        return (0.4 - (0.5 + 0.75 * u - 0.25 * u**3)) @ x / len(y)

    loss = approx_fprime(params, lambda p: (y - x @ p) * ((y < x @ p) - 0.4), centered=True)
    smooth = np.abs(results.resid) > 1e-3
    assert_allclose(pc.estfun(results)[smooth], loss[smooth], atol=1e-6)
    assert_close(
        pc.bread(results), np.linalg.inv(-approx_fprime(params, smoothed, centered=True)), 1e-5
    )


def test_cox_scores_are_the_pull_of_each_rows_weight():
    df = fits.outcomes(units=6)
    time, entry = (
        np.ceil(4 * df["size"].values),
        0.5 * (df.w.values > 1.2) * np.floor(df["size"].values),
    )
    x, failed, stratum = df[["x", "z"]].values, df.failed.values, df.industry.values
    results = sm.PHReg(time, x, failed, entry=entry, strata=stratum).fit()
    at_risk = (time >= time[:, None]) & (entry <= time[:, None]) & (stratum == stratum[:, None])

    def gradient(weights, p=results.params):
        risk = at_risk * (weights * np.exp(x @ p))
        return (weights * failed) @ (x - risk @ x / risk.sum(axis=1, keepdims=True))

    ones = np.ones(len(x))
    assert_allclose(pc.estfun(results), approx_fprime(ones, gradient, centered=True).T, atol=1e-6)
    slope = approx_fprime(results.params, lambda p: gradient(ones, p), centered=True)
    assert_close(pc.bread(results) / len(x), np.linalg.inv(-slope), 1e-6)
