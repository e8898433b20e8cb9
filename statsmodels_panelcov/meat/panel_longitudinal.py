"""The meats of `meatPL`: Driscoll and Kraay's, and Newey and West's within units."""

from __future__ import annotations

from typing import NamedTuple

from .._types import Floats, Ints
from .lags import Timeline, long_run
from .scores import Scores


class Lagged(NamedTuple):
    """What is lagged, and the line that it lies on. Newey-West lags each unit's own rows."""

    scores: Scores
    line: Timeline

    @classmethod
    def of_periods(cls, sums: Floats, positions: Ints) -> Lagged:
        """Return what Driscoll-Kraay lags: the scores' sums by period."""
        return cls(Scores(sums), Timeline.of(positions))

    def meat(self, weights: Floats) -> Floats:
        """Return w₀Γ₀ + Σ w_l (Γ_l + Γ_l')."""
        return long_run(self.scores, self.line, weights)
