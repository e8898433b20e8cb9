import pickle
from collections import Counter

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import statsmodels_panelcov as pc
from tests.datasets import simulate

INDEX = ("firm", "year")


def choices(periods, effects, shocks, model=pc.PooledOLS):
    """Count the advice over 25 seeded samples of 40 firms."""
    df, rng, found = simulate(40, periods), np.random.default_rng(0), Counter()
    for _ in range(25):
        errors = rng.normal(size=len(df)) + effects * rng.normal(size=41)[df.firm]
        errors += shocks * rng.normal(size=periods)[df.year - 2001]
        advice = pc.diagnose(model.from_formula("y ~ x", df.assign(y=df.x + errors), INDEX).fit())
        found[advice.cov_type, str(advice.cov_kwds.get("groups", ""))] += 1
    return found


@pytest.mark.parametrize(
    ("periods", "effects", "shocks", "model", "expected"),
    [
        (30, 0, 0, pc.PooledOLS, ("heteroskedastic", "")),
        (30, 1, 0, pc.PooledOLS, ("cluster-robust", "firm")),
        (30, 0, 1, pc.PooledOLS, ("driscoll-kraay", "")),
        (8, 0, 1, pc.PooledOLS, ("cluster-robust", "year")),
        (30, 1, 1, pc.PooledOLS, ("cluster-robust", "['firm', 'year']")),
        (30, 1, 1, pc.FixedEffects, ("driscoll-kraay", "")),
        (5, 1, 0, pc.FixedEffects, ("cluster-robust", "firm")),
    ],
)
def test_it_chooses_sensibly(periods, effects, shocks, model, expected):
    """Up to four tests at 5% each can raise a false alarm, so about four in five are right."""
    assert choices(periods, effects, shocks, model)[expected] >= 18


@pytest.mark.parametrize(
    "build",
    [
        lambda df: (smf.ols("y ~ x", df), {"index": INDEX}),
        lambda df: (
            sm.OLS(df.y.values, sm.add_constant(df.x.values)),
            {"index": (df.firm, df.year)},
        ),
        lambda df: (sm.OLS(df.y, sm.add_constant(df.x)), {"index": INDEX, "data": df}),
        lambda df: (pc.RandomEffects.from_formula("y ~ x", df, INDEX), {}),
        lambda df: (pc.FirstDifference.from_formula("y ~ x", df, INDEX), {}),
    ],
)
def test_the_advice_can_be_followed(build):
    model, given = build(simulate(drop=0.1))
    advice = pickle.loads(pickle.dumps(pc.diagnose(model.fit(), **given)))
    assert model.fit(cov_type=advice.cov_type, cov_kwds=advice.cov_kwds).cov_type == advice.cov_type
    assert " ".join(repr(advice).split()).endswith(advice.reason)
    assert "<table" in advice._repr_html_()


def test_tests_that_do_not_apply_are_listed():
    advice = pc.diagnose(smf.ols("y ~ x", simulate(40, 2)).fit(), index=INDEX)
    assert "serial correlation" in advice.skipped
    assert "Not tested: serial correlation" in repr(advice)
