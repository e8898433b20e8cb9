"""Time written as text, read as numbers or dates.

Every reading that fits all the labels is tried. If two of them disagree, the text is ambiguous.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import PanelCovError, listing

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_MONTHS_IN = {
    **dict.fromkeys(("m", "mo", "month", "月"), 1),
    **dict.fromkeys(("q", "qtr", "quarter"), 3),
    **dict.fromkeys(("h", "half", "s", "sem", "semester"), 6),
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b")
_CLOCK = re.compile(r"[\st,]*(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?$")
#: What says nothing about the date: ordinals, words for "year", and the World Bank's repetition.
_FILLER = re.compile(
    r"(?<=\d)(st|nd|rd|th)\b|(?<![a-z])(fy|cy|year|yr|y)(?![a-z])|\[yr\w+\]|年|月(?=\d)|日"
)
_NUMBER = re.compile(r"(?<![^\W\d]{2})[-+]\d+(?:\.\d+)?|\d+(?:\.\d+)?")
#: Words that make a number count backwards.
_BACKWARDS = re.compile(r"(?<![a-z])(ago|before|prior|pre|lag|minus|bce?|bp|until|till)(?![a-z])")
_ORDERS = ("ymd", "dmy", "mdy")


class _Date(NamedTuple):
    year: str  # as written, since a short one needs the other labels to find its century
    month: int
    day: int = 1
    later: timedelta = timedelta()


class UnorderedTimeError(PanelCovError):
    """Time labels that tell the periods apart, but not which comes first."""


def read_text(name: str, text: pd.Index, spacing_matters: bool) -> pd.Index:
    """Return the numbers or dates that the labels spell."""
    text = pd.Index([label.strip() for label in text], dtype=object)
    readings = list(_readings(text)) or list(_numbered(text, spacing_matters))
    if not readings:
        unread = [label for label in text[:200] if not any(True for _ in _readings_of_one(label))]
        cause = "are not" if unread else "do not follow one format as"
        raise (UnorderedTimeError if len(unread) == len(text[:200]) else PanelCovError)(
            f"The time labels in {name!r} ({listing(unread or text, 3)}) {cause} numbers, dates, "
            "months or quarters, so their order is unknown. Convert them with pd.to_datetime, "
            "or state the order with pd.Categorical(values, categories=[...], ordered=True)."
        )
    first = readings[0]
    for other in readings[1:]:
        differs = first != other if spacing_matters else _ranks(first) != _ranks(other)
        if differs.any():
            raise UnorderedTimeError(
                f"The time labels in {name!r} are ambiguous: "
                f"{listing(text[differs], 3)} can be read in more than one way, "
                "with different results. Convert them with pd.to_datetime(values, format=...), "
                "or with pd.to_numeric if they are numbers."
            )
    return first


def _numbered(text: pd.Index, spacing_matters: bool) -> Iterator[pd.Index]:
    """Read labels that differ in one number, as "wave 10" and "t-2", or also in a year."""
    lower = [label.lower().replace("−", "-") for label in text]
    shapes = {re.sub(r"[\s_*]|(?<=#)(st|nd|rd|th)\b", "", _NUMBER.sub("#", one)) for one in lower}
    if len(shapes) > 1 or any(_BACKWARDS.search(label) for label in lower):
        return
    numbers = np.array([_NUMBER.findall(label) for label in lower], float)
    varying = np.unique(numbers[:, (numbers != numbers[0]).any(axis=0)], axis=1)
    if not re.search(r"[^\W\d]", shapes.pop()) or (varying % 1).any():
        return
    if varying.shape[1] == 1:
        yield pd.Index(varying[:, 0])
        if (varying < 0).all():  # the minus may be a hyphen
            yield pd.Index(-varying[:, 0])
    elif varying.shape[1] == 2 and not spacing_matters:
        part, year = np.abs(varying[:, np.argsort(np.abs(varying).min(axis=0))]).T
        if year.min() >= 1000 > part.max():
            yield pd.Index(1000 * year + part)


def _ranks(values: pd.Index) -> np.ndarray:
    return pd.factorize(values, sort=True)[0]


def _readings_of_one(label: str) -> Iterator[pd.Index]:
    return _readings(pd.Index([label], dtype=object))


def _readings(text: pd.Index) -> Iterator[pd.Index]:
    """Yield each way to read all the labels as numbers, or all as dates."""
    numeric = pd.to_numeric(text, errors="coerce")
    if not numeric.hasnans:
        yield pd.Index(numeric)
        if not text.str.fullmatch(r"\d{4}\.\d\d?|\d\d?\.\d{4}").all():  # "2020.10" may be a month
            return
    elif text.str.match(r"\d{4}-\d\d-\d\d").all():
        dates = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
        if not dates.hasnans:
            yield dates.tz_localize(None)
            return
    for order in _ORDERS:
        try:
            yield from _with_centuries([_read(label.lower(), order) for label in text])
        except (ValueError, OverflowError):
            continue


def _read(label: str, order: str) -> _Date:
    """Read one label, given the order of year, month and day in all-numeric dates."""
    later = timedelta()
    if clock := _CLOCK.search(label):
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        later = timedelta(hours=hour, minutes=int(clock[2]), seconds=float(clock[3] or 0))
        label = label[: clock.start()]
    label = _FILLER.sub(" ", _WEEKDAY.sub("", label)).strip()
    digits, words = re.findall(r"\d+", label), re.findall(r"[^\W\d_]+", label)
    if len(words) > 1:
        raise ValueError(label)
    if words and words[0] in _MONTHS:
        return _named_month(_MONTHS[words[0]], digits, order, label)._replace(later=later)
    if words:
        return _part_of_year(words[0], digits, label)
    if len(digits) == 1 and len(digits[0]) == 2 and label.strip("'’") == digits[0]:
        return _Date(digits[0], 1)
    if len(digits) == 2:
        return _year_and_part(digits, order)
    if len(digits) != 3:
        raise ValueError(label)
    fields = dict(zip("ymd" if len(digits[0]) == 4 else order, digits, strict=True))
    may_be_short = order != "ymd" or "/" not in label  # short years come first only before a dash
    if len(fields["y"]) not in ((2, 4) if may_be_short else (4,)):
        raise ValueError(label)
    return _Date(fields["y"], int(fields["m"]), int(fields["d"]), later)


def _named_month(month: int, digits: list[str], order: str, label: str) -> _Date:
    """Read "Mar", "Mar 2020", "31mar2020" and "2020 March 31"."""
    if len(digits) < 2:
        return _Date(digits[0] if digits else "", month)
    day, year = digits  # more numbers than two raise the ValueError that rejects this reading
    if len(day) == 4 or (order == "ymd" and len(year) < 4 and label[0].isdigit() and int(day) > 31):
        day, year = year, day
    return _Date(year, month, int(day))


def _part_of_year(word: str, digits: list[str], label: str) -> _Date:
    """Read "2020Q1", "Q1 2020", "1Q20", "2020m3", "2020H2" and "2020-W05"."""
    if len(digits) == 1 and len(digits[0]) in (5, 6) and label.startswith(word):
        digits = [digits[0][:-4], digits[0][-4:]]  # "Q42010"
    if len(digits) == 2:
        year_first = len(digits[0]) == 4 or (label[0].isdigit() and len(digits[0]) > len(digits[1]))
        year, part = digits if year_first else digits[::-1]
    else:
        (part,), year = digits, ""
    if word in ("w", "wk", "week") and year and 1 <= int(part) <= 53:
        if len(year) == 4:  # from the Monday of ISO week 1
            monday = datetime.fromisocalendar(int(year), 1, 1) - datetime(int(year), 1, 1)
            return _Date(year, 1, 1, monday + timedelta(weeks=int(part) - 1))
    elif word in _MONTHS_IN:
        return _Date(year, (int(part) - 1) * _MONTHS_IN[word] + 1)
    raise ValueError(label)


def _year_and_part(digits: list[str], order: str) -> _Date:
    """Read "2020-03", "3/2020", and spans of years such as "2019/20" or "2019-2020"."""
    year, part = digits if len(digits[0]) == 4 else digits[::-1]
    if len(year) != 4:
        raise ValueError(year)
    if order == "ymd":
        return _Date(year, int(part))
    if part in (str(int(year) + 1), str(int(year) + 1)[2:]):
        return _Date(year, 1)
    raise ValueError(part)


def _with_centuries(dates: list[_Date]) -> Iterator[pd.Index]:
    """Yield the dates once for each plausible century of their two-digit years."""
    widths = {len(date.year) for date in dates}
    if not (widths <= {2, 4} or widths == {0}):
        raise ValueError("years")
    short = sorted({int(date.year) for date in dates if len(date.year) == 2}) or [0]
    gaps = np.diff(short, prepend=short[-1] - 100)
    # The series starts after its longest gap around the century, or after one nearly as long.
    for first in np.array(short)[2 * gaps > gaps.max()]:
        start = int(first) + (1900 if first >= 30 else 2000)
        years = [
            int(d.year) if len(d.year) == 4 else start + (int(d.year or 0) - start) % 100
            for d in dates
        ]
        yield pd.DatetimeIndex(
            [datetime(y, d.month, d.day) + d.later for y, d in zip(years, dates, strict=True)]
        )
