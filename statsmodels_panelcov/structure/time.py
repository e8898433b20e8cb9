"""Time labels put in order, with the distance between them."""

from __future__ import annotations

import datetime
import numbers
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PanelCovError, listing, positive_number, warn
from .._types import Ints
from .labels import Labels, compact, plain_values
from .packed_time import unpack
from .text_time import UnorderedTimeError, read_text

_CALENDAR = re.compile(r"(\d*)\s*B?([MQYA])[SE]?(-[A-Z]{3})?")
_MONTHS_IN = {"M": 1, "Q": 3, "Y": 12, "A": 12}


@dataclass(frozen=True)
class Periods(Labels):
    """Time labels whose codes and values rise with time.

    `calendar` places each period on a grid of equal steps. Without it, neighbours are one apart.
    `doubt` is the warning due if the periods are guesses, and `unordered` the error due if their
    order is unknown. Both wait until time is needed, which in many models it never is.
    """

    calendar: Ints | None = None
    doubt: str | None = None
    unordered: str | None = None

    def relied_on(self) -> Periods:
        """Return the periods, to a caller whose result depends on which rows share one."""
        if self.doubt and not vars(self).get("_warned"):
            vars(self)["_warned"] = True
            warn(self.doubt)
        return self

    @property
    def positions(self) -> Ints:
        """Where each period lies, in steps from the first. Whatever lags, asks for this."""
        if self.relied_on().unordered:
            raise PanelCovError(self.unordered)
        return np.arange(self.size) if self.calendar is None else self.calendar - self.calendar[0]

    @property
    def places(self) -> Ints:
        """`row_positions` without its warning and error, for a caller that may never use them."""
        if self.calendar is None:
            return self.codes
        return (self.calendar - self.calendar[0])[self.codes]

    @property
    def row_positions(self) -> Ints:
        """Where each row lies, in steps from the first period."""
        positions = self.positions
        return self.codes if self.calendar is None else positions[self.codes]

    @property
    def span(self) -> int:
        """The number of steps from the first period to the last, both included."""
        return int(self.positions[-1]) + 1

    def take(self, rows: Ints) -> Periods:
        """Keep these rows, and the periods that they use."""
        codes, used = compact(self.codes[rows], self.size)
        calendar = None if self.calendar is None else self.calendar[used]
        return replace(self, numbers=codes, first=0, values=self.values[used], calendar=calendar)


def in_order(labels: Labels, time_step: Any = None) -> Periods:
    """Order time labels. Two spellings of one moment become one period."""
    if isinstance(labels, Periods) and time_step is None:
        return labels
    values = labels.values
    unordered = None
    if isinstance(values, pd.CategoricalIndex) and values.ordered and time_step is None:
        moments = pd.Index(values.codes)
    else:
        try:
            moments = _moments(labels.name, plain_values(values), time_step is not None)
        except UnorderedTimeError as error:
            if time_step is not None:
                raise
            moments = plain_values(values).map(str)  # any order serves until one is needed
            unordered = str(error)
        if moments.dtype.kind in "iuf":
            moments, time_step = unpack(labels.name, moments, time_step)
    ranks, distinct = pd.factorize(moments, sort=True)
    first_spelling = np.unique(ranks, return_index=True)[1]
    sorted_already = np.array_equal(ranks, np.arange(labels.size))
    return Periods(
        labels.name,
        labels.numbers if sorted_already else ranks[labels.codes],
        values[first_spelling],
        first=labels.first if sorted_already else 0,
        calendar=None if time_step is None else _calendar(labels.name, distinct, time_step),
        unordered=unordered,
    )


def _moments(name: str, values: pd.Index, spacing_matters: bool) -> pd.Index:
    """Return the labels as numbers, dates, durations or pandas periods."""
    if not isinstance(values.dtype, np.dtype | pd.DatetimeTZDtype | pd.PeriodDtype):
        values = pd.Index(list(values), tupleize_cols=False)  # nullable and Arrow types
    kind = values.inferred_type
    if kind in ("floating", "mixed-integer-float", "decimal"):
        values = values.astype(float)
        if not np.isfinite(values).all():
            raise PanelCovError(f"{name!r} has an infinite time. Correct or drop those rows.")
    if kind == "integer" and values.dtype == object:
        return pd.Index(list(values))
    if (values.dtype != object and kind != "string") or kind == "interval":
        return values
    if kind in ("date", "datetime"):
        has_zone = [getattr(value, "tzinfo", None) is not None for value in values]
        if all(has_zone) or not any(has_zone):
            return pd.to_datetime(values, utc=all(has_zone))
        raise PanelCovError(f"{name!r} mixes times with and without a zone. Give all of them one.")
    return read_text(name, values.map(str), spacing_matters)


