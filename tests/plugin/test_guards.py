"""Tests that cannot be made, edited arrays, and programs that never ask for the package."""

import html
import warnings

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

import statsmodels_panelcov as pc
from tests import fits
from tests.datasets import simulate

DF = fits.outcomes()


def clustered(results, groups=DF.firm, **more):
    return results.get_robustcov_results("cluster-robust", groups=groups, **more)


@pytest.mark.parametrize(
    ("cov_type", "kwds", "cause"),
    [
        ("cluster-robust", {"groups": DF.firm % 3, "type": "HC3"}, "3 clusters can test 2"),
        ("bootstrap", {"groups": DF.firm % 3, "seed": 1}, "3 clusters can test 2"),
        ("driscoll-kraay", {"time": DF.year % 3}, "3 periods can test 2"),
        ("cosine", {"time": "year", "terms": 2}, "2 cosine terms"),
        ("custom", {"vcov": np.array([[1, 2, 0], [2, 1, 0], [0, 0, 1]])}, "not positive definite"),
    ],
)
@pytest.mark.filterwarnings("ignore:The covariance matrix is not positive")
def test_a_test_that_cannot_be_made_is_nan(cov_type, kwds, cause):
    robust = fits.fit("OLS", cov_type=cov_type, cov_kwds=kwds)
    for use_f in (True, False):
        with pytest.warns(pc.PanelCovWarning, match=cause):
            assert np.isnan(robust.wald_test(np.eye(3), use_f=use_f).pvalue)


@pytest.mark.parametrize("cov_type", ["cluster-robust", "driscoll-kraay", "heteroskedastic"])
def test_a_coefficient_that_rests_on_one_row_has_no_test(cov_type):
    df = DF.assign(kind=np.where(DF.index == 5, "solo", "rest"))
    with pytest.warns(pc.PanelCovWarning, match="kind.solo.*zero up to rounding"):
        robust = smf.ols("y ~ 0 + kind", df).fit(
            cov_type=cov_type, cov_kwds=fits.KEYWORDS[cov_type]
        )
    assert (
        robust.pvalues.isna().tolist()
        == np.isnan(robust.t_test(np.eye(2)).pvalue).tolist()
        == [False, True]
    )
    beside = smf.ols("y ~ kind", df).fit(cov_type=cov_type, cov_kwds=fits.KEYWORDS[cov_type])
    assert "decide 'kind[T.solo]'" in beside.cov_kwds["cautions"][-1]


@pytest.mark.parametrize("units", [40, 1500])
@pytest.mark.parametrize(
    ("treated", "cov_type", "named"),
    [
        ("firm == 1 and year > 2015", "cluster-robust", True),
        ("firm == 1 and year > 2015", "two-way-hac", True),
        ("firm % 2 == 0 and year == 2015", "driscoll-kraay", True),
        ("firm % 2 == 0 and year == 2015", "cluster-robust", False),
        ("firm % 2 == 0 and year > 2015", "driscoll-kraay", False),
    ],
)
def test_a_caution_names_what_one_cluster_or_period_decides(units, treated, cov_type, named):
    df = simulate(units, 30)
    model = pc.FixedEffects.from_formula(
        "y ~ x + policy", df.assign(policy=1.0 * df.eval(treated)), fits.INDEX, effect="twoways"
    )
    cautions = model.fit(cov_type).cov_kwds["cautions"]
    assert ["decide 'policy'," in text for text in cautions] == [True] * named


@pytest.mark.parametrize("edit", ["outcome", "regressor"])
@pytest.mark.parametrize(
    ("outcome", "fit"),
    [
        ("y", lambda y, x: sm.OLS(y, x).fit()),
        ("y", lambda y, x: sm.WLS(y, x, DF.w.to_numpy()).fit()),
        ("y", lambda y, x: sm.RLM(y, x).fit()),
        ("y", lambda y, x: sm.QuantReg(y, x).fit()),
        ("size", lambda y, x: sm.GLM(y, x, sm.families.Poisson()).fit()),
        ("size", lambda y, x: sm.GLM(y, x, sm.families.Gamma(sm.families.links.Log())).fit()),
        ("count", lambda y, x: sm.Poisson(y, x).fit(disp=0)),
        ("count", lambda y, x: sm.NegativeBinomial(y, x).fit(disp=0)),
        ("y", lambda y, x: sm.MixedLM(y, x, DF.firm.to_numpy()).fit()),
    ],
)
def test_an_array_edited_after_the_fit_is_refused(outcome, fit, edit):
    y, x = DF[outcome].to_numpy(float, copy=True), DF[["const", "x"]].to_numpy(copy=True)
    results = fit(y, x)
    (y if edit == "outcome" else x[:, 1])[:] *= 8
    for function in (pc.vcovCL, pc.vcovJK, lambda r, _: pc.estfun(r)):
        with pytest.raises(pc.PanelCovError, match="edited in place"):
            function(results, DF.firm.to_numpy())


def test_rows_sorted_in_place_are_refused():
    table = DF[["y", "const", "x"]].to_numpy(copy=True)
    results = sm.OLS(table[:, 0], table[:, 1:]).fit()
    table[:] = table[::-1].copy()
    with pytest.raises(pc.PanelCovError, match="edited in place"):
        pc.vcovCL(results, DF.firm.to_numpy())


