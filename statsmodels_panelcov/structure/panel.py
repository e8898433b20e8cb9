"""A panel's units and periods: those that are given, or else those of the index."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PanelCovError, listing, warn
from .._types import Ints, Spec
from .labels import Labels, factorize
from .sample import Sample
from .spec import dimension, dimensions
from .time import Periods, in_order

#: The name of the time where none was given.
ROW_ORDER = "row order"
_TIME_NAMES = {"time", "date", "datetime", "year", "quarter", "month", "week", "day", "period"}


@dataclass(frozen=True)
class Panel:
    """The unit and the period of each row."""

    unit: Labels
    period: Periods

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return len(self.unit.numbers)

    @property
    def balanced(self) -> bool:
        """Whether every unit has every period, given that no pair repeats."""
        return self.nobs == self.unit.size * self.period.size

    def take(self, rows: Ints) -> Panel:
        """Keep these rows, and the units and periods that they use."""
        return Panel(self.unit.take(rows), self.period.take(rows))

    def plain(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the contents as data that names no class of this package, for saving."""
        more = {name: getattr(self.period, name) for name in ("calendar", "doubt", "unordered")}
        return self.unit.plain(), {**self.period.plain(), **more}

    @classmethod
    def from_plain(cls, contents: tuple[dict[str, Any], dict[str, Any]]) -> Panel:
        """Undo `plain`."""
        return cls(Labels(**contents[0]), Periods(**contents[1]))

    def require_unique(self, purpose: str, remedy: str = "") -> None:
        """Raise if a (unit, time) pair repeats. `purpose` says what needs them unique."""
        repeated = self._repeated_cells()
        if not len(repeated):
            return
        units, periods = np.divmod(repeated[:4], self.period.size)
        pairs = zip(self.unit.values[units], self.period.values[periods], strict=True)
        shown = ", ".join(f"({listing(pair)})" for pair in pairs)
        raise PanelCovError(
            f"{purpose} needs one row for each ({self.unit.name}, {self.period.name}) pair, "
            f"but {len(repeated)} of the pairs are repeated, such as {shown}. "
            "Drop or aggregate the duplicates, or pass a unit and time that identify the rows."
            + remedy
        )

    def _repeated_cells(self) -> Ints:
        """Find the cells of the units × periods table with several rows. Sorting comes last."""
        cells = self.unit.codes * self.period.size
        cells += self.period.codes
        if (cells[1:] > cells[:-1]).all():
            return cells[:0]
        size = self.unit.size * self.period.size
        if size <= 8 * len(cells):
            seen = np.zeros(size, bool)
            seen[cells] = True
            if np.count_nonzero(seen) == len(cells):
                return cells[:0]
        cells.sort()
        return np.unique(cells[1:][cells[1:] == cells[:-1]])


def split_index(index: Spec) -> tuple[Spec, Spec]:
    """Return `index=` as (unit, time). Where one spec holds both, it is returned as the unit."""
    if isinstance(index, tuple | list) and len(index) == 2:
        return index[0], index[1]
    return index, None


def resolve(
    sample: Sample,
    unit: Spec = None,
    time: Spec = None,
    *,
    time_step: Any = None,
    default: Panel | None = None,
) -> tuple[Labels | None, Periods | None]:
    """Code the units and periods that are given, and fill in the others from the index.

    `unit` may hold both. `default` is a panel model's own index; failing that, a two-level
    MultiIndex serves.
    """
    units, times = _given(sample, unit, time)
    if units is None or times is None:
        units, times = _fill_from_index(sample, units, times, default)
    else:
        _check_roles(units, times)
    if times is None:
        if time_step is not None:
            raise PanelCovError(
                "time_step needs a time variable. Pass one, or leave time_step out."
            )
        return units, None
    if default and default.period.calendar is not None and same_groups(times, default.period):
        times = default.period  # the model's own time, which knows its time_step
    if isinstance(times.values, pd.RangeIndex) and ":" in times.name:
        raise PanelCovError(
            f"The time {times.name!r} combines columns, so its order is unknown. "
            "Make one column of dates or numbers from them, and pass that."
        )
    return units, in_order(times, time_step)


def _given(sample: Sample, unit: Spec, time: Spec) -> tuple[Labels | None, Labels | None]:
    given = [] if unit is None else dimensions(sample, unit, "unit")
    if len(given) + (time is not None) > 2:
        raise PanelCovError(
            f"Too many variables for a panel: {listing(labels.name for labels in given)}"
            f"{' and the time' if time is not None else ''}. Pass one unit and one time; "
            "'~ state:firm' combines two columns into one unit."
        )
    units = given[0] if given else None
    if time is not None:
        return units, dimension(sample, time, "time")
    return units, given[1] if len(given) == 2 else None