def _calendar(name: str, moments: pd.Index, step: Any) -> Ints:
    """Count the steps from the first moment to each."""
    dated = isinstance(moments, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    if isinstance(step, numbers.Real):
        if isinstance(moments, pd.PeriodIndex):
            moments = pd.Index(moments.asi8)
        elif dated:
            raise PanelCovError(
                f"time_step={step!r} is a number, but {name!r} holds dates. "
                "Pass a pandas frequency such as 'D', 'B', 'W', 'M', 'Q' or 'Y'."
            )
        steps = np.asarray(moments - moments[0], float) / positive_number("time_step", step)
    elif dated:
        steps = _date_steps(moments, step)
    else:
        raise PanelCovError(
            f"time_step={step!r} is a frequency, but {name!r} holds numbers. "
            "Pass the distance between two neighbouring periods, such as time_step=1."
        )
    positions = np.rint(steps).astype(np.intp)
    # The slack lets twelfths of a year be written with a few decimals.
    wrong = (np.abs(steps - positions) > 0.02) | (np.diff(positions, prepend=-1) == 0)
    if wrong.any():
        raise PanelCovError(
            f"The times in {name!r} are not whole multiples of time_step={step!r} apart: "
            f"see {listing(moments[wrong], 3)}. Pass a finer time_step, or round the times to it."
        )
    return positions


def _date_steps(moments: pd.Index, step: Any) -> np.ndarray:
    """Count steps of a pandas frequency. Days and longer ones go by the local calendar."""
    if isinstance(moments, pd.PeriodIndex):
        moments = moments.to_timestamp()
    offset = _frequency(step)
    if isinstance(moments, pd.TimedeltaIndex):
        moments = pd.Timestamp(0) + moments
    local = moments.tz_localize(None)
    if isinstance(offset, int):
        months = np.asarray(local.year * 12 + local.month, float)
        return (months - months[0]) / offset
    days = local.to_numpy().astype("datetime64[D]")
    if isinstance(offset, pd.offsets.BusinessDay):
        return np.busday_count(days[0], days, busdaycal=_working_days(offset)) / offset.n
    if isinstance(offset, pd.offsets.Week):
        weeks = local.to_period(offset.rule_code).asi8
        return (weeks - weeks[0]) / offset.n
    if isinstance(offset, pd.offsets.Day):
        return (days - days[0]).astype(float) / offset.n
    if isinstance(offset, pd.offsets.Tick):
        return np.asarray((moments - moments[0]) / pd.Timedelta(offset), float)
    raise _unknown_frequency(step)


def _working_days(offset: Any) -> np.busdaycalendar:
    return getattr(offset, "calendar", None) or np.busdaycalendar()


def _frequency(step: Any) -> Any:
    """Return a number of months, or else a pandas offset. pandas 2 and 3 spellings both work."""
    if isinstance(step, datetime.timedelta | np.timedelta64):
        step = pd.Timedelta(step)
        return pd.offsets.Day(step.days) if step == pd.Timedelta(days=step.days) else _offset(step)
    if isinstance(step, pd.DateOffset) and type(step) is pd.DateOffset and step.kwds:
        if not set(step.kwds) <= {"years", "months"}:
            return _frequency(pd.Timestamp(0) + step - pd.Timestamp(0))
        return step.n * (12 * step.kwds.get("years", 0) + step.kwds.get("months", 0))
    text = str(getattr(step, "freqstr", step)).strip()
    if text != "ms" and (match := _CALENDAR.fullmatch(text.upper())) and int(match[1] or 1):
        return int(match[1] or 1) * _MONTHS_IN[match[2]]
    return _offset(re.sub(r"H$", "h", step) if isinstance(step, str) else step)


def _offset(step: Any) -> Any:
    try:
        offset = pd.tseries.frequencies.to_offset(step)
    except (TypeError, ValueError):
        raise _unknown_frequency(step) from None
    if offset.n <= 0:
        raise _unknown_frequency(step)
    return offset


def _unknown_frequency(step: Any) -> PanelCovError:
    return PanelCovError(
        f"time_step={step!r} is not a usable frequency. Pass a positive number, "
        "or a pandas frequency such as 'h', 'D', 'B', 'W', 'M', 'Q', 'Y' or '5Y'."
    )