@pytest.mark.parametrize(
    "name", [name for name in fits.MODELS if name not in (*fits.GROUPED, "FamaMacBeth")]
)
def test_statsmodels_own_types_are_right_on_every_model(name):
    plain = fits.fit(name)
    expected = plain.get_robustcov_results(
        "heteroskedastic", type="HC0", **({"information": "observed"} if name == "GLM" else {})
    )
    assert_allclose(pc.robust_results(plain, "HC0").bse, expected.bse, rtol=2e-3)


def test_statsmodels_own_types_are_refused_where_no_sandwich_holds():
    for fit in (
        sm.tsa.SARIMAX(DF.y, order=(1, 0, 0)).fit(disp=0),
        smf.poisson("count ~ x + z", DF).fit_regularized(alpha=20, disp=0),
        smf.glm("count ~ x + z", DF, family=sm.families.Poisson()).fit_constrained("z = 0.5"),
    ):
        with pytest.raises(pc.UnsupportedModelError):
            fit.get_robustcov_results("HC0")


def test_a_model_keeps_its_own_meaning_of_a_name():
    class Mine(sm.OLS):
        def fit(self, cov_type="nonrobust"):
            return "mine" if cov_type == "bootstrap" else super().fit(cov_type=cov_type)

    assert Mine(DF.y, DF.x).fit("bootstrap") == "mine"
    assert Mine(DF.y, DF.x).fit("heteroskedastic").cov_type == "heteroskedastic"
    kwds = {"custom_cov_type": "mine", "custom_cov_params": 4 * np.eye(2), "custom_description": ""}
    assert_allclose(
        sm.tsa.SARIMAX(DF.y, order=(1, 0, 0)).fit(disp=0, cov_type="custom", cov_kwds=kwds).bse, 2
    )


def test_warnings_point_at_the_callers_line():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        smf.quantreg("y ~ x", DF).fit(max_iter=2)
        smf.ols("y ~ x", DF[1:]).fit(cov_type="driscoll-kraay", cov_kwds={"groups": "firm"})
    places = [one.filename for one in caught]
    pc.unregister()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        smf.quantreg("y ~ x", DF).fit(max_iter=2)
    pc.register()
    assert places == [caught[0].filename, __file__]


def test_a_subset_is_evaluated_once_and_may_choose_columns():
    calls = []
    fit = smf.ols(
        "y ~ x", DF, subset=(lambda d: calls.append(1) or d.year > 2003, ["y", "x"])
    ).fit()
    assert calls == [1]
    assert_allclose(
        pc.vcovCL(fit, DF.firm.to_numpy()),
        pc.vcovCL(smf.ols("y ~ x", DF[DF.year > 2003]).fit(), "firm"),
    )


def test_what_came_from_the_old_covariance_goes_and_what_the_user_set_stays():
    fit = fits.fit("NegativeBinomial")
    fit.label, before = "baseline", fit.lnalpha_std_err
    robust = clustered(fit, use_t=True)
    assert robust.lnalpha_std_err == pytest.approx(robust.bse["alpha"] / robust.params["alpha"])
    assert (robust.label, fit.lnalpha_std_err) == ("baseline", before)
    found = robust.get_prediction(DF[:4], which="mean", average=True)
    assert np.ptp(found.conf_int()) / 2 / np.ravel(found.se)[0] == pytest.approx(
        stats.t.ppf(0.975, 23)
    )
    cox = sm.PHReg(DF["size"], DF[["x"]], DF.failed).fit(groups=DF.firm.to_numpy())
    assert "within groups" not in str(
        cox.get_robustcov_results("heteroskedastic", type="HC0").summary()
    )


def test_another_covariance_is_not_rescaled():
    fit = fits.fit("OLS")
    robust = clustered(fit, df="satterthwaite")
    assert robust.f_test(np.eye(3), cov_p=fit.cov_params()).fvalue == pytest.approx(
        fit.f_test(np.eye(3)).fvalue
    )


@pytest.mark.parametrize("summary", ["summary", "summary2"])
@pytest.mark.parametrize(
    "model", [sm.OLS, lambda y, x: pc.FixedEffects(y, x, index=(DF.firm, DF.year))]
)
def test_names_stay_text(model, summary):
    name = "<b>R&D_{1}^$"
    fit = clustered(
        model(DF.y.rename(name), DF[["x"]].set_axis([name], axis=1)).fit(), DF.firm.rename(name)
    )
    table = getattr(fit, summary)()
    assert "<b>" not in table.as_html()
    assert html.unescape(table.as_html()).count(name) == table.as_text().count(name) >= 3
    assert table.as_latex().count(r"$<$b$>$R\&D\_\{1\}\^{}\$") >= 3


def test_a_missing_error_is_not_drawn_as_significant():
    fit = fits.fit("OLS")
    table = pc.compare(fit, {"a $ and a $": "nonrobust", "negative": np.diag([1, -1, 1])})
    axis = table.plot("x").axes[0]
    assert [text.get_text() for text in axis.texts] == ["no interval"]
    assert axis.get_yticklabels()[0].get_text() == r"a \$ and a \$"


@pytest.mark.parametrize("name", [name for name in fits.MODELS if name != "MNLogit"])
def test_tables_for_papers_show_the_robust_errors(name):
    from stargazer.stargazer import Stargazer

    fit = clustered(fits.fit(name), DF.year if name == "FamaMacBeth" else DF.firm)
    error = f"({np.ravel(fit.bse)[0]:.3f})"
    assert error in str(summary_col([fit, fits.fit("OLS")], "%.3f", stars=True))
    assert "cluster-robust" in str(summary_col([fit]))
    assert error in Stargazer([fit]).render_latex()
