"""What holds for every test. Their values are checked against R in tests/reference."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_panelcov as pc
from statsmodels_panelcov import diagnostics as dg
from tests.datasets import disguised, simulate

INDEX = ("firm", "year")
OPTIONS = {
    "breusch_godfrey": {"stacked": False, "order": 2},
    "durbin_watson": {"stacked": False},
    "hausman": {"method": "aux"},
}


def run(name, df, model=None, **options):
    options = {**OPTIONS.get(name, {}), **options}
    if model is None:
        return getattr(dg, name)(smf.ols("y ~ x + z", df).fit(), index=INDEX, **options)
    return getattr(dg, name)(model.from_formula("y ~ x + z", df, INDEX).fit(), **options)


@pytest.mark.parametrize("name", dg.__all__)
def test_ols_with_an_index_equals_the_pooled_model_in_any_order(name):
    df = simulate(drop=0.1 * (name != "baltagi_li"))
    one, other = run(name, df, pc.PooledOLS), run(name, disguised(df))
    assert (one.statistic, one.pvalue) == pytest.approx((other.statistic, other.pvalue), rel=1e-6)
    assert all(text in repr(one) for text in (one.name, one.null, one.alternative, "p-value"))


@pytest.mark.parametrize(
    ("name", "df", "options", "cause"),
    [
        ("baltagi_li", simulate(drop=0.1), {}, "unbalanced"),
        ("wooldridge_fe", simulate(periods=2), {}, "three periods"),
        ("wooldridge_fd", simulate(periods=2), {}, "three periods"),
        ("bera_sosa_yoon", simulate(periods=2), {}, "three periods"),
        ("cross_dependence", simulate(periods=2), {}, "three periods"),
        ("cross_dependence", simulate(), {"test": "bcsclm"}, "fixed effects"),
        ("cross_dependence", simulate(), {"w": np.eye(3)}, "12 units"),
        ("poolability", simulate(periods=3), {}, "more rows than slopes"),
        ("breusch_godfrey", simulate(), {"order": 30}, "too short"),
        ("effects_lm", simulate(), {"type": "ghm"}, "twoways"),
        ("effects_f", simulate(units=1), {}, "only one unit"),
    ],
)
def test_a_test_that_does_not_apply_says_why(name, df, options, cause):
    with pytest.raises(pc.PanelCovError, match=cause):
        run(name, df, **options)


def test_the_auxiliary_hausman_test_is_mundlaks_on_an_unbalanced_panel():
    df = simulate(40, drop=0.3)
    re = pc.RandomEffects.from_formula("y ~ x", df, INDEX).fit()
    theta, means = re.theta[df.firm].to_numpy(), df.groupby("firm").transform("mean")
    table = (df[["y", "x"]] - means[["y", "x"]].mul(theta, axis=0)).assign(one=1 - theta)
    table["mean"] = means.x * (1 - theta)
    theirs = smf.ols("y ~ 0 + one + x + mean", table).fit(
        cov_type="cluster", cov_kwds={"groups": df.firm}
    )
    assert dg.hausman(re, cov_type="cluster-robust").pvalue == pytest.approx(theirs.pvalues["mean"])


def test_tests_refit_what_they_need():
    df = simulate(30, drop=0.1)
    fe, re, mg = (
        m.from_formula("y ~ x + z", df, INDEX).fit()
        for m in (pc.FixedEffects, pc.RandomEffects, pc.MeanGroup)
    )
    assert dg.hausman(fe).statistic == pytest.approx(dg.hausman(re, fe).statistic)
    assert dg.cross_dependence(mg).statistic == dg.cross_dependence(fe, per_unit=True).statistic
    with pytest.raises(pc.PanelCovError, match="same complete rows"):
        dg.hausman(fe, pc.RandomEffects.from_formula("y ~ x + z", df[1:], INDEX).fit())


def test_a_proximity_table_is_matched_by_label():
    labels = np.arange(1, 13)
    w = pd.DataFrame(np.abs(np.subtract.outer(labels**2, labels**2)) < 30, labels, labels)
    by_label = run("cross_dependence", simulate(), w=w.iloc[::-1, ::-1])
    assert by_label.statistic == run("cross_dependence", simulate(), w=w.to_numpy()).statistic


@pytest.mark.parametrize(("units", "drop"), [(10_000, 0), (4_000, 0.1)])
def test_cd_needs_no_matrix_of_units(units, drop):
    results = pc.FixedEffects.from_formula("y ~ x", simulate(units, 6, drop=drop), INDEX).fit()
    tracemalloc.start()
    statistic = dg.cross_dependence(results).statistic
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert statistic > 10
    assert peak < units**2


@pytest.mark.parametrize("units", [6, 30])
def test_the_panel_durbin_watson_test_holds_its_level(units):
    df, rng = simulate(units, 6, drop=0.1), np.random.default_rng(0)
    pvalues = [
        run("durbin_watson", df.assign(y=rng.normal(size=len(df))), pc.FixedEffects).pvalue
        for _ in range(150)
    ]
    assert np.abs(np.sort(pvalues) - np.linspace(0, 1, 150)).max() < 0.13  # Kolmogorov's 1% bound
