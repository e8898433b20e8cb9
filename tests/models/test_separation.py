"""A generalised linear model drops exactly its separated rows, and reaches its maximum."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import statsmodels_panelcov as pc
from tests.models.test_absorbed import separated_by_programming

LINKS = sm.families.links
POISSON, LOGIT = sm.families.Poisson(), sm.families.Binomial()
FAMILIES = [
    POISSON,
    sm.families.NegativeBinomial(alpha=0.5),
    LOGIT,
    sm.families.Binomial(LINKS.Probit()),
    sm.families.Binomial(LINKS.CLogLog()),
]
glm = pc.FixedEffectsGLM.from_formula


def panel(family, seed=0):
    rng, (unit, time) = np.random.default_rng(seed), np.divmod(np.arange(240), 20)
    x = rng.normal(size=240)
    counts = rng.poisson(np.exp(0.7 * x - 0.3))
    is_binary = isinstance(family, sm.families.Binomial)
    return pd.DataFrame(
        {"unit": unit, "time": time, "x": x, "y": 1 * (counts > 0) if is_binary else counts}
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("largest", [6, 3e3, 1e7])
def test_a_regressor_of_any_range_separates(family, largest):
    df = panel(family).assign(s=0.0)
    rows = df.index[df.y == 0][:6]
    df.loc[rows, "s"] = [1, 2, 3, 4, 5, largest]
    model, expected = (
        glm("y ~ s + x | unit", df, family=family),
        glm("y ~ x | unit", df.drop(rows), family=family).fit(),
    )
    for _ in range(2):  # the second fit has only the remaining rows
        with pytest.warns(pc.PanelCovWarning, match=r"'s' \(it separates"):
            fit = model.fit()
        assert sorted(fit.separated) == list(rows)
        assert_allclose([fit.params, fit.bse], [expected.params, expected.bse], rtol=1e-8)
    with pytest.warns(pc.PanelCovWarning, match="6 of the new rows"):
        predicted = fit.predict(df)
    assert_allclose(predicted, expected.fittedvalues.reindex(df.index), rtol=1e-7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("outlier", [-999, -1e8])
def test_an_outlier_whose_mean_underflows_stays_and_moves_nothing(family, outlier):
    df = panel(family)
    row = df.index[df.y == 0][0]
    df.loc[row, "x"] = outlier
    fit, expected = (glm("y ~ x | unit", d, family=family).fit() for d in (df, df.drop(row)))
    assert fit.n_separated == 0
    assert_allclose(
        [*fit.params, *fit.bse, fit.llf], [*expected.params, *expected.bse, expected.llf], rtol=1e-7
    )


@pytest.mark.parametrize("family", FAMILIES[2:])
@pytest.mark.parametrize("apart", [150.0, 1e5, 1e7])
def test_two_far_rows_that_balance_their_effect_are_not_separated(family, apart):
    df = panel(family, seed=3)
    pair = pd.DataFrame({"unit": 99, "time": 0, "x": [0.0, apart], "y": [0, 1]})
    fit = glm("y ~ x | unit", pd.concat([df, pair], ignore_index=True), family=family).fit()
    assert fit.n_separated == 0
    assert_allclose(fit.params, glm("y ~ x | unit", df, family=family).fit().params)


def test_a_row_far_out_on_the_wrong_side_keeps_its_pull():
    df = pd.concat([panel(LOGIT, seed) for seed in range(20)], ignore_index=True)
    df.loc[df.index[df.y == 0][0], "x"] = 100
    fit = glm("y ~ x | unit", df, family=LOGIT).fit()
    assert 100 * fit.params["x"] > 50  # so that its probability rounds to one
    assert abs(fit.resid @ df.x) < 1e-7


@pytest.mark.filterwarnings("ignore:Dropped from the model")
@pytest.mark.parametrize("seed", range(20))
def test_sparse_counts_with_several_separating_combinations(seed):
    rng, n = np.random.default_rng(seed), 40
    df = pd.DataFrame(
        rng.integers(-2, 3, (n, 4)) * (rng.random((n, 4)) < 0.3), columns=list("pqrs")
    )
    df = df.assign(a=rng.integers(5, size=n), b=rng.integers(4, size=n), y=rng.poisson(0.3, n))
    columns = np.asarray(patsy.dmatrix("C(a) + C(b) + p + q + r + s", df))
    expected = separated_by_programming(columns, -1 * (df.y == 0).to_numpy())
    try:
        fit = glm("y ~ p + q + r + s | a + b", df, family=POISSON).fit()
    except pc.PanelCovError:
        left = np.delete(columns, expected, axis=0)
        assert np.linalg.matrix_rank(left) == len(left)
    else:
        assert sorted(fit.separated) == expected.tolist()


def test_a_row_that_occurs_twice_is_no_singleton():
    df = panel(POISSON).query("unit > 1 or time == 0").assign(times=2, y=lambda d: d.y + 1)
    fit = glm("y ~ x | unit", df, family=POISSON, freq_weights="times", drop_singletons=True).fit()
    assert (fit.nobs, fit.n_singletons) == (2 * len(df), 0)


def crowded(seed):
    """Counts with a level and a slope for every four rows, and a second set of effects."""
    rng, n = np.random.default_rng(seed), 200
    df = pd.DataFrame({"a": rng.integers(50, size=n), "b": rng.integers(33, size=n)})
    df = df.assign(x=rng.normal(size=n), z=rng.normal(size=n))
    return df.assign(y=rng.poisson(np.exp(0.6 * df.x + 0.7 * rng.normal(size=50)[df.a] - 0.4)))


@pytest.mark.parametrize("seed", range(4, 8))
def test_varying_slopes_that_fit_most_rows_exactly(seed):
    df = crowded(seed)
    columns = np.asarray(patsy.dmatrix("C(a) * z + C(b) + x", df))
    expected = separated_by_programming(columns, -1 * (df.y == 0).to_numpy())
    fit = glm("y ~ x | a[z] + b", df, family=POISSON).fit()
    assert sorted(fit.separated) == expected.tolist()
    assert_allclose(fit.resid @ np.delete(columns, expected, axis=0), 0, atol=1e-8)


@pytest.mark.filterwarnings("ignore:Dropped from the model")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("values", [[1e-6, 0.1, 1e6], [0.01, 1, 1000]])
def test_a_separating_regressor_beside_an_outlier(family, values):
    df = panel(family).assign(s=0.0)
    rows = df.index[df.y == 0][:3]
    df.loc[rows, "s"] = values
    df.loc[rows[0], "x"] = -1e6
    assert sorted(glm("y ~ s + x | unit", df, family=family).fit().separated) == list(rows)


@pytest.mark.parametrize("partitions", [None, 3])
def test_a_balanced_far_pair_stays_while_other_rows_are_separated(partitions):
    df = panel(LOGIT).assign(s=0.0)
    df.loc[df.index[df.y == 0][:3], "s"] = 1.0
    pair = pd.DataFrame({"unit": 99, "time": 0, "x": [0.0, 1e5], "y": [0, 1], "s": 0.0})
    data = pd.concat([df, pair], ignore_index=True)
    if partitions:
        data = pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=partitions)
    with pytest.warns(pc.PanelCovWarning, match="it separates"):
        fit = glm("y ~ s + x | unit", data, family=LOGIT).fit()
    assert (fit.n_separated, fit.nobs) == (3, len(df) - 1)
    assert_allclose(fit.params, glm("y ~ x | unit", df[df.s == 0], family=LOGIT).fit().params)


def test_a_search_that_fails_beside_far_rows_names_them(monkeypatch):
    df = panel(POISSON)
    df.loc[df.index[df.y == 0][0], "x"] = -999
    monkeypatch.setattr("statsmodels_panelcov.models.solvers.newton.TOLERANCE", 0)
    with pytest.raises(pc.PanelCovError, match="all but separated"):
        glm("y ~ x | unit", df, family=POISSON).fit()
