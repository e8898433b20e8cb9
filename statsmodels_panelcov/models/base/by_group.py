"""What the models with one regression for each unit or period share."""

from __future__ import annotations

from typing import Any

from ..results.groupwise import AverageResults
from ..solvers.groupwise import Separate, identified_regressors, regress_each, usable_groups
from ..specification.complete_rows import UNUSABLE_GROUP
from ..specification.inputs import PanelData
from .panel_model import PanelModel


class GroupModel(PanelModel):
    """A model that runs a regression for each group of its `effect`, and by default averages."""

    accepts = ("weights",)
    effect: str

    def _separately(self, spare_rows: int) -> tuple[PanelData, Separate]:
        """Return the groups that can estimate every coefficient, and their regressions."""
        inputs = self.inputs
        kept, fits = identified_regressors(inputs, self.effect)
        lost = [name for j, name in enumerate(inputs.names[1:]) if j not in kept]
        self._settle(inputs, kept, {"constant or collinear within every group": lost})
        fits = fits or regress_each(inputs, self.effect, kept)
        usable, fits = usable_groups(inputs, self.effect, kept, fits, spare_rows)
        if usable is not inputs:
            self._note_left_out({UNUSABLE_GROUP: inputs.nobs - usable.nobs})
            self._adopt(usable, kept)
        return usable, fits

    def _fitted(self) -> Any:
        return AverageResults.of_groups(self, *self._separately(0), None)
