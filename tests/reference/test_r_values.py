"""Whole matrices, estimates and tests against R's. make_r_values.R makes the stored values."""

import json
import warnings
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.discrete.truncated_model import HurdleCountModel
from statsmodels.sandbox.regression.gmm import IV2SLS

import statsmodels_panelcov as pc
from statsmodels_panelcov import diagnostics as dg
from tests.datasets import load

STORED = json.loads(Path(__file__).with_name("r_values.json").read_text())["values"]
INDEX, BOTH, TRUTHS = ("firm", "year"), "~ firm + year", (True, False)
KERNELS = ("Truncated", "Bartlett", "Parzen", "Tukey-Hanning", "Quadratic Spectral")
MODELS = {
    "pooling": pc.PooledOLS,
    "within": pc.FixedEffects,
    "random": pc.RandomEffects,
    "fd": pc.FirstDifference,
    "between": pc.Between,
}


def estimates(results):
    return np.r_[results.params, results.bse]


def outcome(test):
    return [test.statistic, test.pvalue]


def petersen():
    df = load("sandwich", "PetersenCL")
    m = smf.ols("y ~ x", df).fit()
    short = smf.ols("y ~ x", df, subset=~((df.firm == 1) & (df.year == 10))).fit()
    yield "petersen firm", pc.vcovCL(m, "~ firm")
    yield "petersen firm HC0", pc.vcovCL(m, "~ firm", type="HC0", cadjust=False)
    yield "petersen multi0", pc.vcovCL(m, BOTH, multi0=True)
    yield "petersen PL", pc.vcovPL(m, BOTH, adjust=False)
    yield "petersen PC", pc.vcovPC(m, BOTH)
    for pairwise in TRUTHS:
        yield f"petersen PC short {pairwise}", pc.vcovPC(short, BOTH, pairwise=pairwise)
    yield "petersen Fama-MacBeth", estimates(pc.FamaMacBeth.from_formula("y ~ x", df, INDEX).fit())


def sandwich_family():
    df = load("sandwich", "PetersenCL")
    df = df.assign(high=1 * (df.y > 0), block=df.firm % 7 + df.year % 3)
    fits = {
        "ols": smf.ols("inv ~ value + capital", load("plm", "Grunfeld")).fit(),
        "logit": smf.glm("high ~ x", df, family=sm.families.Binomial()).fit(tol=1e-14),
    }
    for name, m in fits.items():
        yield f"{name} bread", pc.bread(m)
        yield f"{name} meat", pc.meat(m, adjust=True)
        for kind in ("HC0", "HC1", "HC2", "HC3", "HC4", "HC4m", "HC5"):
            yield f"{name} HC {kind}", pc.vcovHC(m, type=kind)
        for kind, g in product(("HC0", "HC1", "HC2", "HC3")[: 4 if name == "ols" else 2], TRUTHS):
            yield f"{name} CL {kind} {g}", pc.vcovCL(m, BOTH, type=kind, cadjust=g)
        for kernel, aggregate in product(KERNELS, TRUTHS):
            matrix = pc.vcovPL(m, BOTH, kernel=kernel, lag=3, aggregate=aggregate)
            yield f"{name} PL {kernel} {aggregate}", matrix
        yield f"{name} PC", pc.vcovPC(m, BOTH)
    yield "logit OPG", pc.vcovOPG(fits["logit"])
    yield "logit three-way", pc.vcovCL(fits["logit"], ["firm", "year", "block"])


def other_models():
    eyes = load("survival", "diabetic")
    given = np.ceil(eyes.time), eyes[["trt", "age"]], eyes.status
    for ties in ("breslow", "efron"):
        model = sm.PHReg(*given, strata=eyes.laser, ties=ties)
        yield f"cox {ties}", pc.vcovCL(model.fit(), eyes.id, cadjust=False)
    df = load("plm", "Grunfeld").assign(const=1.0)
    model = IV2SLS(df.inv, df[["const", "value"]], df[["const", "capital", "year"]])
    yield "2sls", pc.vcovCL(model.fit(), df.firm)


