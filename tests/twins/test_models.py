"""Every model gives the rows, slopes, df, errors and predictions of its twin."""

import pytest
from hypothesis import event, given, reject

from .cases import Case
from .checks import check
from .reference import TooDelicate
from .strategies import cases, examples


def check_unless_delicate(case):
    try:
        check(case)
    except TooDelicate as reason:
        event(f"not judged: {reason}")
        reject()


@examples(120)
@given(cases("least squares"))
def test_least_squares(case):
    check_unless_delicate(case)


@examples(50)
@given(cases("instruments"))
def test_instruments(case):
    check_unless_delicate(case)


@examples(120)
@given(cases("glm"))
def test_generalised_linear_models(case):
    check_unless_delicate(case)


@pytest.mark.parametrize(
    ("effects", "family", "seed", "units"),
    [
        (("firm^island[dose]", "region^time"), "poisson", 1, 9),
        (("firm^island[dose]", "region^time"), "negative binomial", 421, 10),
        (("firm^island", "firm^island[dose]", "time^region", "time"), "poisson", 970, 12),
    ],
)
def test_separated_rows_beside_varying_slopes(effects, family, seed, units):
    shape = {"seed": seed, "units": units, "periods": 8, "constant_unit": True}
    check(Case(regressors=("x", "ban"), effects=effects, family=family, **shape))


def test_slopes_that_span_another_set_make_it_redundant():
    check(Case(effects=("unit", "time", "region^time[[trend]]"), covariance="clustered"))


@pytest.mark.parametrize("scale", [2.0**-30, 2.0**30])
@pytest.mark.parametrize("covariance", ["clustered HC2", "clustered HC3"])
def test_the_unit_of_a_slope_changes_no_leverage(covariance, scale):
    model = {"regressors": ("x", "g:v"), "effects": ("unit", "firm[trend]", "time")}
    check(Case(**model, family="poisson", singletons=True, scale=scale, covariance=covariance))


@examples(20)
@given(cases("least squares", ["dask"]) | cases("instruments", ["dask"]))
def test_linear_models_on_dask(case):
    check_unless_delicate(case)


@examples(6)
@given(cases("glm", ["dask"]))
def test_generalised_linear_models_on_dask(case):
    check_unless_delicate(case)
