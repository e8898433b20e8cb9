"""Formulas on data as people keep it, each against the same fit on columns made by hand."""

import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_panelcov as pc
from tests.datasets import simulate

INDEX = ("firm", "year")


def data():
    df = simulate(20, 8)
    by_firm = df.groupby("firm")
    return df.assign(
        flag=df.z > 0,
        sales=(6e9 + 1e9 * df.x).astype("int64"),
        small=(df.x * 20 + 100).astype("uint8"),
        before=by_firm.x.shift(),
        kind=np.resize(list("abcbcac"), len(df)),
    )


def within(formula, df, **options):
    return pc.FixedEffects.from_formula(formula, df, INDEX, **options).fit()


def assert_same(ours, theirs):
    assert ours.nobs == theirs.nobs
    assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse], rtol=1e-7)


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(lag(x) > 0)", lambda d: (d.before > 0).where(d.before.notna()).astype(float)),
        (
            "np.where(lag(x) > 0, 2, 0)",
            lambda d: 2 * (d.before > 0).where(d.before.notna()).astype(float),
        ),
        ("C(lag(x).gt(0))", lambda d: (d.before > 0).where(d.before.notna()).astype(float)),
        (
            "lag(lag(x) > 0)",
            lambda d: (d.before > 0).where(d.before.notna()).astype(float).groupby(d.firm).shift(),
        ),
        ("lag(x).fillna(0)", lambda d: d.before.fillna(0)),
        ("I(lag(x).fillna(1) > 0)", lambda d: 1.0 * (d.before.fillna(1) > 0)),
        ("diff(flag)", lambda d: (1.0 * d.flag).groupby(d.firm).diff()),
        (
            "diff(lag(flag))",
            lambda d: (1.0 * d.flag).groupby(d.firm).diff().groupby(d.firm).shift(),
        ),
        ("diff(small)", lambda d: (1.0 * d.small).groupby(d.firm).diff()),
        ("I(flag + (x > 0))", lambda d: 1.0 * d.flag + (d.x > 0)),
        ("I(sales ** 2)", lambda d: (1.0 * d.sales) ** 2),
        ("I(sales * sales)", lambda d: (1.0 * d.sales) ** 2),
        ("np.square(sales)", lambda d: (1.0 * d.sales) ** 2),
        ("np.log(sales.pow(3))", lambda d: 3 * np.log(d.sales)),
        ("center(lag(x))", lambda d: d.before),
        ("scale(lag(x), ddof=1)", lambda d: d.before / d.before.std()),
    ],
)
def test_a_term_is_the_column_that_it_describes(term, column):
    df = data()
    fit = within(f"y ~ {term}", df)
    assert_same(fit, within("y ~ made", df.assign(made=column(df))))
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(df).dropna(), fit.fittedvalues)


@pytest.mark.parametrize(
    "terms",
    [
        "kind * x",
        "0 + kind:flag + z",
        "C(kind, Sum) + bs(x, df=4):flag",
        "C(year, Treatment(2003)) + np.c_[x, z]",
    ],
)
def test_the_columns_are_patsys(terms):
    ours, theirs = (
        pc.PooledOLS.from_formula(f"y ~ {terms}", data()).fit(),
        smf.ols(f"y ~ {terms}", data()).fit(),
    )
    pd.testing.assert_series_equal(ours.params, theirs.params, rtol=1e-8)
    assert_allclose(ours.predict(data()[3:6]), theirs.fittedvalues[3:6])
    assert (ours.rsquared, ours.rsquared_adj, ours.fvalue) == pytest.approx(
        (theirs.rsquared, theirs.rsquared_adj, theirs.fvalue)
    )


def test_a_spline_of_a_lag_and_a_column_named_like_a_function():
    df = data().assign(lag=lambda d: d.z, bs=1, C=2)
    assert_same(
        within("y ~ bs(lag(x), df=4) + lag", df), within("y ~ bs(before, df=4) + z", df.dropna())
    )


@pytest.mark.parametrize(
    ("left", "column"),
    [
        ("flag", "1.0 * flag"),
        ("I(z > 0)", "1.0 * flag"),
        ("y - lag(x)", "y - before"),
        ("y / 2", "y / 2"),
        ("y ** 2", "y ** 2"),
    ],
)
def test_the_left_side_is_arithmetic(left, column):
    assert_same(within(f"{left} ~ x", data()), within("made ~ x", data().eval(f"made = {column}")))