def nile():
    return load("datasets", "Nile").eval("time = index + 1")


def time_series():
    m = smf.ols("RealInv ~ RealGNP + RealInt", load("sandwich", "Investment")).fit()
    yield "hac default", pc.vcovHAC(m)
    yield "hac weights", pc.vcovHAC(m, weights=[1, 0.6, 0.2], prewhite=1)
    for order in range(3):
        yield f"hac NeweyWest {order}", pc.NeweyWest(m, prewhite=order)
        rules = pc.bwAndrews, pc.bwNeweyWest
        yield f"hac bandwidths {order}", [rule(m, prewhite=order) for rule in rules]
    for kernel in KERNELS:
        yield f"hac kernHAC {kernel}", pc.kernHAC(m, kernel=kernel)
    for method in ("truncate", "smooth"):
        yield f"hac weave {method}", pc.weave(m, method=method)
    yield "hac yule-walker", pc.NeweyWest(m, lag=3, prewhite=2, ar_method="yw")
    yield (
        "hac diagnostics",
        list(pc.kernHAC(m, prewhite=0, diagnostics=True).attrs["diagnostics"].values()),
    )
    yield "hac bandwidth function", pc.kernHAC(m, kernel="Parzen", bw=pc.bwNeweyWest)
    counts = smf.glm("value ~ time", nile(), family=sm.families.Poisson()).fit(tol=1e-14)
    yield "hac poisson weave", pc.weave(counts)
    for kind in ("Andrews", "Newey-West"):
        yield f"hac lrvar {kind}", pc.lrvar(load("datasets", "Nile").value, type=kind)


def few_clusters():
    model = smf.ols("np.log(emp) ~ np.log(wage) + np.log(capital)", load("plm", "EmplUK"))
    m = model.fit(cov_type="cluster-robust", cov_kwds={"groups": "sector", "df": "satterthwaite"})
    yield "satterthwaite t", np.r_[m.bse, m.df_satterthwaite, m.pvalues]
    test = m.f_test(np.eye(3)[1:])
    yield "satterthwaite F", [test.fvalue, test.df_denom, test.pvalue]


def panels():
    for name, formula, data in (
        ("balanced", "inv ~ value + capital", "Grunfeld"),
        ("unbalanced", "np.log(emp) ~ np.log(wage) + np.log(capital)", "EmplUK"),
    ):

        def fit(model, /, formula=formula, data=data, **options):
            model = MODELS.get(model, model)
            return model.from_formula(formula, load("plm", data), INDEX, **options).fit()

        for cases in (panel_models, panel_covariances, panel_tests):
            yield from ((f"{name} {case}", value) for case, value in cases(fit))


def panel_models(fit):
    for model in MODELS:
        yield model, estimates(fit(model))
    for effect in ("time", "twoways"):
        yield f"within {effect}", estimates(fit("within", effect=effect))
    for method in ("walhus", "amemiya", "nerlove"):
        yield f"random {method}", estimates(fit("random", method=method))
    yield "random twoways", fit("random", effect="twoways").params
    yield "fixef", fit("within").fixed_effects(se=True)
    yield "mean group", estimates(fit(pc.MeanGroup))
    yield "swamy", estimates(fit(pc.VariableCoefficients, model="random"))


