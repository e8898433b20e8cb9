import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot
from numpy.testing import assert_allclose

import statsmodels_panelcov as pc
from tests import fits

INDEX = ("firm", "year")


def test_rows_are_what_each_type_gives():
    results = fits.fit("OLS")
    table, robust = (
        pc.compare(results, index=INDEX),
        results.get_robustcov_results("driscoll-kraay", time="year"),
    )
    assert isinstance(table, pd.DataFrame)
    assert_allclose(table.loc["classical"], results.bse)
    assert_allclose(table.loc["Driscoll-Kraay"], robust.bse)
    assert_allclose(table.show("pvalue").loc["Driscoll-Kraay"], robust.pvalues)
    assert_allclose(table.show("ratio").loc["Driscoll-Kraay"], robust.bse / results.bse)
    assert_allclose(pc.compare(robust, index=INDEX), table)
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)
    assert "Standard errors</b>" in table._repr_html_()
    assert "x" in repr(table[["x"]]) and "x" in repr(table.T.round(2))


@pytest.mark.parametrize(
    "name", ["Logit", "MNLogit", "RLM", "QuantReg", "PHReg", "FixedEffects", "Between"]
)
def test_it_works_for_other_models(name):
    results, df = fits.fit(name), fits.outcomes()
    table = pc.compare(results, index=None if name == "Between" else (df.firm, df.year))
    assert_allclose(table.loc["classical"], np.ravel(results.bse, order="F"))
    assert len(table) >= 3


def test_what_does_not_apply_is_noted_unless_it_was_asked_for():
    results = fits.fit("NegativeBinomial")
    assert "panel-corrected is left out" in repr(pc.compare(results, index=INDEX))
    with pytest.raises(pc.UnsupportedModelError):
        pc.compare(results, ["pcse"], index=INDEX)


def test_a_series_gets_hac_rows():
    results = smf.ols("y ~ x", fits.outcomes(units=1, periods=60)).fit()
    assert list(pc.compare(results, index=(None, "year")).index[2:]) == [
        "Newey-West",
        "kernel HAC",
        "cosine",
    ]


def test_the_plot_draws_the_intervals():
    results = fits.fit("OLS")
    figure = pc.compare(results, ["nonrobust", "cluster-robust"], index=INDEX).plot("x")
    drawn = [segment[:, 0] for segment in figure.axes[0].collections[0].get_segments()]
    robust = results.get_robustcov_results("cluster-robust", groups="firm")
    assert_allclose(drawn, [results.conf_int().loc["x"], robust.conf_int().loc["x"]])
    pyplot.close(figure)