@pytest.mark.parametrize("store", [float, Decimal, Fraction])
def test_numbers_held_as_objects_are_numbers(store):
    df = data()
    stored = df.assign(
        **{name: pd.Series([None, *map(store, df[name][1:])], dtype=object) for name in "xy"}
    )
    assert_same(within("y ~ x + np.exp(x)", stored), within("y ~ x + np.exp(x)", df[1:]))


@pytest.mark.parametrize("form", ["{:,.1f}", "${:,.0f}", "{:.0f}%", "{:.0f}", "({:.1f})"])
def test_numbers_held_as_text_are_refused(form):
    with pytest.raises(pc.PanelCovError, match="'amount' holds numbers as text"):
        within("y ~ amount", data().assign(amount=lambda d: (1200 + 30 * d.x).map(form.format)))


def test_codes_held_as_text_are_categories():
    df = data().assign(code=lambda d: d.firm.astype(str))
    assert len(pc.PooledOLS.from_formula("y ~ code", df).fit().params) == 20


def test_categories_come_from_the_fitted_rows():
    df = data().assign(
        kind=lambda d: pd.Categorical(d.kind, list("zabc")), w=lambda d: 1.0 * (d.kind != "a")
    )
    assert list(within("y ~ lag(x) + C(year) + kind", df, weights="w").params.index[[0, -2]]) == [
        "C(year)[T.2003]",
        "kind[T.c]",
    ]


@pytest.mark.parametrize("formula", ["y ~ x + x**2", "y ~ x - lag(x)", "y ~ I(before > 0)"])
def test_what_python_or_patsy_reads_unexpectedly_is_flagged(formula):
    with pytest.warns(pc.PanelCovWarning, match="does nothing|compares a missing value"):
        within(formula, data())


def test_a_caret_is_no_power():
    with pytest.raises(pc.PanelCovError, match="no power"):
        within("y ~ I(small^2)", data())


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("term", ["age", "I(age / 10)", "wide"])
def test_a_float32_regressor_is_absorbed_up_to_its_rounding(seed, term):
    df, rng = data(), np.random.default_rng(seed)
    parts = rng.uniform(1, 50, 21)[df.firm], rng.uniform(0, 9, 8)[df.year - 2001]
    offset = np.float32(2000 * (seed % 2))
    df["age"] = (offset + parts[0] + parts[1]).astype("float32") - offset
    with pytest.warns(pc.PanelCovWarning, match="absorbed"):
        fit = within(f"y ~ x + {term}", df.assign(wide=df.age.astype(float)), effect="twoways")
    assert fit.dropped == [term]


def test_new_rows_keep_the_models_gaps_and_parts():
    df = data()
    found = within("y ~ lag(x)", df).predict(df.query("firm == 1 and year != 2004"))
    assert found.isna().tolist() == [True, False, False, True, False, False, False]
    split = within("y ~ x", df[(df.firm < 9) == (df.year < 2005)], effect="twoways")
    split.remove_data()
    with pytest.warns(pc.PanelCovWarning, match="No fitted rows link"):
        assert split.predict(df[:8]).isna().tolist() == [False] * 4 + [True] * 4


def test_whole_terms_are_tested_as_in_the_dummy_regression():
    ours = pickle.loads(pickle.dumps(within("y ~ kind + x", data())))
    theirs = smf.ols("y ~ kind + x + C(firm)", data()).fit()
    table = ours.wald_test_terms().table
    assert_allclose(
        table.astype(float),
        theirs.wald_test_terms(scalar=True).table.loc[["kind", "x"]].astype(float),
    )
    pd.testing.assert_frame_equal(
        *(one.t_test_pairwise("kind").result_frame for one in (ours, theirs))
    )


def test_fama_macbeth_has_one_newey_west_and_takes_repeated_pairs():
    df = pd.concat([simulate(20, 15), simulate(20, 15, seed=1)], ignore_index=True)
    model = pc.FamaMacBeth.from_formula("y ~ x", df, INDEX)
    fit, each = (
        model.fit(maxlags=3),
        [smf.ols("y ~ x", rows).fit() for _, rows in df.groupby("year")],
    )
    assert_allclose(fit.params, np.mean([one.params for one in each], axis=0))
    assert fit.rsquared == pytest.approx(np.mean([one.rsquared for one in each]))
    assert_allclose(pc.NeweyWest(model.fit(), lag=3), fit.cov_params())
    assert_allclose(model.fit("newey-west", {"maxlags": 3}).pvalues, fit.pvalues)