def panel_covariances(fit):
    for model in ("pooling", "within", "random"):
        p = fit(model)
        for kind in ("HC0", "sss", "HC1", "HC3"):
            yield f"{model} arellano {kind}", pc.vcovHC(p, type=kind)
        for method in ("white1", "white2"):
            yield f"{model} {method}", pc.vcovHC(p, method=method)
        yield f"{model} SCC", pc.vcovSCC(p, maxlag=2)
        yield f"{model} NW", pc.vcovNW(p, maxlag=2)
        yield f"{model} DC", pc.vcovDC(p)
        yield f"{model} breusch_godfrey", outcome(dg.breusch_godfrey(p))
        yield f"{model} breusch_godfrey F", outcome(dg.breusch_godfrey(p, order=2, type="F"))
        yield f"{model} durbin_watson", outcome(dg.durbin_watson(p))
    if p.nobs == p.n_units * p.n_periods:
        for cluster, diagonal in product(("group", "time"), TRUTHS):
            yield f"BK {cluster} {diagonal}", pc.vcovBK(fit("within"), cluster, diagonal=diagonal)
        yield "diagavg", pc.vcovSCC(fit("within"), maxlag=2, inner="diagavg")


def panel_tests(fit):
    pooled, fe, re = fit("pooling"), fit("within"), fit("random")
    for kind in ("honda", "bp", "kw", "ghm"):
        yield f"effects_lm {kind}", outcome(dg.effects_lm(pooled, effect="twoways", type=kind))
    yield "effects_f", outcome(dg.effects_f(fe))
    yield "poolability", outcome(dg.poolability(fe))
    yield "hausman", outcome(dg.hausman(fe, re))
    if fe.nobs == fe.n_units * fe.n_periods:
        yield "hausman aux", outcome(dg.hausman(fe, re, method="aux"))
        yield "hausman robust", outcome(dg.hausman(fe, re, vcov=pc.vcovHC))
    yield "unobserved_effects", outcome(dg.unobserved_effects(pooled))
    for test in ("ar", "re", "j"):
        yield f"bera_sosa_yoon {test}", outcome(dg.bera_sosa_yoon(pooled, test=test))
    yield "wooldridge_fe", outcome(dg.wooldridge_fe(fe))
    for h0 in ("fd", "fe"):
        yield f"wooldridge_fd {h0}", outcome(dg.wooldridge_fd(fit("fd"), h0=h0))
    near = np.isin(np.abs(np.subtract.outer(*[np.arange(fe.n_units)] * 2)), (1, 2))
    for test in ("cd", "lm", "sclm", "bcsclm", "rho", "absrho"):
        yield f"cross_dependence {test}", dg.cross_dependence(fe, test=test).statistic
        if test != "bcsclm":
            local = dg.cross_dependence(fe, test=test, w=near)
            yield f"cross_dependence local {test}", local.statistic
    yield "cross_dependence per unit", outcome(dg.cross_dependence(pooled, per_unit=True))


def produc_and_small_panels():
    small = load("plm", "Grunfeld").query("firm > 6")
    fd = pc.FirstDifference.from_formula("inv ~ value", small, INDEX).fit()
    yield "exact durbin_watson", outcome(dg.durbin_watson(fd))
    formula = "np.log(gsp) ~ np.log(pcap) + np.log(pc) + np.log(emp) + unemp"
    given = formula, load("plm", "Produc"), ("state", "year")
    pooled = pc.PooledOLS.from_formula(*given).fit()
    for test in ("ar", "re", "j"):
        yield f"produc bera_sosa_yoon {test}", outcome(dg.bera_sosa_yoon(pooled, test=test))
    for model in ("pooling", "within", "fd"):
        yield f"produc gls {model}", estimates(pc.PanelGLS.from_formula(*given, model=model).fit())
    given = "inv ~ value + capital", load("plm", "Grunfeld"), INDEX
    yield (
        "grunfeld gls time",
        estimates(pc.PanelGLS.from_formula(*given, effect="time", model="pooling").fit()),
    )
    given = "np.log(emp) ~ np.log(wage) + np.log(capital)", load("plm", "EmplUK"), INDEX
    with pytest.warns(pc.PanelCovWarning, match="indefinite"):
        results = pc.PanelGLS.from_formula(*given, model="pooling").fit()
    yield "indefinite gls", estimates(results)


