import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal

import statsmodels_panelcov as pc
from tests.datasets import disguised, simulate

INDEX = ("firm", "year")
DF = simulate(drop=0.25).sample(frac=1, random_state=0)


def looked_up(df, name, k):
    earlier = pd.MultiIndex.from_arrays([df.firm, df.year - k])
    return df.set_index(list(INDEX))[name].reindex(earlier).set_axis(df.index)


@pytest.mark.parametrize("k", [0, 1, 3, 50])
def test_lags_follow_time(k):
    given = {"index": INDEX, "data": DF}
    assert_series_equal(pc.lag(DF.x, k, **given), looked_up(DF, "x", k))
    assert_series_equal(pc.lead(DF.x, k, **given), looked_up(DF, "x", -k))
    assert_series_equal(pc.diff(DF.x, k, **given), DF.x - looked_up(DF, "x", k))


def test_a_period_that_no_unit_has_is_a_gap_only_on_the_calendar():
    x = simulate().query("year != 2004").set_index(list(INDEX)).x
    assert pc.lag(x)[1, 2005] == x[1, 2003]
    assert np.isnan(pc.lag(x, time_step=1)[1, 2005])


def test_within_and_between():
    frame = DF.assign(x=DF.x.mask(DF.z > 1)).set_index(list(INDEX))
    assert_series_equal(pc.between(frame.z, "time"), frame.z.groupby("year").transform("mean"))
    left = pc.within(frame[["x", "z"]], "twoways")
    assert_allclose(
        left.x.dropna(),
        smf.ols("x ~ C(firm) + C(year)", frame.reset_index()).fit().resid,
        atol=1e-12,
    )


def test_formulas_lag_before_rows_are_dropped():
    df = DF.assign(y=DF.y.mask(DF.index % 9 == 0))
    columns = {
        "a": looked_up(df, "x", 2),
        "b": looked_up(df, "z", -1),
        "c": df.w - looked_up(df, "w", 1),
    }
    theirs = smf.ols("y ~ a + b + c", df.assign(**columns), subset=df.year > 2003).fit()
    formula = "y ~ lag(x, 2) + lead(z) + diff(w)"
    ours = pc.PooledOLS.from_formula(formula, df, INDEX, subset=df.year > 2003).fit()
    assert_series_equal(ours.resid, theirs.resid)
    assert_allclose(ours.predict(df)[ours.resid.index], theirs.fittedvalues)
    one, other = (pc.PooledOLS.from_formula(formula, d, INDEX).fit() for d in (df, disguised(df)))
    assert_allclose(one.params, other.params)
