"""Each convention's errors and p-values against its program's. See make_peer_values.py."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.tests.results import results_count_robust_cluster as stata_poisson
from statsmodels.regression.tests.results import results_grunfeld_ols_robust_cluster as stata

import statsmodels_panelcov as pc
from tests.datasets import ABSORBED, load
from tests.reference.test_r_values import STORED as R_VALUES

STORED = json.loads(Path(__file__).with_name("peer_values.json").read_text())["values"]
INDEX = ("firm", "year")
CHOICES = {
    "firm": ("cluster-robust", {"groups": "firm"}),
    "sector": ("cluster-robust", {"groups": "sector"}),
    "two-way": ("cluster-robust", {"groups": ["firm", "year"]}),
    "driscoll-kraay": ("driscoll-kraay", {"groups": "firm", "time": "year"}),
    "panel-newey-west": ("panel-newey-west", {"groups": "firm", "time": "year"}),
}


def fit(model, choice, convention, **more):
    cov_type, kwds = CHOICES[choice]
    return model.fit(cov_type=cov_type, cov_kwds={**kwds, "convention": convention, **more})


@pytest.mark.parametrize(
    "name", [name for name in STORED if not name.startswith(("wild", "absorbed"))]
)
def test_pyfixest_and_linearmodels(name):
    convention, effect, choice = name.split()
    given = "emp ~ wage + capital", load("plm", "EmplUK")
    if effect == "none":
        model = smf.ols(*given)
    else:
        model = pc.FixedEffects.from_formula(*given, INDEX, effect=effect)
    results = fit(model, choice, convention)
    assert_allclose(results.bse[-2:], STORED[name][:2], rtol=1e-8)
    assert_allclose(results.pvalues[-2:], STORED[name][2:], rtol=1e-6, atol=1e-15)


@pytest.mark.parametrize("cluster", ["firm", "firm+year"])
@pytest.mark.parametrize("name", ABSORBED)
def test_absorbed_effects_beside_pyfixest(name, cluster):
    given = ABSORBED[name], load("plm", "EmplUK")
    if name == "poisson":
        model = pc.FixedEffectsGLM.from_formula(*given, family=sm.families.Poisson())
    else:
        model = pc.FixedEffects.from_formula(*given)
    results = model.fit("cluster-robust", {"groups": cluster.split("+"), "convention": "fixest"})
    ours = results.params[["wage", "capital"]], results.bse[["wage", "capital"]]
    assert_allclose(np.ravel(ours), STORED[f"absorbed {name} {cluster}"], rtol=1e-6)


@pytest.mark.parametrize("name", ["wage", "capital", "output"])
def test_wildboottest_under_full_enumeration(name):
    results = smf.ols("emp ~ wage + capital + output", load("plm", "EmplUK")).fit()
    test = pc.wild_bootstrap_test(results, f"{name} = 0", "sector")
    assert test.enumerated
    assert_allclose([test.statistic, test.pvalue], STORED[f"wildboottest {name}"], rtol=1e-9)


@pytest.mark.parametrize(
    ("choice", "name"),
    [
        ("firm", "arellano HC0"),
        ("two-way", "DC"),
        ("driscoll-kraay", "SCC"),
        ("panel-newey-west", "NW"),
    ],
)
@pytest.mark.parametrize("kind", ["pooling", "within"])
def test_plm(choice, name, kind):
    model = pc.PooledOLS if kind == "pooling" else pc.FixedEffects
    model = model.from_formula("inv ~ value + capital", load("plm", "Grunfeld"), INDEX)
    results = fit(model, choice, "plm")
    assert_allclose(np.ravel(results.cov_params()), R_VALUES[f"balanced {kind} {name}"], rtol=1e-9)
    # lmtest's coeftest takes the residual df.
    assert_allclose(results.pvalues, 2 * stats.t.sf(abs(results.tvalues), results.df_resid))


@pytest.fixture
def grunfeld():
    df = sm.datasets.grunfeld.load_pandas().data[:200]
    return df.assign(firm=df.index // 20, year=df.index % 20)


@pytest.mark.parametrize("choice", ["firm", "two-way", "driscoll-kraay", "panel-newey-west"])
def test_statsmodels(grunfeld, choice):
    cov_type, kwds = {
        "firm": ("cluster", {"groups": grunfeld.firm.values}),
        "two-way": ("cluster", {"groups": grunfeld[["firm", "year"]].values}),
        "driscoll-kraay": ("hac-groupsum", {"time": grunfeld.year.values, "maxlags": 2}),
        "panel-newey-west": ("hac-panel", {"groups": grunfeld.firm.values, "maxlags": 2}),
    }[choice]
    model = smf.ols("invest ~ value + capital", grunfeld)
    theirs, ours = (
        model.fit(cov_type=cov_type, cov_kwds=kwds, use_t=True),
        fit(model, choice, "statsmodels"),
    )
    assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-10)
    assert_allclose(ours.pvalues, theirs.pvalues, rtol=1e-8)


class TestStata:
    """Against the Stata output that statsmodels' tests store, whose data had single precision."""

    FORMULA = "invest ~ value + capital"

    def check(self, results, stored):
        order = [*range(1, len(results.params)), 0]  # Stata puts the constant last
        assert_allclose(results.bse.iloc[order], stored.bse, rtol=1e-6)
        assert_allclose(results.pvalues.iloc[order], stored.pvalues, rtol=1e-4)

    def test_regress(self, grunfeld):
        self.check(fit(smf.ols(self.FORMULA, grunfeld), "firm", "stata"), stata.results_cluster)

    def test_weighted_regress(self, grunfeld):
        model = smf.wls(self.FORMULA, grunfeld, weights=1 / grunfeld.value)
        self.check(fit(model, "firm", "stata"), stata.results_cluster_wls_small)

    def test_two_way(self, grunfeld):
        results = fit(smf.ols(self.FORMULA, grunfeld), "two-way", "stata")
        self.check(results, stata.results_cluster_2groups_small)

    def test_newey(self, grunfeld):
        results = fit(smf.ols(self.FORMULA, grunfeld), "panel-newey-west", "stata", maxlags=4)
        self.check(results, stata.results_nw_panel4)

    def test_driscoll_kraay(self, grunfeld):
        results = fit(smf.ols(self.FORMULA, grunfeld), "driscoll-kraay", "stata", maxlags=4)
        self.check(results, stata.results_nw_groupsum4_ivreg_small)

    def test_poisson(self):
        path = Path(stata_poisson.__file__).with_name("ships.csv")
        df = pd.read_csv(path).dropna()
        results = smf.poisson("accident ~ yr_con + op_75_79", df).fit(
            disp=0, cov_type="cluster-robust", cov_kwds={"groups": "ship", "convention": "stata"}
        )
        self.check(results, stata_poisson.results_poisson_clu)


def test_an_explicit_keyword_beats_the_convention(grunfeld):
    results = smf.ols("invest ~ value + capital", grunfeld).fit()
    plain = pc.vcovCL(results, "firm", type="HC0", cadjust=False)
    assert_allclose(
        pc.vcovCL(results, "firm", type="HC0", cadjust=False, convention="stata"), plain
    )
    assert_allclose(
        pc.vcovPL(results, INDEX, lag=3, adjust=True, convention="stata"),
        pc.vcovPL(results, INDEX, lag=3),
    )