def _check_roles(units: Labels, times: Labels) -> None:
    if units.name == times.name and same_groups(units, times):
        raise PanelCovError(f"{units.name!r} is both the unit and the time. Pass two variables.")
    if _looks_like_time(units) and not _looks_like_time(times):
        warn(
            f"{units.name!r} is taken as the unit and {times.name!r} as the time. "
            "If they are the other way round, swap them: the unit comes first."
        )


def resolve_panel(
    sample: Sample,
    unit: Spec = None,
    time: Spec = None,
    *,
    time_step: Any = None,
    default: Panel | None = None,
    remedy: str = "Pass index=(unit, time), or give the data a two-level MultiIndex.",
) -> Panel:
    """Like `resolve`, where units are a must. Without time, each unit's rows count as ordered."""
    units, periods = resolve(sample, unit, time, time_step=time_step, default=default)
    if units is None:
        raise PanelCovError(f"The units of the panel are not known. {remedy}")
    return Panel(units, periods or _row_order(units))


def default_units(sample: Sample, default: Panel | None = None) -> Labels | None:
    """Return the units of a panel model or of a two-level MultiIndex, if there are any."""
    return _fill_from_index(sample, None, None, default)[0]


def as_spec(sample: Sample, labels: Labels | None) -> Spec:
    """Return coded units or periods as a user would pass them: by name, or else as values."""
    if labels is None:
        return None
    with contextlib.suppress(PanelCovError):
        if same_groups(dimension(sample, labels.name, "index"), labels):
            return labels.name
    return labels.codes if sample.merged is None else labels.codes[sample.merged]


def by_row_order(units: Labels) -> Periods:
    """Number each unit's rows in the order they come, with a warning if that is doubtful."""
    return _row_order(units).relied_on()


def has_default_index(sample: Sample) -> bool:
    """Say whether the rows' own index can serve as (unit, time)."""
    return sample.index is not None and sample.index.nlevels == 2


def _row_order(units: Labels) -> Periods:
    """Number each unit's rows, and note why they may not be its periods."""
    counts = np.bincount(units.codes)
    doubt = None
    if _looks_like_time(units):
        doubt = (
            f"{units.name!r} is taken as the unit, and the order of its rows as the time. "
            "If it is the time, pass it as order_by= (for a cov_type, time=)."
        )
    elif counts.min() != counts.max():
        doubt = (
            f"No time variable was given and the panel is unbalanced "
            f"({units.name!r} has {counts.min()} to {counts.max()} rows per unit). "
            "Each unit's first row is taken as period 1, its second as period 2, and so on. "
            "Pass the time variable to be sure."
        )
    codes = np.empty_like(units.codes)
    first = np.repeat(np.cumsum(counts) - counts, counts)
    codes[np.argsort(units.codes, kind="stable")] = np.arange(len(codes)) - first
    return Periods(ROW_ORDER, codes, pd.RangeIndex(1, counts.max() + 1), doubt=doubt)


def _fill_from_index(
    sample: Sample, units: Labels | None, times: Labels | None, default: Panel | None
) -> tuple[Labels | None, Labels | None]:
    """Fill in what is missing from the index, never using one level for both roles."""
    first: Labels
    second: Labels
    if default is not None:
        first, second = default.unit, default.period
    elif has_default_index(sample):
        first, second = factorize(*sample.level(0)), factorize(*sample.level(1))
    else:
        return units, times
    if units is not None and same_groups(units, second):
        return units, first
    if times is not None and same_groups(times, first):
        return second, times
    if default is None and _looks_like_time(first):
        if _looks_like_time(second):  # such as (year, quarter): a time series, and no panel
            return units, times
        if times is not None:
            return second, times
        raise PanelCovError(
            f"The index looks like (time, unit): {first.name!r} comes before {second.name!r}. "
            "Name the unit and the time yourself, or swap the levels with df.swaplevel()."
        )
    return units or first, times or second


def same_groups(first: Labels, second: Labels) -> bool:
    """Say whether two labellings divide the rows alike."""
    if first.size != second.size:
        return False
    partner = np.empty(first.size, np.intp)
    partner[first.codes] = second.codes
    return np.array_equal(partner[first.codes], second.codes)


def _looks_like_time(labels: Labels) -> bool:
    values = getattr(labels.values, "categories", labels.values)
    dated = values.inferred_type in ("datetime64", "period", "date")
    return dated or labels.name.lower() in _TIME_NAMES
