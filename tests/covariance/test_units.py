"""Seeded property tests: no result depends on the units or the origin of a column."""

import warnings
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_panelcov as pc
from tests import fits

#: Optimisers and bandwidths that themselves depend on units are left to their own tests.
EXACT = [
    name
    for name, (_, options) in fits.MODELS.items()
    if "gtol" not in options and name not in ("QuantReg", "MixedLM", "ConditionalLogit")
]
#: kernel-hac weights the scores' columns alike, as R does. fix=True clips eigenvalues, likewise.
TYPES = [name for name in fits.KEYWORDS if name not in ("kernel-hac",)]


def moved(df, seed, origin=True):
    rng = np.random.default_rng(seed)
    factors = 10.0 ** rng.uniform(-3, 3, 2)
    return df.assign(x=factors[0] * (df.x + 100 * origin), z=factors[1] * (df.z - 30 * origin))


def slope_tests(fit, cov_type, df):
    kwds = {name: value for name, value in fits.keywords(cov_type, df).items() if name != "fix"}
    if isinstance(fit.model, pc.FamaMacBeth) and "groups" in kwds and "time" not in kwds:
        kwds["groups"] = "year"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The covariance matrix is not positive")
        robust = fit.get_robustcov_results(cov_type, **kwds)
    return np.ravel(robust.pvalues, order="F")[
        [str(name).count("x") > 0 for name in fit.model.data.cov_names]
    ]


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.IterationLimitWarning")
@pytest.mark.parametrize("name", EXACT)
def test_every_model_under_every_covariance(name):
    df, seed, count = fits.outcomes(), EXACT.index(name), 0
    for cov_type in TYPES:
        # The origin decides which cluster gets which of a seed's draws, and nothing else of them.
        if cov_type == "bootstrap" and name in ("MeanGroup", "FamaMacBeth"):  # and here the units
            continue
        other = moved(df, seed, origin=cov_type != "bootstrap")
        try:
            expected = slope_tests(plain(name, None, True), cov_type, df)
        except pc.PanelCovError:
            continue
        count += 1
        found = slope_tests(plain(name, seed, cov_type != "bootstrap"), cov_type, other)
        assert_allclose(
            stats.norm.isf(found / 2), stats.norm.isf(expected / 2), rtol=2e-4, err_msg=cov_type
        )
    assert count >= 3


@cache
def plain(name, seed, origin):
    return fits.fit(name, fits.outcomes() if seed is None else moved(fits.outcomes(), seed, origin))


@pytest.mark.parametrize(
    "name",
    [
        name
        for name, (_, options) in fits.MODELS.items()
        if "gtol" in options or name in ("MixedLM", "ConditionalLogit")
    ],
)
def test_models_that_an_optimiser_fits(name):
    df = fits.outcomes()
    other = df.assign(x=3 * df.x + 2)
    for cov_type in ("cluster-robust", "driscoll-kraay", "two-way-hac")[
        : 1 if name in fits.GROUPED else 3
    ]:
        found, expected = (slope_tests(fits.fit(name, d), cov_type, d) for d in (other, df))
        assert_allclose(stats.norm.isf(found / 2), stats.norm.isf(expected / 2), rtol=2e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kwds", [None, {}, {"df": "satterthwaite"}])
@pytest.mark.parametrize("name", ["OLS", "FixedEffects", "RandomEffects", "MeanGroup"])
def test_a_joint_test_keeps_its_restrictions(name, kwds, seed):
    if (kwds and name == "MeanGroup") or (kwds is None and name == "OLS"):
        name = "PooledOLS"
    df = fits.outcomes(seed=seed)
    options = (
        {}
        if kwds is None
        else {"cov_type": "cluster-robust", "cov_kwds": {"groups": "firm", **kwds}}
    )
    one, other = (
        fits.fit(name, d, **options).f_test("x = 0, z = 0")
        for d in (df, df.assign(x=df.x * 1e9, y=df.y * 1e-4 + 1))
    )
    assert (other.fvalue, other.df_num, other.df_denom) == pytest.approx(
        (one.fvalue, 2, one.df_denom), rel=1e-5
    )


@pytest.mark.parametrize("transformation", ["difference", "orthogonal", "system"])
@pytest.mark.parametrize("steps", [1, 2])
def test_gmm_keeps_its_instruments(transformation, steps):
    df = fits.outcomes(units=90, periods=6)
    shift = (
        0 if transformation == "system" else 1e6
    )  # its lagged levels have no constant beside them
    one, other = (
        pc.DynamicGMM.from_formula(
            "y ~ lag(y) + x", d, fits.INDEX, gmm={"y": (2, 3)}, transformation=transformation
        ).fit(steps)
        for d in (df, df.assign(y=1e3 * (df.y + shift), x=1e-4 * (df.x + 1e4)))
    )
    assert one.n_instruments == other.n_instruments
    assert_allclose(other.tvalues[:2], one.tvalues[:2], atol=1e-5)
    assert other.sargan().statistic == pytest.approx(one.sargan().statistic, rel=1e-5)
