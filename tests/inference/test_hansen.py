"""Hansen's jackknife and the table of leverages, from refits and n×n matrices."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_panelcov as pc
from tests.datasets import simulate
from tests.direct import assert_close

DF = (
    simulate(9, 6, drop=0.2)
    .eval("policy = 1.0 * ((firm == 1) & (year > 2003))")
    .eval("rest = 1.0 * (firm > 1)")
)


@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ x + policy", "y ~ x + rest + policy"])
def test_the_matrix_the_scale_and_the_df(formula):
    fit = smf.wls(formula, DF, weights=DF.w).fit()
    x, whole = fit.model.wexog, np.linalg.pinv(fit.model.wexog)
    maps = np.array(
        [
            np.linalg.pinv(x * (DF.firm != firm).to_numpy()[:, None], 1e-10) - whole
            for firm in range(1, 10)
        ]
    )
    changes, inner = maps @ fit.model.wendog, np.einsum("gjn,hjn->jgh", maps, maps)
    mean = np.einsum("jgg->j", inner)
    df, scale = mean**2 / np.sum(inner**2, axis=(1, 2)), np.sqrt(mean / np.sum(whole**2, axis=1))
    robust = pickle.loads(
        pickle.dumps(fit.get_robustcov_results("jackknife", groups="firm", df="satterthwaite"))
    )
    assert_close(robust.cov_params(), changes.T @ changes)
    assert_allclose([robust.df_satterthwaite, robust.scale_satterthwaite], [df, scale])
    assert_allclose(robust.pvalues, 2 * stats.t.sf(scale * robust.tvalues.abs(), df))
    assert_allclose(robust.conf_int()[1], fit.params + stats.t.ppf(0.975, df) * robust.bse / scale)
    each = robust.t_test(np.eye(len(df)))
    assert_allclose(np.c_[each.pvalue, each.conf_int()], np.c_[robust.pvalues, robust.conf_int()])
    assert_allclose([robust.f_test(row).pvalue for row in np.eye(len(df))], robust.pvalues)
    assert_allclose(
        robust.get_prediction(DF[:2]).conf_int(), robust.t_test(fit.model.exog[:2]).conf_int()
    )


@pytest.mark.parametrize(
    "fit",
    [
        lambda d: smf.glm("count ~ x + policy", d, family=sm.families.Poisson()).fit(tol=1e-12),
        lambda d: smf.rlm("y ~ x + policy", d).fit(update_scale=False, tol=1e-12),
        lambda d: smf.glm("count + size ~ x + policy", d, family=sm.families.Binomial()).fit(
            tol=1e-12
        ),
    ],
)
def test_a_refit_keeps_its_options_and_the_coefficients_that_it_identifies(fit):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        slopes = [fit(DF[DF.firm != firm]).params["x"] for firm in range(1, 10)]
    with pytest.warns(pc.PanelCovWarning, match="identify 'policy'"):
        assert pc.vcovJK(fit(DF), "firm").loc["x", "x"] == pytest.approx(
            8 * np.var(slopes), rel=1e-5
        )


def test_the_table_of_leverages():
    fit = smf.ols("y ~ x + policy", DF).fit(cov_type="cluster-robust", cov_kwds={"groups": DF.firm})
    table = pickle.loads(pickle.dumps(pc.leverage(fit)))
    assert table["size"].tolist() == DF.groupby("firm").size().tolist()
    assert_allclose(
        table.leverage, pd.Series(fit.get_influence().hat_matrix_diag).groupby(DF.firm).sum()
    )
    squares = smf.ols("x ~ policy", DF).fit().resid ** 2
    assert_allclose(table["partial_leverage[x]"], squares.groupby(DF.firm).sum() / squares.sum())
    assert_allclose(
        table.loc[4].filter(like="without"),
        smf.ols("y ~ x + policy", DF[DF.firm != 4]).fit().params,
    )
    assert table["without[policy]"].isna().tolist() == [True] + [False] * 8
    assert "effective clusters" in repr(table)
    assert "1 (no estimate)" in [text.get_text() for text in table.plot().axes[1].texts]
