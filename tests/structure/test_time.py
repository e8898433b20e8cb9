import datetime

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_panelcov as pc
from tests import direct
from tests.datasets import simulate

DF = simulate(units=4, periods=14).sample(frac=1, random_state=0)
FIT = smf.ols("y ~ x", DF).fit()
STEPS = DF.year.to_numpy() - 2001
MONTHS = pd.date_range("1999-06-01", periods=14, freq="MS")
DAYS = pd.date_range("2019-12-20", periods=14)
QUARTERS = pd.period_range("1998Q3", periods=14, freq="Q")
WORDS = list("qwertyuiopasdf")

SPELLINGS = {
    "floats": np.arange(14) / 4 - 1,
    "sparse integers": 10**9 * np.arange(14) ** 2,
    "small integers": np.arange(-100, 110, 15, dtype="int8"),
    "nullable": pd.array(range(14), dtype="Int64"),
    "arrow dates": pd.array(DAYS.date, dtype="date32[pyarrow]"),
    "arrow text": pd.array(MONTHS.strftime("%b %Y"), dtype="string[pyarrow]"),
    "datetimes": DAYS,
    "zoned": DAYS.tz_localize("Asia/Tokyo"),
    "dates": DAYS.date,
    "durations": DAYS - DAYS[0],
    "periods": QUARTERS,
    "ordered words": pd.Categorical(WORDS, categories=WORDS, ordered=True),
    "unordered categories": pd.Categorical(MONTHS.strftime("%b %Y")),
    "numbers as text": [str(n) for n in range(3, 17)],
    "quarters": QUARTERS.astype(str),
    "quarter first": QUARTERS.strftime("Q%q %Y"),
    "stata quarters": QUARTERS.strftime("%Yq%q"),
    "stata months": [f"{d.year}m{d.month}" for d in MONTHS],
    "iso weeks": pd.date_range("2020-11-16", periods=14, freq="7D").strftime("%G-W%V"),
    "fiscal years": [f"{y}/{(y + 1) % 100:02d}" for y in range(1990, 2004)],
    **{f: MONTHS.strftime(f) for f in ("%b %Y", "%B %Y", "%Y-%m", "%m/%Y", "%b-%y", "%Y%m")},
    **{
        f: DAYS.strftime(f)
        for f in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y")
    },
    "iso with zone": DAYS.strftime("%Y-%m-%dT09:30:00+02:00"),
    "twelve hours": pd.date_range("2020-03-15 05:00", periods=14, freq="h").strftime(
        "%m/%d/%Y %I:%M %p"
    ),
}


def driscoll_kraay(labels, **options):
    time = pd.Series(labels).iloc[STEPS].set_axis(DF.index)
    return pc.vcovPL(FIT, order_by=time, lag=2, adjust=False, **options)


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_of_time_gives_one_result(name):
    direct.assert_close(
        driscoll_kraay(SPELLINGS[name]), direct.weighted(FIT, direct.bartlett(STEPS, 2))
    )


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["01/02/2020", "02/01/2020"] * 7, "ambiguous"),
        (WORDS, "order is unknown"),
        (pd.Categorical(WORDS), "ordered=True"),
        ([*range(13), None], "missing on 4"),
        ([*DAYS[:13], pd.NaT], "missing on 4"),
        ([*map(str, range(13)), " "], "missing on 4"),
        ([*range(13), np.inf], "infinite"),
        ([2020] * 14, "only one period"),
    ],
)
def test_unusable_time_is_an_error(labels, message):
    with pytest.raises(pc.PanelCovError, match=message):
        driscoll_kraay(labels)


GAPS = np.r_[0:5, 7:12, 13, 20:23]


@pytest.mark.parametrize(
    ("labels", "step"),
    [
        (1950 + 5 * GAPS, 5),
        ((2000 + GAPS / 12).round(3), 1 / 12),
        (pd.date_range("2020-03-20", periods=23, tz="Europe/Berlin")[GAPS], "D"),
        (pd.date_range("2020-03-20", periods=23)[GAPS], datetime.timedelta(days=1)),
        (pd.bdate_range("2020-01-01", periods=23)[GAPS], "B"),
        (pd.date_range("2020-01-01", periods=23, freq="7D")[GAPS], "W"),
        (pd.date_range("2020-01-01", periods=23, freq="h")[GAPS], "h"),
        (pd.period_range("2020-01", periods=23, freq="M").to_timestamp(how="end")[GAPS], "M"),
        (pd.period_range("2020Q1", periods=23, freq="Q")[GAPS], "Q"),
        (pd.period_range("2020Q1", periods=23, freq="Q")[GAPS].astype(str), "Q"),
        (pd.period_range("2020Q1", periods=23, freq="Q")[GAPS], 1),
    ],
)
def test_time_step_counts_on_the_calendar(labels, step):
    on_calendar = direct.weighted(FIT, direct.bartlett(GAPS[STEPS], 2))
    direct.assert_close(driscoll_kraay(labels, time_step=step), on_calendar)
    direct.assert_close(driscoll_kraay(labels), direct.weighted(FIT, direct.bartlett(STEPS, 2)))


@pytest.mark.parametrize(
    ("labels", "step", "message"),
    [
        (DAYS, 1, "holds dates"),
        (range(14), "D", "holds numbers"),
        (range(14), 2, "whole multiples"),
        (DAYS, "M", "whole multiples"),
        (DAYS, "fortnight", "not a usable frequency"),
        (range(14), -1, "positive"),
    ],
)
def test_a_wrong_time_step_is_an_error(labels, step, message):
    with pytest.raises(pc.PanelCovError, match=message):
        driscoll_kraay(labels, time_step=step)
