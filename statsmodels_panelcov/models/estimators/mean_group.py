"""The mean of one regression for each unit."""

from __future__ import annotations

from typing import Any

from ..results.groupwise import AverageResults
from ..results.solution import Separate
from ..specification.inputs import PanelData
from .base import PanelModel
from .groupwise import identified_regressors, usable_groups


class GroupModel(PanelModel):
    accepts = ("weights",)
    effect: str

    def _separately(self, inputs: PanelData, spare: int) -> tuple[PanelData, Separate]:
        kept, dropped = identified_regressors(inputs, self.effect)
        self._settle(inputs, kept, dropped)
        usable, fits = usable_groups(inputs, self.effect, kept, spare)
        if usable is not inputs:
            self._adopt(usable, kept)
        return usable, fits

    def _results(self, inputs: PanelData) -> Any:
        return AverageResults.of_groups(self, *self._separately(inputs, 0), None)


class MeanGroup(GroupModel):
    """The mean of one regression for each unit (Pesaran and Smith 1995).

    Its covariance is that of the N units' coefficients over N, with N − 1 degrees of freedom. A
    unit that cannot estimate every coefficient is left out with a warning.

    Parameters
    ----------
    endog, exog, **kwargs
        As in :class:`PooledOLS`, without instruments. Weights apply within each regression.

    Examples
    --------
    >>> fit = pc.MeanGroup.from_formula("invest ~ value", grunfeld, ("firm", "year")).fit()
    >>> np.allclose(fit.params, fit.group_params.mean())
    True
    """

    title = "Mean Group Regression"
    effect = "individual"
