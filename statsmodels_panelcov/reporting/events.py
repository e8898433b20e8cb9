"""An ``i()`` term read as an event study: its levels in order, and their coefficients."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import PanelCovError, listing
from .._types import Floats, Ints
from .coefficients import Coefficients
from .terms import indicator_terms


@dataclass(frozen=True)
class EventStudy:
    """One ``i()`` term of one fit.

    Attributes
    ----------
    levels
        All the factor's levels, from the earliest to the latest.
    reference
        The levels whose effect is set to zero.
    positions
        For each level that has an estimate, where that is among the fit's coefficients.
    fit_name
        In a stack, the fit that the term belongs to.
    """

    term: str
    factor: str
    by: str | None
    levels: list[Any]
    reference: list[Any]
    positions: dict[Any, int]
    fit_name: str | None

    def leads(self, before: Any = None) -> list[Any]:
        """Return the estimated levels that come before a level, by default the reference."""
        if before is None:
            return self._before_reference()
        if before not in self.levels:
            raise PanelCovError(
                f"before={before!r} is no level of {self.factor!r}. "
                f"Pass one of {listing(self.levels)}."
            )
        return [one for one in self.levels[: self.levels.index(before)] if one in self.positions]

    def _before_reference(self) -> list[Any]:
        """Find the reference period among references that may also mark the never treated."""
        estimated = [one for one in self.levels if one in self.positions]
        counts = {len(self.leads(before=one)) for one in self.reference}
        inside = counts - {0, len(estimated)} or counts
        if len(inside) != 1:
            raise PanelCovError(
                f"{self.term} has the references {listing(self.reference) or 'none'}, "
                "so it is not clear which levels come before the event. "
                "Pass before=<the event's level>."
            )
        return estimated[: inside.pop()]


def event_studies(coefficients: Coefficients, chosen: Ints) -> list[EventStudy]:
    """Return the ``i()`` terms that the chosen coefficients belong to, with only those in them."""
    position_of = {coefficients.names[j]: int(j) for j in chosen}
    fit_names = getattr(coefficients.results, "_fit_names", None)
    studies = []
    for term, facts in indicator_terms(coefficients).items():
        columns = facts["columns"]
        positions = {columns[name]: position_of[name] for name in columns if name in position_of}
        if not positions:
            continue
        fit_name = None if fit_names is None else fit_names[min(positions.values())]
        factor = facts["factor"].removeprefix(f"{fit_name}: ")
        levels, reference = in_time_order(facts["levels"]), list(facts["reference"])
        studies.append(
            EventStudy(term, factor, facts["by"], levels, reference, positions, fit_name)
        )
    return studies


def as_numbers(levels: list[Any]) -> Floats | None:
    """Return the levels as numbers, if they are numbers or text that spells them."""
    if not all(isinstance(one, numbers.Real | str) and not isinstance(one, bool) for one in levels):
        return None
    try:
        return np.array(levels, float)
    except ValueError:
        return None


def in_time_order(levels: list[Any]) -> list[Any]:
    """Sort levels that are numbers, also where they are text. Others keep their order."""
    values = as_numbers(levels)
    return list(levels) if values is None else [levels[j] for j in np.argsort(values)]


def level_text(level: Any) -> str:
    """Write a level briefly: a whole number without its decimals, and a date without midnight."""
    return f"{level:.10g}" if isinstance(level, float) else str(level).removesuffix(" 00:00:00")