def instruments():
    def fit(model, **options):
        formula, data = "lcrmrte ~ lprbarr + lpolpc + ldensity", load("plm", "Crime")
        options["instruments"] = "~ ltaxpc + lmix + ldensity"
        return MODELS[model].from_formula(formula, data, ("county", "year"), **options).fit()

    for model in MODELS:
        yield f"iv {model}", estimates(fit(model))
        if model in ("pooling", "within", "random"):
            yield f"iv {model} arellano", pc.vcovHC(fit(model))
    yield "iv baltagi", estimates(fit("random", iv_method="baltagi"))


def dynamic():
    formula = "np.log(emp) ~ lag(np.log(emp), 1) + np.log(wage) + np.log(capital) - 1"  # as plm
    common = {"index": INDEX, "gmm": {"np.log(emp)": (2, 99)}, "effect": "individual"}
    for kind, steps, collapse in product(("d", "ld"), (1, 2), TRUTHS):
        g = pc.DynamicGMM.from_formula(
            formula, load("plm", "EmplUK"), transformation=kind, collapse=collapse, **common
        ).fit(steps)
        yield f"gmm {kind} {steps} {collapse}", np.r_[estimates(g), g.sargan().statistic]
        if kind == "d":
            tests = [g.serial_correlation(order).statistic for order in (1, 2)]
            yield f"gmm serial {steps} {collapse}", tests


@cache
def ours():
    groups = petersen, sandwich_family, other_models, time_series, few_clusters, panels
    with warnings.catch_warnings():
        # R gives the same indefinite matrices, and says nothing.
        warnings.filterwarnings("ignore", ".*(not positive semi-definite|is not definite)")
        return {
            name.replace("True", "TRUE").replace("False", "FALSE"): np.ravel(value, order="F")
            for group in (*groups, produc_and_small_panels, instruments, dynamic)
            for name, value in group()
        }


#: These have tests of their own, here or in test_differences.py.
APART = "hurdle", "arma bandwidth", "holes", "gmm one step", "gmm system", "weighted satterthwaite"


@pytest.mark.parametrize("name", [name for name in STORED if not name.startswith(APART)])
def test_agrees_with_r(name):
    np.testing.assert_allclose(ours()[name], STORED[name], rtol=1e-6, atol=1e-300)


def test_every_call_has_a_stored_value():
    assert set(ours()) <= set(STORED)


def test_the_arma_bandwidth_to_the_precision_of_rs_optimiser():
    bandwidth = pc.bwAndrews(smf.ols("value ~ time", nile()).fit(), approx="ARMA(1,1)", prewhite=0)
    np.testing.assert_allclose(bandwidth, STORED["arma bandwidth"], rtol=1e-3)


def test_negative_binomial_hurdle_on_innovation():
    formula = "cites ~ institutions + np.log(capital / employment) + np.log(sales)"
    model = HurdleCountModel.from_formula(
        formula, load("sandwich", "InstInnovation"), dist="negbin"
    )
    optimiser = {"method": "nm", "maxiter": 3000, "xtol": 1e-7, "disp": 0}
    results = model.fit(cov_type="cluster-robust", cov_kwds={"groups": "company"}, **optimiser)
    assert results.cov_kwds["n_clusters"] == [803]
    assert results.pvalues.iloc[1] < 0.05 < results.pvalues.iloc[5]  # the paper's finding

    # pscl leaves the dispersion's score out. Doing the same here gives its errors.
    bread, meat = pc.bread(results).values[:8, :8], pc.meatCL(results, "company").values[:8, :8]
    as_in_r = np.sqrt(np.diag(bread @ meat @ bread) / len(model.endog))
    np.testing.assert_allclose(np.r_[results.params[:8], as_in_r], STORED["hurdle"], rtol=1e-4)
    np.testing.assert_allclose(results.bse[:4], STORED["hurdle"][8:12], rtol=1e-4)
