import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import statsmodels_panelcov as pc
from tests.datasets import simulate
from tests.direct import assert_close

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning"
)


@pytest.mark.parametrize(
    ("fit", "cause"),
    [
        (lambda df: smf.gee("y ~ x", "firm", df).fit_regularized(0.1), "penalised"),
        (lambda df: smf.ols("y ~ x", df).fit_regularized(alpha=0.1), "penalised"),
        (lambda df: smf.ols("y ~ x", df).fit_regularized(alpha=0.1, refit=True), "penalised"),
        (lambda df: smf.logit("high ~ x", df).fit_regularized(alpha=1, disp=0), "penalised"),
        (lambda df: smf.glm("y ~ x + z", df).fit_constrained("x = z"), "constrained"),
        (lambda df: sm.tsa.AutoReg(df.y, 1).fit(), "register_model"),
        (lambda df: smf.ols("y ~ x", df), r"Call \.fit\(\) first"),
    ],
)
def test_fits_that_cannot_be_served_say_why(fit, cause):
    with pytest.raises(pc.UnsupportedModelError, match=cause):
        pc.vcovCL(fit(simulate()), simulate().firm)


@pytest.mark.parametrize(
    "fit",
    [
        lambda df, **kw: smf.mixedlm("y ~ x", df, groups="firm").fit(**kw),
        lambda df, **kw: smf.gee("y ~ x", "firm", df).fit(**kw),
        lambda df, **kw: smf.ols("y ~ x", df).fit_regularized(alpha=0.1, **kw),
    ],
)
def test_they_do_not_ignore_a_cov_type(fit):
    with pytest.raises(pc.UnsupportedModelError):
        fit(simulate(), cov_type="heteroskedastic")


def test_an_unconverged_fit_is_flagged():
    results = smf.poisson("count ~ x", simulate()).fit(
        method="nm", maxiter=1, start_params=[0, 0], disp=0
    )
    with pytest.warns(pc.PanelCovWarning, match="away from the optimum"):
        pc.vcovCL(results, "firm")


def test_removed_data_is_an_error():
    results = smf.ols("y ~ x", simulate()).fit()
    results.remove_data()
    with pytest.raises(pc.PanelCovError, match="was removed"):
        pc.vcovCL(results, "firm")


def test_a_registered_model_gets_every_estimator(scratch_registries):
    class Mine(sm.OLS):
        pass

    pc.register_model(
        Mine,
        lambda r: r.model.exog * r.resid[:, None],
        lambda r: r.nobs * r.normalized_cov_params,
        design=lambda r: r.model.exog,
        linear=True,
    )
    df = simulate()
    mine, plain = (model.from_formula("y ~ x", df) for model in (Mine, sm.OLS))
    for cov_type in ("driscoll-kraay", "pcse"):
        given = {"cov_type": cov_type, "cov_kwds": {"groups": "firm", "time": "year"}}
        assert_close(mine.fit(**given).cov_params(), plain.fit(**given).cov_params())
        np.testing.assert_allclose(mine.fit(**given).pvalues, plain.fit(**given).pvalues)
    pc.register_model(Mine, lambda r: r.resid, lambda r: np.eye(2))
    with pytest.raises(pc.PanelCovError, match="They must return"):
        pc.sandwich(mine.fit())
