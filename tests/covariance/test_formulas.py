"""The fast code against the formulas, on panels that take each of its paths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_panelcov as pc
from statsmodels_panelcov.meat import lags
from tests import direct
from tests.datasets import simulate
from tests.direct import apart, assert_close, bartlett, same

pytestmark = pytest.mark.filterwarnings("ignore:.*not positive semi-definite")
INDEX, RAW = ("firm", "year"), {"type": "HC0", "cadjust": False}
PANELS = {
    "balanced": lambda: simulate(17, 20),
    "sorted by time": lambda: simulate(17, 20).sort_values(["year", "firm"]),
    "shuffled": lambda: simulate(17, 20).sample(frac=1, random_state=0),
    "a few gaps": lambda: simulate(5, 70, drop=0.02),
    "many gaps": lambda: simulate(25, 20, drop=0.4).sample(frac=1, random_state=0),
    "last units end early": lambda: simulate(12, 9).query("firm < 10 or year < 2009"),
    "first unit starts late": lambda: simulate(12, 9).query("firm > 1 or year > 2003"),
    "short": lambda: simulate(60, 3),
}


@pytest.fixture(params=PANELS)
def df(request):
    return PANELS[request.param]()


@pytest.fixture(params=["ols", "wls"])
def fit(request, df):
    return (
        smf.ols("y ~ x + z", df)
        if request.param == "ols"
        else smf.wls("y ~ x + z", df, weights=df.w)
    ).fit()


def test_clusters_in_one_two_and_three_dimensions(df, fit):
    third = (df.firm + df.year) % 5
    for clusters in ([df.firm], [df.year], [df.industry, df.year], [df.firm, df.year, third]):
        linked = np.any([same(one) for one in clusters], axis=0)
        assert_close(pc.vcovCL(fit, clusters, **RAW), direct.weighted(fit, linked))


@pytest.mark.parametrize(("kind", "power"), [("HC2", 0.5), ("HC3", 1)])
def test_leverage_corrections(df, fit, kind, power):
    for name in INDEX:
        e = direct.adjustment(fit.model.wexog, df[name], power) @ fit.wresid.values
        expected = direct.around(fit.model.wexog, np.outer(e, e) * same(df[name]))
        assert_close(pc.vcovCL(fit, name, type=kind), expected)


@pytest.mark.parametrize("lag", [0, 1, 4, 18, 500])
@pytest.mark.parametrize("rows_at_once", [8192, 48])
def test_driscoll_kraay_and_panel_newey_west(df, fit, lag, rows_at_once, monkeypatch):
    monkeypatch.setattr(lags, "_block_rows", lambda scores: rows_at_once)
    kernel, options = bartlett(df.year, lag), {"lag": lag, "adjust": False}
    assert_close(pc.vcovPL(fit, INDEX, **options), direct.weighted(fit, kernel))
    within = direct.weighted(fit, kernel * same(df.firm))
    assert_close(pc.vcovPL(fit, INDEX, aggregate=False, **options), within)
    assert_close(pc.vcovNW(fit, maxlag=lag, index=INDEX), within)


def test_double_clustering_with_persistent_shocks(df, fit):
    for kernel, weights in (("uniform", apart(df.year) <= 1), ("Bartlett", bartlett(df.year, 1))):
        matrix = pc.vcovDC(fit, maxlag=1, kernel=kernel, index=INDEX)
        assert_close(matrix, direct.weighted(fit, np.maximum(same(df.firm), weights)))


def test_panel_corrected(df):
    fit = smf.ols("y ~ x + z", df).fit()
    wide = df.assign(e=fit.resid).pivot(index="year", columns="firm", values="e")

    def expected(table, members="firm", clusters="year"):
        omega = (table.fillna(0).T @ table.fillna(0)) / (
            1.0 * table.notna().T @ table.notna()
        ).clip(1)
        return direct.around(
            fit.model.exog, omega.loc[df[members], df[members]].values * same(df[clusters])
        )

    assert_close(pc.vcovPC(fit, INDEX, pairwise=True), expected(wide))
    assert_close(pc.vcovBK(fit, "time", index=INDEX), expected(wide))
    assert_close(pc.vcovBK(fit, "group", index=INDEX), expected(wide.T, "year", "firm"))
    if len(wide.dropna()):
        assert_close(pc.vcovPC(fit, INDEX), expected(wide.dropna()))
    else:
        with pytest.raises(pc.PanelCovError, match="pairwise=True"):
            pc.vcovPC(fit, INDEX)


def test_panel_corrected_on_a_sparse_panel():
    df = simulate(300, 3).assign(year=lambda d: d.year + d.firm)
    fit = smf.ols("y ~ x", df).fit()
    e, present = (
        pd.crosstab(df.year, df.firm, v, aggfunc="sum").fillna(0) for v in (fit.resid, df.x * 0 + 1)
    )
    omega = ((e.T @ e) / (present.T @ present).clip(1)).loc[df.firm, df.firm].values
    assert_close(
        pc.vcovPC(fit, INDEX, pairwise=True), direct.around(fit.model.exog, omega * same(df.year))
    )


def test_millos_block_with_a_lag_and_with_a_function(df):
    fit = smf.ols("y ~ x + z", df).fit()
    before = np.subtract.outer(df.year.values, df.year.values) == 1
    for inner, kernel in (
        ("cluster", before),
        (np.outer, before),
        ("white", before & same(df.firm)),
    ):
        block = pc.vcovG(fit, "time", lag=1, inner=inner, index=INDEX)
        assert_allclose(block, direct.weighted(fit, kernel), rtol=1e-8)


def test_hc2_where_each_cluster_has_its_own_dummy():
    df = simulate(drop=0.2)
    fit = smf.ols("y ~ x + C(firm)", df).fit()
    e = direct.adjustment(fit.model.exog, df.firm, 0.5) @ fit.resid.values
    expected = direct.around(fit.model.exog, np.outer(e, e) * same(df.firm))
    assert_close(pc.vcovCL(fit, "firm", type="HC2"), expected, 1e-7)


@pytest.mark.parametrize(
    "kernel", ["Bartlett", "Parzen", "Tukey-Hanning", "quadratic spectral", "uniform"]
)
def test_long_kernels(kernel):
    df = simulate(1, 700, drop=0.1)
    fit = smf.ols("y ~ x", df).fit()
    options = {"prewhite": 0, "adjust": False, "tol": 0, "order_by": "year", "time_step": 1}
    expected = direct.weighted(fit, pc.kweights(apart(df.year) / 150.5, kernel))
    assert_close(pc.kernHAC(fit, kernel=kernel, bw=150.5, **options), expected)


def test_a_lag_is_chosen_alike_however_far_apart_two_stretches_lie():
    df = simulate(1, 60)
    fit, stretch = smf.ols("y ~ x", df).fit(), df.index // 2
    near, far = (df.year + gap * stretch for gap in (5, 5000))
    assert_close(*(pc.NeweyWest(fit, order_by=t, time_step=1, prewhite=0) for t in (near, far)))


def test_truncated_reaches_one_lag_further_than_uniform():
    fit = smf.ols("y ~ x", simulate()).fit()
    assert_close(
        pc.vcovPL(fit, INDEX, kernel="truncated", lag=1),
        pc.vcovPL(fit, INDEX, kernel="UNIFORM", lag=2),
    )


@pytest.mark.parametrize(
    ("rule", "function"), [("andrews", pc.bwAndrews), ("newey-west", pc.bwNeweyWest)]
)
def test_driscoll_kraay_bandwidth_comes_from_the_period_sums(rule, function):
    df = simulate(6, 60)
    fit = smf.ols("y ~ x + z", df).fit()
    sums = pc.estfun(fit).groupby(df.year).sum()
    bw = function(sums, kernel="Bartlett", prewhite=0, weights=[0, 1, 1])
    assert_close(pc.vcovPL(fit, INDEX, bw=rule), pc.vcovPL(fit, INDEX, bw=bw))


def test_without_time_rows_count_as_ordered():
    df = simulate().assign(firm=lambda d: d.firm / 10)  # labels with a dot
    fit = smf.ols("y ~ x", df).fit()
    assert_close(pc.vcovPL(fit, df.firm.astype(str)), pc.vcovPL(fit, INDEX))
    assert_close(pc.vcovPL(fit, lag=3, adjust=False), direct.weighted(fit, bartlett(df.index, 3)))
    with pytest.warns(pc.PanelCovWarning, match="unbalanced"):
        pc.vcovPL(smf.ols("y ~ x", df[1:]).fit(), "firm")


def test_glm_hc3_is_that_of_the_whitened_regression():
    df = simulate()
    fit = smf.glm("count ~ x", df, family=sm.families.Poisson()).fit(tol=1e-13)
    working = smf.wls(
        "u ~ x", df.assign(u=np.log(fit.mu) + fit.resid_working), weights=fit.mu
    ).fit()
    assert_close(pc.vcovCL(fit, "firm", type="HC3"), pc.vcovCL(working, "firm", type="HC3"), 1e-7)
    assert_close(pc.vcovHC(fit), working.cov_HC3, 1e-7)


def test_omega_and_the_parts():
    fit = smf.ols("y ~ x", simulate()).fit()
    assert_close(pc.vcovHC(fit, omega=lambda e, h, df: e**2 / (1 - h)), fit.cov_HC2)
    assert_close(pc.vcovHC(fit, omega=fit.resid[::-1] ** 2), fit.cov_HC0)
    assert_close(pc.vcovHC(fit, type="const"), fit.cov_params())
    for meat, vcov in ((pc.meatCL, pc.vcovCL), (pc.meatPL, pc.vcovPL), (pc.meatPC, pc.vcovPC)):
        assert_close(pc.bread(fit) @ meat(fit, INDEX) @ pc.bread(fit) / fit.nobs, vcov(fit, INDEX))


class TestConley:
    @staticmethod
    def distances(north, east):
        phi, theta = np.radians(north), np.radians(east)
        h = (
            np.sin(apart(phi) / 2) ** 2
            + np.outer(np.cos(phi), np.cos(phi)) * np.sin(apart(theta) / 2) ** 2
        )
        return 2 * 6371 * np.arcsin(np.sqrt(h))

    @pytest.mark.parametrize(
        "centre", [(48, 10), (-17, 180), (88, 0)], ids=["europe", "date line", "pole"]
    )
    @pytest.mark.parametrize("kernel", ["uniform", "bartlett"])
    def test_against_all_pairs(self, centre, kernel):
        df, rng = simulate(40, 6, drop=0.1), np.random.default_rng(0)
        north, east = (centre + rng.uniform(-2, 2, (41, 2)))[df.firm].T
        east = (east * (1 if centre[0] < 80 else 90) + 180) % 360 - 180
        fit, d = smf.ols("y ~ x", df).fit(), self.distances(north, east)
        near = d <= 150 if kernel == "uniform" else np.maximum(1 - d / 150, 0)
        given = {"latitude": north, "longitude": east, "cutoff": 150, "kernel": kernel}
        assert_close(pc.vcovConley(fit, **given), direct.weighted(fit, near))
        lagged = np.where(same(df.year), near, bartlett(df.year, 2) * same(df.firm))
        matrix = pc.vcovConley(fit, "firm", order_by="year", lag=2, **given)
        assert_close(matrix, direct.weighted(fit, lagged))

    def test_swapped_coordinates_are_caught(self):
        df = simulate()
        with pytest.raises(pc.PanelCovError, match="swapped"):
            pc.vcovConley(smf.ols("y ~ x", df).fit(), latitude=df.x - 120, longitude=df.z, cutoff=9)
