import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_panelcov as pc
from tests import fits
from tests.datasets import simulate

INDEX = ("firm", "year")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: pc.vcovCL(r, clustr="firm"), "Did you mean 'cluster'"),
        (lambda r: pc.vcovCL(r, groups="firm"), "Did you mean 'cluster'"),
        (lambda r: pc.vcovCL(r, "firm", type="HC4"), "Choose one of"),
        (lambda r: pc.vcovCL(r, "firm", cadjust="False"), "True or False"),
        (lambda r: pc.vcovCL(r, "firm", convention="stat"), "Did you mean 'stata'"),
        (lambda r: pc.vcovPL(r, INDEX, lag=-1), "negative"),
        (lambda r: pc.vcovPL(r, INDEX, lag=1.5), "whole number"),
        (lambda r: pc.vcovPL(r, INDEX, lag=1, bw=2), "Pass one of them"),
        (lambda r: pc.vcovPL(r, INDEX, kernel="bartlet"), "Did you mean 'Bartlett'"),
        (
            lambda r: pc.vcovPL(r, ("industry", "year"), aggregate=False),
            r"repeated, such as \(0, 2001\)",
        ),
        (lambda r: pc.vcovPC(r, ("industry", "year")), "repeated"),
        (lambda r: pc.vcovPC(r), "needs the units"),
        (lambda r: pc.vcovPL(r, "year", order_by="year"), "both the unit and the time"),
        (lambda r: pc.vcovHC(r, "HC1"), "by keyword"),
        (lambda r: pc.vcovHC(r, cluster="firm"), "use vcovCL"),
        (lambda r: pc.vcovCL(r, simulate().groupby("firm")), "Pass a column name"),
        (lambda r: r.get_robustcov_results("robust"), "Did you mean 'heteroskedastic'"),
        (lambda r: r.get_robustcov_results("HC4"), "with type='HC4'"),
        (
            lambda r: r.model.fit(cov_type="cluster", cov_kwds={"groups": "firm"}),
            "'cluster-robust'",
        ),
        (lambda r: pc.vcovSCC(r), "Pass index="),
        (lambda r: pc.vcovG(r, "firm", index=INDEX), "use vcovCL"),
        (lambda r: pc.vcovG(r, "group", lag=1, index=INDEX), "cluster='time'"),
        (lambda r: pc.NeweyWest(r, order_by="year"), "no single time series"),
        (lambda r: pc.vcovHC(r, omega=-1), "negative"),
        (lambda r: pc.vcovConley(r, cutoff=5), "Pass latitude="),
        (lambda r: pc.sandwich(r, meat_=np.eye(3)), "2 by 2"),
    ],
)
def test_bad_arguments_name_the_cause_and_the_remedy(call, message):
    with pytest.raises(pc.PanelCovError, match=message):
        call(smf.ols("y ~ x", simulate()).fit())


@pytest.mark.parametrize("cluster", ["~ year + firm", "year"])
def test_time_in_the_place_of_the_unit_is_flagged(cluster):
    with pytest.warns(pc.PanelCovWarning, match="'year' is taken as the unit"):
        pc.vcovPL(smf.ols("y ~ x", simulate()).fit(), cluster)


def test_leverage_needs_a_hat_matrix():
    with pytest.raises(pc.UnsupportedModelError, match="type='HC0'"):
        pc.vcovCL(fits.fit("OrderedModel"), fits.outcomes().firm, type="HC2")


def test_an_indefinite_matrix_is_flagged_and_can_be_fixed():
    results = smf.ols("y ~ x + C(year)", simulate()).fit()
    with pytest.warns(pc.PanelCovWarning, match="fix=True") as caught:
        raw = pc.vcovCL(results, INDEX)
    assert caught[0].filename == __file__
    fixed = pc.vcovCL(results, INDEX, fix=True)
    assert isinstance(fixed, pd.DataFrame)
    np.testing.assert_allclose(
        np.linalg.eigvalsh(fixed), np.maximum(np.linalg.eigvalsh(raw), 0), atol=1e-12
    )


@pytest.mark.filterwarnings("ignore:.*not positive semi-definite")
@pytest.mark.parametrize(
    ("formula", "call"),
    [
        ("y ~ C(industry)", lambda r: pc.vcovCL(r, "industry")),
        ("y ~ x", lambda r: pc.vcovPL(r, INDEX, kernel="uniform", lag="max")),
        ("y ~ x", lambda r: pc.vcovDC(r, maxlag=8, index=INDEX)),
        ("y ~ x", lambda r: pc.vcovConley(r, latitude="x", longitude="z", cutoff=5000)),
    ],
)
def test_a_variance_that_is_zero_by_construction_is_flagged(formula, call):
    with pytest.warns(pc.PanelCovWarning, match="'Intercept'.* zero up to rounding"):
        call(smf.ols(formula, simulate()).fit())
